//! The machine as its user sees it. `driver` attends to dispatch whenever it stops.

mod calls;
mod checkpoint;
mod driver;
mod inspect;
mod provisional;
mod services;
mod snapshot;
mod tasks;

pub use checkpoint::Checkpoint;
pub use snapshot::{Inconsistency, Snapshot};

use crate::code::Symbols;
use crate::dispatch::{Image, Processor, Room, Stop, ThreadId};
use crate::memory::Memory;
use crate::{Contents, LoadError, Producer};
use levare_bytecode::Chunk;
use levare_ir::runtime::{Extent, NEVER, Raised, Scheduler, Status};
use levare_ir::{Func, Global, Host, Limits, Target, Trap, TrapKind, Type};
use provisional::Provisional;

/// Guest memory, loaded code, and the evaluations in progress.
///
/// An evaluation is [started](Self::start) and then [run](Self::run) until it finishes or traps.
/// Whenever it has come back for another reason, a second may be started inside it; the methods
/// concern the innermost.
pub struct Machine {
    target: Target,
    processor: Processor,
    memory: Memory,
    symbols: Symbols,
    limits: Limits,
    horizon: u64,
    steps: u64,
    /// The step after which dispatch next comes back.
    slice_end: u64,
    provisional: Provisional,
    /// The innermost evaluation, or the remains of the last one.
    evaluation: Evaluation,
    /// The evaluations that wait for it, outermost first.
    outer: Vec<Evaluation>,
}

/// The host functions that need only their arguments, and so are called without leaving dispatch.
pub trait DirectCalls {
    /// The result of `func` for the first of `words`. `None` has the machine come back with
    /// [`Status::Host`] instead. A panic aborts the process.
    fn call(&mut self, func: Func, words: &[u64]) -> Option<u64>;
}

/// There are none.
impl DirectCalls for () {
    fn call(&mut self, _: Func, _: &[u64]) -> Option<u64> {
        None
    }
}

/// One call from the host, and all the tasks that it has made.
#[derive(Default)]
struct Evaluation {
    /// Present while it is in progress.
    func: Option<Func>,
    /// Whether the call has been made. Until then there is no task.
    is_entered: bool,
    /// Where the memory pins the result's address, and after it the arguments.
    pins: std::ops::Range<usize>,
    tasks: Scheduler<ThreadId>,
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
            provisional: Provisional::default(),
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
        Ok(*self.memory.result.insert(address))
    }

    /// Has `address` last as the latest [reserved](Self::reserve) room does, in place of that.
    pub fn keep_result(&mut self, address: u64) {
        self.memory.result = Some(address);
    }

    /// A zeroed heap object, which is [held](Self::held).
    pub fn allocate(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Result<u64, TrapKind> {
        let address =
            self.memory.allocate(size, align, element, self.processor.live_registers())?;
        self.memory.pinned.push(address);
        Ok(address)
    }

    /// The addresses that the collector keeps for the host. Those added during a host call go when
    /// it ends, and only those may be removed during it.
    pub fn held(&mut self) -> &mut Vec<u64> {
        &mut self.memory.pinned
    }

    /// The `len` bytes at `address`, to change.
    pub fn bytes_mut(&mut self, address: u64, len: u64) -> Result<&mut [u8], TrapKind> {
        self.memory.bytes.get_mut(address, len)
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

    /// Has the machine ask for `func` again, with [`Status::Needs`], once it has run for about so
    /// many `steps`, or never. Calls that are in progress then finish in the code that they began in, and
    /// until they have the machine cannot be saved. A snapshot does not keep the request.
    pub fn reconsider(&mut self, func: Func, steps: Option<u64>) {
        match steps {
            Some(steps) => self.provisional.watch(func, steps),
            None => self.provisional.forget(func),
        }
    }

    /// Whether the machine may ask for `func` again.
    pub fn is_provisional(&self, func: Func) -> bool {
        self.provisional.contains(func)
    }

    /// Drops every evaluation and all code, keeping their room for the next.
    pub fn unload(&mut self) {
        self.end_all();
        self.processor.unload();
        self.provisional = Provisional::default();
    }

    /// Drops every evaluation, and the code of `funcs`.
    pub fn forget_functions(&mut self, funcs: impl Iterator<Item = Func>) {
        self.end_all();
        self.processor.unload_some(funcs.inspect(|&func| self.provisional.forget(func)));
    }

    /// Leaves the memory of `global` to the collector. Code that names it must be dropped too.
    pub fn forget_global(&mut self, global: Global) {
        if let Some(address) = self.symbols.globals[global].take() {
            self.memory.stop_keeping(address);
        }
    }

    /// Makes room, so that the machine can load one function of so many `instructions`, `constants`
    /// and `sites`, and run it, without allocating.
    pub fn reserve_code(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.processor.reserve_code(instructions, constants, sites);
        self.memory.pinned.reserve(1);
    }

    /// Makes room, so that `count` tasks of so many `registers`, which call nothing, can be alive at
    /// once without allocating.
    pub fn reserve_tasks(&mut self, count: usize, registers: usize) {
        self.evaluation.tasks.reserve(count);
        self.processor.reserve_threads(count, Room { registers, links: 1 });
        self.memory.reserve_stacks(self.processor.thread_count());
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

    /// Goes on with the evaluation for `steps` steps, and then up to a jump. Events go to `ring` if
    /// there is one, and else to `host`. A trap ends the evaluation.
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

    /// The words that the host call in progress was given, and perhaps more after them.
    pub fn host_args(&self) -> &[u64] {
        let thread = self.running_thread().map(|thread| self.processor.thread(thread));
        match thread.map(|thread| (thread, thread.stop())) {
            Some((thread, Some(Stop::Host { window, .. }))) => &thread.frame()[window as usize..],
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
        if let Some(thread) = self.running_thread().map(|thread| self.processor.thread_mut(thread))
            && let Some(Stop::Host { window, .. }) = thread.stop()
        {
            thread.frame_mut()[window as usize] = word;
            thread.skip();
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
            .clear(|thread| tasks::release(&mut self.processor, &mut self.memory, thread));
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

    /// The index in its function of the instruction that the running task is at, or else the first.
    pub fn position(&self) -> Option<usize> {
        let thread = self.running_thread().or(self.evaluation.tasks.states().next().copied())?;
        self.processor.places(thread).next().map(|place| place.instruction)
    }

    /// How many evaluations are in progress.
    pub fn depth(&self) -> usize {
        self.outer.len() + usize::from(self.evaluation.func.is_some())
    }

    /// Counts `steps` more as taken.
    pub fn charge(&mut self, steps: u64) {
        self.steps += steps;
    }

    fn running_thread(&self) -> Option<ThreadId> {
        let tasks = &self.evaluation.tasks;
        tasks.get(tasks.running()?).copied()
    }
}
