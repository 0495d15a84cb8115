//! Sampled instruments, played by `rustysynth`.

use super::{BLOCK, Instrument};
use crate::midi::wire_format;
use crate::{ImportError, Offset, riff};
use midly::MidiMessage;
use rustysynth::{Synthesizer, SynthesizerSettings};
use std::fmt;
use std::sync::Arc;

/// The most samples that sound at once. A note may take two or more.
const POLYPHONY: usize = 128;

/// The instruments of a SoundFont 2 (`.sf2`) file. Cloning it is cheap.
#[derive(Clone)]
pub struct SoundFont(Arc<rustysynth::SoundFont>);

impl SoundFont {
    /// Reads a file.
    pub fn read(mut bytes: &[u8]) -> Result<Self, ImportError> {
        check_chunks(bytes)?;
        let length = bytes.len();
        let font = rustysynth::SoundFont::new(&mut bytes);
        let at = Offset::Byte(length - bytes.len());
        Ok(Self(Arc::new(font.map_err(|error| at.error(error))?)))
    }

    pub(super) fn synthesizer(&self, rate: u32) -> Synthesizer {
        let mut settings = SynthesizerSettings::new(rate as i32);
        settings.maximum_polyphony = POLYPHONY;
        Synthesizer::new(&self.0, &settings).expect("the settings are in range")
    }
}

/// Checks that every chunk is within the file, since `rustysynth` allocates whatever size is stated.
fn check_chunks(bytes: &[u8]) -> Result<(), ImportError> {
    if !bytes.starts_with(b"RIFF") || bytes.get(8..riff::HEAD) != Some(b"sfbk") {
        return Err(Offset::Byte(0).error("a SoundFont starts with `RIFF`, a size and `sfbk`"));
    }
    let lists = riff::chunks(bytes, riff::HEAD..bytes.len()).map(|(_, list)| list);
    let mut chunks = lists.flat_map(|list| {
        let inner = riff::chunks(bytes, list.start + 4..list.end).map(|(_, data)| data);
        [list].into_iter().chain(inner)
    });
    chunks.find(|data| data.end > bytes.len()).map_or(Ok(()), |data| {
        Err(Offset::Byte(data.start).error("the file is truncated: a chunk goes beyond its end"))
    })
}

impl fmt::Debug for SoundFont {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("SoundFont").field(&self.0.get_info().get_bank_name()).finish()
    }
}

impl Instrument for Synthesizer {
    fn receive(&mut self, channel: u8, message: MidiMessage) {
        let bytes = wire_format(0.into(), message);
        let [command, first, second] = [0, 1, 2].map(|it| bytes.get(it).map_or(0, |&it| it.into()));
        self.process_midi_message(channel.into(), command, first, second);
    }

    fn reset(&mut self) {
        Synthesizer::reset(self);
    }

    fn render(&mut self, mix: &mut [[f32; 2]]) {
        let [mut left, mut right] = [[0.0; BLOCK]; 2];
        Synthesizer::render(self, &mut left[..mix.len()], &mut right[..mix.len()]);
        for (frame, (left, right)) in mix.iter_mut().zip(left.into_iter().zip(right)) {
            *frame = [frame[0] + left, frame[1] + right];
        }
    }
}
