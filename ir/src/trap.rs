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
    /// A lower bound on the number of outer calls that `stack` leaves out.
    pub omitted: usize,
    /// The call stacks of up to [`Trap::MAX_TASKS`] other waiting tasks, if no task was running, as
    /// in a deadlock. `stack` is then that of the first waiting task.
    pub waiting: Vec<Vec<Frame>>,
    /// How many waiting tasks are left out.
    pub omitted_tasks: usize,
}

impl Trap {
    /// How many calls a trap records.
    pub const MAX_FRAMES: usize = 64;

    /// How many other tasks a trap records.
    pub const MAX_TASKS: usize = 16;

    /// A trap with the call stack `frames`, innermost first. The full stack has at least `depth`
    /// calls.
    #[doc(hidden)]
    pub fn new(kind: TrapKind, frames: impl IntoIterator<Item = Frame>, depth: usize) -> Self {
        let stack: Vec<_> = frames.into_iter().take(Self::MAX_FRAMES).collect();
        Self {
            kind,
            omitted: depth.saturating_sub(stack.len()),
            stack,
            waiting: Vec::new(),
            omitted_tasks: 0,
        }
    }

    /// A trap raised while no task is running. Each of `tasks` gives the frames and the depth that
    /// [`new`](Self::new) takes.
    #[doc(hidden)]
    pub fn of_waiting_tasks<I: Iterator<Item = Frame>>(
        kind: TrapKind,
        mut tasks: impl Iterator<Item = (I, usize)>,
    ) -> Self {
        let Some((frames, depth)) = tasks.next() else { return kind.into() };
        let others = tasks.by_ref().take(Self::MAX_TASKS);
        let waiting = others.map(|(frames, _)| frames.take(Self::MAX_FRAMES).collect()).collect();
        Self { waiting, omitted_tasks: tasks.count(), ..Self::new(kind, frames, depth) }
    }
}

/// A trap outside any call.
impl From<TrapKind> for Trap {
    fn from(kind: TrapKind) -> Self {
        Self::new(kind, [], 0)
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
    /// The program threw a value, described by this text, and nothing caught it.
    #[error("uncaught throw: {0}")]
    Thrown(String),
    /// A host function failed, with this message.
    #[error("{0}")]
    Host(String),
    /// A number does not fit the event that it was to be part of.
    #[error("{0}")]
    BadEvent(crate::OutOfRange),
    /// Memory was freed twice, or was not allocated by hand.
    #[error("invalid free: the pointer was already freed, or did not come from an allocation")]
    InvalidFree,
    /// Every task waits for another.
    #[error("deadlock: every task is waiting")]
    Deadlock,
    /// An event was played, and the host plays no music.
    #[error("music was played, but nothing is listening")]
    NoPlayer,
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
    /// The host's own code panicked, with this message.
    #[error("{0}")]
    HostPanic(String),
    /// Checked evaluation found undefined behaviour.
    #[error("{0}")]
    Violation(Box<crate::Violation>),
    /// The function of this name was called, but is only declared.
    #[error("called `{0}`, which is declared but not defined")]
    UndefinedFunction(String),
}

impl TrapKind {
    /// Whether guest code can catch it. Exhausted budgets, deadlocks and failures of the host
    /// itself cannot be caught.
    pub fn is_catchable(&self) -> bool {
        !matches!(
            self,
            Self::Deadlock
                | Self::NoPlayer
                | Self::StepLimit(_)
                | Self::DepthLimit(_)
                | Self::MemoryLimit(_)
                | Self::AddressSpaceFull
                | Self::HostOutOfMemory
                | Self::InvalidCode(_)
                | Self::Cancelled
                | Self::HostPanic(_)
                | Self::Violation(_)
                | Self::UndefinedFunction(_)
        )
    }

    /// The reason that an access at `address` failed, given the target's first valid address.
    #[doc(hidden)]
    pub fn bad_access(address: u64, first_address: u64) -> Self {
        if address < first_address { Self::NullAccess } else { Self::OutOfRangeAccess(address) }
    }
}
