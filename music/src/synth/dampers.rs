//! The sustain and sostenuto pedals, and All Notes Off.
//!
//! These hold back note-offs. Doing that here, message by message, keeps the order within a tick:
//! a pedal that goes down just after a note-off does not catch the note.

use super::Instrument;
use midly::MidiMessage;

#[derive(Default)]
pub(super) struct Dampers([Channel; 16]);

/// Each set has a bit for each pitch.
#[derive(Default)]
struct Channel {
    /// The keys that are down.
    held: u128,
    /// The pitches that the instrument has had no note-off for.
    ringing: u128,
    is_sustained: bool,
    /// The keys that were down when the sostenuto pedal was pressed, while it is.
    sostenuto: Option<u128>,
}

impl Dampers {
    /// Hands `message` on to the instrument, with each note-off once no pedal holds the note.
    pub(super) fn pass(&mut self, number: u8, message: MidiMessage, to: &mut dyn Instrument) {
        let channel = &mut self.0[usize::from(number)];
        match message {
            MidiMessage::NoteOn { key, vel } if vel > 0 => {
                channel.held |= 1 << key.as_int();
                channel.ringing |= channel.held;
                to.receive(number, message);
            }
            MidiMessage::NoteOn { key, .. } | MidiMessage::NoteOff { key, .. } => {
                channel.held &= !(1 << key.as_int());
            }
            MidiMessage::Controller { controller, value } => {
                match (controller.as_int(), value >= 64) {
                    (64, is_down) => channel.is_sustained = is_down,
                    (66, is_down) => {
                        channel.sostenuto =
                            channel.sostenuto.or(Some(channel.held)).filter(|_| is_down);
                    }
                    (123.., _) => channel.held = 0,
                    (other, _) => {
                        if other == 120 {
                            (channel.held, channel.ringing) = (0, 0);
                        } else if other == 121 {
                            (channel.is_sustained, channel.sostenuto) = (false, None);
                        }
                        to.receive(number, message);
                    }
                }
            }
            _ => to.receive(number, message),
        }
        let free = if channel.is_sustained { u128::MAX } else { channel.sostenuto.unwrap_or(0) };
        while let pitch @ ..128 = (channel.ringing & !channel.held & !free).trailing_zeros() {
            channel.ringing &= !(1 << pitch);
            to.receive(number, MidiMessage::NoteOff { key: (pitch as u8).into(), vel: 0.into() });
        }
    }
}
