//! Global value numbering (GVN), which eliminates common subexpressions, with constant folding and load elimination.
//!
//! ```text
//! before           after
//! a = x + y        a = x + y
//! b = y + x        return 0
//! return a - b
//! ```
//!
//! One walk down the dominator tree folds instructions and exits (`fold`), and reuses earlier
//! results, checks and loads (`load_elimination`). They share the walk because each exposes work
//! for the others.

use super::Context;
use super::algebra::commutes;
use super::edit::{Replacements, dominator_order, is_idempotent, warns_at_each_site};
use super::fold::{Folded, Folder};
use super::load_elimination::Memory;
use crate::Site;
use crate::flat::{Block, Function, Op, Value, Values};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::CompareOp;
use levare_ir::graph::Cfg;
use rustc_hash::FxHashMap;
use std::mem;

/// The most rewrites of one instruction in one walk.
const MAX_STEPS: usize = 16;

/// Returns whether it removed an edge.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>, context: Context) -> bool {
    let mut walk = Walk {
        memory: Memory::new(function, cfg, context),
        function,
        cfg,
        context,
        replacements: Replacements::default(),
        computed: FxHashMap::default(),
        visited: EntitySet::new(),
        arrivals: SecondaryMap::new(),
        removed_edge: false,
    };
    for block in dominator_order(cfg) {
        walk.block(block);
        walk.visited.insert(block);
    }
    walk.removed_edge
}

struct Walk<'a> {
    function: &'a mut Function,
    cfg: &'a Cfg<Block>,
    context: Context<'a>,
    replacements: Replacements,
    memory: Memory<'a>,
    /// The latest instruction for each computation, and its block.
    computed: FxHashMap<(Op, Values, Site), (Value, Block)>,
    visited: EntitySet<Block>,
    /// For each block that a visited edge leads to, the argument of each parameter if all those
    /// edges agree on it.
    arrivals: SecondaryMap<Block, Option<Vec<Option<Value>>>>,
    removed_edge: bool,
}

impl Walk<'_> {
    fn block(&mut self, block: Block) {
        let cfg = self.cfg;
        let mut later =
            cfg.predecessors(block).iter().filter(|&&from| !self.visited.contains(from));
        let is_complete = later.clone().next().is_none();
        let preds_are_known = later.all(|&from| cfg.dominates(block, from));
        match self.arrivals[block].take() {
            None if preds_are_known && block != Block::ENTRY => {
                self.function[block].insts.clear();
                self.function[block].exit.take();
                return;
            }
            Some(args) if is_complete => {
                for (&param, arg) in self.function[block].params.iter().zip(args) {
                    arg.into_iter().for_each(|arg| self.replacements.set(param, arg));
                }
            }
            _ => {}
        }
        self.memory.enter(block, preds_are_known);
        for inst in mem::take(&mut self.function[block].insts) {
            self.inst(block, inst);
        }
        self.exit(block);
    }

    fn inst(&mut self, block: Block, inst: Value) {
        self.function[inst].args.iter_mut().for_each(|arg| *arg = self.replacements.get(*arg));
        let site = self.function[inst].site;
        for step in 0.. {
            let folded = (step < MAX_STEPS).then(|| self.folder(block, site).inst(inst)).flatten();
            let replacement = match folded.or_else(|| self.memory.visit(self.function, inst)) {
                Some(Folded::Inst(op, args)) => {
                    (self.function[inst].op, self.function[inst].args) = (op, args);
                    continue;
                }
                Some(Folded::Constant(word)) => self.function.constant(word),
                Some(Folded::Value(value)) => value,
                Some(Folded::Nothing) => return,
                None => self.earliest(block, inst),
            };
            if let Some(store) = self.memory.overwritten.take() {
                let insts = &mut self.function[block].insts;
                if let Some(index) = insts.iter().rposition(|&earlier| earlier == store) {
                    insts.remove(index);
                }
            }
            if replacement == inst {
                return self.function[block].insts.push(inst);
            }
            return self.replacements.set(inst, replacement);
        }
    }

    /// An equivalent instruction that dominates `inst`, or else `inst` itself.
    fn earliest(&mut self, block: Block, inst: Value) -> Value {
        let (mut op, mut args) = (self.function[inst].op, self.function[inst].args.clone());
        if !is_idempotent(op) {
            return inst;
        }
        match op {
            Op::Binary(binary, scalar)
                if commutes(binary) && !scalar.is_float() && args[0] > args[1] =>
            {
                args.swap(0, 1)
            }
            Op::Compare(compare, scalar) if args[0] > args[1] => {
                op = Op::Compare(CompareOp::swapped(compare), scalar);
                args.swap(0, 1);
            }
            _ => {}
        }
        let site =
            if warns_at_each_site(op) { self.function[inst].site } else { Function::OWN_SITE };
        let latest = self.computed.entry((op, args, site)).or_insert((inst, block));
        if !self.cfg.dominates(latest.1, block) {
            *latest = (inst, block);
        }
        latest.0
    }

    fn exit(&mut self, block: Block) {
        let mut exit = self.function[block].exit.take();
        exit.rewrite_uses(|value| self.replacements.get(value));
        let (site, edge_count) = (self.function[block].exit_site, exit.edges().len());
        while let Some(simpler) = self.folder(block, site).exit(&exit) {
            exit = simpler;
        }
        self.removed_edge |= exit.edges().len() < edge_count;
        for edge in exit.edges() {
            self.memory.leave_for(edge.block);
            let args = edge.args.iter().copied().map(Some);
            let agreed = self.arrivals[edge.block].get_or_insert_with(|| args.clone().collect());
            agreed.iter_mut().zip(args).filter(|(a, b)| *a != b).for_each(|(a, _)| *a = None);
        }
        self.function[block].exit = exit;
    }

    fn folder(&mut self, block: Block, site: Site) -> Folder<'_> {
        Folder { function: self.function, program: self.context.program, block, site }
    }
}
