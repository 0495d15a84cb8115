//! The points at which threads and the debugger take part in an evaluation.
//!
//! A hook is taken out of the evaluator while it runs, so that it can borrow the evaluator mutably.

use super::Evaluator;
use levare_ir::Trap;
use std::any::Any;

/// This evaluator's connection to the other threads of an evaluation.
pub(crate) trait ThreadHook: Any {
    /// Called between time slices. A trap with no call stack is raised at the current instruction.
    fn poll(&mut self, evaluator: &mut Evaluator) -> Result<(), Trap>;

    /// Called when the outermost evaluation ends. Returns the outcome to report instead.
    fn finish(&mut self, evaluator: &mut Evaluator, outcome: Result<(), Trap>) -> Result<(), Trap>;
}

/// An observer of the traps that end evaluations.
pub(crate) trait TrapHook: Any {
    /// Called just after `trap` has ended the outermost evaluation.
    fn on_trap(&mut self, evaluator: &mut Evaluator, trap: &Trap);
}

impl Evaluator {
    pub(super) fn sync_threads(&mut self) -> Result<(), Trap> {
        let Some(mut thread) = self.thread.take() else { return Ok(()) };
        let outcome = thread.poll(self);
        self.thread = Some(thread);
        outcome
    }

    pub(super) fn leave_threads(&mut self, outcome: Result<(), Trap>) -> Result<(), Trap> {
        match self.thread.take() {
            Some(mut thread) => thread.finish(self, outcome),
            None => outcome,
        }
    }

    pub(super) fn pause_at_trap(&mut self, trap: &Trap) {
        if let Some(mut debugger) = self.debugger.take() {
            debugger.on_trap(self, trap);
            self.debugger = Some(debugger);
        }
    }
}
