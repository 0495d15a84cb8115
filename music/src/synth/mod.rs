//! Turns MIDI messages into sound.

mod dampers;
mod pluck;
#[cfg(feature = "soundfont")]
mod soundfont;

#[cfg(feature = "soundfont")]
pub use soundfont::SoundFont;

use dampers::Dampers;
use libm::tanhf;
use midly::MidiMessage;
use midly::live::LiveEvent;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

/// Further ports share the instruments of these.
const MAX_PORTS: usize = 16;

/// The most frames that are rendered in one go.
const BLOCK: usize = 256;

/// One sample for each of the left and right channels.
pub type Frame = [i16; 2];

/// A source of sound with 16 channels, which are counted from 0. It knows nothing of pedals.
///
/// The bounds are auto traits that [`Synth`] and the public types that hold one must keep.
trait Instrument: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn receive(&mut self, channel: u8, message: MidiMessage);

    /// Stops all sound, and returns every channel to how it started.
    fn reset(&mut self);

    /// Adds its next frames to `mix`, which has at most [`BLOCK`].
    fn render(&mut self, mix: &mut [[f32; 2]]);
}

/// A synthesizer with an instrument for each MIDI port. It allocates only when it is made, and when
/// a port other than 0 is first used.
///
/// ```
/// use levare::music::formats::Synth;
///
/// let (mut synth, mut frames) = (Synth::new(48_000), [[0; 2]; 480]);
/// synth.receive(0, &[0x90, 69, 100]);
/// synth.render(&mut frames);
/// assert!(frames.iter().any(|&[left, _]| left > 1000));
/// ```
pub struct Synth {
    rate: u32,
    source: Source,
    ports: Vec<(Dampers, Box<dyn Instrument>)>,
}

enum Source {
    Pluck,
    #[cfg(feature = "soundfont")]
    SoundFont(SoundFont),
}

impl Synth {
    /// The built-in voice, which is the same on left and right, at `rate` frames a second.
    pub fn new(rate: u32) -> Self {
        Self::of(Source::Pluck, rate)
    }

    /// The instruments of a SoundFont, at `rate` frames a second.
    #[cfg(feature = "soundfont")]
    pub fn with_soundfont(font: &SoundFont, rate: u32) -> Self {
        Self::of(Source::SoundFont(font.clone()), rate)
    }

    fn of(source: Source, rate: u32) -> Self {
        let mut synth = Self { rate: rate.clamp(16_000, 192_000), source, ports: Vec::new() };
        synth.add_port();
        synth
    }

    /// Frames a second: the rate that was asked for, within 16,000 to 192,000.
    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// How long the sound takes to die away after the last note has ended.
    pub fn tail(&self) -> Duration {
        Duration::from_millis(if self.is_built_in() { 300 } else { 1500 })
    }

    /// Takes one message in MIDI's wire format.
    pub fn receive(&mut self, port: u16, bytes: &[u8]) {
        let port = usize::from(port) % MAX_PORTS;
        while self.ports.len() <= port {
            self.add_port();
        }
        let (dampers, instrument) = &mut self.ports[port];
        if is_reset(bytes) {
            *dampers = Dampers::default();
            instrument.reset();
        } else if let Ok(LiveEvent::Midi { channel, message }) = LiveEvent::parse(bytes) {
            dampers.pass(channel.as_int(), message, &mut **instrument);
        }
    }

    /// Fills `frames` with the next sound.
    pub fn render(&mut self, frames: &mut [Frame]) {
        // The built-in voice is loud, and relies on being compressed.
        let knee = if self.is_built_in() { 0.0 } else { 0.7 };
        for frames in frames.chunks_mut(BLOCK) {
            let mix = &mut [[0.0; 2]; BLOCK][..frames.len()];
            self.ports.iter_mut().for_each(|(_, instrument)| instrument.render(mix));
            for (frame, &mut [left, right]) in frames.iter_mut().zip(mix) {
                let first = soft_clip(left, knee);
                *frame = [first, if right == left { first } else { soft_clip(right, knee) }];
            }
        }
    }

    /// Fills `frames` with the next sound, fading to silence, and then stops every note.
    pub fn fade_out(&mut self, frames: &mut [Frame]) {
        self.render(frames);
        let count = frames.len() as i64;
        for (frame, left) in frames.iter_mut().rev().zip(0..) {
            *frame = frame.map(|sample| (i64::from(sample) * left / count) as i16);
        }
        for port in 0..self.ports.len() as u16 {
            (0..16).for_each(|channel| self.receive(port, &[0xB0 | channel, 120, 0]));
        }
    }

    pub(crate) fn is_built_in(&self) -> bool {
        matches!(self.source, Source::Pluck)
    }

    fn add_port(&mut self) {
        let instrument: Box<dyn Instrument> = match &self.source {
            Source::Pluck => Box::new(pluck::Pluck::new(self.rate)),
            #[cfg(feature = "soundfont")]
            Source::SoundFont(font) => Box::new(font.synthesizer(self.rate)),
        };
        self.ports.push((Dampers::default(), instrument));
    }
}

impl fmt::Debug for Synth {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Synth").field("rate", &self.rate).finish_non_exhaustive()
    }
}

/// Whether a message is General MIDI's System On, or the reset of Roland's GS or Yamaha's XG.
fn is_reset(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0xF0, 0x7E, _, 0x09, 0x01 | 0x03, ..]
            | [0xF0, 0x41, _, 0x42, 0x12, 0x40, 0x00, 0x7F, 0x00, ..]
            | [0xF0, 0x43, _, 0x4C, 0x00, 0x00, 0x7E, 0x00, ..]
    )
}

/// Leaves levels up to `knee` as they are, and compresses those above it with `tanh`.
fn soft_clip(level: f32, knee: f32) -> i16 {
    let excess = (level.abs() - knee) / (1.0 - knee);
    let clipped = if excess > 0.0 { knee + (1.0 - knee) * tanhf(excess) } else { level.abs() };
    (clipped.copysign(level) * 32_000.0) as i16
}
