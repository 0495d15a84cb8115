//! Why, and where, an evaluation stopped.

use crate::{Func, Span};

/// An evaluation that stopped without a result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind}")]
#[non_exhaustive]
pub struct Trap {
    /// The reason.
    pub kind: TrapKind,
    /// The calls in progress, innermost first and at most [`Trap::MAX_FRAMES`]. It is empty if the
    /// evaluation could not start.
    pub stack: Vec<Frame>,
    /// How many outer calls `stack` leaves out.
    pub omitted: usize,
}

impl Trap {
    /// How many calls a trap records.
    pub const MAX_FRAMES: usize = 64;

    /// A trap with the calls `frames`, innermost first.
    pub fn new(kind: TrapKind, frames: impl IntoIterator<Item = Frame>) -> Self {
        let mut frames = frames.into_iter();
        let stack = frames.by_ref().take(Self::MAX_FRAMES).collect();
        Self { kind, stack, omitted: frames.count() }
    }
}

/// A call in progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    /// The function called.
    pub func: Func,
    /// The instruction of that function that was running.
    pub span: Span,
}

/// The reason for a trap.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TrapKind {
    /// An integer division or remainder by zero.
    #[error("division by zero")]
    DivisionByZero,
    /// A checked operation overflowed, or `MIN` was divided by -1.
    #[error("arithmetic overflow")]
    Overflow,
    /// An index was not below the length.
    #[error("index out of bounds: the len is {len} but the index is {index}")]
    IndexOutOfBounds {
        /// The index.
        index: u64,
        /// The length of the sequence.
        len: u64,
    },
    /// A subslice ran backwards or past the end.
    #[error("range out of bounds: the len is {len} but the range is {start}..{end}")]
    RangeOutOfBounds {
        /// The start of the range.
        start: u64,
        /// The end of the range.
        end: u64,
        /// The length of the sequence.
        len: u64,
    },
    /// A load or store through null, or through a field of null.
    #[error("null pointer access")]
    NullAccess,
    /// A load or store outside the machine's memory.
    #[error("memory access out of range, at address {0:#x}")]
    OutOfRangeAccess(u64),
    /// An absent optional was unwrapped.
    #[error("unwrapped an absent optional")]
    UnwrapNone,
    /// The payload of another variant was asked for.
    #[error("read the payload of another variant")]
    WrongVariant,
    /// An indirect call through a pointer to no function, or to one of another signature.
    #[error("called through a pointer that is not a function of the expected signature")]
    BadFunctionPointer,
    /// Control reached `unreachable`.
    #[error("entered unreachable code")]
    Unreachable,
    /// The program gave up, with this message.
    #[error("panicked: {0}")]
    Panic(String),
    /// This many steps were not enough.
    #[error("the step limit of {0} was reached")]
    StepLimit(u64),
    /// This many nested calls were not enough.
    #[error("the call depth limit of {0} was reached")]
    DepthLimit(u32),
    /// This many bytes were not enough.
    #[error("the memory limit of {0} bytes was reached")]
    MemoryLimit(u64),
    /// The target's pointers cannot address the memory needed.
    #[error("out of memory: the target's address space is full")]
    AddressSpaceFull,
    /// The host could not supply memory that the limit allows.
    #[error("out of memory: the host has no more to give")]
    HostOutOfMemory,
    /// The machine refused a function's bytecode, for this reason.
    #[error("cannot run the function: {0}")]
    InvalidCode(String),
    /// The host asked the evaluation to stop.
    #[error("the evaluation was cancelled")]
    Cancelled,
}

impl TrapKind {
    /// The reason that an access at `address` failed, given the target's first valid address.
    #[doc(hidden)]
    pub fn bad_access(address: u64, first_address: u64) -> Self {
        if address < first_address { Self::NullAccess } else { Self::OutOfRangeAccess(address) }
    }
}
