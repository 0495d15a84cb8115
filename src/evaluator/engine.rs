//! What the evaluator needs of an engine.

use super::prepare::Statuses;
use super::vm::Vm;
use super::{Engine, Options};
use levare_ir::runtime::Status;
use levare_ir::{Func, Global, Host, Module, Trap, TrapKind, Type, Walker};
use levare_vm::Machine;

/// A place in guest memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub(crate) u64);

/// What an engine needs to run code.
pub(crate) struct Program<'a> {
    pub(super) module: &'a Module,
    pub(super) options: &'a Options,
    pub(super) statuses: &'a Statuses,
}

/// Guest memory, and a way to run code on it.
///
/// It is always given the same module, though that may have grown. Whatever a function can reach
/// has been verified, and its globals placed and initialised, before the function is called.
///
/// An evaluation is started, and then run until it finishes or traps. Whenever it has come back for
/// another reason, a second may be started inside it; the methods concern the innermost.
pub(crate) trait Backend {
    /// Takes up the options, and whatever is new in the module.
    fn configure(&mut self, module: &Module, options: &Options);

    /// The address of `global`. The first request gives it zeroed memory, or its `Init::Bytes`.
    fn place_global(&mut self, module: &Module, global: Global) -> Result<Address, TrapKind>;

    /// Room for a result of the type `ty`. It is a root of the collector until the next request.
    fn reserve(&mut self, module: &Module, ty: Type) -> Result<Address, TrapKind>;

    /// Begins to call `func` on normalised words, at `tick`. `result` is a global or reserved room.
    fn start(&mut self, func: Func, args: &[u64], result: Address, tick: u64);

    /// Goes on for about `steps` steps, and no later than the tick `horizon`. It never gives
    /// [`Status::Needs`].
    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        horizon: u64,
        steps: u64,
    ) -> Result<Status, Trap>;

    /// Ends the host call in progress. A trap that the guest does not catch ends the evaluation.
    fn finish_host_call(
        &mut self,
        module: &Module,
        result: Result<u64, TrapKind>,
    ) -> Result<(), Trap>;

    /// The trap that the evaluation would give for `kind`, where it now is.
    fn trap_here(&mut self, module: &Module, kind: TrapKind) -> Trap;

    /// Drops the evaluation.
    fn end(&mut self);

    /// The tick of the evaluation, or that at which the last one ended.
    fn now(&self) -> u64;

    /// The bytecode machine, if this is one.
    fn machine(&self) -> Option<&Machine> {
        None
    }

    /// Compiles a function that is ready, if this engine compiles, before it is first called.
    fn compile(&mut self, _: &Program<'_>, _: Func) {}

    /// How many steps all evaluations have taken.
    fn steps(&self) -> u64;

    /// The `len` bytes at `address`, at least one, if they lie in memory.
    fn read(&self, address: Address, len: u64) -> Option<&[u8]>;
}

pub(super) fn start(engine: Engine, module: &Module) -> Box<dyn Backend> {
    match engine {
        Engine::Vm => Box::new(Vm::new(module)),
        Engine::Walker => Box::new(Walker::new(module)),
    }
}

impl Backend for Walker {
    fn configure(&mut self, _: &Module, options: &Options) {
        self.set_limits(options.limits);
        self.set_collect_always(options.collect_always);
    }

    fn place_global(&mut self, module: &Module, global: Global) -> Result<Address, TrapKind> {
        Walker::place_global(self, module, global).map(Address)
    }

    fn reserve(&mut self, module: &Module, ty: Type) -> Result<Address, TrapKind> {
        Walker::reserve(self, module, ty).map(Address)
    }

    fn start(&mut self, func: Func, args: &[u64], result: Address, tick: u64) {
        Walker::start(self, func, args, result.0, tick);
    }

    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        horizon: u64,
        steps: u64,
    ) -> Result<Status, Trap> {
        self.set_horizon(horizon);
        Walker::run(self, program.module, host, steps)
    }

    fn finish_host_call(
        &mut self,
        module: &Module,
        result: Result<u64, TrapKind>,
    ) -> Result<(), Trap> {
        Walker::finish_host_call(self, module, result)
    }

    fn trap_here(&mut self, module: &Module, kind: TrapKind) -> Trap {
        Walker::trap_here(self, module, kind)
    }

    fn end(&mut self) {
        Walker::end(self);
    }

    fn now(&self) -> u64 {
        Walker::now(self)
    }

    fn steps(&self) -> u64 {
        Walker::steps(self)
    }

    fn read(&self, address: Address, len: u64) -> Option<&[u8]> {
        Walker::read(self, address.0, len)
    }
}
