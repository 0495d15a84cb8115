//! Runs an evaluation in stretches, between which the budget is checked and the host is told.

use super::{Address, Evaluator, Program};
use levare_ir::runtime::{NEVER, Status};
use levare_ir::{Func, Trap, TrapKind};

/// How many steps pass between reports to the host.
const STRETCH: u64 = 1 << 20;

impl Evaluator {
    /// Calls a function that is ready, with the whole step budget.
    pub(super) fn run(&mut self, func: Func, args: &[u64], result: Address) -> Result<(), Trap> {
        let first_step = self.backend.steps();
        self.backend.start(func, args, result, 0);
        let outcome = self.run_to_end(first_step);
        self.steps += self.backend.steps() - first_step;
        outcome
    }

    fn run_to_end(&mut self, first_step: u64) -> Result<(), Trap> {
        let limit = self.options.limits.steps.unwrap_or(u64::MAX);
        loop {
            let left = limit.saturating_sub(self.backend.steps() - first_step);
            let program =
                Program { module: &self.module, options: &self.options, statuses: &self.statuses };
            match self.backend.run(&program, &mut *self.host, NEVER, left.min(STRETCH))? {
                Status::Finished => return Ok(()),
                Status::Paused if left <= STRETCH => {
                    return Err(self.abandon(TrapKind::StepLimit(limit)));
                }
                Status::Host(func) => self.serve(func)?,
                _ if self.host.progress(self.backend.steps() - first_step).is_break() => {
                    return Err(self.abandon(TrapKind::Cancelled));
                }
                _ => {}
            }
        }
    }

    /// Answers the guest's call of a host function.
    pub(super) fn serve(&mut self, func: Func) -> Result<(), Trap> {
        let message =
            format!("the host supplies no function `{}`", self.module.functions()[func].name);
        self.backend.finish_host_call(&self.module, Err(TrapKind::Host(message)))
    }

    /// Ends the evaluation where it is.
    pub(super) fn abandon(&mut self, kind: TrapKind) -> Trap {
        let trap = self.backend.trap_here(&self.module, kind);
        self.backend.end();
        trap
    }
}
