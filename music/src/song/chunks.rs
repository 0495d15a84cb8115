//! The container of a Standard MIDI File: its chunks and its header.

use crate::import::Omissions;
use crate::{ImportError, Offset, riff};
use levare_ir::Tempo;
use midly::{Format, Fps};
use std::ops::Range;

/// A chunk's tag and size.
pub(super) const CHUNK_HEAD: usize = 8;

/// How far into a file its header is looked for. Old Macintosh files have 128 bytes before it.
const MAX_PREFIX: usize = 1024;

/// Where the MIDI data of a file is.
pub(super) fn locate(bytes: &[u8], faults: &mut Omissions) -> Result<Range<usize>, ImportError> {
    let mut data = 0..bytes.len();
    if bytes.starts_with(b"RIFF") && bytes.get(8..riff::HEAD) == Some(b"RMID") {
        let found = riff::chunks(bytes, riff::HEAD..bytes.len()).find(|(tag, _)| tag == b"data");
        data = found.ok_or_else(|| Offset::Byte(riff::HEAD).error("there is no `data` chunk"))?.1;
        if data.is_empty() || data.end > bytes.len() {
            data.end = bytes.len();
        }
    }
    let at = Offset::Byte(data.start);
    let prefix = bytes[data.clone()].windows(4).take(MAX_PREFIX).position(|tag| tag == b"MThd");
    let prefix = prefix.ok_or_else(|| at.error("a MIDI file starts with `MThd`"))?;
    faults.add_many("bytes before the header", prefix, at);
    Ok(data.start + prefix..data.end)
}

/// Whether `offset` is the end of the file, or the start of a track or of another plausible chunk.
pub(super) fn is_boundary(bytes: &[u8], offset: usize) -> bool {
    let Some(rest) = bytes.get(offset..) else { return false };
    let is_named = |(tag, _): (&[u8], _)| tag.iter().all(|byte| (b' '..=b'~').contains(byte));
    rest.is_empty() || rest.starts_with(b"MTrk") || chunk(bytes, offset).is_ok_and(is_named)
}

/// The tag of the chunk at `offset`, and where its data is.
pub(super) fn chunk(bytes: &[u8], offset: usize) -> Result<(&[u8], Range<usize>), ImportError> {
    let at = Offset::Byte(offset);
    let Some((head, rest)) = bytes[offset..].split_first_chunk::<CHUNK_HEAD>() else {
        return Err(at.error("the file is truncated within the head of a chunk"));
    };
    let size = u32::from_be_bytes([head[4], head[5], head[6], head[7]]) as usize;
    if size > rest.len() {
        let left = rest.len();
        return Err(
            at.error(format!("the file is truncated: a chunk of {size} bytes has only {left}"))
        );
    }
    Ok((&head[..4], offset + CHUNK_HEAD..offset + CHUNK_HEAD + size))
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) format: Format,
    pub(super) tracks: u16,
    /// As it is stored.
    division: [u8; 2],
    pub(super) ticks_per_quarter: u16,
    /// Present if the file's time is in SMPTE frames. One second is then treated as one beat.
    pub(super) smpte_tempo: Option<Tempo>,
}

impl Header {
    /// The header at `offset`, and where it ends.
    pub(super) fn read(bytes: &[u8], offset: usize) -> Result<(Self, usize), ImportError> {
        let data = chunk(bytes, offset)?.1;
        let field = |index: usize| Offset::Byte(data.start + 2 * index);
        let &[format, tracks, division, ..] = bytes[data.clone()].as_chunks().0 else {
            return Err(field(0).error("the header is shorter than 6 bytes"));
        };
        let format = match u16::from_be_bytes(format) {
            0 => Format::SingleTrack,
            1 => Format::Parallel,
            2 => Format::Sequential,
            other => return Err(field(0).error(format!("the format is {other}, not 0, 1 or 2"))),
        };
        let frames =
            |rate: u16, second| (rate * u16::from(division[1]), Some(Tempo::Micros(second)));
        let (ticks_per_quarter, smpte_tempo) = match division[0] as i8 {
            0.. => (u16::from_be_bytes(division), None),
            -29 => frames(30, 1_001_000),
            rate @ (-24 | -25 | -30) => frames(rate.unsigned_abs().into(), 1_000_000),
            rate => return Err(field(2).error(format!("{rate} is not an SMPTE frame rate"))),
        };
        if ticks_per_quarter == 0 {
            return Err(field(2).error("the time division is 0 ticks"));
        }
        let tracks = u16::from_be_bytes(tracks);
        Ok((Self { format, tracks, division, ticks_per_quarter, smpte_tempo }, data.end))
    }

    /// The division, as `midly` has it.
    pub(super) fn timing(self) -> midly::Timing {
        let [rate, subframes] = self.division;
        match Fps::from_int(rate.wrapping_neg()).filter(|_| self.smpte_tempo.is_some()) {
            Some(rate) => midly::Timing::Timecode(rate, subframes),
            None => midly::Timing::Metrical(self.ticks_per_quarter.into()),
        }
    }
}
