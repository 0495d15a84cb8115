//! A sweep line over the keys of a test, which combines the outcomes of several conditions.

use super::condition::Condition;
use super::keys::Key;
use crate::sort::sort_by_key;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A step function from keys to `T`. An entry applies from its key up to the next entry's; the
/// first key is `Key::MIN`.
pub(super) type Outcomes<T> = SmallVec<[(Key, T); 3]>;

/// Merges the step functions of many parts. A part costs nothing at the keys where it is neutral.
pub(super) struct SweepLine {
    /// The identity of the combination: true for a conjunction, false for a disjunction.
    neutral: Condition,
    /// The events: `(key, part, the part's outcome from that key on)`.
    changes: Vec<(Key, usize, Condition)>,
}

impl SweepLine {
    pub(super) fn new(neutral: Condition, part_count: usize) -> Self {
        Self { neutral, changes: Vec::with_capacity(2 * part_count) }
    }

    pub(super) fn add(&mut self, part: usize, outcomes: &[(Key, Condition)]) {
        let changes = outcomes.iter().skip_while(|&&(_, outcome)| outcome == self.neutral);
        self.changes.extend(changes.map(|&(key, outcome)| (key, part, outcome)));
    }

    /// At each key where a part changes, calls `combine` with the parts that are not neutral there,
    /// by index. Stops if `combine` returns `None`.
    pub(super) fn run<T: PartialEq>(
        mut self,
        mut combine: impl FnMut(&BTreeMap<usize, Condition>) -> Option<T>,
    ) -> Option<Outcomes<T>> {
        sort_by_key(&mut self.changes, |&(key, ..)| key);
        let mut changes = self.changes.iter().peekable();
        let (mut active, mut outcomes, mut next) =
            (BTreeMap::new(), Outcomes::new(), Some(Key::MIN));
        while let Some(key) = next {
            while let Some(&(_, part, outcome)) = changes.next_if(|change| change.0 == key) {
                if outcome == self.neutral {
                    active.remove(&part);
                } else {
                    active.insert(part, outcome);
                }
            }
            let outcome = combine(&active)?;
            if outcomes.last().is_none_or(|(_, last)| *last != outcome) {
                outcomes.push((key, outcome));
            }
            next = changes.peek().map(|change| change.0);
        }
        Some(outcomes)
    }
}
