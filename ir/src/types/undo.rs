//! Takes a type table back to an earlier state.

use super::{Type, TypeError, TypeKind, Types};
use cranelift_entity::EntityRef;

/// A state of a type table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TypesCheckpoint {
    pub(crate) len: usize,
    changes: usize,
}

/// An undo log for the types that existed at the last checkpoint. A rollback simply drops newer
/// types.
#[derive(Clone, Debug, Default)]
pub(super) struct Journal {
    /// How many types existed at the last checkpoint.
    watched: usize,
    changes: Vec<(Type, Change)>,
}

#[derive(Clone, Debug)]
pub(super) enum Change {
    Defined,
    /// Another type began to wait for it.
    Awaited,
    /// It got its layout, and these stopped waiting.
    LaidOut(Vec<Type>),
}

impl Journal {
    pub(super) fn record(&mut self, ty: Type, change: impl FnOnce() -> Change) {
        if ty.index() < self.watched {
            self.changes.push((ty, change()));
        }
    }
}

impl Types {
    pub(crate) fn checkpoint(&mut self) -> TypesCheckpoint {
        self.journal.watched = self.entries.len();
        TypesCheckpoint { len: self.entries.len(), changes: self.journal.changes.len() }
    }

    /// Undoes everything since `checkpoint`. Returns whether a surviving type has lost its
    /// definition.
    pub(crate) fn roll_back(&mut self, checkpoint: TypesCheckpoint) -> bool {
        let mut has_undefined = false;
        for (ty, change) in self.journal.changes.drain(checkpoint.changes..).rev() {
            let entry = &mut self.entries[ty];
            match change {
                Change::Defined => {
                    entry.kind = TypeKind::Declared;
                    has_undefined |= ty.index() < checkpoint.len;
                }
                Change::Awaited => _ = entry.waiting.pop(),
                Change::LaidOut(waiting) => {
                    (entry.layout, entry.waiting) = (Err(TypeError::Incomplete), waiting.clone());
                    waiting.into_iter().for_each(|whole| self.entries[whole].awaited += 1);
                }
            }
        }
        for entry in crate::id::split_off(&mut self.entries, checkpoint.len) {
            self.interned.remove(&entry.kind);
        }
        self.journal.watched = checkpoint.len;
        has_undefined
    }
}
