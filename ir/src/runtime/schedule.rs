//! The logical clock, and the order that tasks run in.

mod stored;

use cranelift_entity::{EntitySet, PrimaryMap, entity_impl};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// The tick that never comes.
pub const NEVER: u64 = u64::MAX;

/// The number of a task.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Task(u32);
entity_impl!(Task, "task");

impl Task {
    /// The task that an evaluation starts with. Its number is not used again.
    pub const FIRST: Self = Self(0);
}

/// The tasks of one evaluation, each with whatever `T` an engine keeps for it.
///
/// It allocates only when it holds more tasks than it ever has.
#[derive(Clone, Debug)]
pub struct Scheduler<T> {
    tasks: PrimaryMap<Task, Entry<T>>,
    unused: Vec<Task>,
    running: Option<Task>,
    ready: VecDeque<Task>,
    /// May hold stale timers, of tasks that were woken early. The top one is never stale.
    timers: BinaryHeap<Reverse<(Timer, Task)>>,
    timers_made: u64,
    now: u64,
}

#[derive(Clone, Debug)]
struct Entry<T> {
    state: Option<T>,
    /// Present while the task is suspended.
    timer: Option<Timer>,
}

/// Timers for the same tick fire in the order that they were set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    tick: u64,
    serial: u64,
}

/// The scheduler's decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// This task runs.
    Run(Task),
    /// The next task to run waits for a tick beyond the horizon.
    Horizon,
    /// No task will ever run again.
    Idle,
}

impl<T> Default for Scheduler<T> {
    fn default() -> Self {
        let (tasks, unused, ready, timers) = Default::default();
        Self { tasks, unused, running: None, ready, timers, timers_made: 0, now: 0 }
    }
}

impl<T> Scheduler<T> {
    /// Reserves room for `count` live tasks. Waking a task early may still allocate.
    pub fn reserve(&mut self, count: usize) {
        self.tasks.reserve(count);
        self.unused.reserve(count);
        self.ready.reserve(count);
        self.timers.reserve(count);
    }

    /// The present tick.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// Moves the clock on to `tick`, which is before every timer.
    pub fn advance_to(&mut self, tick: u64) {
        self.now = self.now.max(tick);
    }

    /// The task that has been chosen to run, and has not yet suspended or ended.
    pub fn running(&self) -> Option<Task> {
        self.running
    }

    /// The state of a task that has not ended.
    pub fn get(&self, task: Task) -> Option<&T> {
        self.tasks.get(task)?.state.as_ref()
    }

    /// The state of a task that has not ended, to change.
    pub fn get_mut(&mut self, task: Task) -> Option<&mut T> {
        self.tasks.get_mut(task)?.state.as_mut()
    }

    /// The states of the tasks that have not ended.
    pub fn states(&self) -> impl Iterator<Item = &T> + Clone {
        self.tasks.values().filter_map(|entry| entry.state.as_ref())
    }

    /// The states of the tasks that have not ended, to change.
    pub fn states_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.tasks.values_mut().filter_map(|entry| entry.state.as_mut())
    }

    /// Adds a task that is ready.
    pub fn spawn(&mut self, state: T) -> Task {
        let task = self
            .unused
            .pop()
            .unwrap_or_else(|| self.tasks.push(Entry { state: None, timer: None }));
        self.tasks[task].state = Some(state);
        self.ready.push_back(task);
        task
    }

    /// Suspends the running task until the tick `until`, or until it is woken.
    #[inline]
    pub fn suspend(&mut self, until: u64) {
        if let Some(task) = self.running.take() {
            self.enqueue(task, until);
        }
    }

    /// An upper bound on the tasks that are ready, or wait for a tick.
    #[inline]
    pub fn queued(&self) -> usize {
        self.ready.len() + self.timers.len()
    }

    /// Takes the next task to run out of the queue, with its tick, and leaves the clock alone. The
    /// caller must [`enqueue`](Self::enqueue) it again.
    pub fn dequeue(&mut self) -> Option<(Task, u64)> {
        let tick = self.next_wake();
        if self.ready.is_empty() {
            self.wake(self.timers.peek()?.0.1);
        }
        Some((self.ready.pop_front()?, tick))
    }

    /// Queues `task` for the tick `until`, behind the other tasks of that tick.
    #[inline]
    pub fn enqueue(&mut self, task: Task, until: u64) {
        if until <= self.now {
            return self.ready.push_back(task);
        }
        let timer = Timer { tick: until, serial: self.timers_made };
        self.tasks[task].timer = Some(timer);
        if until != NEVER {
            self.timers_made += 1;
            self.timers.push(Reverse((timer, task)));
        }
    }

    /// Makes `task` ready, if it is suspended.
    #[inline]
    pub fn wake(&mut self, task: Task) {
        let Some(timer) = self.tasks.get_mut(task).and_then(|entry| entry.timer.take()) else {
            return;
        };
        self.ready.push_back(task);
        if timer.tick != NEVER {
            self.drop_stale_timers();
        }
    }

    /// Ends the running task.
    pub fn finish(&mut self) -> Option<T> {
        let task = self.running.take()?;
        self.remove(task)
    }

    /// Ends every task but the running one and the first.
    pub fn end_others(&mut self, mut release: impl FnMut(T)) {
        for task in self.tasks.keys().rev().filter(|&task| task != Task::FIRST) {
            if Some(task) != self.running {
                self.remove(task).map(&mut release);
            }
        }
        self.ready.retain(|&task| task == Task::FIRST);
        self.timers.retain(|Reverse((_, task))| *task == Task::FIRST);
        self.drop_stale_timers();
    }

    /// Ends every task, and starts again at tick 0.
    pub fn clear(&mut self, release: impl FnMut(T)) {
        self.tasks.values_mut().filter_map(|entry| entry.state.take()).for_each(release);
        self.tasks.clear();
        self.unused.clear();
        self.ready.clear();
        self.timers.clear();
        (self.running, self.now) = (None, 0);
    }

    /// The first tick at which a task other than the running one can run.
    #[inline]
    pub fn next_wake(&self) -> u64 {
        let timer = self.timers.peek().map_or(NEVER, |Reverse((timer, _))| timer.tick);
        if self.ready.is_empty() { timer } else { self.now }
    }

    /// Chooses the task to run: the running one, or else the next. The clock may advance as far as
    /// `horizon` to find one.
    #[inline]
    pub fn next(&mut self, horizon: u64) -> Next {
        if self.running.is_none() && self.ready.is_empty() {
            match self.next_wake() {
                NEVER => return Next::Idle,
                tick if tick > horizon => return Next::Horizon,
                tick => self.advance_to(tick),
            }
            while let Some(&Reverse((_, task))) =
                self.timers.peek().filter(|top| top.0.0.tick <= self.now)
            {
                self.wake(task);
            }
        }
        self.running = self.running.or_else(|| self.ready.pop_front());
        self.running.map_or(Next::Idle, Next::Run)
    }

    /// Validates a deserialised scheduler: each task must be exactly one of running, ready,
    /// suspended or unused.
    pub fn is_consistent(&self) -> bool {
        let mut placed = EntitySet::new();
        let mut place = |task: Task, is_alive: bool| {
            let suits =
                |entry: &Entry<T>| entry.state.is_some() == is_alive && entry.timer.is_none();
            self.tasks.get(task).is_some_and(suits) && placed.insert(task)
        };
        let are_listed_once = self.running.iter().chain(&self.ready).all(|&task| place(task, true))
            && self.unused.iter().all(|&task| task != Task::FIRST && place(task, false));
        let is_live = |&Reverse((timer, task)): &Reverse<(Timer, Task)>| {
            self.tasks.get(task).is_some_and(|entry| entry.timer == Some(timer))
        };
        let mut has_timer = EntitySet::new();
        has_timer.extend(self.timers.iter().filter(|timer| is_live(timer)).map(|timer| timer.0.1));
        let is_placed = |(task, entry): (Task, &Entry<T>)| match entry.timer {
            Some(it) => entry.state.is_some() && (it.tick == NEVER || has_timer.contains(task)),
            None => placed.contains(task) || task == Task::FIRST && entry.state.is_none(),
        };
        are_listed_once
            && self.tasks.iter().all(is_placed)
            && self
                .timers
                .iter()
                .all(|&Reverse((timer, task))| self.tasks.is_valid(task) && timer.tick != NEVER)
            && self.timers.peek().is_none_or(is_live)
            && self.timers_made <= u64::MAX / 2
    }

    fn remove(&mut self, task: Task) -> Option<T> {
        let state = self.tasks[task].state.take()?;
        self.tasks[task].timer = None;
        self.unused.extend(Some(task).filter(|&task| task != Task::FIRST));
        Some(state)
    }

    #[inline(never)]
    fn drop_stale_timers(&mut self) {
        let tasks = &self.tasks;
        let is_live =
            |&Reverse((timer, task)): &Reverse<(Timer, Task)>| tasks[task].timer == Some(timer);
        if self.timers.len() > 2 * tasks.len() {
            self.timers.retain(is_live);
        }
        while self.timers.peek().is_some_and(|top| !is_live(top)) {
            self.timers.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A naive scheduler to compare with. It lists each waiting task with its tick, in the order
    /// they began to wait.
    #[derive(Default)]
    struct Model {
        ready: VecDeque<Task>,
        waiting: Vec<(u64, Task)>,
        now: u64,
    }

    impl Model {
        fn next(&mut self) -> Option<Task> {
            if self.ready.is_empty() {
                self.now = self
                    .waiting
                    .iter()
                    .map(|&(tick, _)| tick)
                    .min()
                    .filter(|&tick| tick != NEVER)?;
                self.ready.extend(
                    self.waiting
                        .extract_if(.., |(tick, _)| *tick == self.now)
                        .map(|(_, task)| task),
                );
            }
            self.ready.pop_front()
        }
    }

    #[test]
    fn tasks_run_in_the_order_that_the_rules_give() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut scheduler, mut model) = (Scheduler::default(), Model::default());
            model.ready.extend((0..4).map(|_| scheduler.spawn(())));
            for _ in 0..300 {
                let expected = model.next();
                assert_eq!(
                    scheduler.next(NEVER),
                    expected.map_or(Next::Idle, Next::Run),
                    "seed {seed}"
                );
                assert_eq!(scheduler.now(), model.now);
                let Some(task) = expected else { break };
                let other = Task(random.u32(0..8));
                scheduler.wake(other);
                model.ready.extend(
                    model.waiting.extract_if(.., |(_, task)| *task == other).map(|(_, task)| task),
                );
                if random.u8(0..8) == 0 {
                    model.ready.push_back(scheduler.spawn(()));
                }
                let until = random.choice([0, 1, 2, 50, NEVER]).unwrap().saturating_add(model.now);
                match random.u8(0..10) {
                    0 => assert!(scheduler.finish().is_some()),
                    _ if until == model.now => model.ready.push_back(task),
                    _ => model.waiting.push((until, task)),
                }
                scheduler.suspend(until);
            }
        }
    }

    #[test]
    fn the_clock_stops_at_the_horizon() {
        let mut scheduler = Scheduler::default();
        let task = scheduler.spawn(());
        scheduler.next(0);
        scheduler.suspend(10);
        assert_eq!((scheduler.next(9), scheduler.now()), (Next::Horizon, 0));
        assert_eq!((scheduler.next(10), scheduler.now()), (Next::Run(task), 10));
    }
}
