//! What the evaluator needs of an engine.

use super::{Engine, Options};
use levare_ir::{Func, Global, Host, Module, Trap, TrapKind, Type, Walker};

/// A place in guest memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub(crate) u64);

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

    /// Is told that an immutable global has its final value, so that loads from it may be folded.
    fn freeze(&mut self, global: Global);

    /// Runs `func` on normalised words, and stores its result in a global or in reserved room.
    fn call(
        &mut self,
        module: &Module,
        func: Func,
        args: &[u64],
        result: Address,
        options: &Options,
        host: &mut dyn Host,
    ) -> Result<(), Trap>;

    /// How many steps the latest call took, whether or not it trapped.
    fn steps(&self) -> u64;

    /// The `len` bytes at `address`, at least one, if they lie in memory that outlasts a call.
    fn read(&self, address: Address, len: u64) -> Option<&[u8]>;
}

pub(super) fn start(engine: Engine, module: &Module) -> Box<dyn Backend> {
    match engine {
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

    fn freeze(&mut self, _: Global) {}

    fn call(
        &mut self,
        module: &Module,
        func: Func,
        args: &[u64],
        result: Address,
        options: &Options,
        host: &mut dyn Host,
    ) -> Result<(), Trap> {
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
