//! What the writers of all formats share.

use levare_ir::Event;
use std::io;

/// Turns events into a file.
pub trait Export {
    /// Takes the next event. Events must come in time order.
    fn push(&mut self, event: &Event) -> Result<(), ExportError>;

    /// Completes the file, for a piece that is `length` ticks long.
    fn finish(self, length: u64) -> Result<(), ExportError>;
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
    TooLong(&'static str),
    /// The format has no way to say this.
    #[error("{0}")]
    Inexpressible(String),
}
