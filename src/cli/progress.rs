//! A spinner for long work, and the formatting of large counts.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How long work may take, with nothing else on the terminal, before a spinner appears.
pub(super) const DELAY: Duration = Duration::from_secs(1);

/// The least time between two frames of a spinner.
const FRAME_TIME: Duration = Duration::from_millis(100);

const FRAMES: [char; 8] = ['⠁', '⠂', '⠄', '⡀', '⢀', '⠠', '⠐', '⠈'];

/// Whether standard error is a terminal that can redraw a line.
pub(super) fn is_supported() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// One line of standard error, which is redrawn in place and erased when this is dropped.
#[derive(Default)]
pub(super) struct Spinner {
    frame: usize,
    last_drawn: Option<Instant>,
    /// The widest line so far, in characters.
    width: usize,
}

impl Spinner {
    /// Draws the next frame, unless the last one is too recent.
    pub(super) fn tick(&mut self, message: &str) {
        if self.last_drawn.is_none_or(|time| time.elapsed() >= FRAME_TIME) {
            self.draw(&format!("{} {message}", FRAMES[self.frame]));
            self.frame = (self.frame + 1) % FRAMES.len();
            self.last_drawn = Some(Instant::now());
        }
    }

    /// Pads with spaces to erase the previous line, which works without escape sequences.
    fn draw(&mut self, line: &str) {
        self.width = self.width.max(line.chars().count());
        // Progress is only a courtesy, so a failure to show it is not an error.
        _ = io::stderr().write_all(format!("\r{line:0$}\r", self.width).as_bytes());
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.draw("");
    }
}

/// A spinner on its own thread, for work that does not report progress. Dropping it stops it.
pub(super) struct BackgroundSpinner(Option<(Sender<()>, JoinHandle<()>)>);

impl BackgroundSpinner {
    pub(super) fn start(message: &'static str) -> Self {
        let (running, stopped) = mpsc::channel();
        let spin = move || {
            let (mut spinner, mut wait) = (None, DELAY);
            while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                spinner.get_or_insert_with(Spinner::default).tick(message);
                wait = FRAME_TIME;
            }
        };
        Self(Some((running, thread::spawn(spin))))
    }
}

impl Drop for BackgroundSpinner {
    /// Waits until the line has been erased, so that later output is not overwritten.
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            _ = thread.join();
        }
    }
}

/// `count` with commas between groups of three digits.
pub(super) fn with_commas(count: u64) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), count % 1000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        let grouped = [0, 999, 1_000, 12_005_040, u64::MAX].map(with_commas);
        assert_eq!(grouped, ["0", "999", "1,000", "12,005,040", "18,446,744,073,709,551,615"]);
    }
}
