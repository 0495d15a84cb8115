//! The machine's public interface. `driver` handles each stop of dispatch.

mod calls;
mod checkpoint;
mod checks;
mod driver;
mod inspect;
mod services;
mod snapshot;
mod tasks;
mod tier_up;

pub use checkpoint::Checkpoint;
pub use snapshot::{Inconsistency, Snapshot};

use crate::code::Symbols;
use crate::dispatch::{CallStackId, Capacity, Image, Processor, Stop};
use crate::memory::Memory;
use crate::{Contents, LoadError, Producer};
use levare_bytecode::Chunk;
use levare_ir::runtime::{Extent, NEVER, Raised, Scheduler, Status};
use levare_ir::sanitizer::Checks;
use levare_ir::{Func, Global, Host, Limits, Target, Trap, TrapKind, Type};
use tier_up::TierUp;

/// Guest memory, loaded code, and the evaluations in progress.
///
/// An evaluation is [started](Self::start) and then [run](Self::run) until it finishes or traps.
/// Whenever `run` returns for another reason, a second evaluation may be started inside the first.
/// The methods act on the innermost.
pub struct Machine {
    target: Target,
    processor: Processor,
    memory: Memory,
    symbols: Symbols,
    limits: Limits,
    horizon: u64,
    steps: u64,
    /// The step count at which the current time slice ends.
    slice_end: u64,
    tier_up: TierUp,
    /// The innermost evaluation. If none is in progress, the last one, whose clock and buffers
    /// remain.
    evaluation: Evaluation,
    /// The evaluations that wait for it, outermost first.
    outer: Vec<Evaluation>,
}

/// When bytecode is compiled to machine code. That changes only how long an evaluation takes.
///
/// Every choice acts as `Never` without the feature `jit`, on a processor other than x86-64 and
/// AArch64, and where the system refuses executable memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Jit {
    /// Once a loop or a function has run for long enough to repay it.
    #[default]
    Auto,
    /// Every function, before it first runs. This is for testing.
    Always,
    /// Only interpret.
    Never,
}

/// The host functions that need only their arguments, and so are called without leaving dispatch.
pub trait DirectCalls {
    /// Calls `func`, whose arguments are at the start of `words`. `None` makes the machine return
    /// [`Status::Host`] instead. A panic aborts the process.
    fn call(&mut self, func: Func, words: &[u64]) -> Option<u64>;
}

/// Sends every host call through [`Status::Host`].
impl DirectCalls for () {
    fn call(&mut self, _: Func, _: &[u64]) -> Option<u64> {
        None
    }
}

/// One call from the host, and all the tasks that it has made.
#[derive(Default)]
struct Evaluation {
    /// The function called, while the evaluation is in progress.
    func: Option<Func>,
    /// Whether the call has been made. Until then there is no task.
    is_entered: bool,
    /// The entries of `Memory::pinned` that hold the result's address and then the arguments.
    pins: std::ops::Range<usize>,
    tasks: Scheduler<CallStackId>,
    caught: Option<Trap>,
}

impl Machine {
    /// A machine with nothing in its memory and no code.
    pub fn new(target: &Target) -> Self {
        let limits = Limits::default();
        Self {
            target: target.clone(),
            processor: Processor::new(Image::new(target)),
            memory: Memory::new(target, limits.memory),
            symbols: Symbols::default(),
            limits,
            horizon: NEVER,
            steps: 0,
            slice_end: 0,
            tier_up: TierUp::default(),
            evaluation: Evaluation::default(),
            outer: Vec::new(),
        }
    }

    /// Sets the budgets for depth and memory. Steps are given to each [`run`](Self::run).
    pub fn set_limits(&mut self, limits: Limits) {
        (self.limits, self.memory.bytes.limit) = (limits, limits.memory);
    }

    /// The budgets.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Sets the last tick that the outermost evaluation may run.
    pub fn set_horizon(&mut self, tick: u64) {
        self.horizon = tick;
    }

    /// Sets when code is compiled to machine code. A new machine compiles nothing.
    #[inline]
    pub fn set_jit(&mut self, jit: Jit) {
        self.processor.set_jit(jit);
    }

    /// How many steps have run as machine code.
    pub fn native_steps(&self) -> u64 {
        self.processor.native_steps()
    }

    /// Sets whether every allocation collects, and overwrites what it frees.
    pub fn set_collect_always(&mut self, collects_always: bool) {
        self.memory.set_collects_always(collects_always);
    }

    /// Makes the collector look for pointers at every address, as packed structs need.
    pub fn expect_unaligned_pointers(&mut self) {
        self.memory.pointer_stride = 1;
    }

    /// Gives `global` zeroed memory that lasts as long as the machine.
    pub fn place_global(
        &mut self,
        global: Global,
        ty: Type,
        size: u64,
        align: u64,
        contents: Contents,
    ) -> Result<u64, TrapKind> {
        let address =
            self.memory.allocate(size, align, Some(ty), self.processor.live_registers())?;
        self.memory.keep(address, contents);
        Ok(*self.symbols.globals[global].insert(address))
    }

    /// The address of a global that has been placed.
    pub fn global(&self, global: Global) -> Option<u64> {
        self.symbols.globals[global]
    }

    /// Zeroed memory for a result. It lasts, with all that it points to, until the next request.
    pub fn reserve(&mut self, size: u64, align: u64) -> Result<u64, TrapKind> {
        self.memory.result = None;
        let address = self.memory.allocate(size, align, None, self.processor.live_registers())?;
        self.memory.sanitizer.note_host_write(address, size);
        Ok(*self.memory.result.insert(address))
    }

    /// Keeps `address` alive in place of the latest [reserved](Self::reserve) result.
    pub fn keep_result(&mut self, address: u64) {
        self.memory.result = Some(address);
    }

    /// A zeroed heap object, which becomes one of the [host's roots](Self::host_roots).
    pub fn allocate(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Result<u64, TrapKind> {
        let address =
            self.memory.allocate(size, align, element, self.processor.live_registers())?;
        self.memory.sanitizer.note_host_write(address, size);
        self.memory.pinned.push(address);
        Ok(address)
    }

    /// The host's roots for the collector. Those added during a host call are dropped when it ends,
    /// and only those may be removed during it.
    pub fn host_roots(&mut self) -> &mut Vec<u64> {
        &mut self.memory.pinned
    }

    /// The `len` bytes at `address`, to change.
    pub fn bytes_mut(&mut self, address: u64, len: u64) -> Result<&mut [u8], TrapKind> {
        let bytes = self.memory.bytes.get_mut(address, len)?;
        if len > 0 {
            self.memory.sanitizer.note_host_write(address, len);
        }
        Ok(bytes)
    }

    /// The `len` bytes at `address`.
    pub fn read(&self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        self.memory.bytes.get(address, len)
    }

    /// The live object that `address` is in, or just past.
    pub fn extent(&self, address: u64) -> Option<Extent> {
        self.memory.extent(address)
    }

    /// Puts `bytes` at `address`.
    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), TrapKind> {
        self.memory.bytes.get_mut(address, bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(())
    }

    /// Verifies `chunk` and makes it the code of its function, in a program of `function_count`
    /// functions. The globals that it names must have been placed.
    pub fn load(&mut self, chunk: &Chunk, function_count: usize) -> Result<(), LoadError> {
        self.symbols.function_count = function_count;
        self.processor.load(chunk, &self.symbols)
    }

    /// Sets a tier-up threshold: after about `steps` steps in `func`, the machine asks for its code
    /// again with [`Status::Needs`]. `None` cancels that. Calls in progress finish in their old
    /// code, and until they have the machine cannot be saved. A snapshot does not keep the
    /// threshold.
    pub fn set_tier_up_threshold(&mut self, func: Func, steps: Option<u64>) {
        match steps {
            Some(steps) => {
                self.tier_up.watch(func, steps);
                self.slice_end = self.slice_end.min(self.steps.next_multiple_of(driver::SLICE));
            }
            None => self.tier_up.forget(func),
        }
    }

    /// Whether `func` has a tier-up threshold.
    pub fn has_tier_up_threshold(&self, func: Func) -> bool {
        self.tier_up.contains(func)
    }

    /// Drops every evaluation and all code, keeping their buffers for reuse.
    pub fn unload(&mut self) {
        self.end_all();
        self.processor.unload();
        self.tier_up.clear();
        self.memory.sanitizer.forget_cached_sites();
    }

    /// Drops every evaluation, and every variant of the code of `funcs`.
    pub fn forget_functions(&mut self, funcs: impl Iterator<Item = Func> + Clone) {
        let selected = self.sanitizer().checks().variant();
        for variant in (0..Checks::VARIANTS).filter(|&it| it != selected).chain([selected]) {
            self.processor.select_variant(variant);
            self.tier_up.select_variant(variant);
            self.forget_variant_of(funcs.clone());
        }
    }

    /// Drops every evaluation, and the code that `funcs` have for the present checks.
    pub fn forget_variant_of(&mut self, funcs: impl Iterator<Item = Func>) {
        self.end_all();
        self.memory.sanitizer.forget_cached_sites();
        self.processor.unload_some(funcs.inspect(|&func| self.tier_up.forget(func)));
    }

    /// Leaves the memory of `global` to the collector. Code that names it must be dropped too.
    pub fn forget_global(&mut self, global: Global) {
        if let Some(address) = self.symbols.globals[global].take() {
            self.memory.stop_keeping(address);
            self.memory.sanitizer.remove_global(global);
        }
    }

    /// Preallocates, so that the machine can load and run one function of this size without
    /// allocating.
    pub fn reserve_code(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.processor.reserve_code(instructions, constants, sites);
        self.memory.pinned.reserve(1);
    }

    /// Preallocates, so that `count` tasks can be alive at once without allocating, if each has at
    /// most `registers` registers and calls nothing.
    pub fn reserve_tasks(&mut self, count: usize, registers: usize) {
        self.evaluation.tasks.reserve(count);
        self.processor.reserve_call_stacks(count, Capacity { registers, returns: 1 });
        self.memory.reserve_stacks(self.processor.call_stack_count());
    }

    /// Prepares the fast path for tasks that only play notes and rest, as those of a clip do.
    pub fn expect_clips(&mut self) {
        self.processor.reserve_merger();
    }

    /// Begins to evaluate `func` at `tick`, inside any evaluation in progress. Its result will be
    /// stored at `result`.
    pub fn start(&mut self, func: Func, args: &[u64], result: u64, tick: u64) {
        if self.evaluation.func.is_some() {
            self.outer.push(std::mem::take(&mut self.evaluation));
        }
        let first_pin = self.memory.pinned.len();
        self.memory.pinned.push(result);
        self.memory.pinned.extend(args);
        let evaluation = &mut self.evaluation;
        (evaluation.func, evaluation.is_entered) = (Some(func), false);
        evaluation.pins = first_pin..self.memory.pinned.len();
        evaluation.tasks.clear(drop);
        evaluation.tasks.advance_to(tick);
    }

    /// Runs the evaluation until the first jump after `steps` steps. Events go to `ring` if there
    /// is one, and else to `host`. A trap ends the evaluation.
    pub fn run(
        &mut self,
        host: &mut dyn Host,
        ring: Option<&mut Producer>,
        steps: u64,
    ) -> Result<Status, Trap> {
        self.run_with(host, &mut (), ring, steps)
    }

    /// As [`run`](Self::run), with each host call offered to `direct` first.
    pub fn run_with(
        &mut self,
        host: &mut dyn Host,
        direct: &mut dyn DirectCalls,
        mut ring: Option<&mut Producer>,
        steps: u64,
    ) -> Result<Status, Trap> {
        let last_step = self.steps.saturating_add(steps);
        loop {
            match self.drive(host, direct, ring.as_deref_mut(), last_step) {
                Ok(status) => return Ok(status),
                Err(raised) => self.raise(raised)?,
            }
        }
    }

    /// The arguments of the host call in progress, perhaps followed by other registers.
    pub fn host_args(&self) -> &[u64] {
        let stack = self.running_call_stack().map(|stack| self.processor.call_stack(stack));
        match stack.map(|stack| (stack, stack.stop())) {
            Some((stack, Some(Stop::Host { window, .. }))) => &stack.frame()[window as usize..],
            _ => &[],
        }
    }

    /// Ends the host call in progress with a trap. That ends the evaluation too, unless the guest
    /// catches it.
    pub fn fail_host_call(&mut self, trap: Trap) -> Result<(), Trap> {
        self.memory.pinned.truncate(self.evaluation.pins.end);
        self.raise(Raised::Again(trap.into()))
    }

    /// Ends the host call in progress with its result.
    #[inline]
    pub fn finish_host_call(&mut self, word: u64) {
        self.memory.pinned.truncate(self.evaluation.pins.end);
        if let Some(stack) =
            self.running_call_stack().map(|stack| self.processor.call_stack_mut(stack))
            && let Some(Stop::Host { window, .. }) = stack.stop()
        {
            stack.frame_mut()[window as usize] = word;
            stack.skip();
            self.steps += 1;
        }
    }

    /// Traps at the running instruction. That ends the evaluation, unless the guest catches it.
    pub fn fail(&mut self, kind: TrapKind) -> Result<(), Trap> {
        self.raise(kind.into())
    }

    /// Drops the evaluation.
    pub fn end(&mut self) {
        let evaluation = &mut self.evaluation;
        if evaluation.func.take().is_none() {
            return;
        }
        let now = evaluation.tasks.now();
        evaluation
            .tasks
            .clear(|stack| tasks::release(&mut self.processor, &mut self.memory, stack));
        evaluation.tasks.advance_to(now);
        evaluation.caught = None;
        self.memory.pinned.truncate(evaluation.pins.start);
        if let Some(outer) = self.outer.pop() {
            *evaluation = outer;
        }
    }

    fn end_all(&mut self) {
        while self.is_evaluating() {
            self.end();
        }
    }

    /// The tick of the evaluation, or that at which the last one ended.
    pub fn now(&self) -> u64 {
        self.evaluation.tasks.now()
    }

    /// How many steps all evaluations have taken.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Whether `func` has code.
    pub fn is_loaded(&self, func: Func) -> bool {
        self.processor.image().chunk(func).is_some()
    }

    /// Whether an evaluation is in progress.
    pub fn is_evaluating(&self) -> bool {
        self.evaluation.func.is_some()
    }

    /// The index in its function of the running task's instruction. If no task is running, that of
    /// the first task.
    pub fn position(&self) -> Option<usize> {
        let stack = self.running_call_stack().or(self.evaluation.tasks.states().next().copied())?;
        self.processor.locations(stack).next().map(|location| location.instruction)
    }

    /// How many evaluations are in progress.
    pub fn depth(&self) -> usize {
        self.outer.len() + usize::from(self.evaluation.func.is_some())
    }

    /// Adds `steps` to the count of steps taken.
    pub fn charge(&mut self, steps: u64) {
        self.steps += steps;
    }

    fn running_call_stack(&self) -> Option<CallStackId> {
        let tasks = &self.evaluation.tasks;
        tasks.get(tasks.running()?).copied()
    }
}
