//! Checks values, copies them in their exported form, and lists the pointers in them.

use super::Obstacles;
use super::assemble::ActiveMember;
use super::translate::slice_role;
use crate::memory::GuestMemory;
use crate::value::{PlainTypes, RangeSet, ReadBudget, Tracking, UnionParts, holds, size_of};
use crate::{Elements, Entries, Keys, Problem, Value, View};
use levare_ir::sanitizer::Provenance;
use levare_ir::{Collection, Item, Layout, Member, Tag, Type, TypeKind, Types};
use rustc_hash::FxHashMap;

/// What a pointer, a slice or a collection refers to.
#[derive(Clone)]
pub(super) enum Referent<'a> {
    /// A pointer's target. It has not been read, since the pointer may be outside its object.
    One {
        address: u64,
        ty: Type,
        base: Base,
    },
    Many(Elements<'a>),
    /// The entries of a map or a set, and their number.
    Entries(Entries<'a>, u64),
    /// A function or an extern global, and an addend.
    Import(Item, i64),
}

/// The object that a pointer belongs to.
#[derive(Clone, Copy)]
pub(super) enum Base {
    /// Whichever is at its address.
    Untracked,
    /// The one that starts this many bytes before its address.
    Before(i64),
    /// One that has ended. Only a pointer to a zero-sized value gets this far.
    Ended,
}

impl Referent<'_> {
    /// The `ty` at the address in `word`, which was derived from an object or a function.
    fn derived(word: Value<'_>, ty: Type, provenance: Provenance) -> Result<Self, Problem> {
        Ok(match provenance {
            Provenance::Function(func) => {
                Self::Import(Item::Func(func), word.offset_from(func.address()))
            }
            Provenance::Extern { global, start } => {
                Self::Import(Item::Global(global), word.offset_from(start))
            }
            Provenance::Object { start, is_slot: false, .. } => {
                let offset = word.offset_from(start);
                Self::One {
                    address: start.wrapping_add_signed(offset),
                    ty,
                    base: Base::Before(offset),
                }
            }
            _ => return Err(Problem::Dangling),
        })
    }
}

pub(super) struct Reference<'a> {
    pub(super) referent: Referent<'a>,
    /// The guest's address of the pointer.
    pub(super) holder: u64,
    /// Where the pointer is among the encoded bytes.
    pub(super) offset: u64,
    /// Whether it is a collection, so that the memory after its elements is spare capacity.
    pub(super) is_collection: bool,
}

/// A problem with the value at a guest address.
pub(super) struct Fault {
    pub(super) problem: Problem,
    pub(super) address: u64,
}

/// Results that are cached for the whole export.
pub(super) struct Caches<'a> {
    pub(super) plain: PlainTypes,
    /// Memory that is valid UTF-8.
    text: RangeSet,
    /// Maps and sets, by their type and by the address and the number of their slots.
    tables: FxHashMap<(Type, u64, u64), Referent<'a>>,
    /// Limits the reading of hash tables and type-punned memory, which the tracer's visited set
    /// does not cover.
    pub(super) read_budget: ReadBudget,
}

impl Caches<'_> {
    pub(super) fn new(memory: &dyn GuestMemory) -> Self {
        let (plain, text, tables) = Default::default();
        Self { plain, text, tables, read_budget: ReadBudget::of(memory) }
    }
}

pub(super) struct Encoder<'a, 't> {
    /// The exported types.
    types: &'t Types,
    caches: &'t mut Caches<'a>,
    pub(super) bytes: Vec<u8>,
    pub(super) references: Vec<Reference<'a>>,
    pub(super) unions: Vec<ActiveMember>,
    /// By guest address.
    pub(super) obstacles: Obstacles<u64>,
    /// Whether uninitialised numbers are encoded as zeros, instead of being refused.
    pub(super) allows_uninit: bool,
}

impl<'a, 't> Encoder<'a, 't> {
    /// An encoder with room for `count` values of the exported type `ty`.
    pub(super) fn new(types: &'t Types, caches: &'t mut Caches<'a>, ty: Type, count: u64) -> Self {
        let bytes = vec![0; (size_of(types, ty) * count) as usize];
        let (references, unions, obstacles) = (Vec::new(), Vec::new(), Obstacles::NONE);
        Self { types, caches, bytes, references, unions, obstacles, allows_uninit: false }
    }

    /// Encodes `elements` consecutively. `to` is the type and offset of the first.
    pub(super) fn elements(&mut self, elements: Elements<'a>, to: Member) -> Result<(), Fault> {
        let all = elements.all;
        if self.caches.plain.can_copy(all) {
            self.copy(all, to.offset);
            return Ok(());
        } else if all.is_number() {
            return self.numbers(all, to.offset);
        }
        let size = self.layout(to.ty).size;
        (0..).zip(elements).try_for_each(|(index, element)| {
            self.value(element, Member { offset: to.offset + index * size, ..to })
        })
    }

    /// Encodes a map's entries consecutively, as structs of the type `entry`, or a set's keys.
    pub(super) fn entries(&mut self, entries: Entries<'a>, entry: Type) -> Result<(), Fault> {
        let layout = self.layout(entry);
        let key_alone = [Member { ty: entry, offset: 0 }];
        let fields: &[Member] = if entries.is_set { &key_alone } else { &layout.fields };
        (0..).zip(entries).try_for_each(|(index, (key, value))| {
            self.parts([key, value].into_iter(), fields, index * layout.size)
        })
    }

    fn value(&mut self, value: Value<'a>, to: Member) -> Result<(), Fault> {
        let fault = |problem| Fault { problem, address: value.address };
        let members =
            |members: &'a [Member]| members.iter().map(move |&member| value.member(member));
        match *value.types().kind(value.ty) {
            // Skip zero-sized values, whose types can have any number of parts.
            _ if value.raw.is_empty() => {}
            TypeKind::Int(_) | TypeKind::Float(_) => match value.tracking {
                Tracking::On => self.numbers(value, to.offset)?,
                Tracking::Off | Tracking::Literal => self.copy(value, to.offset),
            },
            TypeKind::Bool | TypeKind::Char => {
                value.view().map_err(fault)?;
                self.copy(value, to.offset);
            }
            TypeKind::Array(ty, len) => {
                let TypeKind::Array(element, _) = *self.types.kind(to.ty) else {
                    unreachable!("an array is exported as one")
                };
                let elements = Elements { all: Value { ty, ..value }, indices: 0..len };
                self.elements(elements, Member { ty: element, ..to })?;
            }
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                let (variant, layout) = (value.variant_index().map_err(fault)?, self.layout(to.ty));
                if let Some(Tag::Stored(tag)) = layout.tag {
                    self.put(layout.variants[variant].tag, tag, to.offset);
                }
                let parts = members(&value.layout().variants[variant].fields);
                self.parts(parts, &layout.variants[variant].fields, to.offset)?;
            }
            TypeKind::Struct(ref def) if def.collection == Some(Collection::Erased) => {
                return Err(fault(Problem::Erased));
            }
            TypeKind::Union(_) => self.union(value, to)?,
            TypeKind::Struct(_) if self.layout(to.ty).has_bit_fields() => {
                (0..value.layout().fields.len())
                    .try_for_each(|index| self.field(value, index, to))?;
            }
            _ if matches!(self.types.kind(to.ty), TypeKind::Tuple(_) | TypeKind::Struct(_)) => {
                self.parts(members(&value.layout().fields), &self.layout(to.ty).fields, to.offset)?;
            }
            _ => self.reference(value, to).map_err(fault)?,
        }
        Ok(())
    }

    /// Encodes the field at `index` of a struct or a union, which goes to `to` as a whole.
    fn field(&mut self, whole: Value<'a>, index: usize, to: Member) -> Result<(), Fault> {
        let (layout, field) = (self.layout(to.ty), whole.field(index));
        let offset = to.offset + layout.fields[index].offset;
        match layout.bit_field(index) {
            None => return self.value(field, Member { offset, ..layout.fields[index] }),
            Some(bits) if bits.is_padding => {}
            Some(bits) => {
                field.view().map_err(|problem| Fault { problem, address: field.address })?;
                let (out, endian) =
                    (&mut self.bytes[offset as usize..], self.types.target().endian());
                bits.write(out, endian, field.integer().cast_unsigned());
            }
        }
        Ok(())
    }

    /// Encodes a union by its active member, and whatever other members have left as plain bytes.
    fn union(&mut self, value: Value<'a>, to: Member) -> Result<(), Fault> {
        let fault = |problem| Fault { problem, address: value.address };
        let UnionParts { active, member, rest } = value.union_parts().map_err(fault)?;
        let (first_reference, start) =
            (self.references.len(), to.offset + member.map_or(0, |it| it.raw.len() as u64));
        active.map_or(Ok(()), |index| self.field(value, index, to))?;
        let mut leftover = rest.initialized_bytes();
        if let Some(bits) = active.and_then(|index| value.layout().bit_field(index)) {
            bits.write(&mut leftover, self.types.target().endian(), 0);
        }
        if leftover.iter().all(|&byte| byte == 0) && rest.addresses().next().is_none() {
            self.unions.extend(active.map(|index| (to.offset, to.ty, index as u32)));
            return Ok(());
        }
        // A collection changes size, so the bytes around it would lose their places.
        let is_collection =
            |kind: &TypeKind| matches!(kind, TypeKind::Struct(def) if slice_role(def).is_some());
        if holds(value.types(), value.ty, is_collection) {
            return Err(fault(Problem::UnknownMember));
        }
        let (obstacle, allows_uninit) =
            (self.obstacles.c, std::mem::replace(&mut self.allows_uninit, true));
        self.numbers(rest, start)?;
        (self.obstacles.c, self.allows_uninit) = (obstacle, allows_uninit);
        self.note_raw_addresses(first_reference, to);
        Ok(())
    }

    /// Source code spells a union without an active member as an array of bytes or of words. This
    /// notes which of the references from `first` on, in the union at `to`, that cannot express.
    fn note_raw_addresses(&mut self, first: usize, to: Member) {
        let (word, union) = (self.layout(Type::USIZE), self.layout(to.ty));
        let has_words = union.align >= word.align && union.size.is_multiple_of(word.size);
        for &Reference { holder, offset, .. } in &self.references[first..] {
            self.obstacles.rust.get_or_insert(holder);
            if !has_words || !(offset - to.offset).is_multiple_of(word.size) {
                self.obstacles.c.get_or_insert(holder);
            }
        }
    }

    fn parts(
        &mut self,
        parts: impl Iterator<Item = Value<'a>>,
        to: &[Member],
        base: u64,
    ) -> Result<(), Fault> {
        parts
            .zip(to)
            .try_for_each(|(part, to)| self.value(part, Member { offset: base + to.offset, ..*to }))
    }

    /// Encodes one number or a run of them, in which each whole address becomes a reference.
    fn numbers(&mut self, numbers: Value<'a>, offset: u64) -> Result<(), Fault> {
        self.copy(numbers, offset);
        let offset_of = |address| offset + (address - numbers.address);
        let end = if numbers.summary().has_uninit { numbers.raw.len() as u64 } else { 0 };
        for address in numbers.address..numbers.address + end {
            if numbers.memory.sanitizer().contents(address, 1).has_uninit {
                if !self.allows_uninit {
                    return Err(Fault { problem: Problem::Uninitialized, address });
                }
                self.bytes[offset_of(address) as usize] = 0;
            }
        }
        for word in numbers.addresses() {
            let word =
                word.map_err(|address| Fault { problem: Problem::PartOfPointer, address })?;
            let (holder, offset) = (word.address, offset_of(word.address));
            let referent = word.provenance().and_then(|it| Referent::derived(word, Type::UNIT, it));
            let referent = referent.map_err(|problem| Fault { problem, address: holder })?;
            self.references.push(Reference { referent, holder, offset, is_collection: false });
            self.bytes[offset as usize..][..word.raw.len()].fill(0);

            let size = numbers.layout().size;
            let is_whole_integer = size == word.raw.len() as u64
                && (holder - numbers.address).is_multiple_of(size)
                && matches!(numbers.types().kind(numbers.ty), TypeKind::Int(_));
            self.obstacles.c = self.obstacles.c.or((!is_whole_integer).then_some(holder));
            self.obstacles.rust.get_or_insert(holder);
        }
        Ok(())
    }

    /// Encodes a pointer, a function pointer, a slice or a string by its provenance. Returns false
    /// if its address alone leads to the same result.
    fn tracked_reference(&mut self, value: Value<'a>, to: Member) -> Result<bool, Problem> {
        let parts = value.pointer_parts()?;
        let (word, is_empty) = (parts.word, parts.size() == Some(0));
        let is_function = matches!(value.types().kind(value.ty), TypeKind::Function(_));
        let (provenance, is_slice) = (word.provenance()?, parts.len.is_some());
        let referent = match provenance {
            Provenance::Untracked => return Ok(false),
            Provenance::Plain if word.bits() == 0 => return Ok(false),
            Provenance::Function(it) if is_function && word.bits() == it.address() => {
                return Ok(false);
            }
            Provenance::Object { start, size, .. } if is_slice && parts.is_within(start, size) => {
                return Ok(false);
            }
            Provenance::Object { start, size, .. } if parts.overruns(start, size) => {
                return Err(Problem::Dangling);
            }
            Provenance::Plain => {
                self.copy(word, to.offset);
                None
            }
            Provenance::Dangling if is_empty && is_slice => None,
            Provenance::Dangling if is_empty && !is_function => {
                Some(Referent::One { address: word.bits(), ty: parts.element, base: Base::Ended })
            }
            _ => Some(Referent::derived(word, parts.element, provenance)?),
        };
        if let Some(len) = parts.len {
            self.put(len, self.layout(to.ty).fields[1], to.offset);
        }
        if is_function || is_slice && !is_empty && !matches!(provenance, Provenance::Extern { .. })
        {
            self.obstacles.rust.get_or_insert(value.address);
        }
        let (holder, offset) = (value.address, to.offset);
        let reference = |referent| Reference { referent, holder, offset, is_collection: false };
        self.references.extend(referent.map(reference));
        Ok(true)
    }

    /// Encodes a pointer, a function pointer, a slice, a string or a collection.
    fn reference(&mut self, value: Value<'a>, to: Member) -> Result<(), Problem> {
        let is_collection = matches!(value.types().kind(value.ty), TypeKind::Struct(_));
        if value.tracking != Tracking::Off && !is_collection && self.tracked_reference(value, to)? {
            return Ok(());
        }
        let referent = match *value.types().kind(value.ty) {
            TypeKind::Pointer(_) if value.bits() == 0 => return Ok(()),
            TypeKind::Pointer(ty) => {
                Referent::One { address: value.bits(), ty, base: Base::Untracked }
            }
            TypeKind::Str => self.text(value.contents()?)?,
            TypeKind::Struct(ref def) if def.collection == Some(Collection::Text) => {
                self.text(value.contents()?)?
            }
            TypeKind::Struct(ref def)
                if matches!(def.collection, Some(Collection::Map | Collection::Set)) =>
            {
                self.table(value)?
            }
            _ => match value.view()? {
                View::Elements(elements) => Referent::Many(elements),
                View::Function(Some(func)) => Referent::Import(Item::Func(func), 0),
                _ => return Ok(()),
            },
        };
        let len = match &referent {
            Referent::Many(elements) => Some(elements.len()),
            &Referent::Entries(_, count) => Some(count),
            Referent::One { .. } | Referent::Import(..) => None,
        };
        if let Some(len) = len {
            self.put(len, self.layout(to.ty).fields[1], to.offset);
        }
        self.references.push(Reference {
            referent,
            is_collection,
            holder: value.address,
            offset: to.offset,
        });
        Ok(())
    }

    /// The entries of a map or a set. They are counted once, however many handles refer to the
    /// table.
    fn table(&mut self, table: Value<'a>) -> Result<Referent<'a>, Problem> {
        let slots = table.contents()?;
        let key = (table.ty, slots.all.address, slots.len());
        if let Some(known) = self.caches.tables.get(&key) {
            return Ok(known.clone());
        }
        self.caches.read_budget.take(slots.len().max(slots.all.raw.len() as u64))?;
        let (View::Entries(entries) | View::Keys(Keys(entries))) = table.view()? else {
            unreachable!("a map or a set reads as one")
        };
        for page in entries.pages() {
            self.caches.read_budget.take(page.len().max(page.all.raw.len() as u64))?;
        }
        let referent = Referent::Entries(entries.clone(), entries.count() as u64);
        Ok(self.caches.tables.entry(key).or_insert(referent).clone())
    }

    /// Checks that a string is UTF-8. Bytes that an earlier string covered are not checked again: a
    /// substring of valid text is valid if it starts and ends on character boundaries.
    fn text(&mut self, elements: Elements<'a>) -> Result<Referent<'a>, Problem> {
        let Value { address, raw, .. } = elements.all;
        let starts_character = |byte: &u8| byte & 0xC0 != 0x80;
        let last = raw.iter().rposition(starts_character).unwrap_or(0);
        let unseen = self.caches.text.insert(address..address + raw.len() as u64);
        let unseen = unseen
            .iter()
            .map(|gap| &raw[(gap.start - address) as usize..(gap.end - address) as usize]);
        let is_valid = raw.first().is_none_or(starts_character)
            && unseen.chain([&raw[last..]]).all(|part| str::from_utf8(part).is_ok());
        let bytes =
            Elements { all: Value { ty: Type::U8, ..elements.all }, indices: 0..raw.len() as u64 };
        if is_valid { Ok(Referent::Many(bytes)) } else { Err(Problem::Utf8) }
    }

    fn layout(&self, ty: Type) -> &'t Layout {
        self.types.layout(ty).expect("it is a part of a type with a layout")
    }

    fn copy(&mut self, value: Value<'_>, offset: u64) {
        self.bytes[offset as usize..][..value.raw.len()].copy_from_slice(value.raw);
    }

    fn put(&mut self, word: u64, to: Member, base: u64) {
        let size = self.layout(to.ty).size as usize;
        self.types
            .target()
            .endian()
            .write(&mut self.bytes[(base + to.offset) as usize..][..size], word);
    }
}
