//! One message, and its bytes.

use levare_ir::clip::Meter;
use levare_ir::{EventKind, Tempo};
use midly::live::LiveEvent;
use midly::num::u4;
use midly::{MidiMessage, PitchBend};
use smallvec::SmallVec;

/// The release velocity that MIDI uses when a keyboard does not measure it.
pub(crate) const PLAIN_RELEASE: u8 = 64;

/// A MIDI channel message, or a change of tempo or metre.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message(pub(crate) Content);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Channel(u4, MidiMessage),
    Tempo(Tempo),
    Meter(Meter),
}

impl Message {
    /// Appends the message's MIDI wire format to `bytes`. A tempo or a metre appends nothing.
    pub fn encode(self, bytes: &mut Vec<u8>) {
        if let Content::Channel(channel, message) = self.0 {
            bytes.extend_from_slice(&wire_format(channel, message));
        }
    }
}

pub(crate) fn wire_format(channel: u4, message: MidiMessage) -> SmallVec<[u8; 16]> {
    let mut bytes = [0; 3];
    let mut unwritten = &mut bytes[..];
    LiveEvent::Midi { channel, message }.write_std(&mut unwritten).expect("it has three bytes");
    let written = 3 - unwritten.len();
    bytes[..written].into()
}

/// The message that an event starts with, if it is for a channel.
pub(crate) fn channel_message(kind: EventKind) -> Option<MidiMessage> {
    Some(match kind {
        // A velocity of 0 would be read as the end of a note.
        EventKind::Note { pitch, velocity: velocity @ 1.., .. } => {
            MidiMessage::NoteOn { key: pitch.into(), vel: velocity.into() }
        }
        EventKind::Control { controller, value } => control(controller, value),
        EventKind::Bend(value) => MidiMessage::PitchBend { bend: PitchBend(value.into()) },
        EventKind::Program(program) => MidiMessage::ProgramChange { program: program.into() },
        _ => return None,
    })
}

/// The inverse of [`channel_message`]. A note gets a duration of 0.
pub(crate) fn event_kind(message: MidiMessage) -> Option<EventKind> {
    Some(match message {
        MidiMessage::NoteOn { key, vel } if vel > 0 => {
            EventKind::Note { pitch: key.as_int(), velocity: vel.as_int(), duration: 0 }
        }
        MidiMessage::Controller { controller, value } => {
            EventKind::Control { controller: controller.as_int(), value: value.as_int() }
        }
        MidiMessage::PitchBend { bend } => EventKind::Bend(bend.0.as_int()),
        MidiMessage::ProgramChange { program } => EventKind::Program(program.as_int()),
        _ => return None,
    })
}

pub(super) fn note_off(pitch: u8) -> MidiMessage {
    MidiMessage::NoteOff { key: pitch.into(), vel: PLAIN_RELEASE.into() }
}

pub(super) fn control(controller: u8, value: u8) -> MidiMessage {
    MidiMessage::Controller { controller: controller.into(), value: value.into() }
}
