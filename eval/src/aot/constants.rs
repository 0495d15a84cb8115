//! Serialises the values of globals, turning every address into a relocation.
//!
//! A pointer's target is stored as a whole allocation, scanned by the type that it was allocated
//! with. A vector therefore keeps its spare capacity, and a closure its captures.

use crate::Evaluator;
use crate::lbc::format::{Object, Referent, Relocation};
use crate::memory::Address;
use crate::value::variant_with_tag;
use levare_ir::{Func, Global, Item, Layout, Member, Tag, Type, TypeKind, Types};
use rustc_hash::FxHashMap;

/// The value contains a pointer that dangles, or points to untyped memory.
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
    has_pointers: FxHashMap<Type, bool>,
    /// Globals and heap objects by address. A heap object has its index, and the global that first
    /// reached it.
    globals: FxHashMap<u64, Global>,
    on_heap: FxHashMap<u64, (u32, Global)>,
    /// The objects that are yet to be read, by index and address.
    unread: Vec<(usize, u64)>,
    pub objects: Vec<Object>,
}

/// A pointer that has been found in an object.
struct Pointer {
    offset: u64,
    /// `None` for a function.
    pointee: Option<Type>,
    /// Whether its target has no bytes, so that it is allowed to dangle.
    may_dangle: bool,
}

impl<'a> Reader<'a> {
    pub fn new(evaluator: &'a Evaluator) -> Self {
        let all = evaluator.module().globals().keys();
        Self {
            evaluator,
            types: evaluator.module().types(),
            has_pointers: FxHashMap::default(),
            globals: all.filter_map(|it| Some((evaluator.address_of(it)?.0, it))).collect(),
            on_heap: FxHashMap::default(),
            unread: Vec::new(),
            objects: Vec::new(),
        }
    }

    /// The value of a global that is ready. The heap objects that it leads to join the `objects`.
    pub fn global(&mut self, global: Global) -> Result<Contents, Unstorable> {
        let address = self.evaluator.address_of(global).ok_or(Unstorable)?;
        let ty = self.evaluator.module().globals()[global].ty;
        let mut contents = self.read(address.0, ty, 1, global)?;
        while let Some((index, address)) = self.unread.pop() {
            let Object { element, count, .. } = self.objects[index];
            let read = self.read(address, Type::from_u32(element), count, global)?;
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

    fn read(
        &mut self,
        address: u64,
        ty: Type,
        count: u64,
        owner: Global,
    ) -> Result<Contents, Unstorable> {
        let (size, target) = (self.layout(ty)?.size, self.types.target());
        let raw = match size * count {
            0 => &[],
            len => self.evaluator.backend.read(Address(address), len).ok_or(Unstorable)?,
        };
        let mut pointers = Vec::new();
        self.find_in_each(ty, count, 0, raw, &mut pointers)?;
        let mut contents = Contents { bytes: raw.to_vec(), ..Contents::default() };
        for Pointer { offset, pointee, may_dangle } in pointers {
            let field = &mut contents.bytes[offset as usize..][..target.address().size() as usize];
            match (target.endian().read(field), pointee) {
                (0, _) => {}
                // A function's address is its id, which stays the same.
                (address, None) => {
                    let func = Func::from_address(address).map(Item::Func);
                    let is_ready = |&func: &Item| self.evaluator.is_ready(func);
                    contents.references.push(func.filter(is_ready).ok_or(Unstorable)?);
                }
                (address, _) if address < target.first_address() => {}
                (address, Some(pointee)) => match self.locate(address, pointee, owner) {
                    Ok((referent, addend, global)) => {
                        field.fill(0);
                        contents.relocations.push(Relocation { offset, referent, addend });
                        contents.references.push(Item::Global(global));
                    }
                    Err(Unstorable) if may_dangle => {}
                    Err(Unstorable) => return Err(Unstorable),
                },
            }
        }
        Ok(contents)
    }

    /// The object that contains `address`, the offset into it, and the global that owns the object.
    fn locate(
        &mut self,
        address: u64,
        pointee: Type,
        owner: Global,
    ) -> Result<(Referent, u64, Global), Unstorable> {
        let extent = self.evaluator.backend.extent(Address(address)).ok_or(Unstorable)?;
        let (element, addend) = (extent.element.ok_or(Unstorable)?, address - extent.start);
        let size = self.layout(element)?.size;
        // Pointers that were written into plain memory through a cast cannot be found.
        if self.has_pointers(pointee) && !self.has_pointers(element) && extent.size > 0 {
            return Err(Unstorable);
        }
        if let Some(&global) = self.globals.get(&extent.start) {
            return Ok((Referent::Global(global.as_u32()), addend, global));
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
        Ok((Referent::Object(index), addend, owner))
    }

    fn find_in_each(
        &mut self,
        ty: Type,
        count: u64,
        offset: u64,
        raw: &[u8],
        found: &mut Vec<Pointer>,
    ) -> Result<(), Unstorable> {
        let size = self.layout(ty)?.size;
        let count = if self.has_pointers(ty) { count } else { 0 };
        (0..count).try_for_each(|index| {
            self.find(Member { ty, offset: offset + index * size }, raw, found)
        })
    }

    /// Adds the pointers in the part `whole` of `raw` to `found`.
    fn find(
        &mut self,
        whole: Member,
        raw: &[u8],
        found: &mut Vec<Pointer>,
    ) -> Result<(), Unstorable> {
        let (types, layout, offset) = (self.types, self.layout(whole.ty)?, whole.offset);
        let word = |part: Member| {
            let scalar = types.scalar(part.ty).expect("tags and lengths are scalars");
            let bytes = &raw[(offset + part.offset) as usize..][..scalar.size() as usize];
            scalar.normalize(types.target().endian().read(bytes))
        };
        let mut point = |pointee: Option<Type>, count| {
            let is_empty = pointee.is_some_and(|ty| types.layout(ty).is_ok_and(|it| it.size == 0));
            found.push(Pointer { offset, pointee, may_dangle: is_empty || count == 0 });
            Ok(())
        };
        let parts = match (types.kind(whole.ty), layout.tag) {
            (&TypeKind::Pointer(pointee), _) => return point(Some(pointee), 1),
            (TypeKind::Function(_), _) => return point(None, 1),
            (&TypeKind::Slice(element), _) => return point(Some(element), word(layout.fields[1])),
            (TypeKind::Str, _) => return point(Some(Type::U8), word(layout.fields[1])),
            (&TypeKind::Array(element, len), _) => {
                return self.find_in_each(element, len, offset, raw, found);
            }
            // Spare capacity may hold an invalid tag.
            (_, Some(Tag::Stored(tag))) => variant_with_tag(layout, word(tag))
                .map_or(&[][..], |it| &layout.variants[it].fields),
            (_, Some(Tag::NonNull)) => &layout.variants[1].fields,
            (_, None) => &layout.fields,
        };
        parts
            .iter()
            .try_for_each(|part| self.find_in_each(part.ty, 1, offset + part.offset, raw, found))
    }

    fn has_pointers(&mut self, ty: Type) -> bool {
        if let Some(&known) = self.has_pointers.get(&ty) {
            return known;
        }
        let Some(layout) = self.types.layout(ty).ok().filter(|layout| layout.size > 0) else {
            return false;
        };
        let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
        let has_pointers = match *self.types.kind(ty) {
            TypeKind::Pointer(_) | TypeKind::Function(_) => true,
            TypeKind::Array(element, _) => self.has_pointers(element),
            _ => layout.fields.iter().chain(payloads).any(|part| self.has_pointers(part.ty)),
        };
        self.has_pointers.insert(ty, has_pointers);
        has_pointers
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
