//! Renders events as a WAV file, for previewing.

mod synth;

use super::export::{Format, Intake, MAX_EVENTS};
use super::midi::Content;
use super::{Clock, Export, ExportError, Message, Sequencer, Timing};
use levare_ir::Event;
use midly::MidiMessage;
use std::io::{self, Seek, Write};
use synth::{RATE, Synth};

/// The file's size must fit in 32 bits.
const MAX_HOURS: u64 = 13;

const FORMAT: Format = Format("a WAV file");

/// Time after the last message for the voices to die away.
const TAIL: u64 = RATE as u64 * 3 / 10;

/// Writes 16-bit mono sound at 44,100 samples a second.
///
/// It follows tempo, bend (two semitones each way), volume, expression and the sustain pedal.
/// Nothing is written before [`finish`](Export::finish), so too long a piece is refused at once.
#[derive(Debug)]
pub struct WavWriter<W> {
    out: W,
    intake: Intake,
    sequencer: Sequencer,
    score: Score,
}

#[derive(Debug)]
struct Score {
    clock: Clock,
    /// The messages to play, each with its sample position and its channel, counted from 0.
    cues: Vec<(u64, u8, MidiMessage)>,
}

impl<W: Write + Seek> WavWriter<W> {
    /// A writer to `out`, which should be buffered.
    pub fn new(out: W, timing: Timing) -> Self {
        let score = Score { clock: Clock::new(timing), cues: Vec::new() };
        Self {
            out,
            intake: Intake::new(FORMAT, MAX_EVENTS),
            sequencer: Sequencer::default(),
            score,
        }
    }
}

impl<W: Write + Seek> Export for WavWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.intake.admit(event)?;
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

    /// The sample position of `tick` or of the last message, whichever is later. Fails if the file
    /// would be too long.
    fn last_sample(&self, tick: u64) -> Result<u64, ExportError> {
        let last = self.cues.last().map_or(0, |cue| cue.0).max(self.sample(tick));
        FORMAT.limit(last.div_ceil(3600 * u64::from(RATE)), MAX_HOURS, "hours").map(|()| last)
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
            synth.lift_pedals();
        }
        file.write_sample(synth.next_sample())?;
    }
    file.finalize()
}
