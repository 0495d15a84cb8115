//! Watches an evaluation: a debugger, and a profile of where its steps go.
//!
//! Debugging needs *debug code*, in which a front end has inserted calls of the host functions
//! `levare.debug.*`. Profiling works on any code. `docs/debugging.md` describes both.

mod debugger;
mod pause;
mod profile;
mod shadow;

pub use crate::evaluator::HotSpot;
pub(crate) use debugger::Reports;
pub use debugger::{Breakpoint, Resume, statements};
pub use pause::{Local, Pause, Reason};
pub use profile::Profile;
