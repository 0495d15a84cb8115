//! References that are compared by identity.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use bumpalo::Bump;

/// A value in the compiler's arena. Two are equal only if they are the same allocation.
pub(super) struct Unique<'a, T>(&'a T);

impl<'a, T> Unique<'a, T> {
    pub fn new(arena: &'a Bump, value: T) -> Self {
        Self(arena.alloc(value))
    }
}

impl<T> Deref for Unique<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
    }
}

impl<T> Clone for Unique<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Unique<'_, T> {}

impl<T> PartialEq for Unique<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Unique<'_, T> {}

impl<T> Hash for Unique<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}
