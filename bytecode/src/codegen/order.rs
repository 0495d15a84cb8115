//! The order of blocks in the code.
//!
//! A branch costs one dispatch whether or not it is taken, so the aim is only to avoid jumps on the
//! paths that run: loops stay together, and paths that end in a trap go last.

use crate::flat::{Block, Edge, Exit, Function, Loops, Values};
use levare_ir::graph::{Cfg, reverse_postorder};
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

/// Puts a block on each edge that leaves one loop for the next. The second loop's constants are then
/// loaded there, and need no registers during the first. Returns whether there was such an edge.
pub(super) fn separate_loops(function: &mut Function, cfg: &Cfg<Block>, loops: &Loops) -> bool {
    let count = function.blocks.len();
    for header in
        loops.all().map(|id| loops[id]).filter(|it| it.parent.is_none()).map(|it| it.header)
    {
        let Some(before) = cfg.idom(header).filter(|&idom| loops.innermost(idom).is_some()) else {
            continue;
        };
        let between = function.blocks.next_key();
        let edges = function[before].exit.parts_mut().1;
        let Some(edge) = edges.iter_mut().find(|edge| edge.block == header) else { continue };
        let exit =
            Exit::Jump(std::mem::replace(edge, Edge { block: between, args: Values::new() }));
        function.add_block();
        (function[between].exit, function[between].exit_site) = (exit, function[before].exit_site);
    }
    function.blocks.len() > count
}
