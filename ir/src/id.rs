//! Typed ids for the entities of a module or a function, and the tables that they index.

use cranelift_entity::{EntityRef, PrimaryMap};
use std::ops::Index;

/// Implements an id around a `u32`. Unlike `entity_impl!`, it keeps cranelift-entity out of the
/// public API. The constructor is hidden from the docs unless the id is `chosen by the caller`.
macro_rules! id_impl {
    ($name:ident, $prefix:literal) => {
        id_impl!(
            #[doc(hidden)]
            $name,
            $prefix
        );
    };
    ($name:ident, $prefix:literal, chosen by the caller) => {
        id_impl!(
            #[doc = "The id with this number."]
            $name,
            $prefix
        );
    };
    (#[$constructor:meta] $name:ident, $prefix:literal) => {
        impl $name {
            #[$constructor]
            #[inline]
            pub const fn from_u32(number: u32) -> Self {
                Self(number)
            }

            /// The id's number, which can index a table of your own.
            #[inline]
            pub const fn as_u32(self) -> u32 {
                self.0
            }
        }

        #[doc(hidden)]
        impl cranelift_entity::EntityRef for $name {
            #[inline]
            fn new(index: usize) -> Self {
                debug_assert!(u32::try_from(index).is_ok());
                Self(index as u32)
            }

            #[inline]
            fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(out, concat!($prefix, "{}"), self.0)
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, out)
            }
        }
    };
}

/// The key of a [`Table`]. The trait is sealed.
pub trait Id: EntityRef {}

/// A module's functions or globals, by their ids, oldest first.
///
/// # Panics
/// Indexing panics on an id that the table does not have; [`get`](Self::get) does not.
#[derive(Clone, Debug)]
pub struct Table<K: Id, V>(pub(crate) PrimaryMap<K, V>);

impl<K: Id, V> Table<K, V> {
    /// The entry of `id`, if the table has one.
    pub fn get(&self, id: K) -> Option<&V> {
        self.0.get(id)
    }

    /// Whether the table has an entry for `id`.
    pub fn is_valid(&self, id: K) -> bool {
        self.0.is_valid(id)
    }

    /// How many entries there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Every id. The iterator does not borrow the table.
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + use<K, V> {
        self.0.keys()
    }

    /// Every entry.
    pub fn values(&self) -> std::slice::Iter<'_, V> {
        self.0.values()
    }

    /// Every id with its entry.
    pub fn iter(&self) -> TableIter<'_, K, V> {
        TableIter(self.0.iter())
    }
}

impl<'a, K: Id, V> IntoIterator for &'a Table<K, V> {
    type Item = (K, &'a V);
    type IntoIter = TableIter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// The ids and entries of a [`Table`].
pub struct TableIter<'a, K: Id, V>(cranelift_entity::Iter<'a, K, V>);

impl<'a, K: Id, V> Iterator for TableIter<'a, K, V> {
    type Item = (K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K: Id, V> Index<K> for Table<K, V> {
    type Output = V;

    fn index(&self, id: K) -> &V {
        &self.0[id]
    }
}

/// Removes and returns the entries from index `len` on.
pub(crate) fn split_off<K: EntityRef, V>(map: &mut PrimaryMap<K, V>, len: usize) -> Vec<V> {
    let mut entries = Vec::from(std::mem::take(map));
    let rest = entries.split_off(len);
    *map = entries.into();
    rest
}
