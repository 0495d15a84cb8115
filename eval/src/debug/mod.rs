//! Watches an evaluation: a debugger, and a profile of where its steps go.
//!
//! Debugging needs code that reports to the host functions `levare.debug.*`, as a front end makes
//! on request. Profiling works on any code. `docs/debugging.md` describes both.

mod debugger;
mod pause;
mod profile;
mod shadow;

pub use crate::evaluator::HotSpot;
pub(crate) use debugger::Reports;
pub use debugger::{Breakpoint, Resume, statements};
pub use pause::{Local, Pause, Reason};
pub use profile::Profile;
