//! The order of the passes over one function.

use super::edit::has_cycle;
use super::licm::{self, Invariance};
use super::loop_nest::LoopNest;
use super::range_propagation::{self, Stage};
use super::{
    Context, Pass, alias_versioning, bounds_versioning, dce, exit_test, gvn, if_conversion,
    jump_threading, loop_idiom, partial_escape, partial_unroll, peel, plain_taints, redundant_phis,
    rotate, schedule, shadow_sroa, simplify_cfg, sink, sroa, tail_duplication, verify,
};
use crate::flat::{Block, Function};
use levare_ir::graph::Cfg;
use std::fmt::Debug;

/// The most times that a group of passes is repeated in search of a fixed point.
const MAX_ROUNDS: usize = 8;
/// How many levels of a nest of short loops are unrolled.
const MAX_UNROLLED_LEVELS: usize = 3;

pub(super) struct Pipeline<'a> {
    function: &'a mut Function,
    /// The CFG of `function`, kept up to date after every pass.
    cfg: Cfg<Block>,
    context: Context<'a>,
}

impl<'a> Pipeline<'a> {
    pub(super) fn new(function: &'a mut Function, context: Context<'a>) -> Self {
        let pipeline = Self { cfg: function.cfg(), function, context };
        pipeline.verify("lowering or inlining");
        pipeline
    }

    /// The simplification pipeline. These passes shrink a function, so they run before it is
    /// inlined anywhere.
    pub(super) fn simplify(&mut self) {
        self.merge_blocks();
        self.sroa();
        for _ in 0..MAX_ROUNDS {
            let changed_cfg = self.gvn();
            let threaded = self.cfg_pass(Pass::JumpThreading, jump_threading::run);
            if !(self.sroa() || threaded || changed_cfg) {
                return;
            }
        }
        self.gvn();
    }

    /// Runs range propagation, and simplifies again if it changed anything.
    pub(super) fn propagate_ranges(&mut self, stage: Stage) {
        if self.cfg_pass(Pass::RangePropagation, |function, cfg| {
            range_propagation::run(function, cfg, stage)
        }) {
            self.simplify();
        }
    }

    /// The late pipeline. These passes trade size for speed, or would obscure the code for a caller
    /// that inlined it.
    pub(super) fn finish(&mut self) {
        if dce::drop_assumptions(self.function, &self.cfg) {
            self.simplify();
        }
        for _ in 0..MAX_UNROLLED_LEVELS {
            if !self.loop_pass(Pass::FullUnroll, |function, nest| peel::unroll(function, nest)) {
                break;
            }
            self.simplify();
            self.propagate_ranges(Stage::Early);
        }
        if self.loop_pass(Pass::PartialEscape, |function, nest| partial_escape::run(function, nest))
        {
            self.simplify();
            self.propagate_ranges(Stage::Early);
        }
        if has_cycle(&self.cfg) {
            self.finish_loops();
        }
        self.propagate_ranges(Stage::Late);
        self.if_convert();
        if self.cfg_pass(Pass::TailDuplication, tail_duplication::run) {
            self.gvn_to_fixpoint();
        }
        if self.cfg.order().len() > 1 {
            let has_sunk = sink::run(self.function, &self.cfg);
            self.record(Pass::Sink, has_sunk);
        }
        self.loop_pass_keeping_cfg(Pass::ExitTest, |function, nest| exit_test::run(function, nest));
        self.clean_up();
        let has_moved = schedule::run(self.function, self.cfg.order());
        self.record(Pass::Schedule, has_moved);
    }

    fn if_convert(&mut self) -> bool {
        self.clean_up();
        let changed = self.cfg_pass(Pass::IfConversion, |function, cfg| {
            if_conversion::run(function, cfg.order())
        });
        if changed {
            self.gvn_to_fixpoint();
        }
        changed
    }

    fn finish_loops(&mut self) {
        self.if_convert();
        if self
            .loop_pass(Pass::JoinLoops, |function, nest| simplify_cfg::join_loops(function, nest))
        {
            // This must precede `redundant_phis`, which would undo the join.
            self.cfg_pass(Pass::BypassEmptyBlocks, simplify_cfg::bypass_empty);
            self.gvn_to_fixpoint();
        }
        let context = self.context;
        let hoist = |function: &mut Function, nest: &mut LoopNest| {
            let invariance = Invariance::new(function, nest, context);
            licm::run(function, nest, &invariance)
        };
        let guarded = self.loop_pass(Pass::AliasVersioning, |function, nest| {
            let invariance = Invariance::new(function, nest, context);
            context.used.note(Pass::Licm, licm::run(function, nest, &invariance));
            alias_versioning::run(function, nest, &invariance.aliases)
        });
        self.gvn_to_fixpoint();
        let peeled = self.loop_pass(Pass::Peel, |function, nest| {
            peel::first_iterations(function, nest, &Invariance::new(function, nest, context))
        });
        if self.if_convert() || peeled || guarded {
            self.gvn_to_fixpoint();
            self.propagate_ranges(Stage::Early);
            self.loop_pass_keeping_cfg(Pass::Licm, hoist);
        }
        if self.loop_pass(Pass::BoundsVersioning, |function, nest| {
            bounds_versioning::run(function, nest)
        }) {
            self.gvn_to_fixpoint();
        }
        self.loop_pass(Pass::LoopIdiom, |function, nest| loop_idiom::run(function, nest));
        if self.loop_pass(Pass::PartialUnroll, |function, nest| partial_unroll::run(function, nest))
        {
            self.gvn_to_fixpoint();
        }
        self.loop_pass(Pass::Rotate, |function, nest| rotate::run(function, nest));
        self.gvn_to_fixpoint();
        self.loop_pass_keeping_cfg(Pass::Licm, hoist);
    }

    /// Repeats GVN and its clean-up until nothing changes.
    fn gvn_to_fixpoint(&mut self) {
        (0..MAX_ROUNDS).all(|_| self.gvn());
    }

    /// Runs GVN and cleans up. Returns whether the CFG changed, in which case another run may find
    /// more.
    fn gvn(&mut self) -> bool {
        let context = self.context;
        let removed_edge =
            self.cfg_pass(Pass::Gvn, |function, cfg| gvn::run(function, cfg, context));
        self.clean_up() || removed_edge
    }

    /// Removes redundant phis, dead code and empty blocks. Returns whether it removed a redundant
    /// phi or changed the CFG.
    fn clean_up(&mut self) -> bool {
        let mut changed = false;
        if self.cfg.order().len() > 1 {
            changed = redundant_phis::run(self.function, &self.cfg);
            self.record(Pass::RedundantPhis, changed);
        }
        dce::run(self.function, &self.cfg);
        self.verify("dce");
        self.merge_blocks() || changed
    }

    fn merge_blocks(&mut self) -> bool {
        self.cfg.order().len() > 1
            && self.cfg_pass(Pass::MergeBlocks, simplify_cfg::merge)
                | self.cfg_pass(Pass::BypassEmptyBlocks, simplify_cfg::bypass_empty)
    }

    fn sroa(&mut self) -> bool {
        let (endian, mut changed) = (self.context.program.endian(), false);
        if self.context.program.checks_memory() {
            changed = shadow_sroa::run(self.function, &self.cfg, endian);
            changed |= has_cycle(&self.cfg) && plain_taints::run(self.function, &self.cfg);
        }
        changed |= sroa::run(self.function, &self.cfg, endian);
        self.record(Pass::Sroa, changed)
    }

    /// Runs a pass that returns true if it may have changed an edge, and then rebuilds the CFG.
    fn cfg_pass(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &Cfg<Block>) -> bool,
    ) -> bool {
        let changed = pass(self.function, &self.cfg);
        if changed {
            self.cfg = self.function.cfg();
        }
        self.record(name, changed)
    }

    /// Runs a loop pass, and rebuilds the CFG if the pass returns true.
    fn loop_pass(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &mut LoopNest) -> bool,
    ) -> bool {
        let changed = self.loop_pass_keeping_cfg(name, pass);
        if changed {
            self.cfg = self.function.cfg();
        }
        changed
    }

    /// Runs a loop pass that changes no edge.
    fn loop_pass_keeping_cfg(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &mut LoopNest) -> bool,
    ) -> bool {
        if !has_cycle(&self.cfg) {
            return false;
        }
        let mut nest = LoopNest::new(self.function, self.cfg.clone());
        let changed = pass(self.function, &mut nest);
        self.cfg = nest.cfg;
        self.record(name, changed)
    }

    fn record(&self, pass: Pass, changed: bool) -> bool {
        self.verify(pass);
        self.context.used.note(pass, changed)
    }

    fn verify(&self, after: impl Debug) {
        if cfg!(debug_assertions)
            && let Err(fault) = verify::check(self.function)
        {
            panic!("after {after:?}, {fault}:\n{}", self.function);
        }
    }
}
