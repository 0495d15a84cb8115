//! A call that plays music, and is driven by a player instead of being run to its end.

use std::ops::ControlFlow;

use levare_ir::runtime::Status;
use levare_ir::{Delivery, Event, Func, Host, Item, Stream, Trap, TrapKind};
use levare_vm::{Machine, Producer};

use super::{Address, Argument, Error, Evaluator, Program, argument};

/// An evaluator that is given over to one call.
#[derive(Debug)]
pub(crate) struct Performance {
    evaluator: Evaluator,
    func: Func,
    args: Vec<u64>,
    result: Address,
}

impl Performance {
    /// Does all that can fail before the call starts.
    pub fn new(mut evaluator: Evaluator, func: Func, args: &[Argument]) -> Result<Self, Error> {
        evaluator.prepare(func)?;
        let Evaluator { module, backend, .. } = &mut evaluator;
        let args = argument::encode(module, func, args)?.to_vec();
        let result = backend.reserve(module, module.functions()[func].signature.result);
        let result = result.map_err(|kind| Error::trap(module, kind.into(), None))?;
        Ok(Self { evaluator, func, args, result })
    }

    pub fn start(&mut self, tick: u64) {
        self.evaluator.backend.start(self.func, &self.args, self.result, tick);
    }

    /// Goes on for about `steps` steps, and no later than the tick `horizon`.
    pub fn run(&mut self, ring: &mut Producer, horizon: u64, steps: u64) -> Result<Status, Error> {
        let Evaluator { module, options, statuses, backend, host, .. } = &mut self.evaluator;
        let mut stage = Stage { host: &mut **host, ring };
        let status =
            backend.run(&Program { module, options, statuses }, &mut stage, horizon, steps);
        match status.map_err(|trap| self.error(trap))? {
            Status::Host(func) => {
                self.evaluator.serve(func).map_err(|trap| self.error(trap))?;
                Ok(Status::Paused)
            }
            status => Ok(status),
        }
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

    pub fn machine(&self) -> Option<&Machine> {
        self.evaluator.backend.machine()
    }

    /// The machine, once every function that it may call has been compiled.
    pub fn whole_machine(&mut self) -> Option<&Machine> {
        let Evaluator { module, options, statuses, backend, .. } = &mut self.evaluator;
        let program = Program { module, options, statuses };
        for func in module.functions().keys().filter(|&func| statuses.is_ready(Item::Func(func))) {
            backend.compile(&program, func);
        }
        backend.machine()
    }

    fn error(&self, trap: Trap) -> Error {
        Error::trap(&self.evaluator.module, trap, None)
    }
}

/// The evaluator's host, except that events go to the ring.
struct Stage<'a> {
    host: &'a mut dyn Host,
    ring: &'a mut Producer,
}

impl Host for Stage<'_> {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        self.host.print(stream, text)
    }

    fn play(&mut self, event: Event) -> Delivery {
        if self.ring.push(event) { Delivery::Taken } else { Delivery::Full }
    }
}
