//! Music in and out of files: the `.clip` notation, SBC images, MIDI, piano rolls and sound.
//!
//! Readers give a [`Clip`](levare_ir::clip::Clip). Writers [take events](Export), so they serve clips and
//! computed music alike. All work on bytes and streams that the caller supplies.
//!
//! | Format | Reader | Writer |
//! |---|---|---|
//! | Notation | [`parse_clip`] | |
//! | Standard MIDI File | [`read_midi`] | [`MidiWriter`] |
//! | SBC image | [`read_sbc`] | [`SbcWriter`] |
//! | Lines of text, SVG, WAV | | [`TextWriter`], [`SvgWriter`], [`WavWriter`] |
//!
//! To drive an instrument, a [`Sequencer`] turns events into MIDI messages and a [`Clock`] tells
//! when each is due.
#![forbid(unsafe_code)]

mod clock;
mod export;
mod import;
mod midi;
mod notation;
mod sbc;
mod svg;
mod tempo;
mod text;
mod wav;

pub use clock::{Clock, Timing};
pub use export::{Export, ExportError};
pub use import::{Import, ImportError, Offset, Omission};
pub use midi::{Message, MidiWriter, Sequencer, read_midi};
#[doc(hidden)]
pub use notation::Transform;
pub use notation::parse_clip;
pub use sbc::{Loss, SbcWriter, read_sbc};
pub use svg::SvgWriter;
pub use text::TextWriter;
pub use wav::WavWriter;
