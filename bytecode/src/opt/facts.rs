//! The facts that range propagation knows at one point of its walk down the dominator tree.
//!
//! Each integer has a range, and difference constraints of the form `a <= b + slack`. Constraints
//! are over mathematical integers, so they never wrap.

use super::range::{Range, Sign, decide, wrap};
use crate::flat::{Function, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::{BinaryOp, CompareOp};
use smallvec::SmallVec;

/// The most bounds that a search gathers, and the most that it reads of one value.
const MAX_BOUNDS: usize = 8;

/// An upper bound on a value: it is at most `limit + slack`, when both are read with `sign`.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub(super) limit: Value,
    pub(super) slack: i128,
    pub(super) sign: Sign,
}

pub(super) type Bounds = SmallVec<[Bound; 2]>;

enum Undo {
    Range(Value, Option<Range>),
    Bound(Value),
}

/// A position in the undo log.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

#[derive(Default)]
pub(super) struct Facts {
    ranges: SecondaryMap<Value, Option<Range>>,
    bounds: SecondaryMap<Value, Vec<Bound>>,
    log: Vec<Undo>,
}

impl Facts {
    pub(super) fn mark(&self) -> Mark {
        Mark(self.log.len())
    }

    pub(super) fn forget_since(&mut self, mark: Mark) {
        for undo in self.log.drain(mark.0..).rev() {
            match undo {
                Undo::Range(value, range) => self.ranges[value] = range,
                Undo::Bound(value) => drop(self.bounds[value].pop()),
            }
        }
    }

    pub(super) fn range(&self, function: &Function, value: Value) -> Range {
        self.ranges[value].unwrap_or_else(|| Range::of_inst(function, value, |_| Range::ANY))
    }

    pub(super) fn set_range(&mut self, value: Value, range: Range) {
        self.log.push(Undo::Range(value, self.ranges[value].replace(range)));
    }

    /// Narrows the range of `value`. An unchanged range is not logged.
    fn narrow(&mut self, function: &Function, value: Value, narrow: impl FnOnce(Range) -> Range) {
        let old = self.range(function, value);
        let new = narrow(old);
        if new != old {
            self.set_range(value, new);
        }
    }

    /// Records that `value` is within `bound`.
    pub(super) fn assume(&mut self, function: &Function, value: Value, bound: Bound) {
        let Bound { limit, slack, sign } = bound;
        let least = self.range(function, value).min(sign) - slack;
        let most = self.range(function, limit).max(sign) + slack;
        self.narrow(function, value, |range| range.within(sign, (i128::MIN, most)));
        self.narrow(function, limit, |range| range.within(sign, (least, i128::MAX)));
        if function.as_constant(value).is_none() && function.as_constant(limit).is_none() {
            self.bounds[value].push(bound);
            self.log.push(Undo::Bound(value));
        }
    }

    /// Records that `left op right` holds.
    pub(super) fn assume_comparison(
        &mut self,
        function: &Function,
        op: CompareOp,
        sign: Sign,
        [left, right]: [Value; 2],
    ) {
        let both_ways = [(left, right), (right, left)];
        let mut at_most = |value, limit, slack, sign| {
            self.assume(function, value, Bound { limit, slack, sign });
        };
        match op {
            CompareOp::Lt => at_most(left, right, -1, sign),
            CompareOp::Le => at_most(left, right, 0, sign),
            CompareOp::Gt => at_most(right, left, -1, sign),
            CompareOp::Ge => at_most(right, left, 0, sign),
            CompareOp::Eq => {
                for (value, limit) in both_ways {
                    Sign::BOTH.into_iter().for_each(|sign| at_most(value, limit, 0, sign));
                }
            }
            CompareOp::Ne => {
                for (value, limit) in both_ways {
                    if let Some(word) = function.as_constant(limit) {
                        return self.narrow(function, value, |range| range.without(word));
                    }
                    for sign in Sign::BOTH {
                        if self.excess(function, value, limit, sign) == 0 {
                            self.assume(function, value, Bound { limit, slack: -1, sign });
                        }
                    }
                }
            }
        }
    }

    /// Records that `condition` is non-zero if `truth`, and zero otherwise.
    pub(super) fn assume_truth(&mut self, function: &Function, condition: Value, truth: bool) {
        let mut pending: SmallVec<[Value; 4]> = [condition][..].into();
        for _ in 0..MAX_BOUNDS {
            let Some(value) = pending.pop() else { break };
            self.narrow(function, value, |range| match truth {
                true => range.without(0),
                false => range.meet(Range::exactly(0)),
            });
            let args = &function[value].args;
            match function[value].op {
                Op::Compare(op, scalar) if !scalar.is_float() => {
                    let op = if truth { op } else { op.negated() };
                    self.assume_comparison(function, op, Sign::of(scalar), [args[0], args[1]]);
                }
                Op::Binary(BinaryOp::And, _) if truth => pending.extend_from_slice(args),
                Op::Binary(BinaryOp::Or, _) if !truth => pending.extend_from_slice(args),
                _ => {}
            }
        }
    }

    /// The answer to `left op right`, if it is known.
    pub(super) fn compare(
        &self,
        function: &Function,
        op: CompareOp,
        sign: Sign,
        [left, right]: [Value; 2],
    ) -> Option<bool> {
        let by = |sign| {
            let excess = |a, b| self.excess(function, a, b, sign);
            decide(op, excess(left, right), excess(right, left))
        };
        match op {
            CompareOp::Eq | CompareOp::Ne => Sign::BOTH.into_iter().find_map(by),
            _ => by(sign),
        }
    }

    /// An upper bound on `value - limit`.
    pub(super) fn excess(
        &self,
        function: &Function,
        value: Value,
        limit: Value,
        sign: Sign,
    ) -> i128 {
        let least = self.range(function, limit).min(sign);
        let (base, step) = self.as_step(function, limit, sign).unwrap_or((limit, 0));
        let through = |bound: &Bound| match bound.limit {
            same if same == limit => bound.slack,
            same if same == base => bound.slack - step,
            other => self.range(function, other).max(sign) + bound.slack - least,
        };
        self.bounds_of(function, value, sign).iter().map(through).fold(i128::MAX, i128::min)
    }

    /// Upper bounds on `value`, found by a short breadth-first search of the constraints. The first
    /// is `value` itself.
    pub(super) fn bounds_of(
        &self,
        function: &Function,
        value: Value,
        sign: Sign,
    ) -> SmallVec<[Bound; MAX_BOUNDS]> {
        let mut found = SmallVec::<[Bound; MAX_BOUNDS]>::new();
        found.push(Bound { limit: value, slack: 0, sign });
        let mut next = 0;
        while let Some(&Bound { limit: from, slack: so_far, .. }) = found.get(next) {
            // A bound of the other signedness still holds if the relevant side is non-negative,
            // because a word's unsigned reading is never below its signed one.
            let carries_over = |bound: &&Bound| {
                let side = if sign == Sign::Unsigned { from } else { bound.limit };
                bound.sign == sign || self.range(function, side).is_non_negative()
            };
            let stated = self.bounds[from].iter().rev().take(MAX_BOUNDS).filter(carries_over);
            let stated = stated.map(|bound| (bound.limit, bound.slack));
            for (limit, slack) in self.as_step(function, from, sign).into_iter().chain(stated) {
                let (slack, has_room) = (so_far + slack, found.len() < MAX_BOUNDS);
                match found.iter_mut().find(|known| known.limit == limit) {
                    Some(known) => known.slack = known.slack.min(slack),
                    None if has_room => found.push(Bound { limit, slack, sign }),
                    None => {}
                }
            }
            next += 1;
        }
        found
    }

    /// Splits `value` into a base plus a constant, if that is exact over the base's whole range.
    pub(super) fn as_step(
        &self,
        function: &Function,
        value: Value,
        sign: Sign,
    ) -> Option<(Value, i128)> {
        let Op::Binary(BinaryOp::Add, scalar) = function[value].op else { return None };
        let (base, word) = function.with_constant(value, function[value].op)?;
        let (low, high) = self.range(function, base).interval(sign);
        let step = i128::from(word);
        let scalar = if scalar.size() == 8 && !scalar.is_float() { sign.widest() } else { scalar };
        let (start, _) = wrap(scalar, (low + step, high + step))?;
        let reads_alike = start >= 0 || sign == Sign::Signed;
        (reads_alike && !scalar.is_float()).then_some((base, start - low))
    }
}
