//! A set of address ranges, so that memory under overlapping slices is visited once.

use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::ops::Range;

/// Maps the start of each range to its end. No two ranges overlap or touch.
#[derive(Default)]
pub(crate) struct RangeSet(BTreeMap<u64, u64>);

impl RangeSet {
    /// Adds `range`, and gives the parts of it that are new, lowest first.
    pub(crate) fn insert(&mut self, range: Range<u64>) -> SmallVec<[Range<u64>; 2]> {
        let mut gaps = SmallVec::new();
        if range.is_empty() {
            return gaps;
        }
        let (mut joined, mut unseen_end) = (range.clone(), range.end);
        while let Some((&start, &end)) = self.0.range(..=range.end).next_back()
            && end >= range.start
        {
            gaps.extend((end < unseen_end).then_some(end..unseen_end));
            unseen_end = start;
            joined = joined.start.min(start)..joined.end.max(end);
            self.0.remove(&start);
        }
        gaps.extend((range.start < unseen_end).then_some(range.start..unseen_end));
        self.0.insert(joined.start, joined.end);
        gaps.reverse();
        gaps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_exactly_the_new_addresses() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let (mut range_set, mut is_covered) = (RangeSet::default(), [false; 48]);
            for _ in 0..12 {
                let start = random.u64(..40);
                let range = start..start + random.u64(..8);
                let is_new =
                    |&address: &u64| !std::mem::replace(&mut is_covered[address as usize], true);
                let expected: Vec<_> = range.clone().filter(is_new).collect();
                assert_eq!(
                    range_set.insert(range).into_iter().flatten().collect::<Vec<_>>(),
                    expected
                );
            }
        }
    }
}
