//! Tries a constant without the optimiser first. Most are done long before it would have been.
//!
//! The trial lasts for as many steps as optimising its code would have cost. If the constant needs
//! more, or the host, or traps, the machine is put back as it was and starts again in earnest.

use super::vm::{Vm, is_brief};
use super::{Address, Backend, Program};
use levare_bytecode::Effort;
use levare_ir::runtime::{NEVER, Status};
use levare_ir::{Delivery, Event, Func, Host, Stream};
use std::ops::ControlFlow;

/// The most guest memory that is copied, in order to be put back.
const MAX_SAVED_BYTES: u64 = 4 << 20;
/// Copying so much costs as little as compiling a small constant, and all trials may copy the second
/// beyond that.
const CHEAP_BYTES: u64 = 64 << 10;
const MAX_DEAR_BYTES: u64 = 64 << 20;
/// A trial may take so many steps even if it compiles nothing, and never more than the second.
const STEPS: std::ops::Range<u64> = 1 << 14..1 << 24;

/// What trials have left behind.
#[derive(Default)]
pub(super) struct Trials {
    /// The functions that they compiled as they stood.
    hasty: Vec<Func>,
    has_hasty_loop: bool,
    dear_bytes: u64,
}

impl Trials {
    pub(super) fn note(&mut self, hasty: Func, has_loop: bool) {
        self.hasty.push(hasty);
        self.has_hasty_loop |= has_loop;
    }

    /// Whether so many bytes may be copied, which then count as having been.
    fn affords(&mut self, bytes: u64) -> bool {
        let dear_bytes = self.dear_bytes + bytes.saturating_sub(CHEAP_BYTES);
        let is_affordable = bytes <= MAX_SAVED_BYTES && dear_bytes <= MAX_DEAR_BYTES;
        if is_affordable {
            self.dear_bytes = dear_bytes;
        }
        is_affordable
    }
}

impl Vm {
    /// Begins to run the initialiser `func`, and may take up to `steps` steps of it.
    pub(super) fn start_with_trial(
        &mut self,
        program: &Program<'_>,
        func: Func,
        args: &[u64],
        result: Address,
        steps: u64,
    ) {
        if program.options.optimize_eagerly {
            return self.start(program.module, func, args, result, 0);
        } else if is_brief(&program.module.functions()[func]) {
            return self.begin(program.module, func, args, result, 0);
        }
        if program.options.optimize
            && steps >= STEPS.start
            && self.trials.affords(self.machine.memory_used())
        {
            let checkpoint = self.machine.checkpoint();
            self.begin(program.module, func, args, result, 0);
            if self.try_for(program, steps.min(STEPS.end)) {
                return;
            }
            self.machine.roll_back(checkpoint);
        }
        self.start(program.module, func, args, result, 0);
    }

    /// Whether the evaluation has finished, or has no loop that it could be stuck in.
    fn try_for(&mut self, program: &Program<'_>, most: u64) -> bool {
        let (first_step, mut allowed) = (self.machine.steps(), STEPS.start);
        self.machine.set_horizon(NEVER);
        while let Some(steps) = allowed.min(most).checked_sub(self.machine.steps() - first_step) {
            match self.machine.run(&mut Absent, None, steps) {
                Ok(Status::Finished) => return self.machine.steps() - first_step <= most,
                Ok(Status::Paused) => break,
                Ok(Status::Needs(func)) => {
                    let is_hot = self.machine.is_loaded(func);
                    let effort = if is_hot { Effort::Full } else { Effort::Hasty };
                    let Ok(patience) = self.supply(program, func, effort) else { return false };
                    allowed += patience.unwrap_or(0);
                }
                _ => return false,
            }
        }
        !self.trials.has_hasty_loop && self.machine.steps() - first_step <= most
    }

    /// Drops the code that trials have left unoptimised, unless some of it may be running.
    #[inline]
    pub(super) fn drop_hasty_code(&mut self) {
        if !self.trials.hasty.is_empty() && !self.machine.is_evaluating() {
            let mut funcs = std::mem::take(&mut self.trials.hasty);
            funcs.retain(|&func| self.machine.is_provisional(func));
            self.machine.forget_functions(funcs.into_iter());
            self.trials.has_hasty_loop = false;
        }
    }
}

/// A host that ends the evaluation if it is needed.
struct Absent;

impl Host for Absent {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Break(())
    }

    fn play(&mut self, _: Event) -> Delivery {
        Delivery::Full
    }
}
