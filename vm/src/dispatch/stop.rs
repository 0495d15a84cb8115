//! What dispatch hands back to the driver.

use levare_bytecode::{Failure, Service, SignatureId};
use levare_ir::scalar::Fault;
use levare_ir::{Event, Func, OutOfRange};

/// Why dispatch has stopped. Unless noted, the task is still at the instruction that stopped it.
#[derive(Clone, Copy, Debug)]
#[rustfmt::skip]
pub(crate) enum Stop {
    /// The task's outermost call has returned.
    Finished,
    /// The time slice is spent. The task is at the next instruction to run.
    SliceSpent,
    /// The task yields until a tick, and will resume at the next instruction.
    Suspend { until: u64 },

    /// A call needs its function loaded, or a larger call stack. Then it can run again.
    Call { func: Func, window: u32, is_tail: bool },
    /// A call through a pointer to something other than a loaded function of that signature.
    UnknownCallee { address: u64, signature: SignatureId },

    // The driver executes these instructions.
    Service { service: Service, window: u32 },
    Host { func: Func, window: u32 },
    Fill { to: u64, word: u64, size: u8, count: u64 },
    Alloc { size: u64, align: u64, element: u32, result: u8 },
    Enter { size: u64, result: u8 },
    Leave { frame: u64 },
    Fork,
    Hook { hook: i32, args: [u64; 3], result: Option<u8> },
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
    /// Whether the driver executes the instruction. Such an instruction is never the last of its
    /// function.
    pub(super) fn is_for_driver(self) -> bool {
        use Stop::{Alloc, Enter, Fill, Fork, Hook, Host, Leave, Play, Service};
        matches!(
            self,
            Service { .. }
                | Host { .. }
                | Fill { .. }
                | Alloc { .. }
                | Enter { .. }
                | Leave { .. }
                | Fork
                | Hook { .. }
                | Play { .. }
        )
    }
}
