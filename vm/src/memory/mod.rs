//! The guest's flat memory.
//!
//! Addresses are offsets into one vector that grows, starting at the target's first address; the
//! guard zone below takes no room. All of it is `heap`: globals are objects that are always kept,
//! and the `stack` of memory frames is a chain of objects, so no region needs a size in advance.

mod bytes;
mod collect;
mod heap;
mod stack;

pub(crate) use bytes::try_extend;
pub(crate) use heap::Run;
pub(crate) use stack::Segment;

use bytes::Bytes;
use heap::Heap;
use levare_ir::{Target, TrapKind};
use stack::Stack;

pub(crate) struct Memory {
    pub(crate) bytes: Bytes,
    heap: Heap,
    stack: Stack,
    /// The objects that the host has asked for.
    kept: Vec<(u64, Contents)>,
    /// Room for a result, which is kept until the next is asked for.
    result: Option<u64>,
    /// The size of a pointer, and the distance between places where one may be.
    pointer_size: u64,
    pub(crate) pointer_stride: u64,
    collects_always: bool,
    /// How many bytes the collector has looked at since this was last taken.
    pub(crate) bytes_scanned: u64,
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
    /// From the first address, and with the slack at the end.
    pub(crate) bytes: &'a mut [u8],
    pub(crate) segment: &'a mut Segment,
    pub(crate) runs: &'a mut [Run; Run::FAST_CLASSES],
}

impl Access<'_> {
    /// Bytes after the last address, so that a scalar access need only check where it starts.
    pub(crate) const SLACK: usize = 7;
}

impl Memory {
    pub(crate) fn new(target: &Target) -> Self {
        let pointer_size = target.address().size();
        Self {
            bytes: Bytes::new(target),
            heap: Heap::new(target),
            stack: Stack::default(),
            kept: Vec::new(),
            result: None,
            pointer_size,
            pointer_stride: pointer_size.min(target.alignments() as u64),
            collects_always: false,
            bytes_scanned: 0,
        }
    }

    pub(crate) fn access(&mut self) -> Access<'_> {
        Access {
            bytes: self.bytes.with_slack(),
            segment: &mut self.stack.current,
            runs: self.heap.fast_runs(),
        }
    }

    pub(crate) fn set_collects_always(&mut self, collects_always: bool) {
        self.collects_always = collects_always;
        if collects_always {
            self.heap.drop_runs();
        }
    }

    /// A zeroed object. `registers` gives the running code's registers, should it take a collection.
    pub(crate) fn allocate<'r>(
        &mut self,
        size: u64,
        align: u64,
        registers: impl Fn() -> &'r [u64],
    ) -> Result<u64, TrapKind> {
        if !self.collects_always
            && !self.heap.is_collection_due()
            && let Ok(address) = self.heap.allocate(&mut self.bytes, size, align)
        {
            return Ok(address);
        }
        self.collect(registers());
        let address = self.heap.allocate(&mut self.bytes, size, align);
        if self.collects_always {
            self.heap.drop_runs();
        }
        address
    }

    /// A zeroed object that is never collected.
    pub(crate) fn allocate_kept(
        &mut self,
        size: u64,
        align: u64,
        contents: Contents,
        registers: &[u64],
    ) -> Result<u64, TrapKind> {
        let address = self.allocate(size, align, || registers)?;
        self.kept.push((address, contents));
        Ok(address)
    }

    /// A zeroed object that is kept until the next one is asked for.
    pub(crate) fn allocate_result(
        &mut self,
        size: u64,
        align: u64,
        registers: &[u64],
    ) -> Result<u64, TrapKind> {
        self.result = None;
        let address = self.allocate(size, align, || registers)?;
        Ok(*self.result.insert(address))
    }

    /// A frame that does not fit the current segment of the stack.
    pub(crate) fn enter<'r>(
        &mut self,
        size: u64,
        registers: impl Fn() -> &'r [u64],
    ) -> Result<u64, TrapKind> {
        let segment = match self.stack.take_spare(size) {
            Some(spare) => spare,
            None => {
                // Room to spare, so that the frame's callees do not each need a segment too.
                let room = size.saturating_add(self.heap.page_size() * Stack::SPARE_PAGES);
                let (start, len) =
                    match self.allocate(room, levare_bytecode::FRAME_ALIGN, &registers) {
                        Ok(start) => (start, room),
                        Err(_) => {
                            (self.allocate(size, levare_bytecode::FRAME_ALIGN, registers)?, size)
                        }
                    };
                Segment::new(start, len)
            }
        };
        Ok(self.stack.enter(segment, size))
    }

    /// Releases a frame that is not in the current segment.
    pub(crate) fn leave(&mut self, frame: u64) -> Result<(), TrapKind> {
        self.stack.leave(frame).then_some(()).ok_or(TrapKind::OutOfRangeAccess(frame))
    }

    /// Releases every frame.
    pub(crate) fn leave_all(&mut self) {
        self.stack.leave_all();
    }
}
