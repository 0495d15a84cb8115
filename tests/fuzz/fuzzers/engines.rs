//! Runs a program in several ways, and compares what they show.

use super::Depth;
use super::run::{self, Detail, Outcome};
use fastrand::Rng;
use levare::ir::{Func, Item};
use levare::{CheckMemory, Engine, Evaluator, Jit, Sources};
use std::fmt;

/// Far more than a generated program takes.
const MAX_STEPS: u64 = 20_000_000;

/// A generated program that takes the walker fewer steps is too trivial to count.
const MIN_STEPS: u64 = 20;

/// One way to run code.
#[derive(Clone, Copy, PartialEq)]
pub struct Way {
    tier: Tier,
    optimize: bool,
    checks_memory: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Tier {
    Walker,
    Interpreter,
    Native,
}

impl Way {
    pub const WALKER: Self = Self { tier: Tier::Walker, optimize: false, checks_memory: false };
    pub const UNOPTIMISED: Self = Self { tier: Tier::Interpreter, ..Self::WALKER };
    pub const OPTIMISED: Self = Self { optimize: true, ..Self::UNOPTIMISED };

    pub fn checked(self) -> Self {
        Self { checks_memory: true, ..self }
    }

    fn native(self) -> Self {
        Self { tier: Tier::Native, ..self }
    }
}

impl fmt::Display for Way {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match (self.tier, self.optimize) {
            (Tier::Walker, _) => "the walker",
            (Tier::Interpreter, false) => "the interpreter at -O0",
            (Tier::Interpreter, true) => "the optimised interpreter",
            (Tier::Native, false) => "native code at -O0",
            (Tier::Native, true) => "optimised native code",
        })?;
        out.write_str(if self.checks_memory { " with memory checks" } else { "" })
    }
}

/// Whether to run machine code too. Cranelift takes most of a run's time.
#[derive(Clone, Copy, PartialEq)]
pub enum Native {
    With,
    Without,
}

/// The ways in which a generated program is run.
#[derive(Clone, Copy, PartialEq)]
pub enum Ways {
    /// The walker, the interpreter and native code. One of the last two is optimised.
    Three,
    /// The walker, and the interpreter with and without the optimiser; sometimes one of them with memory
    /// checks; and native code that must take the steps of its interpreted twin.
    All(Native),
}

impl Ways {
    /// The walker is first. A native twin is not among them.
    fn choose(self, random: &mut Rng) -> Vec<Way> {
        let mut ways = vec![Way::WALKER, Way::UNOPTIMISED, Way::OPTIMISED];
        match (self, random.u8(..4)) {
            (Self::Three, 0) => ways[1] = ways[1].native(),
            (Self::Three, _) => ways[2] = ways[2].native(),
            (Self::All(_), 0 | 1) => {
                ways.push(ways[random.choice([0, 1, 2, 2]).unwrap()].checked())
            }
            (Self::All(_), _) => {}
        }
        ways
    }
}

/// A program, and what to evaluate of it, in turn.
pub struct Subject<'a> {
    pub evaluator: &'a mut Evaluator,
    pub sources: &'a Sources,
    pub items: &'a [Item],
    pub detail: Detail,
}

/// What one way showed of each item.
pub struct Run {
    way: Way,
    pub outcomes: Vec<Outcome>,
}

impl Run {
    fn was_native(&self) -> bool {
        self.outcomes.iter().any(|outcome| outcome.native_steps > 0)
    }
}

impl Subject<'_> {
    pub fn run(&mut self, way: Way) -> Run {
        self.restart(way);
        let evaluate = |(&item, seed)| {
            let outcome = run::evaluate(self.evaluator, self.sources, item, seed, self.detail);
            assert!(
                !outcome.blames_the_code(),
                "{way} finds a verified program invalid\n{outcome}"
            );
            outcome
        };
        Run { way, outcomes: self.items.iter().zip(0..).map(evaluate).collect() }
    }

    /// Discards all globals and code, as an evaluator does when it finds its engine changed.
    fn restart(&mut self, way: Way) {
        let (engine, other) = match way.tier {
            Tier::Walker => (Engine::Walker, Engine::Vm),
            Tier::Interpreter | Tier::Native => (Engine::Vm, Engine::Walker),
        };
        if self.evaluator.options().engine == engine {
            self.evaluator.options_mut().engine = other;
            let missing = Func::from_u32(self.evaluator.module().functions().len() as u32);
            self.evaluator.prepare(missing).expect_err("there is no such function");
        }
        let options = self.evaluator.options_mut();
        (options.engine, options.optimize) = (engine, way.optimize);
        options.jit = if way.tier == Tier::Native { Jit::Always } else { Jit::Never };
        options.check_memory =
            if way.checks_memory { CheckMemory::Always } else { CheckMemory::Auto };
    }

    /// Checks that two runs agree for as long as neither spends a budget, which each engine counts in
    /// its own way. Returns whether anything was compared.
    pub fn expect_same(&self, expected: &Run, found: &Run) -> bool {
        let is_stateless = self.evaluator.module().globals().values().all(|global| !global.mutable);
        let mut has_compared = false;
        for (index, pair) in expected.outcomes.iter().zip(&found.outcomes).enumerate() {
            if !pair.0.is_out_of_budget() && !pair.1.is_out_of_budget() {
                self.require(pair.0.shown() == pair.1.shown(), index, expected, found);
                has_compared = true;
            } else if !is_stateless {
                break;
            }
        }
        has_compared
    }

    /// Checks that the native tier changes nothing, steps included, whatever the program does.
    /// Returns whether any machine code ran.
    pub fn expect_same_natively(&mut self, interpreted: &Run) -> bool {
        let native = self.run(interpreted.way.native());
        for (index, pair) in interpreted.outcomes.iter().zip(&native.outcomes).enumerate() {
            self.require(pair.0.is_identical(pair.1), index, interpreted, &native);
        }
        native.was_native()
    }

    /// The first line of the message says only which ways differ, so that shrinking can keep to it.
    fn require(&self, holds: bool, index: usize, expected: &Run, found: &Run) {
        let module = self.evaluator.module();
        assert!(
            holds,
            "{} differs from {}\nfor `{}` on {}, it gave\n{}\nand not\n{}",
            found.way,
            expected.way,
            module.name_of(self.items[index]),
            module.target().name(),
            found.outcomes[index],
            expected.outcomes[index],
        );
    }

    /// Compares the engines on a generated program, which is sound. `seed` chooses the options.
    /// It has `Ran` only if it did some work, and some of that natively unless that is not wanted.
    pub fn compare_generated(&mut self, seed: u64, may_trap: bool, ways: Ways) -> Depth {
        let (mut random, options) = (Rng::with_seed(!seed), self.evaluator.options_mut());
        (options.limits, options.optimize_eagerly) = (Default::default(), random.u8(..8) > 0);
        (options.limits.steps, options.collect_always) = (Some(MAX_STEPS), random.u8(..6) == 0);
        let runs: Vec<_> = ways.choose(&mut random).into_iter().map(|way| self.run(way)).collect();
        let walked = &runs[0];
        let mut has_run = walked.outcomes[0].steps >= MIN_STEPS;
        for run in &runs {
            for outcome in &run.outcomes {
                assert!(
                    outcome.is_allowed_if_sound(may_trap),
                    "a sound program fails on {}\n{outcome}",
                    run.way
                );
            }
            has_run &=
                self.expect_same(walked, run) && (run.way.tier != Tier::Native || run.was_native());
        }
        if ways == Ways::All(Native::With) {
            let interpreted = runs.iter().filter(|run| run.way.tier == Tier::Interpreter);
            let weighted =
                interpreted.flat_map(|run| vec![run; if run.way.optimize { 3 } else { 1 }]);
            has_run &=
                self.expect_same_natively(random.choice(weighted.collect::<Vec<_>>()).unwrap());
        }
        if has_run { Depth::Ran } else { Depth::Accepted }
    }

    /// Compares the engines on a mutated program, as far as its behaviour is specified.
    pub fn compare_mutated(&mut self, memory: MemoryUse, native: Native) -> Depth {
        let [unoptimised, walked, optimised] =
            [Way::UNOPTIMISED, Way::WALKER, Way::OPTIMISED].map(|way| self.run(way));
        let has_run_natively = native == Native::With && self.expect_same_natively(&optimised);
        let is_specified = match memory {
            MemoryUse::Safe => true,
            MemoryUse::Pointers => self.passes_checks(),
            MemoryUse::Addresses => false,
        };
        let has_compared = is_specified
            && self.expect_same(&walked, &unoptimised) & self.expect_same(&walked, &optimised);
        if has_compared || has_run_natively { Depth::Ran } else { Depth::Accepted }
    }

    /// Whether checked evaluation finds no fault. Both engines must give the same verdict.
    fn passes_checks(&mut self) -> bool {
        let [walked, optimised] = [Way::WALKER, Way::OPTIMISED].map(|way| self.run(way.checked()));
        self.expect_same(&walked, &optimised);
        walked
            .outcomes
            .iter()
            .all(|outcome| outcome.is_allowed_if_sound(true) && !outcome.is_out_of_budget())
    }
}

/// How a mutated program uses memory, which decides whether the engines must agree on it.
#[derive(Clone, Copy, PartialEq)]
pub enum MemoryUse {
    Safe,
    /// It is specified if checked evaluation finds no fault.
    Pointers,
    /// It may see addresses, which differ between the engines.
    Addresses,
}
