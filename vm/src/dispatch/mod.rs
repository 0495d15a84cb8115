//! Runs instructions until one needs the driver.
//!
//! Loading (`image`) expands each instruction of a verified chunk to a [`Cell`], and `plan` picks its
//! handler: one of the opcode's `form`s, perhaps together with the next instruction's (`pairs`). An
//! opcode is written once (`handlers`), against a few operations on the state (`cpu`); how it gets
//! to the next one is `threading`'s business.
//!
//! # Why this is sound
//! The types here keep these invariants, whatever safe code does with them:
//! 1. A thread's instruction pointer, and each of its links, points into the cells of a function of
//!    its processor's [`Image`], which keeps them as they are while any thread runs, or into [`HALT`].
//! 2. Those cells came from a verified chunk, so jumps stay among them, control does not run off
//!    their end, and the registers they name are below the function's frame size.
//! 3. Every running function's frame lies within the register stack: each call checks.
//! 4. Guest addresses are checked against the memory's length at every access.

mod cell;
mod cpu;
mod form;
mod handlers;
mod image;
#[cfg(tail_calls)]
mod melody;
// The unit tests run no code, so they need not wait for these to compile.
#[cfg(all(tail_calls, not(test)))]
mod pairs;
mod plan;
mod saved;
#[cfg(tail_calls)]
mod specialised;
mod stop;
#[cfg(tail_calls)]
mod sweep;
mod thread;
mod threading;

pub use form::{Field, Form};
pub(crate) use image::{Image, Place};
pub(crate) use saved::SavedThreads;
pub(crate) use stop::Stop;
pub(crate) use thread::{Room, Thread, ThreadId};
pub use threading::{forms, is_paired};

use crate::code::Symbols;
use crate::memory::{Access, Run, Segment};
use crate::{DirectCalls, LoadError, Producer};
use cell::Cell;
use cranelift_entity::PrimaryMap;
use image::{Addresses, Entry};
use levare_bytecode::Chunk;
use levare_ir::Func;
use levare_ir::runtime::{Scheduler, Task};

/// The loaded code, and the threads that run it.
pub(crate) struct Processor {
    image: Image,
    threads: PrimaryMap<ThreadId, Thread>,
    /// Threads that have no task.
    idle: Vec<ThreadId>,
    /// What the threads that have one count for against the memory limit.
    bytes_in_use: u64,
}

// SAFETY: the pointers lead to immutable cells that the processor owns, or to a static.
unsafe impl Send for Processor {}

/// What a thread is given for one run.
pub(crate) struct Slice<'a> {
    pub(crate) memory: Access<'a>,
    pub(crate) ring: Option<&'a mut Producer>,
    pub(crate) direct: &'a mut dyn DirectCalls,
    pub(crate) tasks: &'a mut Scheduler<ThreadId>,
    /// The last tick that may run.
    pub(crate) horizon: u64,
    pub(crate) steps: u32,
    pub(crate) max_depth: u32,
}

#[derive(Clone, Copy)]
struct Clock {
    now: u64,
    /// Before this tick nothing else is due, so the thread may move the clock by itself.
    alone_until: u64,
}

/// The state that handlers reach through a pointer.
struct Context<'a> {
    entries: &'a [Entry],
    extent: u64,
    registers_end: *const u64,
    links_top: *mut *const Cell,
    links_end: *mut *const Cell,
    addresses: Addresses,
    segment: &'a mut Segment,
    runs: &'a mut [Run; Run::FAST_CLASSES],
    ring: Option<&'a mut Producer>,
    direct: &'a mut dyn DirectCalls,
    task: Task,
    /// A task to wake once dispatch has come back.
    woken: Option<Task>,
    clock: Clock,
    notes_played: u8,
    /// Where a handler leaves the rest of the state when it returns.
    parked: cpu::Parked,
    stop: &'a mut Option<Stop>,
}

impl Processor {
    /// Threads may take this much before they count against the memory limit.
    const FREE_BYTES: u64 = 16 << 10;

    pub(crate) fn new(image: Image) -> Self {
        Self { image, threads: PrimaryMap::new(), idle: Vec::new(), bytes_in_use: 0 }
    }

    pub(crate) fn image(&self) -> &Image {
        &self.image
    }

    /// See [`Image::load`].
    pub(crate) fn load(&mut self, chunk: &Chunk, symbols: &Symbols) -> Result<(), LoadError> {
        self.image.load(chunk, symbols)
    }

    /// Drops all code, and so every call in progress.
    pub(crate) fn unload(&mut self) {
        self.abandon_calls();
        self.image.clear();
    }

    /// Drops the code of `funcs`, and every call in progress.
    pub(crate) fn unload_some(&mut self, funcs: impl Iterator<Item = Func>) {
        self.abandon_calls();
        self.image.remove(funcs);
    }

    fn abandon_calls(&mut self) {
        self.threads.values_mut().filter(|thread| thread.depth() > 0).for_each(Thread::reset);
    }

    pub(crate) fn reserve_code(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.image.reserve(instructions, constants, sites);
    }

    pub(crate) fn reserve_threads(&mut self, count: usize, room: Room) {
        let threads: Vec<_> = (0..count).map(|_| self.acquire()).collect();
        for thread in threads.into_iter().rev() {
            self.grow(thread, room);
            self.release(thread);
        }
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.len()
    }

    pub(crate) fn thread(&self, thread: ThreadId) -> &Thread {
        &self.threads[thread]
    }

    pub(crate) fn thread_mut(&mut self, thread: ThreadId) -> &mut Thread {
        &mut self.threads[thread]
    }

    /// A thread with no call in progress.
    pub(crate) fn acquire(&mut self) -> ThreadId {
        let thread = self.idle.pop().unwrap_or_else(|| self.threads.push(Thread::new()));
        self.bytes_in_use += Thread::OVERHEAD + self.threads[thread].room().bytes();
        thread
    }

    pub(crate) fn release(&mut self, thread: ThreadId) {
        self.bytes_in_use -= Thread::OVERHEAD + self.threads[thread].room().bytes();
        self.threads[thread].reset();
        self.idle.push(thread);
    }

    /// What the threads count for against the memory limit.
    pub(crate) fn footprint(&self) -> u64 {
        self.bytes_in_use.saturating_sub(Self::FREE_BYTES)
    }

    /// The footprint if `thread` had `room`.
    pub(crate) fn footprint_with(&self, thread: ThreadId, room: Room) -> u64 {
        (self.bytes_in_use + room.bytes() - self.threads[thread].room().bytes())
            .saturating_sub(Self::FREE_BYTES)
    }

    /// Grows a thread to `room`, unless the host is out of memory.
    pub(crate) fn grow(&mut self, thread: ThreadId, room: Room) -> bool {
        let thread = &mut self.threads[thread];
        let before = thread.room().bytes();
        let has_grown = thread.grow(room);
        self.bytes_in_use += thread.room().bytes() - before;
        has_grown
    }

    /// Has a thread call `func`, if that is loaded and there is room for its frame.
    pub(crate) fn begin(&mut self, thread: ThreadId, func: Func) -> bool {
        let entry = self.image.entry(func);
        entry.is_some_and(|entry| {
            self.threads[thread].begin(entry.code, entry.frame_bytes / size_of::<u64>())
        })
    }

    /// Has `child` go on at the target of the fork that has stopped `parent`, if it has room.
    pub(crate) fn fork(&mut self, parent: ThreadId, child: ThreadId) -> bool {
        let Ok([parent, child]) = self.threads.get_disjoint_mut([parent, child]) else {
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

    /// See [`Thread::unwind`].
    pub(crate) fn unwind(&mut self, thread: ThreadId) -> bool {
        self.threads[thread].unwind(&self.image)
    }

    /// Runs the slice's steps, and then up to a jump, unless something stops the thread sooner. Also
    /// gives how many it ran.
    #[inline]
    pub(crate) fn run(&mut self, thread: ThreadId, slice: Slice) -> (&Stop, u64) {
        assert!(slice.memory.bytes.len() >= Access::SLACK);
        let thread = &mut self.threads[thread];
        let ip = thread.ip.wrapping_add(matches!(thread.stop, Some(Stop::Suspend { .. })).into());
        // SAFETY: invariant 1.
        let mirrored = usize::from(unsafe { (*ip).mirrored });
        let accumulator = thread.registers.get(thread.base + mirrored).copied().unwrap_or_default();
        let alone_until = slice.tasks.next_wake().min(slice.horizon.saturating_add(1));
        let clock = Clock { now: slice.tasks.now(), alone_until };
        let link_room = thread.links.len().min(slice.max_depth as usize).max(thread.depth);
        let (registers, links) = (thread.registers.as_mut_ptr_range(), thread.links.as_mut_ptr());
        let frame = registers.start.wrapping_add(thread.base);
        thread.stop = None;
        let mut context = Context {
            entries: self.image.entries(),
            extent: (slice.memory.bytes.len() - Access::SLACK) as u64,
            registers_end: registers.end,
            links_top: links.wrapping_add(thread.depth),
            links_end: links.wrapping_add(link_room),
            addresses: self.image.addresses(),
            segment: slice.memory.segment,
            runs: slice.memory.runs,
            ring: slice.ring,
            direct: slice.direct,
            clock,
            task: slice.tasks.running().unwrap_or(Task::FIRST),
            woken: None,
            notes_played: thread.notes_played,
            parked: cpu::Parked::new(ip, frame, accumulator, slice.steps),
            stop: &mut thread.stop,
        };
        // SAFETY: the context describes a thread of this processor, which keeps the module's
        // invariants, and the memory has its slack.
        unsafe { threading::run(&mut context, slice.memory.bytes.as_mut_ptr()) };
        (thread.ip, thread.notes_played) = (context.parked.ip, context.notes_played);
        thread.base = (context.parked.frame.addr() - registers.start.addr()) / size_of::<u64>();
        thread.depth = (context.links_top.addr() - links.addr()) / size_of::<*const Cell>();
        slice.tasks.advance_to(context.clock.now);
        if let Some(task) = context.woken {
            slice.tasks.wake(task);
        }
        let steps = (i64::from(slice.steps) - context.parked.steps_left()).cast_unsigned();
        (thread.stop.as_ref().unwrap_or(&Stop::SliceSpent), steps)
    }

    /// The registers of every running function of every thread.
    pub(crate) fn live_registers(&self) -> impl Iterator<Item = &[u64]> + Clone {
        self.threads.as_values_slice().iter().map(|thread| thread.live_registers(&self.image))
    }

    /// The function that the instruction before a thread's calls, if that is a direct call.
    pub(crate) fn just_called(&self, thread: ThreadId) -> Option<Func> {
        self.image.callee_at(self.threads[thread].ip.wrapping_sub(1))
    }

    /// The instruction that each running function of a thread is at, innermost first.
    pub(crate) fn places(&self, thread: ThreadId) -> impl Iterator<Item = Place<'_>> {
        self.threads[thread].places(&self.image)
    }
}
