//! Constant folding and peephole simplification, one instruction at a time. `gvn` drives it.
//!
//! ```text
//! before             after
//! a = 2 * 3          b = x + -6
//! b = x - a          jump yes
//! branch 1, yes, no
//! ```
//!
//! It also canonicalises: a constant is the second operand, a 64-bit operation that ignores the
//! sign is unsigned, integers are compared in 64 bits, and subtracting a constant is adding its
//! negation.

use super::Program;
use super::range::{Range, Sign};
use crate::Site;
use crate::flat::{Block, Callee, Edge, Exit, Function, Op, Value, Values};
use levare_ir::sanitizer::{Access, Hook};
use levare_ir::scalar::{self, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};

/// What an instruction simplifies to.
pub(super) enum Folded {
    Constant(u64),
    Value(Value),
    /// Another instruction, to stand in its place.
    Inst(Op, Values),
    /// The instruction can be deleted.
    Nothing,
}

impl Folded {
    pub(super) fn inst(op: Op, args: &[Value]) -> Self {
        Self::Inst(op, args.into())
    }
}

pub(super) struct Folder<'a> {
    pub(super) function: &'a mut Function,
    pub(super) program: &'a dyn Program,
    /// Any instruction that a simpler form needs is appended here.
    pub(super) block: Block,
    pub(super) site: Site,
}

impl Folder<'_> {
    /// One step towards the simplest form of `inst`.
    pub(super) fn inst(&mut self, inst: Value) -> Option<Folded> {
        let (op, args) = (self.function[inst].op, self.function[inst].args.clone());
        if let Some(folded) = self.evaluate(op, &args) {
            return Some(folded);
        }
        match op {
            Op::Unary(UnaryOp::Neg | UnaryOp::Not, _) if self.function[args[0]].op == op => {
                Some(Folded::Value(self.function[args[0]].args[0]))
            }
            Op::Binary(op, scalar) if scalar.is_float() => {
                self.float_binary(op, scalar, args[0], args[1])
            }
            Op::Binary(op, scalar) => self.binary(op, scalar, args[0], args[1]),
            Op::Checked(checked, scalar) => self
                .never_overflows(checked, scalar, &args)
                .then(|| Folded::inst(Op::Binary(checked.wrapping(), scalar), &args)),
            Op::Overflows(checked, scalar) => self.overflows(checked, scalar, &args),
            Op::Compare(op, scalar) if !scalar.is_float() => {
                self.compare(op, scalar, args[0], args[1])
            }
            Op::Convert(from, to) if !from.is_float() && !to.is_float() => {
                self.normalise(to, args[0])
            }
            Op::Select => self.select(args[0], args[1], args[2]),
            Op::Load(scalar) => self.load(scalar, args[0]),
            Op::Store(scalar) => {
                Some(Folded::inst(op, &[args[0], self.low_bits(args[1], scalar.bits())?]))
            }
            Op::Copy(_) | Op::Fill(_) => {
                (self.constant(args[2]) == Some(0)).then_some(Folded::Nothing)
            }
            Op::Assume => self.range(args[0]).truth().map(|_| Folded::Nothing),
            Op::Check(_) => match self.zero_test(args[0])? {
                (tested, CompareOp::Ne) => Some(Folded::inst(op, &[tested])),
                _ => None,
            },
            Op::Hook(hook) => self.hook(hook, &args),
            Op::Call(callee) => {
                Some(Folded::inst(Op::Call(self.direct(callee, &args)?), &args[1..]))
            }
            _ => None,
        }
    }

    /// One step towards the simplest form of `exit`.
    pub(super) fn exit(&mut self, exit: &Exit) -> Option<Exit> {
        match exit {
            Exit::Branch(_, [yes, no]) if yes == no => Some(Exit::Jump(yes.clone())),
            Exit::Branch(condition, [yes, no]) => {
                if let Some(truth) = self.range(*condition).truth() {
                    return Some(Exit::Jump(if truth { yes } else { no }.clone()));
                }
                Some(match self.zero_test(*condition)? {
                    (tested, CompareOp::Ne) => Exit::Branch(tested, [yes.clone(), no.clone()]),
                    (tested, _) => Exit::Branch(tested, [no.clone(), yes.clone()]),
                })
            }
            Exit::Switch { value, cases, edges } => match cases[..] {
                [] => Some(Exit::Jump(edges[0].clone())),
                [case] => {
                    let case = self.function.constant(case);
                    let is_case = self.emit(Op::Compare(CompareOp::Eq, Scalar::U64), *value, case);
                    Some(Exit::Branch(is_case, [edges[0].clone(), edges[1].clone()]))
                }
                _ => prune_switch(*value, cases, edges, self.range(*value)),
            },
            Exit::TailCall(callee, args) => {
                Some(Exit::TailCall(self.direct(*callee, args)?, args[1..].into()))
            }
            _ => None,
        }
    }

    /// Runs an operation on constants, unless it would trap.
    fn evaluate(&self, op: Op, args: &[Value]) -> Option<Folded> {
        let word = |index: usize| self.constant(args[index]);
        let passes = |passes: bool| passes.then_some(Folded::Nothing);
        Some(Folded::Constant(match op {
            Op::Unary(op, scalar) => scalar::unary(op, scalar, word(0)?),
            Op::Binary(op, scalar) => scalar::binary(op, scalar, word(0)?, word(1)?).ok()?,
            Op::Checked(op, scalar) => scalar::checked(op, scalar, word(0)?, word(1)?).ok()?,
            Op::Overflows(op, scalar) => scalar::overflows(op, scalar, word(0)?, word(1)?).into(),
            Op::MulHigh
                if word(0).is_some_and(|it| it <= 1) || word(1).is_some_and(|it| it <= 1) =>
            {
                0
            }
            Op::MulHigh => scalar::mul_high(word(0)?, word(1)?),
            Op::MulAdd(scalar) => scalar::mul_add(scalar, word(0)?, word(1)?, word(2)?),
            Op::Compare(op, scalar) => scalar::compare(op, scalar, word(0)?, word(1)?).into(),
            Op::Convert(from, to) if !from.is_float() && !to.is_float() => to.normalize(word(0)?),
            Op::Convert(from, to) => scalar::convert(from, to, word(0)?),
            Op::CheckIndex => return passes(word(0)? < word(1)?),
            Op::CheckRange => return passes(word(0)? <= word(1)? && word(1)? <= word(2)?),
            Op::Check(_) => return passes(word(0)? != 0),
            _ => return None,
        }))
    }

    fn hook(&mut self, hook: Hook, args: &[Value]) -> Option<Folded> {
        if let Some(word) = self.function.fold_hook(hook, args) {
            return Some(if hook.has_result() { Folded::Constant(word) } else { Folded::Nothing });
        }
        let is_plain = |index: usize| self.constant(args[index]) == Some(0);
        let defined = Op::Hook(Hook::Defined);
        match hook {
            Hook::Overflow(op, scalar) => {
                self.never_overflows(op, scalar, args).then_some(Folded::Nothing)
            }
            Hook::Defined => {
                let source = self.function[args[0]].op;
                matches!(source, Op::Hook(Hook::BeginSlot { .. } | Hook::Allocated { .. }))
                    .then_some(Folded::Nothing)
            }
            Hook::Order if args[0] == args[1] => Some(Folded::inst(defined, &args[..1])),
            Hook::Equal if args[0] == args[1] || is_plain(1) => {
                Some(Folded::inst(defined, &args[..1]))
            }
            Hook::Add if is_plain(0) => Some(Folded::inst(Op::Hook(hook), &[args[1], args[0]])),
            Hook::Add | Hook::Sub if is_plain(1) => {
                self.function.append(self.block, defined, &args[..1], self.site);
                Some(Folded::Value(args[0]))
            }
            Hook::Access(access @ Access { size: 0, .. }) => {
                Some(match u16::try_from(self.constant(args[2])?).ok()? {
                    0 => Folded::Nothing,
                    size => {
                        Folded::inst(Op::Hook(Hook::Access(Access { size, ..access })), &args[..2])
                    }
                })
            }
            _ => None,
        }
    }

    fn never_overflows(&self, op: CheckedOp, scalar: Scalar, args: &[Value]) -> bool {
        Range::is_safe(op, scalar, self.range(args[0]), self.range(args[1]))
    }

    /// Rewrites an unsigned overflow test as a comparison where it can, since a comparison fuses
    /// with a branch.
    fn overflows(&mut self, op: CheckedOp, scalar: Scalar, args: &[Value]) -> Option<Folded> {
        if self.never_overflows(op, scalar, args) {
            return Some(Folded::Constant(0));
        }
        let most = match (op, self.constant(args[1])) {
            _ if scalar.is_signed() => return None,
            (CheckedOp::Sub, _) => {
                return Some(Folded::inst(Op::Compare(CompareOp::Lt, scalar), args));
            }
            (CheckedOp::Add, Some(addend)) => scalar.max_word().checked_sub(addend)?,
            (CheckedOp::Mul, Some(factor)) => scalar.max_word().checked_div(factor)?,
            _ => return None,
        };
        Some(self.with_word(Op::Compare(CompareOp::Gt, scalar), args[0], most))
    }

    fn compare(
        &mut self,
        op: CompareOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) -> Option<Folded> {
        let is_equality = matches!(op, CompareOp::Eq | CompareOp::Ne);
        let wide = if is_equality { Scalar::U64 } else { Sign::of(scalar).widest() };
        if left == right {
            return Some(Folded::Constant(scalar::compare(op, scalar, 0, 0).into()));
        } else if self.constant(left).is_some() {
            return Some(Folded::inst(Op::Compare(op.swapped(), wide), &[right, left]));
        } else if scalar != wide {
            return Some(Folded::inst(Op::Compare(op, wide), &[left, right]));
        }
        let (word, range) = (self.constant(right)?, self.range(left));
        if let Some(answer) = Range::compare(op, Sign::of(scalar), range, Range::exactly(word)) {
            return Some(Folded::Constant(answer.into()));
        }
        if let (Op::Select, &[condition, yes, no]) =
            (self.function[left].op, &self.function[left].args[..])
            && let (Some(yes), Some(no)) = (self.constant(yes), self.constant(no))
        {
            return Some(match [yes, no].map(|arm| scalar::compare(op, scalar, arm, word)) {
                [true, false] => self.against_zero(CompareOp::Ne, condition),
                [false, true] => self.against_zero(CompareOp::Eq, condition),
                [both, _] => Folded::Constant(both.into()),
            });
        }
        match (op, word) {
            (_, 1) if is_equality && range.is_bool() => Some(self.against_zero(op.negated(), left)),
            (CompareOp::Ne, 0) if range.is_bool() => Some(Folded::Value(left)),
            (_, 0) if is_equality => self.compare_with_zero(op, left),
            _ => None,
        }
    }

    /// Simplifies `value == 0` or `value != 0`.
    fn compare_with_zero(&mut self, op: CompareOp, value: Value) -> Option<Folded> {
        let args = self.function[value].args.clone();
        match self.function[value].op {
            Op::Compare(inner, scalar)
                if op == CompareOp::Eq
                    && (!scalar.is_float() || matches!(inner, CompareOp::Eq | CompareOp::Ne)) =>
            {
                Some(Folded::inst(Op::Compare(inner.negated(), scalar), &args))
            }
            Op::Binary(BinaryOp::Rem, scalar) if scalar.is_signed() => {
                let divisor = self.constant(args[1]).filter(|word| word.is_power_of_two())?;
                let mask = self.function.constant(divisor - 1);
                let low = self.emit(Op::Binary(BinaryOp::And, Scalar::U64), args[0], mask);
                Some(self.against_zero(op, low))
            }
            _ => None,
        }
    }

    pub(super) fn against_zero(&mut self, op: CompareOp, value: Value) -> Folded {
        self.with_word(Op::Compare(op, Scalar::U64), value, 0)
    }

    /// The operand and the operation of `condition`, if it asks whether an integer is zero.
    fn zero_test(&self, condition: Value) -> Option<(Value, CompareOp)> {
        [CompareOp::Eq, CompareOp::Ne].into_iter().find_map(|op| {
            let test = self.function.with_constant(condition, Op::Compare(op, Scalar::U64))?;
            (test.1 == 0).then_some((test.0, op))
        })
    }

    fn normalise(&mut self, to: Scalar, value: Value) -> Option<Folded> {
        if self.range(value).fits(to) {
            return Some(Folded::Value(value));
        }
        Some(Folded::inst(Op::Convert(Scalar::U64, to), &[self.low_bits(value, to.bits())?]))
    }

    /// Looks through a mask or conversion that keeps the low `bits` of `value`, and returns its
    /// operand.
    pub(super) fn low_bits(&self, value: Value, bits: u32) -> Option<Value> {
        let node = &self.function[value];
        match node.op {
            Op::Convert(from, to) if !from.is_float() && !to.is_float() && to.bits() >= bits => {
                Some(node.args[0])
            }
            Op::Binary(BinaryOp::And, _) => {
                (self.constant(node.args[1])?.trailing_ones() >= bits).then_some(node.args[0])
            }
            Op::Binary(BinaryOp::Or, _) => [(0, 1), (1, 0)].into_iter().find_map(|(low, high)| {
                (self.trailing_zeros(node.args[high]) >= bits).then_some(node.args[low])
            }),
            _ => None,
        }
    }

    /// How many low bits of `value` are known to be zero.
    fn trailing_zeros(&self, value: Value) -> u32 {
        let node = &self.function[value];
        let second = || self.constant(node.args[1]);
        match node.op {
            Op::Const(word) => word.trailing_zeros(),
            Op::Binary(BinaryOp::Shl, scalar) => second().map_or(0, |by| by as u32 % scalar.bits()),
            Op::Binary(BinaryOp::And, _) => second().map_or(0, u64::trailing_zeros),
            _ => 0,
        }
    }

    fn select(&mut self, condition: Value, yes: Value, no: Value) -> Option<Folded> {
        if let Some(truth) = self.range(condition).truth().or((yes == no).then_some(true)) {
            return Some(Folded::Value(if truth { yes } else { no }));
        }
        match (self.constant(yes), self.constant(no), self.zero_test(condition)) {
            (Some(1), Some(0), _) => Some(self.against_zero(CompareOp::Ne, condition)),
            (Some(0), Some(1), _) => Some(self.against_zero(CompareOp::Eq, condition)),
            (.., Some((tested, CompareOp::Ne))) => {
                Some(Folded::inst(Op::Select, &[tested, yes, no]))
            }
            (.., Some((tested, _))) => Some(Folded::inst(Op::Select, &[tested, no, yes])),
            _ => Some(Folded::inst(extremum(self.function, condition, yes, no)?, &[yes, no])),
        }
    }

    fn load(&self, scalar: Scalar, address: Value) -> Option<Folded> {
        let (base, offset) = self.function.split_offset(address);
        let Op::Global(global) = self.function[base].op else { return None };
        (offset.checked_add(scalar.size())? <= self.program.global_size(global)).then_some(())?;
        self.program.read_constant(global, offset, scalar).map(Folded::Constant)
    }

    /// Devirtualisation: the direct callee of an indirect call whose pointer is a constant.
    fn direct(&self, callee: Callee, args: &[Value]) -> Option<Callee> {
        let Callee::Indirect(expected) = callee else { return None };
        let (func, signature) = self.program.callable(self.constant(args[0])?)?;
        (signature == expected).then_some(Callee::Direct(func))
    }

    pub(super) fn constant(&self, value: Value) -> Option<u64> {
        self.function.as_constant(value)
    }

    pub(super) fn range(&self, value: Value) -> Range {
        Range::of(self.function, value)
    }

    pub(super) fn with_word(&mut self, op: Op, value: Value, word: u64) -> Folded {
        Folded::inst(op, &[value, self.function.constant(word)])
    }

    fn emit(&mut self, op: Op, left: Value, right: Value) -> Value {
        self.function.append(self.block, op, &[left, right], self.site)
    }
}

/// The minimum or maximum that `if condition { yes } else { no }` computes, if it does.
pub(super) fn extremum(function: &Function, condition: Value, yes: Value, no: Value) -> Option<Op> {
    let Op::Compare(op, scalar) = function[condition].op else { return None };
    let op = match function[condition].args[..] {
        _ if scalar.is_float() => return None,
        [left, right] if (left, right) == (yes, no) => op,
        [left, right] if (left, right) == (no, yes) => op.swapped(),
        _ => return None,
    };
    match op {
        CompareOp::Lt | CompareOp::Le => Some(Op::Binary(BinaryOp::Min, scalar)),
        CompareOp::Gt | CompareOp::Ge => Some(Op::Binary(BinaryOp::Max, scalar)),
        CompareOp::Eq | CompareOp::Ne => None,
    }
}

/// Removes the cases that are outside `range` or that go where the default goes. Returns `None` if
/// there are none.
pub(super) fn prune_switch(
    value: Value,
    cases: &[u64],
    edges: &[Edge],
    range: Range,
) -> Option<Exit> {
    let mut default = edges.last()?;
    let mut arms: Vec<_> =
        cases.iter().copied().zip(edges).filter(|&(case, _)| range.contains(case)).collect();
    let count = arms.len() as i128;
    if Sign::BOTH.into_iter().any(|sign| range.max(sign) - range.min(sign) < count) {
        default = arms.pop()?.1;
    }
    arms.retain(|&(_, edge)| edge != default);
    (arms.len() < cases.len()).then(|| Exit::Switch {
        value,
        cases: arms.iter().map(|&(case, _)| case).collect(),
        edges: arms.iter().map(|&(_, edge)| edge).chain([default]).cloned().collect(),
    })
}
