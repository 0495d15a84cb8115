//! Rolls an evaluator back: to a mark, or to its state before a failed evaluation.

use super::Evaluator;
use super::engine::Removal;
use cranelift_entity::EntityRef;
use levare_ir::Item;
use levare_ir::runtime::Checkpoint;
use std::sync::atomic::{AtomicU64, Ordering};

/// A state of an [`Evaluator`], to [reset](Evaluator::reset) it to. Dropping it keeps what was added.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub struct Mark(u64);

#[derive(Default)]
pub(super) struct History {
    /// Oldest first.
    marks: Vec<(Mark, State)>,
    /// The state before a host function first changed the module, in the evaluation in progress.
    before_additions: Option<State>,
    /// How many evaluations have changed the module.
    additions: u64,
}

#[derive(Clone, Copy)]
struct State {
    module: Checkpoint,
    status_changes: usize,
    additions: u64,
}

impl Evaluator {
    /// Marks the current state. Marks nest.
    ///
    /// # Panics
    /// In a host function or a supplier.
    pub fn mark(&mut self) -> Mark {
        /// No two evaluators give the same mark.
        static MARKS_MADE: AtomicU64 = AtomicU64::new(0);
        self.settle();
        let (serial, state) = (MARKS_MADE.fetch_add(1, Ordering::Relaxed), self.state());
        self.history.marks.push((Mark(serial), state));
        Mark(serial)
    }

    /// Removes every function, global and type that was added since `mark`, with its code and
    /// memory. Older declarations that were defined since `mark` become undefined again. The ids of
    /// removed items will be reused.
    ///
    /// Older functions keep their code and older globals keep their values, unless they may depend
    /// on something removed. In that case they are compiled or initialised again when next needed.
    /// Writes to mutable globals are not undone, so do not leave one pointing to a removed
    /// function.
    ///
    /// # Panics
    /// In a host function or a supplier. Also if `mark` belongs to another evaluator, or the
    /// evaluator has already been reset to an earlier mark.
    pub fn reset(&mut self, mark: Mark) {
        self.settle();
        let marks = &mut self.history.marks;
        let index = marks.iter().rposition(|(made, _)| *made == mark);
        let index = index.expect("the mark is of this evaluator, which has not been reset past it");
        let (_, state) = marks[index];
        marks.truncate(index);
        self.go_back(state);
    }

    fn settle(&mut self) {
        assert!(self.scope.nesting == 0, "a host function or a supplier cannot mark or reset");
        self.drop_leftovers();
    }

    /// Called before the module may change, so that a failed evaluation's additions can be undone.
    pub(super) fn expect_additions(&mut self) {
        match (self.scope.evaluations, self.history.before_additions) {
            // Roll back the suspended evaluation now, or its rollback would take the coming
            // additions with it.
            (0, Some(_)) => self.drop_leftovers(),
            (1.., None) => {
                self.history.before_additions = Some(self.state());
                self.history.additions += 1;
            }
            _ => {}
        }
    }

    pub(super) fn keep_additions(&mut self) {
        if self.history.before_additions.take().is_some() && self.history.marks.is_empty() {
            self.statuses.stop_recording();
        }
    }

    pub(super) fn undo_additions(&mut self) {
        if let Some(state) = self.history.before_additions.take() {
            self.go_back(state);
        }
    }

    fn state(&mut self) -> State {
        let (module, status_changes) = (self.module.checkpoint(), self.statuses.record());
        State { module, status_changes, additions: self.history.additions }
    }

    fn go_back(&mut self, State { module: then, status_changes, additions }: State) {
        let mut removal = Removal {
            functions: then.functions..self.module.functions().len(),
            globals: then.globals..self.module.globals().len(),
            types: then.types()..self.module.types().iter().len(),
            stale: Vec::new(),
            drops_all_code: self.module.roll_back(then),
        };
        let stays = |item| match item {
            Item::Func(func) => func.index() < then.functions,
            Item::Global(global) => global.index() < then.globals,
        };
        let changed = self.statuses.sift_changes(status_changes, stays);
        // An initialiser may have kept a type or a function that a host function made for it.
        removal.drops_all_code |= self.history.additions != additions
            && changed.iter().any(|item| matches!(item, Item::Global(_)));
        if removal.drops_all_code {
            removal.stale = self.statuses.take_changes(status_changes);
        }
        for item in removal.items().chain(removal.stale.iter().copied()) {
            self.statuses.forget(item);
            if let Item::Func(func) = item {
                self.linker.unlink(func);
            }
        }
        self.backend.remove(&removal);
        self.backend.undefined().retain(|&func| stays(Item::Func(func)));
        self.backend.sanitizer_mut().forget_warnings(&|func| !stays(Item::Func(func)));
        if self.history.marks.is_empty() {
            self.statuses.stop_recording();
        }
    }
}
