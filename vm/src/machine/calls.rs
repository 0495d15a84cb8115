//! The calls that dispatch cannot make by itself: the callee is not loaded, or the call stack must
//! grow.

use super::Machine;
use super::driver::Handled;
use crate::dispatch::CallStackId;
use levare_bytecode::SignatureId;
use levare_ir::runtime::Status;
use levare_ir::{Func, TrapKind};

impl Machine {
    pub(super) fn prepare_call(
        &mut self,
        stack: CallStackId,
        func: Func,
        window: u32,
        is_tail: bool,
    ) -> Handled {
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        self.make_room(stack, window + chunk.registers, is_tail)?;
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

    /// Grows the call stack, within the limits, for a call that needs `registers` from the
    /// innermost frame up.
    pub(super) fn make_room(
        &mut self,
        stack: CallStackId,
        registers: u32,
        is_tail: bool,
    ) -> Result<(), TrapKind> {
        if !is_tail && self.processor.call_stack(stack).depth() >= self.limits.depth as usize {
            return Err(TrapKind::DepthLimit(self.limits.depth));
        }
        let capacity = self.processor.call_stack(stack).capacity_for(registers as usize);
        let footprint = self.processor.footprint_with(stack, capacity);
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
        self.processor.grow(stack, capacity).then_some(()).ok_or(TrapKind::HostOutOfMemory)
    }
}
