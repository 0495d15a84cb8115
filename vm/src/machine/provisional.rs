//! Notices when code that was compiled in haste has run long enough to be worth compiling well.
//!
//! It samples at fixed counts of steps, so the same run always finds the same functions.

use super::Machine;
use crate::dispatch::ThreadId;
use levare_ir::Func;
use std::collections::BTreeMap;

/// How many more steps each function may run for before it is asked for again.
#[derive(Default)]
pub(super) struct Provisional(BTreeMap<Func, u64>);

impl Provisional {
    pub(super) fn watch(&mut self, func: Func, steps: u64) {
        self.0.insert(func, steps);
    }

    pub(super) fn contains(&self, func: Func) -> bool {
        self.0.contains_key(&func)
    }

    pub(super) fn forget(&mut self, func: Func) {
        self.0.remove(&func);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Puts `steps` down to `func`, and gives whether it has now had its share.
    fn charge(&mut self, func: Func, steps: u64) -> bool {
        let Some(left) = self.0.get_mut(&func) else { return false };
        *left = left.saturating_sub(steps);
        *left == 0 && self.0.remove(&func).is_some()
    }
}

impl Machine {
    /// Puts `steps` down to the function that `thread` is in, and gives it if it has had its share.
    /// Dispatch comes back only after a jump, so one that has just returned is charged first.
    #[cold]
    pub(super) fn sample(&mut self, thread: ThreadId, steps: u64) -> Option<Func> {
        let suspects = match self.processor.places(thread).next() {
            Some(place) => [self.processor.just_called(thread), Some(place.chunk.func)],
            None => [self.evaluation.func, None],
        };
        suspects.into_iter().flatten().find(|&func| self.provisional.charge(func, steps))
    }
}
