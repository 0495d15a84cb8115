//! Writes typed values in place in guest memory.

use super::{Argument, Evaluator, HostError};
use crate::memory::{Address, Place};
use crate::{Problem, Value, View};
use levare_ir::scalar::Wide;
use levare_ir::{BitField, Field, Func, Layout, Member, Tag, Type, TypeKind, Types};
use std::fmt;

/// A stack of the parts of a value that remain to be set.
type Pending<'v> = Vec<(Place, Option<BitField>, Argument<'v>)>;

/// A value in guest memory, to change. Every access is checked against its type and its bounds.
///
/// Objects that it allocates stay alive until the current host call returns, and after that for as
/// long as the guest can reach them.
///
/// ```
/// # use levare::{Evaluator, ir::{FileId, Module}};
/// let module = Module::parse("lir 1\nstatic @USER: (str, u8) = zero", FileId::default(), None)?;
/// let user = module.find_global("USER").unwrap();
/// let mut evaluator = Evaluator::new(module);
/// let place = evaluator.global(user)?.place().unwrap();
/// evaluator.value_mut(place)?.element(0)?.set("root")?;
/// assert_eq!(evaluator.global(user)?.to_string(), r#"("root", 0)"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ValueMut<'a> {
    evaluator: &'a mut Evaluator,
    place: Place,
    /// Present if the value is only some bits of the bytes at `place`.
    bit_field: Option<BitField>,
}

impl Evaluator {
    /// The value at `place`.
    pub fn value(&self, place: Place) -> Result<Value<'_>, Problem> {
        Value::at(&self.module, &*self.backend, place.ty, place.into())?.live()
    }

    /// The value at `place`, to change. The effect of changing a constant is unspecified.
    pub fn value_mut(&mut self, place: Place) -> Result<ValueMut<'_>, HostError> {
        self.value(place).map_err(|problem| format!("the place to write to {problem}"))?;
        Ok(ValueMut { evaluator: self, place, bit_field: None })
    }

    /// Allocates `count` zeroed values and returns the first. They are GC roots until the current
    /// host call or evaluation ends.
    pub(crate) fn allocate(&mut self, ty: Type, count: u64) -> Result<Place, HostError> {
        let Layout { size, align, .. } = *self.module.types().layout(ty)?;
        let address = self.backend.allocate(&self.module, size.saturating_mul(count), align, ty)?;
        Ok(Place::new(ty, address.0))
    }

    /// The value at `place` as engines pass it: a scalar's word, or else its address.
    pub(crate) fn word_at(&self, place: Place) -> Result<u64, HostError> {
        let Some(scalar) = self.module.types().scalar(place.ty) else { return Ok(place.address) };
        let bytes = self.backend.read(Address(place.address), scalar.size());
        Ok(scalar.normalize(self.module.target().endian().read(bytes.ok_or(Problem::Dangling)?)))
    }
}

impl ValueMut<'_> {
    /// Where it is. For a bit-field, that is the bytes that hold it, which others may share.
    pub fn place(&self) -> Place {
        self.place
    }

    /// What it holds now.
    pub fn get(&self) -> Result<Value<'_>, Problem> {
        Ok(self.evaluator.value(self.place)?.as_bit_field(self.bit_field))
    }

    /// Its bytes on the target.
    pub fn bytes_mut(&mut self) -> Result<&mut [u8], HostError> {
        let size = self.layout()?.size;
        Ok(self.evaluator.backend.bytes_mut(Address(self.place.address), size)?)
    }

    /// Overwrites the value. Strings, slices and boxes get new objects on the heap. After an error,
    /// the value may be partly overwritten.
    pub fn set<'v>(&mut self, value: impl Into<Argument<'v>>) -> Result<(), HostError> {
        self.assign(value.into())
    }

    /// The field called `name` of a struct or of an enum's present variant, or that member of a union.
    pub fn field(&mut self, name: &str) -> Result<ValueMut<'_>, HostError> {
        let position =
            |fields: &[Field]| fields.iter().position(|f| f.name.as_deref() == Some(name));
        let index = match self.kind() {
            kind @ (TypeKind::Struct(_) | TypeKind::Union(_)) => position(kind.fields()),
            TypeKind::Enum(def) => position(&def.variants[self.variant()?].fields),
            _ => None,
        };
        self.element(index.ok_or_else(|| self.lacks(format_args!("field `{name}`")))? as u64)
    }

    /// An element of an array or a slice; or, by position, a field of a struct, a union, a tuple or an
    /// enum's present variant. The payload of an optional is its element 0.
    pub fn element(&mut self, index: u64) -> Result<ValueMut<'_>, HostError> {
        let layout = self.layout()?;
        let field = |fields: &[Member]| fields.get(usize::try_from(index).ok()?).copied();
        let nth = |ty, len| {
            let offset = self.types().layout(ty).ok()?.size.checked_mul(index)?;
            (index < len).then_some(Member { ty, offset })
        };
        let bit_field = usize::try_from(index).ok().and_then(|index| layout.bit_field(index));
        let mut whole = self.place;
        let member = match *self.kind() {
            _ if self.bit_field.is_some() || bit_field.is_some_and(|it| it.is_padding) => None,
            TypeKind::Array(element, len) => nth(element, len),
            TypeKind::Slice(element) => {
                let word = |field| self.evaluator.word_at(self.place.member(layout.fields[field]));
                whole.address = word(0)?;
                nth(element, word(1)?)
            }
            TypeKind::Struct(_) | TypeKind::Union(_) | TypeKind::Tuple(_) => field(&layout.fields),
            TypeKind::Enum(_) => field(&layout.variants[self.variant()?].fields),
            TypeKind::Optional(_) => field(&layout.variants[1].fields),
            _ => None,
        };
        let member = member.ok_or_else(|| self.lacks(format_args!("element {index}")))?;
        Ok(ValueMut { bit_field, ..self.evaluator.value_mut(whole.member(member))? })
    }

    /// What a pointer points to.
    pub fn pointee(&mut self) -> Result<ValueMut<'_>, HostError> {
        let ty = self.types().pointee(self.place.ty).ok_or_else(|| self.lacks("pointee"))?;
        let address = self.evaluator.word_at(self.place)?;
        self.evaluator.value_mut(Place::new(ty, address))
    }

    /// Makes an enum the variant called `name`, or an optional `Some` or `None`, with zeroed fields.
    pub fn set_variant(&mut self, name: &str) -> Result<(), HostError> {
        if self.bit_field.is_some() {
            return self.set(Argument::Variant(name, &[]));
        }
        let index = match self.kind() {
            TypeKind::Enum(def) => def.variants.iter().position(|variant| variant.name == name),
            TypeKind::Optional(_) => ["None", "Some"].iter().position(|&known| known == name),
            _ => None,
        };
        let index = index.ok_or_else(|| self.lacks(format_args!("variant `{name}`")))?;
        let (tag, word) = (self.layout()?.tag, self.layout()?.variants[index].tag);
        self.bytes_mut()?.fill(0);
        match tag {
            Some(Tag::Stored(tag)) => self.at(self.place.member(tag)).store(word),
            _ => Ok(()),
        }
    }

    /// Points this pointer at a new zeroed object, and returns the object.
    pub fn allocate_pointee(&mut self) -> Result<ValueMut<'_>, HostError> {
        let ty = self.types().pointee(self.place.ty).ok_or_else(|| self.lacks("pointee"))?;
        let pointee = self.evaluator.allocate(ty, 1)?;
        self.store(pointee.address)?;
        Ok(self.at(pointee))
    }

    /// Points this slice at `len` new zeroed [elements](Self::element).
    pub fn allocate_elements(&mut self, len: u64) -> Result<(), HostError> {
        self.new_elements(len).map(drop)
    }

    fn new_elements(&mut self, len: u64) -> Result<Place, HostError> {
        let element = match *self.kind() {
            TypeKind::Slice(element) => element,
            TypeKind::Str => Type::U8,
            _ => return Err(self.lacks("elements to allocate")),
        };
        let [pointer, length] = [0, 1].map(|field| self.types().member(self.place.ty, field));
        let (pointer, length) = pointer.zip(length).ok_or(Problem::Opaque)?;
        let first = self.evaluator.allocate(element, len)?;
        self.at(self.place.member(length)).assign(len.into())?;
        self.at(self.place.member(pointer)).store(first.address).map(|()| first)
    }

    /// Boxes and slices can nest without limit, so this uses a work list instead of recursion.
    fn assign(&mut self, value: Argument<'_>) -> Result<(), HostError> {
        let mut pending = Pending::new();
        self.assign_outermost(value, &mut pending)?;
        while let Some((place, bit_field, part)) = pending.pop() {
            ValueMut { bit_field, ..self.at(place) }.assign_outermost(part, &mut pending)?;
        }
        Ok(())
    }

    fn assign_outermost<'v>(
        &mut self,
        value: Argument<'v>,
        pending: &mut Pending<'v>,
    ) -> Result<(), HostError> {
        let (ty, size) = (self.place.ty, self.layout()?.size);
        let endian = self.types().target().endian();
        if let Some(field) = self.bit_field {
            let bits = self.bits_for(field, value)?;
            return self.bytes_mut().map(|bytes| field.write(bytes, endian, bits));
        } else if let Some(word) = value.word(self.types(), ty) {
            return self.store(word);
        } else if let Some(bits) = value.bits(self.types(), ty) {
            return self.bytes_mut().map(|bytes| Wide::write(bytes, endian, bits));
        }
        match (value, self.kind()) {
            (Argument::Str(text), TypeKind::Str) => self.fill_elements(text.as_bytes(), 1),
            (Argument::Bytes(bytes), &TypeKind::Slice(element)) => {
                match self.types().layout(element)?.size {
                    size @ 1.. if (bytes.len() as u64).is_multiple_of(size) => {
                        self.fill_elements(bytes, size)
                    }
                    _ => Err(value.misfit(self.types(), ty)),
                }
            }
            (Argument::Bytes(bytes), _) if bytes.len() as u64 == size => self.copy_from(bytes),
            (Argument::CopyOf(place), _) if place.ty == ty => {
                let bytes = self.evaluator.value_mut(place)?.bytes_mut()?.to_vec();
                self.copy_from(&bytes)
            }
            (Argument::Aggregate(parts), TypeKind::Slice(_)) => {
                self.allocate_elements(parts.len() as u64)?;
                self.add_parts(parts, pending)
            }
            (Argument::Aggregate(parts), _) if self.part_count() == Some(parts.len() as u64) => {
                self.add_parts(parts, pending)
            }
            (Argument::Variant(name, &[member]), TypeKind::Union(_)) => {
                self.bytes_mut()?.fill(0);
                let ValueMut { place, bit_field, .. } = self.field(name)?;
                pending.push((place, bit_field, member));
                Ok(())
            }
            (Argument::Variant(name, fields), _) => {
                self.begin_variant(name, fields.len())?;
                self.add_parts(fields, pending)
            }
            (Argument::Boxed(&pointee), TypeKind::Pointer(_)) => {
                pending.push((self.allocate_pointee()?.place, None, pointee));
                Ok(())
            }
            (Argument::Function(func), _) if self.is_type_of(func) => {
                self.evaluator.expose(func)?;
                self.store(func.address())
            }
            _ => Err(value.misfit(self.types(), ty)),
        }
    }

    fn add_parts<'v>(
        &mut self,
        parts: &[Argument<'v>],
        pending: &mut Pending<'v>,
    ) -> Result<(), HostError> {
        let indices = Vec::from_iter(self.types().operand_indices(self.place.ty, parts.len()));
        for (index, &part) in indices.into_iter().zip(parts).rev() {
            let ValueMut { place, bit_field, .. } = self.element(index.into())?;
            pending.push((place, bit_field, part));
        }
        Ok(())
    }

    /// The bits that stand for `value` in `field`, which must be wide enough.
    fn bits_for(&self, field: BitField, value: Argument<'_>) -> Result<u128, HostError> {
        let bits = match (value, self.types().kind(field.ty)) {
            (Argument::Variant(name, []), TypeKind::Enum(def)) => {
                let variant = def.variants.iter().find(|variant| variant.name == name);
                variant.map(|variant| variant.discriminant.cast_unsigned())
            }
            _ => value.bits(self.types(), field.ty),
        };
        let bits = bits.ok_or_else(|| value.misfit(self.types(), field.ty))?;
        if field.wrap(bits) != bits {
            return Err(format!("{} does not fit in {} bits", value.describe(), field.bits).into());
        }
        Ok(bits)
    }

    /// Sets the variant called `name`, which must have `count` fields.
    fn begin_variant(&mut self, name: &str, count: usize) -> Result<(), HostError> {
        self.set_variant(name)?;
        let index = match self.kind() {
            TypeKind::Optional(_) => usize::from(name == "Some"),
            _ => self.variant()?,
        };
        if self.layout()?.variants[index].fields.len() != count {
            return Err(self.lacks(format_args!("variant `{name}` of {count} fields")));
        }
        Ok(())
    }

    /// Points a slice at a copy of `bytes`, which are whole elements of `size` bytes.
    fn fill_elements(&mut self, bytes: &[u8], size: u64) -> Result<(), HostError> {
        let len = bytes.len() as u64;
        let first = self.new_elements(len / size)?;
        self.evaluator.backend.bytes_mut(Address(first.address), len)?.copy_from_slice(bytes);
        Ok(())
    }

    fn copy_from(&mut self, bytes: &[u8]) -> Result<(), HostError> {
        self.bytes_mut().map(|own| own.copy_from_slice(bytes))
    }

    fn store(&mut self, word: u64) -> Result<(), HostError> {
        let endian = self.types().target().endian();
        self.bytes_mut().map(|bytes| endian.write(bytes, word))
    }

    fn part_count(&self) -> Option<u64> {
        match self.kind() {
            TypeKind::Array(_, len) => Some(*len),
            TypeKind::Tuple(fields) => Some(fields.len() as u64),
            TypeKind::Struct(def) => {
                Some(def.fields.iter().filter(|field| !field.is_padding()).count() as u64)
            }
            _ => None,
        }
    }

    fn is_type_of(&self, func: Func) -> bool {
        let function = self.evaluator.module.functions().get(func);
        function.is_some_and(|function| function.ty == self.place.ty)
    }

    fn variant(&self) -> Result<usize, HostError> {
        match self.get()?.read()? {
            View::Variant { index, .. } => Ok(index as usize),
            _ => Err(self.lacks("variants")),
        }
    }

    fn at(&mut self, place: Place) -> ValueMut<'_> {
        ValueMut { evaluator: self.evaluator, place, bit_field: None }
    }

    fn types(&self) -> &Types {
        self.evaluator.module.types()
    }

    fn kind(&self) -> &TypeKind {
        self.types().kind(self.place.ty)
    }

    fn layout(&self) -> Result<&Layout, HostError> {
        Ok(self.types().layout(self.place.ty)?)
    }

    fn lacks(&self, part: impl fmt::Display) -> HostError {
        format!("this `{}` has no {part}", self.types().display(self.place.ty)).into()
    }
}

impl fmt::Debug for ValueMut<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ValueMut").field(&self.place).finish()
    }
}
