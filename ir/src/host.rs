//! The limits and the host callbacks of an evaluation, on either engine.

use std::ops::ControlFlow;

/// The budgets of an evaluation. Exceeding one is a trap.
///
/// ```
/// let mut limits = levare_ir::Limits::default();
/// limits.steps = Some(1_000_000);
/// limits.memory = 16 << 20;
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How many instructions one evaluation may run, or `None` for any number. Bulk operations
    /// and the collection of garbage count by their size.
    pub steps: Option<u64>,
    /// How many calls may be in progress.
    pub depth: u32,
    /// How many bytes globals, frames and the heap may take together.
    pub memory: u64,
}

impl Limits {
    /// How many bytes a bulk operation handles for the price of one step.
    pub const BYTES_PER_STEP: u64 = 16;
}

impl Default for Limits {
    /// Some seconds of work, a million nested calls and 1 GiB.
    fn default() -> Self {
        Self { steps: Some(4_000_000_000), depth: 1 << 20, memory: 1 << 30 }
    }
}

named_enum! {
    /// Where printed text goes.
    #[non_exhaustive]
    pub enum Stream { Output "out", Error "err", }
}

/// Receives the guest's output. Returning `Break` stops the guest with
/// [`TrapKind::Cancelled`](crate::TrapKind::Cancelled).
///
/// ```
/// use levare_ir::{Host, Stream};
/// use std::ops::ControlFlow;
///
/// /// Stops a program that prints too much.
/// struct Quota(usize);
///
/// impl Host for Quota {
///     fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
///         self.0 = self.0.saturating_sub(text.len());
///         if self.0 > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
///     }
/// }
///
/// assert!(Quota(4).print(Stream::Output, b"hello").is_break());
/// ```
pub trait Host {
    /// Takes text that the guest prints.
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()>;

    /// Takes an event that the guest plays.
    fn play(&mut self, _event: crate::Event) -> Delivery {
        Delivery::NoPlayer
    }

    /// Called about once every million steps, with the count so far.
    fn progress(&mut self, _steps: u64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

/// The host's answer to an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// The host has it.
    Taken,
    /// The host has no room now. The evaluation pauses, and offers the event again when it resumes.
    Full,
    /// The host plays no music, which is a trap.
    NoPlayer,
}

/// Collects both streams.
impl Host for Vec<u8> {
    fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
        self.extend_from_slice(text);
        ControlFlow::Continue(())
    }
}
