//! What dispatch hands back to the driver.

use levare_bytecode::{Failure, Service, SignatureId};
use levare_ir::scalar::Fault;
use levare_ir::{Event, Func, OutOfRange};

/// Why dispatch has stopped. Unless noted, the thread is still at the instruction that stopped it.
#[derive(Clone, Copy, Debug)]
#[rustfmt::skip]
pub(crate) enum Stop {
    /// The thread's first call has returned.
    Finished,
    /// The steps given are spent. The thread is at the next instruction to run.
    SliceSpent,
    /// Other tasks come first. The thread goes on from the next instruction when it runs again.
    Suspend { until: u64 },

    /// A call needs its function loaded, or more room for registers or links; then it can run again.
    Call { func: Func, window: u32, is_tail: bool },
    /// A call through a pointer to something other than a loaded function of that signature.
    UnknownCallee { address: u64, signature: SignatureId },

    // The driver is to finish these.
    Service { service: Service, window: u32 },
    Host { func: Func, window: u32 },
    Fill { to: u64, word: u64, size: u8, count: u64 },
    Alloc { size: u64, align: u64, element: u32, result: u8 },
    Enter { size: u64, result: u8 },
    Leave { frame: u64 },
    Fork,
    /// The ring is full, or there is none. A chord may have more notes after this one.
    Play { event: Event, is_last: bool },

    // These are traps.
    Arithmetic(Fault),
    BadAccess { address: u64 },
    BadIndex { index: u64, len: u64 },
    BadRange { start: u64, end: u64, len: u64 },
    BadEvent(OutOfRange),
    Failure(Failure),
}

impl Stop {
    /// Whether the driver may finish the instruction, which another is sure to follow.
    pub(super) fn is_for_driver(self) -> bool {
        use Stop::{Alloc, Enter, Fill, Fork, Host, Leave, Play, Service};
        matches!(
            self,
            Service { .. }
                | Host { .. }
                | Fill { .. }
                | Alloc { .. }
                | Enter { .. }
                | Leave { .. }
                | Fork
                | Play { .. }
        )
    }
}
