//! Serialises the values of globals, turning every address into a relocation.
//!
//! A pointer's target is stored as a whole allocation, scanned by the type that it was allocated
//! with. A vector therefore keeps its spare capacity, and a closure its captures.

use crate::lbc::format::{Object, Referent, Relocation};
use crate::memory::Address;
use crate::value::{PointerTypes, Tracking, UnionParts, variant_with_tag};
use crate::{Evaluator, Problem, Value};
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::Provenance;
use levare_ir::{Func, Global, Item, Layout, Member, Tag, Type, TypeKind, Types};
use rustc_hash::FxHashMap;

/// The value contains a pointer that dangles or points to untyped memory, or part of a pointer.
pub(super) struct Unstorable;

/// The bytes of an object, with what they point to.
#[derive(Default)]
pub(super) struct Contents {
    pub bytes: Vec<u8>,
    pub relocations: Vec<Relocation>,
    /// The functions and globals that must be ready when it is.
    pub references: Vec<Item>,
}

pub(super) struct Reader<'a> {
    evaluator: &'a Evaluator,
    types: &'a Types,
    pointer_types: PointerTypes,
    /// Whether every address gets a relocation, those of functions too.
    pub keeps_provenance: bool,
    /// Whether an address has been found that its type and its value do not explain.
    pub needs_provenance: bool,
    /// Globals and heap objects by address. A heap object has its index, and the global that first
    /// reached it.
    globals: FxHashMap<u64, Global>,
    on_heap: FxHashMap<u64, (u32, Global)>,
    /// The objects that are yet to be read, by index and address.
    unread: Vec<(usize, u64)>,
    pub objects: Vec<Object>,
}

/// An address that has been found in an object.
#[derive(Clone, Copy)]
struct Pointer {
    offset: u64,
    holder: Holder,
}

/// What an address is relative to, its addend, and the item that must be ready for it.
type Resolved = (Referent, u64, Option<Item>);

/// The type of the word that holds an address.
#[derive(Clone, Copy, PartialEq)]
enum Holder {
    /// A pointer or a slice, and the type and size of what it refers to.
    Data(Type, u64),
    Function,
    Number,
}

impl<'a> Reader<'a> {
    pub fn new(evaluator: &'a Evaluator, keeps_provenance: bool) -> Self {
        let all = evaluator.module().globals().keys();
        Self {
            evaluator,
            types: evaluator.module().types(),
            pointer_types: PointerTypes::default(),
            keeps_provenance,
            needs_provenance: false,
            globals: all.filter_map(|it| Some((evaluator.address_of(it)?.0, it))).collect(),
            on_heap: FxHashMap::default(),
            unread: Vec::new(),
            objects: Vec::new(),
        }
    }

    /// The value of a global that is ready. The heap objects that it leads to join the `objects`.
    pub fn global(&mut self, global: Global) -> Result<Contents, Unstorable> {
        let value = self.evaluator.value_of(global).ok_or(Unstorable)?;
        let mut contents = self.read(value, 1, global)?;
        while let Some((index, address)) = self.unread.pop() {
            let Object { element, count, .. } = self.objects[index];
            let (ty, tracking) = (Type::from_u32(element), Tracking::of(value.memory));
            let raw = match self.layout(ty)?.size * count {
                0 => &[],
                len => value.memory.read(Address(address), len).ok_or(Unstorable)?,
            };
            let read = self.read(Value { ty, raw, address, tracking, ..value }, count, global)?;
            self.objects[index].fill(read.bytes, read.relocations);
            contents.references.extend(read.references);
        }
        Ok(contents)
    }

    /// Forgets every heap object.
    pub fn forget_heap(&mut self) {
        self.on_heap.clear();
        self.unread.clear();
        self.objects.clear();
    }

    /// `all` has the type of one value, and the bytes of `count`.
    fn read(&mut self, all: Value<'a>, count: u64, owner: Global) -> Result<Contents, Unstorable> {
        let mut pointers = Vec::new();
        self.find_in_each(all.ty, count, 0, all, &mut pointers)?;
        let mut contents = Contents { bytes: all.raw.to_vec(), ..Contents::default() };
        for Pointer { offset, holder } in pointers {
            let word = all.word_at(offset as usize);
            let Some((referent, addend, item)) = self.resolve(word, holder, owner)? else {
                continue;
            };
            contents.references.extend(item);
            // A function's address is its id, which stays the same.
            if self.keeps_provenance || !matches!(referent, Referent::Function(_)) {
                contents.bytes[offset as usize..][..word.raw.len()].fill(0);
                contents.relocations.push(Relocation { offset, referent, addend });
            }
        }
        Ok(contents)
    }

    /// What the address in `word` stands for, or `None` if its bytes are to be stored as they are.
    fn resolve(
        &mut self,
        word: Value<'a>,
        holder: Holder,
        owner: Global,
    ) -> Result<Option<Resolved>, Unstorable> {
        let addend = |start| word.offset_from(start).cast_unsigned();
        let (resolved, is_ordinary) = match word.provenance() {
            // Only spare capacity can have a pointer that is not initialised.
            Ok(Provenance::Untracked) | Err(Problem::Uninitialized) => {
                return self.resolve_by_address(word.bits(), holder, owner);
            }
            Ok(Provenance::Plain) if word.bits() == 0 => return Ok(None),
            Ok(Provenance::Plain) => ((Referent::Absolute, word.bits(), None), false),
            Ok(Provenance::Function(func)) => {
                let addend = addend(func.address());
                (self.function(func, addend)?, holder == Holder::Function && addend == 0)
            }
            Ok(Provenance::Extern { global, start }) => {
                let referent = Referent::Global(global.as_u32());
                ((referent, addend(start), Some(Item::Global(global))), false)
            }
            Ok(Provenance::Object { start, size, .. }) => {
                let extent = self.evaluator.backend.extent(Address(start)).ok_or(Unstorable)?;
                let room = size.checked_sub(addend(start));
                let is_ordinary = matches!(holder, Holder::Data(ty, needed)
                    if room.is_some_and(|room| needed <= room)
                        && !self.hides_pointers(extent, ty));
                if extent.element.is_none() && matches!(holder, Holder::Data(_, 0)) {
                    return Ok(None);
                }
                (self.object(extent, addend(start), owner)?, is_ordinary)
            }
            Ok(Provenance::Dangling) if matches!(holder, Holder::Data(_, 0)) => return Ok(None),
            _ => return Err(Unstorable),
        };
        self.needs_provenance |= !is_ordinary;
        Ok(Some(resolved))
    }

    /// The same for an address that unchecked code or the host has written.
    fn resolve_by_address(
        &mut self,
        address: u64,
        holder: Holder,
        owner: Global,
    ) -> Result<Option<Resolved>, Unstorable> {
        match holder {
            _ if address == 0 => Ok(None),
            Holder::Number => Ok(None),
            Holder::Function => {
                self.function(Func::from_address(address).ok_or(Unstorable)?, 0).map(Some)
            }
            Holder::Data(..) if address < self.types.target().first_address() => Ok(None),
            Holder::Data(pointee, size) => {
                let extent = self.evaluator.backend.extent(Address(address));
                let extent =
                    extent.filter(|&it| !self.hides_pointers(it, pointee)).ok_or(Unstorable);
                match extent.and_then(|it| self.object(it, address - it.start, owner)) {
                    // What has no bytes is allowed to dangle.
                    Err(Unstorable) if size == 0 => Ok(None),
                    outcome => outcome.map(Some),
                }
            }
        }
    }

    /// Whether a `pointee` has pointers that the type of its object does not show. Only their
    /// provenance can find those.
    fn hides_pointers(&mut self, object: Extent, pointee: Type) -> bool {
        object.size > 0
            && self.has_pointers(pointee)
            && !object.element.is_some_and(|element| self.has_pointers(element))
    }

    fn function(&self, func: Func, addend: u64) -> Result<Resolved, Unstorable> {
        let (item, function) = (Item::Func(func), self.evaluator.module().functions().get(func));
        if !function.is_some_and(|it| !it.is_defined() || self.evaluator.is_ready(item)) {
            return Err(Unstorable);
        }
        Ok((Referent::Function(func.as_u32()), addend, Some(item)))
    }

    /// The address `addend` bytes after the start of `extent`. A heap object joins those to read.
    fn object(
        &mut self,
        extent: Extent,
        addend: u64,
        owner: Global,
    ) -> Result<Resolved, Unstorable> {
        let element = extent.element.ok_or(Unstorable)?;
        let size = self.layout(element)?.size;
        if let Some(&global) = self.globals.get(&extent.start) {
            return Ok((Referent::Global(global.as_u32()), addend, Some(Item::Global(global))));
        }
        let &mut (index, owner) = self.on_heap.entry(extent.start).or_insert_with(|| {
            self.unread.push((self.objects.len(), extent.start));
            self.objects.push(Object::new(
                None,
                element,
                extent.size.checked_div(size).unwrap_or(0),
            ));
            (self.objects.len() as u32 - 1, owner)
        });
        Ok((Referent::Object(index), addend, Some(Item::Global(owner))))
    }

    fn find_in_each(
        &mut self,
        ty: Type,
        count: u64,
        offset: u64,
        all: Value<'a>,
        found: &mut Vec<Pointer>,
    ) -> Result<(), Unstorable> {
        let size = self.layout(ty)?.size;
        let run = Value {
            ty,
            address: all.address + offset,
            raw: &all.raw[offset as usize..][..(size * count) as usize],
            ..all
        };
        let has_address = run.summary().has_address;
        if has_address && run.is_number() {
            return run.addresses().try_for_each(|word| {
                let offset = word.map_err(|_| Unstorable)?.address - all.address;
                found.push(Pointer { offset, holder: Holder::Number });
                Ok(())
            });
        }
        let count = if has_address || self.has_pointers(ty) { count } else { 0 };
        (0..count).try_for_each(|index| {
            self.find(Member { ty, offset: offset + index * size }, all, found)
        })
    }

    /// Adds the addresses in the part `whole` of `all` to `found`.
    fn find(
        &mut self,
        whole: Member,
        all: Value<'a>,
        found: &mut Vec<Pointer>,
    ) -> Result<(), Unstorable> {
        let (types, layout, offset) = (self.types, self.layout(whole.ty)?, whole.offset);
        let word = |part: Member| {
            let scalar = types.scalar(part.ty).expect("tags and lengths are scalars");
            let bytes = &all.raw[(offset + part.offset) as usize..][..scalar.size() as usize];
            scalar.normalize(types.target().endian().read(bytes))
        };
        let mut point = |holder| {
            found.push(Pointer { offset, holder });
            Ok(())
        };
        // An opaque type has some size.
        let data = |ty, count: u64| {
            Holder::Data(ty, types.layout(ty).map_or(1, |it| it.size).saturating_mul(count))
        };
        let parts = match (types.kind(whole.ty), layout.tag) {
            (&TypeKind::Pointer(pointee), _) => return point(data(pointee, 1)),
            (TypeKind::Function(_), _) => return point(Holder::Function),
            (&TypeKind::Slice(element), _) => return point(data(element, word(layout.fields[1]))),
            (TypeKind::Str, _) => return point(data(Type::U8, word(layout.fields[1]))),
            (&TypeKind::Array(element, len), _) => {
                return self.find_in_each(element, len, offset, all, found);
            }
            (TypeKind::Union(_), _) => return self.find_in_union(whole, all, found),
            // Spare capacity may hold an invalid tag.
            (_, Some(Tag::Stored(tag))) => variant_with_tag(layout, word(tag))
                .map_or(&[][..], |it| &layout.variants[it].fields),
            (_, Some(Tag::NonNull)) => &layout.variants[1].fields,
            (_, None) => &layout.fields,
        };
        parts
            .iter()
            .try_for_each(|part| self.find_in_each(part.ty, 1, offset + part.offset, all, found))
    }

    fn find_in_union(
        &mut self,
        whole: Member,
        all: Value<'a>,
        found: &mut Vec<Pointer>,
    ) -> Result<(), Unstorable> {
        let UnionParts { member, rest, .. } =
            all.member(whole).union_parts().map_err(|_| Unstorable)?;
        member
            .map_or(Ok(()), |member| self.find_in_each(member.ty, 1, whole.offset, all, found))?;
        self.find_in_each(rest.ty, rest.raw.len() as u64, rest.address - all.address, all, found)
    }

    fn has_pointers(&mut self, ty: Type) -> bool {
        self.pointer_types.includes(self.types, ty)
    }

    fn layout(&self, ty: Type) -> Result<&'a Layout, Unstorable> {
        self.types.layout(ty).map_err(|_| Unstorable)
    }
}

impl Object {
    pub(super) fn new(global: Option<Global>, element: Type, count: u64) -> Self {
        let (global, element) = (global.map(Global::as_u32), element.as_u32());
        Self { global, element, count, bytes: Vec::new(), relocations: Vec::new() }
    }

    pub(super) fn fill(&mut self, mut bytes: Vec<u8>, relocations: Vec<Relocation>) {
        bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        bytes.shrink_to_fit();
        (self.bytes, self.relocations) = (bytes, relocations);
    }
}
