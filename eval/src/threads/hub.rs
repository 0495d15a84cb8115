//! What the threads of one evaluation share: channels, the logical clock, budgets and output.

use super::ThreadId;
use super::channels::{Channels, Outcome, Settled, Waiter};
use crate::debug::Samples;
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Frame, Stream, Trap};
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

#[derive(Default)]
pub(super) struct Hub {
    state: Mutex<State>,
    /// Tells threads that print that there is room again.
    pub(super) drained: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    /// The threads that have not ended.
    pub(super) seats: BTreeMap<ThreadId, Seat>,
    pub(super) started: u64,
    pub(super) handles: Vec<JoinHandle<()>>,
    pub(super) channels: Channels,
    pub(super) tick: u64,
    /// Of all threads, as far as they have told.
    pub(super) steps: u64,
    /// What the first thread has yet to pass on to the host.
    pub(super) output: Vec<(Stream, Vec<u8>)>,
    pub(super) output_size: usize,
    /// Why every thread must stop.
    pub(super) end: Option<Trap>,
    /// Whether every thread has come to wait for another.
    pub(super) is_stuck: bool,
    /// Where the tasks of threads that were stuck waited.
    pub(super) stuck_stacks: BTreeMap<ThreadId, Vec<Vec<Frame>>>,
    /// Of the threads that have ended.
    pub(super) samples: Samples,
}

#[derive(Default)]
pub(super) struct Seat {
    pub(super) signal: Arc<Condvar>,
    /// Present while it has nothing to do before that tick.
    pub(super) idle_until: Option<u64>,
    /// The exchanges that have ended since their tasks began to wait.
    pub(super) outcomes: BTreeMap<Task, Outcome>,
    /// The tasks of those, until the guest has been told to wake them.
    pub(super) woken: VecDeque<Task>,
    pub(super) memory: u64,
}

impl Hub {
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        // A thread that panics ends the evaluation, which needs the state to wind up.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has every thread stop, unless there is an earlier reason.
    pub(super) fn stop(&self, state: &mut State, reason: Trap) {
        state.end.get_or_insert(reason);
        state.seats.values().for_each(|seat| seat.signal.notify_one());
        self.drained.notify_all();
    }
}

impl State {
    pub(super) fn seat(&mut self, thread: ThreadId) -> &mut Seat {
        self.seats.get_mut(&thread).expect("a thread gives up its seat last")
    }

    /// Tells the others of how their exchanges ended, and gives how that of `own` did.
    pub(super) fn settle(&mut self, settled: Settled, own: Option<Waiter>) -> Option<Outcome> {
        let mut own_outcome = None;
        for (waiter, outcome) in settled {
            if Some(waiter) == own {
                own_outcome = Some(outcome);
            } else if let Some(seat) = self.seats.get_mut(&waiter.thread) {
                seat.outcomes.insert(waiter.task, outcome);
                seat.woken.push_back(waiter.task);
                seat.rouse();
            }
        }
        own_outcome
    }

    /// If every thread is idle, moves the clock to the first tick that one waits for.
    pub(super) fn move_on_if_idle(&mut self) {
        let earliest = |first: u64, seat: &Seat| Some(first.min(seat.idle_until?));
        let Some(tick) = self.seats.values().try_fold(NEVER, earliest) else { return };
        match tick {
            NEVER => self.is_stuck = true,
            _ => self.tick = self.tick.max(tick),
        }
        self.seats.values_mut().filter(|seat| seat.idle_until == Some(tick)).for_each(Seat::rouse);
    }

    /// The bytes in use, but for those of the machine of `thread`.
    pub(super) fn memory_besides(&self, thread: ThreadId) -> u64 {
        let others = self.seats.iter().filter(|&(&id, _)| id != thread);
        self.channels.size() + others.map(|(_, seat)| seat.memory).sum::<u64>()
    }
}

impl Seat {
    fn rouse(&mut self) {
        if self.idle_until.take().is_some() {
            self.signal.notify_one();
        }
    }
}
