//! The layout of SBC version 2, shared by the event ring and by image files.

/// The first word.
pub const MAGIC: u32 = u32::from_be_bytes(*b"SBC1");
/// The second word.
pub const VERSION: u32 = 2;
/// The size of the registers and the control stacks, after which a program starts.
pub const HEADER_WORDS: usize = 256;
/// The size of a slot of the ring.
pub const EVENT_WORDS: usize = 6;
/// The size of a record of a tempo change.
pub const TEMPO_WORDS: usize = 2;

/// A word of the header, by its offset.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "they have the specification's names")]
pub enum Register {
    Magic = 0,
    Version = 1,
    Ppq = 2,
    Bpm = 3,
    TotalLength = 4,
    Pc = 5,
    Tick = 6,
    State = 7,
    EventWrite = 12,
    EventRead = 13,
    TempoCount = 14,
    BytecodeStart = 15,
    BytecodeEnd = 16,
    EventStart = 17,
    EventCapacity = 18,
    TempoStart = 19,
    TempoCapacity = 20,
}
