//! What can be wrong with a clip, and where.

use std::fmt;
use std::panic::Location;

use super::{Clip, Pitch};
use crate::{OutOfRange, Parameter, Span};

/// Why a clip cannot be played.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClipError {
    /// What is wrong.
    pub kind: ClipErrorKind,
    /// The span that [`Clip::at`] gave the item at fault.
    pub span: Option<Span>,
    /// The call that wrote the item at fault.
    pub caller: &'static Location<'static>,
}

/// What is wrong with a clip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum ClipErrorKind {
    #[error("a note's name is a letter from A to G, any sharps or flats, and an octave, as in F#4")]
    NoteName,
    #[error("the {what} {value} is outside {least}..={greatest}")]
    OutOfRange { what: &'static str, value: i64, least: i64, greatest: i64 },
    #[error("an amount of humanizing is outside 0.0..=1.0")]
    HumanizeAmount,
    #[error("the length is not a whole number of ticks at {ticks_per_quarter} ticks a quarter")]
    FractionalLength { ticks_per_quarter: u32 },
    #[error("the note {written}{} has the pitch {}, which is outside 0..=127",
        Transposed(*semitones), written.number().saturating_add(*semitones))]
    PitchOutOfRange { written: Pitch, semitones: i64 },
    #[error("a clip has one number of ticks per quarter throughout")]
    MixedResolutions,
    #[error("a chord needs at least one note")]
    EmptyChord,
    #[error("a chord has more than {} notes", Clip::MAX_CHORD)]
    ChordTooLarge,
    #[error("a groove needs at least one offset")]
    EmptyGroove,
    #[error("a modifier or a tie must follow a note or a chord")]
    NothingToModify,
    #[error("this tie is not followed by a note or a chord")]
    UnclosedTie,
    #[error("a tie must join the same pitches")]
    TieChangesPitch,
    #[error("this block is never closed")]
    UnclosedBlock,
    #[error("there is no open block to close")]
    NothingToClose,
    #[error("a stack holds only branches")]
    OutsideBranch,
    #[error("a branch belongs directly in a stack")]
    OutsideStack,
    #[error("blocks nest more than {} deep", Clip::MAX_DEPTH)]
    TooDeep,
    #[error("the clip has more than {} notes, rests and other items", Clip::MAX_ITEMS)]
    TooManyItems,
    #[error("the clip lasts more than {} ticks", Clip::MAX_TICKS)]
    TooLong,
    #[error("writing out loops adds more than {limit} notes, rests and other items")]
    UnrollsTooFar { limit: usize },
    #[error("this loop takes no time, and plays more than {limit} events")]
    TakesNoTime { limit: u64 },
    #[error("the clip has more than the {capacity} events that there is room for")]
    TooManyEvents { capacity: usize },
    #[error("the clip has more than the {capacity} loops that there is room for")]
    TooManyLoops { capacity: usize },
    #[error("overlapping loops need more than the {capacity} tasks that there is room for")]
    TooManyTasks { capacity: usize },
    #[error("the note value {value} of a metre is not a power of two from 1 to 128")]
    NoteValue { value: i64 },
}

struct Transposed(i64);

impl fmt::Display for Transposed {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.0 == 0 { Ok(()) } else { write!(out, ", transposed by {},", self.0) }
    }
}

impl fmt::Display for ClipError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.span {
            Some(_) => self.kind.fmt(out),
            None => write!(out, "{}: {}", self.caller, self.kind),
        }
    }
}

impl std::error::Error for ClipError {}

impl From<OutOfRange> for ClipErrorKind {
    fn from(OutOfRange { parameter, value }: OutOfRange) -> Self {
        if parameter == Parameter::NoteValue {
            return Self::NoteValue { value };
        }
        let (least, greatest) = parameter.range();
        let what = parameter.name();
        Self::OutOfRange { what, value, least: least.into(), greatest: greatest.into() }
    }
}

/// Where something was written.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub span: Option<Span>,
    pub caller: &'static Location<'static>,
}

impl Origin {
    pub fn error(self, kind: ClipErrorKind) -> ClipError {
        ClipError { kind, span: self.span, caller: self.caller }
    }
}

/// `value`, if it is in `least..=greatest`.
pub(super) fn within(
    what: &'static str,
    value: i64,
    least: i64,
    greatest: i64,
) -> Result<i64, ClipErrorKind> {
    let is_valid = (least..=greatest).contains(&value);
    is_valid.then_some(value).ok_or(ClipErrorKind::OutOfRange { what, value, least, greatest })
}
