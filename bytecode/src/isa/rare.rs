//! Operations that share one opcode, because they are not worth one each.

use levare_ir::scalar::{self, Fault, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};
use std::fmt;

/// Any operation on one or two scalars. It is stored as three bytes: family, operation, scalar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rare {
    /// `op B`
    Unary(UnaryOp, Scalar),
    /// `B op C`
    Binary(BinaryOp, Scalar),
    /// `B op C`, or a trap on overflow.
    Checked(CheckedOp, Scalar),
    /// Whether `B op C` overflows.
    Overflows(CheckedOp, Scalar),
    /// `B cmp C`
    Compare(CompareOp, Scalar),
    /// `B as the second scalar`
    Convert(Scalar, Scalar),
    /// The high word of the unsigned product `B * C`.
    MulHigh,
}

impl Rare {
    /// The number that stands for this operation.
    pub fn encode(self) -> i32 {
        let (family, op, scalar) = match self {
            Self::Unary(op, scalar) => (0, op as u8, scalar),
            Self::Binary(op, scalar) => (1, op as u8, scalar),
            Self::Checked(op, scalar) => (2, op as u8, scalar),
            Self::Overflows(op, scalar) => (3, op as u8, scalar),
            Self::Compare(op, scalar) => (4, op as u8, scalar),
            Self::Convert(from, to) => (5, from as u8, to),
            Self::MulHigh => (6, 0, Scalar::U64),
        };
        i32::from_be_bytes([0, family, op, scalar as u8])
    }

    /// The operation that `number` stands for.
    #[inline]
    pub fn decode(number: i32) -> Option<Self> {
        let [0, family, op, scalar] = number.to_be_bytes().map(usize::from) else { return None };
        let scalar = *Scalar::ALL.get(scalar)?;
        Some(match family {
            0 => Self::Unary(*UnaryOp::ALL.get(op)?, scalar),
            1 => Self::Binary(*BinaryOp::ALL.get(op)?, scalar),
            2 => Self::Checked(*CheckedOp::ALL.get(op)?, scalar),
            3 => Self::Overflows(*CheckedOp::ALL.get(op)?, scalar),
            4 => Self::Compare(*CompareOp::ALL.get(op)?, scalar),
            5 => Self::Convert(*Scalar::ALL.get(op)?, scalar),
            6 if op == 0 && scalar == Scalar::U64 => Self::MulHigh,
            _ => return None,
        })
    }

    /// The result for the words in B and C.
    #[inline]
    pub fn apply(self, b: u64, c: u64) -> Result<u64, Fault> {
        match self {
            Self::Unary(op, scalar) => Ok(scalar::unary(op, scalar, b)),
            Self::Binary(op, scalar) => scalar::binary(op, scalar, b, c),
            Self::Checked(op, scalar) => scalar::checked(op, scalar, b, c),
            Self::Overflows(op, scalar) => Ok(scalar::overflows(op, scalar, b, c).into()),
            Self::Compare(op, scalar) => Ok(scalar::compare(op, scalar, b, c).into()),
            Self::Convert(from, to) => Ok(scalar::convert(from, to, b)),
            Self::MulHigh => Ok(scalar::mul_high(b, c)),
        }
    }
}

impl fmt::Display for Rare {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Unary(op, scalar) => write!(out, "{}.{}", op.name(), scalar.name()),
            Self::Binary(op, scalar) => write!(out, "{}.{}", op.name(), scalar.name()),
            Self::Checked(op, scalar) => write!(out, "checked.{}.{}", op.name(), scalar.name()),
            Self::Overflows(op, scalar) => write!(out, "overflows.{}.{}", op.name(), scalar.name()),
            Self::Compare(op, scalar) => write!(out, "{}.{}", op.name(), scalar.name()),
            Self::Convert(from, to) => write!(out, "{}.to.{}", from.name(), to.name()),
            Self::MulHigh => out.write_str("mul_high.u64"),
        }
    }
}
