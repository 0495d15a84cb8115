//! How tasks begin and end. Each has a thread of the processor and a stack in memory.

use super::Machine;
use super::driver::Attended;
use crate::dispatch::{Processor, ThreadId};
use crate::memory::Memory;
use levare_bytecode::{Chunk, Returns};
use levare_ir::runtime::{Status, Task};
use levare_ir::{Func, TrapKind};

impl Machine {
    /// Makes the call that the evaluation is.
    pub(super) fn enter_first_call(&mut self) -> Attended {
        let Some(func) = self.evaluation.func else { return Ok(Some(Status::Finished)) };
        let Some(chunk) = self.processor.image().chunk(func) else {
            return Ok(Some(Status::Needs(func)));
        };
        let mut args = self.evaluation.pins.clone();
        args.start += usize::from(chunk.returns != Returns::Memory);
        let (_, thread) =
            self.spawn(func, chunk.registers.max(Chunk::argument_register(args.len() as u32)))?;
        let frame = self.processor.thread_mut(thread).frame_mut();
        for (index, &word) in (0..).zip(&self.memory.pinned[args]) {
            frame[Chunk::argument_register(index) as usize] = word;
        }
        self.evaluation.is_entered = true;
        Ok(None)
    }

    /// Makes a task that calls a loaded function, with room for so many `registers`.
    pub(super) fn spawn(
        &mut self,
        func: Func,
        registers: u32,
    ) -> Result<(Task, ThreadId), TrapKind> {
        let thread = self.new_thread(registers)?;
        assert!(self.processor.begin(thread, func), "the function is loaded, and has room");
        Ok((self.evaluation.tasks.spawn(thread), thread))
    }

    pub(super) fn fork(&mut self, parent: ThreadId) -> Result<(), TrapKind> {
        let registers =
            self.processor.places(parent).next().map_or(0, |place| place.chunk.registers);
        let child = self.new_thread(registers)?;
        assert!(
            self.processor.fork(parent, child),
            "the parent is at a fork, and the child has room"
        );
        self.evaluation.tasks.spawn(child);
        self.charge_bytes(u64::from(registers) * 8);
        Ok(())
    }

    fn new_thread(&mut self, registers: u32) -> Result<ThreadId, TrapKind> {
        let thread = self.processor.acquire();
        self.memory.reserve_stacks(self.processor.thread_count());
        let has_room = self.make_room(thread, registers, false);
        has_room
            .map(|()| thread)
            .inspect_err(|_| release(&mut self.processor, &mut self.memory, thread))
    }

    /// Ends the running task, whose call has returned.
    pub(super) fn finish_task(&mut self, thread: ThreadId) -> Attended {
        if self.evaluation.tasks.running() == Some(Task::FIRST)
            && let Some(chunk) =
                self.evaluation.func.and_then(|func| self.processor.image().chunk(func))
            && let Returns::Words(leaves) = &chunk.returns
        {
            let (result, endian) =
                (self.memory.pinned[self.evaluation.pins.start], self.memory.bytes.endian);
            for (leaf, &word) in leaves.iter().zip(self.processor.thread(thread).frame()) {
                endian.write(
                    self.memory
                        .bytes
                        .get_mut(result.wrapping_add(leaf.offset), leaf.scalar.size())?,
                    word,
                );
            }
        }
        self.evaluation.tasks.finish();
        release(&mut self.processor, &mut self.memory, thread);
        Ok(None)
    }
}

pub(super) fn release(processor: &mut Processor, memory: &mut Memory, thread: ThreadId) {
    processor.release(thread);
    memory.leave_all(thread);
    memory.bytes.charged_elsewhere = processor.footprint();
}
