//! Lazy iterators over the parts of aggregates.

use super::{Value, View};
use levare_ir::{Field, Member};
use std::fmt;
use std::ops::Range;

/// The fields of a struct, tuple or variant, or the members of a union, each with its name if it has
/// one. Bit-fields without names are left out.
#[derive(Clone)]
pub struct Fields<'a> {
    pub(super) whole: Value<'a>,
    pub(super) members: &'a [Member],
    /// Empty for a tuple.
    pub(super) definitions: &'a [Field],
    /// The index of the first of `members` in the whole.
    pub(super) index: usize,
    /// How many are left.
    pub(super) left: usize,
    /// Whether there are fields, and all have names.
    pub(super) are_named: bool,
}

impl<'a> Fields<'a> {
    /// The field called `name`, among those not yet iterated over.
    pub fn get(&self, name: &str) -> Option<Value<'a>> {
        self.clone().find_map(|(found, value)| (found == Some(name)).then_some(value))
    }

    /// Only the one at `index`, of which none has been iterated over yet.
    pub(super) fn only(self, index: usize) -> Self {
        let (members, definitions) =
            (&self.members[index..=index], &self.definitions[index..=index]);
        Fields { index, ..self.whole.fields(members, definitions) }
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (Option<&'a str>, Value<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let member = *self.members.split_off_first()?;
            self.index += 1;
            let (name, value) = match self.definitions.split_off_first() {
                Some(field) if field.is_padding() => continue,
                Some(field) if field.bits.is_some() => {
                    (field.name.as_deref(), self.whole.field(self.index - 1))
                }
                field => (field.and_then(|it| it.name.as_deref()), self.whole.member(member)),
            };
            self.left -= 1;
            return Some((name, value));
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Fields<'_> {}

/// The elements of an array, slice or list. `nth` takes constant time.
#[derive(Clone)]
pub struct Elements<'a> {
    /// Has the type of one element, and the bytes of them all.
    pub(crate) all: Value<'a>,
    pub(crate) indices: Range<u64>,
}

impl Elements<'_> {
    /// The elements at `indices`, renumbered from zero.
    pub(crate) fn part(&self, indices: Range<u64>) -> Self {
        let (all, size) = (self.all, self.all.layout().size);
        let raw = &all.raw[(indices.start * size) as usize..(indices.end * size) as usize];
        let all = Value { address: all.address + indices.start * size, raw, ..all };
        Self { all, indices: 0..indices.end - indices.start }
    }

    /// How many are left. It is a `u64` because the target's `usize` may be wider than the host's.
    pub fn len(&self) -> u64 {
        self.indices.end - self.indices.start
    }

    /// Whether none is left.
    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Value<'a>;

    fn next(&mut self) -> Option<Value<'a>> {
        self.nth(0)
    }

    fn nth(&mut self, skipped: usize) -> Option<Value<'a>> {
        let offset = self.indices.nth(skipped)? * self.all.layout().size;
        Some(self.all.member(Member { ty: self.all.ty, offset }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indices.size_hint()
    }
}

/// The keys and values of a map, in the order of their storage.
#[derive(Clone)]
pub struct Entries<'a> {
    /// The table's slots: key-value records, optionals of them, or pages of them. The tags of
    /// optionals and the pointers of pages have been checked.
    pub(crate) slots: Elements<'a>,
    /// If the slots are pages, how many records of the first have been read.
    pub(crate) read_in_page: Option<usize>,
    pub(crate) key: Member,
    pub(crate) value: Member,
    /// Whether only the keys count.
    pub(crate) is_set: bool,
}

impl<'a> Entries<'a> {
    /// The records of each remaining page. There are none if the table is not paged.
    pub(crate) fn pages(&self) -> impl Iterator<Item = Elements<'a>> + use<'a> {
        let slots = self.read_in_page.map(|_| self.slots.clone());
        slots.into_iter().flatten().filter_map(|page| page.contents().ok())
    }

    fn next_record(&mut self) -> Option<Value<'a>> {
        while let Some(read) = self.read_in_page {
            if let Some(record) = self.pages().next()?.nth(read) {
                self.read_in_page = Some(read + 1);
                return Some(record);
            }
            self.slots.next();
            self.read_in_page = Some(0);
        }
        self.slots.find_map(|slot| match slot.view() {
            Ok(View::Optional(record)) => record,
            _ => Some(slot),
        })
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = (Value<'a>, Value<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        let record = self.next_record()?;
        Some((record.member(self.key), record.member(self.value)))
    }
}

/// The members of a set, in the order of their storage.
#[derive(Clone)]
pub struct Keys<'a>(pub(crate) Entries<'a>);

impl<'a> Iterator for Keys<'a> {
    type Item = Value<'a>;

    fn next(&mut self) -> Option<Value<'a>> {
        self.0.next().map(|(key, _)| key)
    }
}

macro_rules! debug_as_list {
    ($($parts:ident)*) => {$(
        impl fmt::Debug for $parts<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.clone()).finish()
            }
        }
    )*};
}

debug_as_list!(Fields Elements Entries Keys);
