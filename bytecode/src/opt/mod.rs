//! The optimiser. `docs/optimiser.md` lists its passes and what they preserve.
//!
//! Functions are simplified from the bottom of the call graph up, so that a callee is as small as
//! it gets when its callers decide whether to inline it. The passes that enlarge code come last,
//! and run only on the function being compiled, never on a body kept for inlining.

mod algebra;
mod alias;
mod alias_versioning;
mod bounds_versioning;
mod dce;
mod duplicate;
mod edit;
mod escape;
mod exit_test;
mod facts;
mod fold;
mod gvn;
mod if_conversion;
mod import;
mod induction;
mod inline;
mod jump_threading;
mod licm;
mod load_elimination;
mod loop_idiom;
mod loop_nest;
mod partial_escape;
mod partial_unroll;
mod pass;
mod peel;
mod pipeline;
mod plain_taints;
mod range;
mod range_propagation;
mod recursion;
mod redundant_phis;
mod rotate;
mod schedule;
mod shadow_sroa;
mod simplify_cfg;
mod sink;
mod split_copies;
mod sroa;
mod ssa_updater;
mod tail_duplication;
mod verify;

pub use pass::Pass;

use crate::flat::{Callee, Exit, Function, Op};
use alias::AliasAnalysis;
use cranelift_entity::EntitySet;
use inline::{Budget, Call, Template};
use levare_ir::scalar::Scalar;
use levare_ir::{Endian, Func, Global};
use pass::UsedPasses;
use pipeline::Pipeline;
use range_propagation::Stage;
use rustc_hash::FxHashMap;

/// Inlining makes calls direct and gives them constant arguments, so it is tried this many times.
const INLINING_ROUNDS: u32 = 4;
/// How many instructions inlining may add to a function, beyond doubling it.
const GROWTH: usize = 2500;
/// How many bytes of slots inlining may add to a function. The second limit is for one that may be
/// recursive.
const FRAME_GROWTH: u64 = 4096;
const RECURSIVE_FRAME_GROWTH: u64 = 128;

/// What the optimiser may ask about the rest of the program.
pub(crate) trait Program {
    /// The unoptimised code of a function that the one being compiled can reach.
    fn lower(&mut self, func: Func) -> Function;

    /// Whether `func` may be lowered to be inlined. One that was loaded as bytecode has no code.
    fn can_lower(&self, func: Func) -> bool;

    /// Whether the whole module seems to have just one direct call of `func`. It is only a hint.
    fn has_one_call(&mut self, func: Func) -> bool;

    /// The signature of the function at a `Func::address`, if that function may be called.
    fn callable(&self, address: u64) -> Option<(Func, crate::SignatureId)>;

    /// The scalar at `offset` in a global that will never change.
    fn read_constant(&self, global: Global, offset: u64, scalar: Scalar) -> Option<u64>;

    /// How many bytes of `global` can be read at any time.
    fn global_size(&self, global: Global) -> u64;

    /// Whether the code has taints and the hooks that track them.
    fn checks_memory(&self) -> bool;

    fn endian(&self) -> Endian;
}

/// What a pass knows beyond the function that it works on.
#[derive(Clone, Copy)]
struct Context<'a> {
    program: &'a dyn Program,
    /// Functions that write no memory but their own slots and allocations.
    read_only: &'a EntitySet<Func>,
    used: &'a UsedPasses,
}

/// Optimises functions, remembering those that are worth inlining.
#[derive(Default)]
pub(crate) struct Optimiser {
    states: FxHashMap<Func, State>,
    read_only: EntitySet<Func>,
    /// Simplified functions that are known not to be recursive.
    not_recursive: EntitySet<Func>,
    used: UsedPasses,
}

enum State {
    /// Too large to inline at any call seen so far. It may never run, so its own callees are not
    /// processed yet.
    Deferred(Box<Job>),
    /// On the work stack of `simplify`.
    InProgress,
    Inlinable(Template),
    /// Simplified, but unfit for inlining.
    NotInlinable(Box<Function>),
    /// Unfit for inlining, and its code has been taken to be compiled.
    Taken,
}

/// A function in the middle of simplification and inlining.
struct Job {
    func: Func,
    function: Function,
    /// Its size before any inlining, without cold blocks.
    own_size: usize,
    budget: Budget,
    rounds: u32,
    calls: Vec<Call>,
    /// How many of `calls` have had their callee prepared for inlining.
    prepared: usize,
}

impl Optimiser {
    pub(crate) fn optimise(&mut self, program: &mut dyn Program, func: Func) -> Function {
        let mut function = self.take_simplified(program, func);
        let context = self.context(program);
        if self.used.note(Pass::RecursiveInlining, recursion::expand(&mut function, func)) {
            Pipeline::new(&mut function, context).simplify();
        }
        Pipeline::new(&mut function, context).finish();
        import::compact(&function)
    }

    pub(crate) fn has_used(&self, pass: Pass) -> bool {
        self.used.contains(pass)
    }

    pub(crate) fn forget(&mut self, func: Func) {
        self.states.remove(&func);
        self.read_only.remove(func);
        self.not_recursive.remove(func);
    }

    fn take_simplified(&mut self, program: &mut dyn Program, func: Func) -> Function {
        loop {
            let job = match self.states.insert(func, State::Taken) {
                Some(State::Inlinable(template)) => {
                    let function = template.function.clone();
                    self.states.insert(func, State::Inlinable(template));
                    return function;
                }
                Some(State::NotInlinable(function)) => return *function,
                Some(State::Deferred(job)) => *job,
                _ => self.start(program, func),
            };
            self.simplify(program, job);
        }
    }

    /// Simplifies `root`, after simplifying each callee that it might inline.
    fn simplify(&mut self, program: &mut dyn Program, root: Job) {
        self.states.insert(root.func, State::InProgress);
        let mut jobs = vec![root];
        while let Some(mut job) = jobs.pop() {
            if let Some(callee) = self.next_callee(program, &mut job) {
                jobs.extend([job, callee]);
            } else if self.inline(program, &mut job) {
                jobs.push(job);
            } else {
                self.complete(program, job);
            }
        }
    }

    fn start(&self, program: &mut dyn Program, func: Func) -> Job {
        let mut function = program.lower(func);
        let budget = Budget { size: GROWTH + function.nodes.len(), frame_bytes: FRAME_GROWTH };
        Pipeline::new(&mut function, self.context(program)).simplify();
        let (calls, own_size) = (
            inline::calls(&function, |func| program.has_one_call(func)),
            inline::warm_size(&function, &function.cfg()),
        );
        Job { func, function, own_size, budget, rounds: 0, calls, prepared: 0 }
    }

    /// The job for the next callee that is not yet simplified and may be small enough to inline.
    fn next_callee(&mut self, program: &mut dyn Program, job: &mut Job) -> Option<Job> {
        while let Some(call) = job.calls.get(job.prepared) {
            job.prepared += 1;
            let limit = call.limit(false);
            if limit > 0
                && !self.states.contains_key(&call.callee)
                && program.can_lower(call.callee)
            {
                let started = self.start(program, call.callee);
                self.states.insert(call.callee, State::Deferred(Box::new(started)));
            }
            if let Some(state) = self.states.get_mut(&call.callee)
                && matches!(state, State::Deferred(callee) if callee.own_size <= limit)
                && let State::Deferred(callee) = std::mem::replace(state, State::InProgress)
            {
                return Some(*callee);
            }
        }
        None
    }

    /// One round of inlining. Returns whether it changed anything.
    fn inline(&self, program: &mut dyn Program, job: &mut Job) -> bool {
        if job.calls.is_empty() || job.rounds == INLINING_ROUNDS {
            return false;
        }
        if self.may_recur(&job.function) {
            job.budget.frame_bytes = job.budget.frame_bytes.min(RECURSIVE_FRAME_GROWTH);
        }
        let choose = |call: &Call| match self.states.get(&call.callee)? {
            State::Inlinable(template) if call.accepts(template, &mut job.budget) => {
                Some((call.place, template))
            }
            _ => None,
        };
        let chosen: FxHashMap<_, _> = job.calls.iter().filter_map(choose).collect();
        if self.used.note(Pass::Inline, !chosen.is_empty()) {
            inline::run(&mut job.function, &chosen);
        } else if !self
            .used
            .note(Pass::TailRecursion, recursion::make_loop(&mut job.function, job.func))
        {
            return false;
        }
        Pipeline::new(&mut job.function, self.context(program)).simplify();
        (job.calls, job.prepared) =
            (inline::calls(&job.function, |func| program.has_one_call(func)), 0);
        job.rounds += 1;
        true
    }

    fn complete(&mut self, program: &dyn Program, Job { func, mut function, calls, .. }: Job) {
        Pipeline::new(&mut function, self.context(program)).propagate_ranges(Stage::Early);
        let function = import::compact(&function);
        if self.only_reads(program, &function) {
            self.read_only.insert(func);
        }
        if !self.may_recur(&function) {
            self.not_recursive.insert(func);
        }
        let template = match calls.iter().any(|call| call.callee == func) {
            true => Err(Box::new(function)),
            false => Template::new(function),
        };
        let state = template.map_or_else(State::NotInlinable, State::Inlinable);
        self.states.insert(func, state);
    }

    /// Whether `function` may be recursive. A callee that was never simplified is ignored: it is on
    /// a path to a trap, where frame size does not matter.
    fn may_recur(&self, function: &Function) -> bool {
        callees(function).into_iter().any(|callee| match callee {
            Callee::Direct(func) => {
                self.states.contains_key(&func) && !self.not_recursive.contains(func)
            }
            Callee::Indirect(_) | Callee::Protected(_) => true,
            Callee::Service(_) | Callee::Host(_) | Callee::Opcode(..) => false,
        })
    }

    /// Whether a compacted function writes no memory that its callers can see, on the paths that
    /// return.
    fn only_reads(&self, program: &dyn Program, function: &Function) -> bool {
        let cfg = function.cfg();
        let aliases = AliasAnalysis::new(function, &cfg, self.context(program));
        let cold = inline::cold_blocks(function, &cfg);
        function.blocks.iter().filter(|&(block, _)| !cold.contains(block)).all(|(_, data)| {
            let mut writes = data.insts.iter().filter_map(|&inst| aliases.write(function, inst));
            !writes.any(|write| write.is_visible())
                && !matches!(data.exit, Exit::TailCall(callee, _) if aliases.may_write(callee))
        })
    }

    fn context<'a>(&'a self, program: &'a dyn Program) -> Context<'a> {
        Context { program, read_only: &self.read_only, used: &self.used }
    }
}

fn callees(function: &Function) -> Vec<Callee> {
    let cfg = function.cfg();
    let of_insts = function.insts_in(cfg.order()).filter_map(|inst| match function[inst].op {
        Op::Call(callee) => Some(callee),
        _ => None,
    });
    let of_exits = cfg.order().iter().filter_map(|&block| match function[block].exit {
        Exit::TailCall(callee, _) => Some(callee),
        _ => None,
    });
    of_insts.chain(of_exits).collect()
}
