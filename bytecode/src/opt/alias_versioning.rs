//! Loop versioning for aliasing: a run-time overlap test lets loads leave a loop whose stores may
//! alias them.
//!
//! ```text
//! before                     after
//! loop:                      (first iteration, which loads p and n)
//!   p = v.ptr; n = v.len     if p[..n] overlaps v: run the original loop
//!   check i < n              loop:
//!   p[i] = x                   check i < n; p[i] = x
//! ```
//!
//! The usual case is a list behind a handle, where a store to an element might change the handle's
//! pointer or length. The store's index is checked, so it stays within a known range of addresses.
//! The first iteration is peeled to load the values that define that range.

use super::alias::{AliasAnalysis, Place, Space, Write, as_element};
use super::bounds_versioning::{Guard, branch_on, unsigned};
use super::duplicate::Duplicator;
use super::edit::{ADD, MUL, SUB, is_idempotent};
use super::loop_nest::LoopNest;
use crate::flat::{Block, Edge, Exit, Function, Loop, Op, Value};
use indexmap::IndexMap;

use levare_ir::CompareOp;
use rustc_hash::{FxBuildHasher, FxHashSet};

/// The largest loop that is copied.
const MAX_SIZE: usize = 150;
/// The most pairs of ranges that are tested.
const MAX_TESTS: usize = 24;

/// Lengths, strides and offsets below this cannot overflow the arithmetic of a test.
const SMALL: u64 = 1 << 31;

/// A store lies within the `count * stride` bytes from `start + offset`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Extent {
    start: Value,
    offset: u64,
    /// `None` means one.
    count: Option<Value>,
    stride: u64,
}

struct Plan {
    /// The instructions that are loop-invariant if the tests succeed.
    invariant: FxHashSet<Value>,
    /// The overlap tests. Each compares a store's extent with the range of offsets that are loaded
    /// from a base address.
    tests: IndexMap<(Extent, Value), (u64, u64), FxBuildHasher>,
}

pub(super) fn run(function: &mut Function, nest: &LoopNest, aliases: &AliasAnalysis) -> bool {
    let loops = nest.small_innermost(function, MAX_SIZE).into_iter();
    let plan =
        |(id, blocks)| Some((id, blocks, Planner { function, nest, aliases, id, blocks }.plan()?));
    let plans: Vec<_> = loops.filter_map(plan).collect();
    let mut duplicator = Duplicator::default();
    for (id, blocks, plan) in plans {
        if duplicator.is_over_budget() {
            break;
        }
        let (header, tests) = (blocks[0], function.add_block());
        let first_iteration = duplicator.body(function, blocks, Some(tests));
        let fallback = duplicator.body(function, blocks, None);
        nest.enter_by(function, id, first_iteration);
        let (args, site) = (function.copy_params(header, tests), function[header].exit_site);
        function.set_exit(tests, Exit::Jump(Edge { block: header, args }), site);
        let guards = plan.guards(function, tests);
        branch_on(function, tests, &guards, fallback);
        for &block in blocks {
            duplicator.omit(function, block, |inst| plan.invariant.contains(&inst));
        }
    }
    duplicator.finish(function)
}

impl Plan {
    fn guards(&self, function: &mut Function, block: Block) -> Vec<Guard> {
        let site = function[block].exit_site;
        let mut guards = Vec::new();
        for (&(extent, base), &(low, high)) in &self.tests {
            let [one, small, stride, to_last, reach] =
                [1, SMALL, extent.stride, (high - 1).wrapping_sub(extent.offset), high - low - 1]
                    .map(|word| function.constant(word));
            let mut emit = |op, left, right| function.append(block, op, &[left, right], site);
            // The ranges overlap if the last byte loaded, measured from the extent's start, is less
            // than the sum of their lengths minus one.
            let count = extent.count.unwrap_or(one);
            let bytes = emit(MUL, count, stride);
            let distance = emit(SUB, base, extent.start);
            guards.extend([
                (unsigned(CompareOp::Lt), count, small),
                (unsigned(CompareOp::Le), emit(ADD, bytes, reach), emit(ADD, distance, to_last)),
            ]);
        }
        guards
    }
}

struct Planner<'a> {
    function: &'a Function,
    nest: &'a LoopNest,
    aliases: &'a AliasAnalysis<'a>,
    id: Loop,
    blocks: &'a [Block],
}

impl Planner<'_> {
    /// Optimistically assumes that every load is invariant, then rejects those that no test can
    /// protect, until nothing changes.
    fn plan(&self) -> Option<Plan> {
        let write = |inst| Some((inst, self.aliases.write(self.function, inst)?));
        let writes: Vec<_> = self.function.insts_in(self.blocks).filter_map(write).collect();
        let mut rejected = FxHashSet::default();
        loop {
            let (order, before) = (self.invariant(&rejected), rejected.len());
            let mut plan =
                Plan { invariant: order.iter().copied().collect(), tests: <_>::default() };
            for load in order {
                if self.add_tests(&mut plan, load, &writes).is_none() {
                    rejected.insert(load);
                }
            }
            if rejected.len() == before {
                return (1..=MAX_TESTS).contains(&plan.tests.len()).then_some(plan);
            }
        }
    }

    /// The instructions that run on every iteration, and are invariant if no store changes a load.
    /// Leaves out the `rejected` ones.
    fn invariant(&self, rejected: &FxHashSet<Value>) -> Vec<Value> {
        let (last, mut invariant) = (self.nest.latch_dominator(self.id), Vec::new());
        for &block in self.blocks.iter().filter(|&&block| self.nest.cfg.dominates(block, last)) {
            for &inst in self.function[block].insts.iter().filter(|inst| !rejected.contains(inst)) {
                let node = &self.function[inst];
                let is_fixed =
                    |arg: &Value| self.nest.is_invariant(self.id, *arg) || invariant.contains(arg);
                if node.args.iter().all(is_fixed)
                    && (is_idempotent(node.op) || self.aliases.read(self.function, inst).is_some())
                {
                    invariant.push(inst);
                }
            }
        }
        invariant
    }

    /// Adds the tests that separate `inst` from `writes`, if it is a load. Returns `None` if no
    /// test can.
    fn add_tests(&self, plan: &mut Plan, inst: Value, writes: &[(Value, Write)]) -> Option<()> {
        let Some(place) = self.aliases.read(self.function, inst) else { return Some(()) };
        for (store, write) in writes.iter().filter(|(_, write)| write.clobbers(&place)) {
            let Write::Place(written) = write else { return None };
            (place.space != Space::Lifetimes).then_some(())?;
            (place.offset < SMALL && !written.shares_array_with(&place)).then_some(())?;
            let key = (self.extent(plan, *store, written)?, place.base);
            let (low, high) = plan.tests.entry(key).or_insert((u64::MAX, 0));
            (*low, *high) = (place.offset.min(*low), (place.offset + place.size).max(*high));
        }
        Some(())
    }

    fn extent(&self, plan: &Plan, store: Value, place: &Place) -> Option<Extent> {
        let is_fixed =
            |value| self.nest.is_invariant(self.id, value) || plan.invariant.contains(&value);
        let Place { base, offset, size, .. } = *place;
        if is_fixed(base) {
            return (size < SMALL).then_some(Extent {
                start: base,
                offset,
                count: None,
                stride: size,
            });
        }
        let (start, index, stride) = as_element(self.function, base)?;
        let len = self.lengths(store, index).find(|&len| is_fixed(len))?;
        (is_fixed(start) && stride < SMALL && offset.checked_add(size)? <= stride)
            .then_some(Extent { start, offset: 0, count: Some(len), stride })
    }

    /// Values that `index` is known to be below when `store` runs.
    fn lengths(&self, store: Value, index: Value) -> impl Iterator<Item = Value> {
        let (function, home) = (self.function, self.nest.def_blocks[store]);
        let earlier =
            self.blocks.iter().filter(move |&&block| self.nest.cfg.dominates(block, home));
        let insts = earlier.clone().flat_map(|&block| &function[block].insts);
        let checks = insts.take_while(move |&&inst| inst != store);
        let checks = checks.filter_map(|&inst| function.operands(inst, Op::CheckIndex));
        let tests = earlier.filter(move |&&block| block != home).filter_map(|&block| {
            let (condition, stays) = self.nest.test(function, self.id, block)?;
            let op = if stays { CompareOp::Lt } else { CompareOp::Ge };
            function.operands(condition, unsigned(op))
        });
        checks.chain(tests).filter(move |pair| pair.0 == index).map(|pair| pair.1)
    }
}
