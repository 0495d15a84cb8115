//! Finds all the memory that is reachable from some results, breadth first.
//!
//! The engines record the element type of each allocation, and it is exported as that type,
//! whatever points into it. A slice keeps only the elements that it covers. A pointer keeps the
//! whole object, since pointer arithmetic could reach any of it. That object is the one that the
//! pointer was derived from or, where unchecked code made the pointer, the one at its address. No
//! decision depends on where objects are, so both engines give the same export.

mod explain;
mod globals;

use super::assemble::{Block, BlockId, Destination, Fragment, Link, Storage, assemble};
use super::encode::{Base, Caches, Encoder, Fault, Reference, Referent};
use super::locate::Claim;
use super::translate::Translation;
use super::{Export, Import, Imports, Obstacles, Symbol};
use crate::import::{link_name, symbol_name};
use crate::memory::{Address, GuestMemory};
use crate::stack::with_room;
use crate::value::{RangeSet, Tracking, size_of};
use crate::{Elements, Entries, InvalidValue, Problem, Value};
use cranelift_entity::PrimaryMap;
use globals::Globals;
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::Provenance;
use levare_ir::{Item, Member, Module, Type, TypeKind};
use rustc_hash::FxHashMap;
use std::ops::Range;

pub(super) fn export<'a>(
    module: &'a Module,
    memory: &'a dyn GuestMemory,
    roots: &[(&str, Value<'a>)],
) -> Result<Export, InvalidValue> {
    with_room(|| {
        let (globals, mut roots) = (Globals::new(module, memory), roots.to_vec());
        loop {
            let mut tracer = Tracer::new(module, memory, &globals);
            tracer.trace(&roots)?;
            // A global with a link name is a result of every export that reaches it.
            let is_reached = |start| {
                tracer
                    .known
                    .get(&Key::Extent { start })
                    .is_some_and(|&it| tracer.blocks[it].name.is_none())
            };
            let linked = globals.linked(is_reached);
            if linked.is_empty() {
                return tracer.finish(&roots);
            }
            roots.extend(linked);
        }
    })
}

struct Tracer<'a, 'g> {
    module: &'a Module,
    memory: &'a dyn GuestMemory,
    translation: Translation<'a>,
    caches: Caches<'a>,
    blocks: PrimaryMap<BlockId, Block>,
    sources: PrimaryMap<BlockId, Source<'a>>,
    known: FxHashMap<Key, BlockId>,
    covered: RangeSet,
    jobs: Vec<Job<'a>>,
    /// The output of each finished job.
    fragments: Vec<Fragment>,
    /// Empty slices, each with the index of its fragment. They keep nothing alive, and get a
    /// relocation only if their target is exported anyway.
    empty_slices: Vec<(usize, Reference<'a>)>,
    imports: Imports,
    obstacles: Obstacles<InvalidValue>,
    globals: &'g Globals<'a>,
}

/// Where a block's elements come from.
#[derive(Clone)]
enum Source<'a> {
    Memory {
        elements: Elements<'a>,
        /// How many of the elements are initialised, once that is known from a collection's length
        /// or has been computed by [`Tracer::written`].
        written: Option<u64>,
        /// Whether it was allocated as bytes, so that any of it may be padding.
        is_bytes: bool,
    },
    Map(Box<Entries<'a>>),
    Nothing,
}

/// The identity of a block.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    Extent { start: u64 },
    Map { address: u64, slot: Type, slots: u64, is_set: bool },
    Empty { pointee: Type },
}

/// Some elements of a block to encode, and how they were reached.
struct Job<'a> {
    block: BlockId,
    indices: Range<u64>,
    /// The job that found the reference, and the reference's own address. `None` for a result.
    parent: Option<(usize, u64)>,
    referent: Referent<'a>,
}

impl<'a, 'g> Tracer<'a, 'g> {
    fn new(module: &'a Module, memory: &'a dyn GuestMemory, globals: &'g Globals<'a>) -> Self {
        let (blocks, sources, known, covered, jobs, fragments, empty_slices, imports) =
            Default::default();
        let translation = Translation::new(module.types());
        Self {
            module,
            memory,
            translation,
            caches: Caches::new(memory),
            blocks,
            sources,
            known,
            covered,
            jobs,
            fragments,
            empty_slices,
            imports,
            obstacles: Obstacles::NONE,
            globals,
        }
    }

    fn trace(&mut self, roots: &[(&str, Value<'a>)]) -> Result<(), InvalidValue> {
        for &(name, value) in roots {
            self.add_root(name, value).map_err(|problem| refuse(problem, name))?;
        }
        while self.fragments.len() < self.jobs.len() {
            let fragment = self.run_next_job().map_err(|fault| self.explain(&fault))?;
            self.fragments.push(fragment);
        }
        Ok(())
    }

    fn finish(mut self, roots: &[(&str, Value<'a>)]) -> Result<Export, InvalidValue> {
        self.link_empty_slices();
        let Self { translation, blocks, fragments, imports, obstacles, jobs, .. } = self;
        let mut types = translation.types;
        let objects = assemble(&mut types, blocks, fragments)
            .map_err(|(block, problem)| refuse(problem, roots[explain::root_of(&jobs, block)].0))?;
        Ok(Export::new(types, objects, imports, obstacles))
    }

    fn add_root(&mut self, name: &str, value: Value<'a>) -> Result<(), Problem> {
        let Value { address, ty, .. } = value;
        let size = value.raw.len() as u64;
        let block = self.add_elements(Elements { all: value, indices: 0..1 }, false, false)?;
        self.blocks[block].storage = Storage::Constant;
        self.blocks[block].name = Some(name.to_owned());
        let is_whole = |extent: Extent| (extent.start, extent.size) == (address, size);
        if self.memory.extent(Address(address)).is_some_and(is_whole) {
            let first = *self.known.entry(Key::Extent { start: address }).or_insert(block);
            self.covered.insert(address..address + size);
            self.globals.describe(address, &mut self.blocks[block]);
            self.blocks[block].symbol.take_if(|_| first != block);
        }
        self.jobs.push(Job {
            block,
            indices: 0..1,
            parent: None,
            referent: Referent::One { address, ty, base: Base::Untracked },
        });
        Ok(())
    }

    fn run_next_job(&mut self) -> Result<Fragment, Fault> {
        let Job { block, ref indices, ref referent, .. } = self.jobs[self.fragments.len()];
        let (indices, element) = (indices.clone(), self.blocks[block].element);
        let count = indices.end - indices.start;
        let mut encoder = Encoder::new(&self.translation.types, &mut self.caches, element, count);
        match &self.sources[block] {
            Source::Memory { elements, is_bytes, .. } => {
                let is_own_slice =
                    matches!(referent, Referent::Many(it) if it.all.ty == elements.all.ty);
                encoder.allows_uninit = *is_bytes && !is_own_slice;
                encoder
                    .elements(elements.part(indices.clone()), Member { ty: element, offset: 0 })?
            }
            Source::Map(entries) => encoder.entries((**entries).clone(), element)?,
            Source::Nothing => {}
        }
        let Encoder { bytes, references, unions, obstacles, .. } = encoder;
        let start = indices.start * size_of(&self.translation.types, element);
        let unions = unions.into_iter().map(|(offset, ty, index)| (start + offset, ty, index));
        self.blocks[block].unions.extend(unions);
        self.note_obstacles(obstacles);
        let mut links = Vec::with_capacity(references.len());
        for reference in references {
            if matches!(&reference.referent, Referent::Many(elements) if elements.all.raw.is_empty())
            {
                self.empty_slices.push((self.fragments.len(), reference));
                continue;
            }
            let to = self
                .follow(&reference)
                .map_err(|problem| Fault { problem, address: reference.holder })?;
            links.extend(to.map(|to| Link { offset: reference.offset, to }));
        }
        Ok(Fragment { block, indices, bytes, links })
    }

    /// Keeps the path to each obstacle of the current job that is the first for its language.
    fn note_obstacles(&mut self, Obstacles { c, rust }: Obstacles<u64>) {
        let explain = |known: &Option<_>, address: Option<u64>| {
            let address = address.filter(|_| known.is_none())?;
            Some(self.explain(&Fault { problem: Problem::Pointer, address }))
        };
        let (c, rust) = (explain(&self.obstacles.c, c), explain(&self.obstacles.rust, rust));
        c.into_iter().for_each(|path| self.obstacles.c = Some(path));
        rust.into_iter().for_each(|path| self.obstacles.rust = Some(path));
    }

    fn follow(&mut self, reference: &Reference<'a>) -> Result<Option<Destination>, Problem> {
        Ok(Some(match reference.referent {
            Referent::Import(item, addend) => Destination::Import(self.import(item)?, addend),
            Referent::Entries(_, 0) => return Ok(None),
            Referent::Entries(ref entries, count) => self.follow_map(reference, entries, count)?,
            Referent::Many(Elements { all, .. }) => {
                let extent = self.memory.extent(Address(all.address)).ok_or(Problem::Dangling)?;
                self.follow_into(reference, extent, all.address, all.ty, all.raw.len() as u64)?
            }
            Referent::One { address, ty, base } => {
                self.follow_pointer(reference, address, ty, base)?
            }
        }))
    }

    fn import(&mut self, item: Item) -> Result<Symbol, Problem> {
        let (symbol, ty, is_exact, is_mutable) = match item {
            Item::Func(func) => {
                let ty = self.module.functions().get(func).ok_or(Problem::Function)?.ty;
                (Symbol::Function(func), ty, link_name(self.module, item).is_some(), false)
            }
            Item::Global(global) => {
                let def = &self.module.globals()[global];
                (Symbol::Extern(global), def.ty, true, def.mutable)
            }
        };
        if !self.imports.contains_key(&symbol) {
            let (name, ty) = (symbol_name(self.module, item), self.translation.sized(ty)?);
            self.imports.insert(symbol, Import { name, ty, is_exact, is_mutable });
        }
        Ok(symbol)
    }

    fn follow_pointer(
        &mut self,
        reference: &Reference<'a>,
        address: u64,
        ty: Type,
        base: Base,
    ) -> Result<Destination, Problem> {
        let size = self.module.types().layout(ty).map(|layout| layout.size).ok();
        let (pointee, needed) = (size.map_or(Type::UNIT, |_| ty), size.unwrap_or(0));
        let extent = match base {
            Base::Untracked => self.memory.extent(Address(address)),
            Base::Before(offset) => {
                let start = address.wrapping_sub(offset.cast_unsigned());
                let extent = self.memory.extent(Address(start)).filter(|it| it.start == start);
                if let Some(extent) = extent
                    && !extent.holds(address, needed)
                    && (extent.size == 0 || address != start + extent.size)
                {
                    return self.follow_stray(reference, extent, pointee, offset);
                }
                extent
            }
            Base::Ended => None,
        };
        match extent {
            Some(extent) if extent.size > 0 => {
                let needed = if address == extent.start + extent.size { 0 } else { needed };
                self.follow_into(reference, extent, address, ty, needed)
            }
            None if size != Some(0) => Err(Problem::Dangling),
            _ => self.follow_to_nothing(reference, pointee).map(|it| Destination::Block(it, 0)),
        }
    }

    /// Follows a pointer to a `ty` that does not lie inside `extent`, but `offset` from its start.
    fn follow_stray(
        &mut self,
        reference: &Reference<'a>,
        extent: Extent,
        ty: Type,
        offset: i64,
    ) -> Result<Destination, Problem> {
        if extent.size == 0 {
            let root = self.known.get(&Key::Extent { start: extent.start }).copied();
            let block = root.map_or_else(|| self.follow_to_nothing(reference, ty), Ok)?;
            return Ok(Destination::Beside(block, offset));
        }
        let block = self.block_of(extent, ty, 0, false)?;
        let count = self.written(block).max(1);
        self.cover(reference, block, 0..count);
        let element = self.elements_of(block).all;
        if !self.translation.containment(element.ty).has_collection {
            return Ok(Destination::Beside(block, offset));
        }
        // The elements change size, so only a whole number of them can be translated.
        let stride = element.layout().size.cast_signed();
        let exported = size_of(&self.translation.types, self.blocks[block].element).cast_signed();
        match offset % stride {
            0 => Ok(Destination::Beside(block, (offset / stride).wrapping_mul(exported))),
            _ => Err(Problem::Reinterpreted),
        }
    }

    /// A map's entries are copied out of its table, which has other fields and may have holes.
    fn follow_map(
        &mut self,
        reference: &Reference<'a>,
        entries: &Entries<'a>,
        count: u64,
    ) -> Result<Destination, Problem> {
        let Elements { all, ref indices } = entries.slots;
        let is_set = entries.is_set;
        let key = Key::Map { address: all.address, slot: all.ty, slots: indices.end, is_set };
        if let Some(&block) = self.known.get(&key) {
            return Ok(Destination::Block(block, 0));
        }
        let entry = if is_set {
            self.translation.of(entries.key.ty)?
        } else {
            self.translation.entry([entries.key.ty, entries.value.ty])
        };
        let block = self.add_block(entry, count, true, Source::Map(Box::new(entries.clone())))?;
        self.known.insert(key, block);
        self.add_job(reference, block, 0..count);
        Ok(Destination::Block(block, 0))
    }

    /// A pointer to a zero-sized value must not become null. All such pointers of one type share an
    /// empty object.
    fn follow_to_nothing(
        &mut self,
        reference: &Reference<'a>,
        pointee: Type,
    ) -> Result<BlockId, Problem> {
        if let Some(&block) = self.known.get(&Key::Empty { pointee }) {
            return Ok(block);
        }
        let count = u64::from(size_of(self.module.types(), pointee) == 0);
        let element = self.translation.sized(pointee)?;
        let block = self.add_block(element, count, count == 0, Source::Nothing)?;
        self.known.insert(Key::Empty { pointee }, block);
        self.add_job(reference, block, 0..count);
        Ok(block)
    }

    /// Follows a reference to `size` bytes of the type `ty`.
    fn follow_into(
        &mut self,
        reference: &Reference<'a>,
        extent: Extent,
        address: u64,
        ty: Type,
        size: u64,
    ) -> Result<Destination, Problem> {
        if !extent.holds(address, size) {
            return Err(Problem::Dangling);
        }
        let (offset, is_slice) =
            (address - extent.start, matches!(reference.referent, Referent::Many(_)));
        let block = self.block_of(extent, ty, offset, is_slice)?;
        let elements = self.elements_of(block);
        let claim = Claim { ty, size, is_pun: false };
        let exported_offset = match self.translation.find_among(&elements, offset, claim) {
            // Its job lets uninitialised bytes pass as padding, but these are pointed to.
            Some(exported_offset) if !is_slice && self.is_bytes(block) => {
                self.check_claim(&elements, offset, claim).map(|_| exported_offset)?
            }
            Some(exported_offset) => exported_offset,
            None => self.pun(block, offset, claim)?,
        };
        let stride = elements.all.layout().size;
        let mut indices = offset / stride..(offset + size).div_ceil(stride);
        if reference.is_collection
            && let Source::Memory { written, .. } = &mut self.sources[block]
        {
            *written = (*written).max(Some(indices.end));
        }
        if self.globals.has_linkage(extent.start) {
            indices = 0..elements.len();
        } else if !is_slice {
            // The pointer may be one past the initialised elements.
            let needed = if offset == 0 { indices.end } else { offset.div_ceil(stride) };
            indices = 0..needed.max(self.written(block)).max(1);
        } else if self.blocks[block].align.is_some() {
            indices.start = 0;
        }
        self.cover(reference, block, indices);
        Ok(Destination::Block(block, exported_offset))
    }

    /// Adds jobs for those of a block's elements at `indices` that have none yet.
    fn cover(&mut self, reference: &Reference<'a>, block: BlockId, indices: Range<u64>) {
        let all = self.elements_of(block).all;
        let (start, stride) = (all.address, all.layout().size);
        let addresses = start + indices.start * stride..start + indices.end * stride;
        for gap in self.covered.insert(addresses) {
            let indices = (gap.start - start) / stride..(gap.end - start) / stride;
            self.add_job(reference, block, indices);
        }
    }

    /// Locates a type-punned reference in the exported block. The punned type may contain
    /// pointers only if they are tracked, since the block's own type does not say where they are.
    fn pun(&mut self, block: BlockId, offset: u64, claim: Claim) -> Result<u64, Problem> {
        let (types, elements) = (self.module.types(), self.elements_of(block));
        let found = self.translation.find_among(&elements, offset, Claim { is_pun: true, ..claim });
        let exported_offset = found.ok_or(Problem::Reinterpreted)?;
        let (inside, tracking) = (self.translation.containment(claim.ty), elements.all.tracking);
        let is_lost = inside.has_collection || inside.has_pointer && tracking != Tracking::On;
        if claim.size > 0 && (is_lost || self.check_claim(&elements, offset, claim)?) {
            return Err(Problem::Reinterpreted);
        }
        let (align, block) =
            (types.layout(claim.ty).map_or(1, |layout| layout.align), &mut self.blocks[block]);
        if align > elements.all.layout().align && block.name.is_none() {
            block.align = block.align.max(Some(align));
        }
        Ok(exported_offset)
    }

    /// As [`check`](Self::check), for the `claim` at `offset` among `elements`.
    fn check_claim(
        &mut self,
        elements: &Elements<'a>,
        offset: u64,
        claim: Claim,
    ) -> Result<bool, Problem> {
        if claim.size == 0 {
            return Ok(false);
        }
        let raw = &elements.all.raw[offset as usize..][..claim.size as usize];
        let all =
            Value { ty: claim.ty, raw, address: elements.all.address + offset, ..elements.all };
        self.check(Elements { all, indices: 0..claim.size / all.layout().size })
    }

    /// Checks `elements`, but not what they point to. Returns whether they have an untracked pointer.
    fn check(&mut self, elements: Elements<'a>) -> Result<bool, Problem> {
        let all = elements.all;
        if self.caches.plain.includes(self.module.types(), all.ty) {
            return all.initialized().map(|_| false);
        }
        self.caches.read_budget.take(all.raw.len() as u64)?;
        let ty = self.translation.sized(all.ty)?;
        let mut encoder =
            Encoder::new(&self.translation.types, &mut self.caches, ty, elements.len());
        encoder.elements(elements, Member { ty, offset: 0 }).map_err(|fault| fault.problem)?;
        let is_untracked = |reference: &Reference<'_>| {
            let word = all.word_at((reference.holder - all.address) as usize);
            word.provenance() == Ok(Provenance::Untracked)
        };
        Ok(encoder.references.iter().any(is_untracked))
    }

    fn is_bytes(&self, block: BlockId) -> bool {
        matches!(self.sources[block], Source::Memory { is_bytes: true, .. })
    }

    /// How many elements of a block are initialised. Trailing zeroed elements are left out if zero
    /// is not a valid element, as in the spare capacity of a list of lists.
    fn written(&mut self, block: BlockId) -> u64 {
        let Source::Memory { ref elements, written, is_bytes } = self.sources[block] else {
            return 0;
        };
        let elements = elements.clone();
        let count = written.unwrap_or_else(|| {
            let nonzero = elements.all.raw.iter().rposition(|&byte| byte != 0);
            let used = nonzero.map_or(0, |last| last as u64 / elements.all.layout().size + 1);
            let is_spare =
                used < elements.len() && self.check(elements.part(used..used + 1)).is_err();
            if is_spare { used } else { elements.len() }
        });
        self.sources[block] = Source::Memory { elements, written: Some(count), is_bytes };
        count
    }

    /// The block for an allocation, which has been reached as a `ty` at `offset`.
    fn block_of(
        &mut self,
        extent: Extent,
        ty: Type,
        offset: u64,
        is_slice: bool,
    ) -> Result<BlockId, Problem> {
        let key = Key::Extent { start: extent.start };
        if let Some(&block) = self.known.get(&key) {
            return Ok(block);
        }
        let types = self.module.types();
        let raw = self.memory.read(Address(extent.start), extent.size).ok_or(Problem::Dangling)?;
        let tiles = |ty| {
            let rest = extent.size.checked_rem(size_of(types, ty));
            rest.is_some_and(|rest| raw[raw.len() - rest as usize..].iter().all(|&byte| byte == 0))
        };
        // Untyped memory takes the type of the first reference to it.
        let is_raw = extent.element.is_none_or(|element| {
            element == Type::U8 && self.translation.containment(ty).has_pointer
        });
        let claimed = Some(ty).filter(|&ty| tiles(ty) && offset.is_multiple_of(size_of(types, ty)));
        let mut element = if is_raw { claimed } else { extent.element.filter(|&it| tiles(it)) }
            .unwrap_or(Type::U8);
        let bytes = Value::in_memory(self.module, self.memory, Type::U8, extent.start, raw);
        let is_bytes = element == Type::U8;
        // C can put an address in a word, but not in bytes.
        if is_bytes && !is_slice && bytes.summary().has_address && tiles(Type::USIZE) {
            element = Type::USIZE;
        }
        let mut is_array = is_slice || extent.size / size_of(types, element) != 1;
        if let TypeKind::Array(inner, _) = *types.kind(element)
            && size_of(types, element) == extent.size
            && !(is_slice && ty == element)
        {
            (element, is_array) = (inner, true);
        }
        let count = extent.size / size_of(types, element);
        let raw = &raw[..(count * size_of(types, element)) as usize];
        let elements = Elements { all: Value { ty: element, raw, ..bytes }, indices: 0..count };
        let block = self.add_elements(elements, is_array, is_bytes)?;
        self.globals.describe(extent.start, &mut self.blocks[block]);
        self.known.insert(key, block);
        Ok(block)
    }

    fn add_elements(
        &mut self,
        elements: Elements<'a>,
        is_array: bool,
        is_bytes: bool,
    ) -> Result<BlockId, Problem> {
        let element = self.translation.of(elements.all.ty)?;
        self.add_block(
            element,
            elements.len(),
            is_array,
            Source::Memory { elements, written: None, is_bytes },
        )
    }

    fn add_block(
        &mut self,
        element: Type,
        count: u64,
        is_array: bool,
        source: Source<'a>,
    ) -> Result<BlockId, Problem> {
        let layout = self.translation.types.layout(element).map_err(|_| Problem::TooLarge)?;
        if layout.size.saturating_mul(count) > self.module.target().max_object_size() {
            return Err(Problem::TooLarge);
        }
        self.sources.push(source);
        Ok(self.blocks.push(Block::new(element, is_array)))
    }

    fn add_job(&mut self, reference: &Reference<'a>, block: BlockId, indices: Range<u64>) {
        let parent = Some((self.fragments.len(), reference.holder));
        self.jobs.push(Job { block, indices, parent, referent: reference.referent.clone() });
    }

    fn elements_of(&self, block: BlockId) -> Elements<'a> {
        match &self.sources[block] {
            Source::Memory { elements, .. } => elements.clone(),
            Source::Map(_) | Source::Nothing => unreachable!("an extent's block is of memory"),
        }
    }

    fn link_empty_slices(&mut self) {
        for (fragment, Reference { referent, offset, .. }) in std::mem::take(&mut self.empty_slices)
        {
            if let Referent::Many(Elements { all, .. }) = referent
                && all.layout().size > 0
                && let Some(Extent { start, .. }) = self.memory.extent(Address(all.address))
                && let Some(&block) = self.known.get(&Key::Extent { start })
                && let claim = (Claim { ty: all.ty, size: 0, is_pun: false })
                && let Some(at) = self.translation.find_among(
                    &self.elements_of(block),
                    all.address - start,
                    claim,
                )
            {
                self.fragments[fragment]
                    .links
                    .push(Link { offset, to: Destination::Block(block, at) });
            }
        }
    }
}

fn refuse(problem: Problem, name: &str) -> InvalidValue {
    InvalidValue::new(problem, []).called(name)
}
