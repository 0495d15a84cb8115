//! Loop-invariant code motion (LICM). It never adds a trap or reorders two.
//!
//! ```text
//! before             after
//! loop:              t = a * b
//!   t = a * b        loop:
//!   p[i] = t           p[i] = t
//! ```

use super::Context;
use super::alias::{AliasAnalysis, LoopWrites};
use super::edit::is_idempotent;
use super::loop_nest::LoopNest;
use crate::flat::{Block, Function, Loop, Op, Value};
use cranelift_entity::SecondaryMap;
use std::mem;

/// The most loops that one instruction is taken out of.
const MAX_LEVELS: usize = 6;
/// The most values that are hoisted from one loop. Each holds a register throughout the loop.
const MAX_HOISTED: usize = 64;
/// The lower limit for values that not every iteration computes, where hoisting may waste work.
const MAX_SPECULATED: usize = 16;

/// The analyses that decide whether an instruction is loop-invariant.
pub(super) struct Invariance<'a> {
    pub(super) aliases: AliasAnalysis<'a>,
    writes: LoopWrites,
}

impl<'a> Invariance<'a> {
    pub(super) fn new(function: &Function, nest: &LoopNest, context: Context<'a>) -> Self {
        let aliases = AliasAnalysis::new(function, &nest.cfg, context);
        Self { writes: LoopWrites::new(function, &nest.cfg, &nest.loops, &aliases), aliases }
    }

    /// Whether `inst` is invariant in the loop `id`.
    pub(super) fn holds(
        &self,
        function: &Function,
        nest: &LoopNest,
        id: Loop,
        inst: Value,
    ) -> bool {
        let node = &function[inst];
        node.args.iter().all(|&arg| nest.is_invariant(id, arg))
            && match self.aliases.read(function, inst) {
                Some(place) => !self.writes.clobbers(id, &place),
                None => is_idempotent(node.op),
            }
    }

    /// Whether `inst` neither traps nor has an effect.
    fn is_speculatable(&self, function: &Function, inst: Value) -> bool {
        let Op::Load(scalar) = function[inst].op else { return function.is_pure(inst) };
        let place = self.aliases.place(function, function[inst].args[0], scalar.size());
        self.aliases.is_in_bounds(function, &place)
    }
}

/// Returns whether it moved anything.
pub(super) fn run(function: &mut Function, nest: &mut LoopNest, invariance: &Invariance) -> bool {
    let mut latch_dominator = SecondaryMap::with_default(Block::ENTRY);
    nest.loops.all().for_each(|id| latch_dominator[id] = nest.latch_dominator(id));
    let mut hoisted = SecondaryMap::<Loop, usize>::new();
    for index in 0..nest.cfg.order().len() {
        let block = nest.cfg.order()[index];
        // The start of a header always runs when the loop is entered. An instruction there may be
        // hoisted even if it can trap, provided that no trap or effect stays ahead of it.
        let mut leads = nest.loops.headed_by(block).is_some();
        for inst in mem::take(&mut function[block].insts) {
            let is_speculatable = invariance.is_speculatable(function, inst);
            let levels = if is_speculatable { MAX_LEVELS } else { usize::from(leads) };
            let mut home = block;
            for id in nest.loops.around(block).take(levels) {
                let runs_every_iteration = nest.cfg.dominates(home, latch_dominator[id]);
                if hoisted[id] >= if runs_every_iteration { MAX_HOISTED } else { MAX_SPECULATED }
                    || !nest.loops.contains(id, home)
                    || !invariance.holds(function, nest, id, inst)
                {
                    break;
                }
                hoisted[id] += 1;
                home = nest.preheader(id);
            }
            leads &= is_speculatable || home != block;
            function[home].insts.push(inst);
            nest.def_blocks[inst] = home;
        }
    }
    hoisted.values().any(|&count| count > 0)
}
