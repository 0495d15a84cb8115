//! Watches an evaluation: a debugger, and a profile of where its steps go.
//!
//! Debugging needs code that reports to the host functions `levare.debug.*`, as a front end makes
//! on request. Profiling works on any code. `docs/debugging.md` describes both.

mod debugger;
mod loops;
mod pause;
mod profile;
mod sampler;
mod shadow;

pub use debugger::{Breakpoint, Resume, statements};
pub(crate) use debugger::{Debugger, resolve};
pub use loops::HotSpot;
pub(crate) use loops::HotSpots;
pub use pause::{Local, Pause, Reason};
pub use profile::Profile;
pub(crate) use sampler::{Sampler, Samples};
