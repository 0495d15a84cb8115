//! Tail duplication: replaces a jump to a short return block or loop latch with a copy of it.
//!
//! ```text
//! before                     after
//! a: jump end(x)             a: return x + 1
//! b: jump end(y)             b: return y + 1
//! end(r): return r + 1
//! ```

use super::duplicate::Duplicator;
use crate::flat::{Block, Exit, Function};
use cranelift_entity::EntitySet;
use levare_ir::graph::Cfg;

/// The most instructions and parameters of a block that is copied.
const MAX_INSTS: usize = 4;
const MAX_PARAMS: usize = 16;

pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let mut duplicator = Duplicator::default();
    let mut latches = EntitySet::new();
    latches.extend(cfg.order().iter().copied().filter(|&block| {
        function[block].exit.edges().iter().any(|edge| cfg.dominates(edge.block, block))
    }));
    for &block in cfg.order().iter().rev() {
        let (data, sources) = (&function[block], cfg.predecessors(block));
        if duplicator.is_over_budget()
            || sources.len() < 2
            || data.insts.len() > MAX_INSTS
            || data.params.len() > MAX_PARAMS
            || sources.iter().any(|&from| cfg.rank(from) >= cfg.rank(block))
        {
            continue;
        }
        let jumps = sources.iter().filter(|&&from| matches!(function[from].exit, Exit::Jump(_)));
        let jumps: Vec<_> = jumps.copied().collect();
        let is_latch = latches.contains(block);
        let kept = match data.exit {
            Exit::Return(_) => 0,
            // One of the jumps can fall through to it.
            Exit::Jump(_) | Exit::Branch(..) if is_latch => 1,
            _ => continue,
        };
        for &from in jumps.iter().rev().skip(kept) {
            let copy = duplicator.block(function, block);
            function[from].exit.edges_mut()[0].block = copy;
        }
    }
    duplicator.finish(function)
}
