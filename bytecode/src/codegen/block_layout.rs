//! Block layout.
//!
//! A taken branch costs little more than one that is not, so the aim is mostly to avoid jumps on the
//! paths that run: loops stay together, and paths that end in a trap go last.

use crate::flat::{Block, Edge, Exit, Function, Loops, Op, Values};
use levare_ir::graph::{Cfg, reverse_postorder};
use levare_ir::sort::sort_by_key;
use smallvec::SmallVec;
use std::cmp::Reverse;

/// The most blocks that a latch is moved past.
const MAX_SKIPPED: usize = 32;

/// The reachable blocks, each after the blocks that dominate it.
pub(super) fn lay_out(function: &Function, cfg: &Cfg<Block>, loops: &Loops) -> Vec<Block> {
    let mut order = reverse_postorder(function.blocks.len(), |block: Block| {
        let mut successors: SmallVec<[_; 2]> =
            function[block].exit.edges().iter().map(|edge| edge.block).collect();
        // Of two arms, the later falls through to their join. One that makes a call is likely to
        // be the rarer, and is slow anyway.
        sort_by_key(&mut successors, |&it| (Reverse(loops.depth(it)), !makes_call(function, it)));
        successors.into_iter()
    });
    sort_by_key(&mut order, |&block| matches!(function[block].exit, Exit::Trap(_)));
    bring_latches_forward(function, cfg, loops, &mut order);
    order
}

fn makes_call(function: &Function, block: Block) -> bool {
    let data = &function[block];
    matches!(data.exit, Exit::Jump(_))
        && data.insts.iter().any(|&inst| matches!(function[inst].op, Op::Call(_)))
}

/// Where a branch skips an inner loop to reach its own loop's latch, moves the latch up so that the
/// branch falls through to it. Iterations that skip get faster, and the others hardly notice one
/// more jump.
fn bring_latches_forward(
    function: &Function,
    cfg: &Cfg<Block>,
    loops: &Loops,
    order: &mut [Block],
) {
    for index in 0..order.len() {
        let block = order[index];
        let (Exit::Branch(_, edges), Some(id)) = (&function[block].exit, loops.innermost(block))
        else {
            continue;
        };
        let is_latch = |&end: &Block| {
            cfg.idom(end) == Some(block)
                && loops.innermost(end) == Some(id)
                && function[end].exit.edges().iter().any(|edge| edge.block == loops[id].header)
        };
        // A branch straight into the inner loop is most likely its guard, which seldom skips it.
        let is_guard = edges.iter().any(|edge| loops.headed_by(edge.block).is_some());
        let later = &mut order[index + 1..];
        if !is_guard
            && let Some(latch) = edges.iter().map(|edge| edge.block).find(is_latch)
            && let Some(skipped) = later.iter().take(MAX_SKIPPED).position(|&it| it == latch)
            && later[..skipped].iter().any(|&it| loops.depth(it) > loops[id].depth)
        {
            later[..=skipped].rotate_right(1);
        }
    }
}

/// Splits each edge that leaves one loop and enters the next. The second loop's constants are then
/// loaded in the new block, and hold no registers during the first loop. Returns whether it split
/// any.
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
