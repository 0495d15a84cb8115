//! What is left of an evaluation that has succeeded, failed or run out of steps.

use super::argument::Words;
use super::drive::Job;
use super::error::entry_span;
use super::statuses::Status;
use super::{Error, Evaluator, Failure};
use crate::{Place, Value};
use levare_ir::{Frame, Func, Item, Trap, TrapKind, Type};

/// What the embedder has asked for.
pub(super) enum Request {
    /// A global's value, or only that a function be ready.
    Ready(Item),
    Call(Func, Words),
}

/// An evaluation that has run out of steps. It stays in the engine until the next one begins.
pub(super) struct Suspension {
    job: Job,
    error: Error,
    /// What it was on the way to.
    request: Option<Request>,
}

impl Evaluator {
    /// Gives `steps` more to the evaluation that has just failed with [`TrapKind::StepLimit`], and
    /// goes on where it stopped. It may run out again. If it was a [`prepare`](Self::prepare), the
    /// value is `()`.
    ///
    /// Any other evaluation, or a mark, gives the stopped one up. So does a limit that is reached
    /// while a host function calls the guest, if the host function passes the error on.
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
            Request::Ready(item @ Item::Global(global)) => {
                self.make_ready(item).and_then(|()| self.place(global))
            }
            Request::Call(func, ref args) => {
                self.make_ready(Item::Func(func))?;
                let result = self.reserve_result(func)?;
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
        if let Some(suspension) = &mut self.suspension {
            suspension.request = Some(request);
        }
        let place = outcome?;
        let value = Value::at(&self.module, &*self.backend, place.ty(), place.into());
        Ok(value.expect("the engine made room for it"))
    }

    pub(super) fn succeed(&mut self, Job { result, global }: Job) {
        match global {
            Some(global) => {
                self.unfinished.pop();
                self.statuses.set(Item::Global(global), Status::Ready(Some(result.into())));
            }
            // A call inside this one may have reserved room since.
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
        // An initialiser gets another chance if the fault may lie in when it was run.
        let is_final = match error.trap_kind() {
            Some(TrapKind::Cancelled) | None => false,
            Some(TrapKind::Host(_)) => self.scope.nesting == 0,
            Some(kind) => self.scope.nesting == 0 || kind.is_catchable(),
        };
        if is_final {
            self.statuses.set(Item::Global(global), Status::Failed(error.clone().into()));
        }
    }

    /// Only the outermost evaluation can be suspended: the others have host code waiting for them.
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

    /// A spent step budget comes with where it went.
    pub(super) fn error_of(&self, trap: Trap, job: Job) -> Error {
        let is_spent = matches!(trap.kind, TrapKind::StepLimit(_));
        let hot_spots = is_spent.then(|| self.sampler.hot_spots(&self.module, &trap.stack));
        Failure {
            hot_spots: hot_spots.unwrap_or_default(),
            ..Failure::new(&self.module, trap, job.global)
        }
        .into()
    }

    /// Gives up an evaluation that is suspended, or that a panic has left behind.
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
