//! A stable merge sort that compiles to little code.
//!
//! The standard sorts instantiate thousands of lines for each key function, which adds up to
//! seconds of build time. They also allocate, which the clip compiler must not.
//!
//! A merge touches only the parts of two halves that interleave. So the sort takes linear time on
//! input that is nearly in order, as most of ours is, and `n log n` on any.

/// Slices up to this long are sorted by insertion.
const MAX_INSERTION: usize = 64;

/// Sorts `items`, keeping equal ones in order.
pub fn sort<T: Copy + Ord>(items: &mut [T]) {
    sort_by_key(items, |&item| item);
}

/// Sorts `items` by `key`, keeping those with equal keys in order.
pub fn sort_by_key<T: Copy, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    sort_with_scratch(items, &mut Vec::new(), &key);
}

/// As [`sort_by_key`]. It does not allocate if `scratch` has the capacity for half of `items`.
pub fn sort_with_scratch<T: Copy, K: Ord>(
    items: &mut [T],
    scratch: &mut Vec<T>,
    key: &impl Fn(&T) -> K,
) {
    if items.len() <= MAX_INSERTION {
        return insertion_sort(items, key);
    }
    let (left, right) = items.split_at_mut(items.len() / 2);
    sort_with_scratch(left, scratch, key);
    sort_with_scratch(right, scratch, key);
    let start = left.partition_point(|item| key(item) <= key(&right[0]));
    scratch.clear();
    scratch.extend_from_slice(&left[start..]);
    merge(scratch, &mut items[start..], key);
}

fn insertion_sort<T: Copy, K: Ord>(items: &mut [T], key: &impl Fn(&T) -> K) {
    for index in 1..items.len() {
        let (item, mut hole) = (items[index], index);
        while hole > 0 && key(&items[hole - 1]) > key(&item) {
            items[hole] = items[hole - 1];
            hole -= 1;
        }
        if hole < index {
            items[hole] = item;
        }
    }
}

/// Merges `left` with the run that follows a gap of its length in `items`.
fn merge<T: Copy, K: Ord>(left: &[T], items: &mut [T], key: &impl Fn(&T) -> K) {
    let (mut hole, mut right) = (0, left.len());
    for item in left {
        while right < items.len() && key(&items[right]) < key(item) {
            items[hole] = items[right];
            (hole, right) = (hole + 1, right + 1);
        }
        items[hole] = *item;
        hole += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..700).step_by(7) {
            let (slope, spread) = (random.i64(-2..3), random.i64(1..200));
            let item = |index: i64| (index * slope + random.i64(0..spread), index);
            let mut items: Vec<_> = (0..len).map(item).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            sort_by_key(&mut items, |item| item.0);
            assert_eq!(items, expected);
        }
    }
}
