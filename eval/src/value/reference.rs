//! Checks a pointer that its language calls a reference, and so promises to be usable.

use super::{InvalidValue, Problem, Value, View};
use crate::memory::{Address, Place};
use levare_ir::sanitizer::Provenance;
use levare_ir::{Collection, TypeKind};

impl<'a> Value<'a> {
    /// As [`read`](Self::read), for a pointer, slice or string that is a reference in its language.
    /// It must not be null, must be aligned, and must lie inside the live object that it came from.
    ///
    /// The result is `None` if there is nothing to read: the referent is empty, is an extern
    /// global, or is itself invalid, which `read` reports.
    pub fn read_reference(self) -> Result<Option<View<'a>>, InvalidValue> {
        let is_readable = self.check_reference().map_err(|it| InvalidValue::new(it, []))?;
        Ok(self.view().ok().filter(|_| is_readable))
    }

    /// The start of the collected object or global that this pointer, slice or string points into, or
    /// that holds the contents of this collection.
    #[doc(hidden)]
    pub fn owned_object(self) -> Option<Place> {
        let is_collection = match self.types().kind(self.ty) {
            TypeKind::Struct(def) => def.collection.is_some_and(|it| it != Collection::Erased),
            _ => false,
        };
        let referent = match self.view().ok()? {
            View::Pointer(referent) => referent?,
            _ if is_collection
                || matches!(self.types().kind(self.ty), TypeKind::Slice(_) | TypeKind::Str) =>
            {
                self.contents().ok()?.all
            }
            _ => return None,
        };
        let object =
            self.memory.extent(Address(referent.address)).filter(|_| !referent.raw.is_empty())?;
        Some(Place::new(object.element?, object.start))
    }

    fn check_reference(self) -> Result<bool, Problem> {
        match *self.types().kind(self.ty) {
            TypeKind::Pointer(_) | TypeKind::Slice(_) | TypeKind::Str => {}
            TypeKind::Function(_) => {
                return match self.view() {
                    Ok(View::Function(None)) => Err(Problem::Null),
                    Ok(View::Address { .. }) => Err(Problem::Function),
                    _ => Ok(true),
                };
            }
            _ => return Ok(true),
        }
        let parts = self.pointer_parts()?;
        let (Ok(layout), Some(len @ 1..)) = (self.types().layout(parts.element), parts.size())
        else {
            return Ok(false);
        };
        let address = parts.word.bits();
        if address == 0 {
            return Err(Problem::Null);
        }
        match parts.word.provenance()? {
            Provenance::Untracked => Ok(true),
            Provenance::Extern { .. } => Ok(false),
            Provenance::Object { start, size, align, .. } => {
                let offset = address.wrapping_sub(start);
                if offset.checked_add(len).is_none_or(|end| end > size) {
                    Err(Problem::Dangling)
                } else if align < layout.align || offset % layout.align != 0 {
                    Err(Problem::Misaligned)
                } else {
                    Ok(true)
                }
            }
            _ => Err(Problem::Dangling),
        }
    }
}
