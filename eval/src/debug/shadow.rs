//! The debugger's shadow stack: a task's calls, with the names of their variables.
//!
//! Debug code does not report leaving a function or a scope. Instead, the engine's call depth at
//! the next report shows which calls have ended, whether by a return, an unwind or a tail call.

use crate::Place;
use levare_ir::{Func, Span};

/// A call of a function that is debug code.
pub(super) struct Activation {
    pub(super) func: Func,
    /// Its call depth, counting itself.
    pub(super) depth: usize,
    /// Greater for a later call.
    pub(super) serial: u64,
    /// The variables in scope, oldest first.
    pub(super) locals: Vec<(String, Place)>,
    /// The latest statement.
    pub(super) statement: Option<Span>,
}

/// Outermost first.
#[derive(Default)]
pub(super) struct ShadowStack(Vec<Activation>);

impl ShadowStack {
    pub(super) fn enter(&mut self, func: Func, depth: usize, serial: u64) {
        self.unwind_to(depth - 1);
        self.0.push(Activation { func, depth, serial, locals: Vec::new(), statement: None });
    }

    /// The activation of the running call. A function that never called `enter` is a block that the
    /// front end has outlined, and inherits the variables of its caller.
    pub(super) fn resume(&mut self, func: Func, depth: usize) -> Option<&mut Activation> {
        self.unwind_to(depth);
        if let Some(whole) = self.0.last().filter(|it| it.depth < depth) {
            self.0.push(Activation { func, depth, locals: whole.locals.clone(), ..*whole });
        }
        self.0.last_mut().filter(|it| (it.func, it.depth) == (func, depth))
    }

    pub(super) fn find(&self, func: Func, depth: usize) -> Option<&Activation> {
        let index = self.0.binary_search_by_key(&depth, |it| it.depth).ok()?;
        Some(&self.0[index]).filter(|it| it.func == func)
    }

    fn unwind_to(&mut self, depth: usize) {
        while self.0.pop_if(|it| it.depth > depth).is_some() {}
    }
}
