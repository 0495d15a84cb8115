//! How tasks begin and end. Each has a call stack in the processor and a frame stack in guest
//! memory.

use super::Machine;
use super::driver::Handled;
use crate::dispatch::{CallStackId, Processor};
use crate::memory::Memory;
use levare_bytecode::{Chunk, Returns};
use levare_ir::runtime::{Status, Task};
use levare_ir::sanitizer::{Context, Hook};
use levare_ir::{Func, TrapKind};

impl Machine {
    /// Spawns the evaluation's first task, and passes it the arguments.
    pub(super) fn enter_first_call(&mut self) -> Handled {
        let Some(func) = self.evaluation.func else { return Ok(Some(Status::Finished)) };
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        let mut args = self.evaluation.pins.clone();
        args.start += usize::from(chunk.returns != Returns::Memory);
        let (_, stack) =
            self.spawn(func, chunk.registers.max(Chunk::argument_register(args.len() as u32)))?;
        let frame = self.processor.call_stack_mut(stack).frame_mut();
        for (index, &word) in (0..).zip(&self.memory.pinned[args]) {
            frame[Chunk::argument_register(index) as usize] = word;
        }
        self.evaluation.is_entered = true;
        Ok(None)
    }

    /// Makes a task that calls a loaded function, with a first frame of `registers` registers.
    pub(super) fn spawn(
        &mut self,
        func: Func,
        registers: u32,
    ) -> Result<(Task, CallStackId), TrapKind> {
        let stack = self.new_call_stack(registers)?;
        assert!(self.processor.begin(stack, func), "the function is loaded, and has room");
        Ok((self.evaluation.tasks.spawn(stack), stack))
    }

    pub(super) fn fork(&mut self, parent: CallStackId) -> Result<(), TrapKind> {
        let registers =
            self.processor.locations(parent).next().map_or(0, |location| location.chunk.registers);
        let child = self.new_call_stack(registers)?;
        assert!(
            self.processor.fork(parent, child),
            "the parent is at a fork, and the child has room"
        );
        self.evaluation.tasks.spawn(child);
        self.charge_bytes(u64::from(registers) * 8);
        Ok(())
    }

    fn new_call_stack(&mut self, registers: u32) -> Result<CallStackId, TrapKind> {
        let stack = self.processor.acquire();
        self.memory.reserve_stacks(self.processor.call_stack_count());
        let has_room = self.make_room(stack, registers, false);
        has_room
            .map(|()| stack)
            .inspect_err(|_| release(&mut self.processor, &mut self.memory, stack))
    }

    /// Ends the running task, whose call has returned.
    pub(super) fn finish_task(&mut self, stack: CallStackId) -> Handled {
        if self.evaluation.tasks.running() == Some(Task::FIRST)
            && let Some(chunk) =
                self.evaluation.func.and_then(|func| self.processor.image().chunk(func))
            && let Returns::Words(leaves) = &chunk.returns
        {
            let (result, endian) =
                (self.memory.pinned[self.evaluation.pins.start], self.memory.bytes.endian);
            let frame = self.processor.call_stack(stack).frame();
            let taints =
                frame.get(leaves.len()..).filter(|_| self.memory.sanitizer.checks().memory);
            for (leaf, &taint) in leaves.iter().zip(taints.unwrap_or_default()) {
                let (put, address) = (Hook::Put(leaf.scalar.size() as u8), result + leaf.offset);
                let outcome =
                    self.memory.sanitizer.run(put, [address, taint, 0], Context::default());
                outcome.expect("whoever started the evaluation has made the result's shadow");
            }
            for (leaf, &word) in leaves.iter().zip(frame) {
                endian.write(
                    self.memory
                        .bytes
                        .get_mut(result.wrapping_add(leaf.offset), leaf.scalar.size())?,
                    word,
                );
            }
        }
        self.evaluation.tasks.finish();
        release(&mut self.processor, &mut self.memory, stack);
        Ok(None)
    }
}

pub(super) fn release(processor: &mut Processor, memory: &mut Memory, stack: CallStackId) {
    processor.release(stack);
    memory.leave_all(stack);
    memory.bytes.charged_elsewhere = processor.footprint();
}
