//! Escape analysis for SROA: finds the slots and small allocations that are only accessed in
//! bounds, at constant offsets.
//!
//! The address of such an allocation never passes through a block parameter. Even in a loop, only
//! the latest instance is reachable, so it behaves as a slot that `Alloc` zeroes.

use super::dce::MAX_ELIDED_ALLOCATION;
use super::edit::ADD;
use super::load_elimination::as_integer;
use crate::flat::{Block, Function, Op, Pointers, Value};
use cranelift_entity::SecondaryMap;
use indexmap::IndexMap;
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort_by_key;
use rustc_hash::FxBuildHasher;

/// A scalar at an offset in an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    pub(super) offset: u64,
    /// Always an integer type.
    pub(super) scalar: Scalar,
}

impl Cell {
    pub(super) fn end(self) -> u64 {
        self.offset + self.scalar.size()
    }
}

#[derive(Default)]
pub(super) struct Object {
    size: u64,
    /// The scalars that are loaded or stored, and the pointers that are copied.
    pub(super) accesses: Vec<Cell>,
    /// The length of the longest copy or fill that touches it.
    pub(super) longest_bulk_op: u64,
    pub(super) is_read: bool,
    escapes: bool,
}

impl Object {
    /// Records each pointer that a copy moves as an access, so that SROA keeps it in one cell. If
    /// their positions are unknown, keeps the object in memory.
    fn keep_whole(&mut self, pointers: Pointers, start: u64, length: u64) {
        match pointers.within(length) {
            Some(found) => self
                .accesses
                .extend(found.map(|(offset, scalar)| Cell { offset: start + offset, scalar })),
            None => self.longest_bulk_op = u64::MAX,
        }
    }

    /// Partitions the object into ordered, disjoint cells such that each access lies within one.
    /// Returns `None` if two accesses partly overlap.
    pub(super) fn cells(&self) -> Option<Vec<Cell>> {
        let mut accesses = self.accesses.clone();
        sort_by_key(&mut accesses, |cell| (cell.offset, std::cmp::Reverse(cell.scalar.size())));
        let mut cells = Vec::<Cell>::new();
        for access in accesses {
            match cells.last_mut() {
                Some(last) if *last == access => {}
                Some(last) if access.end() <= last.end() => last.scalar = last.scalar.unsigned(),
                Some(last) if access.offset < last.end() => return None,
                _ => cells.push(access),
            }
        }
        Some(cells)
    }
}

#[derive(Default)]
pub(super) struct Objects {
    /// The objects that do not escape, keyed by their address.
    pub(super) all: IndexMap<Value, Object, FxBuildHasher>,
    /// The object and offset of each address that has been computed from one.
    addresses: SecondaryMap<Value, Option<(Value, u64)>>,
}

impl Objects {
    /// `blocks` are in reverse postorder.
    pub(super) fn find(function: &Function, blocks: &[Block]) -> Self {
        let mut this = Self::default();
        for &block in blocks {
            function[block].insts.iter().for_each(|&inst| this.inst(function, inst));
            function[block].exit.uses().for_each(|value| this.escape(function, value));
        }
        this.all.retain(|_, object| !object.escapes);
        this
    }

    /// The object that `address` points into, and the offset.
    pub(super) fn locate(&self, address: Value) -> Option<(Value, u64)> {
        let (object, offset) = self.addresses[address].unwrap_or((address, 0));
        self.all.contains_key(&object).then_some((object, offset))
    }

    fn inst(&mut self, function: &Function, inst: Value) {
        let (op, args) = (function[inst].op, &function[inst].args[..]);
        let constant = |index: usize| function.as_constant(args[index]);
        let addresses = match op {
            Op::Alloc { .. } if let Some(size @ ..=MAX_ELIDED_ALLOCATION) = constant(0) => {
                self.all.insert(inst, Object { size, ..Object::default() });
                0
            }
            ADD if let Some(step) = constant(1) => {
                if let Some((object, offset)) = self.discover(function, args[0]) {
                    self.addresses[inst] = Some((object, offset.wrapping_add(step)));
                }
                1
            }
            Op::Load(scalar) | Op::Store(scalar) => {
                if let Some((object, offset)) = self.access(function, args[0], scalar.size()) {
                    object.accesses.push(Cell { offset, scalar: as_integer(scalar) });
                    object.is_read |= matches!(op, Op::Load(_));
                }
                1
            }
            Op::Copy(_) | Op::Fill(_) if let Some(length) = bulk_length(function, inst) => {
                let count = if matches!(op, Op::Copy(_)) { 2 } else { 1 };
                for (index, &address) in args[..count].iter().enumerate() {
                    if let Some((object, start)) = self.access(function, address, length) {
                        if let Op::Copy(pointers) = op {
                            object.keep_whole(pointers, start, length);
                        }
                        object.longest_bulk_op = object.longest_bulk_op.max(length);
                        object.is_read |= index == 1;
                    }
                }
                count
            }
            _ => 0,
        };
        args[addresses..].iter().for_each(|&arg| self.escape(function, arg));
    }

    fn discover(&mut self, function: &Function, address: Value) -> Option<(Value, u64)> {
        match function[address].op {
            Op::Slot(slot) => {
                let size = function.slots[slot].size;
                self.all.entry(address).or_insert_with(|| Object { size, ..Object::default() });
                Some((address, 0))
            }
            ADD | Op::Alloc { .. } => self.locate(address),
            _ => None,
        }
    }

    fn access(
        &mut self,
        function: &Function,
        address: Value,
        size: u64,
    ) -> Option<(&mut Object, u64)> {
        let (object, offset) = self.discover(function, address)?;
        let object = &mut self.all[&object];
        object.escapes |= offset.checked_add(size).is_none_or(|end| end > object.size);
        (!object.escapes).then_some((object, offset))
    }

    fn escape(&mut self, function: &Function, value: Value) {
        if let Some((object, _)) = self.discover(function, value) {
            self.all[&object].escapes = true;
        }
    }
}

/// The number of bytes that a copy or a fill writes, if `inst` is one and that is a constant.
pub(super) fn bulk_length(function: &Function, inst: Value) -> Option<u64> {
    let each = match function[inst].op {
        Op::Copy(_) => 1,
        Op::Fill(scalar) => scalar.size(),
        _ => return None,
    };
    function.as_constant(function[inst].args[2])?.checked_mul(each)
}
