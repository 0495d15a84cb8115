//! Reads the objects of an export by their types.

use crate::export::{Export, Object, ObjectId, Relocation, Symbol};
use crate::value::{size_of, variant_with_tag};
use levare_ir::{FloatType, Func, Layout, Member, Tag, Type, TypeKind};

/// A part of an object.
#[derive(Clone, Copy)]
pub(super) struct Datum<'a> {
    export: &'a Export,
    object: &'a Object,
    pub(super) ty: Type,
    offset: u64,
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
        Self { export, object: &export[id], ty: export[id].ty, offset: 0 }
    }

    pub(super) fn member(self, Member { ty, offset }: Member) -> Self {
        Self { ty, offset: self.offset + offset, ..self }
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
            && self.next_relocation().is_none_or(|it| it.offset >= self.offset + self.size())
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    pub(super) fn shape(self) -> Shape<'a> {
        let layout = self.layout();
        let len = || self.member(layout.fields[1]).bits();
        match *self.export.types.kind(self.ty) {
            TypeKind::Bool => Shape::Bool(self.bits() != 0),
            TypeKind::Char => {
                Shape::Char(char::from_u32(self.bits() as u32).expect("it has been checked"))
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
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                let tag = match layout.tag {
                    Some(Tag::Stored(tag)) => self.member(tag).integer() as u64,
                    _ => (self.bits() != 0 || self.is_relocated()).into(),
                };
                let index = variant_with_tag(layout, tag).expect("it has been checked");
                Shape::Variant(index, &layout.variants[index].fields)
            }
            _ => unreachable!("the lint above sees that each has its arm"),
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

    /// The part that contains the `size` bytes at `offset`. Fields of a packed struct cannot be
    /// pointed to.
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
        let part = |(index, &member)| {
            (Step::Field { owner: self.ty, variant, index }, self.member(member))
        };
        members.iter().enumerate().map(part).find(holds)
    }

    fn layout(self) -> &'a Layout {
        self.export.types.layout(self.ty).expect("objects have layouts")
    }

    fn bytes(self) -> &'a [u8] {
        &self.object.bytes[self.offset as usize..][..self.size() as usize]
    }

    fn bits(self) -> u64 {
        self.export.types.target().endian().read(self.bytes())
    }

    fn integer(self) -> i128 {
        let scalar = self.export.types.scalar(self.ty).expect("integers and tags are scalars");
        scalar.value(scalar.normalize(self.bits()))
    }

    /// The first relocation at or after its start.
    fn next_relocation(self) -> Option<&'a Relocation> {
        let relocations = &self.object.relocations;
        relocations.get(relocations.partition_point(|it| it.offset < self.offset))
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
            | Shape::Raw(..) => visit(self),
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

/// Visits every pointer, function pointer, slice and string, null or not.
pub(super) fn each_reference<'a>(export: &'a Export, mut visit: impl FnMut(Datum<'a>)) {
    export.ids().for_each(|id| Datum::whole(export, id).each_reference(&mut visit));
}
