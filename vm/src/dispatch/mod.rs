//! Runs instructions until one needs the driver.
//!
//! Loading (`image`) expands each instruction of a verified chunk to a [`Cell`]. `selection` then
//! picks the cell's handler: one of the opcode's `form`s from `table`, or one that covers several
//! instructions (`superinstructions`, `strided_store`, `note_run`). Each opcode is written once
//! (`handlers`), against a few operations on the interpreter's state (`cpu`). `threading` passes
//! control from one handler to the next. `native` replaces the handlers of hot code with machine code.
//! `voices` plays the overlapping loops of a clip without switching tasks.
//!
//! # Why this is sound
//! The types here keep these invariants, whatever safe code does with them:
//! 1. A call stack's instruction pointer, and each of its return addresses, points into `HALT` or
//!    into the cells of a function of its processor's [`Image`], which keeps them as they are while
//!    any call is in progress.
//! 2. Those cells came from a verified chunk, so jumps stay among them, control does not run off
//!    their end, and the registers they name are below the function's frame size.
//! 3. Every running function's frame lies within the register stack: each call checks.
//! 4. Guest addresses are checked against the memory's length at every access.

mod call_stack;
mod cell;
mod cpu;
mod division;
mod form;
mod handlers;
mod hooks;
mod image;
#[cfg_attr(not(native), path = "no_native.rs")]
mod native;
mod note_run;
mod saved;
mod selection;
mod stop;
mod strided_store;
mod table;
mod threading;
mod voices;

// These are slow to compile and gain little without tail calls. The unit tests run no guest code.
cfg_select! {
    all(tail_calls, not(debug_assertions), not(test)) => {
        mod specialised;
        mod superinstructions;
        use specialised::handler as specialised_handler;
        use superinstructions::handler as superinstruction;
    }
    _ => {
        fn specialised_handler(_: levare_bytecode::Instruction) -> Option<threading::Handler> {
            None
        }

        fn superinstruction(_: Form, _: Form, _: Endian) -> Option<threading::Handler> {
            None
        }
    }
}

pub(crate) use call_stack::{CallStack, CallStackId, Capacity};
pub use form::{Field, Form};
pub(crate) use hooks::KEY_DEPTH;
pub(crate) use image::{Image, Location};
pub(crate) use saved::SavedCallStacks;
pub(crate) use stop::Stop;
pub use table::forms;

use crate::code::Symbols;
use crate::memory::{Access, Run, Segment};
use crate::{DirectCalls, Jit, LoadError, Producer};
use cell::Cell;
use cranelift_entity::PrimaryMap;
use image::{Addresses, Entry};
use levare_bytecode::Chunk;
use levare_ir::runtime::{Scheduler, Task};
use levare_ir::sanitizer::Sanitizer;
use levare_ir::{Endian, Func};
use native::NativeTier;

/// The most steps that handlers run before they return to [`Processor::run`]. That unwinds the host's
/// stack even if some handler's tail call has not become a jump. Unlike the end of a time slice, the
/// end of a *burst* has no effect that the guest or the driver could see.
const BURST: i64 = 4096;

/// Whether two forms have a superinstruction in this build.
pub fn has_superinstruction(first: Form, second: Form) -> bool {
    superinstruction(first, second, Endian::Little).is_some()
}

/// The loaded code, and the call stacks that run it.
pub(crate) struct Processor {
    image: Image,
    native: NativeTier,
    call_stacks: PrimaryMap<CallStackId, CallStack>,
    /// Call stacks that have no task.
    idle: Vec<CallStackId>,
    /// The bytes that the other call stacks count against the memory limit.
    bytes_in_use: u64,
    /// Present in a machine that plays clips.
    merger: Option<Box<voices::Merger>>,
}

// SAFETY: the pointers lead to immutable cells that the processor owns, or to a static. Those in
// the native tier's state are set afresh before each use.
unsafe impl Send for Processor {}

/// What a task may use during one entry into dispatch.
pub(crate) struct TimeSlice<'a> {
    pub(crate) memory: Access<'a>,
    pub(crate) ring: Option<&'a mut Producer>,
    pub(crate) direct: &'a mut dyn DirectCalls,
    pub(crate) tasks: &'a mut Scheduler<CallStackId>,
    /// The last tick that may run.
    pub(crate) horizon: u64,
    pub(crate) steps: u32,
    pub(crate) max_depth: u32,
}

#[derive(Clone, Copy)]
struct Clock {
    now: u64,
    /// No other task is due before this tick, so the running one may advance the clock to any
    /// earlier tick without returning to the scheduler.
    alone_until: u64,
}

/// The state that handlers reach through a pointer.
struct Context<'a> {
    entries: &'a [Entry],
    /// How many guest addresses are valid.
    extent: u64,
    registers_end: *const u64,
    returns_start: *mut *const Cell,
    returns_top: *mut *const Cell,
    returns_end: *mut *const Cell,
    addresses: Addresses,
    endian: Endian,
    segment: &'a mut Segment,
    runs: &'a mut [Run; Run::FAST_CLASSES],
    sanitizer: &'a mut Sanitizer,
    ring: Option<&'a mut Producer>,
    direct: &'a mut dyn DirectCalls,
    task: Task,
    /// A task to wake when dispatch returns.
    woken: Option<Task>,
    clock: Clock,
    notes_played: u8,
    native: &'a mut NativeTier,
    /// The steps of the time slice that come after the current burst.
    reserve: i64,
    /// The state that dispatch starts from, and where it saves the state when it returns.
    state: cpu::State,
    stop: &'a mut Option<Stop>,
}

impl Context<'_> {
    /// Runs until a handler stops or the reserve is spent, and leaves the unused steps in the reserve.
    ///
    /// # Safety
    /// As for [`threading::run`].
    #[inline]
    unsafe fn run_bursts(&mut self, memory: *mut u8) {
        loop {
            let burst = self.native.burst().min(self.reserve);
            self.reserve -= burst;
            self.state.set_steps_left(burst);
            // SAFETY: the caller's promise, which each burst keeps.
            unsafe { threading::run(self, memory) };
            let unused = self.state.steps_left();
            self.reserve += unused;
            self.native.count(burst - unused, self.state.ip);
            if self.reserve < 0 || !matches!(self.stop, Some(Stop::SliceSpent)) {
                return;
            }
            *self.stop = None;
        }
    }
}

impl Processor {
    /// Call stacks may take this many bytes before they count against the memory limit.
    const FREE_BYTES: u64 = 16 << 10;

    pub(crate) fn new(image: Image) -> Self {
        let (native, call_stacks, idle) = Default::default();
        Self { image, native, call_stacks, idle, bytes_in_use: 0, merger: None }
    }

    pub(crate) fn image(&self) -> &Image {
        &self.image
    }

    /// See [`Image::load`].
    pub(crate) fn load(&mut self, chunk: &Chunk, symbols: &Symbols) -> Result<(), LoadError> {
        let first_cell = self.image.load(chunk, symbols)?;
        self.native.note_loaded(first_cell, &mut self.image);
        Ok(())
    }

    #[inline]
    pub(crate) fn set_jit(&mut self, jit: Jit) {
        self.native.set_policy(jit, &mut self.image);
    }

    pub(crate) fn native_steps(&self) -> u64 {
        self.native.steps()
    }

    /// Drops all code, and so every call in progress.
    pub(crate) fn unload(&mut self) {
        self.abandon_calls();
        self.image.clear(|first_cell| self.native.note_dropped(first_cell));
    }

    /// See [`Image::select_variant`].
    #[inline]
    pub(crate) fn select_variant(&mut self, variant: usize) {
        self.image.select_variant(variant);
    }

    /// Drops the selected variant of the code of `funcs`, and every call in progress.
    pub(crate) fn unload_some(&mut self, funcs: impl Iterator<Item = Func>) {
        self.abandon_calls();
        self.image.remove(funcs, |first_cell| self.native.note_dropped(first_cell));
    }

    fn abandon_calls(&mut self) {
        self.call_stacks.values_mut().filter(|stack| stack.depth() > 0).for_each(CallStack::reset);
    }

    pub(crate) fn reserve_code(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.image.reserve(instructions, constants, sites);
    }

    pub(crate) fn reserve_call_stacks(&mut self, count: usize, capacity: Capacity) {
        let call_stacks: Vec<_> = (0..count).map(|_| self.acquire()).collect();
        for stack in call_stacks.into_iter().rev() {
            self.grow(stack, capacity);
            self.release(stack);
        }
    }

    /// Sets aside the memory for [`merge_voices`](Self::merge_voices), which does nothing without.
    pub(crate) fn reserve_merger(&mut self) {
        self.merger = Some(voices::Merger::new());
    }

    pub(crate) fn call_stack_count(&self) -> usize {
        self.call_stacks.len()
    }

    pub(crate) fn call_stack(&self, stack: CallStackId) -> &CallStack {
        &self.call_stacks[stack]
    }

    pub(crate) fn call_stack_mut(&mut self, stack: CallStackId) -> &mut CallStack {
        &mut self.call_stacks[stack]
    }

    /// A call stack with no call in progress.
    pub(crate) fn acquire(&mut self) -> CallStackId {
        let stack = self.idle.pop().unwrap_or_else(|| self.call_stacks.push(CallStack::new()));
        self.bytes_in_use += CallStack::OVERHEAD + self.call_stacks[stack].capacity().bytes();
        stack
    }

    pub(crate) fn release(&mut self, stack: CallStackId) {
        self.bytes_in_use -= CallStack::OVERHEAD + self.call_stacks[stack].capacity().bytes();
        self.call_stacks[stack].reset();
        self.idle.push(stack);
    }

    /// The bytes that the call stacks count against the memory limit.
    pub(crate) fn footprint(&self) -> u64 {
        self.bytes_in_use.saturating_sub(Self::FREE_BYTES)
    }

    /// What [`Self::footprint`] would be if `stack` grew to `capacity`.
    pub(crate) fn footprint_with(&self, stack: CallStackId, capacity: Capacity) -> u64 {
        (self.bytes_in_use + capacity.bytes() - self.call_stacks[stack].capacity().bytes())
            .saturating_sub(Self::FREE_BYTES)
    }

    /// Grows a call stack to `capacity`. Returns false if the host is out of memory.
    pub(crate) fn grow(&mut self, stack: CallStackId, capacity: Capacity) -> bool {
        let stack = &mut self.call_stacks[stack];
        let before = stack.capacity().bytes();
        let has_grown = stack.grow(capacity);
        self.bytes_in_use += stack.capacity().bytes() - before;
        has_grown
    }

    /// Makes `func` the first call on `stack`. Returns false if it is not loaded or its frame does
    /// not fit.
    pub(crate) fn begin(&mut self, stack: CallStackId, func: Func) -> bool {
        let entry = self.image.entry(func);
        entry.is_some_and(|entry| {
            self.call_stacks[stack].begin(entry.code, entry.frame_bytes / size_of::<u64>())
        })
    }

    /// Starts `child` at the target of the `fork` at which `parent` has stopped, with a copy of the
    /// parent's frame. Returns false if that does not fit.
    pub(crate) fn fork(&mut self, parent: CallStackId, child: CallStackId) -> bool {
        let Ok([parent, child]) = self.call_stacks.get_disjoint_mut([parent, child]) else {
            return false;
        };
        let Some(Stop::Fork) = parent.stop else { return false };
        let frame = &parent.live_registers(&self.image)[parent.base..];
        // SAFETY: invariant 1.
        let target = parent.ip.with_addr(unsafe { (*parent.ip).x } as usize);
        let has_begun = child.begin(target, frame.len());
        if has_begun {
            child.registers[..frame.len()].copy_from_slice(frame);
        }
        has_begun
    }

    /// See [`CallStack::clear_frame`].
    pub(crate) fn clear_frame(&mut self, stack: CallStackId) {
        self.call_stacks[stack].clear_frame(&self.image);
    }

    /// See [`CallStack::unwind`].
    pub(crate) fn unwind(&mut self, stack: CallStackId) -> bool {
        self.call_stacks[stack].unwind(&self.image)
    }

    /// Runs until an instruction needs the driver, or until the first jump after the slice's steps
    /// are spent. Returns why it stopped and how many steps it ran.
    #[inline]
    pub(crate) fn run(&mut self, stack: CallStackId, slice: TimeSlice) -> (&Stop, u64) {
        assert!(slice.memory.bytes.len() >= Access::SLACK);
        let stack = &mut self.call_stacks[stack];
        let ip = stack.ip.wrapping_add(matches!(stack.stop, Some(Stop::Suspend { .. })).into());
        // SAFETY: invariant 1.
        let mirrored = usize::from(unsafe { (*ip).mirrored });
        let accumulator = stack.registers.get(stack.base + mirrored).copied().unwrap_or_default();
        let alone_until = slice.tasks.next_wake().min(slice.horizon.saturating_add(1));
        let clock = Clock { now: slice.tasks.now(), alone_until };
        let max_depth = stack.returns.len().min(slice.max_depth as usize).max(stack.depth);
        let (registers, returns) = (stack.registers.as_mut_ptr_range(), stack.returns.as_mut_ptr());
        let frame = registers.start.wrapping_add(stack.base);
        stack.stop = None;
        let mut context = Context {
            entries: self.image.entries(),
            extent: (slice.memory.bytes.len() - Access::SLACK) as u64,
            registers_end: registers.end,
            returns_start: returns,
            returns_top: returns.wrapping_add(stack.depth),
            returns_end: returns.wrapping_add(max_depth),
            addresses: self.image.addresses(),
            endian: self.image.endian(),
            segment: slice.memory.segment,
            runs: slice.memory.runs,
            sanitizer: slice.memory.sanitizer,
            ring: slice.ring,
            direct: slice.direct,
            clock,
            task: slice.tasks.running().unwrap_or(Task::FIRST),
            woken: None,
            notes_played: stack.notes_played,
            native: &mut self.native,
            reserve: slice.steps.into(),
            state: cpu::State::new(ip, frame, accumulator),
            stop: &mut stack.stop,
        };
        // SAFETY: the context describes a call stack of this processor, which keeps the module's
        // invariants, and the memory has its slack.
        unsafe { context.run_bursts(slice.memory.bytes.as_mut_ptr()) };
        (stack.ip, stack.notes_played) = (context.state.ip, context.notes_played);
        stack.base = (context.state.frame.addr() - registers.start.addr()) / size_of::<u64>();
        stack.depth = (context.returns_top.addr() - returns.addr()) / size_of::<*const Cell>();
        slice.tasks.advance_to(context.clock.now);
        if let Some(task) = context.woken {
            slice.tasks.wake(task);
        }
        let steps = (i64::from(slice.steps) - context.reserve).cast_unsigned();
        self.native.review(&mut self.image);
        (stack.stop.as_ref().unwrap_or(&Stop::SliceSpent), steps)
    }

    /// The registers of every running function of every call stack.
    pub(crate) fn live_registers(&self) -> impl Iterator<Item = &[u64]> + Clone {
        self.call_stacks.as_values_slice().iter().map(|stack| stack.live_registers(&self.image))
    }

    /// See [`hooks::call_site_key`].
    pub(crate) fn call_site_key(&self, stack: CallStackId) -> u64 {
        let stack = &self.call_stacks[stack];
        hooks::call_site_key(stack.ip, &stack.returns[..stack.depth])
    }

    /// Erases the hook that a call stack has stopped at, for every later execution.
    pub(crate) fn erase_hook(&mut self, stack: CallStackId) {
        if let Some((first_cell, index)) = self.image.position(self.call_stacks[stack].ip.addr()) {
            self.native.discard(first_cell, &mut self.image);
            self.image.erase_hook(first_cell, index);
            self.native.note_loaded(first_cell, &mut self.image);
        }
    }

    /// The callee of the previous instruction, if that is a direct call.
    pub(crate) fn just_called(&self, stack: CallStackId) -> Option<Func> {
        self.image.callee_at(self.call_stacks[stack].ip.wrapping_sub(1))
    }

    /// The instruction that each running function of a call stack is at, innermost first.
    pub(crate) fn locations(&self, stack: CallStackId) -> impl Iterator<Item = Location<'_>> {
        self.call_stacks[stack].locations(&self.image)
    }
}
