//! What a program plays.

use std::fmt;

use crate::clip::Meter;

/// Something that happens at a tick of the logical clock.
///
/// ```
/// use levare_ir::{Event, EventKind};
///
/// fn end(event: Event) -> u64 {
///     match event.kind {
///         EventKind::Note { duration, .. } => event.tick + u64::from(duration),
///         _ => event.tick,
///     }
/// }
///
/// let kind = EventKind::Note { pitch: 60, velocity: 100, duration: 48 };
/// assert_eq!(end(Event { tick: 96, channel: 1, kind }), 144);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Event {
    /// When it happens.
    pub tick: u64,
    /// The MIDI channel, from 1 to 16. It is 1 for an event that affects every channel, such as a
    /// tempo.
    pub channel: u8,
    /// What happens.
    pub kind: EventKind,
}

/// What an [`Event`] is. Numbers are in MIDI's ranges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// A note starts.
    Note {
        /// 60 is middle C.
        pitch: u8,
        /// How hard it is struck.
        velocity: u8,
        /// How many ticks it sounds.
        duration: u32,
    },
    /// A controller changes.
    Control {
        /// Which one.
        controller: u8,
        /// Its new value.
        value: u8,
    },
    /// The pitch bends; 8192 is the centre.
    Bend(u16),
    /// The instrument changes.
    Program(u8),
    /// The tempo changes.
    Tempo(Tempo),
    /// Every sounding note ends here, because other music takes over.
    Silence,
    /// The metre changes, and a bar starts.
    Meter(Meter),
}

/// A tempo in the unit that it was given in, since converting between the two units would round.
///
/// ```
/// use levare_ir::Tempo;
///
/// assert_eq!(Tempo::Bpm(96).micros(), 625_000);
/// assert_eq!(Tempo::Micros(500_001).bpm(), 120);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Tempo {
    /// Quarter notes a minute.
    Bpm(u32),
    /// Microseconds a quarter note, as MIDI files have it.
    Micros(u32),
}

named_enum! {
    /// The events other than notes that an instruction can play. Each lists its two operands.
    #[non_exhaustive]
    pub enum Signal {
        /// `(controller, value)`
        Control "control",
        /// `(value, unused)`
        Bend "bend",
        /// `(program, unused)`
        Program "program",
        /// `(beats a minute, unused)`
        Bpm "bpm",
        /// `(microseconds a beat, unused)`
        Micros "micros",
        /// `(beats a bar, note value of a beat)`
        Meter "meter",
    }
}

named_enum! {
    /// A number that is part of an event.
    #[non_exhaustive]
    pub enum Parameter {
        Pitch "pitch", Velocity "velocity", Duration "duration", Channel "channel",
        Controller "controller", ControlValue "controller value", Bend "bend", Program "program",
        Bpm "tempo", Micros "beat length", Beats "number of beats", NoteValue "note value",
    }
}

/// A number that an event cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OutOfRange {
    /// The parameter that was out of range.
    pub parameter: Parameter,
    /// The number.
    pub value: i64,
}

impl Parameter {
    /// The least and the greatest value.
    #[inline(always)]
    pub const fn range(self) -> (u32, u32) {
        match self {
            Self::Duration => (0, i32::MAX as u32),
            Self::Channel => (1, 16),
            Self::Bend => (0, 16_383),
            Self::Bpm | Self::Micros => (1, 60_000_000),
            Self::Beats => (1, 255),
            Self::NoteValue => (1, 128),
            _ => (0, 127),
        }
    }

    /// `value`, if it is in range.
    #[doc(hidden)]
    #[inline(always)]
    pub fn check(self, value: i64) -> Result<u32, OutOfRange> {
        let (least, greatest) = self.range();
        let is_valid = i64::from(least) <= value && value <= i64::from(greatest);
        if is_valid { Ok(value as u32) } else { Err(OutOfRange { parameter: self, value }) }
    }
}

impl fmt::Display for OutOfRange {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (least, greatest) = self.parameter.range();
        write!(out, "the {} {} is ", self.parameter.name(), self.value)?;
        match self.parameter {
            Parameter::NoteValue => write!(out, "not a power of two from {least} to {greatest}"),
            _ => write!(out, "outside {least}..={greatest}"),
        }
    }
}

impl std::error::Error for OutOfRange {}

impl Event {
    /// A note, if its numbers are in range.
    #[doc(hidden)]
    #[inline(always)]
    pub fn note(
        tick: u64,
        channel: i64,
        pitch: i64,
        velocity: i64,
        duration: i64,
    ) -> Result<Self, OutOfRange> {
        let kind = EventKind::Note {
            pitch: Parameter::Pitch.check(pitch)? as u8,
            velocity: Parameter::Velocity.check(velocity)? as u8,
            duration: Parameter::Duration.check(duration)?,
        };
        Ok(Self { tick, channel: Parameter::Channel.check(channel)? as u8, kind })
    }

    /// Any other event, if its numbers are in range.
    #[doc(hidden)]
    #[inline(always)]
    pub fn signal(
        tick: u64,
        channel: i64,
        signal: Signal,
        first: i64,
        second: i64,
    ) -> Result<Self, OutOfRange> {
        let kind = match signal {
            Signal::Control => EventKind::Control {
                controller: Parameter::Controller.check(first)? as u8,
                value: Parameter::ControlValue.check(second)? as u8,
            },
            Signal::Bend => EventKind::Bend(Parameter::Bend.check(first)? as u16),
            Signal::Program => EventKind::Program(Parameter::Program.check(first)? as u8),
            Signal::Bpm => EventKind::Tempo(Tempo::Bpm(Parameter::Bpm.check(first)?)),
            Signal::Micros => EventKind::Tempo(Tempo::Micros(Parameter::Micros.check(first)?)),
            Signal::Meter => EventKind::Meter(Meter::new(first, second)?),
        };
        let channel = Parameter::Channel.check(channel)? as u8;
        let is_global = matches!(kind, EventKind::Tempo(_) | EventKind::Meter(_));
        Ok(Self { tick, channel: if is_global { 1 } else { channel }, kind })
    }

    /// Range-checks an event that came from outside the machine.
    #[doc(hidden)]
    pub fn check(self) -> Result<(), OutOfRange> {
        let check = |parameter: Parameter, value: u32| parameter.check(value.into()).map(drop);
        check(Parameter::Channel, self.channel.into())?;
        match self.kind {
            EventKind::Note { pitch, velocity, duration } => {
                check(Parameter::Pitch, pitch.into())?;
                check(Parameter::Velocity, velocity.into())?;
                check(Parameter::Duration, duration)
            }
            EventKind::Control { controller, value } => {
                check(Parameter::Controller, controller.into())?;
                check(Parameter::ControlValue, value.into())
            }
            EventKind::Bend(value) => check(Parameter::Bend, value.into()),
            EventKind::Program(program) => check(Parameter::Program, program.into()),
            EventKind::Tempo(tempo) => tempo.check(),
            EventKind::Silence | EventKind::Meter(_) => Ok(()),
        }
    }
}

impl Default for Tempo {
    /// The tempo until music sets one.
    fn default() -> Self {
        Self::Bpm(120)
    }
}

impl Tempo {
    /// Quarter notes a minute, to the nearest whole number.
    #[inline(always)]
    pub const fn bpm(self) -> u32 {
        match self {
            Self::Bpm(bpm) => bpm,
            Self::Micros(micros) => per_minute(micros),
        }
    }

    /// Microseconds a quarter note, to the nearest whole number.
    pub const fn micros(self) -> u32 {
        match self {
            Self::Bpm(bpm) => per_minute(bpm),
            Self::Micros(micros) => micros,
        }
    }

    /// Checks that the tempo is in range.
    #[doc(hidden)]
    pub fn check(self) -> Result<(), OutOfRange> {
        match self {
            Self::Bpm(bpm) => Parameter::Bpm.check(bpm.into()),
            Self::Micros(micros) => Parameter::Micros.check(micros.into()),
        }
        .map(drop)
    }
}

/// Turns either form of a tempo into the other.
#[inline(always)]
const fn per_minute(rate: u32) -> u32 {
    match (60_000_000 + rate / 2).checked_div(rate) {
        Some(inverse) => inverse,
        None => u32::MAX,
    }
}
