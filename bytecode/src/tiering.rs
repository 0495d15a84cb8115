//! Decides whether a function is worth optimising before its first call.
//!
//! One without a loop can wait: if it proves hot, later calls get better code. A loop runs to its end
//! in the code that it began in, so loops go without only in a module too large to optimise whole.
//! Effort is counted in values of SSA, and never in time, so that every run decides alike.

use crate::flat::{Function, Loop, Loops, Node, Op, Value};
use levare_ir::{CompareOp, Module};
use std::ops::Range;

/// About how many steps the machine runs while the optimiser deals with one value.
const STEPS_PER_VALUE: u64 = 2048;
/// The most values of a module whose loops are all optimised.
const MAX_SMALL_MODULE: usize = 100_000;
/// What any function that is optimised may spend on the callees that it inlines.
const MIN_ALLOWANCE: usize = 4_000;
/// A loop that counts to a constant in this range is likely to repay optimising by itself.
const LONG_BOUNDS: Range<u64> = 2 * STEPS_PER_VALUE..1 << 40;

/// How much a function stands to lose by running as it is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    NoLoop,
    Loop,
    NestedLoops,
    LongLoop,
}

impl Priority {
    pub(crate) fn of(function: &Function) -> Self {
        let cfg = function.cfg();
        let loops = Loops::new(&cfg);
        let is_long_test = |&inst: &Value| {
            let Node { op, args, .. } = &function[inst];
            matches!(op, Op::Compare(CompareOp::Lt | CompareOp::Le, _))
                && function.as_constant(args[1]).is_some_and(|bound| LONG_BOUNDS.contains(&bound))
        };
        let priority = |id: Loop| match loops[id] {
            it if function[it.header].insts.iter().any(is_long_test) => Self::LongLoop,
            it if it.depth > 1 => Self::NestedLoops,
            _ => Self::Loop,
        };
        loops.all().map(priority).max().unwrap_or(Self::NoLoop)
    }

    /// How much effort may have been spent in all, beyond what running has repaid.
    fn credit(self) -> usize {
        match self {
            Self::NoLoop => 10_000,
            Self::Loop => 25_000,
            Self::NestedLoops | Self::LongLoop => 60_000,
        }
    }
}

#[derive(Default)]
pub(crate) struct TieringPolicy {
    spent: usize,
    /// How many functions the module had when it was last measured, and how many values.
    measured: (usize, usize),
}

impl TieringPolicy {
    /// The effort that a function of `size` values may take, if it is to be optimised now, after the
    /// machine has run `steps`.
    pub(crate) fn allowance(
        &mut self,
        module: &Module,
        size: usize,
        priority: Priority,
        steps: u64,
    ) -> Option<usize> {
        let repaid = usize::try_from(steps / STEPS_PER_VALUE).unwrap_or(usize::MAX);
        match priority.credit().saturating_add(repaid).checked_sub(self.spent + size) {
            _ if priority != Priority::NoLoop && self.is_small(module) => Some(usize::MAX),
            left => left.map(|left| size + left.max(MIN_ALLOWANCE)),
        }
    }

    pub(crate) fn spend(&mut self, effort: usize) {
        self.spent += effort;
    }

    /// After how many steps a function of `size` values has cost as much as optimising it would.
    pub(crate) fn tier_up_threshold(size: usize) -> u64 {
        size as u64 * STEPS_PER_VALUE
    }

    /// It measures again only once the module has grown by a quarter, so that this stays linear.
    fn is_small(&mut self, module: &Module) -> bool {
        let functions = module.functions();
        if functions.len() > self.measured.0 + self.measured.0 / 4 {
            let bodies = functions.values().flat_map(|function| &function.body);
            self.measured = (functions.len(), bodies.map(|body| body.values.len()).sum());
        }
        self.measured.1 <= MAX_SMALL_MODULE
    }
}
