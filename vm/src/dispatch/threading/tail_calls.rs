//! Direct threading: a handler ends by calling the next one, which LLVM turns into a jump. The
//! [`Cpu`] stays in the six argument registers.
//!
//! Should a call ever fail to become a jump, the host's stack still unwinds after each burst.

use super::Body;
use crate::dispatch::Context;
use crate::dispatch::cell::Cell;
use crate::dispatch::cpu::{Cpu, Exit, State};

/// Defines [`Handler`], [`entry`] and [`cold_entry`] with an ABI that has six argument registers.
macro_rules! with_abi {
    ($abi:literal) => {
        /// Takes the fields of a [`Cpu`], in order.
        pub(in crate::dispatch) type Handler =
            unsafe extern $abi fn(*const Cell, *mut u64, *mut u8, u64, i64, &mut Context);

        with_abi!($abi entry);
        with_abi!($abi #[cold] cold_entry);
    };
    ($abi:literal $(#[$attribute:meta])? $name:ident) => {
        /// Runs `B`, and then the next handler.
        ///
        /// # Safety
        /// The arguments keep the invariants of `dispatch`, and `B` is the code of the cell at `ip`.
        $(#[$attribute])?
        #[inline(never)]
        unsafe extern $abi fn $name<B: Body>(
            ip: *const Cell,
            frame: *mut u64,
            memory: *mut u8,
            accumulator: u64,
            deadline: i64,
            context: &mut Context,
        ) {
            let mut cpu = Cpu::new(State { ip, frame, accumulator, deadline }, memory, context);
            match B::run(&mut cpu) {
                Ok(()) => {
                    cpu.advance();
                    jump_to(cpu.cell().handler, cpu);
                }
                Err(Exit::Jumped) => jump_to(cpu.cell().handler, cpu),
                Err(Exit::Deferred) => jump_to(cpu.deferred_to, cpu),
                Err(Exit::Stopped) => cpu.save(),
            }
        }
    };
}

// Windows' own convention has only four.
#[cfg(all(target_arch = "x86_64", windows))]
with_abi!("sysv64-unwind");
#[cfg(not(all(target_arch = "x86_64", windows)))]
with_abi!("Rust");

/// The handler that runs `B`.
pub(in crate::dispatch) const fn handler<B: Body>() -> Handler {
    entry::<B>
}

/// As [`handler`], but marked cold, so that handlers that defer to it keep that off their hot path.
pub(in crate::dispatch) const fn cold_handler<B: Body>() -> Handler {
    cold_entry::<B>
}

/// Runs from the context's saved state until a handler stops.
///
/// # Safety
/// `context` keeps the invariants of `dispatch`, and `memory` has its extent and then the slack.
#[inline]
pub(in crate::dispatch) unsafe fn run(context: &mut Context, memory: *mut u8) {
    let cpu = Cpu::new(context.state, memory, context);
    jump_to(cpu.cell().handler, cpu);
}

#[inline(always)]
fn jump_to(handler: Handler, Cpu { ip, frame, memory, accumulator, deadline, context, .. }: Cpu) {
    // SAFETY: handlers keep the invariants, and name only a handler that suits the cell at `ip`.
    unsafe { handler(ip, frame, memory, accumulator, deadline, context) }
}
