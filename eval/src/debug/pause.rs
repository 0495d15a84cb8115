//! What a debugger sees of an evaluation that has paused.

use super::Breakpoint;
use super::shadow::Activation;
use crate::{Call, Evaluator, Value};
use levare_ir::{Global, Trap, TrapKind};
use std::fmt;

/// Why an evaluation has paused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It is at its first statement, or has gone as far as it was asked to.
    Step,
    /// It has come to this breakpoint.
    Breakpoint(Breakpoint),
    /// It has failed, and ends however it is resumed.
    Trap(TrapKind),
}

/// A variable that is in scope.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Local<'a> {
    /// What the source calls it.
    pub name: &'a str,
    /// What it holds.
    pub value: Value<'a>,
}

/// An evaluation that waits for its [debugger](Evaluator::set_debugger).
pub struct Pause<'a> {
    evaluator: &'a Evaluator,
    reason: Reason,
    stack: Vec<Call>,
    omitted: usize,
    task: u32,
    /// One for each of `stack`.
    activations: &'a [Option<&'a Activation>],
    breakpoints: &'a mut Vec<Breakpoint>,
}

impl<'a> Pause<'a> {
    pub(super) fn new(
        evaluator: &'a Evaluator,
        reason: Reason,
        here: &Trap,
        task: u32,
        activations: &'a [Option<&'a Activation>],
        breakpoints: &'a mut Vec<Breakpoint>,
    ) -> Self {
        let stack = here.stack.iter().map(|frame| Call::new(evaluator.module(), frame)).collect();
        Self { evaluator, reason, stack, omitted: here.omitted, task, activations, breakpoints }
    }

    /// Why it has paused.
    pub fn reason(&self) -> &Reason {
        &self.reason
    }

    /// The evaluator, for its module and its memory.
    pub fn evaluator(&self) -> &'a Evaluator {
        self.evaluator
    }

    /// The number of the task that has paused.
    pub fn task(&self) -> u32 {
        self.task
    }

    /// The task's calls, innermost first and at most [`Trap::MAX_FRAMES`].
    pub fn stack(&self) -> &[Call] {
        &self.stack
    }

    /// How many outer calls the [stack](Self::stack) leaves out.
    pub fn omitted(&self) -> usize {
        self.omitted
    }

    /// The variables of the call at `index` of the [stack](Self::stack), oldest first, without
    /// those that are shadowed. `None` if the call is not debug code, or has been unwound.
    pub fn locals(&self, index: usize) -> Option<Vec<Local<'a>>> {
        let all = &self.activations.get(index)?.as_ref()?.locals;
        let mut names = rustc_hash::FxHashSet::default();
        let visible = all.iter().rev().filter(|(name, _)| names.insert(name));
        let mut locals: Vec<_> = visible
            .filter_map(|(name, place)| {
                Some(Local { name, value: self.evaluator.value(*place).ok()? })
            })
            .collect();
        locals.reverse();
        Some(locals)
    }

    /// The present value of a global, once it has one.
    pub fn global(&self, global: Global) -> Option<Value<'a>> {
        self.evaluator.value_of(global)
    }

    /// The breakpoints, to change.
    pub fn breakpoints(&mut self) -> &mut Vec<Breakpoint> {
        self.breakpoints
    }
}

impl fmt::Debug for Pause<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { reason, stack, .. } = self;
        f.debug_struct("Pause")
            .field("reason", reason)
            .field("stack", stack)
            .finish_non_exhaustive()
    }
}
