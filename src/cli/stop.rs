//! The error type of the commands.

use levare::Diagnostic;
use std::io;

/// Why a command ended early.
pub(super) enum Stop {
    /// An error in the input, or a trap.
    Failed(Vec<Diagnostic>),
    /// A test has failed, or else these errors keep the tests from being compiled.
    TestsFailed(Vec<Diagnostic>),
    /// The command line makes no sense.
    Usage(String),
    /// Nobody reads the output any more.
    ClosedPipe,
}

pub(super) type Outcome<T = ()> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Failed(vec![diagnostic])
    }
}

impl Stop {
    /// A failure to write to `destination`.
    pub(super) fn writing(destination: &str, error: &io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            return Self::ClosedPipe;
        }
        Diagnostic::error(format!("cannot write {destination}: {error}")).into()
    }

    pub(super) fn writing_output(error: io::Error) -> Self {
        Self::writing("to standard output", &error)
    }
}
