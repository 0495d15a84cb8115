//! Finishes an evaluation that has succeeded, failed or run out of steps.

use super::argument::Words;
use super::drive::Job;
use super::error::entry_span;
use super::statuses::Status;
use super::{Error, Evaluator, Failure};
use crate::{Place, Value};
use levare_ir::{Frame, Func, Init, Item, Trap, TrapKind, Type};

/// What the embedder has asked for.
pub(super) enum Request {
    /// Initialise a global, or make a function ready without calling it.
    Ready(Item),
    Call(Func, Words),
}

/// An evaluation that has run out of steps. It stays in the engine until the next one begins.
pub(super) struct Suspension {
    job: Job,
    error: Error,
    /// The request to continue with once `job` has finished.
    request: Option<Request>,
}

impl Evaluator {
    /// Continues the evaluation that has just failed with [`TrapKind::StepLimit`], with a further
    /// `steps` steps. It may run out again. If the evaluation was a [`prepare`](Self::prepare), the
    /// value is `()`.
    ///
    /// Starting another evaluation or making a mark discards the suspended one. An evaluation also
    /// cannot be resumed if it hit the limit in a callback from a host function that passed the
    /// error on.
    pub fn resume(&mut self, steps: u64) -> Result<Value<'_>, Error> {
        let Some(Suspension { job, request: Some(request), .. }) =
            self.suspension.take_if(|suspension| suspension.request.is_some())
        else {
            return Err(Error::NotSuspended);
        };
        self.backend.configure(&self.module, &self.options);
        self.budget.limit = self.budget.limit.saturating_add(steps);
        self.sampler.restart(self.backend.steps(), Some(self.budget.limit));
        let outcome = self.run_to_end(job).and_then(|()| match job.global {
            Some(_) => self.fulfil(&request),
            None => Ok(job.result),
        });
        self.conclude(outcome, request)
    }

    pub(super) fn fulfil(&mut self, request: &Request) -> Result<Place, Error> {
        match *request {
            Request::Ready(item @ Item::Func(_)) => {
                self.make_ready(item).map(|()| Place::new(Type::UNIT, 0))
            }
            Request::Ready(Item::Global(global))
                if let Some(def) =
                    self.module.globals().get(global).filter(|def| def.init == Init::Extern) =>
            {
                let message = "it is defined elsewhere, so it has no value here".into();
                Err(Error::Link { function: def.name.clone(), message, span: Some(def.span) })
            }
            Request::Ready(item @ Item::Global(global)) => {
                self.make_ready(item).and_then(|()| self.place(global))
            }
            Request::Call(func, ref args) => {
                self.make_ready(Item::Func(func))?;
                let result = self.reserve_result(func)?;
                self.choose_checks(func, false)?;
                self.run(func, args, Job { result, global: None }).map(|()| result)
            }
        }
    }

    pub(super) fn reserve_result(&mut self, func: Func) -> Result<Place, Error> {
        let ty = self.module.functions()[func].signature.result;
        match self.backend.reserve(&self.module, ty) {
            Ok(address) => Ok(Place::new(ty, address.0)),
            Err(kind) => {
                let frame = entry_span(&self.module, func).map(|span| Frame { func, span });
                Err(Error::trap(&self.module, Trap::new(kind, frame, 0), None))
            }
        }
    }

    pub(super) fn conclude(
        &mut self,
        outcome: Result<Place, Error>,
        request: Request,
    ) -> Result<Value<'_>, Error> {
        let global = if let Request::Ready(Item::Global(it)) = request { Some(it) } else { None };
        if let Some(suspension) = &mut self.suspension {
            suspension.request = Some(request);
        }
        let place = outcome?;
        let value = Value::at(&self.module, &*self.backend, place.ty(), place.into());
        let value = value.expect("the engine made room for it");
        Ok(global.map_or(value, |global| value.held_by(global)))
    }

    pub(super) fn succeed(&mut self, Job { result, global }: Job) {
        match global {
            Some(global) => {
                self.unfinished.pop();
                self.backend.sanitizer_mut().set_pending(&self.module, global, false);
                self.statuses.set(Item::Global(global), Status::Ready(Some(result.into())));
            }
            // A nested call may have replaced the result root in the meantime.
            None => self.backend.keep_result(result.into()),
        }
        if self.scope.evaluations == 0 {
            self.keep_additions();
        }
    }

    pub(super) fn fail(&mut self, job: Job, error: &Error) {
        if self.scope.evaluations == 0 {
            self.undo_additions();
        }
        let Some(global) = job.global else { return };
        self.unfinished.pop();
        // Cache the failure, unless the initialiser might succeed if it ran at another time.
        let is_final = match error.trap_kind() {
            Some(TrapKind::Cancelled) | None => false,
            Some(TrapKind::Host(_)) => self.scope.nesting == 0,
            Some(kind) => self.scope.nesting == 0 || kind.is_catchable(),
        };
        if is_final {
            self.statuses.set(Item::Global(global), Status::Failed(error.clone().into()));
        }
    }

    /// Only the outermost evaluation can be suspended. A nested one has host frames waiting on it.
    pub(super) fn run_out_of_steps(&mut self, job: Job) -> Error {
        let trap = self.backend.trap_here(&self.module, TrapKind::StepLimit(self.budget.limit));
        let error = self.error_of(trap, job);
        if self.scope.nesting == 0 {
            self.suspension = Some(Suspension { job, error: error.clone(), request: None });
        } else {
            self.backend.end();
            self.fail(job, &error);
        }
        error
    }

    /// Turns `trap` into an error. For a step limit, it includes where the steps went.
    pub(super) fn error_of(&self, trap: Trap, job: Job) -> Error {
        let is_spent = matches!(trap.kind, TrapKind::StepLimit(_));
        let hot_spots = is_spent.then(|| self.sampler.hot_spots(&self.module, &trap.stack));
        Failure {
            hot_spots: hot_spots.unwrap_or_default(),
            ..Failure::new(&self.module, trap, job.global)
        }
        .into()
    }

    /// Discards a suspended evaluation, and any that a panic has left unfinished.
    pub(super) fn drop_leftovers(&mut self) {
        for _ in self.scope.evaluations..self.backend.depth() {
            self.backend.end();
        }
        if let Some(Suspension { job, error, .. }) = self.suspension.take() {
            self.fail(job, &error);
        }
        self.unfinished.truncate(self.scope.unfinished);
        if self.scope.evaluations == 0 {
            self.thread = None;
            self.undo_additions();
        }
    }
}
