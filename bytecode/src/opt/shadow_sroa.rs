//! Scalar replacement of aggregates, for their shadow. In checked code, it keeps the taints of a slot or
//! a small allocation in registers and removes its checks, if every access is provably valid.
//!
//! ```text
//! t = BeginSlot(s)
//! Access(s, t); Put(s, taint); store s, x    =>    store s, x
//! Access(s, t); u = Get(s); y = load s           u = taint; y = load s
//! EndSlot(t)
//! ```
//!
//! The hooks were what made the address escape, so `sroa` can then promote the object itself.

use super::dce::MAX_ELIDED_ALLOCATION;
use super::edit::{ADD, Replacements};
use super::ssa_updater::Variables;
use crate::flat::{Block, Function, Op, Value};
use indexmap::IndexMap;
use levare_ir::Endian;
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::{Hook, Site, Taint};
use levare_ir::scalar::Scalar;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::mem;
use std::ops::Range;

/// An instruction, by its block and its index there.
type Point = (Block, usize);

#[derive(Default)]
struct Object {
    size: u64,
    /// The hook that gives it a taint, and its alignment. A temporary has none.
    begin: Option<(Point, u8)>,
    ends: Vec<Point>,
    accesses: Vec<Point>,
    /// The bytes of each `Get` and `Put`. Later, the widest of those that overlap.
    cells: Vec<Range<u64>>,
    /// The bytes of each `Fill`.
    fills: Vec<Range<u64>>,
    escapes: bool,
    /// The variable of its first cell.
    first_variable: usize,
}

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>, endian: Endian) -> bool {
    let mut objects = Objects::find(function, cfg);
    let (ends_of_all, mut count) = (mem::take(&mut objects.ends_of_all), 0);
    objects.all.retain(|&address, object| {
        let is_slot = matches!(function[address].op, Op::Slot(_));
        let has_hooks =
            object.begin.is_some() || !object.cells.is_empty() || !object.fills.is_empty();
        let is_promotable = has_hooks
            && !object.escapes
            && object.merge_cells(function.address.size())
            && !(is_slot && object.may_be_accessed_after_end(cfg, &ends_of_all));
        object.first_variable = count;
        count += if is_promotable { object.cells.len() } else { 0 };
        is_promotable
    });
    if objects.all.is_empty() {
        return false;
    }
    let variables = Variables::new(std::iter::repeat_n(Scalar::U64, count));
    let mut promotion =
        Promotion { function, endian, objects, variables, replacements: <_>::default() };
    cfg.order().iter().for_each(|&block| promotion.block(block));
    promotion.variables.resolve(promotion.function, cfg, &mut promotion.replacements);
    true
}

impl Object {
    /// Leaves disjoint cells such that each access lies within one. Returns false if two straddle, or
    /// if a cell may hold two pointers, since a taint has only one origin.
    fn merge_cells(&mut self, pointer_size: u64) -> bool {
        self.cells.sort_by_key(|cell| (cell.start, u64::MAX - cell.end));
        let mut may_hold_two = false;
        self.cells.dedup_by(|cell, last| {
            let is_inside = cell.end <= last.end;
            may_hold_two |= is_inside && cell.start >= last.start + pointer_size;
            is_inside
        });
        !may_hold_two && self.cells.is_sorted_by(|cell, next| cell.end <= next.start)
    }

    /// Whether control can get from an end to an access without beginning the slot again, as it can
    /// if an inlined function returns the address of its slot.
    fn may_be_accessed_after_end(&self, cfg: &Cfg<Block>, ends_of_all: &[Point]) -> bool {
        let Some((begin, _)) = self.begin else { return false };
        let mut last_end = FxHashMap::default();
        for &(block, index) in self.ends.iter().chain(ends_of_all) {
            last_end.entry(block).or_insert_with(Vec::new).push(index);
        }
        // The search goes backwards from the accesses, so it never leaves the slot's lifetime.
        let (mut pending, mut visited) = (self.accesses.clone(), FxHashSet::default());
        while let Some((block, before)) = pending.pop() {
            let start = Some(begin.1).filter(|&index| begin.0 == block && index < before);
            let ends = last_end.get(&block).into_iter().flatten();
            if ends.copied().any(|end| end < before && start < Some(end)) {
                return true;
            }
            let earlier = cfg.predecessors(block).iter().filter(|_| start.is_none());
            pending.extend(earlier.filter(|&&it| visited.insert(it)).map(|&it| (it, usize::MAX)));
        }
        false
    }
}

#[derive(Default)]
struct Objects {
    /// By the value of their address.
    all: IndexMap<Value, Object, FxBuildHasher>,
    /// The object and offset of each address that has been computed from one.
    addresses: FxHashMap<Value, (Value, u64)>,
    /// The object of each taint.
    taints: FxHashMap<Value, Value>,
    /// The hooks that end every slot of some function.
    ends_of_all: Vec<Point>,
}

impl Objects {
    fn find(function: &Function, cfg: &Cfg<Block>) -> Self {
        let mut this = Self::default();
        for &block in cfg.order() {
            let (insts, exit) = (&function[block].insts, &function[block].exit);
            for (index, &inst) in insts.iter().enumerate() {
                // Nothing can follow the ends that lead straight out of the function.
                let is_end = |&inst: &Value| matches!(function[inst].op, Op::Hook(Hook::EndSlot));
                let is_last = exit.edges().is_empty() && insts[index..].iter().all(is_end);
                let understood = this.inst(function, inst, (block, index), is_last);
                function[inst].args[understood..]
                    .iter()
                    .for_each(|&arg| this.escape(function, arg));
            }
            exit.uses().for_each(|value| this.escape(function, value));
        }
        // A slot without such ends cannot be accessed after one.
        let has_ends_of_all = !this.ends_of_all.is_empty();
        let unended = this.all.values_mut().filter(|it| it.ends.is_empty() && !has_ends_of_all);
        unended.for_each(|object| object.accesses.clear());
        this
    }

    /// Records what `inst` does. Returns how many of its first operands do not escape by it.
    fn inst(&mut self, function: &Function, inst: Value, point: Point, is_last: bool) -> usize {
        let args = &function[inst].args[..];
        let constant = |index: usize| function.as_constant(args[index]);
        match function[inst].op {
            Op::Alloc { .. } if let Some(size @ ..=MAX_ELIDED_ALLOCATION) = constant(0) => {
                self.all.insert(inst, Object { size, ..Object::default() });
                0
            }
            ADD if let Some(step) = constant(1) => {
                if let Some((object, offset)) = self.discover(function, args[0]) {
                    self.addresses.insert(inst, (object, offset.wrapping_add(step)));
                }
                1
            }
            Op::Load(_) | Op::Store(_) | Op::Fill(_) => 1,
            Op::Copy(_) => 2,
            Op::Hook(Hook::EndSlot) if let Some(object) = self.taints.get(&args[0]) => {
                self.all[object].ends.extend((!is_last).then_some(point));
                1
            }
            // Without a site, it ends only the slots of a protected call, which is never inlined.
            Op::Hook(Hook::EndSlots) => {
                self.ends_of_all.extend((constant(1) != Some(0)).then_some(point));
                0
            }
            Op::Hook(hook) if hook.address_count() == 1 => {
                self.hook(function, inst, hook, point).unwrap_or(0)
            }
            _ => 0,
        }
    }

    fn hook(
        &mut self,
        function: &Function,
        inst: Value,
        hook: Hook,
        point: Point,
    ) -> Option<usize> {
        let args = &function[inst].args[..];
        let (address, offset) = self.discover(function, args[0])?;
        let object = &mut self.all[&address];
        let size = object.size;
        let bytes = |len: u64| Some(offset..offset.checked_add(len).filter(|&end| end <= size)?);
        match hook {
            Hook::BeginSlot { align_log2 } | Hook::Allocated { align_log2 } => {
                object.begin.replace((point, align_log2)).is_none().then_some(())?;
                self.taints.insert(inst, address);
            }
            Hook::Access(access) if self.taints.get(&args[1]) == Some(&address) => {
                let len = if access.size == 0 {
                    function.as_constant(args[2])?
                } else {
                    access.size.into()
                };
                let aligned_log2 = offset.trailing_zeros().min(object.begin?.1.into());
                bytes(len).filter(|_| u32::from(access.align_log2) <= aligned_log2)?;
                object.accesses.push(point);
                return Some(2);
            }
            Hook::Get(size) | Hook::Put(size) => object.cells.push(bytes(size.into())?),
            Hook::Fill if function.as_constant(args[1]).is_some() => {
                object.fills.push(bytes(function.as_constant(args[2])?)?);
            }
            _ => return None,
        }
        Some(1)
    }

    fn discover(&mut self, function: &Function, address: Value) -> Option<(Value, u64)> {
        if let Op::Slot(slot) = function[address].op {
            let size = function.slots[slot].size;
            self.all.entry(address).or_insert_with(|| Object { size, ..Object::default() });
        }
        self.locate(address)
    }

    /// The object that `address` points into, and the offset.
    fn locate(&self, address: Value) -> Option<(Value, u64)> {
        let (object, offset) = self.addresses.get(&address).copied().unwrap_or((address, 0));
        self.all.contains_key(&object).then_some((object, offset))
    }

    /// Notes that an address or a taint is used in a way that the pass cannot follow.
    fn escape(&mut self, function: &Function, value: Value) {
        let of_address = self.discover(function, value).map(|(object, _)| object);
        if let Some(object) = of_address.or_else(|| self.taints.get(&value).copied()) {
            self.all[&object].escapes = true;
        }
    }
}

struct Promotion<'a> {
    function: &'a mut Function,
    endian: Endian,
    objects: Objects,
    /// The taint of each cell.
    variables: Variables,
    replacements: Replacements,
}

/// The part of a cell that a hook touches.
struct Overlap {
    variable: usize,
    /// How far it is above the cell's least significant byte.
    offset: u8,
    size: u8,
    is_whole: bool,
}

impl Promotion<'_> {
    fn block(&mut self, block: Block) {
        for inst in mem::take(&mut self.function[block].insts) {
            if self.hook(block, inst).is_none() {
                self.function[block].insts.push(inst);
            }
        }
    }

    /// Replaces `inst` if it is a hook of a promoted object.
    fn hook(&mut self, block: Block, inst: Value) -> Option<()> {
        let Op::Hook(hook) = self.function[inst].op else { return None };
        let args = self.function[inst].args.clone();
        if hook == Hook::EndSlot {
            return self.objects.all.get(self.objects.taints.get(&args[0])?).map(drop);
        }
        let (object, offset) =
            self.objects.locate(*args.first().filter(|_| hook.address_count() == 1)?)?;
        let constant = |index: usize| self.function.as_constant(args[index]).unwrap_or_default();
        match hook {
            Hook::Get(size) => {
                let part = self.overlaps(object, offset, size.into()).pop()?;
                let taint = self.read(block, inst, part);
                self.replacements.set(inst, taint);
            }
            Hook::Put(size) => {
                let part = self.overlaps(object, offset, size.into()).pop()?;
                self.write(block, inst, part, args[1]);
            }
            Hook::BeginSlot { .. } => {
                let site = Site::from_word(constant(1));
                self.fill(block, inst, self.overlaps(object, 0, u64::MAX), |size| {
                    Taint::uninit(size, site)
                });
            }
            Hook::Allocated { .. } => {
                self.fill(block, inst, self.overlaps(object, 0, u64::MAX), |_| Taint::PLAIN);
            }
            Hook::Fill => {
                let (is_plain, parts) =
                    (constant(1) == 0, self.overlaps(object, offset, constant(2)));
                self.fill(block, inst, parts, |size| {
                    if is_plain { Taint::PLAIN } else { Taint::uninit(size, None) }
                });
            }
            _ => {}
        }
        Some(())
    }

    /// The cells of `object` that the `len` bytes at `offset` overlap.
    fn overlaps(&self, object: Value, offset: u64, len: u64) -> Vec<Overlap> {
        let Object { cells, first_variable, .. } = &self.objects.all[&object];
        let first = cells.partition_point(|cell| cell.end <= offset);
        let touched =
            (first..).zip(&cells[first..]).take_while(|(_, cell)| cell.start < offset + len);
        let overlap = |(index, cell): (usize, &Range<u64>)| {
            let part = cell.start.max(offset)..cell.end.min(offset + len);
            let below = match self.endian {
                Endian::Little => part.start - cell.start,
                Endian::Big => cell.end - part.end,
            };
            let (offset, size) = (below as u8, (part.end - part.start) as u8);
            Overlap { variable: first_variable + index, offset, size, is_whole: part == *cell }
        };
        touched.filter(|_| len > 0).map(overlap).collect()
    }

    fn fill(
        &mut self,
        block: Block,
        inst: Value,
        parts: Vec<Overlap>,
        taint: impl Fn(u8) -> Taint,
    ) {
        for part in parts {
            let taint = self.function.constant(taint(part.size).0);
            self.write(block, inst, part, taint);
        }
    }

    fn read(&mut self, block: Block, inst: Value, part: Overlap) -> Value {
        let Overlap { variable, offset, size, is_whole } = part;
        let whole = self.variables.read(self.function, variable, block);
        if is_whole { whole } else { self.emit(block, inst, Hook::Part { offset, size }, &[whole]) }
    }

    fn write(&mut self, block: Block, inst: Value, part: Overlap, mut taint: Value) {
        let Overlap { variable, offset, size, is_whole } = part;
        if !is_whole {
            let whole = self.variables.read(self.function, variable, block);
            taint = self.emit(block, inst, Hook::Merge { offset, size }, &[whole, taint]);
        }
        self.variables.assign(variable, block, taint);
    }

    fn emit(&mut self, block: Block, replaced: Value, hook: Hook, args: &[Value]) -> Value {
        self.function.append(block, Op::Hook(hook), args, self.function[replaced].site)
    }
}
