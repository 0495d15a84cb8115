//! The guest's flat memory.
//!
//! Addresses are offsets into one growing vector, which starts at the target's first address; the
//! null guard zone below that takes no space. All of it is `heap`: globals are objects that are
//! never collected, and each frame `stack` is a chain of objects, so no region needs a size in
//! advance.

mod bytes;
mod collect;
mod extent;
mod heap;
mod saved;
mod stack;

pub(crate) use bytes::try_extend;
pub(crate) use extent::Trailer;
pub(crate) use heap::Run;
pub(crate) use saved::SavedMemory;
pub(crate) use stack::Segment;

use crate::dispatch::CallStackId;
use bytes::Bytes;
use cranelift_entity::EntityRef;
use extent::Metadata;
use heap::Heap;
use levare_bytecode::FRAME_ALIGN;
use levare_ir::sanitizer::{Sanitizer, StackId};
use levare_ir::{Target, TrapKind, Type};
use stack::FrameStack;
use std::collections::{BTreeMap, BTreeSet};

pub(crate) struct Memory {
    pub(crate) sanitizer: Sanitizer,
    pub(crate) bytes: Bytes,
    heap: Heap,
    /// By the address of their object.
    metadata: BTreeMap<u64, Metadata>,
    /// Indexed by [`CallStackId`].
    stacks: Vec<FrameStack>,
    /// The globals.
    kept: Vec<(u64, Contents)>,
    /// The object reserved for a result. It is a root until the next one is reserved.
    pub(crate) result: Option<u64>,
    /// Roots that the evaluations in progress hold for the host.
    pub(crate) pinned: Vec<u64>,
    /// The objects from the `Allocate` intrinsic that are not yet freed.
    pub(crate) manual: BTreeSet<u64>,
    /// The size of a pointer, and the distance between places where one may be.
    pointer_size: u64,
    pub(crate) pointer_stride: u64,
    collects_always: bool,
    /// Bytes scanned by the collector or cleared for a frame stack, for which no steps are charged
    /// yet.
    pub(crate) uncharged_bytes: u64,
}

/// Whether the collector must look into an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// It may come to hold the address of a heap object.
    MayPoint,
    /// It never will.
    Plain,
}

/// The parts of memory that handlers use.
pub(crate) struct Access<'a> {
    /// The bytes from the first address on, followed by [`Self::SLACK`] more.
    pub(crate) bytes: &'a mut [u8],
    pub(crate) segment: &'a mut Segment,
    pub(crate) runs: &'a mut [Run; Run::FAST_CLASSES],
    pub(crate) sanitizer: &'a mut Sanitizer,
}

impl Access<'_> {
    /// Bytes after the last address, so that a scalar access need only check where it starts.
    pub(crate) const SLACK: usize = 7;
}

impl Memory {
    pub(crate) fn new(target: &Target, limit: u64) -> Self {
        let pointer_size = target.address().size();
        Self {
            sanitizer: Sanitizer::new(target),
            bytes: Bytes::new(target, limit),
            heap: Heap::new(target),
            metadata: BTreeMap::new(),
            stacks: Vec::new(),
            kept: Vec::new(),
            result: None,
            pinned: Vec::new(),
            manual: BTreeSet::new(),
            pointer_size,
            pointer_stride: pointer_size.min(target.alignments() as u64),
            collects_always: false,
            uncharged_bytes: 0,
        }
    }

    /// A copy to [roll back](Self::roll_back) to.
    pub(crate) fn checkpoint(&self) -> Self {
        Self {
            sanitizer: self.sanitizer.checkpoint(),
            bytes: self.bytes.clone(),
            heap: self.heap.clone(),
            metadata: self.metadata.clone(),
            stacks: self.stacks.clone(),
            kept: self.kept.clone(),
            pinned: self.pinned.clone(),
            manual: self.manual.clone(),
            ..*self
        }
    }

    /// Becomes the checkpoint `other`, reusing the host's pages.
    pub(crate) fn roll_back(&mut self, mut other: Self) {
        other.sanitizer.take_over_from(&mut self.sanitizer);
        other.bytes.move_into_room_of(&mut self.bytes);
        *self = other;
    }

    #[inline]
    pub(crate) fn access(&mut self, call_stack: CallStackId) -> Access<'_> {
        self.sanitizer.switch_to(StackId(call_stack.index()));
        Access {
            sanitizer: &mut self.sanitizer,
            bytes: self.bytes.with_slack(),
            segment: &mut self.stacks[call_stack.index()].current,
            runs: self.heap.fast_runs(),
        }
    }

    pub(crate) fn set_collects_always(&mut self, collects_always: bool) {
        self.collects_always = collects_always;
        if collects_always {
            self.heap.drop_runs();
        }
    }

    /// Allocates a zeroed object. `registers` are roots, in case that takes a collection.
    pub(crate) fn allocate<'r>(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
        registers: impl Iterator<Item = &'r [u64]> + Clone,
    ) -> Result<u64, TrapKind> {
        let address = self.take(size, align, registers)?;
        self.describe(address, size, align, element);
        Ok(address)
    }

    fn take<'r>(
        &mut self,
        size: u64,
        align: u64,
        registers: impl Iterator<Item = &'r [u64]> + Clone,
    ) -> Result<u64, TrapKind> {
        if !self.collects_always
            && !self.heap.is_collection_due()
            && let Ok(address) = self.heap.allocate(&mut self.bytes, size, align)
        {
            return Ok(address);
        }
        self.collect(registers);
        let address = self.heap.allocate(&mut self.bytes, size, align);
        if self.collects_always {
            self.heap.drop_runs();
        }
        address
    }

    /// Makes the object at `address` a permanent root.
    pub(crate) fn keep(&mut self, address: u64, contents: Contents) {
        self.kept.push((address, contents));
    }

    pub(crate) fn stop_keeping(&mut self, address: u64) {
        if let Some(index) = self.kept.iter().rposition(|&(kept, _)| kept == address) {
            self.kept.remove(index);
        }
    }

    /// Gives each of `call_stacks` call stacks a frame stack, which takes no memory until it is
    /// used.
    pub(crate) fn reserve_stacks(&mut self, call_stacks: usize) {
        self.stacks.resize_with(call_stacks, FrameStack::default);
    }

    /// Pushes a frame that does not fit the current segment of its frame stack.
    pub(crate) fn enter<'r>(
        &mut self,
        call_stack: CallStackId,
        size: u64,
        registers: impl Iterator<Item = &'r [u64]> + Clone,
    ) -> Result<u64, TrapKind> {
        let stack = &mut self.stacks[call_stack.index()];
        let segment = match stack.take_spare(size) {
            Some(spare) => spare,
            None => {
                let capacity = size.saturating_add(stack.room_to_spare(self.heap.page_size()));
                let (start, len) = match self.take(capacity, FRAME_ALIGN, registers.clone()) {
                    Ok(start) => (start, capacity),
                    Err(_) => (self.take(size, FRAME_ALIGN, registers)?, size),
                };
                self.retire(start);
                self.uncharged_bytes += len;
                Segment::new(start, len)
            }
        };
        Ok(self.stacks[call_stack.index()].enter(segment, size))
    }

    /// Releases a frame that is not in the current segment.
    pub(crate) fn leave(&mut self, call_stack: CallStackId, frame: u64) -> Result<(), TrapKind> {
        self.stacks[call_stack.index()]
            .leave(frame)
            .then_some(())
            .ok_or(TrapKind::OutOfRangeAccess(frame))
    }

    /// Releases every frame of a call stack.
    pub(crate) fn leave_all(&mut self, call_stack: CallStackId) {
        self.stacks[call_stack.index()].leave_all();
        self.sanitizer.end_stack(StackId(call_stack.index()));
    }
}
