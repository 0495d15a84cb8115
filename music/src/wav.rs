//! Renders music as a WAV file.

use super::export::{Format, Intake, MAX_EVENTS};
use super::midi::{Content, wire_format};
use super::{Clock, Cue, Export, ExportError, Frame, Message, Sequencer, Song, Synth, Timing};
use crate::Tracker;
use levare_ir::Event;
use std::io::{self, Seek, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

/// Frames a second.
const RATE: u32 = 44_100;

/// The size of a file must fit in 32 bits. Stereo has half as many hours.
const MAX_HOURS: u64 = 13;

const FORMAT: Format = Format("a WAV file");

/// The frames over which the end is faded out, so that it does not click.
const FADE: u64 = RATE as u64 / 200;

/// Writes 16-bit sound at 44,100 frames a second: in mono from the built-in voice, or in stereo
/// from a SoundFont.
///
/// The file goes on until the sound has died away. Nothing is written before
/// [`finish`](Export::finish), so too long a piece is refused at once.
#[derive(Debug)]
pub struct WavWriter<W> {
    out: W,
    intake: Intake,
    sequencer: Sequencer,
    score: Score,
    synth: Synth,
}

// Users may rely on these auto traits, which a trait object in the synthesizer could take away.
const _: () = {
    const fn has_auto_traits<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    has_auto_traits::<WavWriter<Vec<u8>>>();
};

#[derive(Debug)]
struct Score {
    clock: Clock,
    /// The messages to play, each with its frame.
    cues: Vec<(u64, Cue)>,
}

impl<W: Write + Seek> WavWriter<W> {
    /// A writer to `out`, which should be buffered.
    pub fn new(out: W, timing: Timing) -> Self {
        let score = Score { clock: Clock::new(timing), cues: Vec::new() };
        let (intake, sequencer) = (Intake::new(FORMAT, MAX_EVENTS), Sequencer::default());
        Self { out, intake, sequencer, score, synth: Synth::new(RATE) }
    }

    /// Plays the instruments of `font` instead of the built-in voice.
    #[cfg(feature = "soundfont")]
    #[must_use]
    pub fn soundfont(self, font: &crate::SoundFont) -> Self {
        Self { synth: Synth::with_soundfont(font, RATE), ..self }
    }

    /// Takes all the messages of `song`, in place of events.
    pub fn push_song(&mut self, song: &Song) {
        let (score, mut tempos) = (&mut self.score, song.tempos().into_iter().peekable());
        for cue in song.cues() {
            while let Some((tick, tempo)) = tempos.next_if(|&(tick, _)| tick <= cue.tick) {
                score.clock.change_tempo(tick, tempo);
            }
            score.cues.push((score.frame(cue.tick), cue));
        }
        tempos.for_each(|(tick, tempo)| score.clock.change_tempo(tick, tempo));
    }

    fn channels(&self) -> usize {
        if self.synth.is_built_in() { 1 } else { 2 }
    }

    /// The frame of `tick` or of the last message, whichever is later. Fails if the file would be
    /// too long.
    fn last_frame(&self, tick: u64) -> Result<u64, ExportError> {
        let last = self.score.cues.last().map_or(0, |cue| cue.0).max(self.score.frame(tick));
        let hours = last.div_ceil(3600 * u64::from(RATE));
        FORMAT.limit(hours, MAX_HOURS / self.channels() as u64, "hours").map(|()| last)
    }

    fn complete(mut self, length: u64, tail: Duration) -> Result<(), ExportError> {
        self.sequencer.advance(u64::MAX, &mut |tick, message| self.score.push(tick, message));
        let end = self.last_frame(length)?;
        self.record(end, frames(tail)).map_err(|error| match error {
            hound::Error::IoError(error) => error.into(),
            error => io::Error::other(error).into(),
        })
    }

    /// Writes the frames up to `end`, where the pedals are lifted, and then `tail` more.
    fn record(self, end: u64, tail: u64) -> hound::Result<()> {
        let spec = hound::WavSpec {
            channels: self.channels() as u16,
            sample_rate: RATE,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let file = hound::WavWriter::new(self.out, spec)?;
        let mut recorder = Recorder { file, synth: self.synth, frames: 0 };
        let (total, mut ports) = (end + tail, Vec::new());
        let fade = total.saturating_sub(FADE);
        for (frame, cue) in self.score.cues.iter().take_while(|(frame, _)| *frame < total) {
            recorder.run_to(fade.min(*frame), Synth::render)?;
            recorder.synth.receive(cue.port, cue.bytes());
            ports.resize(ports.len().max(usize::from(cue.port) + 1), Tracker::default());
            ports[usize::from(cue.port)].observe(cue.bytes());
        }
        recorder.run_to(fade.min(end), Synth::render)?;
        for (port, tracker) in ports.iter_mut().enumerate().filter(|_| tail > 0) {
            tracker.lift_pedals(&mut |message| {
                let mut bytes = Vec::new();
                message.encode(&mut bytes);
                recorder.synth.receive(port as u16, &bytes);
            });
        }
        recorder.run_to(fade, Synth::render)?;
        recorder.run_to(total, Synth::fade_out)?;
        recorder.file.finalize()
    }
}

impl<W: Write + Seek> Export for WavWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.intake.admit(event)?;
        self.sequencer.push(event, &mut |tick, message| self.score.push(tick, message));
        self.last_frame(0).map(drop)
    }

    fn finish(self, length: u64) -> Result<(), ExportError> {
        let tail = self.synth.tail();
        self.complete(length, tail)
    }

    fn cut_off(self, tick: u64) -> Result<(), ExportError> {
        self.complete(tick, Duration::ZERO)
    }
}

impl Score {
    fn push(&mut self, tick: u64, message: Message) {
        match message.0 {
            Content::Channel(channel, message) => {
                let cue = Cue { tick, port: 0, bytes: wire_format(channel, message) };
                self.cues.push((self.frame(tick), cue));
            }
            Content::Tempo(tempo) => self.clock.change_tempo(tick, tempo),
            Content::Meter(_) => {}
        }
    }

    fn frame(&self, tick: u64) -> u64 {
        frames(self.clock.time(tick))
    }
}

fn frames(time: Duration) -> u64 {
    (time.as_secs_f64() * f64::from(RATE)).round() as u64
}

struct Recorder<W: Write + Seek> {
    file: hound::WavWriter<W>,
    synth: Synth,
    /// How many have been written.
    frames: u64,
}

impl<W: Write + Seek> Recorder<W> {
    fn run_to(&mut self, frame: u64, render: fn(&mut Synth, &mut [Frame])) -> hound::Result<()> {
        let (mut block, channels) = ([[0; 2]; 1024], self.file.spec().channels.into());
        while self.frames < frame {
            let frames = &mut block[..(frame - self.frames).min(1024) as usize];
            render(&mut self.synth, frames);
            let mut samples = frames.iter().flat_map(|frame| &frame[..channels]);
            samples.try_for_each(|&sample| self.file.write_sample(sample))?;
            self.frames += frames.len() as u64;
        }
        Ok(())
    }
}
