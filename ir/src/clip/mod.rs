//! Clips: music as it is written, before any of it is placed in time.
//!
//! A [`Clip`] is its own builder (`builder`, `notes`). It is a flat list of items (`structure`), so
//! that clearing and rebuilding it reuses its memory, and cloning or dropping it does not recurse.

mod builder;
mod error;
mod meter;
mod notes;
#[doc(hidden)]
pub mod realign;
#[doc(hidden)]
pub mod sbc;
#[doc(hidden)]
pub mod structure;
#[doc(hidden)]
pub mod transform;
mod units;

use std::panic::Location;

pub use builder::Block;
pub use error::{ClipError, ClipErrorKind};
#[doc(hidden)]
pub use meter::BarLines;
pub use meter::Meter;
pub use units::{Length, Pitch};

use crate::{Span, Tempo};
use builder::Open;
use error::Origin;
use notes::Chord;
use structure::{Groove, Item};

/// A piece of music, written down by a chain of calls.
///
/// No call fails. The first mistake is remembered with its place, and [`check`](Self::check) or
/// compiling reports it.
///
/// ```
/// use levare_ir::clip::{Clip, Length};
///
/// let mut clip = Clip::new();
/// clip.tempo(96)
///     .repeat(4, |bar| bar.note("C4", Length::QUARTER).staccato().rest(Length::EIGHTH))
///     .chord(["C4", "E4", "G4"], Length::WHOLE);
/// assert!(clip.check().is_ok());
/// ```
#[derive(Clone, Debug)]
pub struct Clip {
    items: Vec<Item>,
    /// Where each item was written.
    origins: Vec<Origin>,
    /// The offsets of all the grooves.
    offsets: Vec<i32>,
    ticks_per_quarter: u32,
    initial_tempo: Tempo,
    span: Option<Span>,
    channel: u8,
    open: Vec<Open>,
    /// The last note or chord, which modifiers apply to.
    last: Option<Chord>,
    /// The tie that waits for its second note.
    tie: Option<Origin>,
    error: Option<ClipError>,
    has_transforms: bool,
    /// Whether it has a change that [`realign`] keeps in step with moved notes.
    has_anchors: bool,
}

impl Default for Clip {
    fn default() -> Self {
        Self::new()
    }
}

impl Clip {
    /// How deeply blocks may nest.
    pub const MAX_DEPTH: usize = 128;

    /// How many notes a chord may have. Each modifier visits them all.
    pub const MAX_CHORD: usize = 1024;

    /// How many notes, rests, changes, groove offsets and block edges a clip may have.
    pub const MAX_ITEMS: usize = 10_000_000;

    /// How many ticks a clip may last. Transforms are defined in `f64`, and up to this limit
    /// integer arithmetic gives the same results.
    pub const MAX_TICKS: u64 = 1 << 44;

    /// An empty clip of 96 ticks a quarter note.
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// An empty clip with room for `items` notes, rests, changes, groove offsets and block edges. A
    /// clip grows if it must, and never shrinks.
    pub fn with_capacity(items: usize) -> Self {
        Self {
            items: Vec::with_capacity(items),
            origins: Vec::with_capacity(items),
            offsets: Vec::with_capacity(items),
            ticks_per_quarter: 96,
            initial_tempo: Tempo::default(),
            span: None,
            channel: 1,
            open: Vec::with_capacity(Self::MAX_DEPTH),
            last: None,
            tie: None,
            error: None,
            has_transforms: false,
            has_anchors: false,
        }
    }

    /// Forgets the music and any mistake in it. The memory stays, and so do the `set_` settings.
    pub fn clear(&mut self) -> &mut Self {
        self.items.clear();
        self.origins.clear();
        self.offsets.clear();
        self.open.clear();
        (self.channel, self.has_transforms, self.has_anchors) = (1, false, false);
        (self.span, self.last, self.tie, self.error) = (None, None, None, None);
        self
    }

    /// How many ticks make a quarter note.
    pub fn ticks_per_quarter(&self) -> u32 {
        self.ticks_per_quarter
    }

    /// Sets how many ticks make a quarter note, from 1 to 32,767, while the clip is still empty.
    #[track_caller]
    pub fn set_ticks_per_quarter(&mut self, ticks: impl Into<i64>) -> &mut Self {
        self.attempt(|clip, _| {
            let ticks = error::within("ticks per quarter", ticks.into(), 1, 32_767)? as u32;
            if !clip.items.is_empty() && ticks != clip.ticks_per_quarter {
                return Err(ClipErrorKind::MixedResolutions);
            }
            clip.ticks_per_quarter = ticks;
            Ok(())
        })
    }

    /// The tempo until the music changes it.
    pub fn initial_tempo(&self) -> Tempo {
        self.initial_tempo
    }

    /// Sets the initial tempo. Unlike [`tempo`](Self::tempo), this plays no event.
    #[track_caller]
    pub fn set_initial_tempo(&mut self, tempo: Tempo) -> &mut Self {
        self.attempt(|clip, _| {
            tempo.check()?;
            clip.initial_tempo = tempo;
            Ok(())
        })
    }

    /// Attributes what follows to `span`. Without one, an error names the line of Rust at fault.
    pub fn at(&mut self, span: Span) -> &mut Self {
        self.span = Some(span);
        self
    }

    /// The first mistake, if there is one. A block or a tie that is still open counts.
    pub fn check(&self) -> Result<(), ClipError> {
        let tie = self.tie.map(|origin| origin.error(ClipErrorKind::UnclosedTie));
        let block = self.open.last().map(|open| open.origin.error(ClipErrorKind::UnclosedBlock));
        self.error.or(tie).or(block).map_or(Ok(()), Err)
    }

    /// The first mistake so far, ignoring open blocks and ties. A parser stops at it.
    #[doc(hidden)]
    pub fn mistake(&self) -> Option<ClipError> {
        self.error
    }

    /// The music. Its blocks are balanced and its numbers in range if [`check`](Self::check) passes.
    #[doc(hidden)]
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// The offsets of one of this clip's grooves; there is at least one.
    #[doc(hidden)]
    pub fn offsets(&self, groove: Groove) -> &[i32] {
        &self.offsets[groove.first as usize..][..groove.count as usize]
    }

    /// The span of the item with this index.
    #[doc(hidden)]
    pub fn span_at(&self, item: usize) -> Option<Span> {
        self.origins[item].span
    }

    /// An error located at the item with this index.
    #[doc(hidden)]
    #[cold]
    pub fn error_at(&self, item: usize, kind: ClipErrorKind) -> ClipError {
        self.origins[item].error(kind)
    }

    /// Applies `change` and records its error, if any. Does nothing once an error has been
    /// recorded.
    #[track_caller]
    fn attempt(
        &mut self,
        change: impl FnOnce(&mut Self, Origin) -> Result<(), ClipErrorKind>,
    ) -> &mut Self {
        let origin = Origin { span: self.span, caller: Location::caller() };
        if self.error.is_none()
            && let Err(kind) = change(self, origin).and_then(|()| self.check_room(0))
        {
            let is_of_tie = kind == ClipErrorKind::UnclosedTie;
            self.error = Some(self.tie.filter(|_| is_of_tie).unwrap_or(origin).error(kind));
        }
        self
    }

    /// Checks that the clip would be within its limit with `more` items.
    #[inline]
    fn check_room(&self, more: usize) -> Result<(), ClipErrorKind> {
        let fits = self.items.len() + self.offsets.len() + more <= Self::MAX_ITEMS;
        if fits { Ok(()) } else { Err(ClipErrorKind::TooManyItems) }
    }

    fn push(&mut self, item: Item, origin: Origin) {
        self.items.push(item);
        self.origins.push(origin);
    }
}
