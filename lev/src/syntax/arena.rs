//! The arenas of syntax trees, whose ids are half the size of `id_arena`'s own.

use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::num::NonZeroU32;

use id_arena::ArenaBehavior;

pub(crate) type Arena<T> = id_arena::Arena<T, Id<T>>;

/// A node of some tree. The ids of different trees differ.
pub(crate) struct Id<T> {
    arena: u32,
    /// Counted from 1, so that `Option<Id>` is no larger than `Id`.
    number: NonZeroU32,
    node: PhantomData<fn() -> T>,
}

impl<T> ArenaBehavior for Id<T> {
    type Id = Self;

    fn new_id(arena: u32, index: usize) -> Self {
        Self { arena, number: NonZeroU32::MIN.saturating_add(index as u32), node: PhantomData }
    }

    fn index(id: Self) -> usize {
        id.number.get() as usize - 1
    }

    fn arena_id(id: Self) -> u32 {
        id.arena
    }
}

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.arena, self.number) == (other.arena, other.number)
    }
}

impl<T> Eq for Id<T> {}

impl<T> Hash for Id<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.arena, self.number).hash(state);
    }
}
