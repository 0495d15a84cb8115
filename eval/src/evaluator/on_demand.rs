//! What cannot be made ready before an evaluation starts, and so is while it runs: the globals of a
//! cycle, and functions that were undefined.
//!
//! Globals may take each other's addresses. So the initialisers of a cycle run with memory checks,
//! under which the first access to a global without a value stops to initialise it. Only an access
//! to one whose initialiser is already running is an error.

use super::statuses::Status;
use super::{Error, Evaluator};
use levare_ir::{Func, Global, Item, Trap, TrapKind};

/// A component of the graph of references in which some global can reach itself.
pub(super) struct Cycle {
    /// In the order that the search found them.
    pub(super) items: Vec<Item>,
    /// What to report if a global does need its own value.
    pub(super) error: Error,
}

impl Evaluator {
    /// Makes the items of `cycle` ready, once everything else that they reach is.
    pub(super) fn initialize_cycle(&mut self, cycle: &Cycle) -> Result<(), Error> {
        let mut globals = Vec::new();
        for &item in &cycle.items {
            match (self.statuses.get(item), item) {
                (Status::Ready(_), _) => {}
                (Status::Failed(error), _) => return Err(Error::clone(error)),
                (_, Item::Global(global)) => globals.push(self.place(global).map(|_| global)?),
                (_, Item::Func(func)) => self.mark_ready(func),
            }
        }
        // The sanitizer must know the globals before it can be told that they are pending.
        if !self.backend.sanitizer().is_tracking() {
            self.start_tracking()?;
        }
        globals
            .iter()
            .for_each(|&it| self.backend.sanitizer_mut().set_pending(&self.module, it, true));
        let outer = self.cycle.replace(cycle.error.clone());
        // The search found a global's dependencies after it, so this order seldom needs to nest.
        let outcome = globals.iter().rev().try_for_each(|&global| self.initialize_pending(global));
        self.cycle = outer;
        if let Err(error @ Error::Cycle(_)) = &outcome {
            // Each of them can reach the cycle, so asking for any gives this error from now on.
            globals.retain(|&global| !self.statuses.is_ready(Item::Global(global)));
            let failed = Status::Failed(error.clone().into());
            globals.iter().for_each(|&it| self.statuses.set(Item::Global(it), failed.clone()));
        }
        outcome
    }

    fn start_tracking(&mut self) -> Result<(), Error> {
        let placed = |global| Some((global, self.backend.global_address(global)?));
        let globals: Vec<_> = self.module.globals().keys().filter_map(placed).collect();
        let started =
            self.backend.sanitizer_mut().start_tracking(&self.module, &mut globals.into_iter());
        started.map_err(|kind| Error::trap(&self.module, kind.into(), None))
    }

    fn initialize_pending(&mut self, global: Global) -> Result<(), Error> {
        match (self.statuses.get(Item::Global(global)), &self.cycle) {
            (Status::Ready(_), _) => {
                self.backend.sanitizer_mut().set_pending(&self.module, global, false);
                Ok(())
            }
            (Status::Failed(error), _) => Err(Error::clone(error)),
            (_, Some(error)) if self.unfinished.contains(&Item::Global(global)) => {
                Err(error.clone())
            }
            _ => {
                self.refuse_unfinished(Item::Global(global)).and_then(|()| self.initialize(global))
            }
        }
    }

    /// Initialises a global that the running evaluation is about to access.
    pub(super) fn demand_global(&mut self, global: Global) -> Result<(), Trap> {
        self.demand(|evaluator| evaluator.initialize_pending(global))
    }

    /// Prepares a function that the running evaluation calls, and that was undefined when it was
    /// last looked at.
    pub(super) fn demand_function(&mut self, func: Func) -> Result<(), Trap> {
        self.demand(|evaluator| evaluator.supply(func))?;
        if !self.module.functions()[func].is_defined() {
            let name = self.module.name_of(Item::Func(func));
            return Err(self.abandon(TrapKind::UndefinedFunction(name)));
        }
        self.demand(|evaluator| evaluator.make_ready(Item::Func(func)))
    }

    /// Runs `work` inside the running evaluation. If it fails, that ends with the same error.
    fn demand(&mut self, work: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Trap> {
        let Err(error) = self.nested(|evaluator| Ok(work(evaluator)?)) else { return Ok(()) };
        let kind = match error.downcast::<Error>() {
            Ok(error) => {
                let kind =
                    error.trap_kind().cloned().unwrap_or_else(|| TrapKind::Host(error.to_string()));
                self.demand_error = Some(*error);
                kind
            }
            Err(error) => TrapKind::Host(error.to_string()),
        };
        Err(self.abandon(kind))
    }
}
