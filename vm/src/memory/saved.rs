//! Memory as snapshots store it.

use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

use super::{Contents, FrameStack, Heap, Memory, Metadata, Segment};
use crate::Inconsistency;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedMemory {
    bytes: Vec<u8>,
    heap: Heap,
    metadata: BTreeMap<u64, Metadata>,
    stacks: Vec<FrameStack>,
    kept: Vec<(u64, Contents)>,
    result: Option<u64>,
    pinned: Vec<u64>,
    manual: BTreeSet<u64>,
    has_unaligned_pointers: bool,
    collects_always: bool,
}

levare_ir::stored_forms! {
    enum Metadata { Live { size: u64, element: Option<u32> }, Dangling }
    enum Contents { MayPoint, Plain }
    struct FrameStack { current: Segment, older: Vec<Segment>, spares: Vec<Segment> }
    struct Segment { start: u64, top: u64, end: u64 }
}

impl Memory {
    pub(crate) fn save(&self) -> SavedMemory {
        let whole = self.heap.addresses();
        SavedMemory {
            bytes: self.bytes.get(whole.start, self.bytes.extent()).unwrap_or_default().to_vec(),
            heap: self.heap.clone(),
            metadata: self.metadata.clone(),
            stacks: self.stacks.clone(),
            kept: self.kept.clone(),
            result: self.result,
            pinned: self.pinned.clone(),
            manual: self.manual.clone(),
            has_unaligned_pointers: self.pointer_stride == 1,
            collects_always: self.collects_always,
        }
    }

    /// Fills a new memory for the same target, on a machine with `call_stacks` call stacks. Roots
    /// need no check, since the collector accepts any word as one.
    pub(crate) fn restore(
        &mut self,
        saved: SavedMemory,
        call_stacks: usize,
    ) -> Result<(), Inconsistency> {
        let SavedMemory { bytes, heap, stacks, kept, result, pinned, manual, .. } = saved;
        Inconsistency::Heap.unless(heap.is_consistent(&self.heap, bytes.len()))?;
        let is_in_heap = |segment: Segment| segment.is_within(|start| heap.object_at(start));
        let are_in_heap = stacks.iter().flat_map(FrameStack::segments).all(is_in_heap);
        Inconsistency::Frames.unless(are_in_heap && stacks.len() == call_stacks)?;
        self.bytes.limit = u64::MAX;
        self.bytes.grow(bytes.len() as u64).map_err(|_| Inconsistency::Heap)?;
        self.bytes.object(heap.addresses()).copy_from_slice(&bytes);
        (self.heap, self.stacks, self.kept) = (heap, stacks, kept);
        (self.result, self.pinned, self.manual) = (result, pinned, manual);
        self.metadata = saved.metadata;
        self.collects_always = saved.collects_always;
        if saved.has_unaligned_pointers {
            self.pointer_stride = 1;
        }
        Ok(())
    }
}
