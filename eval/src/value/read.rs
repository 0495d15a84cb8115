//! Decodes the outermost layer of a value.

use super::{Elements, Entries, Fields, InvalidValue, Keys, Problem, Value, View};
use super::{PointerParts, Tracking, fetch, variant_with_tag};
use crate::memory::Address;
use levare_ir::sanitizer::Provenance;
use levare_ir::scalar::Wide;
use levare_ir::{Collection, EnumDef, Field, FloatType, Func, Member, Tag, Type, TypeKind, Types};
use std::ffi::CStr;

impl<'a> Value<'a> {
    /// Decodes the value. Only the outermost layer is checked; each part is checked when it is
    /// read.
    pub fn read(self) -> Result<View<'a>, InvalidValue> {
        self.view().map_err(|problem| InvalidValue::new(problem, []))
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    pub(crate) fn view(self) -> Result<View<'a>, Problem> {
        Ok(match *self.types().kind(self.ty) {
            TypeKind::Bool => match self.number()?.integer() as u8 {
                byte @ 2.. => return Err(Problem::Bool(byte)),
                byte => View::Bool(byte == 1),
            },
            TypeKind::Char => {
                let code = self.number()?.bits() as u32;
                View::Char(char::from_u32(code).ok_or(Problem::Char(code))?)
            }
            TypeKind::Int(_) => {
                let checked =
                    if self.bit_field.is_some() { self.number() } else { self.initialized() };
                match checked?.integer() {
                    bits if self.ty == Type::U128 => View::U128(bits.cast_unsigned()),
                    int => View::Int(int),
                }
            }
            TypeKind::Float(float) => match float {
                FloatType::F32 => View::F32(f32::from_bits(self.initialized()?.bits() as u32)),
                FloatType::F64 => View::F64(f64::from_bits(self.initialized()?.bits())),
                _ => unreachable!("the lint above sees that each has its arm"),
            },
            TypeKind::Pointer(_) | TypeKind::Slice(_) | TypeKind::Str => self.referent()?,
            TypeKind::Function(_) => self.function()?,
            TypeKind::Array(ty, len) => {
                View::Elements(Elements { all: Self { ty, ..self }, indices: 0..len })
            }
            TypeKind::Optional(_) => View::Optional(self.optional()?),
            TypeKind::Tuple(_) => View::Fields(self.fields(&self.layout().fields, &[])),
            TypeKind::Struct(ref def) => match def.collection {
                Some(role) => self.collection(role)?,
                None => View::Fields(self.fields(&self.layout().fields, &def.fields)),
            },
            TypeKind::Union(ref def) => View::Union {
                members: self.fields(&self.layout().fields, &def.fields),
                active: self.active_member().map(|index| index as u32),
            },
            TypeKind::Enum(ref def) => self.variant(def)?,
            TypeKind::Declared => return Err(Problem::Opaque),
            _ => unreachable!("the lint above sees that each has its arm"),
        })
    }

    pub(super) fn fields(self, members: &'a [Member], definitions: &'a [Field]) -> Fields<'a> {
        let left = members.len() - definitions.iter().filter(|it| it.is_padding()).count();
        let is_named = |field: &Field| field.name.is_some() || field.is_padding();
        let are_named = !definitions.is_empty() && definitions.iter().all(is_named);
        Fields { whole: self, members, definitions, index: 0, left, are_named }
    }

    /// The value of an integer, a `bool` or a bit-field. That of a `u128` wraps.
    pub(crate) fn integer(self) -> i128 {
        let endian = self.module.target().endian();
        match (self.bit_field, self.types().scalar(self.ty)) {
            (Some(field), _) => field.read(self.raw, endian).cast_signed(),
            (None, Some(scalar)) => scalar.value(scalar.normalize(self.bits())),
            (None, None) => Wide::read(self.raw, endian).cast_signed(),
        }
    }

    /// The view of a pointer, a slice or a string.
    fn referent(self) -> Result<View<'a>, Problem> {
        let parts = self.pointer_parts()?;
        match (parts.unreadable()?, parts.len) {
            (Some(address), _) => Ok(address),
            (None, Some(_)) if self.ty == Type::STR => text(&parts.elements()?),
            (None, Some(_)) => parts.elements().map(View::Elements),
            (None, None) if self.bits() == 0 => Ok(View::Pointer(None)),
            (None, None) => match parts.elements() {
                Ok(Elements { all, .. }) => Ok(View::Pointer(Some(all))),
                Err(problem) => self.unfollowed(problem),
            },
        }
    }

    /// What a pointer, a slice or a string refers to, which must be there to read.
    fn follow(self) -> Result<Elements<'a>, Problem> {
        let parts = self.pointer_parts()?;
        if parts.unreadable()?.is_some() || parts.len.is_none() && self.bits() == 0 {
            return Err(Problem::Dangling);
        }
        parts.elements()
    }

    fn function(self) -> Result<View<'a>, Problem> {
        let suits =
            |&func: &Func| self.module.functions().get(func).is_some_and(|f| f.ty == self.ty);
        match self.provenance()? {
            Provenance::Untracked | Provenance::Plain if self.bits() == 0 => {
                return Ok(View::Function(None));
            }
            Provenance::Untracked => {}
            Provenance::Function(func) if func.address() == self.bits() => {}
            provenance => return self.as_address(provenance, None),
        }
        let func = Func::from_address(self.bits()).filter(suits).ok_or(Problem::Function)?;
        Ok(View::Function(Some(func)))
    }

    fn optional(self) -> Result<Option<Self>, Problem> {
        let value = self.layout().variants[1].fields[0];
        Ok((self.variant_index()? == 1).then(|| self.member(value)))
    }

    fn variant(self, def: &'a EnumDef) -> Result<View<'a>, Problem> {
        let index = self.variant_index()?;
        let variant = &def.variants[index];
        let fields = self.fields(&self.layout().variants[index].fields, &variant.fields);
        Ok(View::Variant { index: index as u32, name: &variant.name, fields })
    }

    /// Which variant of an enum or an optional this is.
    pub(crate) fn variant_index(self) -> Result<usize, Problem> {
        let layout = self.layout();
        let tag = match layout.tag {
            _ if self.bit_field.is_some() => self.number()?.integer(),
            Some(Tag::Stored(tag)) => self.member(tag).number()?.integer(),
            _ => (self.member(layout.variants[1].fields[0]).is_not_null()?).into(),
        };
        variant_with_tag(layout, tag as u64).ok_or(Problem::Tag(tag))
    }

    /// A pointer that has strayed from its object is not null, even if its address here is zero.
    fn is_not_null(self) -> Result<bool, Problem> {
        let has_strayed = |it| matches!(it, Provenance::Object { .. } | Provenance::Extern { .. });
        Ok(self.initialized()?.bits() != 0 || has_strayed(self.provenance()?))
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn collection(self, role: Collection) -> Result<View<'a>, Problem> {
        match role {
            Collection::List => self.contents().map(View::Elements),
            Collection::Text => text(&self.contents()?),
            Collection::CText => {
                let bytes = self.bytes_before_zero()?;
                Ok(text(&bytes).unwrap_or(View::Elements(bytes)))
            }
            Collection::Erased => Err(Problem::Erased),
            Collection::Map => entries(self.contents()?, false).map(View::Entries),
            Collection::Set => {
                entries(self.contents()?, true).map(|entries| View::Keys(Keys(entries)))
            }
            Collection::Queue => {
                let contents = self.contents()?;
                let start = self.queue_start()?.filter(|&start| start <= contents.len());
                let start = start.ok_or(Problem::Collection)?;
                Ok(View::Elements(contents.part(start..contents.len())))
            }
            _ => unreachable!("the lint above sees that each has its arm"),
        }
    }

    /// The bytes of the C string at this address. Its terminator must lie in the same object.
    fn bytes_before_zero(self) -> Result<Elements<'a>, Problem> {
        let bytes =
            if self.memory.is_evaluating() { self.probe_for_zero() } else { self.rest_of_object() };
        let text = CStr::from_bytes_until_nul(bytes.unwrap_or_default());
        let raw = text.map_err(|_| Problem::Dangling)?.to_bytes();
        Ok(Elements { all: Self { ty: Type::U8, raw, ..self }, indices: 0..raw.len() as u64 })
    }

    /// The bytes from this address to the end of the live object that contains it.
    fn rest_of_object(self) -> Option<&'a [u8]> {
        let object = self.memory.extent(Address(self.address))?;
        let len = Some(object.start + object.size - self.address).filter(|&len| len > 0)?;
        self.memory.read(Address(self.address), len)
    }

    /// Enough bytes from this address to include a zero. A stack frame has no known extent, so the
    /// read grows exponentially, and shrinks again at the end of memory.
    fn probe_for_zero(self) -> Option<&'a [u8]> {
        let (mut searched, mut step) = (0, 64);
        while step > 0 {
            match self.memory.read(Address(self.address), (searched + step) as u64) {
                Some(bytes) if bytes[searched..].contains(&0) => return Some(bytes),
                Some(bytes) => (searched, step) = (bytes.len(), 2 * step),
                None => step /= 2,
            }
        }
        None
    }

    /// The index of a queue's front: its second field, or what that field points to.
    fn queue_start(self) -> Result<Option<u64>, Problem> {
        let mut field = self.member(*self.layout().fields.get(1).ok_or(Problem::Collection)?);
        if let TypeKind::Pointer(_) = *self.types().kind(field.ty) {
            field = field.follow()?.all;
        }
        let is_integer = matches!(self.types().kind(field.ty), TypeKind::Int(_));
        Ok(is_integer.then(|| field.bits()))
    }

    /// A collection's storage: the slice or string reached by following first fields and pointers.
    pub(crate) fn contents(mut self) -> Result<Elements<'a>, Problem> {
        for _ in 0..Types::MAX_DEPTH {
            self = match *self.types().kind(self.ty) {
                TypeKind::Str | TypeKind::Slice(_) => return self.follow(),
                TypeKind::Pointer(_) => self.follow()?.all,
                _ => self.member(*self.layout().fields.first().ok_or(Problem::Collection)?),
            };
        }
        Err(Problem::Collection)
    }
}

impl<'a> PointerParts<'a> {
    /// The elements at its address. A pointer has one.
    fn elements(self) -> Result<Elements<'a>, Problem> {
        let (Self { word, element: ty, .. }, len) = (self, self.len.unwrap_or(1));
        // A literal, or a word outside guest memory, says nothing of the memory that it points to.
        let is_typical = word.tracking != Tracking::Literal && word.address != 0;
        let tracking = if is_typical { word.tracking } else { Tracking::of(word.memory) };
        let address = word.bits();
        let raw = fetch(word.types(), word.memory, ty, Address(address), len)?;
        Ok(Elements { all: Value { ty, raw, address, tracking, ..word }.live()?, indices: 0..len })
    }
}

fn text<'a>(bytes: &Elements<'a>) -> Result<View<'a>, Problem> {
    str::from_utf8(bytes.all.number()?.raw).map(View::Str).map_err(|_| Problem::Utf8)
}

fn entries(slots: Elements<'_>, is_set: bool) -> Result<Entries<'_>, Problem> {
    let (types, slot) = (slots.all.types(), slots.all.ty);
    let is_paged = is_page(types, slot);
    if is_paged {
        slots.clone().try_for_each(|page| page.contents().map(drop))?;
    } else if let TypeKind::Optional(_) = types.kind(slot) {
        slots.clone().try_for_each(|slot| slot.variant_index().map(drop))?;
    }
    let record = record_type(types, slot)?;
    let (key, value) =
        types.member(record, 0).zip(types.member(record, 1)).ok_or(Problem::Collection)?;
    Ok(Entries { slots, read_in_page: is_paged.then_some(0), key, value, is_set })
}

fn is_page(types: &Types, slot: Type) -> bool {
    matches!(types.kind(slot), TypeKind::Struct(def) if def.collection == Some(Collection::List))
}

/// The type of the key-value records in a map's slots.
pub(crate) fn record_type(types: &Types, slot: Type) -> Result<Type, Problem> {
    match *types.kind(slot) {
        TypeKind::Optional(present) => Ok(present),
        _ if is_page(types, slot) => element_type(types, slot),
        _ => Ok(slot),
    }
}

/// The type of a collection's contents.
pub(crate) fn element_type(types: &Types, mut ty: Type) -> Result<Type, Problem> {
    for _ in 0..Types::MAX_DEPTH {
        ty = match *types.kind(ty) {
            TypeKind::Str => return Ok(Type::U8),
            TypeKind::Slice(element) => return Ok(element),
            TypeKind::Pointer(pointee) => pointee,
            _ => types.member(ty, 0).ok_or(Problem::Collection)?.ty,
        };
    }
    Err(Problem::Collection)
}
