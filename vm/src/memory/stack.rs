//! A task's stack of frames in guest memory, which hold stack slots. Functions without slots never
//! touch it.
//!
//! It is a segmented stack. A segment stays current when its last frame is popped, which avoids the
//! hot split problem of a call that crosses a boundary again and again.

use std::mem;
use std::ops::Range;

#[derive(Clone, Copy, Default)]
pub(crate) struct Segment {
    pub(super) start: u64,
    pub(super) top: u64,
    pub(super) end: u64,
}

#[derive(Clone, Default)]
pub(super) struct FrameStack {
    pub(super) current: Segment,
    pub(super) older: Vec<Segment>,
    /// Segments that have been left, the next one to use last.
    pub(super) spares: Vec<Segment>,
}

#[cfg(native)]
impl Segment {
    pub(crate) const START_OFFSET: usize = mem::offset_of!(Self, start);
    pub(crate) const TOP_OFFSET: usize = mem::offset_of!(Self, top);
    pub(crate) const END_OFFSET: usize = mem::offset_of!(Self, end);
}

impl Segment {
    pub(super) fn new(start: u64, len: u64) -> Self {
        Self { start, top: start, end: start + len }
    }

    /// Whether it is the empty segment, or lies within the object that `object_at` finds at its
    /// start.
    pub(super) fn is_within(self, object_at: impl FnOnce(u64) -> Option<Range<u64>>) -> bool {
        let Self { start, top, end } = self;
        (start..=end).contains(&top)
            && (end == 0 || object_at(start).is_some_and(|it| end <= it.end))
    }

    /// The address of a new frame, if it fits.
    #[inline(always)]
    pub(crate) fn push(&mut self, size: u64) -> Option<u64> {
        let frame = self.top;
        if size > self.end.wrapping_sub(frame) {
            return None;
        }
        self.top = frame.wrapping_add(size);
        Some(frame)
    }

    /// Releases `frame` and all above it, if it is in this segment.
    #[inline(always)]
    pub(crate) fn pop_to(&mut self, frame: u64) -> bool {
        let is_here = self.start <= frame && frame < self.top;
        if is_here {
            self.top = frame;
        }
        is_here
    }
}

impl FrameStack {
    /// How much larger a new segment is than the frame that it is made for, so that the frame's
    /// callees need none of their own. It starts small, since there may be very many tasks.
    pub(super) fn room_to_spare(&self, page_size: u64) -> u64 {
        (2 * (self.current.end - self.current.start)).clamp(page_size / 32, page_size * 4)
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = Segment> {
        self.older.iter().chain([&self.current]).chain(&self.spares).copied()
    }

    pub(super) fn take_spare(&mut self, size: u64) -> Option<Segment> {
        self.spares.pop().filter(|spare| size <= spare.end - spare.start)
    }

    /// Continues in `segment`, with a frame of `size` bytes.
    pub(super) fn enter(&mut self, segment: Segment, size: u64) -> u64 {
        let previous =
            mem::replace(&mut self.current, Segment { top: segment.start + size, ..segment });
        self.older.extend((previous.top > previous.start).then_some(previous));
        segment.start
    }

    /// Returns to the segment that holds `frame`, if one does, and releases the frame.
    pub(super) fn leave(&mut self, frame: u64) -> bool {
        while !self.current.pop_to(frame) {
            let Some(older) = self.older.pop() else { return false };
            self.spares.push(mem::replace(&mut self.current, older));
        }
        true
    }

    pub(super) fn leave_all(&mut self) {
        self.older.clear();
        self.spares.clear();
        self.current.top = self.current.start;
    }

    /// The collector's roots: the frames in each segment that is in use. Spare segments are left to
    /// be collected.
    pub(super) fn roots(&mut self) -> impl Iterator<Item = Range<u64>> {
        self.spares.clear();
        if self.current.top == self.current.start {
            self.current = self.older.pop().unwrap_or_default();
        }
        self.older.iter().chain([&self.current]).map(|segment| segment.start..segment.top)
    }
}
