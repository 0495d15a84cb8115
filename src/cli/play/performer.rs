//! The consumer: delivers each event when it falls due.

use super::output::Output;
use crate::cli::Outcome;
use levare::music::formats::{Clock, Sequencer};
use levare::music::{Consumer, EventKind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// How far ahead of the clock the producer runs, and so how long it can stall without a gap.
pub(super) const LOOKAHEAD: Duration = Duration::from_millis(200);

/// The longest that either thread sleeps.
pub(super) const POLL: Duration = Duration::from_millis(10);

/// The most events to deliver before checking for a stop, even if more share the tick.
const BURST: usize = 4096;

/// What the threads tell each other, besides the events.
pub(super) struct Control {
    /// The tick up to which events are wanted.
    horizon: AtomicU64,
    /// Set once the last event is in the ring.
    length: OnceLock<u64>,
    is_stopped: AtomicBool,
}

impl Control {
    pub(super) fn new(horizon: u64) -> Self {
        Self { horizon: horizon.into(), length: OnceLock::new(), is_stopped: false.into() }
    }

    pub(super) fn horizon(&self) -> u64 {
        self.horizon.load(Ordering::Relaxed)
    }

    pub(super) fn length(&self) -> Option<u64> {
        self.length.get().copied()
    }

    pub(super) fn end_at(&self, length: u64) {
        self.length.get_or_init(|| length);
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }
}

pub(super) struct Performer {
    consumer: Consumer,
    clock: Clock,
    /// Tracks the sounding notes, even when events are printed as text: the piece lasts until the
    /// last note ends.
    sequencer: Sequencer,
    output: Output,
    until: u64,
    control: Arc<Control>,
    producer: Thread,
    /// The tick that has been reached.
    tick: u64,
}

impl Performer {
    /// A performer for the music that the calling thread produces.
    pub(super) fn new(
        consumer: Consumer,
        clock: Clock,
        output: Output,
        until: Option<u64>,
        control: Arc<Control>,
    ) -> Self {
        let (sequencer, until) = (Sequencer::new(), until.unwrap_or(u64::MAX));
        Self {
            consumer,
            clock,
            sequencer,
            output,
            until,
            control,
            producer: thread::current(),
            tick: 0,
        }
    }

    /// Plays to the end or until stopped, and leaves nothing sounding.
    pub(super) fn perform(mut self) -> Outcome {
        let length = self.keep_time()?;
        self.sequencer.silence(self.tick, &mut |_, message| self.output.message(message));
        let finished = self.output.finish(length);
        self.producer.unpark();
        finished
    }

    /// Delivers events in real time, and returns the length of what was played.
    fn keep_time(&mut self) -> Outcome<u64> {
        let (start, monitor) = (Instant::now(), self.consumer.monitor());
        while !self.control.is_stopped.load(Ordering::Relaxed) {
            // Read these before the ring, so that an empty ring then means that no event is left.
            let (length, produced, now) = (self.control.length(), monitor.tick(), start.elapsed());
            self.deliver(now)?;
            self.control.horizon.fetch_max(self.clock.tick(now + LOOKAHEAD), Ordering::Relaxed);
            let event = self.consumer.peek().map(|event| event.tick);
            let end = length.filter(|&length| length > self.tick);
            let next = [event, self.sequencer.next_end(), end].into_iter().flatten().min();
            let wait = match length {
                Some(length) if next.is_none() => return Ok(length.min(self.until)),
                _ if self.tick < self.until => {
                    let due = self.clock.time(next.unwrap_or(u64::MAX).min(self.until));
                    due.saturating_sub(start.elapsed())
                }
                // The time is up, but the producer is late with events from before then.
                None if produced < self.until => POLL,
                _ => break,
            };
            thread::park_timeout(wait.min(POLL));
        }
        Ok(self.tick)
    }

    /// Sends out what is due at `now`.
    fn deliver(&mut self, now: Duration) -> Outcome {
        for count in 0.. {
            let tick = self.clock.tick(now).min(self.until);
            let due = self.consumer.peek().filter(|it| it.tick <= tick && it.tick < self.until);
            self.tick = due.map_or(tick, |event| event.tick);
            let Some(event) = due.filter(|_| count < BURST) else { break };
            self.consumer.poll();
            if let EventKind::Tempo(tempo) = event.kind {
                self.clock.change_tempo(event.tick, tempo);
            }
            self.output.event(&event);
            self.sequencer.push(&event, &mut |_, message| self.output.message(message));
        }
        self.sequencer.advance(self.tick, &mut |_, message| self.output.message(message));
        self.output.flush()
    }
}
