//! Decodes an SBC image to a clip.

use super::image::Image;
use super::{MAX_LOOP_DEPTH, MAX_STACK_DEPTH, MAX_TRANSPOSE_DEPTH, opcode};
use crate::import::Omissions;
use crate::{Import, ImportError, Offset};
use levare_eval::music::{Capacity, CompileOptions};
use levare_ir::clip::sbc::Register;
use levare_ir::clip::{Block, Clip, ClipErrorKind, Pitch};
use levare_ir::{FileId, Parameter, Span};
use smallvec::SmallVec;
use std::ops::Range;

/// Reads the program of an SBC version 2 image, with its loops and stacks.
pub fn read_sbc(bytes: &[u8]) -> Result<Import, ImportError> {
    let image = Image::new(bytes)?;
    let (program, mut omissions) = (image.program()?, Omissions::default());
    let mut decoder = Decoder::new(image.empty_clip()?);
    let end = decoder.decode(image, program.clone())?;
    if Capacity::of(&decoder.clip, CompileOptions::default()).is_err() {
        // Decode again with word offsets as spans, to locate the error. The clip that is returned
        // must have no spans, since they would be read as positions in source text.
        decoder = Decoder { marks_offsets: true, ..Decoder::new(image.empty_clip()?) };
        decoder.decode(image, program.clone())?;
        Capacity::of(&decoder.clip, CompileOptions::default()).map_err(|error| {
            Offset::Word(error.span.unwrap_or_default().start as usize).error(error.kind)
        })?;
    }
    if ![0, program.start].contains(&image.unsigned(Register::Pc)) {
        omissions.add("positions of a playing machine", Offset::Word(Register::Pc as usize));
    }
    for offset in (end..program.end).filter(|&offset| image.word(offset) != 0) {
        omissions.add("words after EOF", Offset::Word(offset));
    }
    Ok(Import { clip: decoder.clip, omissions: omissions.0 })
}

#[derive(Default)]
struct Decoder {
    clip: Clip,
    open: Vec<Open>,
    /// The stack of cumulative transpositions. They need not nest with the image's blocks, so they
    /// are added to the pitches instead of becoming blocks.
    transpositions: Vec<i64>,
    /// How many of the open loops are never played.
    skipping: usize,
    /// Whether each item gets the offset of its instruction as its span.
    marks_offsets: bool,
}

struct Open {
    offset: usize,
    kind: Kind,
}

enum Kind {
    Stack { promised: i32, branches: i32 },
    Branch,
    Loop { count: i32, transpositions: Vec<i64> },
}

impl Kind {
    fn name(&self) -> &'static str {
        match self {
            Self::Stack { .. } => "stack",
            Self::Branch => "branch",
            Self::Loop { .. } => "loop",
        }
    }
}

fn operand_count(opcode: i32) -> Option<usize> {
    use opcode::*;
    Some(match opcode {
        STACK_END | LOOP_END | BRANCH_START | BRANCH_END => 0,
        REST | TEMPO | BEND | TRANSPOSE | STACK_START | LOOP_START => 1,
        CC => 2,
        NOTE => 3,
        CHORD2 => 4,
        CHORD3 => 5,
        CHORD4 => 6,
        _ => return None,
    })
}

impl Decoder {
    fn new(clip: Clip) -> Self {
        Self { clip, ..Self::default() }
    }

    /// Decodes the words in `program`, and returns the offset after its `EOF`.
    fn decode(&mut self, image: Image, program: Range<usize>) -> Result<usize, ImportError> {
        let mut offset = program.start;
        while offset < program.end && image.word(offset) != opcode::EOF {
            let (opcode, at) = (image.word(offset), Offset::Word(offset));
            let count = operand_count(opcode)
                .ok_or_else(|| at.error(format!("unknown opcode {opcode:#04x}")))?;
            let next = offset + 1 + count;
            if next > program.end {
                return Err(at.error("the program ends within this instruction"));
            }
            if self.marks_offsets {
                self.clip.at(Span::new(FileId::default(), offset as u32, next as u32));
            }
            let operands: SmallVec<[_; 6]> = (offset + 1..next).map(|it| image.word(it)).collect();
            self.instruction(offset, opcode, &operands).map_err(|cause| at.error(cause))?;
            if let Some(mistake) = self.clip.mistake() {
                return Err(at.error(mistake.kind));
            }
            offset = next;
        }
        match self.open.last() {
            Some(Open { offset, kind }) => Err(Offset::Word(*offset)
                .error(format!("unbalanced structure: this {} never ends", kind.name()))),
            None => Ok(offset + 1),
        }
    }

    fn instruction(&mut self, offset: usize, opcode: i32, operands: &[i32]) -> Result<(), String> {
        match (opcode, operands) {
            (opcode::STACK_START, &[promised]) => {
                self.begin(offset, Kind::Stack { promised, branches: 0 })?;
            }
            (opcode::BRANCH_START, _) => self.begin(offset, Kind::Branch)?,
            (opcode::LOOP_START, &[count]) => {
                let transpositions = self.transpositions.clone();
                self.begin(offset, Kind::Loop { count, transpositions })?;
            }
            (opcode::STACK_END, _) => self.end("stack")?,
            (opcode::BRANCH_END, _) => self.end("branch")?,
            (opcode::LOOP_END, _) => self.end("loop")?,
            _ if self.skipping > 0 => {}
            (opcode::REST, &[duration]) => _ = self.clip.rest(duration),
            (opcode::TEMPO, &[bpm]) => _ = self.clip.tempo(bpm),
            (opcode::CC, &[controller, value]) => _ = self.clip.control(controller, value),
            (opcode::BEND, &[value]) => _ = self.clip.bend(value),
            (opcode::TRANSPOSE, &[0]) => _ = self.transpositions.pop(),
            (opcode::TRANSPOSE, _) if self.transpositions.len() == MAX_TRANSPOSE_DEPTH => {
                return Err(format!("transpositions nest more than {MAX_TRANSPOSE_DEPTH} deep"));
            }
            (opcode::TRANSPOSE, &[by]) => {
                self.transpositions.push(self.semitones() + i64::from(by))
            }
            (_, &[root, ref intervals @ .., velocity, duration]) => {
                self.chord(root, intervals, velocity, duration)?;
            }
            _ => unreachable!("each opcode has the operands that `operand_count` gives"),
        }
        Ok(())
    }

    fn semitones(&self) -> i64 {
        self.transpositions.last().copied().unwrap_or(0)
    }

    fn chord(
        &mut self,
        root: i32,
        above: &[i32],
        velocity: i32,
        duration: i32,
    ) -> Result<(), String> {
        let semitones = self.semitones();
        let pitches = [0].iter().chain(above).map(|&step| i64::from(root) + i64::from(step));
        let is_out = |&pitch: &i64| Parameter::Pitch.check(pitch + semitones).is_err();
        if let Some(written) = pitches.clone().find(is_out).map(Pitch::from) {
            return Err(ClipErrorKind::PitchOutOfRange { written, semitones }.to_string());
        }
        self.clip.chord(pitches.map(|pitch| pitch + semitones), duration).velocity(velocity);
        Ok(())
    }

    fn begin(&mut self, offset: usize, kind: Kind) -> Result<(), String> {
        let (block, limit) = match (&kind, self.open.last_mut().map(|open| &mut open.kind)) {
            (Kind::Stack { .. }, _) => (Block::Stack, MAX_STACK_DEPTH),
            (Kind::Loop { count, .. }, _) => (Block::Loop((*count).into()), MAX_LOOP_DEPTH.into()),
            (Kind::Branch, Some(Kind::Stack { branches, .. })) => {
                *branches += 1;
                (Block::Branch, MAX_STACK_DEPTH)
            }
            (Kind::Branch, _) => return Err("unbalanced structure: a branch is in no stack".into()),
        };
        if self.open.iter().filter(|open| open.kind.name() == kind.name()).count() == limit {
            return Err(format!("{}s nest more than {limit} deep", kind.name()));
        }
        self.skipping += usize::from(matches!(kind, Kind::Loop { count: ..=0, .. }));
        if self.skipping == 0 {
            self.clip.begin(block);
        }
        self.open.push(Open { offset, kind });
        Ok(())
    }

    fn end(&mut self, name: &str) -> Result<(), String> {
        let Some(Open { offset, kind }) = self.open.pop() else {
            return Err(format!("unbalanced structure: a {name} ends that never started"));
        };
        if self.skipping == 0 {
            self.clip.end();
        }
        match kind {
            _ if kind.name() != name => Err(format!(
                "unbalanced structure: a {name} ends within the {} from word {offset}",
                kind.name()
            )),
            Kind::Stack { promised, branches } if promised != branches => Err(format!(
                "the stack from word {offset} has a branch count of {promised}, but holds {branches}"
            )),
            Kind::Loop { count: 2.., transpositions } if transpositions != self.transpositions => {
                Err(format!(
                    "unbalanced structure: the loop from word {offset} ends in another transposition"
                ))
            }
            Kind::Loop { count: ..=0, .. } => {
                self.skipping -= 1;
                Ok(())
            }
            _ => Ok(()),
        }
    }
}
