//! Operations on 128-bit integers. Each is held as its bits, in a `u128`.

use super::{Fault, Scalar, compare};
use crate::{BinaryOp, CheckedOp, CompareOp, Endian, UnaryOp};
use std::fmt;

named_enum! {
    /// An integer that takes two words.
    pub enum Wide { I128 "i128", U128 "u128", }
}

/// The high word of the product of two unsigned words.
#[inline(always)]
pub fn mul_high(left: u64, right: u64) -> u64 {
    ((u128::from(left) * u128::from(right)) >> 64) as u64
}

impl Wide {
    /// The size in bytes.
    pub const SIZE: u64 = 16;

    /// Whether it holds negative numbers.
    pub fn is_signed(self) -> bool {
        self == Self::I128
    }

    /// The bits of the integer with these words, the low one first.
    #[inline(always)]
    pub fn join([low, high]: [u64; 2]) -> u128 {
        u128::from(high) << 64 | u128::from(low)
    }

    /// The reverse of [`join`](Self::join).
    #[inline(always)]
    pub fn split(bits: u128) -> [u64; 2] {
        [bits as u64, (bits >> 64) as u64]
    }

    /// The offsets in memory of the low word and of the high one.
    pub fn offsets(endian: Endian) -> [u64; 2] {
        if endian == Endian::Little { [0, 8] } else { [8, 0] }
    }

    /// The unsigned number that `bytes`, at most 16, spell.
    pub fn read(bytes: &[u8], endian: Endian) -> u128 {
        let push = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        match endian {
            Endian::Little => bytes.iter().rev().fold(0, push),
            Endian::Big => bytes.iter().fold(0, push),
        }
    }

    /// Fills `bytes`, at most 16, with the low bytes of `bits`.
    pub fn write(bytes: &mut [u8], endian: Endian, bits: u128) {
        bytes.iter_mut().zip(bits.to_le_bytes()).for_each(|(to, byte)| *to = byte);
        if endian == Endian::Big {
            bytes.reverse();
        }
    }

    /// A word that shifts as far as the amount `bits` does, and is out of range if that is.
    pub fn shift_amount(bits: u128) -> u64 {
        let [low, high] = Self::split(bits);
        low | u64::from(high != 0) << 63
    }

    /// The number that `bits` stand for, in decimal.
    pub fn display(self, bits: u128) -> impl fmt::Display {
        fmt::from_fn(move |out| match self {
            Self::I128 => write!(out, "{}", bits.cast_signed()),
            Self::U128 => write!(out, "{bits}"),
        })
    }

    /// [`Op::Unary`](crate::Op::Unary)
    pub fn unary(self, op: UnaryOp, bits: u128) -> u128 {
        match op {
            UnaryOp::Neg => bits.wrapping_neg(),
            UnaryOp::Abs if self.is_signed() => bits.cast_signed().unsigned_abs(),
            UnaryOp::Not => !bits,
            UnaryOp::CountOnes => bits.count_ones().into(),
            UnaryOp::LeadingZeros => bits.leading_zeros().into(),
            UnaryOp::TrailingZeros => bits.trailing_zeros().into(),
            UnaryOp::SwapBytes => bits.swap_bytes(),
            UnaryOp::ReverseBits => bits.reverse_bits(),
            _ => bits,
        }
    }

    /// [`Op::Binary`](crate::Op::Binary)
    #[inline]
    pub fn binary(self, op: BinaryOp, left: u128, right: u128) -> Result<u128, Fault> {
        let (amount, a, b) = (right as u32 % u128::BITS, left.cast_signed(), right.cast_signed());
        let signed = |result: Option<i128>| result.map(i128::cast_unsigned).ok_or(Fault::Overflow);
        Ok(match op {
            BinaryOp::Add => left.wrapping_add(right),
            BinaryOp::Sub => left.wrapping_sub(right),
            BinaryOp::Mul => left.wrapping_mul(right),
            BinaryOp::Div | BinaryOp::Rem if right == 0 => return Err(Fault::DivisionByZero),
            BinaryOp::Div if self.is_signed() => signed(a.checked_div(b))?,
            BinaryOp::Rem if self.is_signed() => signed(a.checked_rem(b))?,
            BinaryOp::Div => left / right,
            BinaryOp::Rem => left % right,
            BinaryOp::Min if self.compare(CompareOp::Lt, right, left) => right,
            BinaryOp::Max if self.compare(CompareOp::Gt, right, left) => right,
            BinaryOp::And => left & right,
            BinaryOp::Or => left | right,
            BinaryOp::Xor => left ^ right,
            BinaryOp::Shl => left << amount,
            BinaryOp::Shr if self.is_signed() => (a >> amount).cast_unsigned(),
            BinaryOp::Shr => left >> amount,
            BinaryOp::RotateLeft => left.rotate_left(amount),
            BinaryOp::RotateRight => left.rotate_right(amount),
            _ => left,
        })
    }

    /// [`Op::Overflows`](crate::Op::Overflows)
    pub fn overflows(self, op: CheckedOp, left: u128, right: u128) -> bool {
        let (a, b) = (left.cast_signed(), right.cast_signed());
        match (op, self) {
            (CheckedOp::Add, Self::I128) => a.checked_add(b).is_none(),
            (CheckedOp::Sub, Self::I128) => a.checked_sub(b).is_none(),
            (CheckedOp::Mul, Self::I128) => a.checked_mul(b).is_none(),
            (CheckedOp::Add, Self::U128) => left.checked_add(right).is_none(),
            (CheckedOp::Sub, Self::U128) => left < right,
            (CheckedOp::Mul, Self::U128) => left.checked_mul(right).is_none(),
            (CheckedOp::Shl | CheckedOp::Shr, _) => right >= u128::BITS.into(),
        }
    }

    /// [`Op::Compare`](crate::Op::Compare)
    pub fn compare(self, op: CompareOp, left: u128, right: u128) -> bool {
        let order = match self {
            Self::I128 => left.cast_signed().cmp(&right.cast_signed()),
            Self::U128 => left.cmp(&right),
        };
        compare(op, Scalar::I64, order as i64 as u64, 0)
    }

    /// [`Op::Convert`](crate::Op::Convert) from a scalar.
    pub fn widen(self, from: Scalar, word: u64) -> u128 {
        let float = match from {
            Scalar::F32 => f32::from_bits(word as u32).into(),
            Scalar::F64 => f64::from_bits(word),
            _ => return from.value(word).cast_unsigned(),
        };
        if self.is_signed() { (float as i128).cast_unsigned() } else { float as u128 }
    }

    /// [`Op::Convert`](crate::Op::Convert) to a scalar.
    pub fn narrow(self, to: Scalar, bits: u128) -> u64 {
        match (to, self) {
            (Scalar::F32, Self::I128) => (bits.cast_signed() as f32).to_bits().into(),
            (Scalar::F32, Self::U128) => (bits as f32).to_bits().into(),
            (Scalar::F64, Self::I128) => (bits.cast_signed() as f64).to_bits(),
            (Scalar::F64, Self::U128) => (bits as f64).to_bits(),
            _ => to.normalize(bits as u64),
        }
    }
}
