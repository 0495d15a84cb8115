//! One thread's own state, and how it synchronises with the other threads.

use super::channels::Waiter;
use super::message::{Globals, Message};
use super::shared::{Shared, ThreadEntry};
use super::worker::OutputRelay;
use super::{ChannelId, ThreadId, Threads};
use crate::evaluator::ThreadHook;
use crate::{Evaluator, HostError};
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Func, Limits, Stream, Trap, TrapKind};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

/// How long the first thread blocks before it reports progress and checks for cancellation.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct ThreadContext {
    pub(super) shared: Arc<Shared>,
    pub(super) id: ThreadId,
    pub(super) config: Threads,
    /// The total steps of all threads at this thread's last sync.
    known_steps: u64,
    /// The messages that the guest holds, by handle. One that starts a thread has the function to
    /// run.
    pub(super) messages: FxHashMap<u64, (Message, Option<Func>)>,
    pub(super) messages_made: u64,
    pub(super) messages_size: u64,
    /// The tasks with a pending send or receive, or one whose outcome they have not collected.
    pub(super) exchanges: BTreeMap<Task, ChannelId>,
    /// Whether the guest has a task that calls `wait`. The flag is kept here because one in guest
    /// memory would survive a failed evaluation.
    pub(super) is_watched: bool,
    /// A cache of the initialised globals, with the value of [`Evaluator::changes`] for which it is
    /// valid.
    pub(super) globals: Option<(u64, Globals)>,
}

impl ThreadContext {
    /// `id` must already have an entry in `shared`.
    pub(super) fn new(shared: Arc<Shared>, id: ThreadId, config: Threads) -> Box<Self> {
        let (known_steps, messages, messages_made, messages_size, exchanges, globals) =
            Default::default();
        Box::new(Self {
            shared,
            id,
            config,
            known_steps,
            messages,
            messages_made,
            messages_size,
            exchanges,
            is_watched: false,
            globals,
        })
    }

    pub(super) fn first(config: Threads) -> Box<Self> {
        let shared = Arc::new(Shared::default());
        shared.lock().threads.insert(ThreadId::FIRST, ThreadEntry::default());
        Self::new(shared, ThreadId::FIRST, config)
    }

    pub(super) fn waiter(&self, task: Task) -> Waiter {
        Waiter { thread: self.id, task }
    }

    /// Exchanges step and memory counts with the other threads. The first thread also prints their
    /// output.
    pub(super) fn sync(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap> {
        let output = self.take_output();
        print(evaluator, output)?;
        self.share_budgets(evaluator)
    }

    fn share_budgets(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap> {
        let mut state = self.shared.lock();
        let own_steps = evaluator.steps_spent();
        state.steps = state.steps.saturating_add(own_steps - self.known_steps);
        let has_steps = evaluator.charge_for_others(state.steps - own_steps);
        self.known_steps = evaluator.steps_spent();

        let own_memory = evaluator.backend.memory_used() + self.messages_size;
        state.entry(self.id).memory = own_memory;
        let (limit, others) = (evaluator.options().limits.memory, state.memory_besides(self.id));
        evaluator.leave_memory(others + self.messages_size);

        match (&state.end, has_steps) {
            (Some(end), _) => Err(end.clone()),
            (_, Err(kind)) => Err(kind.into()),
            _ if own_memory + others > limit => Err(TrapKind::MemoryLimit(limit).into()),
            _ => Ok(()),
        }
    }

    fn take_output(&self) -> Vec<(Stream, Vec<u8>)> {
        let state = (self.id == ThreadId::FIRST).then(|| self.shared.lock());
        let Some(mut state) = state.filter(|state| !state.output.is_empty()) else {
            return Vec::new();
        };
        state.output_size = 0;
        self.shared.drained.notify_all();
        std::mem::take(&mut state.output)
    }

    /// Blocks until one of this thread's tasks can run, and returns the tick at which it can. It
    /// returns [`NEVER`] if that does not depend on other threads. This thread's next timer is due
    /// at `until`.
    pub(super) fn wait(&mut self, evaluator: &mut Evaluator, until: u64) -> Result<u64, HostError> {
        let (now, shared) = (evaluator.backend.now(), self.shared.clone());
        let mut is_idle = false;
        loop {
            self.sync(evaluator)?;
            let mut state = shared.lock();
            state.tick = state.tick.max(now);
            let is_alone = state.threads.len() == 1;
            if state.is_deadlocked || self.exchanges.is_empty() && (until == NEVER || is_alone) {
                state.entry(self.id).idle_until = None;
                return Ok(NEVER);
            }
            if until <= state.tick || !state.entry(self.id).woken.is_empty() {
                state.entry(self.id).idle_until = None;
                return Ok(state.tick.min(until).max(now));
            }
            if !is_idle || state.entry(self.id).idle_until.is_none() {
                (is_idle, state.entry(self.id).idle_until) = (true, Some(until));
                state.advance_clock_if_idle();
            }
            let is_first = self.id == ThreadId::FIRST;
            let has_news = state.end.is_some() || is_first && !state.output.is_empty();
            if has_news || state.entry(self.id).idle_until.is_none() {
                continue;
            }
            let signal = state.entry(self.id).signal.clone();
            if is_first {
                drop(
                    signal
                        .wait_timeout(state, POLL_INTERVAL)
                        .unwrap_or_else(PoisonError::into_inner),
                );
                evaluator.report_progress()?;
            } else {
                drop(signal.wait(state).unwrap_or_else(PoisonError::into_inner));
            }
        }
    }

    /// Charges steps for copying `size` bytes.
    pub(super) fn charge_copy(evaluator: &mut Evaluator, size: u64) -> Result<(), TrapKind> {
        evaluator.charge(size / Limits::BYTES_PER_STEP)
    }

    /// Ends the other threads, and gives the outcome of the evaluation as a whole.
    fn shut_down(&self, evaluator: &mut Evaluator, outcome: Result<(), Trap>) -> Result<(), Trap> {
        let failure = self.shared.lock().end.clone();
        let printed = self.stop_all(|output| print(evaluator, output));
        let mut state = self.shared.lock();
        evaluator.sampler.merge(std::mem::take(&mut state.samples));
        evaluator.add_warnings(std::mem::take(&mut state.warnings));
        // Steps that are reported this late are counted, but cannot turn a result into a failure.
        _ = evaluator.charge_for_others(state.steps.saturating_sub(self.known_steps));
        let mut trap = match (outcome, failure, printed) {
            (Err(trap), ..) | (_, Some(trap), _) => trap,
            (.., printed) => return Ok(printed?),
        };
        if trap.kind == TrapKind::Deadlock {
            trap.waiting.extend(
                std::mem::take(&mut state.deadlocked_stacks).into_iter().flat_map(|it| it.1),
            );
            trap.omitted_tasks += trap.waiting.len().saturating_sub(Trap::MAX_TASKS);
            trap.waiting.truncate(Trap::MAX_TASKS);
        }
        Err(trap)
    }

    /// Stops and joins the other threads, and passes their remaining output to `print`.
    fn stop_all<T>(&self, print: impl FnOnce(Vec<(Stream, Vec<u8>)>) -> T) -> T {
        loop {
            let mut state = self.shared.lock();
            // Deadlocked threads stop by themselves, and must be left to report their stacks.
            if !state.is_deadlocked {
                self.shared.stop(&mut state, TrapKind::Cancelled.into());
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

impl Drop for ThreadContext {
    fn drop(&mut self) {
        if self.id == ThreadId::FIRST {
            return self.stop_all(drop);
        }
        let mut state = self.shared.lock();
        for (&task, &channel) in &self.exchanges {
            state.channels.withdraw(channel, self.waiter(task));
        }
    }
}

fn print(evaluator: &mut Evaluator, output: Vec<(Stream, Vec<u8>)>) -> Result<(), TrapKind> {
    output.iter().try_for_each(|(stream, text)| evaluator.print(*stream, text))
}

impl ThreadHook for ThreadContext {
    fn poll(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap> {
        if evaluator.is_mid_line { self.share_budgets(evaluator) } else { self.sync(evaluator) }
    }

    fn finish(
        &mut self,
        evaluator: &mut Evaluator,
        mut outcome: Result<(), Trap>,
    ) -> Result<(), Trap> {
        // The engine knew only its own share of the limit. Report the whole.
        if let Err(Trap { kind: TrapKind::MemoryLimit(limit), .. }) = &mut outcome {
            *limit = evaluator.options().limits.memory;
        }
        if self.id == ThreadId::FIRST {
            return self.shut_down(evaluator, outcome);
        }
        OutputRelay::flush(evaluator);
        let synced = self.sync(evaluator);
        outcome.and(synced)
    }
}
