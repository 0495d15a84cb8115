//! What debuggers and shared budgets read from the walker.

use super::Walker;

impl Walker {
    /// How many bytes of guest memory count against the limit.
    pub fn memory_used(&self) -> u64 {
        self.memory.used()
    }

    /// Makes the slots of the evaluation that has just ended readable again or, the next time,
    /// gives them up. Nothing may run in between.
    pub fn toggle_ended_frames(&mut self) {
        self.shows_ended_frames ^= true;
        let present = self.memory.stack.pointer();
        if let Some(other) = self.ended_stack_pointer.replace(present) {
            self.memory.stack.pop(other);
        }
    }

    /// The address of a global that has been placed.
    pub fn global(&self, global: crate::Global) -> Option<u64> {
        self.globals[global]
    }

    /// Whether any slot can be read.
    pub fn has_frames(&self) -> bool {
        self.shows_ended_frames || !self.memory.stack.used().is_empty()
    }
}
