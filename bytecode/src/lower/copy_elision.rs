//! Copy elision: finds the copies of large values that lowering can omit.

use cranelift_entity::SecondaryMap;
use levare_ir::{BlockData, Body, Exit, Inst, Op, Type, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// Where a call can write its result directly. That is safe whatever the callee reads, because
/// writing the result is the last thing it does.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    /// Behind the pointer of the store that follows.
    Pointer(Value),
    /// In the slot of the store that follows.
    Slot(levare_ir::Slot),
    /// Where the caller's own result goes.
    Result,
}

#[derive(Default)]
pub(super) struct Elision {
    /// Loads whose one use comes before memory can change, so they need no temporary.
    pub(super) borrowed: FxHashSet<Value>,
    pub(super) destinations: FxHashMap<Value, Destination>,
}

impl Elision {
    pub(super) fn new(body: &Body, mut in_memory: impl FnMut(Type) -> bool) -> Self {
        let is_large = |inst: &Inst| {
            matches!(inst.op, Op::Load | Op::Call(_)) && in_memory(body.values[inst.result])
        };
        if !body.blocks.values().flat_map(|block| &block.insts).any(is_large) {
            return Self::default();
        }
        let mut uses = SecondaryMap::<Value, u32>::with_capacity(body.values.len());
        for block in body.blocks.values() {
            let of_insts = block.insts.iter().flat_map(|inst| &inst.args);
            let of_edges = block.exit.edges().iter().flat_map(|edge| &edge.args);
            of_insts.chain(of_edges).chain(block.exit.args()).for_each(|&value| uses[value] += 1);
        }
        let mut elision = Self::default();
        for block in body.blocks.values() {
            for (index, inst) in block.insts.iter().enumerate() {
                let is_candidate =
                    matches!(inst.op, Op::Load | Op::Call(_)) && uses[inst.result] == 1;
                if is_candidate
                    && in_memory(body.values[inst.result])
                    && let Some(destination) = immediate_destination(block, index)
                {
                    if inst.op == Op::Load {
                        elision.borrowed.insert(inst.result);
                    } else {
                        elision.destinations.insert(inst.result, destination);
                    }
                }
            }
        }
        elision
    }
}

/// Where the result of instruction `index` goes, if storing or returning it is all that comes next.
fn immediate_destination(block: &BlockData, index: usize) -> Option<Destination> {
    let value = block.insts[index].result;
    let (slot, rest) = match &block.insts[index + 1..] {
        [next, rest @ ..] if let Op::SlotAddr(slot) = next.op => (Some((next.result, slot)), rest),
        rest => (None, rest),
    };
    match rest.first() {
        None => (block.exit == Exit::Return(value)).then_some(Destination::Result),
        Some(next) if next.op == Op::Store && next.args[1] == value => Some(match slot {
            Some((address, slot)) if address == next.args[0] => Destination::Slot(slot),
            _ => Destination::Pointer(next.args[0]),
        }),
        Some(_) => None,
    }
}
