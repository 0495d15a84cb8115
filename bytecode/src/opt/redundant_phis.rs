//! Redundant phi elimination: removes a block parameter that always equals another value.
//!
//! That covers a parameter with only one source besides itself, and congruent parameters of one
//! block, such as two counters with the same start and step.
//!
//! ```text
//! before                         after
//! jump head(0, 0, n)             jump head(0)
//! head(i, j, m):                 head(i):
//!   jump head(i + 1, j + 1, m)     jump head(i + 1)
//! ```

use super::edit::{Replacements, retain_params};
use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::graph::Cfg;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;

/// The most rounds over the function. Each resolves one more level of nested loops.
const MAX_SWEEPS: usize = 6;

/// An edge argument, described relative to its parameter so that congruent parameters compare
/// equal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    Itself,
    /// An operation on the parameter itself and another value, such as the step of a counter.
    Step(Op, Value),
    Other(Value),
}

/// Returns whether it removed any.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let mut args = SecondaryMap::<Value, SmallVec<[Value; 4]>>::new();
    for edge in cfg.order().iter().flat_map(|&block| function[block].exit.edges()) {
        let pairs = function[edge.block].params.iter().zip(&edge.args);
        pairs.for_each(|(&param, &arg)| args[param].push(arg));
    }
    let (mut replacements, mut removed_any) = (Replacements::default(), false);
    for _ in 0..MAX_SWEEPS {
        let mut removed = false;
        for &block in &cfg.order()[1..] {
            let mut twins = FxHashMap::default();
            for &param in &function[block].params {
                if replacements.get(param) != param {
                    continue;
                }
                let sources: SmallVec<[Source; 4]> = args[param]
                    .iter()
                    .map(|&arg| source(function, param, arg, &mut replacements))
                    .collect();
                let same = match (only_value(&sources), twins.entry(sources)) {
                    (Some(value), _) => value,
                    (None, Entry::Occupied(twin)) => *twin.get(),
                    (None, Entry::Vacant(entry)) => *entry.insert(param),
                };
                if replacements.get(same) != param {
                    replacements.set(param, same);
                    removed = true;
                }
            }
        }
        removed_any |= removed;
        if !removed {
            break;
        }
    }
    if removed_any {
        retain_params(function, cfg.order(), |param| replacements.get(param) == param);
        replacements.apply(function, cfg.order());
    }
    removed_any
}

fn source(
    function: &Function,
    param: Value,
    arg: Value,
    replacements: &mut Replacements,
) -> Source {
    let arg = replacements.get(arg);
    match (function[arg].op, &function[arg].args[..]) {
        _ if arg == param => Source::Itself,
        (op @ Op::Binary(..), &[left, right]) if replacements.get(left) == param => {
            Source::Step(op, replacements.get(right))
        }
        _ => Source::Other(arg),
    }
}

fn only_value(sources: &[Source]) -> Option<Value> {
    let mut others = sources.iter().filter(|&&source| source != Source::Itself);
    let first @ Source::Other(value) = *others.next()? else { return None };
    others.all(|&source| source == first).then_some(value)
}
