use std::collections::{BTreeSet, VecDeque};
use std::ops::Bound;

fn main() {
    let bytes = [1u8, 0, 2, 0, 9];
    let (pairs, rest) = bytes.as_chunks::<2>();
    println!("{pairs:?} {rest:?} {:?}", bytes.iter().size_hint());
    println!("{:?}", bytes.chunks_exact(2).remainder());
    println!("{:?} {}", u64::MAX.carrying_add(1, true), 5u8.strict_add(1));
    println!("{}", VecDeque::from([1, 2]) == [1, 2]);
    let set = BTreeSet::from([2, 4, 6]);
    println!("{:?}", set.range((Bound::Excluded(&2), Bound::Unbounded)).next());
}

//> [[1, 0], [2, 0]] [9] (5, Some(5))
//> [9]
//> (1, true) 6
//> true
//> Some(4)
