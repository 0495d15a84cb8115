//! The heap as snapshots store it.

use super::{BLOCK_SIZES, Heap, Marks, Page, Run};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::ops::Range;

// A snapshot names a size class by its index, and its objects cannot be moved.
#[rustfmt::skip]
const _: () = assert!(matches!(BLOCK_SIZES, [
    8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 160, 192, 224, 272, 336,
    408, 512, 680, 816, 1024, 1360, 2048,
]));

levare_ir::stored_forms! {
    struct Heap {
        first_address: u64,
        page_bits: u32,
        pages: Vec<Page>,
        free: Vec<Range<usize>>,
        runs: [Run; 28],
        unswept: [Vec<(usize, u64)>; 28],
        allowance: u64,
    }
    enum Page {
        Free,
        Cells { class: u8, marks: Marks },
        Large { count: usize, is_marked: bool },
        Continued { first: usize },
    }
    struct Run { next: u64, end: u64 }
}

type StoredMarks = [u64; 8];

impl Serialize for Marks {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        StoredMarks::serialize(&self.0, to)
    }
}

impl<'de> Deserialize<'de> for Marks {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        StoredMarks::deserialize(from).map(Self)
    }
}
