//! The machine that runs Levare bytecode.
//!
//! A [`Machine`] has a flat, garbage-collected memory in the target's byte order (`memory`), and
//! the functions that were loaded. Instructions run in `dispatch`, which holds the unsafe code.
//! It hands whatever is slow or rare back to the safe driver (`machine`). With the feature `jit`,
//! `native` compiles hot code for it. Musical events leave through `ring`. This crate knows nothing of SSA, source text or files.
//!
//! It serves the `levare` crate, whose API is the stable one.
#![deny(unsafe_code)]

mod code;
#[allow(unsafe_code)]
mod dispatch;
mod machine;
mod memory;
#[cfg(native)]
mod native;
mod ring;

pub use code::LoadError;
pub use dispatch::{Field, Form, forms, has_superinstruction};
pub use machine::{Checkpoint, DirectCalls, Inconsistency, Jit, Machine, Snapshot};
pub use memory::Contents;
pub use ring::{Consumer, Monitor, Producer, State, ring};

/// Whether this build's handlers jump to one another, rather than return to a loop.
// Flags can turn debug assertions on without the build script hearing of it.
pub const TAIL_CALLS: bool = cfg!(all(tail_calls, not(debug_assertions)));

/// Whether this build has the native tier.
pub const NATIVE_TIER: bool = cfg!(native);
