//! What the walker and the VM have in common beyond arithmetic: how an evaluation is driven, the
//! order that tasks run in, and the form of a caught trap.

mod record;
mod schedule;

pub use crate::host_function::is_returned_by_address;
pub use crate::module::Checkpoint;
pub use record::TrapRecord;
pub use schedule::{NEVER, Next, Scheduler, Task};

use crate::{Func, Global, Trap, TrapKind, Type};

/// The bounds of a global, a result or an allocation, at the size that was requested. Stack frames
/// have none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// Its first address.
    pub start: u64,
    /// How many bytes it has.
    pub size: u64,
    /// The element type that it was allocated for, or `None` for raw memory.
    pub element: Option<Type>,
}

impl Extent {
    /// Whether the `len` bytes at `address` lie inside it. An empty range at its end does.
    pub fn holds(self, address: u64, len: u64) -> bool {
        let end = address.checked_sub(self.start).and_then(|offset| offset.checked_add(len));
        end.is_some_and(|end| end <= self.size)
    }
}

/// Why an engine returned without a trap. The evaluation can resume unless it is `Finished`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The result has been stored.
    Finished,
    /// It needs more steps than it was given.
    Paused,
    /// Every task is waiting for a tick after the horizon, the last tick that the caller allowed.
    Horizon,
    /// There is no room for the next event.
    Full,
    /// It waits for the result of this host function.
    Host(Func),
    /// It needs this function's code. The id may come from a wild pointer, and so be invalid.
    Needs(Func),
    /// It is about to access this global, which is part of a cycle and has no value yet.
    NeedsGlobal(Global),
    /// A hook of the sanitizer needs its slow path.
    Hook,
}

/// A trap that is being raised.
pub enum Raised {
    /// A new trap, at the running instruction.
    Here(TrapKind),
    /// A caught trap that is raised again, with its original call stack.
    Again(Box<Trap>),
}

impl From<TrapKind> for Raised {
    fn from(kind: TrapKind) -> Self {
        Self::Here(kind)
    }
}
