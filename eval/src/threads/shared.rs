//! What the threads of one evaluation share: channels, the logical clock, budgets and output.

use super::ThreadId;
use super::channels::{Channels, Completions, Outcome, Waiter};
use crate::evaluator::Samples;
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Frame, Stream, Trap};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

#[derive(Default)]
pub(super) struct Shared {
    state: Mutex<State>,
    /// Signalled when `output` has been emptied, to unblock threads that want to print.
    pub(super) drained: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    /// The threads that have not ended.
    pub(super) threads: FxHashMap<ThreadId, ThreadEntry>,
    pub(super) started: u64,
    pub(super) handles: Vec<JoinHandle<()>>,
    pub(super) channels: Channels,
    pub(super) tick: u64,
    /// The total steps that all threads have reported.
    pub(super) steps: u64,
    /// What the first thread has yet to pass on to the host.
    pub(super) output: Vec<(Stream, Vec<u8>)>,
    pub(super) output_size: usize,
    /// Why every thread must stop.
    pub(super) end: Option<Trap>,
    /// Whether every thread is waiting for another.
    pub(super) is_deadlocked: bool,
    /// The call stacks of each deadlocked thread's tasks, in the order of the threads' ids.
    pub(super) deadlocked_stacks: Vec<(ThreadId, Vec<Vec<Frame>>)>,
    /// The profile samples of the threads that have ended.
    pub(super) samples: Samples,
    /// The warnings of the threads that have ended.
    pub(super) warnings: Vec<Trap>,
}

#[derive(Default)]
pub(super) struct ThreadEntry {
    pub(super) signal: Arc<Condvar>,
    /// Set while the thread is idle, to the tick of its next timer.
    pub(super) idle_until: Option<u64>,
    /// The outcome of each blocked task whose send or receive has completed.
    pub(super) outcomes: BTreeMap<Task, Outcome>,
    /// Those tasks, until the guest has been told to wake them.
    pub(super) woken: VecDeque<Task>,
    pub(super) memory: u64,
}

impl Shared {
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        // Ignore poisoning: a panic ends the evaluation, and the shutdown needs this state.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells every thread to stop. The first reason that is given is kept.
    pub(super) fn stop(&self, state: &mut State, reason: Trap) {
        state.end.get_or_insert(reason);
        state.threads.values().for_each(|entry| entry.signal.notify_one());
        self.drained.notify_all();
    }
}

impl State {
    pub(super) fn entry(&mut self, thread: ThreadId) -> &mut ThreadEntry {
        self.threads.get_mut(&thread).expect("a thread removes its entry last")
    }

    /// Delivers each outcome to its waiting thread, except that of `own`, which is returned.
    pub(super) fn deliver(
        &mut self,
        completions: Completions,
        own: Option<Waiter>,
    ) -> Option<Outcome> {
        let mut own_outcome = None;
        for (waiter, outcome) in completions {
            if Some(waiter) == own {
                own_outcome = Some(outcome);
            } else if let Some(entry) = self.threads.get_mut(&waiter.thread) {
                entry.outcomes.insert(waiter.task, outcome);
                entry.woken.push_back(waiter.task);
                entry.wake();
            }
        }
        own_outcome
    }

    /// If every thread is idle, moves the clock to the first tick that one waits for.
    pub(super) fn advance_clock_if_idle(&mut self) {
        let earliest = |first: u64, entry: &ThreadEntry| Some(first.min(entry.idle_until?));
        let Some(tick) = self.threads.values().try_fold(NEVER, earliest) else { return };
        match tick {
            NEVER => self.is_deadlocked = true,
            _ => self.tick = self.tick.max(tick),
        }
        self.threads
            .values_mut()
            .filter(|entry| entry.idle_until == Some(tick))
            .for_each(ThreadEntry::wake);
    }

    /// The memory in use by the channels and by every thread but `thread`.
    pub(super) fn memory_besides(&self, thread: ThreadId) -> u64 {
        let others = self.threads.iter().filter(|&(&id, _)| id != thread);
        self.channels.size() + others.map(|(_, entry)| entry.memory).sum::<u64>()
    }
}

impl ThreadEntry {
    fn wake(&mut self) {
        if self.idle_until.take().is_some() {
            self.signal.notify_one();
        }
    }
}
