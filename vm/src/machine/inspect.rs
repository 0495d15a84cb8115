//! What profilers and shared budgets read from a machine.

use super::Machine;
use levare_ir::{Frame, Func};

impl Machine {
    /// How many bytes count against the memory limit.
    pub fn memory_used(&self) -> u64 {
        self.memory.bytes.extent() + self.memory.bytes.charged_elsewhere
    }

    /// The function that the running task is in, and the index there of its next instruction.
    /// There is none in code that has been replaced.
    pub fn running_instruction(&self) -> Option<(Func, usize)> {
        let location = self.processor.locations(self.running_call_stack()?).next()?;
        self.processor
            .image()
            .is_current(location.chunk)
            .then_some((location.chunk.func, location.instruction))
    }

    /// The source-level frames of an instruction of `func`, the innermost inlined call first.
    pub fn frames_at(&self, func: Func, instruction: usize) -> impl Iterator<Item = Frame> {
        let chunk = self.processor.image().chunk(func);
        chunk.into_iter().flat_map(move |chunk| chunk.frames(instruction))
    }
}
