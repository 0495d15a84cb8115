//! Code sinking: moves a pure computation into the one side of a branch that uses it.
//!
//! ```text
//! before           after
//! t = a * b        if c:
//! if c:              t = a * b
//!   use t            use t
//! ```

use crate::flat::{Block, Function, Loops, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::graph::Cfg;
use std::{iter, mem};

/// How far up the dominator tree a search goes.
const MAX_CLIMB: usize = 8;

/// Returns whether it moved anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let mut has_moved = false;
    let loops = Loops::new(cfg);
    let above = |block| iter::successors(Some(block), |&block| cfg.idom(block)).take(MAX_CLIMB);
    // For each value, a block that dominates the uses seen so far. Uses are seen before definitions.
    let mut needed_in = SecondaryMap::<Value, Option<Block>>::new();
    let common = |known: Option<Block>, block: Block| match known {
        Some(known) => above(block).find(|&up| cfg.dominates(up, known)).unwrap_or(Block::ENTRY),
        None => block,
    };
    let mut sunk = SecondaryMap::<Block, Vec<Value>>::new();
    for &block in cfg.order().iter().rev() {
        for value in function[block].exit.uses() {
            needed_in[value] = Some(common(needed_in[value], block));
        }
        let runs_less = |&lower: &Block| {
            cfg.predecessors(lower).len() == 1
                && cfg.dominates(block, lower)
                && loops.innermost(lower).is_none_or(|id| loops.contains(id, block))
        };
        for inst in mem::take(&mut function[block].insts).into_iter().rev() {
            let lowest = needed_in[inst].filter(|_| function.is_pure(inst));
            let home = lowest.and_then(|lowest| above(lowest).find(runs_less)).unwrap_or(block);
            sunk[home].push(inst);
            has_moved |= home != block;
            for &arg in &function[inst].args {
                needed_in[arg] = Some(common(needed_in[arg], home));
            }
        }
    }
    for &block in cfg.order() {
        function[block].insts.extend(sunk[block].iter().rev());
    }
    has_moved
}
