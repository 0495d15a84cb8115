//! Interval arithmetic: the range of a value, and the transfer function of each operation.

use crate::flat::{Function, Op, Value};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};

/// A way to read a word as an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Signed,
    Unsigned,
}

impl Sign {
    pub(super) const BOTH: [Self; 2] = [Self::Signed, Self::Unsigned];

    pub(super) fn of(scalar: Scalar) -> Self {
        if scalar.is_signed() { Self::Signed } else { Self::Unsigned }
    }

    /// The 64-bit integer of this sign.
    pub(super) fn widest(self) -> Scalar {
        if self == Self::Signed { Scalar::I64 } else { Scalar::U64 }
    }
}

/// The least and the greatest of some integers.
pub(super) type Interval = (i128, i128);

/// A non-empty set of words, bounded by both a signed and an unsigned interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Range {
    signed: (i64, i64),
    unsigned: (u64, u64),
}

impl Range {
    pub(super) const ANY: Self = Self { signed: (i64::MIN, i64::MAX), unsigned: (0, u64::MAX) };
    const BOOL: Self = Self { signed: (0, 1), unsigned: (0, 1) };

    pub(super) fn exactly(word: u64) -> Self {
        Self { signed: (word as i64, word as i64), unsigned: (word, word) }
    }

    /// The words of the integers in `interval`, wrapped to 64 bits.
    pub(super) fn between(interval: Interval) -> Self {
        let (low, high) = (interval.0 as u64, interval.1 as u64);
        let mut range = Self::ANY;
        if interval.1.checked_sub(interval.0).is_some_and(|width| u64::try_from(width).is_ok()) {
            if low <= high {
                range.unsigned = (low, high);
            }
            if low as i64 <= high as i64 {
                range.signed = (low as i64, high as i64);
            }
        }
        range
    }

    /// The normalised words of `scalar`.
    pub(super) fn all(scalar: Scalar) -> Self {
        Self::between(scalar.range().into_inner())
    }

    /// The range of `value`, from the last few operations that computed it.
    pub(super) fn of(function: &Function, value: Value) -> Self {
        Self::looking_back(function, value, 3)
    }

    fn looking_back(function: &Function, value: Value, depth: u32) -> Self {
        Self::of_inst(function, value, |arg| match depth {
            0 => function.as_constant(arg).map_or(Self::ANY, Self::exactly),
            _ => Self::looking_back(function, arg, depth - 1),
        })
    }

    /// The range of `value`, given those of its operands.
    pub(super) fn of_inst(
        function: &Function,
        value: Value,
        range_of: impl Fn(Value) -> Self,
    ) -> Self {
        let node = &function[value];
        let arg = |index: usize| range_of(node.args[index]);
        match node.op {
            Op::Const(word) => Self::exactly(word),
            Op::Slot(slot) => Self::of_object(function, function.slots[slot].size),
            Op::Alloc { .. } => {
                Self::of_object(function, function.as_constant(node.args[0]).unwrap_or(0))
            }
            Op::Global(_) => Self::of_object(function, 0),
            Op::Param(scalar) | Op::Load(scalar) | Op::Result(_, scalar) | Op::MulAdd(scalar) => {
                Self::all(scalar)
            }
            Op::Unary(op, scalar) if op.counts_bits() => Self::between((0, scalar.bits().into())),
            Op::Unary(UnaryOp::Neg, scalar) if !scalar.is_float() => {
                Self::binary(BinaryOp::Sub, scalar, Self::exactly(0), arg(0))
            }
            Op::Unary(_, scalar) => Self::all(scalar),
            Op::Binary(_, scalar) if scalar.is_float() => Self::all(scalar),
            Op::Binary(op, scalar) => Self::binary(op, scalar, arg(0), arg(1)),
            Op::Checked(op, scalar) => Self::binary(op.wrapping(), scalar, arg(0), arg(1)),
            Op::Compare(op, scalar) if !scalar.is_float() => {
                let answer = Self::compare(op, Sign::of(scalar), arg(0), arg(1));
                answer.map_or(Self::BOOL, |answer| Self::exactly(answer.into()))
            }
            Op::Compare(..) | Op::Overflows(..) | Op::BytesEqual => Self::BOOL,
            Op::Convert(from, to) if from.is_float() || to.is_float() => Self::all(to),
            Op::Convert(_, to) => {
                let from = arg(0);
                Self::wrapping(to, |sign| Some(from.interval(sign)))
            }
            Op::Select => match arg(0).truth() {
                Some(truth) => arg(if truth { 1 } else { 2 }),
                None => arg(1).hull(arg(2)),
            },
            _ => Self::ANY,
        }
    }

    /// The addresses that an object of at least `size` bytes may have. The address one past its end
    /// also fits in a pointer.
    fn of_object(function: &Function, size: u64) -> Self {
        let last = function.address.max_word().min(1 << 62);
        Self::between((1, last.saturating_sub(size).max(1).into()))
    }

    pub(super) fn interval(self, sign: Sign) -> Interval {
        match sign {
            Sign::Signed => (self.signed.0.into(), self.signed.1.into()),
            Sign::Unsigned => (self.unsigned.0.into(), self.unsigned.1.into()),
        }
    }

    pub(super) fn min(self, sign: Sign) -> i128 {
        self.interval(sign).0
    }

    pub(super) fn max(self, sign: Sign) -> i128 {
        self.interval(sign).1
    }

    pub(super) fn constant(self) -> Option<u64> {
        (self.unsigned.0 == self.unsigned.1).then_some(self.unsigned.0)
    }

    pub(super) fn contains(self, word: u64) -> bool {
        (self.unsigned.0..=self.unsigned.1).contains(&word)
            && (self.signed.0..=self.signed.1).contains(&(word as i64))
    }

    /// Whether the word is not zero, if that is known.
    pub(super) fn truth(self) -> Option<bool> {
        if self.contains(0) { self.constant().map(|_| false) } else { Some(true) }
    }

    pub(super) fn is_bool(self) -> bool {
        self.unsigned.1 <= 1
    }

    /// Whether every word is non-negative, so that its signed and unsigned readings agree.
    pub(super) fn is_non_negative(self) -> bool {
        self.signed.0 >= 0
    }

    /// Whether every word is normalised for `scalar`.
    pub(super) fn fits(self, scalar: Scalar) -> bool {
        holds(scalar, self.interval(Sign::of(scalar)))
    }

    /// The bits that may be set.
    pub(super) fn bits(self) -> u64 {
        u64::MAX.checked_shr(self.unsigned.1.leading_zeros()).unwrap_or(0)
    }

    /// The smallest scalar that holds every word.
    pub(super) fn scalar(self) -> Scalar {
        use Scalar::{I8, I16, I32, U8, U16, U32, U64};
        [U8, I8, U16, I16, U32, I32].into_iter().find(|&scalar| self.fits(scalar)).unwrap_or(U64)
    }

    pub(super) fn hull(self, other: Self) -> Self {
        Self {
            signed: (self.signed.0.min(other.signed.0), self.signed.1.max(other.signed.1)),
            unsigned: (
                self.unsigned.0.min(other.unsigned.0),
                self.unsigned.1.max(other.unsigned.1),
            ),
        }
    }

    /// The intersection. An empty one arises only in unreachable code, so any non-empty range is
    /// returned for it.
    pub(super) fn meet(self, other: Self) -> Self {
        Sign::BOTH.into_iter().fold(self, |range, sign| range.within(sign, other.interval(sign)))
    }

    /// The words that, read with `sign`, lie in `limits`.
    pub(super) fn within(self, sign: Sign, limits: Interval) -> Self {
        fn overlap<T: Ord + Copy>(a: (T, T), b: (T, T)) -> Option<(T, T)> {
            Some((a.0.max(b.0), a.1.min(b.1))).filter(|(low, high)| low <= high)
        }
        let narrowed = || {
            let other = Self::between(overlap(self.interval(sign), limits)?);
            let signed = overlap(self.signed, other.signed)?;
            Some(Self { signed, unsigned: overlap(self.unsigned, other.unsigned)? })
        };
        narrowed().unwrap_or(self)
    }

    /// Excludes `word`, if it is at an end of the range.
    pub(super) fn without(self, word: u64) -> Self {
        Sign::BOTH.into_iter().fold(self, |range, sign| {
            let ((low, high), hole) = (range.interval(sign), sign.widest().value(word));
            range.within(sign, (low + i128::from(low == hole), high - i128::from(high == hole)))
        })
    }

    /// The words for which `op` holds, with `word` as its right operand.
    pub(super) fn satisfying(self, op: CompareOp, sign: Sign, word: u64) -> Self {
        let limit = sign.widest().value(word);
        match op {
            CompareOp::Lt => self.within(sign, (i128::MIN, limit - 1)),
            CompareOp::Le => self.within(sign, (i128::MIN, limit)),
            CompareOp::Gt => self.within(sign, (limit + 1, i128::MAX)),
            CompareOp::Ge => self.within(sign, (limit, i128::MAX)),
            CompareOp::Eq => self.within(sign, (limit, limit)),
            CompareOp::Ne => self.without(word),
        }
    }

    /// The answer to a comparison of integers, if it is always the same.
    pub(super) fn compare(op: CompareOp, sign: Sign, left: Self, right: Self) -> Option<bool> {
        let by =
            |sign| decide(op, left.max(sign) - right.min(sign), right.max(sign) - left.min(sign));
        match op {
            CompareOp::Eq | CompareOp::Ne => Sign::BOTH.into_iter().find_map(by),
            _ => by(sign),
        }
    }

    /// Whether a checked operation never overflows.
    pub(super) fn is_safe(op: CheckedOp, scalar: Scalar, left: Self, right: Self) -> bool {
        if matches!(op, CheckedOp::Shl | CheckedOp::Shr) {
            return right.unsigned.1 < scalar.bits().into();
        }
        Self::exact(op.wrapping(), scalar, Sign::of(scalar), left, right)
            .is_some_and(|interval| holds(scalar, interval))
    }

    /// The mathematical results of a wrapping operation, before they wrap.
    pub(super) fn exact(
        op: BinaryOp,
        scalar: Scalar,
        sign: Sign,
        left: Self,
        right: Self,
    ) -> Option<Interval> {
        let ((a, b), (c, d)) = (left.interval(sign), right.interval(sign));
        let times = |c: i128, d: i128| {
            let (ac, ad) = (a.checked_mul(c)?, a.checked_mul(d)?);
            let (bc, bd) = (b.checked_mul(c)?, b.checked_mul(d)?);
            Some((ac.min(ad).min(bc).min(bd), ac.max(ad).max(bc).max(bd)))
        };
        match op {
            BinaryOp::Add => Some((a + c, b + d)),
            BinaryOp::Sub => Some((a - d, b - c)),
            BinaryOp::Mul => times(c, d),
            BinaryOp::Shl => {
                let (least, most) = right.as_shift(scalar);
                times(1 << least, 1 << most)
            }
            _ => None,
        }
    }

    fn as_shift(self, scalar: Scalar) -> (u64, u64) {
        let limit = u64::from(scalar.bits());
        if self.unsigned.1 < limit { self.unsigned } else { (0, limit - 1) }
    }

    fn wrapping(scalar: Scalar, exact: impl Fn(Sign) -> Option<Interval>) -> Self {
        Sign::BOTH.into_iter().filter_map(exact).fold(Self::all(scalar), |range, interval| {
            wrap(scalar, interval).map_or(range, |wrapped| range.meet(Self::between(wrapped)))
        })
    }

    fn binary(op: BinaryOp, scalar: Scalar, left: Self, right: Self) -> Self {
        let sign = Sign::of(scalar);
        let ((a, b), (c, d)) = (left.interval(sign), right.interval(sign));
        let interval = match op {
            BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Shl => {
                return Self::wrapping(scalar, |sign| Self::exact(op, scalar, sign, left, right));
            }
            // A zero divisor traps, so it can be ignored.
            BinaryOp::Div if c >= 0 && d > 0 => {
                ((a / c.max(1)).min(a / d), (b / c.max(1)).max(b / d))
            }
            BinaryOp::Rem => {
                let most = (c.abs().max(d.abs()) - 1).max(0);
                (a.clamp(-most, 0), b.clamp(0, most))
            }
            BinaryOp::Min => (a.min(c), b.min(d)),
            BinaryOp::Max => (a.max(c), b.max(d)),
            BinaryOp::And => (0, left.unsigned.1.min(right.unsigned.1).into()),
            BinaryOp::Or => {
                (left.unsigned.0.max(right.unsigned.0).into(), (left.bits() | right.bits()).into())
            }
            BinaryOp::Xor => (0, (left.bits() | right.bits()).into()),
            BinaryOp::Shr => {
                let (least, most) = right.as_shift(scalar);
                ((a >> least).min(a >> most), (b >> least).max(b >> most))
            }
            _ => return Self::all(scalar),
        };
        Self::all(scalar).meet(Self::between(interval))
    }
}

/// Decides `left op right`, given upper bounds on `left - right` and on `right - left`.
pub(super) fn decide(op: CompareOp, left_excess: i128, right_excess: i128) -> Option<bool> {
    let always = |op| match op {
        CompareOp::Lt => left_excess < 0,
        CompareOp::Le => left_excess <= 0,
        CompareOp::Gt => right_excess < 0,
        CompareOp::Ge => right_excess <= 0,
        CompareOp::Eq => left_excess <= 0 && right_excess <= 0,
        CompareOp::Ne => left_excess < 0 || right_excess < 0,
    };
    if always(op) { Some(true) } else { always(op.negated()).then_some(false) }
}

/// Whether every integer of `interval` fits in `scalar`.
pub(super) fn holds(scalar: Scalar, (low, high): Interval) -> bool {
    *scalar.range().start() <= low && high <= *scalar.range().end()
}

/// Wraps `interval` into `scalar`. Returns `None` if the result is not contiguous.
pub(super) fn wrap(scalar: Scalar, (low, high): Interval) -> Option<Interval> {
    let start = scalar.value(scalar.normalize(low as u64));
    let wrapped = (start, start.checked_add(high.checked_sub(low)?)?);
    holds(scalar, wrapped).then_some(wrapped)
}

#[cfg(test)]
mod tests {
    use super::*;
    use levare_ir::scalar;

    /// A word of `scalar` near an edge, and a range that holds it.
    fn sample(random: &mut fastrand::Rng, scalar: Scalar) -> (u64, Range) {
        let mut word = || {
            let edge = [0, 0, scalar.min_word(), scalar.max_word(), 1 << random.u32(0..64)];
            scalar.normalize(edge[random.usize(0..5)].wrapping_add(random.i64(-9..10) as u64))
        };
        let (chosen, other) = (word(), word());
        (chosen, Range::exactly(chosen).hull(Range::exactly(other)))
    }

    #[test]
    fn every_result_lies_in_its_range() {
        let mut random = fastrand::Rng::with_seed(1);
        for &scalar in Scalar::ALL.iter().filter(|scalar| !scalar.is_float()) {
            for _ in 0..2000 {
                let ((x, left), (y, right)) =
                    (sample(&mut random, scalar), sample(&mut random, scalar));
                let context = format!("{scalar:?} {x} in {left:?}, {y} in {right:?}");
                for &op in BinaryOp::ALL.iter().filter(|op| op.takes_ints()) {
                    let (range, result) =
                        (Range::binary(op, scalar, left, right), scalar::binary(op, scalar, x, y));
                    assert!(result.iter().all(|&word| range.contains(word)), "{op:?} {context}");
                }
                for &op in CompareOp::ALL {
                    let answer = Range::compare(op, Sign::of(scalar), left, right);
                    let holds = scalar::compare(op, scalar, x, y);
                    assert_ne!(answer, Some(!holds), "{context}");
                    let narrowed = left.satisfying(op, Sign::of(scalar), y);
                    assert!(!holds || narrowed.contains(x), "{op:?} {context}");
                }
                for &op in CheckedOp::ALL {
                    let is_safe = Range::is_safe(op, scalar, left, right);
                    assert!(!(is_safe && scalar::overflows(op, scalar, x, y)), "{context}");
                }
                assert!(x == y || left.without(y).contains(x), "{context}");
                assert!(!right.contains(x) || left.meet(right).contains(x), "{context}");
            }
        }
    }
}
