//! A bound on reading the same memory again.

use super::Problem;
use crate::memory::GuestMemory;

/// How many more bytes a search through pointers may read.
///
/// Searches remember what they have read, by type. Only pointers that take one stretch of memory
/// for ever more types, or at ever more offsets, could keep one going for quadratic time.
pub(crate) struct ReadBudget(u64);

impl ReadBudget {
    /// How often all of the guest's memory may be read, and how many bytes besides.
    const PASSES: u64 = 4;
    const SPARE_BYTES: u64 = 16 << 20;

    pub(crate) fn of(memory: &dyn GuestMemory) -> Self {
        Self(Self::PASSES * memory.memory_used() + Self::SPARE_BYTES)
    }

    pub(crate) fn take(&mut self, bytes: u64) -> Result<(), Problem> {
        self.0 = self.0.checked_sub(bytes).ok_or(Problem::Overlapping)?;
        Ok(())
    }
}
