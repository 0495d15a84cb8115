//! The meaning of every operation on scalars, shared by the walker, the constant folder and the VM.
//!
//! A scalar is held in a 64-bit *word*, and words are always *normalised*: a signed integer is
//! sign-extended, and an unsigned one or the bits of a float are zero-extended. Comparisons, bitwise
//! operations and widening conversions therefore need not know the width.
//!
//! The functions are always inlined, so a call with a constant operation compiles to that operation
//! alone.

mod float;
mod int;
mod wide;

pub use float::{format_float, mul_add, ordinary_float, parse_float};
pub use wide::{Wide, mul_high};

use crate::{BinaryOp, CheckedOp, CompareOp, TrapKind, UnaryOp};
use std::ops::RangeInclusive;

named_enum! {
    /// What a word holds, once the target has fixed the width of pointers.
    pub enum Scalar {
        I8 "i8", I16 "i16", I32 "i32", I64 "i64", U8 "u8", U16 "u16", U32 "u32", U64 "u64", F32 "f32", F64 "f64",
    }
}

impl Scalar {
    /// The size in bytes.
    #[inline(always)]
    pub const fn size(self) -> u64 {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    /// The size in bits.
    #[inline(always)]
    pub const fn bits(self) -> u32 {
        self.size() as u32 * 8
    }

    /// Whether this is a signed integer.
    #[inline(always)]
    pub const fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    /// Whether this is a float.
    #[inline(always)]
    pub const fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// The signed integer of the same size.
    #[must_use]
    pub const fn signed(self) -> Self {
        [Self::I8, Self::I16, Self::I32, Self::I64][self.size().ilog2() as usize]
    }

    /// The unsigned integer of the same size.
    #[must_use]
    #[inline(always)]
    pub const fn unsigned(self) -> Self {
        [Self::U8, Self::U16, Self::U32, Self::U64][self.size().ilog2() as usize]
    }

    /// The normalised word with the low bits of `word`.
    #[inline(always)]
    pub const fn normalize(self, word: u64) -> u64 {
        let spare = 64 - self.bits();
        if self.is_signed() {
            ((word << spare) as i64 >> spare) as u64
        } else {
            word << spare >> spare
        }
    }

    /// The word of the largest integer.
    #[inline(always)]
    pub const fn max_word(self) -> u64 {
        u64::MAX >> (64 - self.bits() + self.is_signed() as u32)
    }

    /// The word of the smallest integer.
    #[inline(always)]
    pub const fn min_word(self) -> u64 {
        if self.is_signed() { !self.max_word() } else { 0 }
    }

    /// The integer that a normalised word stands for.
    #[inline(always)]
    pub const fn value(self, word: u64) -> i128 {
        if self.is_signed() { word as i64 as i128 } else { word as i128 }
    }

    /// The integers that fit.
    #[inline(always)]
    pub const fn range(self) -> RangeInclusive<i128> {
        self.value(self.min_word())..=self.value(self.max_word())
    }

    /// Whether every word that is normalised for this scalar is also normalised for `wider`.
    pub const fn words_fit(self, wider: Self) -> bool {
        let same_sign = self.is_signed() == wider.is_signed();
        wider.size() == 8
            || if same_sign {
                self.size() <= wider.size()
            } else {
                wider.is_signed() && self.size() < wider.size()
            }
    }
}

/// Why an arithmetic operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The divisor was zero.
    DivisionByZero,
    /// The result does not fit.
    Overflow,
}

impl From<Fault> for TrapKind {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::DivisionByZero => Self::DivisionByZero,
            Fault::Overflow => Self::Overflow,
        }
    }
}

/// [`Op::Unary`](crate::Op::Unary). An operation that `scalar` lacks gives its operand back.
#[inline(always)]
pub fn unary(op: UnaryOp, scalar: Scalar, word: u64) -> u64 {
    match scalar {
        Scalar::F32 => float::single::unary(op, word),
        Scalar::F64 => float::double::unary(op, word),
        _ => int::unary(op, scalar, word),
    }
}

/// [`Op::Binary`](crate::Op::Binary). An operation that `scalar` lacks gives its first operand back.
#[inline(always)]
pub fn binary(op: BinaryOp, scalar: Scalar, left: u64, right: u64) -> Result<u64, Fault> {
    match scalar {
        Scalar::F32 => Ok(float::single::binary(op, left, right)),
        Scalar::F64 => Ok(float::double::binary(op, left, right)),
        _ => int::binary(op, scalar, left, right),
    }
}

/// [`Op::Checked`](crate::Op::Checked)
#[inline(always)]
pub fn checked(op: CheckedOp, scalar: Scalar, left: u64, right: u64) -> Result<u64, Fault> {
    if overflows(op, scalar, left, right) {
        Err(Fault::Overflow)
    } else {
        int::binary(op.wrapping(), scalar, left, right)
    }
}

/// [`Op::Overflows`](crate::Op::Overflows)
#[inline(always)]
pub fn overflows(op: CheckedOp, scalar: Scalar, left: u64, right: u64) -> bool {
    let (a, b) = (scalar.value(left), scalar.value(right));
    let exact = match op {
        CheckedOp::Add => a + b,
        CheckedOp::Sub => a - b,
        CheckedOp::Mul if scalar == Scalar::U64 => return left.checked_mul(right).is_none(),
        CheckedOp::Mul => a.wrapping_mul(b),
        // A negative amount is sign-extended, so it compares as huge.
        CheckedOp::Shl | CheckedOp::Shr => return right >= u64::from(scalar.bits()),
    };
    !scalar.range().contains(&exact)
}

/// [`Op::Compare`](crate::Op::Compare)
#[inline(always)]
pub fn compare(op: CompareOp, scalar: Scalar, left: u64, right: u64) -> bool {
    #[inline(always)]
    fn holds<T: PartialOrd>(op: CompareOp, a: T, b: T) -> bool {
        match op {
            CompareOp::Eq => a == b,
            CompareOp::Ne => a != b,
            CompareOp::Lt => a < b,
            CompareOp::Le => a <= b,
            CompareOp::Gt => a > b,
            CompareOp::Ge => a >= b,
        }
    }
    match scalar {
        Scalar::F32 => holds(op, float::single::read(left), float::single::read(right)),
        Scalar::F64 => holds(op, float::double::read(left), float::double::read(right)),
        _ if scalar.is_signed() => holds(op, left as i64, right as i64),
        _ => holds(op, left, right),
    }
}

/// [`Op::Convert`](crate::Op::Convert). A bitcast is [`Scalar::normalize`].
#[inline(always)]
pub fn convert(from: Scalar, to: Scalar, word: u64) -> u64 {
    use float::{double, single};
    let float = match (from, to) {
        _ if from == to => return word,
        (Scalar::F32, _) => f64::from(single::read(word)),
        (Scalar::F64, _) => double::read(word),
        (_, Scalar::F32) => return single::from_int(from, word),
        (_, Scalar::F64) => return double::from_int(from, word),
        _ => return to.normalize(word),
    };
    match to {
        Scalar::F32 => single::write(float as f32),
        Scalar::F64 => double::write(float),
        _ if to.is_signed() => {
            (float as i64).clamp(to.min_word() as i64, to.max_word() as i64) as u64
        }
        _ => (float as u64).min(to.max_word()),
    }
}

#[cfg(test)]
mod tests;
