//! A stable sort with a caller's scratch buffer, since the standard one allocates.
//!
//! Music is nearly in order already: transforms move a note past a few neighbours, and each branch
//! is one ascending run. This merge sort touches only the parts of two halves that interleave, so
//! it takes linear time on such input and `n log n` on any.

use super::timeline::Entry;

/// Sorts by tick. `scratch` has the capacity for half of `entries`.
pub(super) fn sort(entries: &mut [Entry], scratch: &mut Vec<Entry>) {
    if entries.len() <= 64 {
        return insertion_sort(entries);
    }
    let middle = entries.len() / 2;
    let (left, right) = entries.split_at_mut(middle);
    sort(left, scratch);
    sort(right, scratch);
    let start = left.partition_point(|entry| entry.tick <= right[0].tick);
    scratch.clear();
    scratch.extend_from_slice(&left[start..]);
    merge(scratch, &mut entries[start..]);
}

fn insertion_sort(entries: &mut [Entry]) {
    for index in 1..entries.len() {
        if entries[index - 1].tick <= entries[index].tick {
            continue;
        }
        let (entry, mut hole) = (entries[index], index);
        while hole > 0 && entries[hole - 1].tick > entry.tick {
            entries[hole] = entries[hole - 1];
            hole -= 1;
        }
        entries[hole] = entry;
    }
}

/// Merges `left` with the run that follows a gap of its length in `entries`.
fn merge(left: &[Entry], entries: &mut [Entry]) {
    let (mut hole, mut right) = (0, left.len());
    for &entry in left {
        while right < entries.len() && entries[right].tick < entry.tick {
            entries[hole] = entries[right];
            (hole, right) = (hole + 1, right + 1);
        }
        entries[hole] = entry;
        hole += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clip::timeline::Action;

    #[test]
    fn agrees_with_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..700).step_by(7) {
            let (slope, spread) = (random.u64(0..3), random.u64(1..200));
            let entry = |index: u32| Entry {
                tick: u64::from(index) * slope + random.u64(..spread),
                action: Action::Loop(index),
            };
            let mut entries: Vec<Entry> = (0..len).map(entry).collect();
            let mut expected = entries.clone();
            expected.sort_by_key(|entry| entry.tick);
            sort(&mut entries, &mut Vec::new());
            assert_eq!(entries, expected);
        }
    }
}
