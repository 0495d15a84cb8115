//! A deep copy of a value, in transit between two threads' memories.
//!
//! A message keeps the sender's addresses. Unpacking allocates each part afresh, and relocates
//! every pointer along with the part that it points into. That preserves sharing and cycles.

use crate::import::Import;
use crate::memory::Address;
use crate::value::reachability::{Found, Irregular, Pointer, Reachability, Run};
use crate::value::size_of;
use crate::{Argument, Error, Evaluator, HostError, Place};
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::{HostPointer, Provenance};
use levare_ir::{Func, Global, Init, Module, TrapKind, Type, Types};
use rustc_hash::FxHashMap;

/// The initialised globals, by address.
pub(super) type Globals = FxHashMap<u64, Global>;

pub(super) struct Message {
    root: Place,
    /// In the order of their addresses. None overlaps another.
    parts: Vec<Part>,
    /// The concatenated bytes of every part that is not a constant.
    bytes: Vec<u8>,
    pointers: Vec<Pointer>,
    irregular: Vec<Irregular>,
    functions: Vec<Func>,
}

struct Part {
    start: u64,
    size: u64,
    destination: Destination,
}

/// Where a part goes.
#[derive(Clone, Copy)]
enum Destination {
    Heap {
        element: Type,
        align: u64,
    },
    /// It becomes the initial value of the receiver's global.
    Global(Global),
    /// The receiver has the same constant, so no bytes are copied.
    Constant(Global),
}

/// Who a message is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Receiver {
    Running,
    /// A thread that has yet to start, and needs the globals too.
    New,
}

/// The memory that a message will contain, before it is copied.
pub(super) struct Contents {
    root: Place,
    parts: Vec<Part>,
    found: Found,
}

impl Contents {
    pub(super) fn find(
        evaluator: &Evaluator,
        globals: &Globals,
        root: Place,
        receiver: Receiver,
    ) -> Result<Self, HostError> {
        let (module, memory) = (&evaluator.module, &*evaluator.backend);
        let refuse = |problem| format!("the value to send {problem}");
        evaluator.value(root).map_err(refuse)?;
        let destination = |start| destination_of(module, *globals.get(&start)?, receiver);
        let is_constant = |start| matches!(destination(start), Some(Destination::Constant(_)));
        let mut reach =
            Reachability::new(module.types(), memory, &is_constant).with_provenance(module);
        reach.follow([root]).map_err(refuse)?;
        if let Some(local) = reach.found.locals.first() {
            let ty = module.types().display(local.ty());
            return Err(format!("a `{ty}` cannot be sent to another thread").into());
        }
        if receiver == Receiver::New {
            let mut all: Vec<_> = globals.iter().collect();
            all.sort_unstable();
            let places = all.iter().map(|&(&at, &it)| Place::new(module.globals()[it].ty, at));
            reach.follow(places).map_err(|problem| format!("a global {problem}"))?;
        }
        let found = reach.finish();
        let targets = found.pointers.iter().map(|pointer| pointer.target).chain([root.address()]);
        let targets = targets.chain(found.irregular.iter().filter_map(|it| match it.provenance {
            Provenance::Object { start, .. } => Some(start),
            _ => None,
        }));
        let constants = targets.filter_map(|target| memory.extent(Address(target)));
        let objects = constants.filter(|it| is_constant(it.start)).chain(found.objects.clone());
        let mut parts = merge(module.types(), &found.pieces);
        parts.extend(objects.map(|object| Part {
            start: object.start,
            size: object.size,
            destination:
                destination(object.start).unwrap_or_else(|| on_heap(module.types(), object)),
        }));
        parts.sort_unstable_by_key(|part| part.start);
        parts.dedup_by_key(|part| part.start);
        Ok(Self { root, parts, found })
    }

    pub(super) fn channels(&self) -> &[Place] {
        &self.found.channels
    }

    /// Copies it all out of memory.
    pub(super) fn pack(self, evaluator: &Evaluator) -> Message {
        let (Self { root, parts, found }, types) = (self, evaluator.module.types());
        let (mut bytes, mut offsets) = (Vec::new(), Vec::new());
        for part in &parts {
            offsets.push(bytes.len());
            if part.has_bytes() {
                let read = evaluator.backend.read(Address(part.start), part.size);
                bytes.extend_from_slice(read.expect("the part was found there"));
            }
        }
        let link_size = |ty| types.member(ty, 0).map_or(0, |link| size_of(types, link.ty));
        let channels = found.channels.iter().map(|&channel| (channel, link_size(channel.ty())));
        for (place, kept) in channels.chain(found.locals.iter().map(|&local| (local, 0))) {
            let index = part_at(&parts, place.address()).expect("it was found in a part");
            let start = offsets[index] + (place.address() - parts[index].start) as usize;
            bytes[start..][kept as usize..size_of(types, place.ty()) as usize].fill(0);
        }
        let mut functions: Vec<_> =
            found.functions.into_iter().filter_map(Func::from_address).collect();
        functions.sort_unstable();
        functions.dedup();
        Message {
            root,
            parts,
            bytes,
            pointers: found.pointers,
            irregular: found.irregular,
            functions,
        }
    }
}

impl Message {
    /// About how much of the host's memory it takes.
    pub(super) fn size(&self) -> u64 {
        let lists = size_of_val(&self.parts[..])
            + size_of_val(&self.pointers[..])
            + size_of_val(&self.irregular[..]);
        (size_of_val(self) + lists + self.bytes.len()) as u64
    }

    /// Builds the value in the memory of `evaluator`, which holds it, and gives its place.
    pub(super) fn unpack(&self, evaluator: &mut Evaluator) -> Result<Place, HostError> {
        let starts = self.unpack_parts(evaluator)?;
        Ok(Place::new(self.root.ty(), self.moved(&starts, self.root.address())))
    }

    /// The same, but the value itself is then copied to the place `to`.
    pub(super) fn unpack_to(&self, evaluator: &mut Evaluator, to: Place) -> Result<(), HostError> {
        let (starts, root) = (self.unpack_parts(evaluator)?, self.root.address());
        let moved = |address| self.moved(&starts, address);
        evaluator.value_mut(to)?.set(Argument::CopyOf(Place::new(self.root.ty(), moved(root))))?;
        // A copy by the host has no provenance.
        let own = root..root + size_of(evaluator.module.types(), self.root.ty());
        for word in self.irregular.iter().filter(|word| own.contains(&word.at)) {
            write_irregular(evaluator, word, to.address() + (word.at - root), &moved)?;
        }
        Ok(())
    }

    /// The receiver's address for the sender's `address`, given where each part starts now.
    fn moved(&self, starts: &[u64], address: u64) -> u64 {
        // A pointer into no part is to a zero-sized value, or was already dangling.
        part_at(&self.parts, address)
            .map_or(address, |index| starts[index] + (address - self.parts[index].start))
    }

    /// Builds every part, and gives the address of each.
    fn unpack_parts(&self, evaluator: &mut Evaluator) -> Result<Vec<u64>, HostError> {
        self.check_names(&evaluator.module)?;
        let (mut starts, mut bytes) = (Vec::with_capacity(self.parts.len()), &self.bytes[..]);
        for part in &self.parts {
            let start = part.place(evaluator)?;
            if part.has_bytes() {
                let own = bytes.split_off(..part.size as usize).expect("each part has its bytes");
                evaluator.backend.bytes_mut(Address(start), part.size)?.copy_from_slice(own);
            }
            starts.push(start);
        }
        let moved = |address| self.moved(&starts, address);
        let target = evaluator.module.target();
        let (endian, width) = (target.endian(), target.address().size());
        for &Pointer { at, target } in &self.pointers {
            endian.write(evaluator.backend.bytes_mut(Address(moved(at)), width)?, moved(target));
        }
        for word in &self.irregular {
            write_irregular(evaluator, word, moved(word.at), &moved)?;
        }
        for &func in &self.functions {
            if evaluator.module.functions().is_valid(func) {
                expose(evaluator, func)?;
            }
        }
        Ok(starts)
    }

    /// Checks that the receiver knows every type and global. Host code may have extended the
    /// sender's module since the receiver copied it.
    fn check_names(&self, module: &Module) -> Result<(), HostError> {
        let has_type = |ty: Type| (ty.as_u32() as usize) < module.types().iter().len();
        let is_known = |part: &Part| match part.destination {
            Destination::Heap { element, .. } => has_type(element),
            Destination::Global(global) | Destination::Constant(global) => {
                module.globals().is_valid(global)
            }
        };
        let has_origin = |it: &Irregular| match it.provenance {
            Provenance::Function(func) => module.functions().is_valid(func),
            Provenance::Extern { global, .. } => module.globals().is_valid(global),
            _ => true,
        };
        let has_items = self.parts.iter().all(is_known) && self.irregular.iter().all(has_origin);
        match has_type(self.root.ty()) && has_items {
            true => Ok(()),
            false => Err("the value uses what was defined after this thread started".into()),
        }
    }
}

impl Part {
    fn has_bytes(&self) -> bool {
        self.size > 0 && !matches!(self.destination, Destination::Constant(_))
    }

    fn place(&self, evaluator: &mut Evaluator) -> Result<u64, HostError> {
        Ok(match self.destination {
            Destination::Heap { element, align } => {
                let padding = self.start % align;
                let Evaluator { backend, module, .. } = evaluator;
                backend.allocate(module, padding + self.size, align, element)?.0 + padding
            }
            Destination::Global(global) => evaluator.adopt(global)?.address(),
            Destination::Constant(global) => evaluator.locate(global)?.address(),
        })
    }
}

/// Writes the receiver's form of the address in `word` at `at`.
fn write_irregular(
    evaluator: &mut Evaluator,
    word: &Irregular,
    at: u64,
    moved: &dyn Fn(u64) -> u64,
) -> Result<(), TrapKind> {
    let (base, padding) = match word.provenance {
        Provenance::Function(func) => (HostPointer::Function(func), 0),
        Provenance::Extern { global, .. } => (evaluator.base_of_global(global)?, 0),
        // The copy of a slot may have padding before it.
        Provenance::Object { start, .. } => match evaluator.base_at(Address(moved(start))) {
            base @ HostPointer::Object(copy) => (base, moved(start) - copy.start),
            base => (base, 0),
        },
        _ => (HostPointer::Plain, 0),
    };
    evaluator.write_pointer(Address(at), base, word.addend.wrapping_add(padding))
}

/// Lets the receiver call `func`. One that is defined elsewhere has an address, but need not link.
fn expose(evaluator: &mut Evaluator, func: Func) -> Result<(), Error> {
    let module = &evaluator.module;
    let is_outside = !module.functions()[func].is_defined() && evaluator.bytecode().is_none()
        || Import::of(module, func).is_some();
    evaluator.expose(func).or_else(|error| if is_outside { Ok(()) } else { Err(error) })
}

/// `None` for a mutable global that is sent to a running thread. That thread gets a copy on its
/// heap, and keeps its own global.
fn destination_of(module: &Module, global: Global, receiver: Receiver) -> Option<Destination> {
    let def = &module.globals()[global];
    match receiver {
        Receiver::Running => (!def.mutable).then_some(Destination::Constant(global)),
        Receiver::New if def.mutable || matches!(def.init, Init::Computed(_)) => {
            Some(Destination::Global(global))
        }
        Receiver::New => Some(Destination::Constant(global)),
    }
}

fn on_heap(types: &Types, object: Extent) -> Destination {
    /// The greatest alignment that is preserved for untyped memory.
    const RAW_ALIGN: u64 = 64;
    match object.element.and_then(|ty| Some((ty, types.layout(ty).ok()?.align))) {
        Some((element, align)) => Destination::Heap { element, align },
        None => Destination::Heap {
            element: Type::U8,
            align: 1 << (object.start | RAW_ALIGN).trailing_zeros(),
        },
    }
}

/// Merges overlapping pieces into untyped parts.
fn merge(types: &Types, pieces: &[Run]) -> Vec<Part> {
    let mut pieces = pieces.to_vec();
    pieces.sort_unstable_by_key(|piece| piece.first.address());
    let mut ranges: Vec<(u64, u64, u64)> = Vec::new();
    for Run { first, count } in pieces {
        let layout = types.layout(first.ty()).expect("it has bytes");
        let end = first.address() + layout.size * count;
        match ranges.last_mut().filter(|last| first.address() < last.1) {
            Some(last) => *last = (last.0, last.1.max(end), last.2.max(layout.align)),
            None => ranges.push((first.address(), end, layout.align)),
        }
    }
    let part = |(start, end, align)| Part {
        start,
        size: end - start,
        destination: Destination::Heap { element: Type::U8, align },
    };
    ranges.into_iter().map(part).collect()
}

/// The index of the part that `address` points into, or one past the end of.
fn part_at(parts: &[Part], address: u64) -> Option<usize> {
    let index = parts.partition_point(|part| part.start <= address).checked_sub(1)?;
    (address - parts[index].start <= parts[index].size).then_some(index)
}
