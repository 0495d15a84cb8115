//! The order of the passes over one function.

use super::edit::has_cycle;
use super::hoist::{self, Invariance};
use super::nest::Nest;
use super::prove::{self, Stage};
use super::{
    Context, Pass, blocks, chain, dead, disjoint, fill, latch, params, peel, promote, publish,
    rotate, select, simplify, sink, stretch, tails, thread, verify, version,
};
use crate::flat::{Block, Function};
use levare_ir::graph::Cfg;
use std::fmt::Debug;

/// The most times that a group of passes is repeated because it keeps finding work.
const MAX_ROUNDS: usize = 8;
/// How many levels of a nest of short loops are unrolled.
const MAX_UNROLLED_LEVELS: usize = 3;

pub(super) struct Pipeline<'a> {
    function: &'a mut Function,
    /// Always that of `function` as it stands.
    cfg: Cfg<Block>,
    context: Context<'a>,
}

impl<'a> Pipeline<'a> {
    pub(super) fn new(function: &'a mut Function, context: Context<'a>) -> Self {
        let pipeline = Self { cfg: function.cfg(), function, context };
        pipeline.verify("lowering or inlining");
        pipeline
    }

    /// The passes that make a function smaller, and so come before it is inlined anywhere.
    pub(super) fn reduce(&mut self) {
        self.merge_blocks();
        self.promote();
        for _ in 0..MAX_ROUNDS {
            let reshaped = self.simplify();
            let threaded = self.reshape(Pass::Thread, thread::run);
            if !(self.promote() || threaded || reshaped) {
                return;
            }
        }
        self.simplify();
    }

    /// Removes what ranges decide.
    pub(super) fn prove(&mut self, stage: Stage) {
        if self.reshape(Pass::Prove, |function, cfg| prove::run(function, cfg, stage)) {
            self.reduce();
        }
    }

    /// The passes that trade size for speed, or would hide something from a caller's passes.
    pub(super) fn finish(&mut self) {
        if dead::drop_assumptions(self.function, &self.cfg) {
            self.reduce();
        }
        for _ in 0..MAX_UNROLLED_LEVELS {
            if !self.on_loops(Pass::Unroll, |function, nest| peel::unroll(function, nest)) {
                break;
            }
            self.reduce();
            self.prove(Stage::Early);
        }
        if self.on_loops(Pass::Publish, |function, nest| publish::run(function, nest)) {
            self.reduce();
            self.prove(Stage::Early);
        }
        if has_cycle(&self.cfg) {
            self.finish_loops();
        }
        self.prove(Stage::Late);
        self.select();
        if self.reshape(Pass::Tails, tails::run) {
            self.settle();
        }
        if self.cfg.order().len() > 1 {
            let has_sunk = sink::run(self.function, &self.cfg);
            self.done(Pass::Sink, has_sunk);
        }
        self.within_loops(Pass::Latch, |function, nest| latch::run(function, nest));
        self.tidy();
        let has_chained = chain::run(self.function, self.cfg.order());
        self.done(Pass::Chain, has_chained);
    }

    fn select(&mut self) -> bool {
        self.tidy();
        let changed =
            self.reshape(Pass::Select, |function, cfg| select::run(function, cfg.order()));
        if changed {
            self.settle();
        }
        changed
    }

    fn finish_loops(&mut self) {
        self.select();
        if self.on_loops(Pass::Join, |function, nest| blocks::join_loops(function, nest)) {
            // Before the parameters are tidied, which would undo it.
            self.reshape(Pass::Bypass, blocks::bypass_empty);
            self.settle();
        }
        let context = self.context;
        let hoist = |function: &mut Function, nest: &mut Nest| {
            let invariance = Invariance::new(function, nest, context);
            hoist::run(function, nest, &invariance)
        };
        let guarded = self.on_loops(Pass::Disjoint, |function, nest| {
            let invariance = Invariance::new(function, nest, context);
            context.used.note(Pass::Hoist, hoist::run(function, nest, &invariance));
            disjoint::run(function, nest, &invariance.aliases)
        });
        self.settle();
        let peeled = self.on_loops(Pass::Peel, |function, nest| {
            peel::first_passes(function, nest, &Invariance::new(function, nest, context))
        });
        if self.select() || peeled || guarded {
            self.settle();
            self.prove(Stage::Early);
            self.within_loops(Pass::Hoist, hoist);
        }
        if self.on_loops(Pass::Version, |function, nest| version::run(function, nest)) {
            self.settle();
        }
        self.on_loops(Pass::Fill, |function, nest| fill::run(function, nest));
        if self.on_loops(Pass::Stretch, |function, nest| stretch::run(function, nest)) {
            self.settle();
        }
        self.on_loops(Pass::Rotate, |function, nest| rotate::run(function, nest));
        self.settle();
        self.within_loops(Pass::Hoist, hoist);
    }

    /// Simplifies until that finds nothing more.
    fn settle(&mut self) {
        (0..MAX_ROUNDS).all(|_| self.simplify());
    }

    /// Returns whether the graph changed, in which case another run may find more.
    fn simplify(&mut self) -> bool {
        let context = self.context;
        let removed_edge =
            self.reshape(Pass::Simplify, |function, cfg| simplify::run(function, cfg, context));
        self.tidy() || removed_edge
    }

    /// Returns whether it removed a parameter that was in use, or changed the graph.
    fn tidy(&mut self) -> bool {
        let mut changed = false;
        if self.cfg.order().len() > 1 {
            changed = params::run(self.function, &self.cfg);
            self.done(Pass::Params, changed);
        }
        dead::run(self.function, &self.cfg);
        self.verify("dead");
        self.merge_blocks() || changed
    }

    fn merge_blocks(&mut self) -> bool {
        self.cfg.order().len() > 1
            && self.reshape(Pass::Merge, blocks::merge)
                | self.reshape(Pass::Bypass, blocks::bypass_empty)
    }

    fn promote(&mut self) -> bool {
        let changed = promote::run(self.function, &self.cfg, self.context.program.endian());
        self.done(Pass::Promote, changed)
    }

    /// Runs a pass that returns true if it may have changed an edge.
    fn reshape(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &Cfg<Block>) -> bool,
    ) -> bool {
        let changed = pass(self.function, &self.cfg);
        if changed {
            self.cfg = self.function.cfg();
        }
        self.done(name, changed)
    }

    /// The same, for a pass over loops.
    fn on_loops(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &mut Nest) -> bool,
    ) -> bool {
        let changed = self.within_loops(name, pass);
        if changed {
            self.cfg = self.function.cfg();
        }
        changed
    }

    /// Runs a pass over loops that leaves their edges alone.
    fn within_loops(
        &mut self,
        name: Pass,
        pass: impl FnOnce(&mut Function, &mut Nest) -> bool,
    ) -> bool {
        if !has_cycle(&self.cfg) {
            return false;
        }
        let mut nest = Nest::new(self.function, self.cfg.clone());
        let changed = pass(self.function, &mut nest);
        self.cfg = nest.cfg;
        self.done(name, changed)
    }

    fn done(&self, pass: Pass, changed: bool) -> bool {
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
