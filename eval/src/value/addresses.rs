//! Views of addresses that cannot be followed, and of those that are held in numbers.

use super::{Base, Elements, PointerParts, Problem, Tracking, Value, View};
use crate::memory::Address;
use levare_ir::sanitizer::Provenance;
use levare_ir::{Item, Type, TypeKind};

impl<'a> PointerParts<'a> {
    /// Its view as an address, if it is valid but there is nothing to read behind it.
    #[inline]
    pub(super) fn unreadable(self) -> Result<Option<View<'a>>, Problem> {
        match self.word.provenance()? {
            Provenance::Untracked => Ok(None),
            provenance => self.unreadable_from(provenance),
        }
    }

    fn unreadable_from(self, provenance: Provenance) -> Result<Option<View<'a>>, Problem> {
        match provenance {
            _ if self.size() == Some(0) => Ok(None),
            Provenance::Plain if self.word.bits() == 0 => Ok(None),
            Provenance::Object { start, size, .. } if self.is_within(start, size) => Ok(None),
            Provenance::Object { start, size, .. } if self.overruns(start, size) => {
                Err(Problem::Dangling)
            }
            _ => self.word.as_address(provenance, self.len).map(Some),
        }
    }
}

impl<'a> Value<'a> {
    /// The view of this word as an address with `provenance`.
    pub(super) fn as_address(
        self,
        provenance: Provenance,
        len: Option<u64>,
    ) -> Result<View<'a>, Problem> {
        let (base, offset) = match provenance {
            Provenance::Plain => {
                return Ok(View::Address { base: Base::Absolute, offset: self.bits().into(), len });
            }
            Provenance::Function(func) => {
                (Base::Item(Item::Func(func)), self.offset_from(func.address()))
            }
            Provenance::Extern { global, start } => {
                (Base::Item(Item::Global(global)), self.offset_from(start))
            }
            Provenance::Object { start, .. } => (self.base_at(start), self.offset_from(start)),
            _ => return Err(Problem::Dangling),
        };
        Ok(View::Address { base, offset: offset.into(), len })
    }

    /// The view of an untracked pointer that could not be followed because of `problem`. It is
    /// valid all the same if it is just past an object, or points into one as an opaque type.
    pub(super) fn unfollowed(self, problem: Problem) -> Result<View<'a>, Problem> {
        let address = self.bits();
        let object = self.memory.extent(Address(address));
        let object =
            object.filter(|it| problem == Problem::Opaque || address == it.start + it.size);
        let start = object.ok_or(problem)?.start;
        Ok(View::Address { base: self.base_at(start), offset: (address - start).into(), len: None })
    }

    /// The view that text and JSON show. Unlike [`view`](Self::view), it never passes an address off
    /// as a number, or as a pointer to nothing. A union with an active member is a struct of that one field.
    #[inline]
    pub(super) fn printed_view(self) -> Result<View<'a>, Problem> {
        let view = match self.view()? {
            View::Union { members, active: Some(index) } => {
                View::Fields(members.only(index as usize))
            }
            view => view,
        };
        if self.tracking == Tracking::Off { Ok(view) } else { self.reveal_addresses(view) }
    }

    fn reveal_addresses(self, view: View<'a>) -> Result<View<'a>, Problem> {
        match view {
            View::Int(_) | View::U128(_) | View::F32(_) | View::F64(_) => {
                self.reveal_in_number(view)
            }
            View::Elements(ref elements) if elements.all.is_number() => {
                let size = elements.all.layout().size;
                let is_misplaced = |word: Self| {
                    let (at, width) = (word.address - elements.all.address, word.raw.len() as u64);
                    !at.is_multiple_of(size.min(width))
                };
                let has_misplaced = elements.all.addresses().flatten().any(is_misplaced);
                Ok(if has_misplaced { elements.all.as_elements(Type::U8) } else { view })
            }
            View::Pointer(Some(pointee)) if pointee.raw.is_empty() => match self.provenance()? {
                it @ (Provenance::Plain | Provenance::Function(_) | Provenance::Extern { .. }) => {
                    self.as_address(it, None)
                }
                _ => Ok(view),
            },
            _ => Ok(view),
        }
    }

    /// A number that holds more than one address and zeros is shown as the words that it is made of.
    fn reveal_in_number(self, number: View<'a>) -> Result<View<'a>, Problem> {
        let Some(first) = self.addresses().next() else { return Ok(number) };
        let word = first.map_err(|_| Problem::PartOfPointer)?;
        if self.raw.len() <= 8 && word.bits() == self.bits() && self.addresses().nth(1).is_none() {
            return word.as_address(word.provenance()?, None);
        }
        let is_aligned = (word.address - self.address).is_multiple_of(word.raw.len() as u64);
        Ok(self.as_elements(if is_aligned { Type::USIZE } else { Type::U8 }))
    }

    pub(crate) fn is_number(self) -> bool {
        matches!(self.types().kind(self.ty), TypeKind::Int(_) | TypeKind::Float(_))
    }

    fn as_elements(self, ty: Type) -> View<'a> {
        let all = Self { ty, ..self };
        View::Elements(Elements { all, indices: 0..self.raw.len() as u64 / all.layout().size })
    }
}

impl<'a> Elements<'a> {
    /// The next element or, if a whole address takes the place of several numbers, that address.
    #[inline]
    pub(super) fn next_printed(&mut self) -> Option<Value<'a>> {
        let next = self.next()?;
        if self.all.tracking != Tracking::On || !next.is_number() || !next.summary().has_address {
            return Some(next);
        }
        let word = self.all.word_at((next.address - self.all.address) as usize);
        if word.raw.len() <= next.raw.len() || !matches!(word.addresses().next(), Some(Ok(_))) {
            return Some(next);
        }
        self.indices.start += (word.raw.len() / next.raw.len() - 1) as u64;
        Some(word)
    }
}
