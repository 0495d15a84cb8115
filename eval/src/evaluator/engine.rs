//! The interface between the evaluator and an engine, and its implementation for the walker.

use super::statuses::Statuses;
use super::vm::Vm;
use super::{Engine, Options};
use crate::Bytecode;
use crate::memory::{Address, GuestMemory};
use cranelift_entity::EntityRef;
use levare_ir::runtime::{Extent, Status};
use levare_ir::sanitizer::{Checks, Sanitizer};
use levare_ir::{Func, Global, Host, Item, Module, Trap, TrapKind, Type, Walker};
use levare_vm::{DirectCalls, Machine};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// The items that a rollback has removed from the module.
pub(crate) struct Removal {
    pub(super) functions: Range<usize>,
    pub(super) globals: Range<usize>,
    pub(super) types: Range<usize>,
    /// Items that stay, but are no longer ready.
    pub(super) stale: Vec<Item>,
    /// Whether the remaining functions' code may depend on removed items, and so must be
    /// recompiled.
    pub(super) drops_all_code: bool,
}

impl Removal {
    pub(super) fn functions(&self) -> impl Iterator<Item = Func> + Clone + use<> {
        self.functions.clone().map(Func::new)
    }

    pub(super) fn globals(&self) -> impl Iterator<Item = Global> + use<> {
        self.globals.clone().map(Global::new).rev()
    }

    pub(super) fn items(&self) -> impl Iterator<Item = Item> + use<> {
        self.functions().map(Item::Func).chain(self.globals().map(Item::Global))
    }
}

/// What an engine needs to run code.
pub(crate) struct Program<'a> {
    pub(super) module: &'a Module,
    pub(super) bytecode: Option<&'a Bytecode>,
    pub(super) options: &'a Options,
    pub(super) statuses: &'a Statuses,
}

/// Guest memory, and a way to run code on it.
///
/// Every method is given the same module, which may have grown since the last call. Before a
/// function is called, everything it can reach has been verified, and its globals have been
/// allocated and initialised.
///
/// An evaluation is started, and then run until it finishes or traps. While it is stopped for any
/// other reason, a nested evaluation may be started. The methods act on the innermost one.
pub(crate) trait Backend: GuestMemory {
    /// Applies the options, and catches up with additions to the module.
    fn configure(&mut self, module: &Module, options: &Options);

    /// Sets what the evaluation that starts or continues next checks.
    fn set_checks(&mut self, module: &Module, checks: Checks) -> Result<(), TrapKind>;

    fn sanitizer_mut(&mut self) -> &mut Sanitizer;

    /// The functions that running code may name although they are not ready.
    fn undefined(&mut self) -> &mut FxHashSet<Func>;

    /// The address of `global`. The first request gives it zeroed memory, or its `Init::Bytes`.
    fn place_global(&mut self, module: &Module, global: Global) -> Result<Address, TrapKind>;

    /// Allocates space for a result of the type `ty`. It is a GC root until the next reservation.
    fn reserve(&mut self, module: &Module, ty: Type) -> Result<Address, TrapKind>;

    /// Makes `address` the result root, in place of the latest reservation.
    fn keep_result(&mut self, address: Address);

    /// Allocates a zeroed object, and adds it to the [host's roots](Self::host_roots).
    fn allocate(
        &mut self,
        module: &Module,
        size: u64,
        align: u64,
        element: Type,
    ) -> Result<Address, TrapKind>;

    /// The host's GC roots. Roots added during a host call are dropped when it returns.
    fn host_roots(&mut self) -> &mut Vec<u64>;

    /// Lets the guest call through a pointer to `func` that the host has made.
    fn expose(&mut self, _func: Func) {}

    /// Frees the code and memory of the removed items. No evaluation may be in progress.
    fn remove(&mut self, removal: &Removal);

    /// Starts a call of `func` at the logical time `tick`. Each of `args` is a scalar's normalised
    /// word, or the address of any other value. `result` is a global or [reserved](Self::reserve)
    /// space.
    fn start(&mut self, module: &Module, func: Func, args: &[u64], result: Address, tick: u64);

    /// Like [`start`](Self::start), for an initialiser that is the outermost evaluation. The engine
    /// may run up to `steps` steps of it speculatively before it returns.
    fn start_constant(
        &mut self,
        program: &Program<'_>,
        func: Func,
        args: &[u64],
        result: Address,
        _steps: u64,
    ) {
        self.start(program.module, func, args, result, 0);
    }

    /// Runs until the [step count](Self::steps) reaches about `last_step`, or logical time would
    /// pass `horizon`. It returns [`Status::Needs`] only for an [undefined](Self::undefined)
    /// function, and never [`Status::Hook`]. It may offer a host call to `direct`
    /// before it stops for one.
    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        direct: &mut dyn DirectCalls,
        horizon: u64,
        last_step: u64,
    ) -> Result<Status, Trap>;

    /// The argument words of the current host call, encoded as for `start`. If the result is not a
    /// scalar, its address comes first. They are valid until the engine runs again.
    fn host_args(&self) -> &[u64];

    /// Returns `word` from the current host call.
    fn finish_host_call(&mut self, module: &Module, word: u64);

    /// Raises `trap` at the current host call. Unless the guest catches it, the evaluation ends.
    fn fail_host_call(&mut self, module: &Module, trap: Trap) -> Result<(), Trap>;

    /// How many evaluations are in progress.
    fn depth(&self) -> usize;

    /// Adds `steps` to the step count.
    fn charge(&mut self, steps: u64);

    /// The `len` bytes at `address`, to change.
    fn bytes_mut(&mut self, address: Address, len: u64) -> Result<&mut [u8], TrapKind>;

    /// A trap of `kind` with the current call stack. The evaluation is not affected.
    fn trap_here(&mut self, module: &Module, kind: TrapKind) -> Trap;

    /// Drops the evaluation.
    fn end(&mut self);

    /// The current logical time or, between evaluations, the time at which the last one ended.
    fn now(&self) -> u64;

    /// The bytecode machine, if this is one.
    fn machine(&self) -> Option<&Machine> {
        None
    }

    /// Compiles a ready function ahead of its first call. The walker does nothing.
    fn compile(&mut self, _: &Program<'_>, _: Func) {}

    /// How many steps all evaluations have taken.
    fn steps(&self) -> u64;

    /// Toggles whether the stack frames of the evaluation that has just ended can be read. The
    /// debugger turns this on to show local variables after a trap, and then off again.
    fn toggle_ended_frames(&mut self);
}

pub(super) fn start(engine: Engine, module: &Module) -> Box<dyn Backend> {
    match engine {
        Engine::Vm => Box::new(Vm::new(module)),
        Engine::Walker => Box::new(Walker::new(module)),
    }
}

impl GuestMemory for Walker {
    fn is_tracked(&self) -> bool {
        match Walker::is_evaluating(self) {
            true => Walker::sanitizer(self).checks().memory,
            false => Walker::sanitizer(self).is_tracking() && !self.has_frames(),
        }
    }

    fn global_address(&self, global: Global) -> Option<u64> {
        Walker::global(self, global)
    }

    fn sanitizer(&self) -> &Sanitizer {
        Walker::sanitizer(self)
    }

    fn read(&self, address: Address, len: u64) -> Option<&[u8]> {
        Walker::read(self, address.0, len)
    }

    fn extent(&self, address: Address) -> Option<Extent> {
        Walker::extent(self, address.0)
    }

    fn is_evaluating(&self) -> bool {
        Walker::is_evaluating(self) || self.has_frames()
    }

    fn memory_used(&self) -> u64 {
        Walker::memory_used(self)
    }
}

impl Backend for Walker {
    fn set_checks(&mut self, module: &Module, checks: Checks) -> Result<(), TrapKind> {
        Walker::set_checks(self, module, checks)
    }

    fn sanitizer_mut(&mut self) -> &mut Sanitizer {
        Walker::sanitizer_mut(self)
    }

    fn undefined(&mut self) -> &mut FxHashSet<Func> {
        Walker::undefined(self)
    }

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

    fn keep_result(&mut self, address: Address) {
        Walker::keep_result(self, address.0);
    }

    fn allocate(
        &mut self,
        module: &Module,
        size: u64,
        align: u64,
        element: Type,
    ) -> Result<Address, TrapKind> {
        Walker::allocate(self, module, size, align, Some(element)).map(Address)
    }

    fn host_roots(&mut self) -> &mut Vec<u64> {
        Walker::held(self)
    }

    fn expose(&mut self, func: Func) {
        Walker::expose(self, func);
    }

    fn remove(&mut self, removal: &Removal) {
        let stale = removal.stale.iter().copied().filter(|item| matches!(item, Item::Func(_)));
        removal.items().chain(stale).for_each(|item| self.forget(item));
        removal.types.clone().for_each(|index| self.forget_type(Type::new(index)));
    }

    fn start(&mut self, _: &Module, func: Func, args: &[u64], result: Address, tick: u64) {
        Walker::start(self, func, args, result.0, tick);
    }

    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        _: &mut dyn DirectCalls,
        horizon: u64,
        last_step: u64,
    ) -> Result<Status, Trap> {
        self.set_horizon(horizon);
        Walker::run(self, program.module, host, last_step.saturating_sub(self.steps()))
    }

    fn host_args(&self) -> &[u64] {
        Walker::host_args(self)
    }

    fn finish_host_call(&mut self, module: &Module, word: u64) {
        Walker::finish_host_call(self, module, word);
    }

    fn fail_host_call(&mut self, module: &Module, trap: Trap) -> Result<(), Trap> {
        Walker::fail_host_call(self, module, trap)
    }

    fn depth(&self) -> usize {
        Walker::depth(self)
    }

    fn charge(&mut self, steps: u64) {
        Walker::charge(self, steps);
    }

    fn bytes_mut(&mut self, address: Address, len: u64) -> Result<&mut [u8], TrapKind> {
        Walker::bytes_mut(self, address.0, len)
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

    fn toggle_ended_frames(&mut self) {
        Walker::toggle_ended_frames(self);
    }
}
