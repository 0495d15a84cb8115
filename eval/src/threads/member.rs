//! One thread's part in an evaluation that has several.

use super::channels::Waiter;
use super::hub::{Hub, Seat};
use super::parcel::{Globals, Parcel};
use super::worker::Relay;
use super::{ChannelId, ThreadId, Threads};
use crate::{Evaluator, HostError};
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Func, Limits, Stream, Trap, TrapKind};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

/// How long the first thread waits for the others before it sees to the host and its canceller.
const PATIENCE: Duration = Duration::from_millis(20);

pub(crate) struct Member {
    pub(super) hub: Arc<Hub>,
    pub(super) id: ThreadId,
    pub(super) terms: Threads,
    /// The steps of all threads, when this one last learnt of them.
    known_steps: u64,
    /// The parcels that the guest has a number for, with the function of one that starts a thread.
    pub(super) parcels: FxHashMap<u64, (Parcel, Option<Func>)>,
    pub(super) parcels_made: u64,
    pub(super) parcels_size: u64,
    /// The tasks that have begun an exchange and not yet learnt how it ended.
    pub(super) exchanges: BTreeMap<Task, ChannelId>,
    /// Whether the guest has a task that calls `wait`. Its own record would outlast a failed evaluation.
    pub(super) is_watched: bool,
    /// With the evaluator's count of changes when they were listed.
    pub(super) globals: Option<(u64, Globals)>,
}

impl Member {
    /// The thread must have a seat in the hub.
    pub(super) fn new(hub: Arc<Hub>, id: ThreadId, terms: Threads) -> Box<Self> {
        let (known_steps, parcels, parcels_made, parcels_size, exchanges, globals) =
            Default::default();
        Box::new(Self {
            hub,
            id,
            terms,
            known_steps,
            parcels,
            parcels_made,
            parcels_size,
            exchanges,
            is_watched: false,
            globals,
        })
    }

    pub(super) fn first(terms: Threads) -> Box<Self> {
        let hub = Arc::new(Hub::default());
        hub.lock().seats.insert(ThreadId::FIRST, Seat::default());
        Self::new(hub, ThreadId::FIRST, terms)
    }

    pub(super) fn waiter(&self, task: Task) -> Waiter {
        Waiter { thread: self.id, task }
    }

    /// Settles steps and memory with the other threads, and passes on what they have printed.
    pub(super) fn attend(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap> {
        let output = self.take_output();
        print(evaluator, output)?;
        self.settle(evaluator)
    }

    fn settle(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap> {
        let mut state = self.hub.lock();
        let own_steps = evaluator.steps_spent();
        state.steps = state.steps.saturating_add(own_steps - self.known_steps);
        let has_steps = evaluator.charge_for_others(state.steps - own_steps);
        self.known_steps = evaluator.steps_spent();

        let own_memory = evaluator.backend.memory_used() + self.parcels_size;
        state.seat(self.id).memory = own_memory;
        let (limit, others) = (evaluator.options().limits.memory, state.memory_besides(self.id));
        evaluator.leave_memory(others + self.parcels_size);

        match (&state.end, has_steps) {
            (Some(end), _) => Err(end.clone()),
            (_, Err(kind)) => Err(kind.into()),
            _ if own_memory + others > limit => Err(TrapKind::MemoryLimit(limit).into()),
            _ => Ok(()),
        }
    }

    fn take_output(&self) -> Vec<(Stream, Vec<u8>)> {
        let state = (self.id == ThreadId::FIRST).then(|| self.hub.lock());
        let Some(mut state) = state.filter(|state| !state.output.is_empty()) else {
            return Vec::new();
        };
        state.output_size = 0;
        self.hub.drained.notify_all();
        std::mem::take(&mut state.output)
    }

    /// Waits until one of this thread's tasks can run, and gives the tick at which it can: [`NEVER`]
    /// if that does not depend on other threads. The thread's own next task is due at `until`.
    pub(super) fn wait(&mut self, evaluator: &mut Evaluator, until: u64) -> Result<u64, HostError> {
        let (now, hub) = (evaluator.backend.now(), self.hub.clone());
        let mut is_idle = false;
        loop {
            self.attend(evaluator)?;
            let mut state = hub.lock();
            state.tick = state.tick.max(now);
            let is_alone = state.seats.len() == 1;
            if state.is_stuck || self.exchanges.is_empty() && (until == NEVER || is_alone) {
                state.seat(self.id).idle_until = None;
                return Ok(NEVER);
            }
            if until <= state.tick || !state.seat(self.id).woken.is_empty() {
                state.seat(self.id).idle_until = None;
                return Ok(state.tick.min(until).max(now));
            }
            if !is_idle || state.seat(self.id).idle_until.is_none() {
                (is_idle, state.seat(self.id).idle_until) = (true, Some(until));
                state.move_on_if_idle();
            }
            let is_first = self.id == ThreadId::FIRST;
            let has_news = state.end.is_some() || is_first && !state.output.is_empty();
            if has_news || state.seat(self.id).idle_until.is_none() {
                continue;
            }
            let signal = state.seat(self.id).signal.clone();
            if is_first {
                drop(signal.wait_timeout(state, PATIENCE).unwrap_or_else(PoisonError::into_inner));
                evaluator.report_progress()?;
            } else {
                drop(signal.wait(state).unwrap_or_else(PoisonError::into_inner));
            }
        }
    }

    /// Counts the copying of `size` bytes.
    pub(super) fn charge_copy(evaluator: &mut Evaluator, size: u64) -> Result<(), TrapKind> {
        evaluator.charge(size / Limits::BYTES_PER_STEP)
    }

    /// Ends the other threads, and gives the outcome of the evaluation as a whole.
    fn wind_up(&self, evaluator: &mut Evaluator, outcome: Result<(), Trap>) -> Result<(), Trap> {
        let failure = self.hub.lock().end.clone();
        let printed = self.stop_all(|output| print(evaluator, output));
        let mut state = self.hub.lock();
        evaluator.sampler.merge(std::mem::take(&mut state.samples));
        // Steps that come to light only now are counted, but cannot undo a result.
        _ = evaluator.charge_for_others(state.steps.saturating_sub(self.known_steps));
        let mut trap = match (outcome, failure, printed) {
            (Err(trap), ..) | (_, Some(trap), _) => trap,
            (.., printed) => return Ok(printed?),
        };
        if trap.kind == TrapKind::Deadlock {
            trap.waiting.extend(std::mem::take(&mut state.stuck_stacks).into_values().flatten());
            trap.omitted_tasks += trap.waiting.len().saturating_sub(Trap::MAX_TASKS);
            trap.waiting.truncate(Trap::MAX_TASKS);
        }
        Err(trap)
    }

    /// Stops and joins the other threads, and has `print` take what they leave.
    fn stop_all<T>(&self, print: impl FnOnce(Vec<(Stream, Vec<u8>)>) -> T) -> T {
        loop {
            let mut state = self.hub.lock();
            // Threads that are stuck are on their way to say where.
            if !state.is_stuck {
                self.hub.stop(&mut state, TrapKind::Cancelled.into());
            }
            let Some(handle) = state.handles.pop() else {
                let output = std::mem::take(&mut state.output);
                drop(state);
                return print(output);
            };
            drop(state);
            // A worker catches its own panics.
            _ = handle.join();
        }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if self.id == ThreadId::FIRST {
            return self.stop_all(drop);
        }
        let mut state = self.hub.lock();
        for (&task, &channel) in &self.exchanges {
            state.channels.withdraw(channel, self.waiter(task));
        }
    }
}

fn print(evaluator: &mut Evaluator, output: Vec<(Stream, Vec<u8>)>) -> Result<(), TrapKind> {
    output.iter().try_for_each(|(stream, text)| evaluator.print(*stream, text))
}

impl Evaluator {
    /// Keeps in step with the other threads, if there are any. A trap without a stack happens here.
    pub(crate) fn attend_to_threads(&mut self) -> Result<(), Trap> {
        let Some(mut member) = self.member.take() else { return Ok(()) };
        let outcome = if self.is_mid_line { member.settle(self) } else { member.attend(self) };
        self.member = Some(member);
        outcome
    }

    /// Ends this thread's part, with the `outcome` of its outermost evaluation.
    pub(crate) fn leave_threads(&mut self, mut outcome: Result<(), Trap>) -> Result<(), Trap> {
        let Some(mut member) = self.member.take() else { return outcome };
        // The machine knew only of its share.
        if let Err(Trap { kind: TrapKind::MemoryLimit(limit), .. }) = &mut outcome {
            *limit = self.options().limits.memory;
        }
        if member.id == ThreadId::FIRST {
            return member.wind_up(self, outcome);
        }
        Relay::flush(self);
        let settled = member.attend(self);
        outcome.and(settled)
    }
}
