//! From events, whose notes have a duration, to messages, whose notes are switched on and off.

use levare_ir::{Event, EventKind, Tempo};
use midly::live::LiveEvent;
use midly::num::u4;
use midly::{MidiMessage, PitchBend};
use std::collections::VecDeque;

const CHANNELS: usize = 16;
const PITCHES: usize = 128;

/// The sustain, sostenuto and second hold pedals, each of which keeps a released note sounding.
const PEDALS: [u8; 3] = [64, 66, 69];

/// The release velocity that MIDI uses when a keyboard does not measure it.
pub(super) const PLAIN_RELEASE: u8 = 64;

/// The most events of one tick that are buffered for ordering.
const BATCH: usize = 4096;

/// A MIDI channel message or a tempo change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message(pub(crate) Content);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Channel(u4, MidiMessage),
    Tempo(Tempo),
}

impl Message {
    /// Appends the message's MIDI wire format to `bytes`. A tempo change appends nothing.
    pub fn encode(self, bytes: &mut Vec<u8>) {
        if let Content::Channel(channel, message) = self.0 {
            LiveEvent::Midi { channel, message }
                .write_std(bytes)
                .expect("a vector takes any bytes");
        }
    }

    fn new(channel: u8, message: MidiMessage) -> Self {
        Self(Content::Channel(channel.wrapping_sub(1).into(), message))
    }

    fn off(channel: u8, pitch: u8) -> Self {
        Self::new(channel, MidiMessage::NoteOff { key: pitch.into(), vel: PLAIN_RELEASE.into() })
    }

    fn control(channel: u8, controller: u8, value: u8) -> Self {
        let (controller, value) = (controller.into(), value.into());
        Self::new(channel, MidiMessage::Controller { controller, value })
    }
}

/// Keeps track of sounding notes, and gives each its note-off. It allocates only when created.
///
/// Within a tick, the ends of earlier notes come first. A pitch that restarts on its channel ends
/// the earlier note there. Each method hands `send` its messages with their ticks, in time order.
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
    /// The channel and number of each pedal that is down.
    pedals: Vec<(u8, u8)>,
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
            sounding: VecDeque::with_capacity(CHANNELS * PITCHES),
            batch: Vec::with_capacity(BATCH),
            pedals: Vec::with_capacity(CHANNELS * PEDALS.len()),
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
        } else {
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

    /// Ends every note at `tick`, and lifts the pedals that would hold them.
    pub fn silence(&mut self, tick: u64, send: &mut impl FnMut(u64, Message)) {
        self.advance(tick, send);
        self.sounding.drain(..).for_each(|note| send(tick, Message::off(note.channel, note.pitch)));
        for (channel, pedal) in self.pedals.drain(..) {
            send(tick, Message::control(channel, pedal, 0));
        }
    }

    fn release(&mut self, tick: u64, send: &mut impl FnMut(u64, Message)) {
        while let Some(note) = self.sounding.pop_front_if(|note| note.end <= tick) {
            send(note.end, Message::off(note.channel, note.pitch));
        }
    }

    fn flush(&mut self, send: &mut impl FnMut(u64, Message)) {
        let Some(first) = self.batch.first() else { return };
        self.release(first.tick, send);
        let mut batch = std::mem::take(&mut self.batch);
        batch.iter().for_each(|event| self.make_way(event, send));
        batch.drain(..).for_each(|event| self.start(&event, send));
        self.batch = batch;
    }

    /// Ends the note that `event` restarts, if any.
    fn make_way(&mut self, event: &Event, send: &mut impl FnMut(u64, Message)) {
        let EventKind::Note { pitch, velocity: 1.., .. } = event.kind else { return };
        let is_same = |note: &Sounding| (note.channel, note.pitch) == (event.channel, pitch);
        if let Some(index) = self.sounding.iter().position(is_same) {
            self.sounding.remove(index);
            send(event.tick, Message::off(event.channel, pitch));
        }
    }

    fn start(&mut self, event: &Event, send: &mut impl FnMut(u64, Message)) {
        let Event { tick, channel, kind } = *event;
        let message = |message| Message::new(channel, message);
        match kind {
            // A velocity of 0 would be read as the end of a note.
            EventKind::Note { pitch, velocity: velocity @ 1.., duration } => {
                self.make_way(event, send);
                send(
                    tick,
                    message(MidiMessage::NoteOn { key: pitch.into(), vel: velocity.into() }),
                );
                let end = tick.saturating_add(duration.into());
                let index = self.sounding.partition_point(|note| note.end <= end);
                self.sounding.insert(index, Sounding { end, channel, pitch });
                self.release(tick, send);
            }
            EventKind::Control { controller, value } => {
                self.pedals.retain(|&pedal| pedal != (channel, controller));
                if PEDALS.contains(&controller) && value > 0 {
                    self.pedals.push((channel, controller));
                }
                send(tick, Message::control(channel, controller, value));
            }
            EventKind::Bend(value) => {
                send(tick, message(MidiMessage::PitchBend { bend: PitchBend(value.into()) }));
            }
            EventKind::Program(program) => {
                send(tick, message(MidiMessage::ProgramChange { program: program.into() }));
            }
            EventKind::Tempo(tempo) => send(tick, Message(Content::Tempo(tempo))),
            _ => {}
        }
    }
}
