//! Call threading: a loop calls each handler in turn, and the [`Cpu`] stays in memory.

use super::Body;
use crate::dispatch::Context;
use crate::dispatch::cpu::{Cpu, Exit, Flow};

pub(in crate::dispatch) type Handler = fn(&mut Cpu) -> Flow;

/// The handler that runs `B`.
pub(in crate::dispatch) const fn handler<B: Body>() -> Handler {
    B::run
}

/// Runs from the context's saved state until a handler stops.
///
/// # Safety
/// `context` keeps the invariants of `dispatch`, and `memory` has its extent and then the slack.
pub(in crate::dispatch) unsafe fn run(context: &mut Context, memory: *mut u8) {
    let mut cpu = Cpu::new(context.state, memory, context);
    let mut handler = cpu.cell().handler;
    loop {
        match handler(&mut cpu) {
            Ok(()) => cpu.advance(),
            Err(Exit::Jumped) => {}
            Err(Exit::Deferred) => {
                handler = cpu.deferred_to;
                continue;
            }
            Err(Exit::Stopped) => return cpu.save(),
        }
        handler = cpu.cell().handler;
    }
}
