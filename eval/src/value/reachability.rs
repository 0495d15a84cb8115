//! Finds all the memory that is reachable from a value, and every pointer in it. Messages between
//! threads and foreign calls use this.
//!
//! A heap object or a global is taken whole, and scanned as the type that it was allocated with, so
//! interior pointers and erased types need no special care. A stack frame has no known extent and
//! raw memory has no type, so there the pointer's own type is used. A slice into the middle of an
//! object takes only its elements; otherwise sending each line of a text would take quadratic time.

use super::unions::{may_point, word_offsets};
use super::{Problem, RangeSet, ReadBudget, Value, size_of, variant_with_tag};
use crate::memory::Place;
use crate::memory::{Address, GuestMemory};
use crate::stack::with_room;
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::Provenance;
use levare_ir::{Member, Module, Tag, Type, TypeKind, Types};
use rustc_hash::{FxHashMap, FxHashSet};

/// The name of the first field of a channel's link to other threads.
const LINK_FIELD: &str = "levare_channel";
/// The name of the first field of a struct that cannot be sent to another thread.
const LOCAL_FIELD: &str = "levare_local";

/// A word of memory that holds an address, which may be null.
#[derive(Clone, Copy)]
pub(crate) struct Pointer {
    pub(crate) at: u64,
    pub(crate) target: u64,
}

/// A word of memory whose address only its provenance explains: one that is plain, is outside its
/// object, belongs to an extern global, or is held in a number.
#[derive(Clone, Copy)]
pub(crate) struct Irregular {
    pub(crate) at: u64,
    pub(crate) provenance: Provenance,
    /// The distance from the start of what it was derived from.
    pub(crate) addend: u64,
}

/// Some values of one type, side by side.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(crate) first: Place,
    pub(crate) count: u64,
}

impl From<Place> for Run {
    fn from(first: Place) -> Self {
        Self { first, count: 1 }
    }
}

/// How much of an object a reference can access.
#[derive(Clone, Copy, PartialEq)]
enum Bounds {
    /// All of it, since pointer arithmetic can reach any part.
    Object,
    /// Only the slice's elements. A slice at the start of an object still takes all of it, since
    /// the rest may be spare capacity.
    Elements,
}

/// What has been found.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) objects: Vec<Extent>,
    /// Parts of stack frames, and of objects that slices point into. They may overlap.
    pub(crate) pieces: Vec<Run>,
    pub(crate) pointers: Vec<Pointer>,
    /// Only [`with_provenance`](Reachability::with_provenance) finds these.
    pub(crate) irregular: Vec<Irregular>,
    /// The values of the function pointers that are not null.
    pub(crate) functions: Vec<u64>,
    /// The channels. Only the link at the start of each has been scanned.
    pub(crate) channels: Vec<Place>,
    /// The thread-local structs. They have not been scanned.
    pub(crate) locals: Vec<Place>,
}

/// The state of a traversal. It recurses only over the nesting of one type, never through pointers.
pub(crate) struct Reachability<'a> {
    types: &'a Types,
    memory: &'a dyn GuestMemory,
    /// Whether to stay out of the object that starts at an address.
    is_excluded: &'a dyn Fn(u64) -> bool,
    seen_objects: FxHashSet<u64>,
    /// The ranges already scanned, keyed by element type and by start address modulo the element
    /// size.
    seen_runs: FxHashMap<(Type, u64), RangeSet>,
    read_budget: ReadBudget,
    /// The work list: what each unfollowed pointer points to, according to its type.
    claims: Vec<(Run, Bounds)>,
    is_plain: FxHashMap<Type, bool>,
    /// Present if provenance is known, and is to be used.
    module: Option<&'a Module>,
    /// The places of the irregular addresses.
    seen_words: FxHashSet<u64>,
    /// Whether a union has been found whose pointers cannot be told from its numbers.
    has_unknown_member: bool,
    pub(crate) found: Found,
}

impl<'a> Reachability<'a> {
    pub(crate) fn new(
        types: &'a Types,
        memory: &'a dyn GuestMemory,
        is_excluded: &'a dyn Fn(u64) -> bool,
    ) -> Self {
        let (seen_objects, seen_runs, claims, is_plain, found) = Default::default();
        let read_budget = ReadBudget::of(memory);
        Self {
            types,
            memory,
            is_excluded,
            seen_objects,
            seen_runs,
            read_budget,
            claims,
            is_plain,
            module: None,
            seen_words: FxHashSet::default(),
            has_unknown_member: false,
            found,
        }
    }

    /// Makes it follow each address to the object that it was derived from, where that is known.
    pub(crate) fn with_provenance(self, module: &'a Module) -> Self {
        Self { module: self.memory.is_tracked().then_some(module), ..self }
    }

    /// Scans `places` and everything reachable from them. Addresses outside guest memory are
    /// skipped.
    pub(crate) fn follow(
        &mut self,
        places: impl IntoIterator<Item = Place>,
    ) -> Result<(), Problem> {
        with_room(|| places.into_iter().try_for_each(|place| self.follow_one(place)))?;
        if self.has_unknown_member { Err(Problem::UnknownMember) } else { Ok(()) }
    }

    /// The pointers in the value at `place` itself.
    #[cfg(feature = "ffi")]
    pub(crate) fn pointers_in(mut self, place: Place) -> Vec<Pointer> {
        with_room(|| self.scan(place.into()));
        self.found.pointers
    }

    fn follow_one(&mut self, place: Place) -> Result<(), Problem> {
        self.claims.push((place.into(), Bounds::Object));
        while let Some((claim, bounds)) = self.claims.pop() {
            match self.memory.extent(claim.first.into()) {
                Some(object) if (self.is_excluded)(object.start) => {}
                Some(object)
                    if bounds == Bounds::Object || object.start == claim.first.address() =>
                {
                    self.enter(object, claim)?
                }
                _ if self.bytes(claim).is_some() => {
                    self.found.pieces.push(claim);
                    self.scan_unseen(claim)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// What has been found, without the pieces of objects that were taken whole.
    pub(crate) fn finish(mut self) -> Found {
        let is_taken = |it: Extent| self.seen_objects.contains(&it.start);
        self.found.pieces.retain(|run| !self.memory.extent(run.first.into()).is_some_and(is_taken));
        self.found
    }

    fn enter(&mut self, object: Extent, claim: Run) -> Result<(), Problem> {
        // The guest can overwrite the record of an object's type.
        let is_type = |&ty: &Type| self.types.contains(ty);
        let object = Extent { element: object.element.filter(is_type), ..object };
        let element = object.element.filter(|&ty| !self.is_plain(ty));
        if self.seen_objects.insert(object.start) {
            self.found.objects.push(object);
            if let Some(ty) = element {
                let count = object.size / self.size_of(ty).max(1);
                self.scan(Run { first: Place::new(ty, object.start), count });
            } else {
                self.scan_numbers(object.start, object.size);
            }
        }
        let size = self.size_of(claim.first.ty()).saturating_mul(claim.count);
        if element.is_none() && object.holds(claim.first.address(), size) {
            self.scan_unseen(claim)?;
        }
        Ok(())
    }

    /// Scans the values of `claim` that have not been scanned yet. `claim` must be in bounds.
    fn scan_unseen(&mut self, claim: Run) -> Result<(), Problem> {
        let (ty, start) = (claim.first.ty(), claim.first.address());
        let size = self.size_of(ty);
        if self.is_plain(ty) && (self.module.is_none() || size == 0) {
            return Ok(());
        }
        let seen = self.seen_runs.entry((ty, start % size)).or_default();
        for gap in seen.insert(start..start + size * claim.count) {
            let len = gap.end - gap.start;
            if !self.is_plain(ty) {
                self.read_budget.take(len)?;
            }
            self.scan(Run { first: Place::new(ty, gap.start), count: len / size });
        }
        Ok(())
    }

    /// Records the pointers in `run`, and adds their targets to the work list.
    fn scan(&mut self, run: Run) {
        let (ty, start) = (run.first.ty(), run.first.address());
        if !self.is_plain(ty) {
            let size = self.size_of(ty);
            (0..run.count).for_each(|index| self.visit(Place::new(ty, start + index * size)));
        } else if self.module.is_some() {
            self.scan_numbers(start, self.size_of(ty) * run.count);
        }
    }

    /// Records the addresses among `len` bytes whose type has no pointers.
    fn scan_numbers(&mut self, address: u64, len: u64) {
        for word in self.tracked(address, len).into_iter().flat_map(Value::addresses).flatten() {
            self.note_irregular(word);
        }
    }

    /// The `len` bytes at `address`, if their provenance is to be used.
    fn tracked(&self, address: u64, len: u64) -> Option<Value<'a>> {
        let (module, memory) = (self.module.filter(|_| len > 0)?, self.memory);
        let raw = memory.read(Address(address), len)?;
        Some(Value::in_memory(module, memory, Type::U8, address, raw))
    }

    /// Records the pointer at `place` if it is irregular, and returns whether it is. `is_regular`
    /// decides for an address that was derived from a function or a live object.
    fn is_irregular(&mut self, place: Place, is_regular: impl Fn(Provenance, u64) -> bool) -> bool {
        let size = self.types.target().address().size();
        let Some(word) = self.tracked(place.address(), size) else { return false };
        match word.provenance() {
            Ok(Provenance::Untracked | Provenance::Dangling) | Err(_) => false,
            Ok(Provenance::Plain) if word.bits() == 0 => false,
            Ok(provenance) => !is_regular(provenance, word.bits()) && self.note_irregular(word),
        }
    }

    /// Returns false if the address in `word` has no live origin.
    fn note_irregular(&mut self, word: Value<'a>) -> bool {
        let Ok(provenance) = word.provenance() else { return false };
        let start = match provenance {
            Provenance::Plain => 0,
            Provenance::Function(func) => func.address(),
            Provenance::Extern { start, .. } | Provenance::Object { start, .. } => start,
            _ => return false,
        };
        if self.seen_words.insert(word.address) {
            let addend = word.bits().wrapping_sub(start);
            self.found.irregular.push(Irregular { at: word.address, provenance, addend });
            if let Provenance::Object { start, size, .. } = provenance {
                let whole = Run { first: Place::new(Type::U8, start), count: size };
                self.claims.push((whole, Bounds::Object));
            }
        }
        true
    }

    fn visit(&mut self, place: Place) {
        let (types, ty, at) = (self.types, place.ty(), place.address());
        let Ok(layout) = types.layout(ty) else { return };
        let part = |member: &Member| Place::new(member.ty, at + member.offset);
        let members = match *types.kind(ty) {
            TypeKind::Pointer(pointee) => return self.note(place, pointee, None),
            TypeKind::Slice(_) | TypeKind::Str => {
                let (pointer, len) = (part(&layout.fields[0]), part(&layout.fields[1]));
                let element = types.pointee(pointer.ty()).unwrap_or(Type::U8);
                return self.note(pointer, element, Some(self.word(len)));
            }
            TypeKind::Function(_) => {
                let is_exact = |it, address| matches!(it, Provenance::Function(func) if func.address() == address);
                if self.is_irregular(place, is_exact) {
                    return;
                }
                return self.found.functions.extend(Some(self.word(place)).filter(|&it| it != 0));
            }
            TypeKind::Array(element, count) => {
                return self.scan(Run { first: Place::new(element, at), count });
            }
            TypeKind::Union(_)
                if layout.fields.iter().filter(|it| self.size_of(it.ty) > 0).count() > 1 =>
            {
                return self.visit_union(place);
            }
            _ if starts_with(types, ty, LOCAL_FIELD) => return self.found.locals.push(place),
            _ if is_channel(types, ty) => {
                self.found.channels.push(place);
                &layout.fields[..1]
            }
            _ => match layout.tag {
                None => &layout.fields,
                Some(Tag::NonNull) => &layout.variants[1].fields,
                Some(Tag::Stored(tag)) => {
                    let variant = variant_with_tag(layout, self.word(part(&tag)));
                    variant.map_or(&[][..], |variant| &layout.variants[variant].fields)
                }
            },
        };
        members.iter().for_each(|member| self.scan(part(member).into()));
    }

    /// Scans a union by its active member, or else by the provenance of its words.
    fn visit_union(&mut self, place: Place) {
        let (types, ty, at) = (self.types, place.ty(), place.address());
        let Some(raw) = self.bytes(place.into()) else { return };
        let active = self.memory.sanitizer().active_member(at, ty, raw);
        if let Some(member) =
            active.filter(|_| self.memory.is_tracked()).and_then(|it| types.member(ty, it))
        {
            return self.scan(place.member(member).into());
        }
        self.scan_numbers(at, raw.len() as u64);
        self.has_unknown_member |= match self.tracked(at, raw.len() as u64) {
            Some(bytes) => Value { ty, ..bytes }.hides_pointer(0),
            None => {
                let word = |offset| self.word(Place::new(Type::USIZE, at + offset as u64));
                may_point(types, self.memory, ty, 0, word_offsets(types, raw.len()).map(word))
            }
        };
    }

    fn note(&mut self, pointer: Place, pointee: Type, len: Option<u64>) {
        // One past the end of a slot may be the start of another.
        let needed = u64::from(len != Some(0) && self.size_of(pointee) > 0);
        let is_inside = |provenance, address| match provenance {
            Provenance::Object { start, size, .. } => {
                Extent { start, size, element: None }.holds(address, needed)
            }
            _ => false,
        };
        if self.is_irregular(pointer, is_inside) {
            return;
        }
        let target = self.word(pointer);
        self.found.pointers.push(Pointer { at: pointer.address(), target });
        if target != 0 {
            let run = Run { first: Place::new(pointee, target), count: len.unwrap_or(1) };
            self.claims.push((run, len.map_or(Bounds::Object, |_| Bounds::Elements)));
        }
    }

    /// Whether a value of the type can be copied as plain bytes.
    fn is_plain(&mut self, ty: Type) -> bool {
        if let Some(&known) = self.is_plain.get(&ty) {
            return known;
        }
        let types = self.types;
        let is_plain = match (types.kind(ty), types.layout(ty)) {
            _ if self.size_of(ty) == 0 => true,
            (TypeKind::Pointer(_) | TypeKind::Function(_), _) => false,
            (&TypeKind::Array(element, _), _) => self.is_plain(element),
            _ if starts_with(types, ty, LOCAL_FIELD) || is_channel(types, ty) => false,
            (_, layout) => layout.is_ok_and(|layout| {
                let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
                layout.fields.iter().chain(payloads).all(|member| self.is_plain(member.ty))
            }),
        };
        self.is_plain.insert(ty, is_plain);
        is_plain
    }

    fn word(&self, place: Place) -> u64 {
        let word = self.bytes(place.into()).map_or(0, |it| self.types.target().endian().read(it));
        self.types.scalar(place.ty()).map_or(word, |scalar| scalar.normalize(word))
    }

    fn bytes(&self, run: Run) -> Option<&'a [u8]> {
        let size = self.size_of(run.first.ty()).checked_mul(run.count).filter(|&size| size > 0)?;
        self.memory.read(Address::from(run.first), size)
    }

    fn size_of(&self, ty: Type) -> u64 {
        size_of(self.types, ty)
    }
}

fn is_channel(types: &Types, ty: Type) -> bool {
    let is_link =
        |link| starts_with(types, link, LINK_FIELD) && first_field(types, link) == Some(Type::U64);
    first_field(types, ty).is_some_and(is_link)
}

fn first_field(types: &Types, ty: Type) -> Option<Type> {
    let TypeKind::Struct(def) = types.kind(ty) else { return None };
    Some(def.fields.first()?.ty)
}

fn starts_with(types: &Types, ty: Type, name: &str) -> bool {
    let TypeKind::Struct(def) = types.kind(ty) else { return false };
    def.fields.first().is_some_and(|field| field.name.as_deref() == Some(name))
}
