//! Bounds how often a traversal may re-read the same memory.

use super::Problem;
use crate::memory::GuestMemory;

/// How many more bytes a traversal of pointers may read.
///
/// A traversal remembers what it has read, by type. It could still take quadratic time if many
/// pointers read the same memory as different types or at different offsets.
pub(crate) struct ReadBudget(u64);

impl ReadBudget {
    /// The budget is this multiple of the guest's memory, plus a fixed number of bytes.
    const MEMORY_MULTIPLE: u64 = 4;
    const SPARE_BYTES: u64 = 16 << 20;

    pub(crate) fn of(memory: &dyn GuestMemory) -> Self {
        Self(Self::MEMORY_MULTIPLE * memory.memory_used() + Self::SPARE_BYTES)
    }

    pub(crate) fn take(&mut self, bytes: u64) -> Result<(), Problem> {
        self.0 = self.0.checked_sub(bytes).ok_or(Problem::Overlapping)?;
        Ok(())
    }
}
