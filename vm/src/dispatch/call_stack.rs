//! The calls in progress in one task.

use super::Stop;
use super::cell::{Cell, HALT};
use super::image::{Image, Location};
use crate::memory::try_extend;
use cranelift_entity::entity_impl;
use levare_bytecode::Opcode;
use std::ptr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CallStackId(u32);
entity_impl!(CallStackId, "call_stack");

/// A task's registers and return addresses. It never leaves its [`Processor`](super::Processor),
/// because its pointers lead into that processor's image.
pub(crate) struct CallStack {
    pub(super) ip: *const Cell,
    /// The frames of all running functions, each starting at its caller's window.
    pub(super) registers: Vec<u64>,
    /// Where the innermost frame starts.
    pub(super) base: usize,
    /// The return addresses: the first `depth` entries point at the call instruction that started
    /// each running function.
    pub(super) returns: Vec<*const Cell>,
    pub(super) depth: usize,
    /// Why the instruction at `ip` has stopped dispatch, if it has.
    pub(super) stop: Option<Stop>,
    /// How many notes of the chord at `ip` have been played.
    pub(crate) notes_played: u8,
}

/// How many registers and return addresses a call stack can hold.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub(crate) registers: usize,
    pub(crate) returns: usize,
}

impl Capacity {
    /// The most that a call stack keeps for reuse when its task ends.
    pub(super) const KEPT: Self = Self { registers: 1024, returns: 128 };

    /// The bytes counted against the memory limit. They are the same on every host.
    pub(crate) fn bytes(self) -> u64 {
        (self.registers + self.returns) as u64 * 8
    }
}

impl CallStack {
    /// The bytes that a call stack counts against the memory limit, besides its capacity.
    pub(crate) const OVERHEAD: u64 = 256;

    pub(super) fn new() -> Self {
        let (registers, returns) = Default::default();
        Self {
            ip: &raw const HALT[1],
            registers,
            base: 0,
            returns,
            depth: 0,
            stop: None,
            notes_played: 0,
        }
    }

    /// Abandons its calls, and frees any capacity above [`Capacity::KEPT`].
    pub(super) fn reset(&mut self) {
        (self.ip, self.base, self.depth) = (&raw const HALT[1], 0, 0);
        (self.stop, self.notes_played) = (None, 0);
        self.registers.truncate(Capacity::KEPT.registers);
        self.registers.shrink_to(Capacity::KEPT.registers);
        self.returns.truncate(Capacity::KEPT.returns);
        self.returns.shrink_to(Capacity::KEPT.returns);
    }

    /// Starts its first call at `ip`. Returns false if a frame of `registers` does not fit.
    pub(super) fn begin(&mut self, ip: *const Cell, registers: usize) -> bool {
        let fits = registers <= self.registers.len() && !self.returns.is_empty();
        if fits {
            (self.ip, self.base, self.depth, self.stop) = (ip, 0, 1, None);
            self.returns[0] = HALT.as_ptr();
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

    /// Why the running instruction has stopped dispatch.
    pub(crate) fn stop(&self) -> Option<Stop> {
        self.stop
    }

    /// The registers from the innermost frame up. After the first call has returned, they start
    /// with its results.
    pub(crate) fn frame(&self) -> &[u64] {
        &self.registers[self.base..]
    }

    pub(crate) fn frame_mut(&mut self) -> &mut [u64] {
        &mut self.registers[self.base..]
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    pub(super) fn capacity(&self) -> Capacity {
        Capacity { registers: self.registers.len(), returns: self.returns.len() }
    }

    /// The capacity needed for one more call, with `registers` from the innermost frame up.
    pub(crate) fn capacity_for(&self, registers: usize) -> Capacity {
        let grown =
            |have: usize, need: usize| if need <= have { have } else { need.max(have + have / 2) };
        Capacity {
            registers: grown(self.registers.len(), self.base + registers),
            returns: grown(self.returns.len(), self.depth + 1),
        }
    }

    /// Grows to `capacity`. Returns false if the host is out of memory.
    pub(super) fn grow(&mut self, capacity: Capacity) -> bool {
        try_extend(&mut self.registers, capacity.registers, 0)
            && try_extend(&mut self.returns, capacity.returns, ptr::null())
    }

    /// The registers of every running function.
    pub(super) fn live_registers(&self, image: &Image) -> &[u64] {
        let innermost =
            image.locate(self.ip).map_or(0, |location| location.chunk.registers as usize);
        &self.registers[..self.base + innermost]
    }

    /// Zeroes the near registers of the function that has trapped. Native code may have left other
    /// words in the dead ones than the interpreter would, and the collector may yet find them.
    pub(super) fn clear_frame(&mut self, image: &Image) {
        let end = self.live_registers(image).len().min(self.base + (1 << u8::BITS));
        self.registers[self.base..end].fill(0);
    }

    /// The instruction that each running function is at, innermost first.
    pub(super) fn locations<'a>(&'a self, image: &'a Image) -> impl Iterator<Item = Location<'a>> {
        let returns = self.returns[..self.depth].iter().rev().copied();
        [self.ip].into_iter().chain(returns).filter_map(|ip| image.locate(ip))
    }

    /// Unwinds to the innermost protected call, and zeroes its callee register to signal failure.
    /// Returns false if there is no such call.
    pub(super) fn unwind(&mut self, image: &Image) -> bool {
        let mut base = self.base;
        for depth in (1..self.depth).rev() {
            let Some(call) = image.locate(self.returns[depth]) else { break };
            let callee_pointer = base.wrapping_sub(1);
            base -= call.chunk.window as usize;
            if call.opcode == Opcode::CallProtected {
                self.registers[callee_pointer] = 0;
                (self.ip, self.base, self.depth) =
                    (self.returns[depth].wrapping_add(1), base, depth);
                (self.stop, self.notes_played) = (None, 0);
                return true;
            }
        }
        false
    }
}
