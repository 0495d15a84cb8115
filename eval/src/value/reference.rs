//! Checks a pointer that its language calls a reference, and so promises to be usable.

use super::{InvalidValue, Problem, Value, View, size_of};
use levare_ir::sanitizer::Provenance;
use levare_ir::{Type, TypeKind};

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

    fn check_reference(self) -> Result<bool, Problem> {
        let part = |index: usize| self.member(self.layout().fields[index]);
        let (pointer, element, count) = match *self.types().kind(self.ty) {
            TypeKind::Pointer(pointee) => (self, pointee, 1),
            TypeKind::Slice(element) => (part(0), element, part(1).bits()),
            TypeKind::Str => (part(0), Type::U8, part(1).bits()),
            TypeKind::Function(_) if self.bits() == 0 => return Err(Problem::Null),
            _ => return Ok(true),
        };
        let Ok(layout) = self.types().layout(element) else { return Ok(false) };
        let (address, len) = (pointer.bits(), size_of(self.types(), element).saturating_mul(count));
        let sanitizer = self.memory.sanitizer();
        let provenance = match sanitizer.provenance(pointer.address, pointer.raw) {
            _ if len == 0 => return Ok(false),
            _ if address == 0 => return Err(Problem::Null),
            Provenance::Plain => sanitizer.exposed(address),
            provenance => provenance,
        };
        match provenance {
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
