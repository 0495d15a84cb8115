//! What the walker and the VM have in common beyond arithmetic: how an evaluation is driven, the
//! order that tasks run in, and the form of a caught trap.

mod record;
mod schedule;

pub use crate::host_function::is_returned_by_address;
pub use crate::module::Checkpoint;
pub use record::TrapRecord;
pub use schedule::{NEVER, Next, Scheduler, Task};

use crate::{Func, Trap, TrapKind};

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
