//! The events and loops of each scope in time order, and which loops need tasks.
//!
//! Every tick is absolute. Inside a loop, it is the tick of the first iteration.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use levare_ir::Signal;
use levare_ir::clip::ClipErrorKind;
use levare_ir::clip::realign::{Onsets, Realigner, Role};

use super::Capacity;
use levare_ir::sort::sort_with_scratch;

/// The most events that a loop which takes no time may play.
const MAX_BURST: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub tick: u64,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Note {
        pitch: u8,
        velocity: u8,
        channel: u8,
        duration: u32,
    },
    Signal {
        signal: Signal,
        channel: u8,
        second: u8,
        first: u32,
    },
    /// The first event of the loop with this index.
    Loop(u32),
    /// Yields to the other tasks this many times. It follows a loop that ends with a change, such
    /// as a pedal's release, so that what is written after the loop also plays after that change.
    Yield(u32),
}

/// A loop that is not unrolled and plays at least one event.
#[derive(Clone, Debug)]
pub(super) struct Loop {
    /// Where its body is in [`Timeline::bodies`].
    pub body: Range<usize>,
    pub count: u32,
    /// The written length of an iteration.
    pub period: u64,
    /// Whether it overlaps what follows it, and so is a task.
    pub is_forked: bool,
    /// Whether an iteration overlaps the next, so that each runs as a task.
    pub forks_iterations: bool,
    /// How far an iteration moves the clock of the task that runs the loop.
    pub iteration_ticks: u64,
    /// The totals over all its iterations.
    summary: Summary,
    /// The index of the item that opens it.
    item: usize,
}

/// The totals of a scope or a loop.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Summary {
    /// The tick of the last event.
    last: u64,
    pub events: u64,
    /// An upper bound on its tasks alive at once, besides the one that enters it.
    pub tasks: u64,
}

/// Where a scope starts in the timeline.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    entries: usize,
    loops: usize,
    /// How many records the realigner has.
    records: usize,
}

/// What is wrong, and the index of the item to blame.
pub(super) type Fault = (usize, ClipErrorKind);

#[derive(Debug)]
pub(super) struct Timeline {
    /// The entries of the open scopes, outermost first. At the end, those of the whole clip.
    pub open: Vec<Entry>,
    /// The entries of the loops.
    pub bodies: Vec<Entry>,
    pub loops: Vec<Loop>,
    realigner: Realigner,
    /// The realigned events in their written order, while they are [replayed](Self::replay).
    realigned: Vec<Entry>,
    capacity: Capacity,
    /// How many more events there is room for.
    room: usize,
    scratch: Vec<Entry>,
    /// Scratch for `close`: the last tick and the task count of each loop that is playing.
    playing: BinaryHeap<Reverse<(u64, u64)>>,
}

impl Timeline {
    pub fn new(capacity: Capacity) -> Self {
        let entries = capacity.events + 2 * capacity.loops;
        Self {
            open: Vec::with_capacity(entries),
            bodies: Vec::with_capacity(entries),
            loops: Vec::with_capacity(capacity.loops),
            realigner: Realigner::with_capacity(capacity.events),
            realigned: Vec::with_capacity(entries),
            capacity,
            room: capacity.events,
            scratch: Vec::with_capacity(entries / 2),
            playing: BinaryHeap::with_capacity(capacity.loops),
        }
    }

    pub fn clear(&mut self) {
        self.open.clear();
        self.bodies.clear();
        self.loops.clear();
        self.realigner.clear();
        self.room = self.capacity.events;
    }

    /// Adds an event to the innermost scope.
    #[inline(always)]
    pub fn add(&mut self, tick: u64, action: Action) -> Result<(), ClipErrorKind> {
        if self.room == 0 {
            return Err(ClipErrorKind::TooManyEvents { capacity: self.capacity.events });
        }
        self.room -= 1;
        self.open.push(Entry { tick, action });
        Ok(())
    }

    /// Tells the realigner of the event that has just been added.
    #[inline(always)]
    pub fn record(&mut self, written: u64, tick: u64, channel: u8, role: Role) {
        self.realigner.push(written, tick, self.open.len() as u32, channel, role);
    }

    /// Tells the realigner that the events since `mark` repeat after `period` ticks.
    pub fn record_loop(&mut self, mark: Mark, period: u64) {
        self.realigner.repeat(mark.records, period);
    }

    /// Adjusts the recorded events. No scope may have been closed, since that reorders them.
    pub fn realign(&mut self) {
        self.realigner.run(Onsets::Fixed);
        for record in self.realigner.records() {
            let entry = &mut self.open[record.order as usize - 1];
            entry.tick = record.tick;
            if let Action::Note { duration, .. } = &mut entry.action
                && let Role::Note { duration: adjusted, .. } = record.role
            {
                *duration = adjusted;
            }
        }
    }

    /// Starts over, and sets the events aside to be [replayed](Self::replay).
    pub fn rewind(&mut self) {
        std::mem::swap(&mut self.open, &mut self.realigned);
        self.clear();
    }

    /// Adds the next of the events that [`rewind`](Self::rewind) has set aside.
    pub fn replay(&mut self) -> Result<(), ClipErrorKind> {
        let Entry { tick, action } = self.realigned[self.capacity.events - self.room];
        self.add(tick, action)
    }

    /// Opens a scope.
    pub fn mark(&self) -> Mark {
        let records = self.realigner.next_index();
        Mark { entries: self.open.len(), loops: self.loops.len(), records }
    }

    pub fn is_empty_since(&self, mark: Mark) -> bool {
        self.open.len() == mark.entries
    }

    /// Closes the non-empty scope at `mark`, as the body of the loop that `item` opens.
    /// `first_iteration` is the body's written range of ticks.
    pub fn close_loop(
        &mut self,
        mark: Mark,
        item: usize,
        count: u32,
        first_iteration: Range<u64>,
    ) -> Result<(), Fault> {
        let iteration = self.close(mark)?;
        let (first, period) =
            (self.open[mark.entries].tick, first_iteration.end - first_iteration.start);
        let (extent, iterations) = (iteration.last - first, u64::from(count));
        let forks_iterations = extent > period;
        let concurrent_iterations =
            extent.checked_div(period).map_or(iterations, |n| iterations.min(n + 1));
        let later = period * (iterations - 1);
        let summary = Summary {
            last: iteration.last + later,
            events: iteration.events.saturating_mul(iterations),
            tasks: (iteration.tasks + u64::from(forks_iterations)) * concurrent_iterations,
        };
        if period == 0 && summary.events > MAX_BURST {
            return Err((item, ClipErrorKind::TakesNoTime { limit: MAX_BURST }));
        }
        if self.loops.len() == self.capacity.loops {
            return Err((item, ClipErrorKind::TooManyLoops { capacity: self.capacity.loops }));
        }
        let ends_with_change = self.open[mark.entries..].iter().any(|entry| {
            let is_change = matches!(entry.action, Action::Signal { .. } | Action::Yield(_));
            is_change && entry.tick == first_iteration.end
        });
        let start = self.bodies.len();
        self.bodies.extend(self.open.drain(mark.entries..));
        let body = start..self.bodies.len();
        let iteration_ticks = if forks_iterations { 0 } else { self.clock_after(&body) - first };
        self.open.push(Entry { tick: first, action: Action::Loop(self.loops.len() as u32) });
        let is_forked = false;
        self.loops.push(Loop {
            body,
            count,
            period,
            is_forked,
            forks_iterations,
            iteration_ticks,
            summary,
            item,
        });
        if ends_with_change {
            // Yield once more than the inner loops can, so that their changes come first.
            let turns = (self.loops.len() - mark.loops) as u32;
            self.open
                .push(Entry { tick: first_iteration.end + later, action: Action::Yield(turns) });
        }
        Ok(())
    }

    /// A task's clock after it has run `body`, whose last entry is never forked.
    fn clock_after(&self, body: &Range<usize>) -> u64 {
        let Entry { tick, action } = self.bodies[body.end - 1];
        let Action::Loop(inner) = action else { return tick };
        let Loop { count, period, iteration_ticks, .. } = self.loops[inner as usize];
        tick + period * u64::from(count - 1) + iteration_ticks
    }

    /// Sorts the scope at `mark`, and decides which of its loops are tasks.
    pub fn close(&mut self, mark: Mark) -> Result<Summary, Fault> {
        let entries = &mut self.open[mark.entries..];
        sort_with_scratch(entries, &mut self.scratch, &|entry| entry.tick);
        let last = entries.last().map_or(0, |entry| entry.tick);
        let mut scope = Summary { last, events: entries.len() as u64, tasks: 0 };
        if self.loops.len() == mark.loops {
            return Ok(scope);
        }
        let (mut tasks, mut looped_events) = (0, 0_u64);
        self.playing.clear();
        for (index, entry) in entries.iter().enumerate() {
            scope.events -= u64::from(matches!(entry.action, Action::Loop(_) | Action::Yield(_)));
            let Action::Loop(inner) = entry.action else { continue };
            let inner = &mut self.loops[inner as usize];
            let Summary { last, events, tasks: inner_tasks } = inner.summary;
            inner.is_forked = entries.get(index + 1).is_some_and(|next| next.tick < last);
            while let Some(&Reverse((end, ended))) = self.playing.peek()
                && end < entry.tick
            {
                self.playing.pop();
                tasks -= ended;
            }
            let started = inner_tasks + u64::from(inner.is_forked);
            self.playing.push(Reverse((last, started)));
            tasks += started;
            if tasks >= self.capacity.tasks as u64 {
                let capacity = self.capacity.tasks;
                return Err((inner.item, ClipErrorKind::TooManyTasks { capacity }));
            }
            (scope.last, scope.tasks) = (scope.last.max(last), scope.tasks.max(tasks));
            looped_events = looped_events.saturating_add(events);
        }
        Ok(Summary { events: scope.events.saturating_add(looped_events), ..scope })
    }
}
