//! A preview in sound: one plucked voice, and bursts of noise for the drum channel.

use super::midi::Content;
use super::{Clock, Export, ExportError, Message, Sequencer, Timing};
use levare_ir::Event;
use midly::MidiMessage;
use std::f32::consts::TAU;
use std::io::{self, Seek, Write};

const RATE: u32 = 44_100;

/// The file's size must fit in 32 bits.
const MAX_SAMPLES: u64 = 13 * 3600 * RATE as u64;

/// The messages are held until the end, so that too long a piece is refused before any is sounded.
const MAX_MESSAGES: usize = 1 << 23;

/// The oldest voice gives way to one more than this.
const POLYPHONY: usize = 64;

/// General MIDI's channel 10, counted from 0.
const DRUMS: usize = 9;

const ATTACK_SECONDS: f32 = 0.003;
const RELEASE_SECONDS: f32 = 0.04;

/// A level that 16 bits cannot tell from silence.
const INAUDIBLE: f32 = 1e-4;

/// Time after the last message for the voices to die away.
const TAIL: u64 = RATE as u64 * 3 / 10;

/// Writes 16-bit mono sound at 44,100 samples a second.
///
/// It follows tempo, bend (two semitones each way), volume, expression and the sustain pedal.
pub struct WavWriter<W> {
    out: W,
    sequencer: Sequencer,
    score: Score,
}

struct Score {
    clock: Clock,
    /// The sample, the channel from 0 and the message.
    cues: Vec<(u64, u8, MidiMessage)>,
}

impl<W: Write + Seek> WavWriter<W> {
    /// A writer to `out`, which should be buffered.
    pub fn new(out: W, timing: Timing) -> Self {
        let score = Score { clock: Clock::new(timing), cues: Vec::new() };
        Self { out, sequencer: Sequencer::default(), score }
    }
}

impl<W: Write + Seek> Export for WavWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.sequencer.push(event, &mut |tick, message| self.score.push(tick, message));
        self.score.last_sample(0).map(drop)
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        self.sequencer.advance(u64::MAX, &mut |tick, message| self.score.push(tick, message));
        let end = self.score.last_sample(length)?;
        record(self.out, &self.score, end).map_err(|error| match error {
            hound::Error::IoError(error) => error.into(),
            error => io::Error::other(error).into(),
        })
    }
}

impl Score {
    fn push(&mut self, tick: u64, message: Message) {
        match message.0 {
            Content::Channel(channel, message) => {
                self.cues.push((self.sample(tick), channel.as_int(), message));
            }
            Content::Tempo(tempo) => self.clock.change_tempo(tick, tempo),
        }
    }

    fn sample(&self, tick: u64) -> u64 {
        (self.clock.time(tick).as_secs_f64() * f64::from(RATE)).round() as u64
    }

    /// The later of `tick` and the last cue, if a file can hold that much.
    fn last_sample(&self, tick: u64) -> Result<u64, ExportError> {
        let last = self.cues.last().map_or(0, |cue| cue.0).max(self.sample(tick));
        if last > MAX_SAMPLES || self.cues.len() > MAX_MESSAGES {
            return Err(ExportError::TooLong(
                "a WAV file is limited to 13 hours and 8,388,608 messages",
            ));
        }
        Ok(last)
    }
}

fn record(out: impl Write + Seek, score: &Score, end: u64) -> hound::Result<()> {
    let sample_format = hound::SampleFormat::Int;
    let spec =
        hound::WavSpec { channels: 1, sample_rate: RATE, bits_per_sample: 16, sample_format };
    let mut file = hound::WavWriter::new(out, spec)?;
    let mut synth = Synth::default();
    let mut cues = score.cues.iter().peekable();
    for sample in 0..end + TAIL {
        while let Some(&(_, channel, message)) = cues.next_if(|cue| cue.0 <= sample) {
            synth.receive(channel.into(), message);
        }
        if sample == end {
            synth.channels.iter_mut().for_each(|channel| channel.is_sustained = false);
        }
        file.write_sample(synth.next_sample())?;
    }
    file.finalize()
}

#[derive(Default)]
struct Synth {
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

/// A sine whose phase is modulated by itself, less and less: bright when struck, then mellow.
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
    /// The share of noise in the sound, and the state that it comes from.
    noisiness: f32,
    noise: u32,
}

impl Synth {
    fn receive(&mut self, index: usize, message: MidiMessage) {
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
            MidiMessage::PitchBend { bend } => channel.bend = (bend.as_f32() * 2.0 / 12.0).exp2(),
            _ => {}
        }
    }

    fn next_sample(&mut self) -> i16 {
        let mut sum = 0.0;
        self.voices.retain_mut(|voice| {
            sum += voice.next_sample(&self.channels[voice.channel]);
            voice.level > INAUDIBLE
        });
        // A dense passage is squeezed instead of clipped.
        (f32::tanh(sum) * 32_000.0) as i16
    }
}

impl Voice {
    fn new(channel: usize, pitch: u8, velocity: u8) -> Self {
        let hertz = 440.0 * ((f32::from(pitch) - 69.0) / 12.0).exp2();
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
            // The overtones of a high note would alias.
            brightness: loudness(velocity) * (1500.0 / hertz).min(1.5),
            noisiness,
            noise: 1,
        }
    }

    fn next_sample(&mut self, channel: &Channel) -> f32 {
        let angle = self.phase * TAU;
        let tone = (angle + self.brightness * angle.sin()).sin();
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

/// The factor for each sample that leaves 1/e of a level after `seconds`.
fn decay(seconds: f32) -> f32 {
    1.0 - 1.0 / (seconds * RATE as f32)
}

/// General MIDI's curve from a velocity or volume to an amplitude.
fn loudness(value: u8) -> f32 {
    (f32::from(value) / 127.0).powi(2)
}
