//! Inlining: chooses calls by a size heuristic, and replaces each with a copy of its callee.
//!
//! ```text
//! before                          after
//! fn twice(x) { return x + x }    b = a + a
//! b = call twice(a)
//! ```

use super::alias::object_of;
use super::edit::{Replacements, has_cycle};
use super::import::Import;
use super::loop_nest::latch_dominator;
use crate::flat::{Block, Callee, Edge, Exit, Function, Loop, Loops, Op, Value, Values};
use crate::{Service, Site};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::Func;
use levare_ir::graph::Cfg;
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort_by_key;
use rustc_hash::FxHashMap;
use std::{iter, mem};

/// A callee this small is hardly larger than the call, so the growth budget does not apply to it.
const TINY: usize = 12;
/// No larger function is inlined anywhere.
const MAX_SIZE: usize = 1200;
/// The size threshold for a function's only call, if that is in a loop. Inlining it moves the code
/// and does not copy it.
const ONLY_CALL_LIMIT: usize = 800;
/// The deepest nesting of inlined calls.
const MAX_DEPTH: usize = 24;

/// An optimised function that is small enough to inline.
pub(super) struct Template {
    pub(super) function: Function,
    order: Vec<Block>,
    pub(super) size: usize,
    warm_size: usize,
    frame_bytes: u64,
    has_loop: bool,
    prints: bool,
}

impl Template {
    /// Makes a template of a compacted function. Returns the function if it is unfit for inlining.
    pub(super) fn new(function: Function) -> Result<Self, Box<Function>> {
        let cfg = function.cfg();
        let (size, cold) = (function.size_of(cfg.order()), cold_blocks(&function, &cfg));
        if size > MAX_SIZE || cold.contains(Block::ENTRY) || inlining_depth(&function) >= MAX_DEPTH
        {
            return Err(Box::new(function));
        }
        Ok(Self {
            order: cfg.order().to_vec(),
            size,
            warm_size: warm_size(&function, &cfg),
            frame_bytes: function.slots.values().fold(0, |sum, slot| sum.saturating_add(slot.size)),
            has_loop: has_cycle(&cfg),
            prints: prints(&function, &cfg),
            function,
        })
    }
}

/// How much more a function may grow by inlining.
pub(super) struct Budget {
    pub(super) size: usize,
    pub(super) frame_bytes: u64,
}

/// A direct call, with what makes inlining it worthwhile.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub(super) callee: Func,
    pub(super) place: CallPlace,
    is_cold: bool,
    in_loop: bool,
    /// It is in a loop, but not every iteration makes it.
    is_conditional: bool,
    /// No other call has the same callee.
    is_only_call: bool,
    /// Inlining may let the object that an argument points to be promoted.
    passes_object: bool,
    passes_constant: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum CallPlace {
    Inst(Value),
    /// The exit of this block.
    Tail(Block),
}

impl Call {
    /// The size threshold for inlining here, which excludes cold blocks. A callee `is_heavy` if it
    /// has slots, or a loop that dwarfs the cost of the call.
    pub(super) fn limit(&self, is_heavy: bool) -> usize {
        let base = match (self.in_loop, is_heavy) {
            _ if self.is_cold => return if self.passes_object { TINY } else { 0 },
            (true, _) if self.is_only_call && !(is_heavy && self.is_conditional) => ONLY_CALL_LIMIT,
            (true, false) => 120,
            (true, true) if !self.is_conditional => 40,
            (false, false) => 40,
            (_, true) => TINY,
        };
        base + if self.passes_object { 100 } else { 30 * usize::from(self.passes_constant) }
    }

    /// Decides whether to inline `template` here, and if so charges `budget` for it.
    pub(super) fn accepts(&self, template: &Template, budget: &mut Budget) -> bool {
        let limit = self.limit(template.has_loop || template.frame_bytes > 0);
        // Output is written in many places and seldom hot, so its copies would cost more time to
        // compile than they save.
        let limit = if template.prints && !self.is_only_call { limit.min(TINY) } else { limit };
        let accepts = template.warm_size <= limit
            && template.size <= budget.size.max(TINY)
            && template.frame_bytes <= budget.frame_bytes;
        if accepts {
            budget.size = budget.size.saturating_sub(template.size);
            budget.frame_bytes -= template.frame_bytes;
        }
        accepts
    }
}

/// The direct calls of a function, those in loops first. See [`Program::has_one_call`].
///
/// [`Program::has_one_call`]: super::Program::has_one_call
pub(super) fn calls(function: &Function, mut has_one_call: impl FnMut(Func) -> bool) -> Vec<Call> {
    let cfg = function.cfg();
    let (loops, cold) = (Loops::new(&cfg), cold_blocks(function, &cfg));
    let is_local = |object: Value| !matches!(function[object].op, Op::Global(_));
    let mut latch_dominators = SecondaryMap::<Loop, Option<Block>>::new();
    let mut calls = Vec::new();
    for &block in cfg.order() {
        let mut add = |callee, place, args: &[Value], site| {
            let around = loops.innermost(block);
            calls.push(Call {
                callee,
                place,
                is_cold: cold.contains(block),
                in_loop: around.is_some(),
                is_conditional: around.is_some_and(|id| {
                    let find = || latch_dominator(&cfg, loops[id].header);
                    !cfg.dominates(block, *latch_dominators[id].get_or_insert_with(find))
                }),
                is_only_call: around.is_some()
                    && is_only_call(function, callee, site, &mut has_one_call),
                passes_object: args
                    .iter()
                    .any(|&arg| object_of(function, arg).is_some_and(is_local)),
                passes_constant: args.iter().any(|&arg| function.as_constant(arg).is_some()),
            })
        };
        for &inst in &function[block].insts {
            if let Op::Call(Callee::Direct(callee)) = function[inst].op {
                add(callee, CallPlace::Inst(inst), &function[inst].args, function[inst].site);
            }
        }
        if let Exit::TailCall(Callee::Direct(callee), args) = &function[block].exit {
            add(*callee, CallPlace::Tail(block), args, function[block].exit_site);
        }
    }
    sort_by_key(&mut calls, |call| !call.in_loop);
    calls
}

/// Whether the call at `site` is the only one of `callee`, and has not been copied by inlining a
/// function that has other callers.
fn is_only_call(
    function: &Function,
    callee: Func,
    site: Site,
    has_one_call: impl FnMut(Func) -> bool,
) -> bool {
    let sites = iter::successors(Some(site), |&site| function.sites[site].inlined_at);
    let inlined = sites.map(|site| function.sites[site]).filter(|it| it.inlined_at.is_some());
    inlined.map(|it| it.frame.func).chain([callee]).all(has_one_call)
}

/// The blocks from which every path ends in a trap.
pub(super) fn cold_blocks(function: &Function, cfg: &Cfg<Block>) -> EntitySet<Block> {
    let mut cold = EntitySet::new();
    for &block in cfg.order().iter().rev() {
        let exit = &function[block].exit;
        let returns = matches!(exit, Exit::Return(_) | Exit::TailCall(..));
        if !returns && exit.edges().iter().all(|edge| cold.contains(edge.block)) {
            cold.insert(block);
        }
    }
    cold
}

/// The size of a function without the paths that end in a trap.
pub(super) fn warm_size(function: &Function, cfg: &Cfg<Block>) -> usize {
    let cold = cold_blocks(function, cfg);
    let warm: Vec<_> = cfg.order().iter().copied().filter(|&block| !cold.contains(block)).collect();
    function.size_of(&warm)
}

fn prints(function: &Function, cfg: &Cfg<Block>) -> bool {
    let mut ops = function.insts_in(cfg.order()).map(|inst| function[inst].op);
    ops.any(|op| matches!(op, Op::Call(Callee::Service(Service::Print(_)))))
}

fn inlining_depth(function: &Function) -> usize {
    let mut depths = SecondaryMap::<Site, usize>::new();
    for (site, data) in function.sites.iter() {
        depths[site] = data.inlined_at.map_or(0, |call| depths[call] + 1);
    }
    depths.values().copied().max().unwrap_or(0)
}

/// Inlines the `chosen` calls.
pub(super) fn run(function: &mut Function, chosen: &FxHashMap<CallPlace, &Template>) {
    let mut replacements = Replacements::default();
    for &original in function.cfg().order() {
        let (exit, exit_site) = (function[original].exit.take(), function[original].exit_site);
        let mut block = original;
        let mut insts = mem::take(&mut function[block].insts).into_iter().peekable();
        while let Some(inst) = insts.next() {
            let Some(template) = chosen.get(&CallPlace::Inst(inst)) else {
                function[block].insts.push(inst);
                continue;
            };
            let mut continuation = Continuation::new(function, inst);
            while let Some(&result) = insts.peek()
                && let Op::Result(index, scalar) = function[result].op
            {
                replacements.set(result, function.add_param(continuation.block, scalar));
                continuation.results.push((index, scalar));
                insts.next();
            }
            let (args, site) = (function[inst].args.clone(), function[inst].site);
            for copy in splice(function, block, template, args, site, Some(site)) {
                continuation.link(function, copy);
            }
            block = continuation.block;
        }
        match (exit, chosen.get(&CallPlace::Tail(original))) {
            // The callee takes the caller's place in the call stack.
            (Exit::TailCall(_, args), Some(template)) => {
                let inlined_at = function.sites[exit_site].inlined_at;
                splice(function, block, template, args, exit_site, inlined_at);
            }
            (exit, _) => function.set_exit(block, exit, exit_site),
        }
    }
    replacements.apply(function, function.cfg().order());
}

/// Ends `block` with a jump to a copy of `template`, and returns the blocks of the copy.
fn splice(
    function: &mut Function,
    block: Block,
    template: &Template,
    args: Values,
    site: Site,
    inlined_at: Option<Site>,
) -> Vec<Block> {
    let entry = function.add_block();
    function.set_exit(block, Exit::Jump(Edge { block: entry, args }), site);
    Import::new(&template.function, function, inlined_at).blocks(&template.order, entry)
}

/// The block that continues after an inlined call that is not a tail call.
struct Continuation {
    block: Block,
    call_site: Site,
    /// Which word of the result each parameter of the block takes.
    results: Vec<(u32, Scalar)>,
}

impl Continuation {
    fn new(function: &mut Function, call: Value) -> Self {
        Self { block: function.add_block(), call_site: function[call].site, results: Vec::new() }
    }

    /// Redirects a return or a tail call in a copied block to this continuation.
    fn link(&self, function: &mut Function, block: Block) {
        let args = match function[block].exit.take() {
            Exit::Return(words) => {
                self.results.iter().map(|&(index, _)| words[index as usize]).collect()
            }
            Exit::TailCall(callee, args) => {
                // A tail call drops its caller's frame from call stacks. An indirect one keeps it,
                // because the call itself can trap.
                let is_direct = matches!(callee, Callee::Direct(_));
                let site = if is_direct { self.call_site } else { function[block].exit_site };
                let call = function.append(block, Op::Call(callee), &args, site);
                let results = self.results.iter().map(|&(index, scalar)| Op::Result(index, scalar));
                results.map(|result| function.append(block, result, &[call], site)).collect()
            }
            other => return function[block].exit = other,
        };
        function[block].exit = Exit::Jump(Edge { block: self.block, args });
    }
}
