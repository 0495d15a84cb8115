//! Music: write a [`Clip`], and hear its events through a [`Consumer`].

#[cfg(feature = "music-files")]
pub mod formats;

mod player;

pub use levare_bytecode::{Capacity, ClipCompiler as Compiler, CompileOptions, CompiledClip};
pub use levare_ir::clip::{Block, Clip, ClipError, ClipErrorKind, Length, Pitch};
pub use levare_ir::{Event, EventKind, Tempo};
pub use levare_vm::{Consumer, Monitor, State};
pub use player::{Computed, Music, PlayError, Player, Progress, SnapshotError, When};
