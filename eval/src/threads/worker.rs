//! Starts and runs a thread for the guest.

use super::context::ThreadContext;
use super::message::Message;
use super::shared::{Shared, ThreadEntry};
use super::{ThreadId, Threads};
use crate::evaluator::{Sampler, Template, panic_message};
use crate::{Error, Evaluator, HostError};
use levare_ir::{Func, Host, Stream, Trap, TrapKind};
use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, PoisonError};
use std::thread;

/// The steps charged for starting a thread: about as many as would run in that time.
const STEPS_TO_START: u64 = 1 << 14;
/// As much as a process's main thread usually has, since a worker compiles too.
const STACK_SIZE: usize = 8 << 20;
/// How many printed bytes may be queued for the first thread before other threads block.
const MAX_OUTPUT: usize = 1 << 16;

struct Worker {
    shared: Arc<Shared>,
    id: ThreadId,
    config: Threads,
    template: Template,
    sampler: Sampler,
    entry: Func,
    argument: Message,
    tick: u64,
}

/// Starts a thread that calls `entry` with a pointer to the value in `argument`.
pub(super) fn start(
    parent: &ThreadContext,
    evaluator: &mut Evaluator,
    entry: Func,
    argument: Message,
) -> Result<(), HostError> {
    evaluator.charge(STEPS_TO_START)?;
    let (shared, config, template) =
        (parent.shared.clone(), parent.config.clone(), evaluator.template());
    let mut state = parent.shared.lock();
    if let Some(end) = &state.end {
        return Err(end.clone().into());
    } else if state.threads.len() > config.limit {
        return Err(format!("the limit of {} threads was reached", config.limit).into());
    }
    state.started += 1;
    let (id, tick) = (ThreadId(state.started), evaluator.backend.now());
    let sampler = evaluator.sampler.for_thread();
    let worker = Worker { shared, id, config, template, sampler, entry, argument, tick };
    let builder = thread::Builder::new().name(format!("levare-{}", id.0)).stack_size(STACK_SIZE);
    let handle = builder.spawn(|| worker.run());
    let handle = handle.map_err(|error| format!("the system cannot start a thread: {error}"))?;
    state.threads.insert(id, ThreadEntry::default());
    state.handles.retain(|handle| !handle.is_finished());
    state.handles.push(handle);
    Ok(())
}

impl Worker {
    fn run(self) {
        let (shared, id) = (self.shared.clone(), self.id);
        // Wait for the parent, which holds the lock until it has added this thread's entry.
        drop(shared.lock());
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.work()));
        let outcome = outcome.unwrap_or_else(|payload| {
            let message = format!("a thread's host panicked: {}", panic_message(&*payload));
            Err(TrapKind::HostPanic(message).into())
        });
        let mut state = shared.lock();
        match outcome {
            Ok(()) => {}
            Err(trap) if state.is_deadlocked && trap.kind == TrapKind::Deadlock => {
                let index = state.deadlocked_stacks.partition_point(|&(other, _)| other < id);
                state
                    .deadlocked_stacks
                    .insert(index, (id, [vec![trap.stack], trap.waiting].concat()));
            }
            Err(trap) => shared.stop(&mut state, trap),
        }
        state.threads.remove(&id);
        state.advance_clock_if_idle();
    }

    fn work(self) -> Result<(), Trap> {
        let Self { shared, id, config, template, sampler, entry, argument, tick } = self;
        let mut evaluator = template.build();
        evaluator.set_host(OutputRelay {
            shared: shared.clone(),
            stream: Stream::Output,
            line: Vec::new(),
        });
        if let Some(setup) = &config.setup {
            setup(&mut evaluator);
        }
        evaluator.sampler = sampler;
        let place = argument.unpack(&mut evaluator).map_err(to_trap)?;
        drop(argument);
        evaluator.expose(entry).map_err(|error| to_trap(error.into()))?;
        evaluator.set_threads(Some(config.clone()));
        let context = ThreadContext::new(shared.clone(), id, config);
        let outcome = evaluator.run_as_thread(context, entry, place, tick);
        let mut state = shared.lock();
        state.samples.merge(evaluator.sampler.take_samples());
        state.warnings.extend(evaluator.take_warnings().iter().map(|it| it.details().to_trap()));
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
pub(super) struct OutputRelay {
    shared: Arc<Shared>,
    stream: Stream,
    line: Vec<u8>,
}

impl OutputRelay {
    /// Hands over an unfinished line too. Call it before any action that another thread can
    /// observe.
    pub(super) fn flush(evaluator: &mut Evaluator) {
        if let Some(relay) = evaluator.host_mut::<Self>() {
            relay.hand_over();
        }
    }

    fn hand_over(&mut self) {
        if self.line.is_empty() {
            return;
        }
        let waited = self.shared.drained.wait_while(self.shared.lock(), |state| {
            state.output_size > MAX_OUTPUT && state.end.is_none() && !state.is_deadlocked
        });
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        if state.output.is_empty() {
            state.entry(ThreadId::FIRST).signal.notify_one();
        }
        state.output_size += self.line.len();
        state.output.push((self.stream, std::mem::take(&mut self.line)));
    }
}

impl Host for OutputRelay {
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
