//! Selects the exits of blocks, fusing each comparison into the branch that tests it.

use super::{Selector, compared_as};
use crate::codegen::virtual_code::{Edge, Exit, Test};
use crate::flat::{self, BlockData, Op, Value, Values};
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort_by_key;
use levare_ir::{BinaryOp, CompareOp};
use rustc_hash::FxHashSet;

impl<'b> Selector<'_, 'b> {
    pub(super) fn exit(&mut self, exit: &flat::Exit) -> Exit<'b> {
        match exit {
            flat::Exit::Jump(edge) => Exit::Jump(self.edge(edge)),
            flat::Exit::Branch(condition, edges) => {
                let (test, is_negated) = self.test(*condition, edges);
                let [first, second] = [&edges[0], &edges[1]].map(|edge| self.edge(edge));
                Exit::Branch(test, if is_negated { [second, first] } else { [first, second] })
            }
            flat::Exit::Switch { value, cases, edges } => {
                let index = |case: u64| case.wrapping_sub(cases[0]) as usize;
                let default = edges[cases.len()].block;
                let targets =
                    self.scratch.alloc_slice_fill_copy(index(cases[cases.len() - 1]) + 2, default);
                cases.iter().zip(edges).for_each(|(&case, edge)| targets[index(case)] = edge.block);
                Exit::Table { index: self.register(*value), low: cases[0] as i16, targets }
            }
            flat::Exit::Return(values) => {
                self.leave_frame();
                Exit::Return(self.operands(values))
            }
            flat::Exit::TailCall(callee, args) => {
                self.leave_frame();
                Exit::TailCall(*callee, self.operands(args))
            }
            flat::Exit::Trap(failure) => Exit::Trap(*failure),
        }
    }

    fn edge(&mut self, edge: &flat::Edge) -> Edge<'b> {
        Edge { block: edge.block, args: self.operands(&edge.args) }
    }

    /// Selects a test for `condition`, and returns whether the test is negated.
    fn test(&mut self, condition: Value, edges: &[flat::Edge]) -> (Test, bool) {
        let node = &self.function[condition];
        let Op::Compare(op, scalar) = node.op else { return (self.non_zero(condition), false) };
        let (op, left, right) = match (node.args[0], node.args[1]) {
            (left, right) if self.function.as_constant(left).is_some() => {
                (op.swapped(), right, left)
            }
            (left, right) => (op, left, right),
        };
        let constant = self.function.as_constant(right).filter(|_| !scalar.is_float());
        // A loop instruction can absorb the increment, but takes its bound in a register.
        let closes_loop = self.is_increment(left)
            && edges.iter().any(|edge| edge.args.contains(&left) && self.is_back_edge(edge));
        match (op, constant) {
            _ if closes_loop => {}
            (CompareOp::Eq | CompareOp::Ne, Some(0)) => {
                return (self.non_zero(left), op == CompareOp::Eq);
            }
            (_, Some(constant))
                if let Some((op, immediate)) = with_immediate(op, scalar, constant) =>
            {
                return (
                    Test::CompareImm(op, compared_as(op, scalar), self.register(left), immediate),
                    false,
                );
            }
            _ => {}
        }
        (
            Test::Compare(op, compared_as(op, scalar), [self.register(left), self.register(right)]),
            false,
        )
    }

    fn non_zero(&mut self, value: Value) -> Test {
        let node = &self.function[value];
        if let Op::Binary(BinaryOp::And, _) = node.op
            && let Some(Ok(mask)) =
                self.function.as_constant(node.args[1]).map(|it| i16::try_from(it.cast_signed()))
        {
            return Test::AnyBit(self.register(node.args[0]), mask);
        }
        Test::CompareImm(CompareOp::Ne, Scalar::I64, self.register(value), 0)
    }

    /// The additions that only the block's exit and later blocks need, last first.
    ///
    /// Placed at the end of the block, a counter's next value can share the counter's register, and
    /// the one that is tested can merge with the branch.
    pub(super) fn increments(&self, block: &BlockData) -> Values {
        let is_candidate = |&value: &Value| self.passed.contains(value) && self.is_increment(value);
        if !block.insts.iter().any(is_candidate) {
            return Values::new();
        }
        let passed: FxHashSet<_> =
            block.exit.edges().iter().flat_map(|edge| &edge.args).copied().collect();
        let tested = match block.exit {
            flat::Exit::Branch(condition, _) if !self.needed[condition] => Some(condition),
            _ => None,
        };
        let is_tested =
            |value| tested.is_some_and(|condition| self.function[condition].args.contains(&value));
        let mut read_later = FxHashSet::default();
        let mut increments = Values::new();
        for &value in block.insts.iter().rev() {
            let args = &self.function[value].args;
            if passed.contains(&value)
                && self.is_increment(value)
                && !read_later.contains(&value)
                && (is_tested(value) || self.function.as_constant(args[1]).is_some())
            {
                increments.push(value);
            }
            let is_fused =
                Some(value) == tested && matches!(self.function[value].op, Op::Compare(..));
            if !is_fused || read_later.contains(&value) {
                read_later.extend(args.iter().copied());
            }
        }
        sort_by_key(&mut increments, |&value| !is_tested(value));
        increments
    }

    fn is_increment(&self, value: Value) -> bool {
        matches!(self.function[value].op, Op::Binary(BinaryOp::Add | BinaryOp::Sub, scalar) if !scalar.is_float())
    }

    fn is_back_edge(&self, edge: &flat::Edge) -> bool {
        self.loops
            .innermost(self.block)
            .is_some_and(|around| self.loops[around].header == edge.block)
    }
}

/// The same comparison in a form that [`Test::CompareImm`] has.
fn with_immediate(op: CompareOp, scalar: Scalar, constant: u64) -> Option<(CompareOp, i16)> {
    let immediate = i16::try_from(constant.cast_signed()).ok()?;
    // Adding one to the largest unsigned word would wrap.
    let next = immediate.checked_add(1).filter(|&next| next != 0 || scalar.is_signed());
    match op {
        CompareOp::Le => Some((CompareOp::Lt, next?)),
        CompareOp::Gt => Some((CompareOp::Ge, next?)),
        _ => Some((op, immediate)),
    }
}
