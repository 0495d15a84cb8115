//! Probes: trials of inference whose bindings, obligations and errors are all undone.

use std::mem;

use levare_ir::Span;

use super::TraitRef;
use crate::check::Checker;
use crate::check::obligation::Need;

/// How well a probe succeeded.
#[derive(Clone, Copy)]
pub(in crate::check) struct Fit {
    /// Whether no obligation was left waiting for more to be inferred.
    pub is_certain: bool,
    /// Whether it relies on what Lev gives a type unasked, where Rust needs a `derive` or an `impl`.
    pub is_implicit: bool,
}

impl<'a> Checker<'_, 'a> {
    /// Whether `goal` holds or may yet hold. This infers nothing.
    pub(in crate::check) fn holds(&mut self, goal: TraitRef<'a>) -> Option<Fit> {
        self.probe(|this| {
            this.require(goal, Need::Required, Span::default());
            true
        })
    }

    /// Tries `work` and the obligations that it adds. Fails if `work` returns `false`, or on any
    /// error.
    pub(in crate::check) fn probe(&mut self, work: impl FnOnce(&mut Self) -> bool) -> Option<Fit> {
        self.probe_for(|this| work(this).then_some(()), |_, ()| ()).map(|(fit, ())| fit)
    }

    /// Whether `work` itself succeeds without an error. Its obligations are dropped unsolved.
    pub(super) fn is_error_free(&mut self, work: impl FnOnce(&mut Self) -> bool) -> bool {
        let first = self.obligations.len();
        let alone = |this: &mut Self| {
            let succeeds = work(this);
            this.obligations.truncate(first);
            succeeds
        };
        self.probe(alone).is_some()
    }

    /// As [`Self::probe`], and lets `read` look at what was inferred before it is undone.
    pub(in crate::check) fn probe_for<S, T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Option<S>,
        read: impl FnOnce(&mut Self, S) -> T,
    ) -> Option<(Fit, T)> {
        let (snapshot, first, ready) =
            (self.infer.snapshot(), self.obligations.len(), self.ready.len());
        let was_probing = mem::replace(&mut self.is_probing, true);
        let was_solving = mem::replace(&mut self.is_solving, true);
        let (had_errors, was_implicit) =
            (mem::take(&mut self.has_errors), mem::take(&mut self.is_implicit));

        let outcome = work(self).and_then(|state| {
            let is_certain = self.solve_from(first);
            let fit = Fit { is_certain, is_implicit: self.is_implicit };
            (!self.has_errors).then(|| (fit, read(self, state)))
        });

        self.infer.roll_back(snapshot);
        self.obligations.truncate(first);
        self.ready.truncate(ready);
        (self.is_probing, self.is_solving) = (was_probing, was_solving);
        (self.has_errors, self.is_implicit) = (had_errors, was_implicit);
        outcome
    }

    /// Solves the obligations from index `first` on, until one fails or none makes progress.
    /// Returns whether all were solved.
    fn solve_from(&mut self, first: usize) -> bool {
        loop {
            // The state of inference when an obligation first had to wait.
            let mut blocked_at = None;
            let mut index = first;
            while index < self.obligations.len() && !self.has_errors {
                match self.obligations[index].map(|obligation| self.fulfill(obligation)) {
                    Some(Err(_)) => blocked_at = blocked_at.or(Some(self.infer.snapshot())),
                    _ => self.obligations[index] = None,
                }
                index += 1;
            }
            if self.has_errors || blocked_at.is_none_or(|then| then == self.infer.snapshot()) {
                return blocked_at.is_none();
            }
        }
    }
}
