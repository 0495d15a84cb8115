//! Sampled instruments, played by `rustysynth`.

use super::{BLOCK, Instrument};
use crate::midi::wire_format;
use crate::{ImportError, Offset, riff};
use midly::MidiMessage;
use rustysynth::{Synthesizer, SynthesizerSettings};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// The most samples that sound at once. A note may take two or more.
const POLYPHONY: usize = 128;

/// Each table that has indices into another, the size of its records, where in a record the index
/// is, and that other table, whose records have four bytes.
const INDICES: [(&[u8], usize, usize, &[u8]); 4] = [
    (b"phdr", 38, 24, b"pbag"),
    (b"pbag", 4, 0, b"pgen"),
    (b"inst", 22, 20, b"ibag"),
    (b"ibag", 4, 0, b"igen"),
];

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

/// Checks what `rustysynth` trusts: that every chunk is within the file, and every index within its
/// table.
fn check_chunks(bytes: &[u8]) -> Result<(), ImportError> {
    if !bytes.starts_with(b"RIFF") || bytes.get(8..riff::HEAD) != Some(b"sfbk") {
        return Err(Offset::Byte(0).error("a SoundFont starts with `RIFF`, a size and `sfbk`"));
    }
    let lists = riff::chunks(bytes, riff::HEAD..bytes.len()).take(3);
    let chunks: Vec<_> = lists
        .flat_map(|(_, list)| {
            riff::chunks(bytes, list.start + 4..list.end).chain([(&[][..], list)])
        })
        .collect();
    if let Some((_, data)) = chunks.iter().find(|(_, data)| data.end > bytes.len()) {
        let cause = "the file is truncated: a chunk goes beyond its end";
        return Err(Offset::Byte(data.start).error(cause));
    }
    let find = |tag| chunks.iter().rfind(|it| it.0 == tag).map_or(0..0, |it| it.1.clone());
    for (table, size, field, target) in INDICES {
        let (table, count) = (find(table), find(target).len() / 4);
        let index = |at: usize| usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
        let mut fields = (0..table.len() / size).map(|record| table.start + record * size + field);
        if let Some(at) = fields.find(|&at| index(at) >= count) {
            return Err(Offset::Byte(at).error("an index goes beyond its table"));
        }
    }
    Ok(())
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
        let render = || Synthesizer::render(self, &mut left[..mix.len()], &mut right[..mix.len()]);
        // It reads past the samples if a note is pitched so high that it skips over its whole loop.
        if catch_unwind(AssertUnwindSafe(render)).is_err() {
            self.note_off_all(true);
        }
        for (frame, (left, right)) in mix.iter_mut().zip(left.into_iter().zip(right)) {
            *frame = [frame[0] + left, frame[1] + right];
        }
    }
}
