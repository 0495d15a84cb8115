//! Events as lines of text.

use super::tempo::Bpm;
use super::{Export, ExportError};
use levare_ir::{Event, EventKind};
use std::io::Write;

/// Writes a line for each event as it comes, and a last one with the length of the piece.
#[derive(Debug)]
pub struct TextWriter<W> {
    out: W,
}

impl<W: Write> TextWriter<W> {
    /// A writer to `out`, which should be buffered.
    pub fn new(out: W) -> Self {
        Self { out }
    }
}

impl<W: Write> Export for TextWriter<W> {
    fn push(&mut self, &Event { tick, channel, kind }: &Event) -> Result<(), ExportError> {
        let out = &mut self.out;
        match kind {
            EventKind::Note { pitch, velocity, duration } => {
                write!(out, "{tick} note {pitch} {velocity} {duration}")
            }
            EventKind::Control { controller, value } => {
                write!(out, "{tick} cc {controller} {value}")
            }
            EventKind::Bend(value) => write!(out, "{tick} bend {value}"),
            EventKind::Program(program) => write!(out, "{tick} program {program}"),
            EventKind::Tempo(tempo) => write!(out, "{tick} tempo {}", Bpm(tempo)),
            EventKind::Meter(meter) => write!(out, "{tick} meter {meter}"),
            EventKind::Silence => write!(out, "{tick} silence"),
            _ => return Err(ExportError::Inexpressible(format!("{kind:?} has no text form"))),
        }?;
        Ok(if channel == 1 { out.write_all(b"\n") } else { writeln!(out, " ch {channel}") }?)
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        writeln!(self.out, "{length} end")?;
        Ok(self.out.flush()?)
    }
}
