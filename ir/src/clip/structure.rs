//! What a clip is made of, for the compiler and for exporters.
//!
//! Ties, articulations and channels are already resolved. A transform on one note or chord is a
//! block around just that.

use crate::EventKind;

/// One step of a clip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item {
    /// Plays a note.
    Note(Note),
    /// Moves the clock by so many ticks.
    Rest(u32),
    /// Plays an event that is not a note, and takes no time.
    Change {
        /// From 1 to 16.
        channel: u8,
        /// A control, bend, program, tempo or metre.
        kind: EventKind,
    },
    /// Opens a block.
    Begin(Scope),
    /// Closes the innermost block.
    End,
}

// The speed of building and compiling depends on this.
const _: () = assert!(size_of::<Item>() <= 20);

/// A note. A chord is a run of them in which only the last moves the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Note {
    /// The pitch before transposition. Only the transposed pitch must be in 0..=127.
    pub pitch: i16,
    /// From 0 to 127.
    pub velocity: u8,
    /// From 1 to 16.
    pub channel: u8,
    /// How many ticks it sounds.
    pub duration: u32,
    /// How many ticks the clock moves.
    pub advance: u32,
}

/// What a block does to its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Repeats its contents this many times.
    Loop(u32),
    /// Starts its branches together, and lasts as long as the longest.
    Stack,
    /// One voice of a stack.
    Branch,
    /// Adds semitones.
    Transpose(i16),
    /// Pulls notes towards a grid.
    Quantize(Quantize),
    /// Shifts notes by their place in a cycle.
    Groove(Groove),
    /// Shifts notes and varies their velocity at random.
    Humanize(Humanize),
}

/// A spacing of `ticks / parts` ticks. Both numbers are at least 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// The numerator.
    pub ticks: u32,
    /// The denominator.
    pub parts: u16,
}

/// The settings of quantizing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quantize {
    /// The spacing of the ticks that notes are pulled towards.
    pub grid: Grid,
    /// In percent.
    pub strength: u8,
}

/// The settings of a groove. [`Clip::offsets`](super::Clip::offsets) has the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Groove {
    /// How much time each offset covers.
    pub step: Grid,
    pub(super) first: u32,
    pub(super) count: u32,
}

/// The settings of humanizing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Humanize {
    /// In thousandths of a quarter note.
    pub timing: u16,
    /// In thousandths of 127.
    pub velocity: u16,
}
