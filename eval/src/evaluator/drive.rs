//! Runs an evaluation in time slices: serves its host calls, and checks the budget between slices.

use super::direct::{Direct, Fault};
use super::{Error, Evaluator, Program};
use crate::stack::with_room;
use crate::{HostError, Place};
use levare_ir::runtime::{NEVER, Status};
use levare_ir::{Delivery, Event, Frame, Func, Global, Host, Stream, Trap, TrapKind};
use levare_vm::Producer;
use std::any::Any;
use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// How many steps pass between reports to the host.
const TIME_SLICE: u64 = 1 << 20;

/// The step budget of the outermost evaluation. Nested evaluations share it.
#[derive(Clone, Copy, Default)]
pub(super) struct Budget {
    first_step: u64,
    pub(super) limit: u64,
}

/// Where an evaluation's result goes.
#[derive(Clone, Copy)]
pub(super) struct Job {
    pub(super) result: Place,
    /// The global that it initialises.
    pub(super) global: Option<Global>,
}

/// What was in progress when the running host code was entered: the nesting depth of host code, and
/// the numbers of evaluations and of [unfinished items](Evaluator::unfinished). Cleanup after the
/// host code goes back to these counts. Outside host code, all are zero.
#[derive(Clone, Copy, Default)]
pub(super) struct Scope {
    pub(super) nesting: u32,
    pub(super) evaluations: usize,
    pub(super) unfinished: usize,
}

/// Stops an [`Evaluator`] from any thread.
#[derive(Clone, Debug)]
pub struct Canceller(pub(super) Arc<AtomicBool>);

impl Canceller {
    /// Ends the evaluation in progress, or else the next one, with [`TrapKind::Cancelled`]. It is
    /// noticed within about a million steps, or at the next host call.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Withdraws a request that came too late, so that it does not cancel the next evaluation.
    pub fn withdraw(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    /// Whether a request is waiting to be noticed.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Evaluator {
    /// Calls a function that is ready. `args` are as [`Backend::start`](super::Backend::start) wants.
    pub(super) fn run(&mut self, func: Func, args: &[u64], job: Job) -> Result<(), Error> {
        let mut tick = 0;
        match self.scope.evaluations {
            0 => self.renew_budget(),
            _ => tick = self.backend.now(),
        }
        if job.global.is_some() && self.backend.depth() == 0 {
            let steps =
                self.sampler.allowance(&self.module, &mut *self.backend).min(self.steps_left());
            let Self { module, bytecode, options, statuses, backend, .. } = self;
            let program = Program { module, bytecode: bytecode.as_ref(), options, statuses };
            backend.start_constant(&program, func, args, job.result.into(), steps);
        } else {
            self.backend.start(&self.module, func, args, job.result.into(), tick);
        }
        self.run_to_end(job)
    }

    pub(super) fn renew_budget(&mut self) {
        let limit = self.options.limits.steps.unwrap_or(u64::MAX);
        self.budget = Budget { first_step: self.backend.steps(), limit };
        self.sampler.restart(self.budget.first_step, self.options.limits.steps);
    }

    /// Runs the current evaluation until it ends, or runs out of steps and is suspended.
    ///
    /// If the host or the debugger panics, the evaluation and its threads are ended before the
    /// panic continues.
    pub(super) fn run_to_end(&mut self, job: Job) -> Result<(), Error> {
        panic::catch_unwind(AssertUnwindSafe(|| self.run_and_settle(job))).unwrap_or_else(
            |payload| {
                self.drop_leftovers();
                panic::resume_unwind(payload)
            },
        )
    }

    fn run_and_settle(&mut self, job: Job) -> Result<(), Error> {
        let status = self.run_slices();
        self.collect_warnings();
        let mut outcome = match status {
            Ok(Status::Finished) => self.check_result(job),
            // An evaluation with threads cannot be suspended, and a debugger must see the trap.
            Ok(_) if self.thread.is_none() && self.debugger.is_none() => {
                return Err(self.run_out_of_steps(job));
            }
            Ok(_) => Err(self.abandon(TrapKind::StepLimit(self.budget.limit))),
            Err(trap) => Err(trap),
        };
        if self.scope.evaluations == 0 {
            outcome = outcome.inspect_err(|trap| self.pause_at_trap(trap));
            outcome = self.leave_threads(outcome);
        }
        let Err(trap) = outcome else {
            self.succeed(job);
            return Ok(());
        };
        let error = self.demand_error.take().unwrap_or_else(|| self.error_of(trap, job));
        self.fail(job, &error);
        Err(error)
    }

    /// Runs time slices until the evaluation finishes or has no steps left.
    fn run_slices(&mut self) -> Result<Status, Trap> {
        let is_sampled = self.scope.evaluations == 0;
        let mut slice_end = self.backend.steps() + TIME_SLICE;
        loop {
            let left = self.steps_left();
            let mut steps = left.min(slice_end.saturating_sub(self.backend.steps()));
            if is_sampled {
                steps = steps.min(self.sampler.allowance(&self.module, &mut *self.backend));
            }
            let status = self.drive(None, NEVER, steps);
            if is_sampled {
                let is_running = status.as_ref().is_ok_and(|&status| status != Status::Finished);
                self.sampler.observe(&self.module, &mut *self.backend, is_running);
            }
            match status? {
                Status::Finished => return Ok(Status::Finished),
                Status::Paused if steps == left || self.steps_left() == 0 => {
                    return Ok(Status::Paused);
                }
                Status::Paused if self.backend.steps() < slice_end => {}
                _ => {
                    let reported = self.report_progress().map_err(Trap::from);
                    reported.and_then(|()| self.sync_threads()).map_err(|trap| self.stop(trap))?;
                    slice_end = self.backend.steps() + TIME_SLICE;
                }
            }
        }
    }

    /// Ends the evaluation with a trap that the guest cannot catch. If `trap` has no call stack, it
    /// gets the current one.
    fn stop(&mut self, trap: Trap) -> Trap {
        let here = match trap.kind {
            TrapKind::Cancelled => self.notice_cancellation(),
            _ => self.abandon(trap.kind.clone()),
        };
        if trap.stack.is_empty() { here } else { trap }
    }

    /// Runs for about `steps` steps and no further than the tick `horizon`, serving host calls.
    /// Events go to `ring` if there is one. It can be called again unless the evaluation finished
    /// or trapped.
    pub(super) fn drive(
        &mut self,
        mut ring: Option<&mut Producer>,
        horizon: u64,
        steps: u64,
    ) -> Result<Status, Trap> {
        let last_step = self.backend.steps().saturating_add(steps);
        loop {
            if self.canceller.is_cancelled() {
                return Err(self.notice_cancellation());
            }
            let Self { module, bytecode, options, statuses, backend, host, is_mid_line, .. } = self;
            let host =
                &mut HostAdapter { host: &mut **host, ring: ring.as_deref_mut(), is_mid_line };
            let program = Program { module, bytecode: bytecode.as_ref(), options, statuses };
            let (linker, context, canceller) = (&self.linker, &mut self.context, &self.canceller);
            let mut direct = Direct { linker, module, context, canceller, fault: None };
            match (backend.run(&program, host, &mut direct, horizon, last_step)?, direct.fault) {
                (Status::Host(func), fault) => self.serve(func, fault)?,
                (Status::Needs(func), _) => self.demand_function(func)?,
                (Status::NeedsGlobal(global), _) => self.demand_global(global)?,
                (status, _) => return Ok(status),
            }
        }
    }

    /// Serves the guest's call of a host function. `fault` is set if the engine has already made
    /// the call directly, and it failed.
    fn serve(&mut self, func: Func, fault: Option<Fault>) -> Result<(), Trap> {
        match fault.map_or_else(|| Fault::catch(|| self.answer(func)), Err) {
            Ok(word) => self.backend.finish_host_call(&self.module, word),
            Err(Fault::Error(error)) => self.raise(func, error)?,
            Err(Fault::Panic(payload)) => return Err(self.abandon_after_panic(func, &*payload)),
        }
        Ok(())
    }

    #[cold]
    fn raise(&mut self, func: Func, error: HostError) -> Result<(), Trap> {
        // Only a failure on another thread arrives as a complete `Trap`.
        if let Some(trap) = error.downcast_ref::<Trap>() {
            return Err(self.stop(trap.clone()));
        }
        let trap = match (error.downcast_ref(), error.downcast_ref::<TrapKind>()) {
            (Some(Error::Trap(inner)), _) => {
                let outer = self.trap_at_call(func, inner.kind.clone());
                let depth = inner.stack.len() + inner.omitted + outer.stack.len() + outer.omitted;
                let frames =
                    inner.stack.iter().map(|call| Frame { func: call.func, span: call.span });
                Trap::new(outer.kind, frames.chain(outer.stack), depth)
            }
            (_, Some(kind)) => self.trap_at_call(func, kind.clone()),
            _ => self.trap_at_call(func, TrapKind::Host(error.to_string())),
        };
        if trap.kind == TrapKind::Cancelled && self.scope.nesting == 0 {
            self.canceller.withdraw();
        }
        self.backend.fail_host_call(&self.module, trap)
    }

    /// A panic is a bug in the host, so the guest cannot catch it.
    #[cold]
    fn abandon_after_panic(&mut self, func: Func, payload: &(dyn Any + Send)) -> Trap {
        let (name, text) = (&self.module.functions()[func].name, panic_message(payload));
        let kind = TrapKind::HostPanic(format!("the host's `{name}` panicked: {text}"));
        let trap = self.trap_at_call(func, kind);
        self.backend.end();
        trap
    }

    /// A trap at the guest's call of the host function `func`. The frame of `func` itself is left
    /// out.
    pub(crate) fn trap_at_call(&mut self, func: Func, kind: TrapKind) -> Trap {
        let mut trap = self.backend.trap_here(&self.module, kind);
        if matches!(trap.stack[..], [wrapper, _, ..] if wrapper.func == func) {
            trap.stack.remove(0);
        }
        trap
    }

    /// The request stays set until the outermost evaluation sees it, so host code cannot swallow
    /// it.
    #[cold]
    fn notice_cancellation(&mut self) -> Trap {
        if self.scope.nesting == 0 {
            self.canceller.withdraw();
        }
        self.abandon(TrapKind::Cancelled)
    }

    /// Ends the evaluation where it is.
    pub(super) fn abandon(&mut self, kind: TrapKind) -> Trap {
        let trap = self.backend.trap_here(&self.module, kind);
        self.backend.end();
        trap
    }

    /// Runs host code that may re-enter the evaluator, and cleans up afterwards even if it panics.
    pub(crate) fn nested<T>(
        &mut self,
        code: impl FnOnce(&mut Self) -> Result<T, HostError>,
    ) -> Result<T, HostError> {
        let limit = self.options.nesting;
        if self.scope.nesting >= limit {
            return Err(format!("the host's code is nested more than {limit} calls deep").into());
        }
        let inner = Scope {
            nesting: self.scope.nesting + 1,
            evaluations: self.backend.depth(),
            unfinished: self.unfinished.len(),
        };
        let outer = std::mem::replace(&mut self.scope, inner);
        let checks = self.backend.sanitizer().checks();
        if checks.warnings {
            self.collect_warnings();
        }
        // The guest decides how deep this goes, and each level may compile or read a deep type.
        let run = || if outer.nesting == 0 { code(self) } else { with_room(|| code(self)) };
        let outcome = panic::catch_unwind(AssertUnwindSafe(run));
        self.drop_leftovers();
        self.scope = outer;
        // The sanitizer was tracking memory before if these checks need it to, so this cannot fail.
        _ = self.set_checks(checks);
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    pub(crate) fn steps_spent(&self) -> u64 {
        self.backend.steps() - self.budget.first_step
    }

    pub(crate) fn steps_left(&self) -> u64 {
        self.budget.limit.saturating_sub(self.steps_spent())
    }

    pub(crate) fn charge(&mut self, steps: u64) -> Result<(), TrapKind> {
        /// More steps than can run in a year, but few enough that no counter overflows.
        const MOST: u64 = 1 << 56;
        let left = self.steps_left();
        self.backend.charge(steps.min(left).min(MOST.saturating_sub(self.steps_spent())));
        if steps > left { Err(TrapKind::StepLimit(self.budget.limit)) } else { Ok(()) }
    }
}

/// The text of a caught panic.
pub fn panic_message(payload: &(dyn Any + Send)) -> &str {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref().copied()).unwrap_or("no message")
}

/// The evaluator's host, except that events go to the ring if there is one.
struct HostAdapter<'a> {
    host: &'a mut dyn Host,
    ring: Option<&'a mut Producer>,
    is_mid_line: &'a mut bool,
}

impl Host for HostAdapter<'_> {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        *self.is_mid_line = text.last().map_or(*self.is_mid_line, |&last| last != b'\n');
        self.host.print(stream, text)
    }

    fn play(&mut self, event: Event) -> Delivery {
        match self.ring.as_mut().map(|ring| ring.push(event)) {
            Some(true) => Delivery::Taken,
            Some(false) => Delivery::Full,
            None => self.host.play(event),
        }
    }
}
