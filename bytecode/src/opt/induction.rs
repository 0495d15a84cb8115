//! Induction variable analysis: recognises counted loops and their exit tests.

use super::loop_nest::LoopNest;
use super::range::{Range, Sign};
use crate::flat::{Block, Function, Loop, Op, Value};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CompareOp};

/// A loop that runs an iteration only if `counter op limit`.
pub(super) struct CountedLoop {
    /// A parameter of the header.
    pub(super) counter: Value,
    pub(super) first: Value,
    pub(super) op: CompareOp,
    pub(super) sign: Sign,
    /// Loop-invariant.
    pub(super) limit: Value,
    /// The constant that every iteration adds to the counter, and the scalar of the addition.
    /// `None` if there is no such constant.
    pub(super) step: Option<(u64, Scalar)>,
    /// True if the header ends in the test. False if the latch does, so that the first iteration is
    /// untested.
    pub(super) tests_first: bool,
}

/// The branch at the end of a block, which stays in the loop only if `varying op limit`.
pub(super) struct ExitTest {
    pub(super) varying: Value,
    pub(super) op: CompareOp,
    pub(super) sign: Sign,
    pub(super) limit: Value,
}

impl ExitTest {
    pub(super) fn of(
        function: &mut Function,
        nest: &LoopNest,
        id: Loop,
        block: Block,
    ) -> Option<Self> {
        let (condition, stays) = nest.test(function, id, block)?;
        let (op, sign, left, right) = match function[condition].op {
            Op::Compare(op, scalar) if !scalar.is_float() => {
                (op, Sign::of(scalar), function[condition].args[0], function[condition].args[1])
            }
            _ => (CompareOp::Ne, Sign::Unsigned, condition, function.constant(0)),
        };
        let op = if stays { op } else { op.negated() };
        [(left, op, right), (right, op.swapped(), left)]
            .into_iter()
            .find(|&(.., limit)| nest.is_invariant(id, limit))
            .map(|(varying, op, limit)| Self { varying, op, sign, limit })
    }
}

impl CountedLoop {
    pub(super) fn of(function: &mut Function, nest: &LoopNest, id: Loop) -> Option<Self> {
        Self::tested_first(function, nest, id).or_else(|| Self::tested_last(function, nest, id))
    }

    fn tested_first(function: &mut Function, nest: &LoopNest, id: Loop) -> Option<Self> {
        let header = nest.loops[id].header;
        let test =
            ExitTest::of(function, nest, id, header).filter(|_| nest.latches(id) != [header])?;
        Self::new(function, nest, id, test, true)
    }

    fn tested_last(function: &mut Function, nest: &LoopNest, id: Loop) -> Option<Self> {
        let &[latch] = nest.latches(id) else { return None };
        let test = ExitTest::of(function, nest, id, latch)?;
        if let Some((counter, step)) = as_step(function, test.varying) {
            let counted =
                Self::new(function, nest, id, ExitTest { varying: counter, ..test }, false)?;
            return (counted.step == Some(step)).then_some(counted);
        }
        // An inclusive range tests the old counter, so that the new one cannot wrap.
        let counted = Self::new(function, nest, id, test, false)?;
        let is_inclusive = counted.op == CompareOp::Lt && counted.rising_step(function)?.0 == 1;
        is_inclusive.then_some(Self { op: CompareOp::Le, ..counted })
    }

    fn new(
        function: &Function,
        nest: &LoopNest,
        id: Loop,
        ExitTest { varying: counter, op, sign, limit }: ExitTest,
        tests_first: bool,
    ) -> Option<Self> {
        let header = nest.loops[id].header;
        let index = function[header].params.iter().position(|&param| param == counter)?;
        let first = function[nest.preheader(id)].exit.edges()[0].args[index];
        let edges = nest.latches(id).iter().flat_map(|&latch| function[latch].exit.edges());
        let steps = edges.filter(|edge| edge.block == header).map(|edge| {
            as_step(function, edge.args[index]).filter(|step| step.0 == counter).map(|step| step.1)
        });
        let step = steps.reduce(|a, b| a.filter(|_| a == b))?;
        Some(Self { counter, first, op, sign, limit, step, tests_first })
    }

    /// If the step is small and positive, returns it with the greatest counter that can be stepped
    /// without wrapping.
    pub(super) fn rising_step(&self, function: &Function) -> Option<(u64, u64)> {
        let (step, scalar) = self.step.filter(|step| (1..=i8::MAX as u64).contains(&step.0))?;
        let scalar = if scalar.size() == 8 { self.sign.widest() } else { scalar };
        let fits = |value| Range::of(function, value).fits(scalar);
        (Sign::of(scalar) == self.sign && fits(self.counter) && fits(self.limit))
            .then(|| (step, scalar.max_word() - step))
    }
}

/// `value` as another plus a constant, with the scalar that they are added in.
pub(super) fn as_step(function: &Function, value: Value) -> Option<(Value, (u64, Scalar))> {
    let op @ Op::Binary(BinaryOp::Add, scalar) = function[value].op else { return None };
    let (base, step) = function.with_constant(value, op).filter(|_| !scalar.is_float())?;
    Some((base, (step, scalar)))
}
