//! Music in and out of files: the `.clip` notation, SBC images, MIDI, piano rolls and sound.
//!
//! Readers give a [`Clip`](levare_ir::clip::Clip). Writers [take events](Export), so they serve
//! clips and computed music alike. All work on bytes and streams that the caller supplies.

mod clock;
mod export;
mod import;
mod midi;
mod notation;
mod sbc;
mod svg;
mod text;
mod wav;

pub use clock::{Clock, Timing};
pub use export::{Export, ExportError};
pub use import::{Import, ImportError, Offset, Omission};
pub use midi::{Message, MidiWriter, Sequencer, read_midi};
pub use notation::{Transform, parse_clip};
pub use sbc::{Loss, SbcWriter, read_sbc};
pub use svg::SvgWriter;
pub use text::TextWriter;
pub use wav::WavWriter;
