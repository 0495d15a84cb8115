//! The reference interpreter, whose results the optimiser and the VM must reproduce.
//!
//! It runs verified SSA exactly as it was built, one instruction at a time, on tagged values. It
//! shares only [`scalar`](crate::scalar) and the layouts with the VM: memory and collector are its own.

mod control;
mod datum;
mod heap;
mod instructions;
mod liveness;
mod memory;
mod stack;

use crate::{Func, Global, Host, Init, Layout, Limits, Module, Trap, TrapKind, Type};
use control::Run;
use cranelift_entity::SecondaryMap;
use liveness::Liveness;
use memory::{Allowance, Memory};

/// The memory of one module, and the means to run its functions.
///
/// Nothing here verifies code or runs an [`Init::Computed`]. `levare::Evaluator` does both, and is
/// the usual way in.
#[derive(Debug)]
pub struct Walker {
    memory: Memory,
    globals: SecondaryMap<Global, Option<u64>>,
    result_area: Option<u64>,
    liveness: SecondaryMap<Func, Option<Liveness>>,
    /// The functions whose address has been taken.
    is_exposed: SecondaryMap<Func, bool>,
    collects_always: bool,
    steps: u64,
}

impl Walker {
    /// A walker for `module`, which may go on growing.
    pub fn new(module: &Module) -> Self {
        Self {
            memory: Memory::new(module.target()),
            globals: SecondaryMap::new(),
            result_area: None,
            liveness: SecondaryMap::new(),
            is_exposed: SecondaryMap::new(),
            collects_always: false,
            steps: 0,
        }
    }

    /// Sets whether to collect garbage at every allocation, which exposes a lost root at once.
    pub fn set_collect_always(&mut self, always: bool) {
        self.collects_always = always;
    }

    /// The address of a verified global. The first request gives it zeroed memory, or its bytes.
    pub fn place_global(
        &mut self,
        module: &Module,
        global: Global,
        limits: Limits,
    ) -> Result<u64, TrapKind> {
        if let Some(address) = self.globals[global] {
            return Ok(address);
        }
        let def = &module.globals()[global];
        let address = self.allocate_root(module, def.ty, limits)?;
        if let Init::Bytes(bytes) = &def.init {
            self.memory.write(address, bytes)?;
        }
        self.globals[global] = Some(address);
        Ok(address)
    }

    /// Room for a result of the type `ty`, which lasts until the next request.
    pub fn reserve(&mut self, module: &Module, ty: Type, limits: Limits) -> Result<u64, TrapKind> {
        self.result_area = None;
        let address = self.allocate_root(module, ty, limits)?;
        Ok(*self.result_area.insert(address))
    }

    /// Runs `func` and stores its result at `result`. `args` are words, as in
    /// [`Op::Const`](crate::Op::Const), one for each of its parameters.
    ///
    /// # Panics
    /// If a function that runs is not verified, a global that it names is not placed, or `args` do
    /// not suit `func`.
    pub fn call(
        &mut self,
        module: &Module,
        func: Func,
        args: &[u64],
        result: u64,
        limits: Limits,
        host: &mut dyn Host,
    ) -> Result<(), Trap> {
        self.steps = 0;
        let outcome = Run::new(self, module, limits, host).call(func, args, result);
        self.memory.stack.clear();
        outcome
    }

    /// How many steps the latest call took.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The `len` bytes at `address`, if they lie in memory.
    pub fn read(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.memory.bytes(address, len).ok()
    }

    /// A pointer to `func`. Only such functions can be called indirectly: a pointer forged from an
    /// integer might lead to one that nobody has verified.
    fn expose(&mut self, func: Func) -> u64 {
        self.is_exposed[func] = true;
        func.address()
    }

    fn allocate_root(
        &mut self,
        module: &Module,
        ty: Type,
        limits: Limits,
    ) -> Result<u64, TrapKind> {
        let (layout, allowance) =
            (layout(module, ty), Allowance { limit: limits.memory, spent: 0 });
        if self.memory.heap.is_due() {
            self.collect(module, Vec::new());
        }
        self.memory.allocate(layout.size, layout.align, allowance).or_else(|_| {
            self.collect(module, Vec::new());
            self.memory.allocate(layout.size, layout.align, allowance)
        })
    }

    /// Frees what is not reached from `roots`, a slot, a global or the result area.
    fn collect(&mut self, module: &Module, mut roots: Vec<u64>) {
        roots.extend(self.globals.values().flatten().chain(&self.result_area));
        self.memory.collect(roots, module.types());
    }
}

fn layout(module: &Module, ty: Type) -> &Layout {
    module.types().layout(ty).expect("the types of verified IR have layouts")
}
