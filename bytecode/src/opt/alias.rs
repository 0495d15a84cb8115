//! Alias analysis: which memory accesses may touch the same bytes.
//!
//! It is not type-based. It assumes that an address computed by adding to that of an *object* (a
//! slot, a global or an allocation) stays inside the object.

use super::Context;
use super::edit::{ADD, MUL};
use super::range::{Range, Sign};
use crate::Service;
use crate::flat::{Block, Callee, Exit, Function, Loop, Loops, Op, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;

/// The size of an access whose length is not a constant.
const UNBOUNDED: u64 = 1 << 62;

/// The `size` bytes at `base + offset`.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) base: Value,
    pub(super) offset: u64,
    pub(super) size: u64,
    pub(super) space: Space,
    origin: Origin,
    span: Span,
}

/// What there is at an address. Checked code has three things, and none overlaps another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Space {
    Data,
    Shadow,
    /// Whether the object is still alive. The end of any object may change that for any address.
    Lifetimes,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// A slot or allocation whose address does not escape.
    Private(Value),
    /// A slot or allocation of this call whose address escapes.
    Local(Value),
    Global(Value),
    /// A parameter of the function. It cannot point to the call's own slots and allocations.
    Caller,
    Unknown,
}

/// A place seen as an array element, which starts at `array + offset + index * stride`.
#[derive(Clone, Copy)]
struct Span {
    array: Value,
    offset: u64,
    /// Zero if there is no index.
    stride: u64,
    /// How many bytes the access can cover over all values of the index, if that is known.
    extent: Option<u64>,
}

/// What an instruction may write.
#[derive(Clone, Copy)]
pub(super) enum Write {
    Place(Place),
    /// Any memory that is not private.
    Shared,
    Anything,
}

impl Write {
    pub(super) fn clobbers(&self, place: &Place) -> bool {
        match self {
            Self::Place(written) => written.may_overlap(place),
            Self::Shared => !matches!(place.origin, Origin::Private(_)),
            Self::Anything => true,
        }
    }

    /// Whether code outside the function could notice.
    pub(super) fn is_visible(&self) -> bool {
        !matches!(self, Self::Place(Place { origin: Origin::Private(_) | Origin::Local(_), .. }))
    }
}

impl Place {
    /// Whether the two places must alias exactly.
    pub(super) fn is(&self, other: &Self) -> bool {
        (self.base, self.offset, self.size, self.space)
            == (other.base, other.offset, other.size, other.space)
    }

    /// Whether both are computed from the same base. If such places may overlap, they probably do.
    pub(super) fn shares_array_with(&self, other: &Self) -> bool {
        self.span.array == other.span.array
    }

    fn may_overlap(&self, other: &Self) -> bool {
        use Origin::{Caller, Global, Local, Private};
        let apart = |a: u64, a_size: u64, b: u64, b_size: u64| {
            b.wrapping_sub(a) >= a_size && a.wrapping_sub(b) >= b_size
        };
        if self.space != other.space || self.space == Space::Lifetimes {
            return self.space == other.space;
        } else if self.base == other.base {
            return !apart(self.offset, self.size, other.offset, other.size);
        }
        match (self.origin, other.origin) {
            (a, b) if a == b => {}
            (Private(_), _) | (_, Private(_)) => return false,
            (Local(_) | Global(_), Local(_) | Global(_)) => return false,
            (Local(_), Caller) | (Caller, Local(_)) => return false,
            _ => {}
        }
        let (a, b) = (self.span, other.span);
        if a.array != b.array {
            return true;
        }
        let ranges_apart = a
            .extent
            .zip(b.extent)
            .is_some_and(|(a_extent, b_extent)| apart(a.offset, a_extent, b.offset, b_extent));
        let stride = a.stride.max(b.stride);
        let fields_apart =
            (1..UNBOUNDED).contains(&stride) && [0, stride].contains(&a.stride.min(b.stride)) && {
                let gap = (b.offset.wrapping_sub(a.offset) as i64).rem_euclid(stride as i64) as u64;
                gap >= self.size && stride - gap >= other.size
            };
        !(ranges_apart || fields_apart)
    }
}

pub(super) struct AliasAnalysis<'a> {
    context: Context<'a>,
    escaped: EntitySet<Value>,
    /// For an address `array + index * stride`, the constant length that a dominating check
    /// compared the index with.
    lengths: SecondaryMap<Value, Option<u64>>,
}

impl<'a> AliasAnalysis<'a> {
    pub(super) fn new(function: &Function, cfg: &Cfg<Block>, context: Context<'a>) -> Self {
        let mut this = Self { context, escaped: <_>::default(), lengths: <_>::default() };
        let mut checks = SecondaryMap::<Value, Option<(u64, Block)>>::new();
        for &block in cfg.order() {
            for &inst in &function[block].insts {
                this.note_escapes(function, inst);
                if let Some((index, len)) = function.with_constant(inst, Op::CheckIndex) {
                    checks[index] = Some((len, block));
                } else if let Some((_, index, _)) = as_element(function, inst)
                    && let Some((len, checked_in)) = checks[index]
                    && cfg.dominates(checked_in, block)
                {
                    this.lengths[inst] = Some(len);
                }
            }
            // Returning an address is not an escape, since no code of this function runs
            // afterwards.
            let leaving = function[block]
                .exit
                .uses()
                .filter(|_| !matches!(function[block].exit, Exit::Return(_)));
            this.escaped.extend(leaving.filter_map(|value| object_of(function, value)));
        }
        this
    }

    fn note_escapes(&mut self, function: &Function, inst: Value) {
        let node = &function[inst];
        let (addresses, kept) = match node.op {
            Op::Load(_) | Op::Store(_) | Op::Fill(_) => (1, None),
            Op::Copy(_) | Op::BytesEqual => (2, None),
            Op::Hook(hook) => (hook.address_count(), None),
            ADD => (0, object_of(function, inst)),
            _ => (0, None),
        };
        let objects = node.args[addresses..].iter().filter_map(|&arg| object_of(function, arg));
        self.escaped.extend(objects.filter(|&object| Some(object) != kept));
    }

    pub(super) fn place(&self, function: &Function, address: Value, size: u64) -> Place {
        let (base, offset) = function.split_offset(address);
        let origin = match object_of(function, address) {
            Some(object) if matches!(function[object].op, Op::Global(_)) => Origin::Global(object),
            Some(object) if self.escaped.contains(object) => Origin::Local(object),
            Some(object) => Origin::Private(object),
            None if is_argument(function, base) => Origin::Caller,
            None => Origin::Unknown,
        };
        let span = match as_element(function, base) {
            Some((start, index, stride)) => {
                let (array, start) = function.split_offset(start);
                let checked = self.lengths[base].map_or(u64::MAX, |len| len.saturating_sub(1));
                let last = checked.min(Range::of(function, index).max(Sign::Unsigned) as u64);
                let extent = last.checked_mul(stride).and_then(|last| last.checked_add(size));
                Span { array, offset: start.wrapping_add(offset), stride, extent }
            }
            None => Span { array: base, offset, stride: 0, extent: Some(size) },
        };
        Place { base, offset, size, space: Space::Data, origin, span }
    }

    /// What `inst` reads, if its result and whether it traps depend on that and its operands alone.
    pub(super) fn read(&self, function: &Function, inst: Value) -> Option<Place> {
        let (space, size) = match function[inst].op {
            Op::Load(scalar) => (Space::Data, scalar.size()),
            Op::Hook(Hook::Get(size)) => (Space::Shadow, size.into()),
            Op::Hook(Hook::Access(access)) => (Space::Lifetimes, access.size.into()),
            _ => return None,
        };
        Some(Place { space, ..self.place(function, function[inst].args[0], size) })
    }

    fn hook_write(&self, function: &Function, hook: Hook, inst: Value) -> Option<Place> {
        let args = &function[inst].args;
        let size = match hook {
            Hook::Put(size) => size.into(),
            Hook::Copy | Hook::Fill => {
                function.as_constant(args[2]).unwrap_or(UNBOUNDED).min(UNBOUNDED)
            }
            Hook::Repeat | Hook::BeginSlot { .. } | Hook::Allocated { .. } => UNBOUNDED,
            Hook::EndSlot | Hook::EndSlots => {
                let place = self.place(function, inst, 0);
                return Some(Place {
                    space: Space::Lifetimes,
                    origin: Origin::Local(inst),
                    ..place
                });
            }
            _ => return None,
        };
        Some(Place { space: Space::Shadow, ..self.place(function, args[0], size) })
    }

    pub(super) fn write(&self, function: &Function, inst: Value) -> Option<Write> {
        let args = &function[inst].args;
        let bytes = |each: u64| {
            let count = function.as_constant(args[2]).unwrap_or(UNBOUNDED);
            count.saturating_mul(each).min(UNBOUNDED)
        };
        let size = match function[inst].op {
            Op::Store(scalar) => scalar.size(),
            Op::Copy(_) => bytes(1),
            Op::Fill(scalar) => bytes(scalar.size()),
            Op::Hook(hook) => return self.hook_write(function, hook, inst).map(Write::Place),
            Op::Call(callee) => return self.may_write(callee).then_some(Write::Shared),
            _ => return None,
        };
        Some(Write::Place(self.place(function, args[0], size)))
    }

    pub(super) fn may_write(&self, callee: Callee) -> bool {
        match callee {
            Callee::Direct(func) => !self.context.read_only.contains(func),
            Callee::Service(
                Service::Print(_) | Service::Panic | Service::ParseFloat(_) | Service::Wide(..),
            ) => false,
            _ => true,
        }
    }

    /// Whether a load reads from inside a slot or a global, and so cannot trap.
    pub(super) fn is_in_bounds(&self, function: &Function, place: &Place) -> bool {
        let size = match function[place.base].op {
            Op::Slot(slot) => function.slots[slot].size,
            Op::Global(global) => self.context.program.global_size(global),
            _ => return false,
        };
        place.offset.checked_add(place.size).is_some_and(|end| end <= size)
    }
}

/// What each loop may write.
pub(super) struct LoopWrites(SecondaryMap<Loop, Vec<Write>>);

impl LoopWrites {
    /// A loop with more writes than this is taken to write anything.
    const MAX_WRITES: usize = 64;

    pub(super) fn new(
        function: &Function,
        cfg: &Cfg<Block>,
        loops: &Loops,
        aliases: &AliasAnalysis,
    ) -> Self {
        let mut this = Self(SecondaryMap::new());
        for &block in cfg.order() {
            let Some(id) = loops.innermost(block) else { continue };
            let insts = function[block].insts.iter();
            this.add(id, insts.filter_map(|&inst| aliases.write(function, inst)));
        }
        for id in loops.all() {
            if let Some(parent) = loops[id].parent {
                this.add(parent, this.0[id].clone());
            }
        }
        this
    }

    fn add(&mut self, id: Loop, writes: impl IntoIterator<Item = Write>) {
        self.0[id].extend(writes);
        if self.0[id].len() > Self::MAX_WRITES {
            self.0[id] = vec![Write::Anything];
        }
    }

    pub(super) fn clobbers(&self, id: Loop, place: &Place) -> bool {
        self.0[id].iter().any(|write| write.clobbers(place))
    }
}

/// `address` as `start + index * stride`.
pub(super) fn as_element(function: &Function, address: Value) -> Option<(Value, Value, u64)> {
    let (start, distance) = function.operands(address, ADD)?;
    let (index, stride) = function.with_constant(distance, MUL).unwrap_or((distance, 1));
    function.as_constant(distance).is_none().then_some((start, index, stride))
}

/// The underlying object of `address`, if a short chain of additions leads to one.
pub(super) fn object_of(function: &Function, mut address: Value) -> Option<Value> {
    const MAX_ADDITIONS: usize = 12;
    for _ in 0..MAX_ADDITIONS {
        match function[address].op {
            Op::Slot(_) | Op::Global(_) | Op::Alloc { .. } => return Some(address),
            ADD => address = function[address].args[0],
            _ => break,
        }
    }
    None
}

fn is_argument(function: &Function, value: Value) -> bool {
    const MAX_SEARCH: usize = 16;
    function[Block::ENTRY].params.iter().take(MAX_SEARCH).any(|&param| param == value)
}
