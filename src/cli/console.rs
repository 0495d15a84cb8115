//! Standard output and standard error, shared by the command and the guest.

use super::progress::{self, Spinner, with_commas};
use super::{Outcome, Stop};
use levare::ir::{Host, Stream};
use levare::{Diagnostic, Sources, Style};
use std::cell::RefCell;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::ops::ControlFlow;
use std::rc::Rc;
use std::time::Instant;

/// Where the guest's printing goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Printing {
    AsAsked,
    AllToError,
}

/// What happens when the guest prints to a closed pipe.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OnClosedPipe {
    EndCommand,
    DropOutput,
}

/// A handle to the two streams.
#[derive(Clone)]
pub(super) struct Console(Rc<RefCell<Streams>>);

struct Streams {
    out: BufWriter<Stdout>,
    out_is_terminal: bool,
    is_buffered: bool,
    printing: Printing,
    on_closed_pipe: OnClosedPipe,
    /// Why the guest was cancelled.
    failure: Option<Stop>,
    /// Absent unless standard error is a terminal.
    progress: Option<Progress>,
}

impl Console {
    pub(super) fn new(printing: Printing, on_closed_pipe: OnClosedPipe) -> Self {
        Self(Rc::new(RefCell::new(Streams {
            out: BufWriter::with_capacity(1 << 16, io::stdout()),
            out_is_terminal: io::stdout().is_terminal(),
            is_buffered: true,
            printing,
            on_closed_pipe,
            failure: None,
            progress: progress::is_supported().then(Progress::new),
        })))
    }

    /// Turns buffering off, since C code writes to the same streams.
    #[cfg(feature = "ffi")]
    pub(super) fn stop_buffering(&self) {
        self.0.borrow_mut().is_buffered = false;
    }

    /// Writes a result to standard output.
    pub(super) fn write(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Outcome {
        let mut streams = self.0.borrow_mut();
        streams.clear_progress(b"");
        write(&mut streams.out).map_err(Stop::writing_output)
    }

    /// Shows a diagnostic, after all that was printed before it.
    pub(super) fn report(&self, diagnostic: &Diagnostic, sources: &Sources) {
        let wants_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let style =
            if io::stderr().is_terminal() && !wants_plain { Style::Colored } else { Style::Plain };
        self.tell(&(diagnostic.render(sources, style) + "\n"));
    }

    /// Writes to standard error, after all that was printed before.
    pub(super) fn tell(&self, text: &str) {
        self.flush();
        self.0.borrow_mut().clear_progress(text.as_bytes());
        // A failure here has nowhere to be reported.
        _ = io::stderr().write_all(text.as_bytes());
    }

    /// Flushes standard output. If that fails, `finish` fails again and reports it.
    pub(super) fn flush(&self) {
        _ = self.0.borrow_mut().out.flush();
    }

    /// Flushes, and gives the outcome of the whole command.
    pub(super) fn finish(&self, outcome: Outcome) -> Outcome {
        let mut streams = self.0.borrow_mut();
        streams.clear_progress(b"");
        let flushed = streams.out.flush().map_err(Stop::writing_output);
        // A write error cancels the guest, so report that error instead of the cancellation.
        streams.failure.take().map_or(outcome, Err).and(flushed)
    }
}

impl Host for Console {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        let mut streams = self.0.borrow_mut();
        let written = streams.print(stream, text);
        streams.cancel_if_failed(written)
    }

    fn progress(&mut self, steps: u64) -> ControlFlow<()> {
        let mut streams = self.0.borrow_mut();
        // So that a long run's output does not sit in the buffer.
        let flushed = streams.out.flush().map_err(Stop::writing_output);
        if let Some(progress) = &mut streams.progress {
            progress.show(steps);
        }
        streams.cancel_if_failed(flushed)
    }
}

impl Streams {
    fn print(&mut self, stream: Stream, text: &[u8]) -> Outcome {
        if stream == Stream::Error || self.printing == Printing::AllToError {
            self.out.flush().map_err(Stop::writing_output)?;
            self.clear_progress(text);
            return io::stderr()
                .write_all(text)
                .map_err(|error| Stop::writing("to standard error", &error));
        }
        self.out.write_all(text).map_err(Stop::writing_output)?;
        if self.out_is_terminal {
            self.clear_progress(text);
        }
        if !self.is_buffered || self.out_is_terminal && text.contains(&b'\n') {
            self.out.flush().map_err(Stop::writing_output)?;
        }
        Ok(())
    }

    /// Clears the progress line before `text` is written.
    fn clear_progress(&mut self, text: &[u8]) {
        if let Some(progress) = &mut self.progress {
            progress.hide(text);
        }
    }

    fn cancel_if_failed(&mut self, outcome: Outcome) -> ControlFlow<()> {
        match outcome {
            Ok(()) => ControlFlow::Continue(()),
            Err(Stop::ClosedPipe) if self.on_closed_pipe == OnClosedPipe::DropOutput => {
                ControlFlow::Continue(())
            }
            Err(stop) => {
                self.failure.get_or_insert(stop);
                ControlFlow::Break(())
            }
        }
    }
}

/// A line that counts steps while the terminal shows nothing else new.
struct Progress {
    silent_since: Instant,
    /// Whether the cursor follows text, which drawing would erase.
    is_mid_line: bool,
    spinner: Option<Spinner>,
}

impl Progress {
    fn new() -> Self {
        Self { silent_since: Instant::now(), is_mid_line: false, spinner: None }
    }

    fn show(&mut self, steps: u64) {
        if !self.is_mid_line && self.silent_since.elapsed() >= progress::DELAY {
            let spinner = self.spinner.get_or_insert_default();
            spinner.tick(&format!("evaluating: {} steps", with_commas(steps)));
        }
    }

    fn hide(&mut self, text: &[u8]) {
        self.spinner = None;
        self.silent_since = Instant::now();
        self.is_mid_line = text.last().map_or(self.is_mid_line, |&last| last != b'\n');
    }
}
