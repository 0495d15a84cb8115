//! Combines what several conditions become for each answer of a test.

use super::condition::Condition;
use super::keys::Key;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// What something becomes for each answer of a test. An entry holds from its key up to the next
/// entry's; the first key is `Key::MIN`.
pub(super) type Outcomes<T> = SmallVec<[(Key, T); 3]>;

/// The outcomes of many parts. Those that each concern few answers cost little.
pub(super) struct SweepLine {
    /// The outcome that has no effect on the whole.
    neutral: Condition,
    /// From which key on which part becomes what.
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

    /// Wherever a part changes, `combine` is given all that are not neutral there, by their indices.
    /// It stops the sweep by giving `None`.
    pub(super) fn run<T: PartialEq>(
        mut self,
        mut combine: impl FnMut(&BTreeMap<usize, Condition>) -> Option<T>,
    ) -> Option<Outcomes<T>> {
        self.changes.sort_by_key(|&(key, ..)| key);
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
