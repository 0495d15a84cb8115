//! The operations that reach the runtime: tasks, the clock, music, unwinding and manual memory.
//!
//! They are deliberately few and low-level. A front end builds channels, `await`, `catch`, `defer`
//! and the like from them, and a program that uses none pays for none.

use crate::Type;

named_enum! {
    /// An operation of the runtime. Each variant lists its operands, then its result.
    ///
    /// Tasks are cooperative. One runs until it suspends or ends; then the ready ones run, in the
    /// order that they became ready; then the clock moves to the earliest tick that one waits for.
    /// An evaluation ends when its first task has returned and no other can run.
    #[non_exhaustive]
    pub enum Intrinsic {
        /// `() -> u64`: the tick of the logical clock.
        Now "now",
        /// `(until: u64) -> ()`: lets other tasks run until that tick, or until this one is woken.
        /// If the tick has already come, it only yields. With `u64::MAX` it waits to be woken.
        Suspend "suspend",
        /// `(fn(*T), *T) -> u32`: makes a task that is ready to run the call, and gives its number.
        /// The number of a task that has ended is used again.
        Spawn "spawn",
        /// `(task: u32) -> ()`: makes a suspended task ready. It does nothing to any other.
        Wake "wake",
        /// `() -> u32`: the number of the running task.
        CurrentTask "current_task",
        /// `() -> u64`: the first tick at which another task can run, or `u64::MAX`.
        NextWake "next_wake",
        /// `() -> ()`: ends every task except the running one and the evaluation's first, without
        /// unwinding them.
        EndTasks "end_tasks",

        /// `(pitch: i64, velocity: i64, duration: i64, channel: i64) -> ()`: starts a note now. It
        /// takes no time, and traps on a number that is out of range.
        Note "note",

        /// `(fn(*T), *T) -> bool`: makes the call, and gives false if a trap unwound it. Traps that
        /// are not [catchable](crate::TrapKind::is_catchable), such as running out of a budget,
        /// propagate.
        Try "try",
        /// `() -> *u8`: takes the last caught trap, as a record on the heap. Gives null if it has
        /// already been taken. Take it before anything else can trap or suspend.
        Caught "caught",
        /// `(record: *u8) -> str`: the message of a caught trap; for a panic, without the prefix.
        TrapMessage "trap_message",
        /// `(record: *u8, message: str) -> ()`: raises the recorded trap again, with its original
        /// call stack. A null record uses the current call stack. If the record is null or the
        /// message is not empty, the trap's kind is [`TrapKind::Thrown`](crate::TrapKind::Thrown).
        Raise "raise",

        /// `(size: usize, align: usize) -> *u8`: zeroed memory that is kept until it is freed. The
        /// alignment is rounded up to a power of two.
        Allocate "allocate",
        /// `(*u8) -> ()`: traps unless the pointer is null, or came from `allocate` and is not freed.
        Free "free",
    }
}

impl Intrinsic {
    /// The operands and the result. `None` stands for the operands `(fn(*T), *T)`.
    pub(crate) fn signature(self) -> (Option<&'static [Type]>, Type) {
        match self {
            Self::Now | Self::NextWake => (Some(&[]), Type::U64),
            Self::Suspend => (Some(&[Type::U64]), Type::UNIT),
            Self::Spawn => (None, Type::U32),
            Self::Wake => (Some(&[Type::U32]), Type::UNIT),
            Self::CurrentTask => (Some(&[]), Type::U32),
            Self::EndTasks => (Some(&[]), Type::UNIT),
            Self::Note => (Some(&[Type::I64; 4]), Type::UNIT),
            Self::Try => (None, Type::BOOL),
            Self::Caught => (Some(&[]), Type::BYTE_POINTER),
            Self::TrapMessage => (Some(&[Type::BYTE_POINTER]), Type::STR),
            Self::Raise => (Some(&[Type::BYTE_POINTER, Type::STR]), Type::UNIT),
            Self::Allocate => (Some(&[Type::USIZE; 2]), Type::BYTE_POINTER),
            Self::Free => (Some(&[Type::BYTE_POINTER]), Type::UNIT),
        }
    }
}
