//! Rolls back the effects of evaluations on guest memory and the step count. Loaded code stays.

use super::Machine;
use crate::memory::Memory;

/// The memory and the count of steps of a machine that was not evaluating.
pub struct Checkpoint {
    memory: Memory,
    steps: u64,
    slice_end: u64,
}

impl Machine {
    /// Copies what evaluations change. None may be in progress.
    pub fn checkpoint(&self) -> Checkpoint {
        assert!(!self.is_evaluating(), "the calls in progress cannot be put back");
        Checkpoint {
            memory: self.memory.checkpoint(),
            steps: self.steps,
            slice_end: self.slice_end,
        }
    }

    /// Drops every evaluation and returns to a checkpoint. No global may have been placed since it
    /// was taken.
    pub fn roll_back(&mut self, Checkpoint { memory, steps, slice_end }: Checkpoint) {
        self.end_all();
        self.memory.roll_back(memory);
        self.memory.reserve_stacks(self.processor.call_stack_count());
        (self.steps, self.slice_end) = (steps, slice_end);
    }
}
