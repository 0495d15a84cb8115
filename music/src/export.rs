//! What the writers of all formats share.

use super::Timing;
use levare_ir::Event;
use std::io;

/// The default limit on the events written to a file, equal to the most that a clip can hold.
/// Events that the format ignores count too, so that endless music is always refused.
pub(super) const MAX_EVENTS: u64 = 1 << 22;

/// Turns events into a file.
///
/// ```
/// use levare::music::formats::{Export, TextWriter};
/// use levare::music::{Event, EventKind};
///
/// let mut text = Vec::new();
/// let mut writer = TextWriter::new(&mut text);
/// writer.push(&Event { tick: 48, channel: 2, kind: EventKind::Program(33) })?;
/// writer.finish(96)?;
/// assert_eq!(text, b"48 program 33 ch 2\n96 end\n");
/// # Ok::<(), levare::music::formats::ExportError>(())
/// ```
pub trait Export {
    /// Takes the next event. Events must come in time order, and none after an error.
    fn push(&mut self, event: &Event) -> Result<(), ExportError>;

    /// Completes and flushes the file, for a piece that is `length` ticks long.
    fn finish(self, length: u64) -> Result<(), ExportError>;

    /// As [`finish`](Self::finish), for a piece that is cut off at `tick`: sound gets no time to
    /// die away. [`Until`](crate::Until) calls it.
    fn cut_off(self, tick: u64) -> Result<(), ExportError>
    where
        Self: Sized,
    {
        self.finish(tick)
    }
}

/// Why music could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    /// The destination failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The piece has more events or time than the format takes.
    #[error("the piece is too long: {0}")]
    TooLong(String),
    /// The format cannot represent something in the piece.
    #[error("{0}")]
    Inexpressible(String),
    /// An event is out of order or has a number out of range. A player never produces such an
    /// event.
    #[error("{0}")]
    Invalid(String),
}

/// A kind of file, as a message names it: "a MIDI file".
#[derive(Clone, Copy, Debug)]
pub(super) struct Format(pub(super) &'static str);

impl Format {
    /// Refuses a piece that has `count` of `what`, if that is over the `limit`.
    #[inline]
    pub(super) fn limit(self, count: u64, limit: u64, what: &str) -> Result<(), ExportError> {
        if count <= limit {
            return Ok(());
        }
        Err(ExportError::TooLong(format!("{} is limited to {limit} {what}", self.0)))
    }

    /// Checks a timing that is to go into the header of a file.
    pub(super) fn check_timing(self, timing: Timing) -> Result<(), ExportError> {
        let Timing { ticks_per_quarter, tempo } = timing;
        tempo.check().map_err(|error| ExportError::Invalid(error.to_string()))?;
        if (1..=i16::MAX as u32).contains(&ticks_per_quarter) {
            return Ok(());
        }
        Err(ExportError::Inexpressible(format!(
            "{} has from 1 to 32767 ticks a quarter, not {ticks_per_quarter}",
            self.0
        )))
    }
}

/// Validates the events given to a writer: their order, their ranges and their count.
#[derive(Debug)]
pub(super) struct Intake {
    format: Format,
    limit: u64,
    count: u64,
    tick: u64,
}

impl Intake {
    pub(super) fn new(format: Format, limit: u64) -> Self {
        Self { format, limit, count: 0, tick: 0 }
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    pub(super) fn admit(&mut self, event: &Event) -> Result<(), ExportError> {
        let invalid = |cause| ExportError::Invalid(format!("at tick {}, {cause}", event.tick));
        event.check().map_err(|error| invalid(error.to_string()))?;
        if event.tick < self.tick {
            return Err(invalid(format!("an event follows one of tick {}", self.tick)));
        }
        (self.count, self.tick) = (self.count + 1, event.tick);
        self.format.limit(self.count, self.limit, "events")
    }
}
