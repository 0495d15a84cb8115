//! Pitches and lengths, as musicians name them.

use std::fmt;

use super::ClipErrorKind;
use super::structure::Grid;
use crate::Parameter;

/// A pitch: a MIDI number, or a name such as `"C4"` (60), `"F#2"` or `"Bb-1"`.
///
/// ```
/// use levare_ir::clip::Pitch;
///
/// assert_eq!(Pitch::try_from("B♭3").map(Pitch::number), Ok(58));
/// assert_eq!(Pitch::from(61).to_string(), "C#4");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pitch(i64);

impl Pitch {
    /// The MIDI number.
    pub const fn number(self) -> i64 {
        self.0
    }
}

impl TryFrom<&str> for Pitch {
    type Error = ClipErrorKind;

    /// Reads a letter of either case, any sharps (`#`, `♯`) or flats (`b`, `♭`), and an octave.
    fn try_from(name: &str) -> Result<Self, ClipErrorKind> {
        let mut characters = name.chars();
        let letter = characters.next().map(|letter| letter.to_ascii_uppercase());
        let natural = letter.and_then(|letter| NAMES.iter().position(|n| n.chars().eq([letter])));
        let rest = characters.as_str();
        let (direction, signs) =
            if rest.starts_with(['#', '♯']) { (1, ['#', '♯']) } else { (-1, ['b', '♭']) };
        let octave = rest.trim_start_matches(signs);
        let accidentals = rest[..rest.len() - octave.len()].chars().count() as i64;
        match (natural, octave.parse::<i8>()) {
            (Some(natural), Ok(number)) if !octave.starts_with('+') => {
                Ok(Self((i64::from(number) + 1) * 12 + natural as i64 + direction * accidentals))
            }
            _ => Err(ClipErrorKind::NoteName),
        }
    }
}

const NAMES: [&str; 12] = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

impl fmt::Display for Pitch {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}{}", NAMES[self.0.rem_euclid(12) as usize], self.0.div_euclid(12) - 1)
    }
}

/// A stretch of time: a note value, or an integer, which counts ticks.
///
/// ```
/// use levare_ir::clip::Length;
///
/// assert_eq!(Length::EIGHTH.dotted().ticks(96), Ok(72));
/// assert_eq!(Length::from(37).ticks(96), Ok(37));
/// assert!(Length::nth(7).ticks(96).is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Length {
    numerator: i64,
    /// Zero if the length is invalid: `nth(0)`, or a fraction that overflowed.
    denominator: i64,
    unit: Unit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Unit {
    Tick,
    WholeNote,
}

impl Length {
    /// Four beats.
    pub const WHOLE: Self = Self::nth(1);
    /// Two beats.
    pub const HALF: Self = Self::nth(2);
    /// One beat.
    pub const QUARTER: Self = Self::nth(4);
    /// Half a beat.
    pub const EIGHTH: Self = Self::nth(8);
    /// A quarter of a beat.
    pub const SIXTEENTH: Self = Self::nth(16);

    /// One `n`th of a whole note.
    pub const fn nth(n: u32) -> Self {
        Self { numerator: 1, denominator: n as i64, unit: Unit::WholeNote }
    }

    /// Half as long again.
    #[must_use]
    pub const fn dotted(self) -> Self {
        self.scaled(3, 2)
    }

    /// Three in the time of two.
    #[must_use]
    pub const fn triplet(self) -> Self {
        self.scaled(2, 3)
    }

    const fn scaled(self, times: i64, over: i64) -> Self {
        match (self.numerator.checked_mul(times), self.denominator.checked_mul(over)) {
            (Some(numerator), Some(denominator)) => Self { numerator, denominator, ..self },
            _ => Self { denominator: 0, ..self },
        }
    }

    /// The length in ticks. Fails unless that is a whole number and a valid duration.
    pub fn ticks(self, ticks_per_quarter: u32) -> Result<u32, ClipErrorKind> {
        match self.numerator.checked_mul(self.scale(ticks_per_quarter)) {
            Some(ticks) if ticks.checked_rem(self.denominator) == Some(0) => {
                Ok(Parameter::Duration.check(ticks / self.denominator)?)
            }
            _ => Err(ClipErrorKind::FractionalLength { ticks_per_quarter }),
        }
    }

    /// The length as a fraction of ticks in its lowest terms.
    #[doc(hidden)]
    pub fn grid(self, ticks_per_quarter: u32) -> Result<Grid, ClipErrorKind> {
        let invalid = ClipErrorKind::FractionalLength { ticks_per_quarter };
        let ticks = self.numerator.checked_mul(self.scale(ticks_per_quarter));
        let ticks = ticks.filter(|_| self.denominator > 0).ok_or(invalid)?;
        let (mut divisor, mut rest) = (self.denominator, ticks.rem_euclid(self.denominator));
        while rest > 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        let parts = (self.denominator / divisor).try_into().map_err(|_| invalid)?;
        Ok(Grid { ticks: Parameter::Duration.check(ticks / divisor)?, parts })
    }

    /// The ticks of its unit.
    #[inline]
    fn scale(self, ticks_per_quarter: u32) -> i64 {
        match self.unit {
            Unit::Tick => 1,
            Unit::WholeNote => 4 * i64::from(ticks_per_quarter),
        }
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Pitch {
            fn from(number: $integer) -> Self {
                Self(number.into())
            }
        }

        impl From<$integer> for Length {
            fn from(ticks: $integer) -> Self {
                Self { numerator: ticks.into(), denominator: 1, unit: Unit::Tick }
            }
        }
    )*};
}

from_integers!(u8, i32, u32, i64);
