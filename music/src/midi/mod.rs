//! MIDI: messages for an instrument, and Standard MIDI Files.

mod chunks;
mod read;
mod sequencer;
mod write;

pub use read::read_midi;
pub(super) use sequencer::Content;
pub use sequencer::{Message, Sequencer};
pub use write::MidiWriter;
