//! The tiering policy: decides whether to optimise a function before its first call.
//!
//! A function without a loop can start in the baseline (unoptimised) tier, because later calls get
//! optimised code if it proves hot. There is no on-stack replacement, so a running loop keeps its
//! code. Functions with loops therefore start unoptimised only in a module too large to optimise
//! whole. Compile effort is counted in SSA values, never in time, so every run decides alike.

use crate::flat::{Function, Loop, Loops, Node, Op, Value};
use levare_ir::{CompareOp, Module};
use std::ops::Range;

/// The cost of optimising one SSA value, in steps of the machine.
const STEPS_PER_VALUE: u64 = 2048;
/// In a module of up to this many values, every function with a loop is optimised.
const MAX_SMALL_MODULE: usize = 100_000;
/// The least budget, in values, that an optimised function gets for lowering callees to inline.
const MIN_ALLOWANCE: usize = 4_000;
/// A loop whose constant bound is in this range probably runs long enough to repay optimising.
const LONG_BOUNDS: Range<u64> = 2 * STEPS_PER_VALUE..1 << 40;

/// How much a function is likely to lose by running unoptimised, lowest first.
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

    /// The total effort, in values, up to which functions of this priority are optimised. The steps
    /// run so far raise the limit.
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
    /// The module's counts of functions and of values, when it was last measured.
    measured: (usize, usize),
}

impl TieringPolicy {
    /// The budget, in values, for optimising a function of `size` values once the machine has run
    /// `steps`. Returns `None` if the function should stay in the baseline tier.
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

    /// How many steps a baseline function of `size` values runs before it is optimised. By then it
    /// has cost as much as optimising will.
    pub(crate) fn tier_up_threshold(size: usize) -> u64 {
        size as u64 * STEPS_PER_VALUE
    }

    /// Whether the module is within `MAX_SMALL_MODULE`. It is measured again only after growing by
    /// a quarter, which keeps the total cost linear.
    fn is_small(&mut self, module: &Module) -> bool {
        let functions = module.functions();
        if functions.len() > self.measured.0 + self.measured.0 / 4 {
            let bodies = functions.values().flat_map(|function| &function.body);
            self.measured = (functions.len(), bodies.map(|body| body.values.len()).sum());
        }
        self.measured.1 <= MAX_SMALL_MODULE
    }
}
