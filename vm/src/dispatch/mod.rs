//! Runs instructions until one needs the driver.
//!
//! Loading expands each instruction of a verified chunk to a [`Cell`] that holds its handler. A
//! handler is written once (`handlers`), against a few operations on the state (`cpu`); how it gets
//! to the next one is `threading`'s business.
//!
//! # Why this is sound
//! The types here keep these invariants, whatever safe code does with them:
//! 1. A processor's instruction pointer, and each of its links, points into the cells of a function of
//!    its own [`Image`], which never frees or changes them, or into [`HALT`].
//! 2. Those cells came from a verified chunk, so jumps stay among them, control does not run off
//!    their end, and the registers they name are below the function's frame size.
//! 3. Every running function's frame lies within the register stack: each call checks.
//! 4. Guest addresses are checked against the memory's length at every access.

mod cell;
mod cpu;
mod handlers;
mod threading;

pub(crate) use cell::{Image, Place};

use crate::memory::{Access, Run, Segment};
use cell::{Cell, Entry, HALT};
use levare_bytecode::{Failure, Service, SignatureId};
use levare_ir::Func;
use levare_ir::scalar::Fault;
use std::ptr;

/// Why dispatch has stopped. Unless noted, the processor is still at the instruction that stopped it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stop {
    /// The outermost call has returned.
    Finished,
    /// The steps given are spent. The processor is at the next instruction to run.
    SliceSpent,

    /// A call needs its function loaded, or more room for registers or links; then it can run again.
    Call {
        func: Func,
        window: u32,
        is_tail: bool,
    },
    /// A call through a pointer to something other than a loaded function of that signature.
    UnknownCallee {
        address: u64,
        signature: SignatureId,
    },

    /// The driver is to finish these instructions.
    Service {
        service: Service,
        window: u32,
    },
    Fill {
        to: u64,
        word: u64,
        size: u8,
        count: u64,
    },
    Alloc {
        size: u64,
        align: u64,
        result: u8,
    },
    Enter {
        size: u64,
        result: u8,
    },
    Leave {
        frame: u64,
    },

    Arithmetic(Fault),
    BadAccess {
        address: u64,
    },
    BadIndex {
        index: u64,
        len: u64,
    },
    BadRange {
        start: u64,
        end: u64,
        len: u64,
    },
    Failure(Failure),
}

/// The loaded code, and one computation in it.
pub(crate) struct Processor {
    image: Image,
    ip: *const Cell,
    /// The frames of all running functions, each starting at its caller's window.
    registers: Vec<u64>,
    /// Where the innermost frame starts.
    base: usize,
    /// Below `depth`, the call instruction that started each running function.
    links: Vec<*const Cell>,
    depth: usize,
    /// Whether the instruction that stopped dispatch is one that another follows.
    may_skip: bool,
}

// SAFETY: the pointers lead to immutable cells that the processor owns, or to a static.
unsafe impl Send for Processor {}

/// The state that handlers reach through a pointer.
struct Context<'a> {
    entries: &'a [Entry],
    constants: &'a [u64],
    registers_end: *const u64,
    links_top: *mut *const Cell,
    links_end: *mut *const Cell,
    first_address: u64,
    segment: &'a mut Segment,
    runs: &'a mut [Run; Run::FAST_CLASSES],
    /// Where a handler leaves the rest of the state when it returns.
    parked: cpu::Parked,
    stop: Option<Stop>,
}

impl Processor {
    /// The room that a processor always has, and is not charged for.
    const MIN_REGISTERS: usize = 1024;
    const MIN_LINKS: usize = 128;

    pub(crate) fn new(image: Image) -> Self {
        let (registers, links) = (vec![0; Self::MIN_REGISTERS], vec![ptr::null(); Self::MIN_LINKS]);
        Self { image, ip: &raw const HALT[1], registers, base: 0, links, depth: 0, may_skip: false }
    }

    pub(crate) fn image(&self) -> &Image {
        &self.image
    }

    /// See [`Image::load`].
    pub(crate) fn load(
        &mut self,
        chunk: levare_bytecode::Chunk,
        symbols: &crate::code::Symbols,
    ) -> Result<(), crate::LoadError> {
        self.image.load(chunk, symbols)
    }

    /// Abandons any computation, and gives back the room that it took.
    pub(crate) fn reset(&mut self) {
        (self.ip, self.base, self.depth, self.may_skip) = (&raw const HALT[1], 0, 0, false);
        self.registers.truncate(Self::MIN_REGISTERS);
        self.registers.shrink_to_fit();
        self.links.truncate(Self::MIN_LINKS);
        self.links.shrink_to_fit();
    }

    /// Begins a computation at `func`, if it is loaded and there is room for its frame.
    pub(crate) fn start(&mut self, func: Func) -> bool {
        let entry = self
            .image
            .entry(func)
            .filter(|entry| entry.frame_bytes <= size_of_val(&self.registers[..]));
        if let Some(entry) = entry {
            (self.ip, self.base, self.depth, self.links[0]) = (entry.code, 0, 1, HALT.as_ptr());
            self.may_skip = false;
        }
        entry.is_some()
    }

    /// Runs at least `steps` instructions, and then up to a jump, unless something stops it sooner.
    /// Also gives how many it ran.
    pub(crate) fn run(&mut self, memory: Access, steps: u32, max_depth: u32) -> (Stop, u64) {
        assert!(memory.bytes.len() >= Access::SLACK);
        let link_room = self.links.len().min(max_depth as usize).max(self.depth);
        let (registers, links) = (self.registers.as_mut_ptr_range(), self.links.as_mut_ptr());
        let mut context = Context {
            entries: self.image.entries(),
            constants: self.image.constants(),
            registers_end: registers.end,
            links_top: links.wrapping_add(self.depth),
            links_end: links.wrapping_add(link_room),
            first_address: self.image.first_address(),
            segment: memory.segment,
            runs: memory.runs,
            parked: cpu::Parked::new(self.ip, registers.start.wrapping_add(self.base), steps),
            stop: None,
        };
        // SAFETY: the context describes this processor, which keeps the module's invariants, and the
        // memory has its slack.
        let stop = unsafe { threading::run(&mut context, memory.bytes) };
        self.ip = context.parked.ip;
        self.may_skip = matches!(
            stop,
            Stop::Service { .. }
                | Stop::Fill { .. }
                | Stop::Alloc { .. }
                | Stop::Enter { .. }
                | Stop::Leave { .. }
        );
        self.base = (context.parked.frame.addr() - registers.start.addr()) / size_of::<u64>();
        self.depth = (context.links_top.addr() - links.addr()) / size_of::<*const Cell>();
        (stop, (i64::from(steps) - context.parked.steps_left()).cast_unsigned())
    }

    /// Moves past an instruction that the driver has finished.
    pub(crate) fn skip(&mut self) {
        assert!(std::mem::take(&mut self.may_skip), "no instruction is waiting for the driver");
        self.ip = self.ip.wrapping_add(1);
    }

    /// The registers from the innermost frame up.
    pub(crate) fn frame(&mut self) -> &mut [u64] {
        &mut self.registers[self.base..]
    }

    /// The registers from the outermost frame up.
    pub(crate) fn outermost_frame(&self) -> &[u64] {
        &self.registers
    }

    /// The registers of every running function.
    pub(crate) fn live_registers(&self) -> &[u64] {
        let innermost =
            self.image.locate(self.ip).map_or(0, |place| place.chunk.registers as usize);
        &self.registers[..self.base + innermost]
    }

    /// The instruction that each running function is at, innermost first.
    pub(crate) fn places(&self) -> impl Iterator<Item = Place<'_>> {
        let pointers = [self.ip].into_iter().chain(self.links[..self.depth].iter().rev().copied());
        pointers.filter_map(|ip| self.image.locate(ip))
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// How many bytes the registers and links take beyond their minimum, as a 64-bit host counts.
    pub(crate) fn footprint(room: Room) -> u64 {
        (room.registers + room.links - Self::MIN_REGISTERS - Self::MIN_LINKS) as u64 * 8
    }

    /// The room to have for one more link, and for `registers` from the innermost frame up.
    pub(crate) fn room_for(&self, registers: usize) -> Room {
        let grown =
            |have: usize, need: usize| if need <= have { have } else { need.max(have + have / 2) };
        Room {
            registers: grown(self.registers.len(), self.base + registers),
            links: grown(self.links.len(), self.depth + 1),
        }
    }

    /// Grows to `room`, unless the host is out of memory.
    pub(crate) fn grow(&mut self, room: Room) -> bool {
        crate::memory::try_extend(&mut self.registers, room.registers, 0)
            && crate::memory::try_extend(&mut self.links, room.links, ptr::null())
    }
}

/// A size of the register stack and of the link stack.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    registers: usize,
    links: usize,
}
