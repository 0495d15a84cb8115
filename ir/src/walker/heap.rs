//! Globals and allocations, which grow up from the first address, and their collector.

use crate::runtime::Extent;
use crate::{Endian, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// A non-moving heap: best fit, then mark and sweep.
#[derive(Debug)]
pub(super) struct Heap {
    start: u64,
    bytes: Vec<u8>,
    objects: Vec<Object>,
    gaps: BTreeSet<Object>,
    /// What was asked for each object that has not been freed, by its address.
    extents: BTreeMap<u64, Extent>,
    /// The bytes that `objects` take.
    allocated: u64,
    /// The value of `allocated` at which a collection is due.
    threshold: u64,
    /// How much may be allocated between collections, however little is live.
    slack: u64,
}

/// A range of addresses. They are ordered by size, which is how gaps are looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Object {
    pub(super) size: u64,
    pub(super) address: u64,
}

impl Object {
    pub(super) fn end(self) -> u64 {
        self.address + self.size
    }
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
    pub(super) fn new(start: u64, slack: u64) -> Self {
        let (bytes, objects, gaps, extents) = Default::default();
        Self { start, bytes, objects, gaps, extents, allocated: 0, threshold: slack, slack }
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

    /// Whether enough has been allocated to pay for a collection.
    pub(super) fn is_due(&self) -> bool {
        self.allocated >= self.threshold
    }

    /// Takes `size` zeroed bytes from the smallest gap that is sure to hold them. Every gap is
    /// aligned to `granule`, and so are `size` and `align`.
    pub(super) fn reuse(&mut self, size: u64, align: u64, granule: u64) -> Option<u64> {
        let smallest = Object { size: size + align - granule, address: 0 };
        let gap = *self.gaps.range(smallest..).next()?;
        let object = Object { size, address: gap.address.next_multiple_of(align) };
        self.gaps.remove(&gap);
        self.add_gap(gap.address..object.address);
        self.add_gap(object.end()..gap.end());
        self.get_mut(object.address, size)?.fill(0);
        Some(self.adopt(object))
    }

    /// Grows to hold `object`, which lies past the end. `None` if the host has too little memory.
    pub(super) fn extend(&mut self, object: Object) -> Option<u64> {
        let len = usize::try_from(object.end() - self.start).ok()?;
        self.bytes.try_reserve(len - self.bytes.len()).ok()?;
        self.add_gap(self.end()..object.address);
        self.bytes.resize(len, 0);
        Some(self.adopt(object))
    }

    /// Records the size and type of an object that was just allocated.
    pub(super) fn describe(&mut self, start: u64, size: u64, element: Option<Type>) {
        self.extents.insert(start, Extent { start, size, element });
    }

    /// Makes pointers to the object at `address` dangle.
    pub(super) fn retire(&mut self, address: u64) {
        self.extents.remove(&address);
    }

    /// The live object that `address` is in, or just past.
    pub(super) fn extent(&self, address: u64) -> Option<Extent> {
        let (_, &extent) = self.extents.range(..=address).next_back()?;
        extent.holds(address, 0).then_some(extent)
    }

    /// Frees every object that `roots` do not lead to.
    pub(super) fn collect(&mut self, roots: Vec<u64>, scanner: Scanner) {
        self.objects.sort_by_key(|object| object.address);
        let root_bytes = (roots.len() * scanner.width) as u64;
        let is_marked = self.mark(roots, scanner);
        let survivors = std::mem::take(&mut self.objects).into_iter().zip(is_marked);
        self.gaps.clear();
        self.allocated = 0;
        let mut end = self.start;
        for (object, is_marked) in survivors {
            if !is_marked {
                self.retire(object.address);
                continue;
            }
            self.add_gap(end..object.address);
            self.adopt(object);
            end = object.end();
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
            let index = self.objects.partition_point(|object| object.end() <= pointer);
            if let Some(object) = self.objects.get(index)
                && object.address <= pointer
                && !std::mem::replace(&mut is_marked[index], true)
            {
                let bytes = self.get(object.address, object.size).expect("objects lie in the heap");
                pending.extend(scanner.words(bytes).filter(|word| extent.contains(word)));
            }
        }
        is_marked
    }

    fn adopt(&mut self, object: Object) -> u64 {
        self.allocated += object.size;
        self.objects.push(object);
        object.address
    }

    fn add_gap(&mut self, gap: Range<u64>) {
        if !gap.is_empty() {
            self.gaps.insert(Object { size: gap.end - gap.start, address: gap.start });
        }
    }

    fn range(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let start = usize::try_from(address.checked_sub(self.start)?).ok()?;
        Some(start..start.checked_add(usize::try_from(len).ok()?)?)
    }
}
