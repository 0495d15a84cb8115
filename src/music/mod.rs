//! Music: write a [`Clip`], make code of it with a [`Compiler`], hand that to a [`Player`], and hear
//! the events through its [`Consumer`]. None of them allocates or blocks once it has been made.

#[cfg(feature = "music-files")]
pub mod formats;

mod player;

pub use levare_bytecode::{Capacity, ClipCompiler as Compiler, CompileOptions, CompiledClip};
pub use levare_ir::clip::{Block, Clip, ClipError, ClipErrorKind, Length, Pitch};
pub use levare_ir::{Event, EventKind, Tempo};
pub use levare_vm::{Consumer, Monitor, State};
pub use player::{Computed, Music, PlayError, Player, Progress, SnapshotError, When};

#[cfg(doctest)]
#[doc = include_str!("../../docs/realtime.md")]
struct ManualExamples;
