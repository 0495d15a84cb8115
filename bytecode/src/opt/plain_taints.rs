//! Optimistic constant propagation of taints. In checked code, it finds the taints that stay plain around
//! a loop, which folding alone cannot, since each depends on itself.
//!
//! ```text
//! loop(a = PLAIN, b = PLAIN):        loop:
//!     c = Add(a, b)             =>       jump loop
//!     jump loop(b, c)
//! ```

use super::edit::Replacements;
use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::BinaryOp;
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use smallvec::SmallVec;

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    // A candidate is zero if all its inputs are. Each is assumed to be, until an input is not.
    let (mut candidates, mut is_zero) = (Vec::new(), EntitySet::new());
    let mut users = SecondaryMap::<Value, SmallVec<[Value; 2]>>::new();
    for &block in cfg.order() {
        let data = &function[block];
        candidates.extend(data.params.iter().filter(|_| block != Block::ENTRY));
        for &inst in &data.insts {
            if let Some(inputs) = zero_preserving_inputs(function, inst) {
                candidates.push(inst);
                inputs.iter().for_each(|&input| users[input].push(inst));
            }
        }
        for edge in data.exit.edges() {
            let pairs = function[edge.block].params.iter().zip(&edge.args);
            pairs.for_each(|(&param, &arg)| users[arg].push(param));
        }
    }
    is_zero.extend(candidates.iter().copied());
    let is_source =
        |&value: &Value| !is_zero.contains(value) && function.as_constant(value) != Some(0);
    let mut pending = Vec::from_iter(users.keys().filter(is_source));
    while let Some(value) = pending.pop() {
        pending.extend(users[value].iter().filter(|&&user| is_zero.remove(user)));
    }
    candidates.retain(|&value| is_zero.contains(value));
    let (zero, mut replacements) = (function.constant(0), Replacements::default());
    candidates.iter().for_each(|&value| replacements.set(value, zero));
    replacements.apply(function, cfg.order());
    !candidates.is_empty()
}

/// The operands of `inst`, if it gives zero whenever those are all zero.
fn zero_preserving_inputs(function: &Function, inst: Value) -> Option<&[Value]> {
    let args = &function[inst].args[..];
    match function[inst].op {
        Op::Hook(Hook::Add | Hook::Sub | Hook::Choose | Hook::Part { .. } | Hook::Merge { .. })
        | Op::Binary(BinaryOp::Or, Scalar::U64) => Some(args),
        Op::Hook(Hook::Mask(_)) => Some(&args[..1]),
        Op::Select => Some(&args[1..]),
        _ => None,
    }
}
