//! The calls that dispatch cannot make by itself: those that lack code or room.

use super::Machine;
use super::driver::Attended;
use crate::dispatch::ThreadId;
use levare_bytecode::SignatureId;
use levare_ir::runtime::Status;
use levare_ir::{Func, TrapKind};

impl Machine {
    pub(super) fn prepare_call(
        &mut self,
        thread: ThreadId,
        func: Func,
        window: u32,
        is_tail: bool,
    ) -> Attended {
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        self.make_room(thread, window + chunk.registers, is_tail)?;
        Ok(None)
    }

    /// The function at `address`, unless it is known to have another signature.
    pub(super) fn find_callee(
        &self,
        address: u64,
        signature: SignatureId,
    ) -> Result<Func, TrapKind> {
        let suits = |&func: &Func| {
            self.processor.image().chunk(func).is_none_or(|chunk| chunk.signature == signature)
        };
        Func::from_address(address).filter(suits).ok_or(TrapKind::BadFunctionPointer)
    }

    /// Makes room for a call that needs `registers` from the innermost frame up.
    pub(super) fn make_room(
        &mut self,
        thread: ThreadId,
        registers: u32,
        is_tail: bool,
    ) -> Result<(), TrapKind> {
        if !is_tail && self.processor.thread(thread).depth() >= self.limits.depth as usize {
            return Err(TrapKind::DepthLimit(self.limits.depth));
        }
        let room = self.processor.thread(thread).room_for(registers as usize);
        let footprint = self.processor.footprint_with(thread, room);
        let fits = |machine: &Self| {
            footprint == 0 || machine.memory.bytes.extent() + footprint <= machine.limits.memory
        };
        if !fits(self) {
            self.memory.collect(self.processor.live_registers());
        }
        if !fits(self) {
            return Err(TrapKind::MemoryLimit(self.limits.memory));
        }
        self.memory.bytes.charged_elsewhere = footprint;
        self.processor.grow(thread, room).then_some(()).ok_or(TrapKind::HostOutOfMemory)
    }
}
