//! Reads the objects of an export by their types.

use crate::export::{Export, Object, ObjectId, Relocation, Symbol};
use crate::value::{size_of, variant_with_tag};
use levare_ir::scalar::Wide;
use levare_ir::{BitField, FloatType, Func, Layout, Member, Tag, Type, TypeKind};
use rustc_hash::FxHashSet;

/// A part of an object.
#[derive(Clone, Copy)]
pub(super) struct Datum<'a> {
    export: &'a Export,
    object: &'a Object,
    pub(super) ty: Type,
    offset: u64,
    /// Present if it is only some bits of the bytes at `offset`.
    bit_field: Option<BitField>,
}

/// An object and a byte offset into it.
pub(super) type Address = (ObjectId, u64);

#[derive(Clone, Copy)]
pub(super) enum RawAddress {
    Absolute(u64),
    /// A number of bytes from a symbol.
    Relative(Symbol, i64),
}

pub(super) enum Shape<'a> {
    Bool(bool),
    Char(char),
    Int(i128),
    U128(u128),
    F32(f32),
    F64(f64),
    Pointer(Option<Address>, Type),
    Function(Option<Func>),
    /// The start, the type of an element, and the length.
    Slice(Option<Address>, Type, u64),
    Str(Option<Address>, u64),
    /// A pointer, a function pointer, a slice, a string or an integer, whose address no path into
    /// an object can spell. A slice or a string has its length.
    Raw(RawAddress, Option<u64>),
    Array(Type, u64),
    Fields(&'a [Member]),
    /// Of an enum or an optional.
    Variant(usize, &'a [Member]),
    /// A union that the member at this index describes in full.
    Member(usize),
    /// A union that no member describes. It is spelled as this many `u8`s or, if it holds addresses,
    /// `usize`s.
    RawUnion(Type, u64),
}

/// The access path from an object to the target of a pointer or a slice.
pub(super) struct Place {
    pub(super) steps: Vec<Step>,
    /// The type of what the steps lead to.
    pub(super) ty: Type,
    pub(super) rest: Rest,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    Field { owner: Type, variant: Option<usize>, index: usize },
    Element(u64),
}

/// How the target relates to the end of the path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rest {
    /// The path ends at the target.
    Nothing,
    /// The path ends at an array of the right element type, and the target is at this index.
    Elements(u64),
    /// No typed path reaches the target. It is at this byte offset from the end of the path.
    Bytes(u64),
}

impl<'a> Datum<'a> {
    pub(super) fn whole(export: &'a Export, id: ObjectId) -> Self {
        Self { export, object: &export[id], ty: export[id].ty, offset: 0, bit_field: None }
    }

    pub(super) fn member(self, Member { ty, offset }: Member) -> Self {
        Self { ty, offset: self.offset + offset, ..self }
    }

    /// The field or member at `index`. A bit-field without a name is empty.
    pub(super) fn field(self, index: usize) -> Self {
        let bytes = self.member(self.layout().fields[index]);
        let bit_field = self.layout().bit_field(index).filter(|it| !it.is_padding);
        Self { ty: bit_field.map_or(bytes.ty, |it| it.ty), bit_field, ..bytes }
    }

    /// The field at `index` of a variant, or of anything else if `variant` is `None`.
    pub(super) fn field_of(self, variant: Option<usize>, index: usize) -> Self {
        match variant {
            Some(variant) => self.member(self.layout().variants[variant].fields[index]),
            None => self.field(index),
        }
    }

    pub(super) fn element(self, ty: Type, index: u64) -> Self {
        self.member(Member { ty, offset: index * size_of(&self.export.types, ty) })
    }

    pub(super) fn size(self) -> u64 {
        size_of(&self.export.types, self.ty)
    }

    pub(super) fn is_byte_array(self) -> bool {
        matches!(self.export.types.kind(self.ty), TypeKind::Array(Type::U8, _))
    }

    /// Whether it is an array of numbers that are all zero.
    pub(super) fn is_zeros(self) -> bool {
        let types = &self.export.types;
        let is_number =
            |ty| matches!(types.kind(ty), TypeKind::Int(_) | TypeKind::Float(_) | TypeKind::Bool);
        matches!(*types.kind(self.ty), TypeKind::Array(ty, _) if is_number(ty))
            && self.bytes().iter().all(|&byte| byte == 0)
            && !self.has_relocations()
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    pub(super) fn shape(self) -> Shape<'a> {
        let layout = self.layout();
        let len = || self.member(layout.fields[1]).bits();
        match *self.export.types.kind(self.ty) {
            TypeKind::Bool => Shape::Bool(self.integer() != 0),
            TypeKind::Char => {
                Shape::Char(char::from_u32(self.bits() as u32).expect("it has been checked"))
            }
            TypeKind::Int(_) if self.ty == Type::U128 => {
                Shape::U128(self.integer().cast_unsigned())
            }
            // Every address in a number is an obstacle to Rust, so most exports need no search.
            TypeKind::Int(_) if self.export.obstacles.rust.is_some() && self.is_relocated() => {
                Shape::Raw(self.raw_address(), None)
            }
            TypeKind::Int(_) => Shape::Int(self.integer()),
            TypeKind::Float(float) => match float {
                FloatType::F32 => Shape::F32(f32::from_bits(self.bits() as u32)),
                FloatType::F64 => Shape::F64(f64::from_bits(self.bits())),
                _ => unreachable!("the lint above sees that each has its arm"),
            },
            TypeKind::Pointer(pointee) => match self.address() {
                Ok(address) => Shape::Pointer(address, pointee),
                Err(raw) => Shape::Raw(raw, None),
            },
            TypeKind::Function(_) => match self.raw_address() {
                RawAddress::Absolute(0) => Shape::Function(None),
                RawAddress::Relative(Symbol::Function(func), 0) => Shape::Function(Some(func)),
                raw @ (RawAddress::Absolute(_) | RawAddress::Relative(..)) => Shape::Raw(raw, None),
            },
            TypeKind::Slice(element) => match self.address() {
                Ok(address) => Shape::Slice(address, element, len()),
                Err(raw) => Shape::Raw(raw, Some(len())),
            },
            TypeKind::Str => match self.address() {
                Ok(address) => Shape::Str(address, len()),
                Err(raw) => Shape::Raw(raw, Some(len())),
            },
            TypeKind::Array(element, len) => Shape::Array(element, len),
            TypeKind::Tuple(_) | TypeKind::Struct(_) | TypeKind::Declared => {
                Shape::Fields(&layout.fields)
            }
            TypeKind::Union(_) => self.union_shape(),
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                let tag = match layout.tag {
                    _ if self.bit_field.is_some() => self.integer() as u64,
                    Some(Tag::Stored(tag)) => self.member(tag).integer() as u64,
                    _ => (self.bits() != 0 || self.is_relocated()).into(),
                };
                let index = variant_with_tag(layout, tag).expect("it has been checked");
                Shape::Variant(index, &layout.variants[index].fields)
            }
            _ => unreachable!("the lint above sees that each has its arm"),
        }
    }

    fn union_shape(self) -> Shape<'a> {
        let (types, unions) = (&self.export.types, &self.object.unions);
        let here = unions[unions.partition_point(|it| it.0 < self.offset)..].iter();
        let active = here.take_while(|it| it.0 == self.offset).find(|it| it.1 == self.ty);
        let is_numbers = |mut ty| {
            while let TypeKind::Array(element, _) = *types.kind(ty) {
                ty = element;
            }
            matches!(types.kind(ty), TypeKind::Int(_))
        };
        let covers_all = |&index: &usize| {
            let member = self.field(index);
            member.bit_field.is_none() && member.size() == self.size() && is_numbers(member.ty)
        };
        match active {
            Some(&(.., index)) => Shape::Member(index as usize),
            None if self.has_relocations() => {
                Shape::RawUnion(Type::USIZE, self.size() / size_of(types, Type::USIZE))
            }
            None if self.size() == 0 && !self.layout().fields.is_empty() => Shape::Member(0),
            None => (0..self.layout().fields.len())
                .find(covers_all)
                .map_or(Shape::RawUnion(Type::U8, self.size()), Shape::Member),
        }
    }

    /// The path to `len` values of the type `ty` at `offset`, or to a single one if `len` is
    /// `None`.
    pub(super) fn place(mut self, mut offset: u64, ty: Type, len: Option<u64>) -> Place {
        let size = size_of(&self.export.types, ty);
        let mut steps = Vec::new();
        let rest = loop {
            let shape = self.shape();
            match shape {
                _ if self.ty == ty && offset == 0 && len.is_none_or(|len| len == 1) => {
                    break Rest::Nothing;
                }
                Shape::Array(element, count)
                    if element == ty
                        && size > 0
                        && offset.is_multiple_of(size)
                        && (len.is_some() || offset / size == count) =>
                {
                    break Rest::Elements(offset / size);
                }
                _ => {}
            }
            let Some((step, part)) = self.part(&shape, offset, size * len.unwrap_or(1)) else {
                break Rest::Bytes(offset);
            };
            steps.push(step);
            offset -= part.offset - self.offset;
            self = part;
        };
        Place { steps, ty: self.ty, rest }
    }

    /// The part that contains the `size` bytes at `offset`. No path leads to a bit-field, to a field
    /// of a packed struct or into a union.
    fn part(self, shape: &Shape<'a>, offset: u64, size: u64) -> Option<(Step, Self)> {
        let holds = |(_, part): &(Step, Self)| {
            let start = part.offset - self.offset;
            start <= offset && offset + size.max(1) <= start + part.size()
        };
        let (variant, members) = match *shape {
            Shape::Array(element, len) => {
                let index = offset
                    .checked_div(size_of(&self.export.types, element))
                    .filter(|&index| index < len)?;
                return Some((Step::Element(index), self.element(element, index))).filter(holds);
            }
            _ if matches!(self.export.types.kind(self.ty), TypeKind::Struct(def) if def.pack.is_some()) =>
            {
                return None;
            }
            Shape::Fields(members) => (None, members),
            Shape::Variant(variant, members) => (Some(variant), members),
            _ => return None,
        };
        let has_address = |&(index, _): &(usize, _)| self.layout().bit_field(index).is_none();
        let part = |(index, &member)| {
            (Step::Field { owner: self.ty, variant, index }, self.member(member))
        };
        members.iter().enumerate().filter(has_address).map(part).find(holds)
    }

    fn layout(self) -> &'a Layout {
        self.export.types.layout(self.ty).expect("objects have layouts")
    }

    pub(super) fn bytes(self) -> &'a [u8] {
        let size = self.bit_field.map_or(self.size(), BitField::size);
        &self.object.bytes[self.offset as usize..][..size as usize]
    }

    fn bits(self) -> u64 {
        self.export.types.target().endian().read(self.bytes())
    }

    /// The value of an integer, a `bool` or a bit-field. That of a `u128` wraps.
    fn integer(self) -> i128 {
        let endian = self.export.types.target().endian();
        match (self.bit_field, self.export.types.scalar(self.ty)) {
            (Some(field), _) => field.read(self.bytes(), endian).cast_signed(),
            (None, Some(scalar)) => scalar.value(scalar.normalize(self.bits())),
            (None, None) => Wide::read(self.bytes(), endian).cast_signed(),
        }
    }

    /// The first relocation at or after its start.
    fn next_relocation(self) -> Option<&'a Relocation> {
        let relocations = &self.object.relocations;
        relocations.get(relocations.partition_point(|it| it.offset < self.offset))
    }

    fn has_relocations(self) -> bool {
        self.next_relocation().is_some_and(|it| it.offset < self.offset + self.size())
    }

    fn is_relocated(self) -> bool {
        self.next_relocation().is_some_and(|it| it.offset == self.offset)
    }

    /// The address in its first word.
    pub(super) fn raw_address(self) -> RawAddress {
        match self.next_relocation().filter(|it| it.offset == self.offset) {
            Some(it) => RawAddress::Relative(it.symbol, it.addend.cast_signed()),
            None => RawAddress::Absolute(Self { ty: Type::USIZE, ..self }.bits()),
        }
    }

    /// The same as a place in an object, if it is one or is null.
    fn address(self) -> Result<Option<Address>, RawAddress> {
        match self.raw_address() {
            RawAddress::Absolute(0) => Ok(None),
            RawAddress::Relative(Symbol::Object(id), offset @ 0..)
                if offset.cast_unsigned() <= self.export[id].bytes.len() as u64 =>
            {
                Ok(Some((id, offset.cast_unsigned())))
            }
            raw => Err(raw),
        }
    }

    /// What it points to, if it is a pointer, a slice or a string.
    pub(super) fn pointee(self) -> Option<Type> {
        match *self.export.types.kind(self.ty) {
            TypeKind::Pointer(ty) | TypeKind::Slice(ty) => Some(ty),
            TypeKind::Str => Some(Type::U8),
            _ => None,
        }
    }

    fn each_reference(self, visit: &mut impl FnMut(Self)) {
        match self.shape() {
            _ if self.size() == 0 => {}
            Shape::Pointer(..)
            | Shape::Function(_)
            | Shape::Slice(..)
            | Shape::Str(..)
            | Shape::Raw(..)
            | Shape::RawUnion(..) => visit(self),
            Shape::Member(index) if self.field(index).size() == 0 => visit(self),
            Shape::Member(index) => self.field(index).each_reference(visit),
            Shape::Array(element, _)
                if matches!(
                    self.export.types.kind(element),
                    TypeKind::Int(_) | TypeKind::Float(_)
                ) => {}
            Shape::Array(element, len) => {
                (0..len).for_each(|index| self.element(element, index).each_reference(visit))
            }
            Shape::Fields(members) | Shape::Variant(_, members) => {
                members.iter().for_each(|&member| self.member(member).each_reference(visit));
            }
            _ => {}
        }
    }
}

/// Visits every pointer, function pointer, slice and string, null or not, and every union that is
/// raw or holds an empty member.
pub(super) fn each_reference<'a>(export: &'a Export, mut visit: impl FnMut(Datum<'a>)) {
    export.ids().for_each(|id| Datum::whole(export, id).each_reference(&mut visit));
}

/// The unions that some value spells [raw](Shape::RawUnion), each with the type of the elements.
/// Without `has_empty_members`, as in C, a union that holds an empty member is spelled so too.
pub(super) fn raw_unions(export: &Export, has_empty_members: bool) -> FxHashSet<(Type, Type)> {
    let mut raw = FxHashSet::default();
    if export.types.iter().any(|ty| matches!(export.types.kind(ty), TypeKind::Union(_))) {
        each_reference(export, |datum| match datum.shape() {
            Shape::RawUnion(element, _) => _ = raw.insert((datum.ty, element)),
            Shape::Member(_) if !has_empty_members => _ = raw.insert((datum.ty, Type::U8)),
            _ => {}
        });
    }
    raw
}

/// The name of the extra member that spells a raw union as an array of `element`.
pub(super) fn raw_member(element: Type) -> &'static str {
    if element == Type::U8 { "lev_bytes" } else { "lev_words" }
}
