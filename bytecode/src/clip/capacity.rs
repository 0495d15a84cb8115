//! How much room to set aside for clips.

use levare_ir::clip::structure::{Item, Scope};
use levare_ir::clip::{Clip, ClipError, ClipErrorKind};

use super::timeline::Timeline;
use super::{CompileOptions, emit, place};

/// The size of the largest clip that can be compiled and played without allocating.
///
/// The default is 65,536 events, 4,096 loops and 256 tasks. Chords, stacks and transforms take no
/// room of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    pub(super) events: usize,
    pub(super) loops: usize,
    pub(super) tasks: usize,
}

impl Default for Capacity {
    fn default() -> Self {
        Self { events: 65_536, loops: 4_096, tasks: 256 }
    }
}

impl Capacity {
    /// The greatest capacity: 4,194,304 events, 1,048,576 loops and 65,536 tasks.
    pub const MAX: Self = Self { events: 1 << 22, loops: 1 << 20, tasks: 1 << 16 };

    /// Sets the number of notes and changes. Those in a loop that is not unrolled count once.
    #[must_use]
    pub fn events(self, events: usize) -> Self {
        Self { events: events.min(Self::MAX.events), ..self }
    }

    /// Sets the number of loops that are not unrolled.
    #[must_use]
    pub fn loops(self, loops: usize) -> Self {
        Self { loops: loops.min(Self::MAX.loops), ..self }
    }

    /// Sets the number of tasks. The clip needs one, and each loop or iteration needs one while it
    /// overlaps other music.
    #[must_use]
    pub fn tasks(self, tasks: usize) -> Self {
        Self { tasks: tasks.clamp(1, Self::MAX.tasks), ..self }
    }

    /// A capacity that is enough for `clip`. Fails if the clip would not compile with any capacity.
    pub fn of(clip: &Clip, options: CompileOptions) -> Result<Self, ClipError> {
        clip.check()?;
        let (mut events, mut loops) = (0_usize, 0);
        // How many copies there are of the contents of each open block.
        let (mut copies, mut outer) = (1_usize, Vec::new());
        for (index, item) in clip.items().iter().enumerate() {
            match *item {
                Item::Note(_) | Item::Change { .. } => events = events.saturating_add(copies),
                Item::Rest(_) => {}
                Item::Begin(scope) => {
                    outer.push(copies);
                    match scope {
                        Scope::Loop(2..) if !options.unroll => loops += 1,
                        Scope::Loop(count) => copies = copies.saturating_mul(count as usize),
                        _ => {}
                    }
                }
                Item::End => copies = outer.pop().unwrap_or(1),
            }
            if events > Self::MAX.events {
                let kind = ClipErrorKind::TooManyEvents { capacity: Self::MAX.events };
                return Err(clip.error_at(index, kind));
            }
        }
        let capacity = Self::MAX.events(events).loops(loops);
        let (whole, _) = place::place(clip, options, &mut Timeline::new(capacity))?;
        Ok(capacity.tasks(whole.tasks as usize + 1))
    }

    /// The number of events, so that a parser can stop at the limit.
    #[doc(hidden)]
    pub const fn event_count(self) -> usize {
        self.events
    }

    /// The most instructions that a clip of this size compiles to.
    #[doc(hidden)]
    pub const fn instructions(self) -> usize {
        (self.events + 1) * emit::PER_EVENT + self.loops * emit::PER_LOOP
    }

    /// The number of tasks.
    #[doc(hidden)]
    pub const fn task_count(self) -> usize {
        self.tasks
    }
}

const _: () = assert!(Capacity::MAX.instructions() <= crate::Chunk::MAX_INSTRUCTIONS);
