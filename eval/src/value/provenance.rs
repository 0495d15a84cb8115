//! Asks the sanitizer where the bytes of a value came from.

use super::{Base, Problem, Value};
use crate::memory::{Address, GuestMemory};
use levare_ir::sanitizer::{Contents, Provenance};
use levare_ir::{Collection, Global, Init, Item, Type, TypeKind};

/// What is known about the bytes of a value, besides its type.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tracking {
    /// Nothing, so a pointer belongs to whatever object is at its address.
    Off,
    /// The sanitizer has their provenance.
    On,
    /// They were written out as an initialiser, so every pointer among them is a plain address.
    Literal,
}

impl Tracking {
    pub(crate) fn of(memory: &dyn GuestMemory) -> Self {
        if memory.is_tracked() { Self::On } else { Self::Off }
    }
}

/// A pointer, a function pointer, a slice or a string, taken apart.
#[derive(Clone, Copy)]
pub(crate) struct PointerParts<'a> {
    /// The word that holds the address.
    pub(crate) word: Value<'a>,
    /// What it points to. That is `()` for a function pointer.
    pub(crate) element: Type,
    /// The length of a slice or a string.
    pub(crate) len: Option<u64>,
}

impl PointerParts<'_> {
    /// How many bytes it refers to, at least. `None` if its element has no layout.
    pub(crate) fn size(self) -> Option<u64> {
        let types = self.word.types();
        let size = types.layout(self.element).ok()?.size;
        let has_terminator = matches!(types.kind(self.element),
            TypeKind::Struct(def) if def.collection == Some(Collection::CText));
        Some(size.max(has_terminator.into()).saturating_mul(self.len.unwrap_or(1)))
    }

    /// Whether all that it refers to lies in the `size` bytes at `start`.
    pub(crate) fn is_within(self, start: u64, size: u64) -> bool {
        let room = size.checked_sub(self.word.bits().wrapping_sub(start));
        room.zip(self.size()).is_some_and(|(room, needed)| needed <= room)
    }

    /// Whether it is a slice that starts among those bytes, but is too long for them.
    pub(crate) fn overruns(self, start: u64, size: u64) -> bool {
        let starts_inside = self.word.bits().wrapping_sub(start) < size;
        self.len.is_some() && starts_inside && !self.is_within(start, size)
    }
}

impl<'a> Value<'a> {
    /// Notes that this is the value of `global`.
    pub(crate) fn held_by(self, global: Global) -> Self {
        let def = &self.module.globals()[global];
        let is_literal = !def.mutable && matches!(def.init, Init::Bytes(_));
        if is_literal { Self { tracking: Tracking::Literal, ..self } } else { self }
    }

    /// Takes a pointer, a function pointer, a slice or a string apart.
    pub(crate) fn pointer_parts(self) -> Result<PointerParts<'a>, Problem> {
        let element = match *self.types().kind(self.ty) {
            TypeKind::Pointer(element) => {
                return Ok(PointerParts { word: self, element, len: None });
            }
            TypeKind::Slice(element) => element,
            TypeKind::Str => Type::U8,
            _ => return Ok(PointerParts { word: self, element: Type::UNIT, len: None }),
        };
        let [word, len] = [0, 1].map(|field| self.member(self.layout().fields[field]));
        Ok(PointerParts { word, element, len: Some(len.number()?.bits()) })
    }

    /// Where the address in this pointer-sized word came from. It is neither `Uninit` nor `Mixed`.
    #[inline]
    pub(crate) fn provenance(self) -> Result<Provenance, Problem> {
        match self.tracking {
            Tracking::Off => Ok(Provenance::Untracked),
            Tracking::Literal => Ok(Provenance::Plain),
            Tracking::On => match self.memory.sanitizer().provenance(self.address, self.raw) {
                Provenance::Uninit => Err(Problem::Uninitialized),
                Provenance::Mixed => Err(Problem::PartOfPointer),
                Provenance::Plain => Ok(self.memory.sanitizer().exposed(self.bits())),
                Provenance::Object { start, size, is_slot: false, .. }
                    if self.is_replaced(start, size) =>
                {
                    Ok(Provenance::Untracked)
                }
                provenance => Ok(provenance),
            },
        }
    }

    /// Whether the collector has given the address of an object to one of another size. Unchecked
    /// code can then store a pointer to that, unnoticed, over an equal one to the old object.
    fn is_replaced(self, start: u64, size: u64) -> bool {
        self.memory.extent(Address(start)).is_some_and(|it| (it.start, it.size) != (start, size))
    }

    /// What its bytes are known to hold, padding included.
    #[inline]
    pub(crate) fn summary(self) -> Contents {
        match self.tracking {
            Tracking::On => self.memory.sanitizer().contents(self.address, self.raw.len() as u64),
            Tracking::Off | Tracking::Literal => Contents::default(),
        }
    }

    /// Checks that none of its bytes is uninitialised.
    #[inline]
    pub(crate) fn initialized(self) -> Result<Self, Problem> {
        if self.summary().has_uninit { Err(Problem::Uninitialized) } else { Ok(self) }
    }

    /// Checks that all its bytes are initialised, and that none belongs to an address.
    #[inline]
    pub(crate) fn number(self) -> Result<Self, Problem> {
        match self.summary() {
            Contents { has_uninit: true, .. } => Err(Problem::Uninitialized),
            Contents { has_address: true, .. } if self.addresses().next().is_some() => {
                Err(Problem::PartOfPointer)
            }
            _ => Ok(self),
        }
    }

    /// Each address among its bytes as a `usize`, whatever its own type is. A byte that belongs to
    /// an incomplete address is an `Err` with the byte's place.
    pub(crate) fn addresses(self) -> impl Iterator<Item = Result<Self, u64>> {
        let mut offset = if self.summary().has_address { 0 } else { self.raw.len() };
        std::iter::from_fn(move || {
            while offset < self.raw.len() {
                let word = self.word_at(offset);
                offset += 1;
                if !self.memory.sanitizer().contents(word.address, 1).has_address {
                    continue;
                }
                match self.memory.sanitizer().provenance(word.address, word.raw) {
                    Provenance::Untracked | Provenance::Plain => {}
                    Provenance::Mixed | Provenance::Uninit => return Some(Err(word.address)),
                    _ => {
                        offset += word.raw.len() - 1;
                        return Some(Ok(word));
                    }
                }
            }
            None
        })
    }

    /// The `usize` at `offset` among its bytes, or as much of one as fits.
    pub(crate) fn word_at(self, offset: usize) -> Self {
        let (rest, size) = (&self.raw[offset..], self.module.target().address().size() as usize);
        let address = self.address + offset as u64;
        Self { ty: Type::USIZE, raw: &rest[..size.min(rest.len())], address, ..self }
    }

    /// How far the address in this word is from `start`. Addresses wrap, so it may be negative.
    pub(crate) fn offset_from(self, start: u64) -> i64 {
        let unused = 64 - 8 * self.module.target().address().size();
        (self.bits().wrapping_sub(start) << unused).cast_signed() >> unused
    }

    /// What an address is relative to, if it is in the object that starts at `start`.
    pub(super) fn base_at(self, start: u64) -> Base {
        let (globals, sanitizer) = (self.module.globals(), self.memory.sanitizer());
        let global = match sanitizer.is_tracking() {
            true => sanitizer.global_at(start),
            false => globals.keys().find(|&it| self.memory.global_address(it) == Some(start)),
        };
        let named = global.filter(|&it| globals.get(it).is_some_and(|def| !def.name.is_empty()));
        named.map_or(Base::Unnamed, |global| Base::Item(Item::Global(global)))
    }

    /// The named global that it lies in, and its offset there.
    pub(super) fn named_global(self) -> Option<(Global, u64)> {
        let start = self.memory.extent(Address(self.address))?.start;
        match self.base_at(start) {
            Base::Item(Item::Global(global)) => Some((global, self.address - start)),
            _ => None,
        }
    }
}
