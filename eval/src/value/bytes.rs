//! A value's exact bytes on the target.

use super::invalid::Step;
use super::{Elements, Fields, InvalidValue, Problem, UnionParts, Value, size_of};
use crate::stack::with_room;
use levare_ir::sanitizer::{Contents, Provenance};
use levare_ir::scalar::Wide;
use levare_ir::{Tag, Type, TypeKind, Types};
use rustc_hash::FxHashMap;

impl Value<'_> {
    /// Its bytes on the target, with padding, the bytes of other variants and the uninitialised bytes
    /// of unions zeroed. A bit-field has the bytes of a whole value of its type.
    ///
    /// A value is refused if it is invalid, or holds an address that only a linker can fill in.
    pub fn bytes(self) -> Result<Vec<u8>, InvalidValue> {
        let mut bytes = vec![0; self.layout().size as usize];
        if self.bit_field.is_some() {
            Wide::write(&mut bytes, self.module.target().endian(), self.integer().cast_unsigned());
            return self.read().map(|_| bytes);
        }
        Exporter::run(|exporter| exporter.export(self, &mut bytes)).map(|()| bytes)
    }
}

impl Elements<'_> {
    /// The concatenated [bytes](Value::bytes) of the remaining elements.
    pub fn bytes(self) -> Result<Vec<u8>, InvalidValue> {
        let left = self.part(self.indices.clone());
        let mut bytes = vec![0; left.all.raw.len()];
        Exporter::run(|exporter| exporter.elements(left, &mut bytes)).map(|()| bytes)
    }
}

/// Caches which types are plain data: no padding, no pointers and no invalid bit patterns.
#[derive(Default)]
pub(crate) struct PlainTypes(FxHashMap<Type, bool>);

impl PlainTypes {
    /// Whether `value` is of such a type, and has neither uninitialised bytes nor addresses.
    pub(crate) fn can_copy(&mut self, value: Value<'_>) -> bool {
        self.includes(value.types(), value.ty) && value.summary() == Contents::default()
    }

    /// `ty` must have a layout.
    pub(crate) fn includes(&mut self, types: &Types, ty: Type) -> bool {
        if let Some(&known) = self.0.get(&ty) {
            return known;
        }
        let size = |ty| size_of(types, ty);
        let is_plain = match *types.kind(ty) {
            _ if size(ty) == 0 => true,
            TypeKind::Int(_) | TypeKind::Float(_) => true,
            TypeKind::Array(element, _) => self.includes(types, element),
            TypeKind::Tuple(_) | TypeKind::Struct(_) => types.layout(ty).is_ok_and(|layout| {
                !layout.has_bit_fields()
                    && layout.fields.iter().map(|field| size(field.ty)).sum::<u64>() == layout.size
                    && layout.fields.iter().all(|field| self.includes(types, field.ty))
            }),
            _ => false,
        };
        self.0.insert(ty, is_plain);
        is_plain
    }
}

struct Exporter<'a> {
    plain: PlainTypes,
    /// The path to the problem, innermost step first.
    path: Vec<Step<'a>>,
}

impl<'a> Exporter<'a> {
    fn run(work: impl FnOnce(&mut Self) -> Result<(), Problem>) -> Result<(), InvalidValue> {
        let mut exporter = Self { plain: PlainTypes::default(), path: Vec::new() };
        with_room(|| work(&mut exporter))
            .map_err(|problem| InvalidValue::new(problem, exporter.path.into_iter().rev()))
    }

    /// Copies the meaningful bytes of `value` into the zeroed `out`.
    fn export(&mut self, value: Value<'a>, out: &mut [u8]) -> Result<(), Problem> {
        let layout = value.layout();
        match *value.types().kind(value.ty) {
            _ if self.plain.can_copy(value) => {}
            TypeKind::Int(_) | TypeKind::Float(_) => {
                match value.initialized()?.addresses().next() {
                    Some(Ok(_)) => return Err(Problem::Pointer),
                    Some(Err(_)) => return Err(Problem::PartOfPointer),
                    None => {}
                }
            }
            TypeKind::Array(ty, len) => {
                return self
                    .elements(Elements { all: Value { ty, ..value }, indices: 0..len }, out);
            }
            TypeKind::Tuple(_) => return self.fields(value.fields(&layout.fields, &[]), out),
            TypeKind::Struct(ref def) => {
                let exported = self.fields(value.fields(&layout.fields, &def.fields), out);
                if def.collection.is_some() && exported.is_err() {
                    // A collection's fields are hidden from its user, so the path ends at the
                    // collection.
                    self.path.clear();
                }
                return exported;
            }
            TypeKind::Union(_) => return self.union(value, out),
            TypeKind::Optional(_) | TypeKind::Enum(_) => return self.sum(value, out),
            TypeKind::Pointer(_) | TypeKind::Function(_) | TypeKind::Slice(_) | TypeKind::Str => {
                let is_null = value.raw.iter().all(|&byte| byte == 0);
                let word = value.pointer_parts()?.word;
                match word.provenance()? {
                    Provenance::Plain if word.bits() != 0 => {}
                    Provenance::Plain | Provenance::Untracked if is_null => {}
                    _ => return Err(Problem::Pointer),
                }
            }
            _ => _ = value.view()?,
        }
        out.copy_from_slice(value.raw);
        Ok(())
    }

    fn elements(&mut self, elements: Elements<'a>, out: &mut [u8]) -> Result<(), Problem> {
        if self.plain.can_copy(elements.all) || out.is_empty() {
            out.copy_from_slice(elements.all.raw);
            return Ok(());
        }
        if elements.all.is_number()
            && let Some(Ok(word)) = elements.all.addresses().next()
        {
            let index = (word.address - elements.all.address) / elements.all.layout().size;
            self.path.push(Step::Element(index));
            return Err(Problem::Pointer);
        }
        let chunks = out.chunks_exact_mut(elements.all.layout().size as usize);
        (0..).zip(elements.zip(chunks)).try_for_each(|(index, (element, out))| {
            self.export(element, out).inspect_err(|_| self.path.push(Step::Element(index)))
        })
    }

    fn fields(&mut self, fields: Fields<'a>, out: &mut [u8]) -> Result<(), Problem> {
        let start = fields.whole.address;
        (0..).zip(fields).try_for_each(|(index, (name, field))| {
            let out = &mut out[field.address.wrapping_sub(start) as usize..][..field.raw.len()];
            let endian = field.module.target().endian();
            let exported = match field.bit_field {
                Some(bits) => {
                    field.view().map(|_| bits.write(out, endian, field.integer().cast_unsigned()))
                }
                None => self.export(field, out),
            };
            exported.inspect_err(|_| self.path.push(Step::Field(index, name)))
        })
    }

    fn union(&mut self, value: Value<'a>, out: &mut [u8]) -> Result<(), Problem> {
        let UnionParts { member, rest, .. } = value.union_parts()?;
        let (head, tail) = out.split_at_mut(member.map_or(0, |member| member.raw.len()));
        member.map_or(Ok(()), |member| self.export(member, head))?;
        match rest.addresses().next() {
            Some(Ok(_)) => return Err(Problem::Pointer),
            Some(Err(_)) => return Err(Problem::PartOfPointer),
            None => tail[..rest.raw.len()].copy_from_slice(&rest.initialized_bytes()),
        }
        Ok(())
    }

    fn sum(&mut self, value: Value<'a>, out: &mut [u8]) -> Result<(), Problem> {
        let (layout, index) = (value.layout(), value.variant_index()?);
        if let Some(Tag::Stored(tag)) = layout.tag {
            let raw = value.member(tag).raw;
            out[tag.offset as usize..][..raw.len()].copy_from_slice(raw);
        }
        let members = &layout.variants[index].fields;
        if let TypeKind::Enum(def) = value.types().kind(value.ty) {
            return self.fields(value.fields(members, &def.variants[index].fields), out);
        }
        members.iter().try_for_each(|&member| {
            let present = value.member(member);
            self.export(present, &mut out[member.offset as usize..][..present.raw.len()])
        })
    }
}
