//! Tier-up: notices when baseline code has run long enough to be worth optimising.
//!
//! It samples once per time slice, at fixed step counts, so the same run always finds the same
//! functions.

use super::Machine;
use crate::dispatch::CallStackId;
use levare_ir::Func;
use levare_ir::sanitizer::Checks;
use std::collections::BTreeMap;

/// How many more steps each watched function may run before the machine asks for its code again.
#[derive(Default)]
pub(super) struct TierUp {
    /// For each variant of code.
    watched: [BTreeMap<Func, u64>; Checks::VARIANTS],
    variant: usize,
    /// How many samples in a row have found no watched function.
    misses: u32,
}

impl TierUp {
    /// A large module always has baseline code that is rarely run. After this many misses, that no
    /// longer keeps time slices short.
    const MAX_MISSES: u32 = 1024;

    /// Whether samples should be frequent.
    pub(super) fn is_alert(&self) -> bool {
        !self.is_empty() && self.misses < Self::MAX_MISSES
    }

    pub(super) fn select_variant(&mut self, variant: usize) {
        self.variant = variant;
    }

    pub(super) fn clear(&mut self) {
        self.watched.iter_mut().for_each(BTreeMap::clear);
    }

    pub(super) fn watch(&mut self, func: Func, steps: u64) {
        self.watched[self.variant].insert(func, steps);
        self.misses = 0;
    }

    pub(super) fn contains(&self, func: Func) -> bool {
        self.watched[self.variant].contains_key(&func)
    }

    pub(super) fn forget(&mut self, func: Func) {
        self.watched[self.variant].remove(&func);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.watched[self.variant].is_empty()
    }

    /// Attributes `steps` to `func`, and returns whether it has reached its threshold.
    fn charge(&mut self, func: Func, steps: u64) -> bool {
        let Some(left) = self.watched[self.variant].get_mut(&func) else { return false };
        self.misses = 0;
        *left = left.saturating_sub(steps);
        *left == 0 && self.watched[self.variant].remove(&func).is_some()
    }
}

impl Machine {
    /// Attributes `steps` to the running function, and returns it if it has reached its threshold.
    /// A slice ends only after a jump, so a callee that has just returned is charged first.
    #[cold]
    pub(super) fn sample(&mut self, stack: CallStackId, steps: u64) -> Option<Func> {
        self.tier_up.misses = self.tier_up.misses.saturating_add(1);
        let candidates = match self.processor.locations(stack).next() {
            Some(location) => [self.processor.just_called(stack), Some(location.chunk.func)],
            None => [self.evaluation.func, None],
        };
        candidates.into_iter().flatten().find(|&func| self.tier_up.charge(func, steps))
    }
}
