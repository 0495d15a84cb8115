//! Speculative runs: a constant is first run on baseline code, since most finish sooner than the
//! optimiser would.
//!
//! The run gets as many steps as optimising its code would cost. If the constant needs more, calls
//! the host or traps, the machine is rolled back and the constant starts again as an ordinary call.

use super::vm::{Vm, is_trivial};
use super::{Address, Backend, Program};
use levare_bytecode::Effort;
use levare_ir::runtime::{NEVER, Status};
use levare_ir::{Delivery, Event, Func, Host, Stream};
use std::ops::ControlFlow;

/// The most guest memory that is copied for a checkpoint.
const MAX_SAVED_BYTES: u64 = 4 << 20;
/// A checkpoint this small costs no more than compiling a small constant. Larger ones are charged
/// for the excess, up to `MAX_CHARGED_BYTES` over all runs.
const FREE_BYTES: u64 = 64 << 10;
const MAX_CHARGED_BYTES: u64 = 64 << 20;
/// The least and the greatest step budget of a speculative run.
const STEPS: std::ops::Range<u64> = 1 << 14..1 << 24;

/// The state that persists between speculative runs.
#[derive(Default)]
pub(super) struct SpeculativeRuns {
    /// The functions that speculative runs have compiled without optimising.
    baseline: Vec<Func>,
    has_baseline_loop: bool,
    charged_bytes: u64,
}

impl SpeculativeRuns {
    pub(super) fn note(&mut self, baseline: Func, has_loop: bool) {
        self.baseline.push(baseline);
        self.has_baseline_loop |= has_loop;
    }

    /// Whether a checkpoint of `bytes` is within the budget. If so, charges for it.
    fn affords(&mut self, bytes: u64) -> bool {
        let charged_bytes = self.charged_bytes + bytes.saturating_sub(FREE_BYTES);
        let is_affordable = bytes <= MAX_SAVED_BYTES && charged_bytes <= MAX_CHARGED_BYTES;
        if is_affordable {
            self.charged_bytes = charged_bytes;
        }
        is_affordable
    }
}

impl Vm {
    /// Starts the initialiser `func`. A speculative run may already take up to `steps` steps of it.
    pub(super) fn start_speculatively(
        &mut self,
        program: &Program<'_>,
        func: Func,
        args: &[u64],
        result: Address,
        steps: u64,
    ) {
        if program.options.optimize_eagerly {
            return self.start(program.module, func, args, result, 0);
        } else if is_trivial(&program.module.functions()[func]) {
            return self.begin(program.module, func, args, result, 0);
        }
        // The shadow and the table of objects are copied too.
        let saved =
            self.machine.memory_used() * if self.machine.sanitizer().is_tracking() { 3 } else { 1 };
        if program.options.optimize
            && steps >= STEPS.start
            && self.variant().speculative_runs.affords(saved)
        {
            let checkpoint = self.machine.checkpoint();
            self.begin(program.module, func, args, result, 0);
            if self.run_speculatively(program, steps.min(STEPS.end)) {
                return;
            }
            self.machine.roll_back(checkpoint);
        }
        self.start(program.module, func, args, result, 0);
    }

    /// Runs for at most `most` steps. Returns whether to keep the run: it has finished, or no
    /// baseline code has a loop that it could be stuck in.
    fn run_speculatively(&mut self, program: &Program<'_>, most: u64) -> bool {
        let (first_step, mut allowed) = (self.machine.steps(), STEPS.start);
        self.machine.set_horizon(NEVER);
        while let Some(steps) = allowed.min(most).checked_sub(self.machine.steps() - first_step) {
            match self.machine.run(&mut RefusingHost, None, steps) {
                Ok(Status::Finished) => return self.machine.steps() - first_step <= most,
                Ok(Status::Paused) => break,
                Ok(Status::Hook) if self.machine.finish_hook(program.module) == Ok(None) => {}
                Ok(Status::Needs(func)) => {
                    let is_hot = self.machine.is_loaded(func);
                    let effort = if is_hot { Effort::Full } else { Effort::Baseline };
                    let Ok(tier_up_threshold) = self.compile_and_load(program, func, effort) else {
                        return false;
                    };
                    allowed += tier_up_threshold.unwrap_or(0);
                }
                _ => return false,
            }
        }
        !self.variant().speculative_runs.has_baseline_loop
            && self.machine.steps() - first_step <= most
    }

    /// Unloads the baseline code of speculative runs, unless some of it may be running.
    #[inline]
    pub(super) fn drop_baseline_code(&mut self) {
        if !self.variant().speculative_runs.baseline.is_empty() && !self.machine.is_evaluating() {
            let mut funcs = std::mem::take(&mut self.variant().speculative_runs.baseline);
            funcs.retain(|&func| self.machine.has_tier_up_threshold(func));
            self.machine.forget_variant_of(funcs.into_iter());
            self.variant().speculative_runs.has_baseline_loop = false;
        }
    }
}

/// A host that refuses all output, which ends a speculative run.
struct RefusingHost;

impl Host for RefusingHost {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    fn play(&mut self, _: Event) -> Delivery {
        Delivery::Full
    }
}
