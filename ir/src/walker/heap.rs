//! Globals and allocations, which grow up from the first address, and their collector.

use super::record::Record;
use crate::runtime::Extent;
use crate::{Endian, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// A non-moving heap: best fit, then mark and sweep.
#[derive(Debug)]
pub(super) struct Heap {
    start: u64,
    bytes: Vec<u8>,
    /// Every object and every gap is a multiple of this in size and in address.
    granule: u64,
    /// The objects that survived the last collection or were added at the end, by address.
    objects: Vec<Record>,
    /// Those that were put into gaps since then, by address.
    in_gaps: BTreeMap<u64, Record>,
    gaps: BTreeSet<Gap>,
    /// The bytes that the objects take.
    allocated: u64,
    /// The value of `allocated` at which a collection is due.
    threshold: u64,
    /// How much may be allocated between collections, however little is live.
    slack: u64,
}

/// Free addresses. Gaps are ordered by size, which is how they are looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    size: u64,
    address: u64,
}

/// Finds whatever might be a pointer in some bytes.
#[derive(Clone, Copy)]
pub(super) struct Scanner {
    pub(super) endian: Endian,
    pub(super) width: usize,
    /// The distance between the places where a pointer may start.
    pub(super) stride: usize,
}

impl Scanner {
    pub(super) fn words(self, bytes: &[u8]) -> impl Iterator<Item = u64> {
        bytes.windows(self.width).step_by(self.stride).map(move |word| self.endian.read(word))
    }
}

impl Heap {
    pub(super) fn new(start: u64, granule: u64, slack: u64) -> Self {
        let (bytes, objects, in_gaps, gaps, allocated) = Default::default();
        Self { start, bytes, granule, objects, in_gaps, gaps, allocated, threshold: slack, slack }
    }

    /// The address past the last object.
    pub(super) fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn allocated(&self) -> u64 {
        self.allocated
    }

    /// The bytes that the host spends to keep track of objects and gaps.
    pub(super) fn overhead(&self) -> u64 {
        (self.objects.len() + self.in_gaps.len() + self.gaps.len()) as u64 * Record::SIZE
    }

    /// The bytes that an object of `size` takes. With a spare byte, a pointer to an object's end is
    /// in that object and in no other.
    pub(super) fn room_for(&self, size: u64) -> u64 {
        (size + 1).next_multiple_of(self.granule)
    }

    /// Whether enough has been allocated to pay for a collection.
    pub(super) fn is_due(&self) -> bool {
        self.allocated >= self.threshold
    }

    /// Puts a zeroed object into the smallest gap that is sure to hold it. `align` is a multiple of
    /// the granule.
    pub(super) fn reuse(&mut self, size: u64, align: u64, element: Option<Type>) -> Option<u64> {
        let room = self.room_for(size);
        let smallest = Gap { size: room + align - self.granule, address: 0 };
        let gap = *self.gaps.range(smallest..).next()?;
        let start = gap.address.next_multiple_of(align);
        self.gaps.remove(&gap);
        self.add_gap(gap.address..start);
        self.add_gap(start + room..gap.address + gap.size);
        self.get_mut(start, room)?.fill(0);
        self.in_gaps.insert(start, Record::new(Extent { start, size, element }));
        self.allocated += room;
        Some(start)
    }

    /// Grows to hold `object`, which lies past the end. `None` if the host has too little memory.
    pub(super) fn extend(&mut self, object: Extent) -> Option<u64> {
        let room = self.room_for(object.size);
        let len = usize::try_from(object.start + room - self.start).ok()?;
        self.bytes.try_reserve(len - self.bytes.len()).ok()?;
        self.objects.try_reserve(1).ok()?;
        self.add_gap(self.end()..object.start);
        self.bytes.resize(len, 0);
        self.objects.push(Record::new(object));
        self.allocated += room;
        Some(object.start)
    }

    /// Makes pointers to the object at `address` dangle.
    pub(super) fn retire(&mut self, address: u64) {
        match self.objects.binary_search_by_key(&address, |object| object.start()) {
            Ok(index) => self.objects[index].free(),
            Err(_) => self.in_gaps.get_mut(&address).into_iter().for_each(Record::free),
        }
    }

    /// The live object that `address` is in, or just past.
    pub(super) fn extent(&self, address: u64) -> Option<Extent> {
        let in_gap = self.in_gaps.range(..=address).next_back().map(|(_, &object)| object);
        let nearest = self.index_at(address).map(|index| self.objects[index]).into_iter();
        nearest.chain(in_gap).filter_map(Record::extent).find(|extent| extent.holds(address, 0))
    }

    /// Frees every object that `roots` do not lead to.
    pub(super) fn collect(&mut self, roots: Vec<u64>, scanner: Scanner) {
        self.gaps.clear();
        self.objects.extend(std::mem::take(&mut self.in_gaps).into_values());
        self.objects.sort_by_key(|object| object.start());
        let root_bytes = (roots.len() * scanner.width) as u64;
        let mut is_marked = self.mark(roots, scanner).into_iter();
        self.objects.retain(|_| is_marked.next() == Some(true));
        self.allocated = 0;
        let mut end = self.start;
        for index in 0..self.objects.len() {
            let object = self.objects[index];
            let room = self.room_for(object.size());
            self.add_gap(end..object.start());
            self.allocated += room;
            end = object.start() + room;
        }
        self.bytes.truncate((end - self.start) as usize);
        // Allocation pays for the next collection, whose work is the roots and the survivors.
        self.threshold = self.allocated + (self.allocated + root_bytes).max(self.slack);
    }

    pub(super) fn get(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.bytes.get(self.range(address, len)?)
    }

    pub(super) fn get_mut(&mut self, address: u64, len: u64) -> Option<&mut [u8]> {
        self.range(address, len).and_then(|range| self.bytes.get_mut(range))
    }

    /// Whether each of the sorted `objects` is reachable.
    fn mark(&self, mut pending: Vec<u64>, scanner: Scanner) -> Vec<bool> {
        let mut is_marked = vec![false; self.objects.len()];
        let extent = self.start..self.end();
        while let Some(pointer) = pending.pop() {
            let Some(index) = self.index_at(pointer) else { continue };
            let object = self.objects[index];
            let room = self.room_for(object.size());
            if pointer < object.start() + room && !std::mem::replace(&mut is_marked[index], true) {
                let bytes = self.get(object.start(), room).expect("objects lie in the heap");
                pending.extend(scanner.words(bytes).filter(|word| extent.contains(word)));
            }
        }
        is_marked
    }

    /// The last of `objects` that starts at or before `address`.
    fn index_at(&self, address: u64) -> Option<usize> {
        self.objects.partition_point(|object| object.start() <= address).checked_sub(1)
    }

    fn add_gap(&mut self, gap: Range<u64>) {
        if !gap.is_empty() {
            self.gaps.insert(Gap { size: gap.end - gap.start, address: gap.start });
        }
    }

    fn range(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let start = usize::try_from(address.checked_sub(self.start)?).ok()?;
        Some(start..start.checked_add(usize::try_from(len).ok()?)?)
    }
}
