//! A call that a music player advances piecemeal, instead of running it to its end.

use levare_ir::runtime::Status;
use levare_ir::{Func, Item, Trap, TrapKind};
use levare_vm::{Jit, Machine, Producer};

use super::argument::Words;
use super::{Address, Argument, Error, Evaluator, Program};

/// An evaluator that is dedicated to one call.
#[derive(Debug)]
pub(crate) struct DrivenCall {
    evaluator: Evaluator,
    func: Func,
    args: Words,
    result: Address,
}

impl DrivenCall {
    /// Prepares `func` and its arguments, so that [`start`](Self::start) cannot fail.
    pub fn new(mut evaluator: Evaluator, func: Func, args: &[Argument]) -> Result<Self, Error> {
        evaluator.prepare(func)?;
        let args = evaluator.encode(func, args)?;
        let result = evaluator.reserve_result(func)?.into();
        evaluator.choose_checks(func, false)?;
        // Compiling hot code would stall the music at some arbitrary beat.
        if evaluator.options.jit == Jit::Auto {
            evaluator.options.jit = Jit::Never;
            evaluator.backend.configure(&evaluator.module, &evaluator.options);
        }
        Ok(Self { evaluator, func, args, result })
    }

    pub fn start(&mut self, tick: u64) {
        let Evaluator { module, backend, .. } = &mut self.evaluator;
        backend.start(module, self.func, &self.args, self.result, tick);
    }

    /// Runs for about `steps` steps, and no further than the tick `horizon`.
    pub fn run(&mut self, ring: &mut Producer, horizon: u64, steps: u64) -> Result<Status, Error> {
        // Music may be endless, so this budget limits only the callbacks of host functions.
        self.evaluator.renew_budget();
        self.evaluator.drive(Some(ring), horizon, steps).map_err(|trap| self.error(trap))
    }

    /// Ends the call where it is.
    pub fn abandon(&mut self, kind: TrapKind) -> Error {
        let trap = self.evaluator.abandon(kind);
        self.error(trap)
    }

    pub fn evaluator(&self) -> &Evaluator {
        &self.evaluator
    }

    pub fn now(&self) -> u64 {
        self.evaluator.backend.now()
    }

    pub fn steps(&self) -> u64 {
        self.evaluator.backend.steps()
    }

    pub fn step_limit(&self) -> Option<u64> {
        self.evaluator.options.limits.steps
    }

    pub fn is_checked(&self) -> bool {
        self.evaluator.backend.sanitizer().checks().memory
    }

    pub fn machine(&self) -> Option<&Machine> {
        self.evaluator.backend.machine()
    }

    /// The machine, once every function that it may call has been compiled.
    pub fn whole_machine(&mut self) -> Option<&Machine> {
        let Evaluator { module, bytecode, options, statuses, backend, .. } = &mut self.evaluator;
        let program = Program { module, bytecode: bytecode.as_ref(), options, statuses };
        for func in module.functions().keys().filter(|&func| statuses.is_ready(Item::Func(func))) {
            backend.compile(&program, func);
        }
        backend.machine()
    }

    fn error(&self, trap: Trap) -> Error {
        Error::trap(&self.evaluator.module, trap, None)
    }
}
