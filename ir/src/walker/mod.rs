//! The reference interpreter, whose results the optimiser and the VM must reproduce.
//!
//! It runs verified SSA exactly as it was built, one instruction at a time, on tagged values. It
//! shares only [`scalar`](crate::scalar) and the layouts with the VM: memory and collector are its own.

mod bit_fields;
mod budget;
mod checks;
mod collect;
mod control;
mod datum;
mod heap;
mod inspect;
mod instructions;
mod liveness;
mod memory;
mod record;
mod stack;
mod tasks;
#[cfg(test)]
mod tests;
mod unions;
mod wide;

use crate::runtime::{Extent, NEVER, Scheduler, Status};
use crate::sanitizer::{Checks, Paddings, Sanitizer};
use crate::{Func, Global, Host, Init, Item, Layout, Limits, Module, Trap, TrapKind, Type};
use control::Run;
use cranelift_entity::SecondaryMap;
use datum::{Datum, Ledger};
use liveness::Liveness;
use memory::{Allowance, Memory};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::rc::Rc;
use tasks::{Evaluation, Thread};

/// The memory of one module, and the means to run its functions.
///
/// Nothing here verifies code or runs an [`Init::Computed`]. `levare::Evaluator` does both, and is
/// the usual way in.
#[derive(Debug)]
pub struct Walker {
    memory: Memory,
    globals: SecondaryMap<Global, Option<u64>>,
    result_area: Option<u64>,
    /// The objects that are kept for the host.
    held: Vec<u64>,
    liveness: SecondaryMap<Func, Option<Liveness>>,
    /// The functions whose address has been taken.
    is_exposed: SecondaryMap<Func, bool>,
    collects_always: bool,
    limits: Limits,
    horizon: u64,
    /// The tick at which the last evaluation ended.
    now: u64,
    steps: u64,
    ledger: Ledger,
    /// The memory that was allocated by hand and is not yet freed.
    manual: BTreeSet<u64>,
    /// Each was started by the host while the one before it waited.
    evaluations: Vec<Evaluation>,
    /// How many SSA values the tasks that are not running hold.
    parked_values: usize,
    host_args: Vec<u64>,
    /// How far the slots of the last evaluation reached when it ended.
    ended_stack_pointer: Option<u64>,
    shows_ended_frames: bool,
    sanitizer: Sanitizer,
    plans: SecondaryMap<Func, Option<Rc<checks::Plan>>>,
    paddings: Paddings,
    undefined: FxHashSet<Func>,
}

impl Walker {
    /// A walker for `module`, which may go on growing.
    pub fn new(module: &Module) -> Self {
        Self {
            memory: Memory::new(module.target()),
            globals: SecondaryMap::new(),
            result_area: None,
            held: Vec::new(),
            liveness: SecondaryMap::new(),
            is_exposed: SecondaryMap::new(),
            collects_always: false,
            limits: Limits::default(),
            horizon: NEVER,
            now: 0,
            steps: 0,
            ledger: Ledger::default(),
            manual: BTreeSet::new(),
            evaluations: Vec::new(),
            parked_values: 0,
            host_args: Vec::new(),
            ended_stack_pointer: None,
            shows_ended_frames: false,
            sanitizer: Sanitizer::new(module.target()),
            plans: SecondaryMap::new(),
            paddings: Paddings::default(),
            undefined: FxHashSet::default(),
        }
    }

    /// Sets what the evaluation that starts or continues next checks.
    pub fn set_checks(&mut self, module: &Module, checks: Checks) -> Result<(), TrapKind> {
        let placed = self.globals.iter().filter_map(|(global, &address)| Some((global, address?)));
        self.sanitizer.set_checks(checks, module, self.memory.heap.bytes(), &mut { placed })
    }

    /// The functions that running code may name although they are not verified. A call of one stops
    /// with [`Status::Needs`].
    pub fn undefined(&mut self) -> &mut FxHashSet<Func> {
        &mut self.undefined
    }

    /// The state of checked evaluation.
    pub fn sanitizer(&self) -> &Sanitizer {
        &self.sanitizer
    }

    /// The same, to change.
    pub fn sanitizer_mut(&mut self) -> &mut Sanitizer {
        &mut self.sanitizer
    }

    /// Sets whether to collect garbage at every allocation, which exposes a lost root at once.
    pub fn set_collect_always(&mut self, always: bool) {
        self.collects_always = always;
    }

    /// Sets the budgets for depth and memory.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// Sets the last tick that the outermost evaluation may run.
    pub fn set_horizon(&mut self, tick: u64) {
        self.horizon = tick;
    }

    /// The address of a verified global. The first request gives it zeroed memory, or its bytes.
    pub fn place_global(&mut self, module: &Module, global: Global) -> Result<u64, TrapKind> {
        if let Some(address) = self.globals[global] {
            return Ok(address);
        }
        let def = &module.globals()[global];
        let size = if def.init == Init::Extern { 0 } else { layout(module, def.ty).size };
        let align = def.alignment(module.types());
        let address = self.allocate_root(module, size, align, Some(def.ty))?;
        if let Init::Bytes(bytes) = &def.init {
            self.memory.write(address, bytes)?;
        }
        self.sanitizer.add_global(module, global, address)?;
        self.globals[global] = Some(address);
        Ok(address)
    }

    /// Room for a result of the type `ty`, which lasts until the next request.
    pub fn reserve(&mut self, module: &Module, ty: Type) -> Result<u64, TrapKind> {
        self.result_area = None;
        let Layout { size, align, .. } = *layout(module, ty);
        let address = self.allocate_root(module, size, align, None)?;
        Ok(*self.result_area.insert(address))
    }

    /// Has `address` last as the latest [reserved](Self::reserve) room does, in place of that.
    pub fn keep_result(&mut self, address: u64) {
        self.result_area = Some(address);
    }

    /// A zeroed heap object, which is [held](Self::held).
    pub fn allocate(
        &mut self,
        module: &Module,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Result<u64, TrapKind> {
        self.allocate_root(module, size, align, element).inspect(|&address| self.held.push(address))
    }

    /// The addresses that the collector keeps for the host. Those added during a host call go when
    /// it ends, and only those may be removed during it.
    pub fn held(&mut self) -> &mut Vec<u64> {
        &mut self.held
    }

    /// Forgets a function's code, or a global's place.
    pub fn forget(&mut self, item: Item) {
        match item {
            Item::Func(func) => {
                (self.liveness[func], self.plans[func]) = (None, None);
                self.is_exposed[func] = false;
            }
            Item::Global(global) => {
                self.sanitizer.remove_global(global);
                self.globals[global] = None;
            }
        }
    }

    /// Forgets a type that has left the module.
    pub fn forget_type(&mut self, ty: Type) {
        self.paddings.forget(ty);
    }

    /// Begins to evaluate `func` at `tick`, inside any evaluation in progress. Each of `args` is a
    /// scalar's word, as in [`Op::Const`](crate::Op::Const), or the address of any other value. The
    /// result goes to `result`.
    pub fn start(&mut self, func: Func, args: &[u64], result: u64, tick: u64) {
        let (mut tasks, stack_pointer) = (Scheduler::default(), self.memory.stack.pointer());
        tasks.spawn(Thread::new(func, args, None));
        tasks.advance_to(tick);
        let first_stack =
            self.evaluations.last().map_or(0, |outer| outer.first_stack + outer.most_tasks);
        self.evaluations.push(Evaluation {
            first_stack,
            tasks,
            func,
            result,
            held: self.held.len(),
            stack_pointer,
            caught: None,
            most_tasks: 1,
        });
    }

    /// Goes on with the innermost evaluation, for at most `steps` steps. A trap ends it.
    ///
    /// # Panics
    /// Here and below, if there is no evaluation, a function that runs is not verified, or a global
    /// that it names is not placed.
    pub fn run(
        &mut self,
        module: &Module,
        host: &mut dyn Host,
        steps: u64,
    ) -> Result<Status, Trap> {
        let outcome = Run::new(self, module, host).run(steps);
        if matches!(outcome, Ok(Status::Finished) | Err(_)) {
            self.end();
        }
        outcome
    }

    /// The words that the host call in progress was given.
    pub fn host_args(&self) -> &[u64] {
        &self.host_args
    }

    /// Ends the host call in progress with its result.
    pub fn finish_host_call(&mut self, module: &Module, word: u64) {
        self.release_held();
        let mut silence = Vec::new();
        let mut run = Run::new(self, module, &mut silence);
        let inst = run.thread.frames.last().and_then(|frame| frame.inst(module));
        let is_unit = inst.is_some_and(|inst| run.type_of(inst.result) == Type::UNIT);
        let mut result = if is_unit { Datum::Empty } else { Datum::Word(word) };
        if let Some(inst) = inst.filter(|_| run.is_checked()) {
            // If the host has no memory for the object's entry, the pointer is left a plain address.
            result = run.track(inst, result.clone(), datum::Shadow::Plain).unwrap_or(result);
        }
        run.complete(result);
    }

    /// Ends the host call in progress with a trap. That ends the evaluation too, unless the guest
    /// catches it.
    pub fn fail_host_call(&mut self, module: &Module, trap: Trap) -> Result<(), Trap> {
        self.release_held();
        let outcome = Run::new(self, module, &mut Vec::new()).unwind(trap);
        outcome.inspect_err(|_| self.end())
    }

    fn release_held(&mut self) {
        if let Some(evaluation) = self.evaluations.last() {
            self.held.truncate(evaluation.held);
        }
    }

    /// The trap that the innermost evaluation would give for `kind`, where it now is.
    pub fn trap_here(&mut self, module: &Module, kind: TrapKind) -> Trap {
        Run::new(self, module, &mut Vec::new()).trap(kind.into())
    }

    /// Drops the innermost evaluation.
    pub fn end(&mut self) {
        self.release_held();
        if let Some(evaluation) = self.evaluations.pop() {
            evaluation.stacks().for_each(|stack| self.sanitizer.end_stack(stack));
            self.ended_stack_pointer = Some(self.memory.stack.pointer());
            self.memory.stack.pop(evaluation.stack_pointer);
            self.parked_values -=
                evaluation.tasks.states().map(|thread| thread.values.len()).sum::<usize>();
            self.now = evaluation.tasks.now();
        }
    }

    /// The tick of the innermost evaluation, or that at which the last one ended.
    pub fn now(&self) -> u64 {
        self.evaluations.last().map_or(self.now, |evaluation| evaluation.tasks.now())
    }

    /// How many steps all evaluations have taken.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// How many evaluations are in progress.
    pub fn depth(&self) -> usize {
        self.evaluations.len()
    }

    /// Counts `steps` more as taken.
    pub fn charge(&mut self, steps: u64) {
        self.steps += steps;
    }

    /// The `len` bytes at `address`, to change.
    pub fn bytes_mut(&mut self, address: u64, len: u64) -> Result<&mut [u8], TrapKind> {
        if self.memory.heap.get(address, len).is_some() {
            self.sanitizer.note_host_write(address, len);
        }
        self.memory.bytes_mut(address, len)
    }

    /// The `len` bytes at `address`, if they lie in memory.
    pub fn read(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.memory.bytes(address, len).ok()
    }

    /// The live object that `address` is in, or just past.
    pub fn extent(&self, address: u64) -> Option<Extent> {
        self.memory.heap.extent(address)
    }

    /// Whether an evaluation is in progress.
    pub fn is_evaluating(&self) -> bool {
        !self.evaluations.is_empty()
    }

    /// A pointer to `func`. Only such functions can be called indirectly: a pointer forged from an
    /// integer might lead to one that nobody has verified.
    pub fn expose(&mut self, func: Func) -> u64 {
        self.is_exposed[func] = true;
        func.address()
    }

    fn horizon(&self) -> u64 {
        if self.evaluations.len() == 1 { self.horizon } else { NEVER }
    }

    fn allocate_root(
        &mut self,
        module: &Module,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Result<u64, TrapKind> {
        let allowance = Allowance { limit: self.limits.memory, spent: 0 };
        if self.collects_always || self.memory.heap.is_due() {
            self.collect(module, None, &[]);
        }
        let address = self.memory.allocate(size, align, element, allowance).or_else(|_| {
            self.collect(module, None, &[]);
            self.memory.allocate(size, align, element, allowance)
        })?;
        self.sanitizer.note_host_write(address, size);
        Ok(address)
    }
}

fn layout(module: &Module, ty: Type) -> &Layout {
    module.types().layout(ty).expect("the types of verified IR have layouts")
}
