//! The calls in progress in one task.

use super::Stop;
use super::cell::{Cell, HALT};
use super::image::{Image, Place};
use crate::memory::try_extend;
use cranelift_entity::entity_impl;
use levare_bytecode::Opcode;
use std::ptr;

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct ThreadId(u32);
entity_impl!(ThreadId, "thread");

/// It never leaves its [`Processor`](super::Processor), whose image its pointers lead into.
pub(crate) struct Thread {
    pub(super) ip: *const Cell,
    /// The frames of all running functions, each starting at its caller's window.
    pub(super) registers: Vec<u64>,
    /// Where the innermost frame starts.
    pub(super) base: usize,
    /// Below `depth`, the call instruction that started each running function.
    pub(super) links: Vec<*const Cell>,
    pub(super) depth: usize,
    /// What the instruction at `ip` is waiting for, if it has stopped dispatch.
    pub(super) stop: Option<Stop>,
    /// How many notes of the chord at `ip` have been played.
    pub(crate) notes_played: u8,
}

/// A size of the register stack and of the link stack.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub(crate) registers: usize,
    pub(crate) links: usize,
}

impl Room {
    /// What a thread may keep when its task is over.
    pub(super) const KEPT: Self = Self { registers: 1024, links: 128 };

    /// What it counts for against the memory limit, on any host.
    pub(crate) fn bytes(self) -> u64 {
        (self.registers + self.links) as u64 * 8
    }
}

impl Thread {
    /// What a thread counts for against the memory limit, apart from its room.
    pub(crate) const OVERHEAD: u64 = 256;

    pub(super) fn new() -> Self {
        let (registers, links) = Default::default();
        Self {
            ip: &raw const HALT[1],
            registers,
            base: 0,
            links,
            depth: 0,
            stop: None,
            notes_played: 0,
        }
    }

    /// Abandons its calls, and gives back any great room that they took.
    pub(super) fn reset(&mut self) {
        (self.ip, self.base, self.depth) = (&raw const HALT[1], 0, 0);
        (self.stop, self.notes_played) = (None, 0);
        self.registers.truncate(Room::KEPT.registers);
        self.registers.shrink_to(Room::KEPT.registers);
        self.links.truncate(Room::KEPT.links);
        self.links.shrink_to(Room::KEPT.links);
    }

    /// Makes `ip` the start of its first call, if the frame of `registers` fits.
    pub(super) fn begin(&mut self, ip: *const Cell, registers: usize) -> bool {
        let fits = registers <= self.registers.len() && !self.links.is_empty();
        if fits {
            (self.ip, self.base, self.depth, self.stop) = (ip, 0, 1, None);
            self.links[0] = HALT.as_ptr();
        }
        fits
    }

    /// Moves past an instruction that the driver has finished.
    pub(crate) fn skip(&mut self) {
        assert!(
            self.stop.take().is_some_and(Stop::is_for_driver),
            "no instruction waits for the driver"
        );
        (self.ip, self.notes_played) = (self.ip.wrapping_add(1), 0);
    }

    /// What the running instruction is waiting for.
    pub(crate) fn stop(&self) -> Option<Stop> {
        self.stop
    }

    /// The registers from the innermost frame up. Once it has finished, they start with its results.
    pub(crate) fn frame(&self) -> &[u64] {
        &self.registers[self.base..]
    }

    pub(crate) fn frame_mut(&mut self) -> &mut [u64] {
        &mut self.registers[self.base..]
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    pub(super) fn room(&self) -> Room {
        Room { registers: self.registers.len(), links: self.links.len() }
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
    pub(super) fn grow(&mut self, room: Room) -> bool {
        try_extend(&mut self.registers, room.registers, 0)
            && try_extend(&mut self.links, room.links, ptr::null())
    }

    /// The registers of every running function.
    pub(super) fn live_registers(&self, image: &Image) -> &[u64] {
        let innermost = image.locate(self.ip).map_or(0, |place| place.chunk.registers as usize);
        &self.registers[..self.base + innermost]
    }

    /// The instruction that each running function is at, innermost first.
    pub(super) fn places<'a>(&'a self, image: &'a Image) -> impl Iterator<Item = Place<'a>> {
        let links = self.links[..self.depth].iter().rev().copied();
        [self.ip].into_iter().chain(links).filter_map(|ip| image.locate(ip))
    }

    /// Ends every call back to the innermost protected one, which then reads as having failed.
    pub(super) fn unwind(&mut self, image: &Image) -> bool {
        let mut base = self.base;
        for depth in (1..self.depth).rev() {
            let Some(call) = image.locate(self.links[depth]) else { break };
            let callee_pointer = base.wrapping_sub(1);
            base -= call.chunk.window as usize;
            if call.opcode == Opcode::CallProtected {
                self.registers[callee_pointer] = 0;
                (self.ip, self.base, self.depth) = (self.links[depth].wrapping_add(1), base, depth);
                (self.stop, self.notes_played) = (None, 0);
                return true;
            }
        }
        false
    }
}
