//! From events, whose notes have a duration, to messages, whose notes are switched on and off.

use super::message::{channel_message, note_off};
use super::{Content, Message, Tracker};
use levare_ir::{Event, EventKind};
use midly::MidiMessage;
use std::collections::VecDeque;

/// The pitches of all channels.
const KEYS: usize = 16 * 128;

/// The most events of one tick that are buffered for ordering.
const BATCH: usize = 4096;

/// Keeps track of sounding notes, and gives each its note-off. It allocates only when created.
///
/// Within a tick, the ends of earlier notes come first. Where notes of one pitch and channel
/// overlap, the pitch is struck again for each, and sounds until the last has ended. Those that
/// start together become one. Each method hands `send` its messages with their ticks, in time order.
///
/// ```
/// use levare::music::formats::{Message, Sequencer};
/// use levare::music::{Event, EventKind};
///
/// let mut cable = Vec::new();
/// let mut send = |_tick, message: Message| message.encode(&mut cable);
/// let mut sequencer = Sequencer::new();
/// let kind = EventKind::Note { pitch: 60, velocity: 100, duration: 48 };
/// sequencer.push(&Event { tick: 0, channel: 1, kind }, &mut send);
/// sequencer.advance(0, &mut send);
/// assert_eq!(sequencer.next_end(), Some(48));
/// sequencer.advance(48, &mut send);
/// assert_eq!(cable, [0x90, 60, 100, 0x80, 60, 64]);
/// ```
#[derive(Debug)]
pub struct Sequencer {
    /// In order of their ends.
    sounding: VecDeque<Sounding>,
    /// The buffered events of the latest tick. They wait because a later event of that tick may
    /// restart a sounding note, whose note-off must go first.
    batch: Vec<Event>,
    /// For each channel and pitch, where its latest note is in the batch. It may be stale.
    batched: Box<[u16; KEYS]>,
    tracker: Box<Tracker>,
}

#[derive(Clone, Copy, Debug)]
struct Sounding {
    end: u64,
    channel: u8,
    pitch: u8,
}

impl Default for Sequencer {
    fn default() -> Self {
        Self::new()
    }
}

impl Sequencer {
    /// A sequencer with nothing sounding.
    pub fn new() -> Self {
        Self {
            sounding: VecDeque::with_capacity(KEYS),
            batch: Vec::with_capacity(BATCH),
            batched: Box::new([0; KEYS]),
            tracker: Box::default(),
        }
    }

    /// Takes the next event, and sends the earlier messages whose order is now final.
    pub fn push(&mut self, event: &Event, send: &mut impl FnMut(u64, Message)) {
        let is_new_tick = self.batch.last().is_some_and(|last| last.tick != event.tick);
        if is_new_tick || self.batch.len() == BATCH || event.kind == EventKind::Silence {
            self.flush(send);
        }
        if event.kind == EventKind::Silence {
            self.silence(event.tick, send);
        } else if !self.join_unison(event) {
            self.batch.push(*event);
        }
    }

    /// Sends all that was pushed, and the ends of notes up to and including `tick`.
    pub fn advance(&mut self, tick: u64, send: &mut impl FnMut(u64, Message)) {
        self.flush(send);
        self.release(tick, send);
    }

    /// The tick at which the next sounding note ends.
    pub fn next_end(&self) -> Option<u64> {
        self.sounding.front().map(|note| note.end)
    }

    /// Ends every note at `tick`, and returns bends, pedals, modulation and expression to rest.
    pub fn silence(&mut self, tick: u64, send: &mut impl FnMut(u64, Message)) {
        self.advance(tick, send);
        self.sounding.clear();
        self.tracker.release(&mut |message| send(tick, message));
    }

    /// Merges `event` into a note of the batch with the same channel and pitch, if there is one.
    fn join_unison(&mut self, event: &Event) -> bool {
        let EventKind::Note { pitch, velocity: velocity @ 1.., duration } = event.kind else {
            return false;
        };
        let key = (usize::from(event.channel) * 128 + usize::from(pitch)) % KEYS;
        if let Some(Event { channel, kind, .. }) =
            self.batch.get_mut(usize::from(self.batched[key]))
            && let EventKind::Note { pitch: other, velocity: loudest, duration: longest } = kind
            && (*channel, *other) == (event.channel, pitch)
            && *loudest > 0
        {
            (*loudest, *longest) = (velocity.max(*loudest), duration.max(*longest));
            return true;
        }
        self.batched[key] = self.batch.len() as u16;
        false
    }

    fn release(&mut self, tick: u64, send: &mut impl FnMut(u64, Message)) {
        while let Some(note) = self.sounding.pop_front_if(|note| note.end <= tick) {
            send(note.end, self.message(note.channel, note_off(note.pitch)));
        }
    }

    fn flush(&mut self, send: &mut impl FnMut(u64, Message)) {
        let Some(first) = self.batch.first() else { return };
        self.release(first.tick, send);
        let mut batch = std::mem::take(&mut self.batch);
        batch.iter_mut().for_each(|event| self.make_way(event, send));
        batch.drain(..).for_each(|event| self.start(&event, send));
        self.batch = batch;
    }

    /// Ends the note that `event` restarts, if any, and makes `event` last at least as long.
    fn make_way(&mut self, event: &mut Event, send: &mut impl FnMut(u64, Message)) {
        let EventKind::Note { pitch, velocity: 1.., ref mut duration } = event.kind else { return };
        let is_same = |note: &Sounding| (note.channel, note.pitch) == (event.channel, pitch);
        let index = self.sounding.iter().position(is_same);
        if let Some(earlier) = index.and_then(|index| self.sounding.remove(index)) {
            *duration = (*duration).max((earlier.end - event.tick) as u32);
            send(event.tick, self.message(event.channel, note_off(pitch)));
        }
    }

    fn start(&mut self, event: &Event, send: &mut impl FnMut(u64, Message)) {
        let Event { tick, channel, kind } = *event;
        let Some(message) = channel_message(kind) else {
            return match kind {
                EventKind::Tempo(tempo) => send(tick, Message(Content::Tempo(tempo))),
                EventKind::Meter(meter) => send(tick, Message(Content::Meter(meter))),
                _ => {}
            };
        };
        if let EventKind::Note { pitch, duration, .. } = kind {
            let end = tick.saturating_add(duration.into());
            let index = self.sounding.partition_point(|note| note.end <= end);
            self.sounding.insert(index, Sounding { end, channel, pitch });
        }
        send(tick, self.message(channel, message));
        self.release(tick, send);
    }

    /// A message that is about to be sent on a channel from 1 to 16.
    fn message(&mut self, channel: u8, message: MidiMessage) -> Message {
        let channel = channel.wrapping_sub(1).into();
        self.tracker.follow(channel, message);
        Message(Content::Channel(channel, message))
    }
}
