//! What the evaluator needs of an engine.

use super::prepare::Statuses;
use super::vm::Vm;
use super::{Engine, Options};
use levare_ir::{Func, Global, Host, Module, Trap, TrapKind, Type, Walker};

/// A place in guest memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub(crate) u64);

/// A call to make.
pub(crate) struct Request<'a> {
    pub(super) module: &'a Module,
    pub(super) func: Func,
    /// Normalised words.
    pub(super) args: &'a [u64],
    /// A global, or reserved room.
    pub(super) result: Address,
    pub(super) options: &'a Options,
    pub(super) statuses: &'a Statuses,
}

/// Guest memory, and a way to run code on it.
///
/// It is always given the same module, though that may have grown. Whatever a function can reach
/// has been verified, and its globals placed and initialised, before the function is called.
pub(crate) trait Backend {
    /// The address of `global`. The first request gives it zeroed memory, or its `Init::Bytes`.
    fn place_global(
        &mut self,
        module: &Module,
        global: Global,
        options: &Options,
    ) -> Result<Address, TrapKind>;

    /// Room for a result of the type `ty`. It is a root of the collector until the next request.
    fn reserve(
        &mut self,
        module: &Module,
        ty: Type,
        options: &Options,
    ) -> Result<Address, TrapKind>;

    /// Makes a call.
    fn call(&mut self, request: &Request<'_>, host: &mut dyn Host) -> Result<(), Trap>;

    /// How many steps the latest call took, whether or not it trapped.
    fn steps(&self) -> u64;

    /// The `len` bytes at `address`, at least one, if they lie in memory that outlasts a call.
    fn read(&self, address: Address, len: u64) -> Option<&[u8]>;
}

pub(super) fn start(engine: Engine, module: &Module) -> Box<dyn Backend> {
    match engine {
        Engine::Vm => Box::new(Vm::new(module)),
        Engine::Walker => Box::new(Walker::new(module)),
    }
}

impl Backend for Walker {
    fn place_global(
        &mut self,
        module: &Module,
        global: Global,
        options: &Options,
    ) -> Result<Address, TrapKind> {
        Walker::place_global(self, module, global, options.limits).map(Address)
    }

    fn reserve(
        &mut self,
        module: &Module,
        ty: Type,
        options: &Options,
    ) -> Result<Address, TrapKind> {
        Walker::reserve(self, module, ty, options.limits).map(Address)
    }

    fn call(&mut self, request: &Request<'_>, host: &mut dyn Host) -> Result<(), Trap> {
        let &Request { module, func, args, result, options, .. } = request;
        self.set_collect_always(options.collect_always);
        Walker::call(self, module, func, args, result.0, options.limits, host)
    }

    fn steps(&self) -> u64 {
        Walker::steps(self)
    }

    fn read(&self, address: Address, len: u64) -> Option<&[u8]> {
        Walker::read(self, address.0, len)
    }
}
