//! A note packed into one word. Every bit pattern is a valid note.
//!
//! ```text
//!  31       18 17     14 13        7 6       0
//! |  duration | channel |  velocity |  pitch  |
//! ```

use levare_ir::{Event, EventKind};

/// The operand X of [`Meaning::Strike`](crate::Meaning::Strike).
#[derive(Clone, Copy, Debug)]
pub struct PackedNote(pub i32);

impl PackedNote {
    /// Packs a note whose numbers are in range. Returns `None` if its duration does not fit.
    #[inline(always)]
    pub(crate) fn new(pitch: u8, velocity: u8, channel: u8, duration: u32) -> Option<Self> {
        let low = u32::from(pitch) | u32::from(velocity) << 7 | u32::from(channel - 1) << 14;
        (duration < 1 << 14).then_some(Self((low | duration << 18).cast_signed()))
    }

    /// The note, played at `tick`.
    #[inline(always)]
    pub fn at(self, tick: u64) -> Event {
        let word = self.0.cast_unsigned();
        let (pitch, velocity) = (word as u8 & 127, (word >> 7) as u8 & 127);
        let kind = EventKind::Note { pitch, velocity, duration: word >> 18 };
        Event { tick, channel: ((word >> 14) as u8 & 15) + 1, kind }
    }
}
