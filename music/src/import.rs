//! What the readers of binary formats share.

use levare_ir::clip::Clip;
use std::fmt;

/// The music read from a file, and a list of what could not be kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Import {
    /// The music, which is within every limit of the compiler.
    pub clip: Clip,
    /// Each kind of data that was dropped or changed, in order of first appearance.
    pub omissions: Vec<Omission>,
}

/// A kind of thing that an import could not keep as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Omission {
    /// What it is, in the plural.
    pub what: &'static str,
    /// How many the file has.
    pub count: usize,
    /// Where the first is.
    pub first: Offset,
}

/// Why a file was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at {offset}: {cause}")]
#[non_exhaustive]
pub struct ImportError {
    /// Where the fault is.
    pub offset: Offset,
    /// What it is.
    pub cause: String,
}

/// A place in a binary file, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Offset {
    /// In a MIDI file.
    Byte(usize),
    /// In an SBC image, whose words are four bytes.
    Word(usize),
}

impl Offset {
    pub(super) fn number(self) -> usize {
        let (Self::Byte(number) | Self::Word(number)) = self;
        number
    }

    pub(super) fn error(self, cause: impl ToString) -> ImportError {
        ImportError { offset: self, cause: cause.to_string() }
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Byte(offset) => write!(out, "byte offset {offset}"),
            Self::Word(offset) => write!(out, "word offset {offset}"),
        }
    }
}

impl fmt::Display for Omission {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}: {}, from {}", self.what, self.count, self.first)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Omissions(pub(super) Vec<Omission>);

impl Omissions {
    pub(super) fn add(&mut self, what: &'static str, at: Offset) {
        self.add_many(what, 1, at);
    }

    pub(super) fn add_many(&mut self, what: &'static str, count: usize, first: Offset) {
        match self.0.iter_mut().find(|known| known.what == what) {
            Some(known) => known.count += count,
            None if count > 0 => self.0.push(Omission { what, count, first }),
            None => {}
        }
    }
}
