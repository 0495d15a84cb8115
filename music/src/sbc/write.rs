//! Writes an SBC image.
//!
//! An SBC note advances the clock by its own length, so overlapping notes go into the branches of a
//! stack. Stacks never nest, and each ends as soon as no note is sounding. That keeps the output of
//! a streaming machine close to time order.

use super::fold::Folded;
use super::opcode;
use crate::export::{Format, Intake};
use crate::tempo::{Bpm, whole_bpm};
use crate::{Export, ExportError, Timing};
use levare_ir::clip::sbc::{EVENT_WORDS, HEADER_WORDS, MAGIC, Register, TEMPO_WORDS, VERSION};
use levare_ir::{Event, EventKind, Tempo};
use smallvec::{SmallVec, smallvec};
use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::{fmt, mem};

/// The ring has room for the whole piece, up to this many events.
const MAX_RING: u64 = 4096;

/// The limit on the words of the program and the tempo buffer together. It bounds the size of an
/// image and the memory needed to write it.
const MAX_WORDS: u64 = 1 << 24;

/// Higher than for other formats, since repeated events fold into loops and take no space.
const MAX_EVENTS: u64 = 1 << 24;

/// Each branch takes a few hundred bytes of memory while the image is written.
const MAX_BRANCHES: u64 = 1 << 16;

/// The largest tick that an SBC machine's clock can hold.
const MAX_TICKS: u64 = i32::MAX as u64;

const FORMAT: Format = Format("an SBC image");

/// Something that an SBC image cannot express, with its first occurrence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// An event on a channel other than 1. It is kept, without its channel.
    Channel(Event),
    /// A program change. It is left out.
    Program(Event),
    /// A tempo that is no whole number of beats a minute, at a tick. It is rounded.
    FractionalTempo(u64, Tempo),
}

impl fmt::Display for Loss {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Channel(Event { tick, channel, .. }) => {
                write!(out, "channels (channel {channel} is used at tick {tick})")
            }
            Self::Program(Event { tick, .. }) => {
                write!(out, "programs (the first change is at tick {tick})")
            }
            Self::FractionalTempo(tick, tempo) => {
                write!(out, "fractional tempos ({} is set at tick {tick})", Bpm(tempo))
            }
        }
    }
}

/// Writes an image that any SBC version 2 machine can play. Whatever repeats becomes a loop.
///
/// ```
/// use levare::music::formats::{Export, Loss, SbcWriter, Timing, read_sbc};
/// use levare::music::{Event, EventKind};
///
/// let change = Event { tick: 0, channel: 1, kind: EventKind::Program(33) };
/// let (mut image, mut losses) = (Vec::new(), Vec::new());
/// let mut writer = SbcWriter::new(&mut image, Timing::default()).lossy(&mut losses);
/// writer.push(&change)?;
/// writer.finish(96)?;
/// assert_eq!(losses, [Loss::Program(change)]);
/// assert_eq!(read_sbc(&image)?.clip.ticks_per_quarter(), 96);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct SbcWriter<'a, W> {
    out: W,
    timing: Timing,
    intake: Intake,
    losses: Vec<Loss>,
    accepted: Option<&'a mut Vec<Loss>>,
    /// The program up to the start of `passage`.
    program: Voice,
    passage: Passage,
    /// The chord being collected. Later notes of the same tick may still join it.
    chord: Option<Chord>,
    tempos: usize,
}

/// Instructions that follow one another.
#[derive(Debug, Default)]
struct Voice {
    code: Folded,
    tick: u64,
}

/// A stretch of time throughout which something sounds.
#[derive(Debug, Default)]
struct Passage {
    start: u64,
    end: u64,
    /// The events other than notes. They get their own branch, so that tempos are recorded in time
    /// order.
    controls: Voice,
    voices: Vec<Voice>,
    /// The end and the index of each voice that is sounding.
    busy: BTreeSet<(u64, usize)>,
    idle: BTreeSet<usize>,
    /// The total number of words in `controls` and `voices`.
    size: isize,
}

#[derive(Debug)]
struct Chord {
    tick: u64,
    pitches: SmallVec<[u8; 4]>,
    velocity: u8,
    duration: u32,
}

impl<'a, W: Write> SbcWriter<'a, W> {
    /// A writer to `out` that refuses a piece with anything that an image cannot express.
    pub fn new(out: W, timing: Timing) -> Self {
        let mut writer = Self {
            out,
            timing,
            intake: Intake::new(FORMAT, MAX_EVENTS),
            losses: Vec::new(),
            accepted: None,
            program: Voice::default(),
            passage: Passage::default(),
            chord: None,
            tempos: 0,
        };
        writer.check_tempo(0, timing.tempo);
        writer
    }

    /// Drops or rounds what an image cannot express instead of failing, and adds each kind of loss
    /// to `losses`.
    #[must_use]
    pub fn lossy(self, losses: &'a mut Vec<Loss>) -> Self {
        Self { accepted: Some(losses), ..self }
    }

    fn lose(&mut self, loss: Loss) {
        if !self.losses.iter().any(|known| mem::discriminant(known) == mem::discriminant(&loss)) {
            self.losses.push(loss);
        }
    }

    fn check_tempo(&mut self, tick: u64, tempo: Tempo) {
        if whole_bpm(tempo).is_none() {
            self.lose(Loss::FractionalTempo(tick, tempo));
        }
    }

    fn note(&mut self, tick: u64, pitch: u8, velocity: u8, duration: u32) {
        match &mut self.chord {
            Some(chord)
                if (chord.tick, chord.velocity, chord.duration) == (tick, velocity, duration)
                    && chord.pitches.len() < 4 =>
            {
                chord.pitches.push(pitch);
            }
            _ => {
                self.place_chord();
                self.chord = Some(Chord { tick, pitches: smallvec![pitch], velocity, duration });
            }
        }
    }

    fn place_chord(&mut self) {
        if let Some(chord) = self.chord.take() {
            self.reach(chord.tick);
            self.passage.place(&chord);
        }
    }

    fn control(&mut self, tick: u64, words: &[i32]) {
        self.place_chord();
        self.reach(tick);
        if self.passage.voices.is_empty() {
            self.program.push(tick, words, 0, 0);
        } else {
            self.passage.size += self.passage.controls.push(tick, words, 0, 0);
        }
    }

    /// Ends the passage, if it is over by `tick`.
    fn reach(&mut self, tick: u64) {
        if tick >= self.passage.end {
            mem::replace(&mut self.passage, Passage::at(tick)).append_to(&mut self.program);
        }
    }

    fn header(&self, program_end: usize, ring: usize) -> [i32; HEADER_WORDS] {
        let mut header = [0; HEADER_WORDS];
        for (register, value) in [
            (Register::Magic, MAGIC as i32),
            (Register::Version, VERSION as i32),
            (Register::Ppq, self.timing.ticks_per_quarter as i32),
            (Register::Bpm, self.timing.tempo.bpm() as i32),
            (Register::TotalLength, self.program.tick as i32),
            (Register::Pc, HEADER_WORDS as i32),
            (Register::BytecodeStart, HEADER_WORDS as i32),
            (Register::BytecodeEnd, program_end as i32),
            (Register::EventStart, program_end as i32),
            (Register::EventCapacity, ring as i32),
            (Register::TempoStart, (program_end + ring * EVENT_WORDS) as i32),
            (Register::TempoCapacity, self.tempos as i32),
        ] {
            header[register as usize] = value;
        }
        header
    }

    fn check_size(&self) -> Result<(), ExportError> {
        FORMAT.limit(self.passage.voices.len() as u64, MAX_BRANCHES, "overlapping chords")?;
        let code = self.program.code.words().len().saturating_add_signed(self.passage.size);
        FORMAT.limit((code + self.tempos * TEMPO_WORDS) as u64, MAX_WORDS, "words")
    }

    fn settle_losses(&mut self) -> Result<(), ExportError> {
        match &mut self.accepted {
            Some(accepted) => accepted.append(&mut self.losses),
            None if self.losses.is_empty() => {}
            None => {
                let names: Vec<_> = self.losses.iter().map(Loss::to_string).collect();
                let message = format!("an SBC image cannot express {}", names.join(" or "));
                return Err(ExportError::Inexpressible(message));
            }
        }
        Ok(())
    }
}

impl<W: Write> Export for SbcWriter<'_, W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.intake.admit(event)?;
        let tick = check_tick(event.tick)?;
        if event.channel != 1 {
            self.lose(Loss::Channel(*event));
        }
        match event.kind {
            EventKind::Note { pitch, velocity, duration } => {
                check_tick(tick + u64::from(duration))?;
                self.note(tick, pitch, velocity, duration);
            }
            EventKind::Control { controller, value } => {
                self.control(tick, &[opcode::CC, controller.into(), value.into()]);
            }
            EventKind::Bend(value) => self.control(tick, &[opcode::BEND, value.into()]),
            EventKind::Tempo(tempo) => {
                self.check_tempo(tick, tempo);
                self.tempos += 1;
                self.control(tick, &[opcode::TEMPO, tempo.bpm() as i32]);
            }
            EventKind::Program(_) => self.lose(Loss::Program(*event)),
            // A metre makes no sound, so it is no reason to refuse a piece.
            EventKind::Meter(_) => {}
            kind => {
                return Err(ExportError::Inexpressible(format!(
                    "an SBC image cannot express {kind:?}"
                )));
            }
        }
        self.check_size()
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        FORMAT.check_timing(self.timing)?;
        self.settle_losses()?;
        self.place_chord();
        self.check_size()?;
        self.reach(u64::MAX);
        self.program.rest_until(check_tick(length)?);
        let code = self.program.code.words();
        let ring = self.intake.count().clamp(8, MAX_RING) as usize;
        let header = self.header(HEADER_WORDS + code.len() + 1, ring);
        for word in header.iter().chain(code).chain(&[opcode::EOF]) {
            self.out.write_all(&word.to_le_bytes())?;
        }
        let buffers = 4 * (ring * EVENT_WORDS + self.tempos * TEMPO_WORDS);
        io::copy(&mut io::repeat(0).take(buffers as u64), &mut self.out)?;
        Ok(self.out.flush()?)
    }
}

fn check_tick(tick: u64) -> Result<u64, ExportError> {
    FORMAT.limit(tick, MAX_TICKS, "ticks").map(|()| tick)
}

impl Voice {
    fn at(tick: u64) -> Self {
        Self { code: Folded::default(), tick }
    }

    /// Appends a piece that starts at `tick`, and tells by how many words the code grew.
    fn push(&mut self, tick: u64, words: &[i32], duration: u64, loop_depth: u8) -> isize {
        let before = self.code.words().len();
        self.rest_until(tick);
        self.code.push(words, loop_depth);
        self.tick += duration;
        self.code.words().len() as isize - before as isize
    }

    fn rest_until(&mut self, tick: u64) {
        if tick > self.tick {
            self.code.push(&[opcode::REST, (tick - self.tick) as i32], 0);
            self.tick = tick;
        }
    }
}

impl Passage {
    fn at(tick: u64) -> Self {
        Self { start: tick, end: tick, controls: Voice::at(tick), ..Self::default() }
    }

    /// Assigns the chord to the first free voice, so that a repeated passage also repeats within
    /// each voice and can be folded.
    fn place(&mut self, chord: &Chord) {
        while let Some(&(_, index)) = self.busy.first().filter(|&&(end, _)| end <= chord.tick) {
            self.busy.pop_first();
            self.idle.insert(index);
        }
        let index = self.idle.pop_first().unwrap_or_else(|| {
            self.voices.push(Voice::at(self.start));
            self.voices.len() - 1
        });
        let voice = &mut self.voices[index];
        self.size += voice.push(chord.tick, &chord.encode(), chord.duration.into(), 0);
        self.busy.insert((voice.tick, index));
        self.end = self.end.max(voice.tick);
    }

    fn append_to(self, program: &mut Voice) {
        let all = std::iter::once(&self.controls).chain(&self.voices);
        let branches: SmallVec<[_; 4]> =
            all.map(|voice| &voice.code).filter(|code| !code.words().is_empty()).collect();
        let duration = self.end - self.start;
        match branches[..] {
            [] => {}
            [only] => _ = program.push(self.start, only.words(), duration, only.loop_depth()),
            _ => {
                let mut words = vec![opcode::STACK_START, branches.len() as i32];
                for branch in &branches {
                    words.push(opcode::BRANCH_START);
                    words.extend(branch.words());
                    words.push(opcode::BRANCH_END);
                }
                words.push(opcode::STACK_END);
                let loop_depth = branches.iter().map(|code| code.loop_depth()).max().unwrap_or(0);
                program.push(self.start, &words, duration, loop_depth);
            }
        }
    }
}

impl Chord {
    fn encode(&self) -> SmallVec<[i32; 7]> {
        let opcodes = [opcode::NOTE, opcode::CHORD2, opcode::CHORD3, opcode::CHORD4];
        let root = i32::from(self.pitches[0]);
        let intervals = self.pitches[1..].iter().map(|&pitch| i32::from(pitch) - root);
        let head = [opcodes[self.pitches.len() - 1], root];
        let tail = [self.velocity.into(), self.duration as i32];
        head.into_iter().chain(intervals).chain(tail).collect()
    }
}
