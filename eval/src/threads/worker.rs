//! The life of a thread that the guest has started.

use super::hub::{Hub, Seat};
use super::member::Member;
use super::parcel::Parcel;
use super::{ThreadId, Threads};
use crate::debug::Sampler;
use crate::evaluator::{Blueprint, panic_message};
use crate::{Error, Evaluator, HostError};
use levare_ir::{Func, Host, Stream, Trap, TrapKind};
use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, PoisonError};
use std::thread;

/// What starting a thread counts as: about as long as it takes.
const STEPS_TO_START: u64 = 1 << 14;
/// As much as a process's main thread usually has, since a worker compiles too.
const STACK_SIZE: usize = 8 << 20;
/// How much printed text may wait for the first thread before the others must.
const MAX_OUTPUT: usize = 1 << 16;

struct Worker {
    hub: Arc<Hub>,
    id: ThreadId,
    terms: Threads,
    blueprint: Blueprint,
    sampler: Sampler,
    entry: Func,
    argument: Parcel,
    tick: u64,
}

/// Starts a thread that calls `entry` with a pointer to the value in `argument`.
pub(super) fn start(
    parent: &Member,
    evaluator: &mut Evaluator,
    entry: Func,
    argument: Parcel,
) -> Result<(), HostError> {
    evaluator.charge(STEPS_TO_START)?;
    let (hub, terms, blueprint) = (parent.hub.clone(), parent.terms.clone(), evaluator.blueprint());
    let mut state = parent.hub.lock();
    if let Some(end) = &state.end {
        return Err(end.clone().into());
    } else if state.seats.len() > terms.limit {
        return Err(format!("the limit of {} threads was reached", terms.limit).into());
    }
    state.started += 1;
    let (id, tick) = (ThreadId(state.started), evaluator.backend.now());
    let sampler = evaluator.sampler.for_thread();
    let worker = Worker { hub, id, terms, blueprint, sampler, entry, argument, tick };
    let builder = thread::Builder::new().name(format!("levare-{}", id.0)).stack_size(STACK_SIZE);
    let handle = builder.spawn(|| worker.live());
    let handle = handle.map_err(|error| format!("the system cannot start a thread: {error}"))?;
    state.seats.insert(id, Seat::default());
    state.handles.retain(|handle| !handle.is_finished());
    state.handles.push(handle);
    Ok(())
}

impl Worker {
    fn live(self) {
        let (hub, id) = (self.hub.clone(), self.id);
        // The parent holds the lock until this thread has its seat.
        drop(hub.lock());
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.work()));
        let outcome = outcome.unwrap_or_else(|payload| {
            let message = format!("a thread's host panicked: {}", panic_message(&*payload));
            Err(TrapKind::HostPanic(message).into())
        });
        let mut state = hub.lock();
        match outcome {
            Ok(()) => {}
            Err(trap) if state.is_stuck && trap.kind == TrapKind::Deadlock => {
                state.stuck_stacks.insert(id, [vec![trap.stack], trap.waiting].concat());
            }
            Err(trap) => hub.stop(&mut state, trap),
        }
        state.seats.remove(&id);
        state.move_on_if_idle();
    }

    fn work(self) -> Result<(), Trap> {
        let Self { hub, id, terms, blueprint, sampler, entry, argument, tick } = self;
        let mut evaluator = blueprint.build();
        evaluator.set_host(Relay { hub: hub.clone(), stream: Stream::Output, line: Vec::new() });
        if let Some(setup) = &terms.setup {
            setup(&mut evaluator);
        }
        evaluator.sampler = sampler;
        let place = argument.unpack(&mut evaluator).map_err(to_trap)?;
        drop(argument);
        evaluator.expose(entry).map_err(|error| to_trap(error.into()))?;
        evaluator.set_threads(Some(terms.clone()));
        let member = Member::new(hub.clone(), id, terms);
        let outcome = evaluator.run_as_thread(member, entry, place, tick);
        hub.lock().samples.merge(evaluator.sampler.take_samples());
        outcome.map_err(|error| to_trap(error.into()))
    }
}

fn to_trap(error: HostError) -> Trap {
    match (error.downcast_ref(), error.downcast_ref::<TrapKind>()) {
        (Some(Error::Trap(failure)), _) => failure.to_trap(),
        (_, Some(kind)) => kind.clone().into(),
        _ => TrapKind::Host(format!("in a thread: {error}")).into(),
    }
}

/// A worker's host. It hands the first thread whole lines, so that those of two threads do not mix.
pub(super) struct Relay {
    hub: Arc<Hub>,
    stream: Stream,
    line: Vec<u8>,
}

impl Relay {
    /// Hands over an unfinished line too, before anything that another thread can notice.
    pub(super) fn flush(evaluator: &mut Evaluator) {
        if let Some(relay) = evaluator.host_mut::<Self>() {
            relay.hand_over();
        }
    }

    fn hand_over(&mut self) {
        if self.line.is_empty() {
            return;
        }
        let waited = self.hub.drained.wait_while(self.hub.lock(), |state| {
            state.output_size > MAX_OUTPUT && state.end.is_none() && !state.is_stuck
        });
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        if state.output.is_empty() {
            state.seat(ThreadId::FIRST).signal.notify_one();
        }
        state.output_size += self.line.len();
        state.output.push((self.stream, std::mem::take(&mut self.line)));
    }
}

impl Host for Relay {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        if stream != self.stream {
            self.hand_over();
            self.stream = stream;
        }
        self.line.extend_from_slice(text);
        if text.ends_with(b"\n") || self.line.len() > MAX_OUTPUT {
            self.hand_over();
        }
        ControlFlow::Continue(())
    }
}
