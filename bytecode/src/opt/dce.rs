//! Dead code elimination (DCE), by mark and sweep over instructions and block parameters.
//!
//! Branches are always live, so an endless loop is never removed.
//!
//! ```text
//! before          after
//! a = x * 2       b = x + 1
//! b = x + 1       return b
//! return b
//! ```

use super::edit::retain_params;
use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use smallvec::SmallVec;

/// A larger allocation stays even if it is unused, because the memory limit may refuse it.
pub(super) const MAX_ELIDED_ALLOCATION: u64 = 256;

pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) {
    let mut pending = Vec::<Value>::new();
    let mut sources = SecondaryMap::<Value, SmallVec<[Value; 4]>>::new();
    for &block in cfg.order() {
        let data = &function[block];
        pending.extend(data.insts.iter().filter(|&&inst| has_effect(function, inst)));
        pending.extend(data.exit.args());
        for edge in data.exit.edges() {
            let pairs = function[edge.block].params.iter().zip(&edge.args);
            pairs.for_each(|(&param, &arg)| sources[param].push(arg));
        }
    }
    let mut live = EntitySet::with_capacity(function.nodes.len());
    while let Some(value) = pending.pop() {
        if live.insert(value) {
            pending.extend(function[value].args.iter().chain(&sources[value]));
        }
    }
    for &block in cfg.order() {
        function[block].insts.retain(|&inst| live.contains(inst));
    }
    retain_params(function, cfg.order(), |param| live.contains(param));
}

/// Removes the assumptions, so that they keep nothing alive. Returns whether there were any.
pub(super) fn drop_assumptions(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let is_assumption = |inst: &mut Value| function.nodes[*inst].op == Op::Assume;
    let drop = |&block: &Block| function.blocks[block].insts.extract_if(.., is_assumption).count();
    cfg.order().iter().map(drop).sum::<usize>() > 0
}

fn has_effect(function: &Function, inst: Value) -> bool {
    match function[inst].op {
        Op::Load(_) | Op::Result(..) | Op::Hook(Hook::Get(_) | Hook::CountSlots) => false,
        Op::Alloc { .. } => function
            .as_constant(function[inst].args[0])
            .is_none_or(|size| size > MAX_ELIDED_ALLOCATION),
        _ => !function.is_pure(inst),
    }
}
