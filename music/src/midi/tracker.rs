//! What an instrument has been left holding, and the messages that undo it.

use super::message::{control, note_off};
use super::{Content, Message};
use levare_ir::clip::realign::PEDALS;
use midly::live::LiveEvent;
use midly::num::{u4, u7};
use midly::{MidiMessage, PitchBend};

/// The controllers that a player holds rather than sets, each with its value at rest: the pedals
/// that hold notes, then portamento, soft and legato pedals, modulation and expression.
const AT_REST: [(u8, u8); 8] =
    [(PEDALS[0], 0), (PEDALS[1], 0), (PEDALS[2], 0), (65, 0), (67, 0), (68, 0), (1, 0), (11, 127)];

/// Follows the messages that go to an instrument, so that a stop can leave nothing hanging.
///
/// It undoes them one by one, since not every instrument obeys Reset All Controllers.
#[derive(Clone, Debug, Default)]
pub struct Tracker {
    channels: [Channel; 16],
}

#[derive(Clone, Copy, Debug)]
struct Channel {
    /// A bit for each sounding pitch.
    keys: u128,
    bend: PitchBend,
    pressure: u7,
    /// The values of the controllers in [`AT_REST`].
    controllers: [u8; AT_REST.len()],
}

impl Default for Channel {
    fn default() -> Self {
        let (bend, controllers) = (PitchBend::mid_raw_value(), AT_REST.map(|(_, value)| value));
        Self { keys: 0, bend, pressure: 0.into(), controllers }
    }
}

type Send<'a> = &'a mut dyn FnMut(u4, MidiMessage);

impl Tracker {
    /// Takes note of one message in MIDI's wire format. Returns false if it need not be sent,
    /// because it ends a note that has been released already.
    pub fn observe(&mut self, bytes: &[u8]) -> bool {
        let Ok(LiveEvent::Midi { channel, message }) = LiveEvent::parse(bytes) else { return true };
        let keys = self.channels[usize::from(channel.as_int())].keys;
        self.follow(channel, message);
        match message {
            MidiMessage::NoteOn { vel, .. } if vel > 0 => true,
            MidiMessage::NoteOn { key, .. } | MidiMessage::NoteOff { key, .. } => {
                keys >> key.as_int() & 1 == 1
            }
            _ => true,
        }
    }

    /// Ends every note, and returns bends, pedals, modulation, expression and pressure to rest.
    pub fn release(&mut self, send: &mut dyn FnMut(Message)) {
        self.release_with(&mut |channel, it| send(Message(Content::Channel(channel, it))));
    }

    /// Lifts the pedals that hold notes.
    pub fn lift_pedals(&mut self, send: &mut dyn FnMut(Message)) {
        let mut lifted = self.clone();
        lifted.channels.iter_mut().for_each(|it| it.controllers[..PEDALS.len()].fill(0));
        self.restore(&lifted, send);
    }

    /// Returns all but the notes to how they are in `earlier`.
    pub fn restore(&mut self, earlier: &Self, send: &mut dyn FnMut(Message)) {
        let send: Send = &mut |channel, it| send(Message(Content::Channel(channel, it)));
        self.set_bends(earlier, send);
        self.set_controllers(earlier, send);
    }

    pub(crate) fn release_with(&mut self, send: Send) {
        let at_rest = Self::default();
        self.set_bends(&at_rest, send);
        for (number, channel) in (0..).zip(&mut self.channels) {
            let keys = std::mem::take(&mut channel.keys);
            let sounding = (0..128).filter(|pitch| keys >> pitch & 1 == 1);
            sounding.for_each(|pitch| send(number.into(), note_off(pitch)));
        }
        self.set_controllers(&at_rest, send);
    }

    pub(crate) fn follow(&mut self, channel: u4, message: MidiMessage) {
        let channel = &mut self.channels[usize::from(channel.as_int())];
        match message {
            MidiMessage::NoteOn { key, vel } if vel > 0 => channel.keys |= 1 << key.as_int(),
            MidiMessage::NoteOn { key, .. } | MidiMessage::NoteOff { key, .. } => {
                channel.keys &= !(1 << key.as_int());
            }
            MidiMessage::PitchBend { bend } => channel.bend = bend,
            MidiMessage::ChannelAftertouch { vel } => channel.pressure = vel,
            MidiMessage::Controller { controller, .. } if controller == 121 => {
                *channel = Channel { keys: channel.keys, ..Channel::default() };
            }
            MidiMessage::Controller { controller, value } => {
                if let Some(index) = AT_REST.iter().position(|it| controller == it.0) {
                    channel.controllers[index] = value.as_int();
                }
            }
            MidiMessage::Aftertouch { .. } | MidiMessage::ProgramChange { .. } => {}
        }
    }

    fn set_bends(&mut self, target: &Self, send: Send) {
        for ((number, channel), &Channel { bend, .. }) in
            (0..).zip(&mut self.channels).zip(&target.channels)
        {
            if std::mem::replace(&mut channel.bend, bend) != bend {
                send(number.into(), MidiMessage::PitchBend { bend });
            }
        }
    }

    fn set_controllers(&mut self, target: &Self, send: Send) {
        for ((number, channel), target) in (0..).zip(&mut self.channels).zip(&target.channels) {
            for (index, value) in target.controllers.into_iter().enumerate() {
                if std::mem::replace(&mut channel.controllers[index], value) != value {
                    send(number.into(), control(AT_REST[index].0, value));
                }
            }
            if std::mem::replace(&mut channel.pressure, target.pressure) != target.pressure {
                send(number.into(), MidiMessage::ChannelAftertouch { vel: target.pressure });
            }
        }
    }
}
