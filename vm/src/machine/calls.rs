//! The calls that dispatch cannot make by itself: the outermost, and those that lack code or room.

use super::{Machine, Status};
use crate::dispatch::Processor;
use levare_bytecode::{Chunk, Returns, SignatureId};
use levare_ir::{Func, TrapKind};

/// The call that an evaluation is.
pub(super) struct Outermost {
    pub(super) func: Func,
    /// Present until the call has been made.
    pub(super) args: Option<Vec<u64>>,
    pub(super) result: u64,
}

impl Machine {
    /// Makes the outermost call, if that is still to do. `None` means that dispatch can run.
    pub(super) fn enter_outermost(&mut self) -> Result<Option<Status>, TrapKind> {
        let Some(Outermost { func, args, result }) = &mut self.outermost else {
            return Ok(Some(Status::Finished));
        };
        let func = *func;
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        let Some(mut args) = args.take() else { return Ok(None) };
        if chunk.returns == Returns::Memory {
            args.insert(0, *result);
        }
        self.make_room(
            chunk.registers.max(Chunk::argument_register(args.len() as u32)) as usize,
            false,
        )?;
        assert!(self.processor.start(func), "the function is loaded, and has room");
        for (index, word) in (0..).zip(args) {
            self.processor.frame()[Chunk::argument_register(index) as usize] = word;
        }
        Ok(None)
    }

    /// Stores the result of the outermost call, which has returned.
    pub(super) fn leave_outermost(&mut self) -> Result<Status, TrapKind> {
        if let Some(Outermost { func, result, .. }) = self.outermost
            && let Some(Chunk { returns: Returns::Words(leaves), .. }) =
                self.processor.image().chunk(func)
        {
            for (leaf, &word) in leaves.iter().zip(self.processor.outermost_frame()) {
                let endian = self.memory.bytes.endian;
                endian.write(
                    self.memory
                        .bytes
                        .get_mut(result.wrapping_add(leaf.offset), leaf.scalar.size())?,
                    word,
                );
            }
        }
        self.end_evaluation();
        Ok(Status::Finished)
    }

    pub(super) fn prepare_call(
        &mut self,
        func: Func,
        window: u32,
        is_tail: bool,
    ) -> Result<Option<Status>, TrapKind> {
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        self.make_room((window + chunk.registers) as usize, is_tail).map(|()| None)
    }

    pub(super) fn find_callee(
        &self,
        address: u64,
        signature: SignatureId,
    ) -> Result<Status, TrapKind> {
        let func = Func::from_address(address).ok_or(TrapKind::BadFunctionPointer)?;
        match self.processor.image().chunk(func) {
            Some(chunk) if chunk.signature != signature => Err(TrapKind::BadFunctionPointer),
            _ => Ok(Status::Needs(func)),
        }
    }

    /// Makes room for a call that needs `registers` from the innermost frame up.
    fn make_room(&mut self, registers: usize, is_tail: bool) -> Result<(), TrapKind> {
        if !is_tail && self.processor.depth() >= self.limits.depth as usize {
            return Err(TrapKind::DepthLimit(self.limits.depth));
        }
        let room = self.processor.room_for(registers);
        let footprint = Processor::footprint(room);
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
        self.processor.grow(room).then_some(()).ok_or(TrapKind::HostOutOfMemory)
    }
}
