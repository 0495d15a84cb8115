//! Ctrl-C and Ctrl-Z, which must let the performer end its notes first.

use super::control::Control;
use crate::cli::Outcome;
use levare::Diagnostic;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};

/// How long to wait after Ctrl-C for a blocked output or a busy program.
const GRACE: Duration = Duration::from_secs(2);

pub(super) fn stop_on_ctrl_c(control: &Arc<Control>) -> Outcome {
    let control = Arc::clone(control);
    let stop = move || {
        control.stop();
        thread::sleep(GRACE);
        _ = writeln!(io::stderr(), "error: stopped without waiting for the output or the program");
        process::exit(1);
    };
    ctrlc::set_handler(stop)
        .map_err(|error| Diagnostic::error(format!("cannot handle Ctrl-C: {error}")).into())
}

/// Call this before any thread is started: they inherit the blocking of `SIGTSTP`, so that only the
/// thread that waits for it gets it.
#[cfg(unix)]
pub(super) fn pause_on_ctrl_z(control: &Arc<Control>) -> Outcome {
    use nix::sys::signal::{SigSet, Signal, raise};

    let (control, signals) = (Arc::clone(control), SigSet::from(Signal::SIGTSTP));
    let failed = |error| Diagnostic::error(format!("cannot handle Ctrl-Z: {error}"));
    signals.thread_block().map_err(failed)?;
    thread::spawn(move || {
        while signals.wait().is_ok() {
            // `raise` returns when the process is continued.
            control.while_paused(GRACE, || _ = raise(Signal::SIGSTOP));
        }
    });
    Ok(())
}

#[cfg(not(unix))]
pub(super) fn pause_on_ctrl_z(_: &Arc<Control>) -> Outcome {
    Ok(())
}
