//! What compiled code and the machine agree on, beyond the opcodes.

use cranelift_entity::entity_impl;
use levare_ir::scalar::{Fault, Scalar, Wide};
use levare_ir::{BinaryOp, FloatStyle, Frame, Intrinsic, Stream, TrapKind, Type};

/// The alignment of the memory frames that the machine hands out, and of their sizes.
pub const FRAME_ALIGN: u64 = 8;

/// Stands for a function type. An indirect call needs the callee's to be the one it expects.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SignatureId(u32);
entity_impl!(SignatureId, "sig");

impl From<Type> for SignatureId {
    fn from(function_type: Type) -> Self {
        Self(function_type.as_u32())
    }
}

/// One of the scalars that a small aggregate is split into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaf {
    /// Its distance in bytes from the start of the aggregate.
    pub offset: u64,
    /// Its type.
    pub scalar: Scalar,
}

/// How a function hands back its result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Returns {
    /// As these scalars, in registers.
    Words(Box<[Leaf]>),
    /// By writing it, as its last act, at an address that is passed before the other arguments.
    Memory,
}

/// A place in the source, reached through zero or more inlined calls.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site(u32);
entity_impl!(Site, "site");

impl Site {
    pub(crate) const FIRST: Self = Self(0);
}

/// What a [`Site`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SiteData {
    /// The function that the code was written in, and where.
    pub frame: Frame,
    /// The call that was inlined to bring it here. That site is always an earlier one.
    pub inlined_at: Option<Site>,
}

/// A trap that needs no operands to describe it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Failure {
    /// [`TrapKind::Unreachable`]
    Unreachable,
    /// [`TrapKind::UnwrapNone`]
    UnwrapNone,
    /// [`TrapKind::WrongVariant`]
    WrongVariant,
    /// [`TrapKind::Overflow`]
    Overflow,
}

impl Failure {
    /// Every failure. An instruction names one by its index here.
    pub const ALL: &[Self] =
        &[Self::Unreachable, Self::UnwrapNone, Self::WrongVariant, Self::Overflow];

    pub(crate) fn number(self) -> u8 {
        self as u8
    }
}

impl From<Failure> for TrapKind {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Unreachable => Self::Unreachable,
            Failure::UnwrapNone => Self::UnwrapNone,
            Failure::WrongVariant => Self::WrongVariant,
            Failure::Overflow => Self::Overflow,
        }
    }
}

/// Work that the machine does outside the dispatch loop. It is called as a function is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// `(text, len)`
    Print(Stream),
    /// `(message, len)`: traps.
    Panic,
    /// `(to, from, size, count)`: stores `count` copies of the `size` bytes at `from`.
    Repeat,
    /// `(buffer, len, float, precision) -> len`
    FormatFloat(FloatStyle, Scalar),
    /// `(text, len) -> (float, is_valid)`; the float is zero if the text is not one.
    ParseFloat(Scalar),
    /// One of the intrinsics that have no opcode, on the words of its operands and result. `spawn`
    /// takes its function's [`SignatureId`] as a third word, whose high half is
    /// the taint of the argument in checked code.
    Intrinsic(Intrinsic),
    /// An operation on 128-bit integers, each of which is its low word and then its high one.
    Wide(WideOp, Wide),
}

/// An operation on 128-bit integers that is too long to expand in line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum WideOp {
    /// `(dividend, divisor) -> quotient`
    Div,
    /// `(dividend, divisor) -> remainder`
    Rem,
    /// `(integer) -> float`
    ToFloat(Scalar),
    /// `(float) -> integer`
    FromFloat(Scalar),
}

impl WideOp {
    /// The words of the result, given those of the operands.
    #[inline]
    pub fn apply(self, wide: Wide, [a, b, c, d]: [u64; 4]) -> Result<[u64; 2], Fault> {
        let (left, right) = (Wide::join([a, b]), Wide::join([c, d]));
        Ok(Wide::split(match self {
            Self::Div => wide.binary(BinaryOp::Div, left, right)?,
            Self::Rem => wide.binary(BinaryOp::Rem, left, right)?,
            Self::ToFloat(float) => wide.narrow(float, left).into(),
            Self::FromFloat(float) => wide.widen(float, a),
        }))
    }
}

impl Service {
    /// Every service. An instruction names one by its index here, so new ones go last.
    pub const ALL: &[Self] = &[
        Self::Print(Stream::Output),
        Self::Print(Stream::Error),
        Self::Panic,
        Self::Repeat,
        Self::FormatFloat(FloatStyle::Display, Scalar::F32),
        Self::FormatFloat(FloatStyle::Display, Scalar::F64),
        Self::FormatFloat(FloatStyle::Debug, Scalar::F32),
        Self::FormatFloat(FloatStyle::Debug, Scalar::F64),
        Self::FormatFloat(FloatStyle::Exponent, Scalar::F32),
        Self::FormatFloat(FloatStyle::Exponent, Scalar::F64),
        Self::ParseFloat(Scalar::F32),
        Self::ParseFloat(Scalar::F64),
        Self::Intrinsic(Intrinsic::Now),
        Self::Intrinsic(Intrinsic::Spawn),
        Self::Intrinsic(Intrinsic::Wake),
        Self::Intrinsic(Intrinsic::CurrentTask),
        Self::Intrinsic(Intrinsic::NextWake),
        Self::Intrinsic(Intrinsic::EndTasks),
        Self::Intrinsic(Intrinsic::Caught),
        Self::Intrinsic(Intrinsic::TrapMessage),
        Self::Intrinsic(Intrinsic::Raise),
        Self::Intrinsic(Intrinsic::Allocate),
        Self::Intrinsic(Intrinsic::Free),
        Self::Wide(WideOp::Div, Wide::I128),
        Self::Wide(WideOp::Div, Wide::U128),
        Self::Wide(WideOp::Rem, Wide::I128),
        Self::Wide(WideOp::Rem, Wide::U128),
        Self::Wide(WideOp::ToFloat(Scalar::F32), Wide::I128),
        Self::Wide(WideOp::ToFloat(Scalar::F32), Wide::U128),
        Self::Wide(WideOp::ToFloat(Scalar::F64), Wide::I128),
        Self::Wide(WideOp::ToFloat(Scalar::F64), Wide::U128),
        Self::Wide(WideOp::FromFloat(Scalar::F32), Wide::I128),
        Self::Wide(WideOp::FromFloat(Scalar::F32), Wide::U128),
        Self::Wide(WideOp::FromFloat(Scalar::F64), Wide::I128),
        Self::Wide(WideOp::FromFloat(Scalar::F64), Wide::U128),
    ];

    pub(crate) fn number(self) -> u8 {
        Self::ALL.iter().position(|&listed| listed == self).expect("every service is listed") as u8
    }

    /// How many registers of the window it may read and write.
    pub fn arity(self) -> u32 {
        match self {
            Self::Print(_) | Self::Panic | Self::ParseFloat(_) => 2,
            Self::Repeat | Self::FormatFloat(..) | Self::Wide(..) => 4,
            Self::Intrinsic(_) => 3,
        }
    }
}
