//! Threaded dispatch: how control gets from one handler to the next.
//!
//! There are two ways, with the same interface. In `tail_calls` each handler jumps to the next one.
//! That relies on the optimiser (see `build.rs`), so other builds use `call_loop`.

use super::Stop;
use super::cpu::{Cpu, Flow};

// This is the condition of `crate::TAIL_CALLS`.
cfg_select! {
    all(tail_calls, not(debug_assertions)) => {
        mod tail_calls;
        pub(super) use tail_calls::{Handler, cold_handler, handler, run};
    }
    _ => {
        mod call_loop;
        pub(super) use call_loop::{Handler, handler, handler as cold_handler, run};
    }
}

/// The work of one handler, without the code that dispatches the next.
pub(super) trait Body {
    fn run(cpu: &mut Cpu) -> Flow;
}

struct Halt;

impl Body for Halt {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        cpu.stop(Stop::Finished)
    }
}

/// Runs when a task's outermost call returns.
pub(super) const HALT: Handler = handler::<Halt>();

struct EndSlice;

impl Body for EndSlice {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        cpu.stop(Stop::SliceSpent)
    }
}

/// Ends a time slice. It reads no operand, so it may run at any cell.
pub(super) const END_SLICE: Handler = cold_handler::<EndSlice>();
