//! One plucked voice, and bursts of noise for the drum channel.
//!
//! Inexact functions come from `libm`, so that every host makes the same samples.

use super::Instrument;
use libm::{exp2f, sinf};
use midly::MidiMessage;
use std::f32::consts::TAU;

/// The most voices that sound at once. A further note replaces the oldest voice.
const POLYPHONY: usize = 64;

/// General MIDI's channel 10, counted from 0.
const DRUMS: usize = 9;

const ATTACK_SECONDS: f32 = 0.003;
const RELEASE_SECONDS: f32 = 0.04;

/// A level that 16 bits cannot tell from silence.
const INAUDIBLE: f32 = 1e-4;

/// The registered parameter that sets the range of bends, and the one that selects nothing.
const BEND_RANGE: [u8; 2] = [0, 0];
const NO_PARAMETER: [u8; 2] = [127, 127];

pub(super) struct Pluck {
    /// Samples a second.
    rate: f32,
    channels: [Channel; 16],
    voices: Vec<Voice>,
}

#[derive(Clone, Copy)]
struct Channel {
    /// From -1 to 1.
    bend: f32,
    /// In semitones and cents.
    bend_range: [u8; 2],
    /// What the bend multiplies frequencies by.
    detuning: f32,
    /// The registered parameter that data entry sets.
    parameter: [u8; 2],
    volume: f32,
    expression: f32,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            bend: 0.0,
            bend_range: [2, 0],
            detuning: 1.0,
            parameter: NO_PARAMETER,
            volume: loudness(100),
            expression: 1.0,
        }
    }
}

/// A sine wave that modulates its own phase. The modulation decays, so a note starts bright and
/// then mellows.
struct Voice {
    channel: usize,
    pitch: u8,
    /// In turns.
    phase: f32,
    turns_per_sample: f32,
    attack: f32,
    level: f32,
    decay: f32,
    brightness: f32,
    /// The share of noise in the sound. `noise` is the state of its random generator.
    noisiness: f32,
    noise: u32,
}

impl Pluck {
    pub(super) fn new(rate: u32) -> Self {
        let voices = Vec::with_capacity(POLYPHONY);
        Self { rate: rate as f32, channels: Default::default(), voices }
    }
}

impl Instrument for Pluck {
    fn receive(&mut self, channel: u8, message: MidiMessage) {
        let index = usize::from(channel);
        match message {
            MidiMessage::NoteOn { key, vel } => {
                if self.voices.len() == POLYPHONY {
                    self.voices.remove(0);
                }
                self.voices.push(Voice::new(index, key.as_int(), vel.as_int(), self.rate));
            }
            MidiMessage::NoteOff { key, .. } if index != DRUMS => {
                let is_same = |voice: &&mut Voice| voice.channel == index && voice.pitch == key;
                let release = decay(RELEASE_SECONDS, self.rate);
                self.voices.iter_mut().filter(is_same).for_each(|voice| voice.decay = release);
            }
            // All Sound Off
            MidiMessage::Controller { controller, .. } if controller == 120 => {
                self.voices.retain(|voice| voice.channel != index);
            }
            _ => self.channels[index].receive(message),
        }
    }

    fn reset(&mut self) {
        self.voices.clear();
        self.channels = Default::default();
    }

    fn render(&mut self, mix: &mut [[f32; 2]]) {
        self.voices.retain_mut(|voice| {
            mix.iter_mut().all(|frame| {
                let sample = voice.next_sample(&self.channels[voice.channel], self.rate);
                *frame = [frame[0] + sample, frame[1] + sample];
                voice.level > INAUDIBLE
            })
        });
    }
}

impl Channel {
    fn receive(&mut self, message: MidiMessage) {
        match message {
            MidiMessage::Controller { controller, value } => {
                self.control(controller.as_int(), value.as_int());
            }
            MidiMessage::PitchBend { bend } => self.bend = bend.as_f32(),
            _ => {}
        }
        let [semitones, cents] = self.bend_range.map(f32::from);
        self.detuning = exp2f(self.bend * (semitones + cents / 100.0) / 12.0);
    }

    fn control(&mut self, controller: u8, value: u8) {
        match controller {
            7 => self.volume = loudness(value),
            11 => self.expression = loudness(value),
            6 if self.parameter == BEND_RANGE => self.bend_range = [value, 0],
            38 if self.parameter == BEND_RANGE => self.bend_range[1] = value,
            // Data entry now goes to a parameter that is not registered.
            98 | 99 => self.parameter = NO_PARAMETER,
            100 => self.parameter[1] = value,
            101 => self.parameter[0] = value,
            // Reset All Controllers leaves the volume and the registered parameters.
            121 => {
                *self = Self { volume: self.volume, bend_range: self.bend_range, ..Self::default() }
            }
            _ => {}
        }
    }
}

impl Voice {
    fn new(channel: usize, pitch: u8, velocity: u8, rate: f32) -> Self {
        let hertz = 440.0 * exp2f((f32::from(pitch) - 69.0) / 12.0);
        let (seconds, noisiness) = match (channel, pitch) {
            (DRUMS, ..=36) => (0.06, 0.03),
            (DRUMS, ..=41) => (0.04, 0.6),
            (DRUMS, _) => (0.02, 0.9),
            _ => (1.5, 0.0),
        };
        Self {
            channel,
            pitch,
            phase: 0.0,
            turns_per_sample: hertz / rate,
            attack: 0.0,
            level: 0.5 * loudness(velocity),
            decay: decay(seconds, rate),
            // Reduce the brightness of high notes, whose overtones would alias.
            brightness: loudness(velocity) * (1500.0 / hertz).min(1.5),
            noisiness,
            noise: 1,
        }
    }

    fn next_sample(&mut self, channel: &Channel, rate: f32) -> f32 {
        let angle = self.phase * TAU;
        let tone = sinf(angle + self.brightness * sinf(angle));
        self.noise = self.noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let noise = self.noise as i32 as f32 / i32::MAX as f32;
        self.phase = (self.phase + self.turns_per_sample * channel.detuning).fract();
        self.attack = (self.attack + 1.0 / (ATTACK_SECONDS * rate)).min(1.0);
        self.brightness *= decay(0.5, rate);
        self.level *= self.decay;
        let gain = self.attack * self.level * channel.volume * channel.expression;
        gain * (tone + self.noisiness * (noise - tone))
    }
}

/// The gain per sample that decays a level to 1/e after `seconds`.
fn decay(seconds: f32, rate: f32) -> f32 {
    1.0 - 1.0 / (seconds * rate)
}

/// General MIDI's curve from a velocity or volume to an amplitude.
fn loudness(value: u8) -> f32 {
    let share = f32::from(value) / 127.0;
    share * share
}
