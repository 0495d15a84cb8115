//! Algebraic simplification and strength reduction of binary operations, for the folder in `fold`.
//!
//! ```text
//! before               after
//! a = x + 0            a = x
//! b = x / 8            b = x >> 3        (unsigned)
//! c = (x + 1) + 2      c = x + 3
//! ```

use super::fold::{Folded, Folder};
use super::range::Sign;
use crate::flat::{Op, Value};
use levare_ir::BinaryOp::{self, *};
use levare_ir::CompareOp;
use levare_ir::scalar::{self, Scalar};

/// Whether an operation on integers gives the same result with its operands exchanged.
pub(super) fn commutes(op: BinaryOp) -> bool {
    matches!(op, Add | Mul | Min | Max | And | Or | Xor)
}

impl Folder<'_> {
    /// Floats have few identities: even `x * 1.0` changes the bits of a NaN.
    pub(super) fn float_binary(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) -> Option<Folded> {
        match (op, self.constant(left), self.constant(right)) {
            (Add | Mul, Some(_), None) => {
                Some(Folded::inst(Op::Binary(op, scalar), &[right, left]))
            }
            (Div, _, Some(divisor)) => {
                let one = scalar::convert(Scalar::U8, scalar, 1);
                let inverse = scalar::binary(Div, scalar, one, divisor).ok()?;
                let is_power_of_two = |word| {
                    let float = f64::from_bits(scalar::convert(scalar, Scalar::F64, word));
                    float.is_normal()
                        && float.to_bits().trailing_zeros() >= f64::MANTISSA_DIGITS - 1
                };
                (is_power_of_two(divisor) && is_power_of_two(inverse))
                    .then(|| self.with_word(Op::Binary(Mul, scalar), left, inverse))
            }
            _ => None,
        }
    }

    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) -> Option<Folded> {
        if scalar == Scalar::I64 && !matches!(op, Div | Rem | Min | Max | Shr) {
            return Some(Folded::inst(Op::Binary(op, Scalar::U64), &[left, right]));
        }
        match (self.constant(left), self.constant(right)) {
            (_, Some(word)) => self
                .identity(op, scalar, left, word)
                .or_else(|| self.cheaper(op, scalar, left, word))
                .or_else(|| self.combined(op, scalar, left, word)),
            (Some(_), _) if commutes(op) => {
                Some(Folded::inst(Op::Binary(op, scalar), &[right, left]))
            }
            _ => self.of_variables(op, scalar, left, right),
        }
    }

    /// The cases where `left op word` needs no instruction.
    fn identity(&self, op: BinaryOp, scalar: Scalar, left: Value, word: u64) -> Option<Folded> {
        match (op, word) {
            (Add | Sub | Or | Xor, 0) | (Mul | Div, 1) => Some(Folded::Value(left)),
            (Mul | And, 0) | (Rem, 1) => Some(Folded::Constant(0)),
            (_, 0) if op.is_shift() => Some(Folded::Value(left)),
            (And, _) if word == scalar.normalize(u64::MAX) => Some(Folded::Value(left)),
            (And, _) => match self.range(left).bits() {
                bits if bits & word == bits => Some(Folded::Value(left)),
                bits => (bits & word == 0).then_some(Folded::Constant(0)),
            },
            (Shr, _) if word < 64 && word < scalar.bits().into() => {
                (self.range(left).bits() >> word == 0).then_some(Folded::Constant(0))
            }
            _ => None,
        }
    }

    /// A cheaper or more canonical instruction for `left op word`.
    fn cheaper(&mut self, op: BinaryOp, scalar: Scalar, left: Value, word: u64) -> Option<Folded> {
        let bits = u64::from(scalar.bits());
        let (op, word) = match op {
            Sub => (Add, scalar.normalize(word.wrapping_neg())),
            Div if !scalar.is_signed() && word.is_power_of_two() => (Shr, word.ilog2().into()),
            Rem if !scalar.is_signed() && word.is_power_of_two() => (And, word - 1),
            _ if op.is_shift() && word >= bits => (op, word % bits),
            Xor if word == 1 && matches!(self.function[left].op, Op::Compare(..)) => {
                return Some(self.against_zero(CompareOp::Eq, left));
            }
            And => {
                let earlier = self.low_bits(left, u64::BITS - word.leading_zeros())?;
                return Some(self.with_word(Op::Binary(And, Scalar::U64), earlier, word));
            }
            _ => return None,
        };
        Some(self.with_word(Op::Binary(op, scalar), left, word))
    }

    /// Reassociates `left op word` with the operation that defines `left`.
    fn combined(&mut self, op: BinaryOp, scalar: Scalar, left: Value, word: u64) -> Option<Folded> {
        let whole = Op::Binary(op, scalar);
        if let Some((inner, first)) = self.function.with_constant(left, whole) {
            let both = match op {
                Shl | Shr => first.checked_add(word).filter(|&sum| sum < scalar.bits().into())?,
                _ if commutes(op) => scalar::binary(op, scalar, first, word).ok()?,
                _ => return None,
            };
            return Some(self.with_word(whole, inner, both));
        }
        if whole != Op::Binary(Shr, Scalar::U64) {
            return None;
        }
        // Cancel the shifts and ors that pack a field into a word and then extract it.
        if let Some((field, by)) = self.function.with_constant(left, Op::Binary(Shl, scalar)) {
            let survives = u64::from(self.range(field).bits().leading_zeros()) >= by;
            return (by == word && survives).then_some(Folded::Value(field));
        }
        let (a, b) = self.function.operands(left, Op::Binary(Or, scalar))?;
        let is_lost = |low| self.range(low).max(Sign::Unsigned) >> word == 0;
        let (_, high) = [(a, b), (b, a)].into_iter().find(|&(low, _)| is_lost(low))?;
        Some(self.with_word(whole, high, word))
    }

    fn of_variables(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) -> Option<Folded> {
        let parts = |value, op| self.function.operands(value, Op::Binary(op, scalar));
        let other = |(a, b), known| if a == known { Some(b) } else { (b == known).then_some(a) };
        let either_way = [(left, right), (right, left)];
        match op {
            Sub | Xor if left == right => Some(Folded::Constant(0)),
            And | Or | Min | Max if left == right => Some(Folded::Value(left)),
            Sub => other(parts(left, Add)?, right).map(Folded::Value),
            Add => either_way.into_iter().find_map(|(difference, addend)| {
                let (minuend, subtrahend) = parts(difference, Sub)?;
                (subtrahend == addend).then_some(Folded::Value(minuend))
            }),
            Or | Xor if !scalar.is_signed() => either_way.into_iter().find_map(|(high, low)| {
                let ((word, up), (same, down)) = (parts(high, Shl)?, parts(low, Shr)?);
                let (up_by, down_by) = (self.constant(up)?, self.constant(down)?);
                let bits = u64::from(scalar.bits());
                (word == same && (1..bits).contains(&up_by) && down_by == bits - up_by)
                    .then(|| Folded::inst(Op::Binary(RotateLeft, scalar), &[word, up]))
            }),
            // A shift takes its amount modulo the width, so masking the amount is redundant.
            _ if op.is_shift() => {
                let amount = self.low_bits(right, scalar.bits().ilog2())?;
                Some(Folded::inst(Op::Binary(op, scalar), &[left, amount]))
            }
            _ => None,
        }
    }
}
