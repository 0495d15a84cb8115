//! Time signatures, and the bar lines that they give.

use std::fmt;

use crate::{OutOfRange, Parameter};

/// A time signature. The default is 4/4.
///
/// ```
/// use levare_ir::clip::Meter;
///
/// assert_eq!(Meter::new(6, 8).unwrap().to_string(), "6/8");
/// assert!(Meter::new(4, 3).is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Meter {
    beats: u8,
    note_value: u8,
}

impl Meter {
    /// A bar of 1 to 255 `beats`, each a `note_value`: a power of two from 1 to 128.
    #[inline(always)]
    pub fn new(beats: i64, note_value: i64) -> Result<Self, OutOfRange> {
        let beats = Parameter::Beats.check(beats)? as u8;
        match Parameter::NoteValue.check(note_value)? as u8 {
            note_value if note_value.is_power_of_two() => Ok(Self { beats, note_value }),
            _ => Err(OutOfRange { parameter: Parameter::NoteValue, value: note_value }),
        }
    }

    /// The upper number: how many beats make a bar.
    pub const fn beats(self) -> u8 {
        self.beats
    }

    /// The lower number: how many beats make a whole note.
    pub const fn note_value(self) -> u8 {
        self.note_value
    }
}

impl Default for Meter {
    fn default() -> Self {
        Self { beats: 4, note_value: 4 }
    }
}

impl fmt::Display for Meter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.beats, self.note_value)
    }
}

/// The beats and bars of one metre, counted from 0 at the tick where it was set. Each is rounded to
/// the nearest tick by itself, so they do not drift.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarLines {
    pub meter: Meter,
    pub origin: u64,
    /// At least 1.
    pub ticks_per_quarter: u32,
}

impl BarLines {
    /// The tick of a beat.
    pub fn beat(self, beat: u64) -> u64 {
        let (whole_note, beats) = self.whole_note();
        let ticks = (u128::from(beat) * whole_note + beats / 2) / beats;
        self.origin.saturating_add(ticks.try_into().unwrap_or(u64::MAX))
    }

    /// The tick of a bar line.
    pub fn bar(self, bar: u64) -> u64 {
        self.beat(bar.saturating_mul(self.meter.beats.into()))
    }

    /// How many beats start before `tick`.
    pub fn beats_before(self, tick: u64) -> u64 {
        let (whole_note, beats) = self.whole_note();
        let scaled = u128::from(tick.saturating_sub(self.origin)) * beats;
        scaled.saturating_sub(beats / 2).div_ceil(whole_note).try_into().unwrap_or(u64::MAX)
    }

    /// How many bars start before `tick`.
    pub fn bars_before(self, tick: u64) -> u64 {
        self.beats_before(tick).div_ceil(self.meter.beats.into())
    }

    /// The first beat at or after `tick`.
    pub fn next_beat(self, tick: u64) -> u64 {
        self.beat(self.beats_before(tick)).max(tick)
    }

    /// The first bar line at or after `tick`.
    pub fn next_bar(self, tick: u64) -> u64 {
        self.bar(self.bars_before(tick)).max(tick)
    }

    /// The ticks and the beats of a whole note.
    fn whole_note(self) -> (u128, u128) {
        (4 * u128::from(self.ticks_per_quarter), self.meter.note_value.into())
    }
}
