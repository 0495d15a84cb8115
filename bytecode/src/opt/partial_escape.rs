//! Partial escape analysis: keeps an object in registers through the loops that run before its
//! address escapes.
//!
//! ```text
//! before             after
//! v = alloc          v = alloc
//! loop:              loop:
//!   v.len += 1         tmp.len += 1
//! return v           copy v, tmp; return v
//! ```
//!
//! The usual case is a list that is built and then returned. Accesses before the first escape go to
//! a new slot, which SROA then promotes. The slot is copied to the object just before the escape.

use super::edit::ADD;
use super::escape::bulk_length;
use super::loop_nest::LoopNest;
use super::split_copies::MAX_BULK_LENGTH;
use crate::FRAME_ALIGN;
use crate::flat::{Block, Function, Op, Pointers, SlotData, Value};
use indexmap::IndexMap;
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort_by_key;
use rustc_hash::FxBuildHasher;

/// The most objects that one run changes, since each costs a scan of two blocks.
const MAX_OBJECTS: usize = 64;

/// A program point: just before the instruction of that index, or before the exit.
type Point = (Block, usize);

struct Access {
    point: Point,
    inst: Value,
    operand: usize,
    offset: u64,
}

#[derive(Default)]
struct Uses {
    accesses: Vec<Access>,
    /// In reverse postorder.
    escapes: Vec<Point>,
}

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    if !nest.is_reducible() {
        return false;
    }
    let plan = |(object, uses): (Value, Uses)| {
        let point = before_escapes(function, nest, object, &uses.escapes)?;
        Some((object, point, earlier_accesses(nest, object, point, uses.accesses)?))
    };
    let plans = find_uses(function, nest).into_iter().filter_map(plan).take(MAX_OBJECTS);
    let plans: Vec<_> = plans.collect();
    let mut insertions = Vec::new();
    for (object, point, accesses) in &plans {
        let size = small_size(function, *object).unwrap_or_default();
        // If SROA fails to promote the slot, it must be aligned for the collector to find pointers
        // in it.
        let slot = function.slots.push(SlotData { size, align: FRAME_ALIGN });
        let (stand_in, size) = (function.floating(Op::Slot(slot)), function.constant(size));
        let mut insert = |function: &mut Function, point: Point, op, args: &[Value]| {
            let inst = function.add_node(op, args, function[point.0].exit_site);
            insertions.push((point, inst));
            inst
        };
        if let Op::Alloc { .. } = function[*object].op {
            let (home, zero) = (nest.def_blocks[*object], function.constant(0));
            let index = function[home].insts.iter().take_while(|&inst| inst != object).count();
            insert(function, (home, index), Op::Fill(Scalar::U8), &[stand_in, zero, size]);
        }
        for access in accesses {
            let offset = function.constant(access.offset);
            let address = insert(function, access.point, ADD, &[stand_in, offset]);
            function[access.inst].args[access.operand] = address;
        }
        insert(function, *point, Op::Copy(Pointers::NONE), &[*object, stand_in, size]);
    }
    sort_by_key(&mut insertions, |&(point, _)| point);
    for group in insertions.chunk_by(|a, b| a.0.0 == b.0.0) {
        let insts = &mut function[group[0].0.0].insts;
        let mut old = std::mem::take(insts).into_iter();
        let mut passed = 0;
        for &((_, index), inst) in group {
            insts.extend(old.by_ref().take(index - passed).chain([inst]));
            passed = index;
        }
        insts.extend(old);
    }
    !plans.is_empty()
}

/// The size of a slot or an allocation, if it is short enough for a copy of it to be split.
fn small_size(function: &Function, object: Value) -> Option<u64> {
    let size = match function[object].op {
        Op::Slot(slot) => function.slots[slot].size,
        Op::Alloc { .. } => function.as_constant(function[object].args[0])?,
        _ => return None,
    };
    (size <= MAX_BULK_LENGTH).then_some(size)
}

fn find_uses(function: &Function, nest: &LoopNest) -> IndexMap<Value, Uses, FxBuildHasher> {
    let mut found = IndexMap::<_, Uses, _>::default();
    let locate = |address| {
        let (object, offset) = function.split_offset(address);
        Some((object, offset, small_size(function, object)?))
    };
    for &block in nest.cfg.order() {
        for (index, &inst) in function[block].insts.iter().enumerate() {
            for (operand, &arg) in function[inst].args.iter().enumerate() {
                let Some((object, offset, size)) = locate(arg) else { continue };
                let length = match (function[inst].op, operand) {
                    (ADD, 0) if function.split_offset(inst).0 == object => continue,
                    (Op::Load(scalar) | Op::Store(scalar), 0) => Some(scalar.size()),
                    (Op::Fill(_), 0) | (Op::Copy(_), 0 | 1) => bulk_length(function, inst),
                    _ => None,
                };
                let (uses, point) = (found.entry(object).or_default(), (block, index));
                match length.and_then(|length| length.checked_add(offset)) {
                    Some(end) if end <= size => {
                        uses.accesses.push(Access { point, inst, operand, offset })
                    }
                    _ => uses.escapes.push(point),
                }
            }
        }
        for (object, ..) in function[block].exit.uses().filter_map(locate) {
            found.entry(object).or_default().escapes.push((block, function[block].insts.len()));
        }
    }
    found
}

/// Where to materialise `object`: the latest point that dominates all its `escapes`, and runs at
/// most once for each instance of the object.
fn before_escapes(
    function: &Function,
    nest: &LoopNest,
    object: Value,
    escapes: &[Point],
) -> Option<Point> {
    let blocks = escapes.iter().rev().map(|point| point.0);
    let block = blocks.reduce(|a, b| nest.cfg.common_dominator(a, b))?;
    let repeating = nest.loops.around(block).take_while(|&id| nest.is_invariant(id, object));
    let block = repeating.last().map_or(block, |id| nest.preheader(id));
    Some(if escapes[0].0 == block { escapes[0] } else { (block, function[block].insts.len()) })
}

/// The accesses before `point`. Returns `None` unless one of them is in a loop that the object
/// outlives, and `point` dominates all the other accesses.
fn earlier_accesses(
    nest: &LoopNest,
    object: Value,
    (block, index): Point,
    mut accesses: Vec<Access>,
) -> Option<Vec<Access>> {
    let is_earlier =
        |&(home, at): &Point| (nest.cfg.rank(home), at) < (nest.cfg.rank(block), index);
    let is_clear = |point: &Point| is_earlier(point) || nest.cfg.dominates(block, point.0);
    accesses.iter().all(|access| is_clear(&access.point)).then_some(())?;
    accesses.retain(|access| is_earlier(&access.point));
    let mut loops = accesses.iter().filter_map(|access| nest.loops.innermost(access.point.0));
    loops.any(|id| nest.is_invariant(id, object)).then_some(accesses)
}
