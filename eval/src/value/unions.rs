//! Decides how to read a union: by its active member where that is known, and else by its bytes.

use super::{Elements, Problem, Value, holds, size_of};
use crate::memory::{Address, GuestMemory};
use levare_ir::sanitizer::Provenance;
use levare_ir::{Collection, Type, TypeKind, Types};

/// A union, split for copying.
pub(crate) struct UnionParts<'a> {
    /// The index of the active member.
    pub(crate) active: Option<usize>,
    /// That member, unless it is a bit-field.
    pub(crate) member: Option<Value<'a>>,
    /// The bytes after it that other members could have left there, as a run of `u8`s.
    pub(crate) rest: Value<'a>,
}

impl<'a> Value<'a> {
    /// The member of this union that was written last, if that is known and the member is valid.
    pub(crate) fn active_member(self) -> Option<usize> {
        let members = &self.layout().fields;
        let is_sized = |&index: &usize| size_of(self.types(), members[index].ty) > 0;
        let is_valid = |&index: &usize| index < members.len() && self.field(index).is_valid();
        let mut sized = (0..members.len()).filter(is_sized);
        if let (only, None) = (sized.next(), sized.next()) {
            let is_empty =
                |index: &usize| !is_sized(index) && self.layout().bit_field(*index).is_none();
            let empty = || (0..members.len()).find(is_empty).filter(|_| self.is_uninit());
            return only.filter(is_valid).or_else(empty);
        }
        let written = self.memory.sanitizer().active_member(self.address, self.ty, self.raw);
        written.map(|index| index as usize).filter(is_valid)
    }

    /// Splits a union. Fails if it may hold a pointer that nothing identifies as one.
    pub(crate) fn union_parts(self) -> Result<UnionParts<'a>, Problem> {
        let active = self.active_member();
        let member = active.map(|index| self.field(index)).filter(|it| it.bit_field.is_none());
        let sizes = self.layout().fields.iter().map(|it| size_of(self.types(), it.ty) as usize);
        let (start, end) = (member.map_or(0, |it| it.raw.len()), sizes.max().unwrap_or(0));
        let (raw, address) = (&self.raw[start..end], self.address + start as u64);
        if self.hides_pointer(start) {
            return Err(Problem::UnknownMember);
        }
        Ok(UnionParts { active, member, rest: Self { ty: Type::U8, raw, address, ..self } })
    }

    /// Whether a word of this union, from the byte `start` on, may be a pointer without provenance.
    pub(crate) fn hides_pointer(self, start: usize) -> bool {
        let words = word_offsets(self.types(), self.raw.len()).filter(|&offset| offset >= start);
        let words = words.map(|offset| self.word_at(offset));
        let untracked = words.filter(|word| word.provenance() == Ok(Provenance::Untracked));
        let functions = self.module.functions().len();
        may_point(self.types(), self.memory, self.ty, functions, untracked.map(Value::bits))
    }

    /// Its bytes, with zero for each that is uninitialised.
    pub(crate) fn initialized_bytes(self) -> Vec<u8> {
        let has_uninit = self.summary().has_uninit;
        let is_uninit = |offset| has_uninit && self.byte_at(offset).summary().has_uninit;
        (0..self.raw.len()).map(|it| if is_uninit(it) { 0 } else { self.raw[it] }).collect()
    }

    /// Its bytes, as elements.
    pub(super) fn as_bytes(self) -> Elements<'a> {
        Elements { all: Self { ty: Type::U8, ..self }, indices: 0..self.raw.len() as u64 }
    }

    fn byte_at(self, offset: usize) -> Self {
        let (raw, address) = (&self.raw[offset..=offset], self.address + offset as u64);
        Self { ty: Type::U8, raw, address, ..self }
    }

    /// Whether none of its bytes has been written. Where that is not tracked, zeros count as such.
    fn is_uninit(self) -> bool {
        let is_tracked = self.summary().has_uninit;
        let is_unwritten = |offset| match is_tracked {
            true => self.byte_at(offset).summary().has_uninit,
            false => self.raw[offset] == 0,
        };
        (0..self.raw.len()).all(is_unwritten)
    }

    /// Whether it can be read as its type, as far as its own bytes go.
    fn is_valid(self) -> bool {
        let (layout, kind) = (self.layout(), self.types().kind(self.ty));
        let are_valid = |members: &[_]| members.iter().all(|&it| self.member(it).is_valid());
        match *kind {
            _ if self.raw.is_empty() => true,
            TypeKind::Union(_) => true,
            TypeKind::Pointer(_) | TypeKind::Function(_) => self.provenance().is_ok(),
            TypeKind::Array(ty, _) if (Self { ty, ..self }).is_number() => {
                self.initialized().is_ok()
            }
            TypeKind::Array(ty, len) => {
                Elements { all: Self { ty, ..self }, indices: 0..len }.all(Self::is_valid)
            }
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                self.variant_index().is_ok_and(|index| are_valid(&layout.variants[index].fields))
            }
            TypeKind::Struct(ref def) => {
                let is_readable = matches!(def.collection, None | Some(Collection::Erased));
                self.fields(&layout.fields, &def.fields).all(|(_, field)| field.is_valid())
                    && (is_readable || self.view().is_ok())
            }
            TypeKind::Tuple(_) | TypeKind::Slice(_) | TypeKind::Str => are_valid(&layout.fields),
            _ => self.view().is_ok(),
        }
    }
}

/// The offsets at which a pointer may start in a union of `size` bytes.
pub(super) fn word_offsets(types: &Types, size: usize) -> impl Iterator<Item = usize> + use<> {
    let pointer = types.layout(Type::USIZE).expect("a primitive has a layout");
    let step = if types.has_packed() { 1 } else { pointer.align as usize };
    (0..(size + 1).saturating_sub(pointer.size as usize)).step_by(step)
}

/// Whether any of `words` could be a pointer that a member of the union `ty` holds, in a module that
/// has this many `functions`.
pub(super) fn may_point(
    types: &Types,
    memory: &dyn GuestMemory,
    ty: Type,
    functions: usize,
    words: impl Iterator<Item = u64>,
) -> bool {
    let (mut to_data, mut to_function) = (false, false);
    for word in words.filter(|&word| word != 0) {
        let is_in_frame = || memory.is_evaluating() && memory.read(Address(word), 1).is_some();
        to_data = to_data || memory.extent(Address(word)).is_some() || is_in_frame();
        to_function |= word <= functions as u64;
    }
    let is_suspect = |kind: &TypeKind| match kind {
        TypeKind::Pointer(_) => to_data,
        TypeKind::Function(_) => to_function,
        _ => false,
    };
    (to_data || to_function) && holds(types, ty, is_suspect)
}
