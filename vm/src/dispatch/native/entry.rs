//! The handler that enters native code, and takes over again when that returns or exits.

use super::unit::{ENTRY_COST, EntryPoint};
use crate::dispatch::Context;
use crate::dispatch::cell::Cell;
use crate::dispatch::cpu::{self, Cpu, Exit, Flow};
use crate::dispatch::threading::{self, Body, Handler};
use crate::native::{self, Trampoline};
use std::ptr;

/// How many bytes of the host's stack native calls may use, apart from the innermost frame.
const HOST_STACK: usize = 16 << 10;

pub(super) const HANDLER: Handler = threading::handler::<Enter>();

struct Enter;

impl Body for Enter {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let Cpu { ip, frame, accumulator, deadline, .. } = *cpu;
        cpu.context.state = cpu::State { ip, frame, accumulator, deadline };
        let next = enter(cpu.context, cpu.memory);
        let cpu::State { ip, frame, accumulator, deadline } = cpu.context.state;
        (cpu.ip, cpu.frame, cpu.accumulator, cpu.deadline) = (ip, frame, accumulator, deadline);
        match next {
            Some(handler) => cpu.defer(handler),
            None => Err(Exit::Stopped),
        }
    }
}

/// Runs native code from the context's saved state, and updates that. Returns the handler to run
/// next, or `None` if a helper has stopped dispatch.
#[inline(never)]
fn enter(context: &mut Context, memory: *mut u8) -> Option<Handler> {
    let (start, burst) = (context.state, context.state.steps_left());
    let (point, fuel) = (context.native.units.entry_point(start.ip), burst + context.reserve);
    if fuel < point.margin {
        return Some(point.interpreted);
    }
    let returns_top = context.returns_top;
    let (left, state) = call(context, memory, point, fuel);
    let (result, exit) = (state.result, state.exit);
    let left = if left >= 0 {
        context.returns_top = returns_top;
        return_to_caller(context, memory, result);
        left - 1
    } else {
        context.returns_top = returns_top.with_addr(exit.returns_top);
        resume_at(context, exit);
        exit.steps_left()
    };
    settle(context, point, burst, left, fuel - left);
    if context.stop.is_some() {
        None
    } else if left == fuel {
        // Entering again would make no more progress.
        Some(point.interpreted)
    } else {
        // SAFETY: invariant 1, which native code keeps.
        Some(unsafe { (*context.state.ip).handler })
    }
}

/// Calls the code of an entry point. Returns its fuel, and the state that it has left.
#[inline(always)]
fn call<'a>(
    context: &'a mut Context,
    memory: *mut u8,
    EntryPoint { code, trampoline, entry, .. }: EntryPoint,
    fuel: i64,
) -> (i64, &'a native::State) {
    let own_address = ptr::from_mut(context);
    let state = &mut **context.native.state.as_mut().expect("the first unit has made it");
    state.set_extent(context.extent);
    state.functions = context.entries.as_ptr().expose_provenance();
    state.tables = context.sanitizer.tables();
    state.function_count = context.entries.len();
    state.registers_end = context.registers_end.addr();
    state.returns_end = context.returns_end.addr();
    state.stack_limit = (&raw const fuel).addr().saturating_sub(HOST_STACK);
    (state.memory, state.context) = (memory, own_address.cast());
    (state.segment, state.runs) = (ptr::from_mut(context.segment), context.runs.as_mut_ptr());
    let (frame, returns_top) = (context.state.frame, context.returns_top.expose_provenance());
    // SAFETY: the compiler has made a function of this type at that address.
    let trampoline: Trampoline =
        unsafe { std::mem::transmute(ptr::with_exposed_provenance::<()>(trampoline)) };
    // SAFETY: `code` stays mapped while it has an entry point, and was compiled for the running
    // function. The state describes this context, and the code keeps the invariants of `dispatch`.
    (unsafe { trampoline(state, frame, returns_top, fuel, entry, code) }, state)
}

/// Finishes the `return` of the function that was entered.
#[inline(always)]
fn return_to_caller(context: &mut Context, memory: *mut u8, result: u64) {
    let mut cpu = Cpu::new(context.state, memory, context);
    // The margin has left a step for this, so the time slice cannot end here.
    _ = cpu.return_to_caller(result);
    cpu.save();
}

#[inline(always)]
fn resume_at(context: &mut Context, exit: native::Exit) {
    let cell = exit.first_cell + exit.instruction() * size_of::<Cell>();
    let state = &mut context.state;
    (state.ip, state.frame) =
        (ptr::with_exposed_provenance(cell), state.frame.with_addr(exit.frame));
    // SAFETY: invariant 1. The mirrored register is one that the function names, or else its first,
    // so invariants 2 and 3 cover it.
    state.accumulator = unsafe { *state.frame.add((*state.ip).mirrored.into()) };
}

/// Divides the `left` steps of the time slice between the interpreter's burst and the reserve.
/// The burst pays only for the entry, so that samples measure the work that is not native.
#[inline(always)]
fn settle(context: &mut Context, point: EntryPoint, burst: i64, left: i64, steps: i64) {
    let tier = &mut *context.native;
    tier.steps += steps.cast_unsigned();
    tier.units.credit(point.account, steps);
    let wanted = burst - ENTRY_COST;
    let burst = wanted.min(left);
    tier.sampler.discount(wanted - burst);
    context.reserve = left - burst;
    context.state.set_steps_left(burst);
}
