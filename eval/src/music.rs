//! Clips, their compiler and the real-time player. `levare::music` has the overview.

pub use crate::player::{Computed, Music, PlayError, Player, Progress, SnapshotError, When};
pub use levare_bytecode::{Capacity, ClipCompiler as Compiler, CompileOptions, CompiledClip};
pub use levare_ir::clip::{Block, Clip, ClipError, ClipErrorKind, Length, Meter, Pitch};
pub use levare_ir::{Event, EventKind, Tempo};
pub use levare_vm::{Consumer, Monitor, State};

impl From<ClipError> for crate::Diagnostic {
    fn from(error: ClipError) -> Self {
        let mut diagnostic = Self::error(error.kind.to_string());
        diagnostic.span = error.span;
        diagnostic
    }
}
