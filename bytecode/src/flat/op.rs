//! The operations of flat SSA. Arithmetic means what `levare_ir::scalar` says.

use super::{Pointers, Slot};
use crate::{Failure, Opcode, Service, SignatureId};
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp, Func, Global, Type, UnaryOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Const(u64),
    /// The address of a slot.
    Slot(Slot),
    /// The address of a global.
    Global(Global),
    /// A parameter of a block, whose arguments are all normalised for the scalar.
    Param(Scalar),

    Unary(UnaryOp, Scalar),
    /// Integer division and remainder can trap. A shift's amount is any word. Addresses are computed in `U64`.
    Binary(BinaryOp, Scalar),
    Checked(CheckedOp, Scalar),
    Overflows(CheckedOp, Scalar),
    /// The high word of the product of two unsigned words.
    MulHigh,
    /// A float multiply-add that rounds once.
    MulAdd(Scalar),
    /// Gives 0 or 1.
    Compare(CompareOp, Scalar),
    /// Converts from the first scalar to the second. Between integers, it accepts any word and
    /// normalises it for the second.
    Convert(Scalar, Scalar),
    /// `(condition, if_not_zero, if_zero)`
    Select,

    /// `(address)`. The address wraps to the width of a pointer, here and in `Store`. A load traps
    /// on a bad address, but may be dropped if its result is unused.
    Load(Scalar),
    /// `(address, word)`: stores the low bytes of any word.
    Store(Scalar),
    /// `(to, from, bytes)`. The ranges may overlap. Copying nothing never traps.
    Copy(Pointers),
    /// `(to, word, count)`: as `count` stores, side by side.
    Fill(Scalar),
    /// `(left, right, bytes)`: whether two ranges of memory hold the same bytes.
    BytesEqual,
    /// `(bytes)`: zeroed heap memory. It stays alive only while some live value, or live memory,
    /// holds an address inside it or just past its end.
    Alloc {
        align: u64,
        /// What it will hold, which export needs to know.
        element: Type,
    },

    /// `(index, len)`: traps unless `index < len`, unsigned.
    CheckIndex,
    /// `(start, end, len)`: traps unless `start <= end <= len`, unsigned.
    CheckRange,
    /// `(condition)`: traps if it is zero.
    Check(Failure),
    /// `(word)`: does nothing. It tells the optimiser that the word is not zero.
    Assume,
    /// An operation of checked evaluation.
    Hook(Hook),

    /// `(arguments..)`. It has no value of its own.
    Call(Callee),
    /// `(call)`: one of the words that a call returned.
    Result(u32, Scalar),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Callee {
    Direct(Func),
    /// The first argument is a `Func::address`; any other word, or another signature, traps.
    Indirect(SignatureId),
    Service(Service),
    /// As `Indirect`, but it catches traps. Its one result is zero exactly if a trap unwound the
    /// call.
    Protected(SignatureId),
    Host(Func),
    /// A single instruction with this opcode and X. It takes its operands in registers, has no
    /// result, and may switch tasks.
    Opcode(Opcode, u8),
}

impl Op {
    /// Whether values of this operation are in no block.
    pub(crate) fn floats(self) -> bool {
        matches!(self, Self::Const(_) | Self::Slot(_) | Self::Global(_))
    }

    /// Whether the result depends on the operands alone, and computing it cannot trap.
    pub(crate) fn is_pure(self) -> bool {
        match self {
            Self::Binary(BinaryOp::Div | BinaryOp::Rem, scalar) => scalar.is_float(),
            Self::Unary(..)
            | Self::Binary(..)
            | Self::Overflows(..)
            | Self::MulHigh
            | Self::MulAdd(_)
            | Self::Compare(..)
            | Self::Convert(..)
            | Self::Select
            | Self::Hook(Hook::Part { .. } | Hook::Merge { .. }) => true,
            _ => false,
        }
    }
}

impl Callee {
    /// Whether the first argument is the function to call.
    pub(crate) fn takes_pointer(self) -> bool {
        matches!(self, Self::Indirect(_) | Self::Protected(_))
    }
}
