//! Music in and out of files: the `.clip` notation, SBC images, MIDI, piano rolls and sound.
//!
//! Readers give a [`Clip`](levare_ir::clip::Clip). Writers [take events](Export), so they serve clips and
//! computed music alike. All work on bytes and streams that the caller supplies.
//!
//! | Format | Reader | Writer |
//! |---|---|---|
//! | Notation | [`parse_clip`] | |
//! | Standard MIDI File | [`read_midi`] | [`MidiWriter`] |
//! | The same, with its tracks and every message | [`Song::read`] | [`Song::write`] |
//! | SBC image | [`read_sbc`] | [`SbcWriter`] |
//! | Lines of text, SVG, WAV | | [`TextWriter`], [`SvgWriter`], [`WavWriter`] |
//!
//! To drive an instrument, a [`Sequencer`] turns events into MIDI messages and a [`Clock`] tells
//! when each is due. A [`Synth`] turns such messages into sound.
#![forbid(unsafe_code)]

mod clock;
mod export;
mod import;
mod midi;
mod notation;
mod riff;
mod sbc;
mod song;
mod svg;
mod synth;
mod tempo;
mod text;
mod until;
mod warnings;
mod wav;

pub use clock::{Clock, Timing};
pub use export::{Export, ExportError};
pub use import::{Import, ImportError, Offset, Omission};
#[doc(hidden)]
pub use levare_ir::clip::BarLines;
#[doc(hidden)]
pub use midi::Tracker;
pub use midi::{Message, MidiWriter, Sequencer};
#[doc(hidden)]
pub use notation::Transform;
pub use notation::{parse_clip, starts_like_clip};
pub use sbc::{Loss, SbcWriter, read_sbc};
pub use song::{Cue, Song, read_midi};
pub use svg::SvgWriter;
#[cfg(feature = "soundfont")]
pub use synth::SoundFont;
pub use synth::{Frame, Synth};
pub use text::TextWriter;
pub use until::Until;
pub use warnings::clip_warnings;
pub use wav::WavWriter;
