//! What an evaluation pays in steps and in memory, beyond one step for each instruction.
//!
//! Whatever takes time in proportion to something that the program chooses is paid for here, so
//! that the step limit bounds the time and the memory limit the memory.

use super::control::{Run, Trapping};
use super::datum::Datum;
use super::memory::{Allowance, Memory};
use super::record::Record;
use crate::{Limits, Type};

/// How many operands, cases, values or tasks one step handles.
const ITEMS_PER_STEP: usize = 64;

impl Run<'_> {
    /// Pays for handling `count` operands, cases, values or tasks.
    pub(super) fn handle(&mut self, count: usize) {
        self.walker.steps += (count / ITEMS_PER_STEP) as u64;
    }

    /// Pays for handling `size` bytes.
    pub(super) fn bulk(&mut self, size: u64) {
        self.walker.steps += size / Limits::BYTES_PER_STEP;
    }

    /// A zeroed object on the heap.
    pub(super) fn allocate(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Trapping<u64> {
        self.collect_if_due();
        let address = self
            .with_room(&[], |memory, allowance| memory.allocate(size, align, element, allowance))?;
        self.bulk(size.max(align));
        Ok(address)
    }

    /// Pays for making an SSA value of `size` bytes.
    pub(super) fn admit(&mut self, size: u64) -> Trapping {
        self.with_room(&[], |memory, allowance| memory.admit(size, allowance))?;
        self.bulk(size);
        Ok(())
    }

    /// Takes memory, collecting garbage if there is too little. No frame holds `in_flight` yet.
    pub(super) fn with_room<T>(
        &mut self,
        in_flight: &[Datum],
        take: impl Fn(&mut Memory, Allowance) -> Trapping<T>,
    ) -> Trapping<T> {
        let attempt = |run: &mut Self| {
            let spent = run.value_bytes();
            take(&mut run.walker.memory, Allowance { limit: run.walker.limits.memory, spent })
        };
        attempt(self).or_else(|_| {
            self.collect(in_flight);
            attempt(self)
        })
    }

    fn collect_if_due(&mut self) {
        if self.walker.memory.heap.is_due() {
            self.collect(&[]);
        } else if self.walker.collects_always {
            // A test of the roots, which the program did not ask for and does not pay for.
            self.walker.collect(self.module, Some(&mut self.thread), &[]);
        }
    }

    /// Pays for the values and the survivors. What has died paid when it was allocated.
    pub(super) fn collect(&mut self, in_flight: &[Datum]) {
        self.walker.collect(self.module, Some(&mut self.thread), in_flight);
        self.bulk(self.value_bytes() + self.walker.memory.used());
    }

    /// What the SSA values and the tasks of every evaluation take, and the list of manual allocations.
    fn value_bytes(&self) -> u64 {
        (self.thread.values.len() + self.walker.parked_values) as u64 * Datum::SIZE
            + self.walker.ledger.total()
            + self.walker.manual.len() as u64 * Record::SIZE
    }
}
