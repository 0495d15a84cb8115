//! One plucked voice, and bursts of noise for the drum channel.
//!
//! Inexact functions come from `libm`, so that every host makes the same samples.

use libm::{exp2f, sinf, tanhf};
use midly::MidiMessage;
use std::f32::consts::TAU;

/// Samples a second.
pub(super) const RATE: u32 = 44_100;

/// The most voices that sound at once. A further note replaces the oldest voice.
const POLYPHONY: usize = 64;

/// General MIDI's channel 10, counted from 0.
const DRUMS: usize = 9;

const ATTACK_SECONDS: f32 = 0.003;
const RELEASE_SECONDS: f32 = 0.04;

/// A level that 16 bits cannot tell from silence.
const INAUDIBLE: f32 = 1e-4;

#[derive(Default)]
pub(super) struct Synth {
    channels: [Channel; 16],
    voices: Vec<Voice>,
}

struct Channel {
    /// What the bend multiplies frequencies by.
    bend: f32,
    volume: f32,
    expression: f32,
    is_sustained: bool,
}

impl Default for Channel {
    fn default() -> Self {
        Self { bend: 1.0, volume: loudness(100), expression: 1.0, is_sustained: false }
    }
}

/// A sine wave that modulates its own phase. The modulation decays, so a note starts bright and
/// then mellows.
struct Voice {
    channel: usize,
    pitch: u8,
    is_held: bool,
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

impl Synth {
    /// Takes a message for the channel with this index.
    pub(super) fn receive(&mut self, index: usize, message: MidiMessage) {
        let channel = &mut self.channels[index];
        match message {
            MidiMessage::NoteOn { key, vel } => {
                if self.voices.len() == POLYPHONY {
                    self.voices.remove(0);
                }
                self.voices.push(Voice::new(index, key.as_int(), vel.as_int()));
            }
            MidiMessage::NoteOff { key, .. } if index != DRUMS => {
                let is_same = |voice: &&mut Voice| voice.channel == index && voice.pitch == key;
                self.voices.iter_mut().filter(is_same).for_each(|voice| voice.is_held = false);
            }
            MidiMessage::Controller { controller, value } => match controller.as_int() {
                7 => channel.volume = loudness(value.as_int()),
                11 => channel.expression = loudness(value.as_int()),
                64 => channel.is_sustained = value >= 64,
                _ => {}
            },
            MidiMessage::PitchBend { bend } => channel.bend = exp2f(bend.as_f32() * 2.0 / 12.0),
            _ => {}
        }
    }

    pub(super) fn lift_pedals(&mut self) {
        self.channels.iter_mut().for_each(|channel| channel.is_sustained = false);
    }

    pub(super) fn next_sample(&mut self) -> i16 {
        let mut sum = 0.0;
        self.voices.retain_mut(|voice| {
            sum += voice.next_sample(&self.channels[voice.channel]);
            voice.level > INAUDIBLE
        });
        // Soft clipping: `tanh` compresses loud passages.
        (tanhf(sum) * 32_000.0) as i16
    }
}

impl Voice {
    fn new(channel: usize, pitch: u8, velocity: u8) -> Self {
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
            is_held: true,
            phase: 0.0,
            turns_per_sample: hertz / RATE as f32,
            attack: 0.0,
            level: 0.5 * loudness(velocity),
            decay: decay(seconds),
            // Reduce the brightness of high notes, whose overtones would alias.
            brightness: loudness(velocity) * (1500.0 / hertz).min(1.5),
            noisiness,
            noise: 1,
        }
    }

    fn next_sample(&mut self, channel: &Channel) -> f32 {
        let angle = self.phase * TAU;
        let tone = sinf(angle + self.brightness * sinf(angle));
        self.noise = self.noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let noise = self.noise as i32 as f32 / i32::MAX as f32;
        self.phase = (self.phase + self.turns_per_sample * channel.bend).fract();
        self.attack = (self.attack + 1.0 / (ATTACK_SECONDS * RATE as f32)).min(1.0);
        self.brightness *= decay(0.5);
        let is_released = !self.is_held && !channel.is_sustained;
        self.level *= if is_released { decay(RELEASE_SECONDS) } else { self.decay };
        let gain = self.attack * self.level * channel.volume * channel.expression;
        gain * (tone + self.noisiness * (noise - tone))
    }
}

/// The gain per sample that decays a level to 1/e after `seconds`.
fn decay(seconds: f32) -> f32 {
    1.0 - 1.0 / (seconds * RATE as f32)
}

/// General MIDI's curve from a velocity or volume to an amplitude.
fn loudness(value: u8) -> f32 {
    let share = f32::from(value) / 127.0;
    share * share
}
