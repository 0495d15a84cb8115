//! The consumer: delivers each event when it falls due, and swaps one take for the next.

use super::control::{Control, POLL};
use super::output::Output;
use super::take::{End, Take};
use crate::cli::Outcome;
use levare::music::formats::{BarLines, Clock, Sequencer, Timing};
use levare::music::{Event, EventKind, Meter};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

/// How far ahead of the clock a producer runs, and so how long it can stall without a gap.
pub(super) const LOOKAHEAD: Duration = Duration::from_millis(200);

/// The least time that a new take gets to produce its first events.
const LEAD: Duration = Duration::from_millis(60);

/// The most events to deliver before checking for a stop, even if more share the tick.
const BURST: usize = 4096;

pub(super) struct Performer {
    take: Take,
    /// The takes of edits, each with the number of its edit.
    edits: Receiver<(u64, Take)>,
    latest_edit: u64,
    /// A take that has no start yet, and the time when it came.
    offered: Option<(Take, Duration)>,
    /// The take that is to follow.
    next: Option<Take>,
    clock: Clock,
    bars: BarLines,
    /// Tracks the sounding notes, even when events are printed as text: the piece lasts until the
    /// last note ends.
    sequencer: Sequencer,
    output: Output,
    until: u64,
    control: Arc<Control>,
    /// The tick that has been reached.
    tick: u64,
}

impl Performer {
    pub(super) fn new(
        take: Take,
        edits: Receiver<(u64, Take)>,
        timing: Timing,
        output: Output,
        until: Option<u64>,
        control: Arc<Control>,
    ) -> Self {
        let ticks_per_quarter = timing.ticks_per_quarter;
        Self {
            take,
            edits,
            latest_edit: 0,
            offered: None,
            next: None,
            clock: Clock::new(timing),
            bars: BarLines { meter: Meter::default(), origin: 0, ticks_per_quarter },
            sequencer: Sequencer::new(),
            output,
            until: until.unwrap_or(u64::MAX),
            control,
            tick: 0,
        }
    }

    /// Plays to the end or until stopped, and leaves nothing sounding.
    pub(super) fn perform(mut self) -> Outcome {
        self.control.begin_performance();
        let End { length, is_complete } = self.keep_time()?;
        self.output.finish(length, is_complete)
    }

    /// Delivers events in real time.
    fn keep_time(&mut self) -> Outcome<End> {
        while !self.control.is_stopped() {
            if self.control.is_pause_wanted() {
                self.output.pause(|| self.control.wait_out_pause())?;
                continue;
            }
            // Read these before the ring, so that an empty ring then means that no event is left.
            let (end, produced, now) =
                (self.take.final_end(), self.take.produced(), self.output.now());
            self.deliver(now)?;
            self.schedule_edit(now);
            self.control.want(self.clock.tick(now + LOOKAHEAD));
            let due = match (end, self.next_tick(end)) {
                (Some(End { length, is_complete }), None) => {
                    let is_complete = is_complete && length < self.until;
                    return Ok(End { length: length.min(self.until), is_complete });
                }
                (_, next) if self.tick < self.until => {
                    self.clock.time(next.unwrap_or(u64::MAX).min(self.until))
                }
                // The time is up, but the producer is late with events from before then.
                (None, _) if produced < self.until => now + POLL,
                _ => break,
            };
            // A producer that is stuck must not hold up the edit that mends it.
            let is_awaited = end.is_none() && self.offered.is_none() && self.next.is_none();
            let known =
                self.clock.time(if is_awaited { produced.saturating_add(1) } else { u64::MAX });
            if known < now + LOOKAHEAD / 2 {
                self.take.wake_producer();
            }
            self.output.wait(due, known)?;
        }
        Ok(End { length: self.tick, is_complete: false })
    }

    /// The tick at which there is next something to do.
    fn next_tick(&mut self, end: Option<End>) -> Option<u64> {
        let event = self.take.events.peek().map(|event| event.tick);
        let end = end.map(|end| end.length).filter(|&length| length > self.tick);
        let swap = self.next.as_ref().map(Take::start);
        [event, self.take.next_cue(), self.sequencer.next_end(), swap, end]
            .into_iter()
            .flatten()
            .min()
    }

    /// Sends out what is due at `now`.
    fn deliver(&mut self, now: Duration) -> Outcome {
        for count in 0.. {
            let end = self.next.as_ref().map_or(u64::MAX, Take::start).min(self.until);
            let tick = self.clock.tick(now).min(end);
            let due = self.take.events.peek().filter(|it| it.tick <= tick && it.tick < end);
            self.tick = due.map_or(tick, |event| event.tick);
            match due {
                Some(event) if count < BURST => self.play(event),
                None if tick == end && end < self.until => self.swap(),
                _ => break,
            }
        }
        self.send_messages(self.until);
        self.release_at_end();
        self.output.flush()
    }

    /// Once the music is over, lets go of what it holds, since the wait for an edit may be long.
    fn release_at_end(&mut self) {
        if let Some(end) = self.take.end().filter(|_| !self.take.is_released)
            && self.take.final_end().is_none()
            && self.next_tick(Some(end)).is_none()
        {
            self.take.is_released = true;
            self.output.let_go(end.is_complete);
        }
    }

    /// Takes `event` out of the ring.
    fn play(&mut self, event: Event) {
        self.take.events.poll();
        match event.kind {
            EventKind::Tempo(tempo) => self.clock.change_tempo(event.tick, tempo),
            EventKind::Meter(meter) => (self.bars.meter, self.bars.origin) = (meter, event.tick),
            _ => {}
        }
        self.output.event(&event);
        if self.take.cues.is_none() {
            self.sequencer.push(&event, &mut |_, message| self.output.message(message));
        }
    }

    /// Sends the messages up to the present tick, except for cues at or after `end`.
    fn send_messages(&mut self, end: u64) {
        self.sequencer.advance(self.tick, &mut |_, message| self.output.message(message));
        while self.take.next_cue().is_some_and(|tick| tick <= self.tick && tick < end)
            && let Some(cue) = self.take.cues.as_mut().and_then(|cues| cues.pop_front())
        {
            self.output.send(cue.port, cue.bytes());
        }
    }

    fn swap(&mut self) {
        self.send_messages(self.tick);
        // The output knows what sounds, whether the sequencer sent it or not.
        self.sequencer.silence(self.tick, &mut |_, _| {});
        self.output.release();
        self.output.event(&Event { tick: self.tick, channel: 1, kind: EventKind::Silence });
        (self.bars.meter, self.bars.origin) = (Meter::default(), self.tick);
        self.take = self.next.take().expect("the swap is at its start");
    }

    /// Gives the newest edit the next bar line that it has time to prepare for.
    fn schedule_edit(&mut self, now: Duration) {
        for (number, take) in self.edits.try_iter() {
            if number > self.latest_edit {
                (self.latest_edit, self.offered) = (number, Some((take, now)));
            }
        }
        let Some((_, since)) = self.offered else { return };
        let bar_after = |tick: u64| self.bars.next_bar(tick.saturating_add(1));
        let bar = bar_after(self.clock.tick(now + LEAD));
        // A nearer bar line may change the metre or start another take, so let that pass first.
        if (bar == bar_after(self.tick) || now >= since + LEAD)
            && let Some((take, _)) = self.offered.take()
        {
            take.start_at(bar);
            self.next = Some(take);
        }
    }
}
