//! MIDI messages: for an instrument, or as a Standard MIDI File. `song` reads such files.

mod message;
mod sequencer;
mod tracker;
mod write;

pub use message::Message;
pub(crate) use message::{Content, PLAIN_RELEASE, channel_message, event_kind, wire_format};
pub use sequencer::Sequencer;
pub use tracker::Tracker;
pub use write::MidiWriter;
pub(crate) use write::Track;
