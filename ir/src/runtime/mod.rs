//! What the walker and the VM have in common beyond arithmetic: how an evaluation is driven, the
//! order that tasks run in, and the form of a caught trap.

mod record;
mod schedule;

pub use crate::host_function::is_returned_by_address;
pub use crate::module::Checkpoint;
pub use record::TrapRecord;
pub use schedule::{NEVER, Next, Scheduler, Task};

use crate::{Func, Trap, TrapKind, Type};

/// A global, a result or an allocation, exactly as large as was asked. No frame is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// Its first address.
    pub start: u64,
    /// How many bytes it has.
    pub size: u64,
    /// What it was allocated to hold one or more of, unless it is raw memory.
    pub element: Option<Type>,
}

impl Extent {
    /// Whether the `len` bytes at `address` are all its own. No bytes at its end are.
    pub fn holds(self, address: u64, len: u64) -> bool {
        let end = address.checked_sub(self.start).and_then(|offset| offset.checked_add(len));
        end.is_some_and(|end| end <= self.size)
    }
}

/// Why an engine has come back from an evaluation without a trap. Unless it is `Finished`, the
/// evaluation can go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The result has been stored.
    Finished,
    /// It needs more steps than it was given.
    Paused,
    /// Nothing more happens until after the horizon.
    Horizon,
    /// There is no room for the next event.
    Full,
    /// It waits for the result of this host function.
    Host(Func),
    /// It waits for this function's code, which a wild pointer may have named.
    Needs(Func),
}

/// A trap on its way.
pub enum Raised {
    /// It happened at the running instruction.
    Here(TrapKind),
    /// It was caught before.
    Again(Box<Trap>),
}

impl From<TrapKind> for Raised {
    fn from(kind: TrapKind) -> Self {
        Self::Here(kind)
    }
}
