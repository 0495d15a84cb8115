//! The order of blocks in the code.
//!
//! A branch costs one dispatch whether or not it is taken, so the aim is only to avoid jumps on the
//! paths that run: loops stay together, and paths that end in a trap go last.

use crate::flat::{Block, Exit, Function, Loops};
use levare_ir::graph::reverse_postorder;
use smallvec::SmallVec;
use std::cmp::Reverse;

/// The reachable blocks, each after the blocks that dominate it.
pub(super) fn lay_out(function: &Function, loops: &Loops) -> Vec<Block> {
    let mut order = reverse_postorder(function.blocks.len(), |block: Block| {
        let mut successors: SmallVec<[_; 2]> =
            function[block].exit.edges().iter().map(|edge| edge.block).collect();
        successors.sort_by_key(|&successor| Reverse(loops.depth(successor)));
        successors.into_iter()
    });
    order.sort_by_key(|&block| matches!(function[block].exit, Exit::Trap(_)));
    order
}
