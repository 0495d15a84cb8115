//! The operations of the sanitizer, as instrumented code names them.

use super::Taint;
use crate::CheckedOp;
use crate::scalar::{self, Scalar, Wide};

/// A check, or a step of tracking taints. Each variant lists its operands, then any result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hook {
    /// `(left, right)`: warns if the operation overflows.
    Overflow(CheckedOp, Scalar),
    /// `(low, high)`: the left operand of the `WideOverflow` that comes next.
    WideOperand,
    /// `(low, high)` of the right operand: warns that the 128-bit operation has overflowed.
    WideOverflow(CheckedOp, Wide),

    /// `(taint)`: the value is used, so it must be initialised.
    Defined,
    /// `(taint)`: the value is used in a way that loses any origin, so it should have none.
    Number,
    /// `(taint, taint)`: the values are ordered, so they should have the same origin.
    Order,
    /// `(taint, other taint, value)`: one side of a test for equality.
    Equal,
    /// `(is invalid, value)`: the value is used, so it must be valid for its type.
    Invalid(Validity),
    /// `(value, taint)`: the pointer is called.
    Callee,
    /// `(taint, taint) -> taint` of a sum.
    Add,
    /// `(taint, taint) -> taint` of a difference.
    Sub,
    /// `(taint, taint) -> taint` of a minimum or maximum.
    Choose,
    /// `(taint, other operand) -> taint`: what one operand contributes to the result.
    Mask(MaskOp),
    /// `(taint) -> taint` of some bytes of a word.
    Part {
        /// How far the bytes are above the least significant.
        offset: u8,
        /// How many there are.
        size: u8,
    },
    /// `(taint, taint of the part) -> taint` of a word in which those bytes are replaced.
    Merge {
        /// How far the bytes are above the least significant.
        offset: u8,
        /// How many there are.
        size: u8,
    },

    /// `(address, taint, len)`: the pointer must allow the access. `len` is absent if the access has a size.
    Access(Access),
    /// `(address) -> taint` of the scalar of this size in memory.
    Get(u8),
    /// `(address, taint)`: sets it.
    Put(u8),
    /// `(address, taint) -> taint`: `Access`, then `Get`.
    Read(Access),
    /// `(address, taint, taint of the value)`: `Access`, then `Put`.
    Write(Access),
    /// `(to, from, len)`: copies the shadow of memory.
    Copy,
    /// `(address, size, count)`: copies the shadow of the first element to the others.
    Repeat,
    /// `(address, taint, len)`: makes memory plain if the taint is, and else padding.
    Fill,
    /// `(address, len)`: the bytes are used as text, so they must be initialised.
    DefinedBytes,

    /// `(address, member, is written)`: that [member](super::member_operand) of the union at the
    /// address has been written, or else may be from now on.
    Activate,
    /// `(to, from, len)`: copies the active members of the unions in memory.
    CopyMembers,
    /// `(address, len)`: the unions there have no active members.
    ForgetMembers,

    /// `(address, site) -> taint` of a slot whose lifetime begins.
    BeginSlot {
        /// The base-two logarithm of its alignment.
        align_log2: u8,
    },
    /// `(taint, site)`: the lifetime of that slot ends. Slots end in the reverse order of beginning.
    EndSlot,
    /// `() -> count` of the running task's slots.
    CountSlots,
    /// `(count, site)`: ends the task's slots beyond that count.
    EndSlots,
    /// `(address, size) -> taint` of a new collected object.
    Allocated {
        /// The base-two logarithm of its alignment.
        align_log2: u8,
    },
    /// `(address, alignment) -> taint` of new memory that lasts until it is freed.
    AllocatedByHand,
    /// `(address, taint)`: that memory is about to be freed.
    Free,
    /// `(address) -> taint` of a pointer that the host or the runtime made.
    Adopt,
    /// `(address) -> taint` of such a function pointer.
    AdoptFunction,
}

/// A read or a write of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// Whether it writes.
    pub is_write: bool,
    /// The base-two logarithm of the alignment that it requires.
    pub align_log2: u8,
    /// How many bytes it touches, or zero if that is an operand.
    pub size: u16,
}

named_enum! {
    /// What a value must be to be used. `Variant` is the tag of an enum whose payload is read.
    pub enum Validity { Bool "bool", Char "char", Tag "tag", Variant "variant", }
}

named_enum! {
    /// An operation that a program may apply to an address to tag it, align it or test its alignment.
    pub enum MaskOp { And "and", OrOrXor "or", Rem "rem", }
}

impl Hook {
    /// Whether it has a result.
    pub fn has_result(self) -> bool {
        use Hook::*;
        matches!(
            self,
            Add | Sub
                | Choose
                | Mask(_)
                | Part { .. }
                | Merge { .. }
                | Get(_)
                | Read(_)
                | BeginSlot { .. }
                | CountSlots
                | Allocated { .. }
                | AllocatedByHand
                | Adopt
                | AdoptFunction
        )
    }

    /// How many of its first operands are addresses in guest memory.
    pub fn address_count(self) -> usize {
        use Hook::*;
        match self {
            Copy => 2,
            Access(_) | Get(_) | Put(_) | Read(_) | Write(_) | Repeat | Fill | DefinedBytes => 1,
            BeginSlot { .. } | Allocated { .. } => 1,
            _ => 0,
        }
    }

    /// Its result, or zero if it has none, if the operands that are known show it to have no effect.
    pub fn fold(self, args: &[Option<u64>], pointer_size: u8) -> Option<u64> {
        let arg = |index: usize| args.get(index).copied().flatten();
        let is_plain = |index| arg(index) == Some(0);
        let is_whole = |index| arg(index).is_some_and(|taint| Taint(taint).whole().is_some());
        let passes = match self {
            Self::Overflow(op, scalar) => !scalar::overflows(op, scalar, arg(0)?, arg(1)?),
            Self::Defined => is_whole(0),
            Self::Number | Self::Invalid(_) | Self::Mask(_) => is_plain(0),
            // No object is this near null.
            Self::Equal if is_plain(0) && arg(2).is_some_and(|value| value < 256) => true,
            Self::Order | Self::Equal => is_whole(0) && arg(0) == arg(1),
            Self::Callee => arg(0)? != 0 && Taint::of_function_at(arg(0)?).0 == arg(1)?,
            Self::Add | Self::Sub | Self::Choose => is_plain(0) && is_plain(1),
            Self::Part { offset, size } => {
                return Some(Taint(arg(0)?).part(offset, size, pointer_size).0);
            }
            Self::Merge { offset, size } => {
                return Some(Taint(arg(0)?).merge(Taint(arg(1)?), offset, size, pointer_size).0);
            }
            _ => false,
        };
        passes.then_some(0)
    }

    /// The number that names it in an instruction: a byte for the variant, and three for its fields.
    pub fn encode(self) -> i32 {
        let access = |kind: u8, Access { is_write, align_log2, size }| {
            let [low, high] = size.to_le_bytes();
            [kind, u8::from(is_write) << 7 | align_log2, low, high]
        };
        i32::from_le_bytes(match self {
            Self::Access(it) => access(0, it),
            Self::Read(it) => access(1, it),
            Self::Write(it) => access(2, it),
            Self::Overflow(op, scalar) => [3, op as u8, scalar as u8, 0],
            Self::WideOverflow(op, wide) => [13, op as u8, wide as u8, 0],
            Self::Invalid(validity) => [4, validity as u8, 0, 0],
            Self::Mask(op) => [5, op as u8, 0, 0],
            Self::Part { offset, size } => [6, offset, size, 0],
            Self::Merge { offset, size } => [7, offset, size, 0],
            Self::Get(size) => [8, 0, size, 0],
            Self::Put(size) => [9, 0, size, 0],
            Self::Allocated { align_log2 } => [10, align_log2, 0, 0],
            Self::BeginSlot { align_log2 } => [11, align_log2, 0, 0],
            _ => {
                let index = Self::WITHOUT_FIELDS.iter().position(|&listed| listed == self);
                [12, index.expect("every hook without fields is listed") as u8, 0, 0]
            }
        })
    }

    /// The reverse of [`encode`](Self::encode).
    #[inline]
    pub fn decode(number: i32) -> Option<Self> {
        let [kind, first, second, _] = number.to_le_bytes();
        let access = Some(Access::decode(number)).filter(|it| it.align_log2 < 32);
        let of_scalar = access.filter(|it| (1..=8).contains(&it.size));
        let size = Some(second).filter(|size| (1..=8).contains(size));
        let fits = size.filter(|&size| first <= 8 - size);
        let first_of = |index: u8| usize::from(index);
        Some(match kind {
            0 => Self::Access(access?),
            1 => Self::Read(of_scalar?),
            2 => Self::Write(of_scalar?),
            3 => Self::decode_overflow(number).map(|(op, scalar)| Self::Overflow(op, scalar))?,
            4 => Self::Invalid(*Validity::ALL.get(first_of(first))?),
            5 => Self::Mask(*MaskOp::ALL.get(first_of(first))?),
            6 => Self::Part { offset: first, size: fits? },
            7 => Self::Merge { offset: first, size: fits? },
            8 => Self::Get(size?),
            9 => Self::Put(size?),
            10 if first < 32 => Self::Allocated { align_log2: first },
            11 if first < 32 => Self::BeginSlot { align_log2: first },
            12 => *Self::WITHOUT_FIELDS.get(first_of(first))?,
            13 => Self::WideOverflow(
                *CheckedOp::ALL.get(first_of(first))?,
                *Wide::ALL.get(first_of(second))?,
            ),
            _ => return None,
        })
    }

    /// The fields of an encoded `Overflow`.
    #[inline(always)]
    pub fn decode_overflow(number: i32) -> Option<(CheckedOp, Scalar)> {
        let (op, scalar) = ((number >> 8) as u8 as usize, (number >> 16) as u8 as usize);
        if op < CheckedOp::ALL.len() && scalar < Scalar::ALL.len() {
            Some((CheckedOp::ALL[op], Scalar::ALL[scalar]))
        } else {
            None
        }
    }

    const WITHOUT_FIELDS: &[Self] = {
        use Hook::*;
        &[
            Defined,
            Number,
            Order,
            Equal,
            Callee,
            Add,
            Sub,
            Choose,
            Copy,
            Repeat,
            Fill,
            DefinedBytes,
            EndSlot,
            CountSlots,
            EndSlots,
            AllocatedByHand,
            Free,
            Adopt,
            AdoptFunction,
            WideOperand,
            Activate,
            CopyMembers,
            ForgetMembers,
        ]
    };
}

impl Access {
    /// The fields of an [encoded](Hook::encode) `Access`, `Read` or `Write`. Of a `Get` or a `Put`,
    /// the size.
    #[inline(always)]
    pub fn decode(number: i32) -> Self {
        let [_, flags, low, high] = number.to_le_bytes();
        Self {
            is_write: flags >> 7 != 0,
            align_log2: flags & 0x3F,
            size: u16::from_le_bytes([low, high]),
        }
    }
}
