//! Loop versioning for bounds checks: tests a counted loop's first and last index once, before it
//! starts.
//!
//! ```text
//! before               after
//! for i in 0..n:       if n <= len:
//!   check i < len        for i in 0..n: s += p[i]
//!   s += p[i]          else: the original loop
//! ```
//!
//! The fallback keeps its checks, so it traps exactly where the original would have.

use super::duplicate::Duplicator;
use super::edit::{ADD, SUB};
use super::induction::CountedLoop;
use super::loop_nest::LoopNest;
use super::range::Sign;
use crate::flat::{Block, Edge, Exit, Function, Loop, Op, Value};
use levare_ir::CompareOp::{self, Le, Lt};
use levare_ir::scalar::Scalar;

/// The largest loop that is copied.
const MAX_SIZE: usize = 100;

/// `left op right`
pub(super) type Guard = (Op, Value, Value);

pub(super) fn unsigned(op: CompareOp) -> Op {
    Op::Compare(op, Scalar::U64)
}

/// A `CheckIndex` whose index is `i + offset`. `i` is the counter, or `inner`: the sum or
/// difference of the counter and an invariant, in either order.
struct Check {
    inst: Value,
    inner: Option<(Op, [Value; 2])>,
    offset: u64,
    len: Value,
}

impl Check {
    fn is_plain(&self) -> bool {
        self.inner.is_none() && self.offset == 0
    }
}

pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    let mut duplicator = Duplicator::default();
    for (id, blocks) in nest.small_innermost(function, MAX_SIZE) {
        let counted = CountedLoop::of(function, nest, id).filter(|it| matches!(it.op, Lt | Le));
        let Some(counted) = counted.filter(|_| !duplicator.is_over_budget()) else { continue };
        let tested = &blocks[usize::from(counted.tests_first)..];
        let candidate = Candidate { nest, id, counted, tested };
        let checks = candidate.checks(function);
        if checks.is_empty() {
            continue;
        }
        let Some(guards) = candidate.guards(function, &checks) else { continue };
        let fallback = duplicator.body(function, blocks, None);
        branch_on(function, nest.preheader(id), &guards, fallback);
        for &block in blocks {
            duplicator.omit(function, block, |inst| checks.iter().any(|check| check.inst == inst));
        }
    }
    duplicator.finish(function)
}

struct Candidate<'a> {
    nest: &'a LoopNest,
    id: Loop,
    counted: CountedLoop,
    /// The blocks in which the counter is within its limit.
    tested: &'a [Block],
}

impl Candidate<'_> {
    /// The checks to remove. There are none unless at least one runs on every iteration.
    fn checks(&self, function: &Function) -> Vec<Check> {
        let last = self.nest.latch_dominator(self.id);
        let runs_every_iteration =
            |check: &Check| self.nest.cfg.dominates(self.nest.def_blocks[check.inst], last);
        let checks =
            function.insts_in(self.tested).filter_map(|inst| self.as_check(function, inst));
        // Keep a conditional check such as that of `p[i - 1]`. Its condition often excludes the
        // first or last iteration, where the guard would fail.
        let checks: Vec<_> =
            checks.filter(|check| check.is_plain() || runs_every_iteration(check)).collect();
        if checks.iter().any(runs_every_iteration) { checks } else { Vec::new() }
    }

    fn as_check(&self, function: &Function, inst: Value) -> Option<Check> {
        let (index, len) = function.operands(inst, Op::CheckIndex)?;
        let (base, offset) = function.split_offset(index);
        let is_fixed = |value| self.nest.is_invariant(self.id, value);
        let inner = match (function[base].op, &function[base].args[..]) {
            _ if base == self.counted.counter => None,
            (op @ (ADD | SUB), &[a, b])
                if [a, b].contains(&self.counted.counter) && (is_fixed(a) || is_fixed(b)) =>
            {
                Some((op, [a, b]))
            }
            _ => return None,
        };
        is_fixed(len).then_some(Check { inst, inner, offset, len })
    }

    /// Conditions under which no check can fail.
    fn guards(&self, function: &mut Function, checks: &[Check]) -> Option<Vec<Guard>> {
        let CountedLoop { first, op, sign, limit, .. } = self.counted;
        let ordered = |op| Op::Compare(op, sign.widest());
        let mut guards = Vec::new();
        if !self.counted.tests_first {
            guards.push((ordered(op), first, limit));
        }
        if checks.iter().all(|check| sign == Sign::Unsigned && check.is_plain()) {
            let within = unsigned(if op == Lt { Le } else { Lt });
            guards.extend(checks.iter().map(|check| (within, limit, check.len)));
            return Some(guards);
        }
        // Both ends matter, so the counter must rise and never wrap.
        let gap = u64::from(op == Lt);
        let highest = self.counted.rising_step(function)?.1 + gap;
        guards.push((ordered(Le), limit, function.constant(highest)));
        let last = self.add(function, limit, gap.wrapping_neg());
        for check in checks {
            let mut ends = [first, last].map(|counter| self.index_at(function, check, counter));
            if matches!(check.inner, Some((SUB, [_, right])) if right == self.counted.counter) {
                ends.reverse();
            }
            guards.extend([(unsigned(Le), ends[0], ends[1]), (unsigned(Lt), ends[1], check.len)]);
        }
        Some(guards)
    }

    fn index_at(&self, function: &mut Function, check: &Check, counter: Value) -> Value {
        let base = check.inner.map_or(counter, |(op, args)| {
            let args = args.map(|arg| if arg == self.counted.counter { counter } else { arg });
            self.emit(function, op, args)
        });
        self.add(function, base, check.offset)
    }

    fn add(&self, function: &mut Function, value: Value, word: u64) -> Value {
        let word = function.constant(word);
        self.emit(function, ADD, [value, word])
    }

    fn emit(&self, function: &mut Function, op: Op, args: [Value; 2]) -> Value {
        let preheader = self.nest.preheader(self.id);
        function.append(preheader, op, &args, function[preheader].exit_site)
    }
}

/// Makes `block` follow its jump if all `guards` hold, and go to `fallback` otherwise.
pub(super) fn branch_on(function: &mut Function, block: Block, guards: &[Guard], fallback: Block) {
    let (entry, site) = (function[block].exit.take(), function[block].exit_site);
    let otherwise = Edge::to(fallback, &entry.edges()[0].args);
    let last = guards.iter().fold(block, |block, &(op, left, right)| {
        let (holds, next) =
            (function.append(block, op, &[left, right], site), function.add_block());
        let edges = [Edge::to(next, &[]), otherwise.clone()];
        function.set_exit(block, Exit::Branch(holds, edges), site);
        next
    });
    function.set_exit(last, entry, site);
}
