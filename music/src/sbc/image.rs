//! The header of an image that is being read.

use crate::{ImportError, Offset};
use levare_ir::clip::Clip;
use levare_ir::clip::sbc::{EVENT_WORDS, HEADER_WORDS, MAGIC, Register, TEMPO_WORDS, VERSION};
use levare_ir::{Parameter, Tempo};
use std::ops::Range;

fn place(register: Register) -> Offset {
    Offset::Word(register as usize)
}

/// The words of an image, which is at least as long as a header.
#[derive(Clone, Copy)]
pub(super) struct Image<'a>(&'a [[u8; 4]]);

impl<'a> Image<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Result<Self, ImportError> {
        let (words, rest) = bytes.as_chunks();
        if words.first().is_some_and(|&magic| u32::from_le_bytes(magic) != MAGIC) {
            return Err(
                place(Register::Magic).error("this is not the magic number of an SBC image")
            );
        }
        if words.len() < HEADER_WORDS || !rest.is_empty() {
            let within = if words.len() < HEADER_WORDS { "the header" } else { "a word" };
            let cause = format!("the image is truncated in {within}");
            return Err(Offset::Word(words.len()).error(cause));
        }
        Ok(Self(words))
    }

    pub(super) fn word(&self, offset: usize) -> i32 {
        i32::from_le_bytes(self.0[offset])
    }

    pub(super) fn unsigned(&self, register: Register) -> usize {
        self.word(register as usize) as u32 as usize
    }

    /// Where the program is, if the header's regions are in order and within the image.
    pub(super) fn program(&self) -> Result<Range<usize>, ImportError> {
        let version = self.word(Register::Version as usize);
        if version != VERSION as i32 {
            return Err(
                place(Register::Version).error(format!("the version is {version}, not {VERSION}"))
            );
        }
        let program = self.unsigned(Register::BytecodeStart)..self.unsigned(Register::BytecodeEnd);
        let buffer = |start, capacity, entry| {
            let start = self.unsigned(start);
            start..start.saturating_add(self.unsigned(capacity).saturating_mul(entry))
        };
        let events = buffer(Register::EventStart, Register::EventCapacity, EVENT_WORDS);
        let tempos = buffer(Register::TempoStart, Register::TempoCapacity, TEMPO_WORDS);
        let mut free = HEADER_WORDS;
        for (name, register, Range { start, end }) in [
            ("program", Register::BytecodeStart, program.clone()),
            ("event ring", Register::EventStart, events),
            ("tempo buffer", Register::TempoStart, tempos),
        ] {
            if start < free || end < start {
                return Err(place(register).error(format!(
                    "the {name} cannot be at words {start}..{end}, after a region that ends at {free}"
                )));
            }
            if end > self.0.len() {
                return Err(Offset::Word(self.0.len()).error(format!(
                    "the image is truncated: by its header, the {name} ends at word {end}"
                )));
            }
            free = end;
        }
        Ok(program)
    }

    /// A clip with the resolution and the tempo of the header.
    pub(super) fn empty_clip(&self) -> Result<Clip, ImportError> {
        let mut clip = Clip::new();
        clip.set_ticks_per_quarter(self.word(Register::Ppq as usize));
        clip.check().map_err(|error| place(Register::Ppq).error(error.kind))?;
        let bpm = Parameter::Bpm.check(self.word(Register::Bpm as usize).into());
        clip.set_initial_tempo(Tempo::Bpm(bpm.map_err(|error| place(Register::Bpm).error(error))?));
        Ok(clip)
    }
}
