//! The container of a Standard MIDI File: its chunks and its header.

use crate::{ImportError, Offset};
use levare_ir::Tempo;
use std::ops::Range;

/// A chunk's tag and size.
const CHUNK_HEAD: usize = 8;

/// What precedes the MIDI data in a RIFF (`.rmi`) file.
const RIFF_HEAD: usize = 20;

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

pub(super) struct Header {
    /// Whether the tracks play one after another (format 2) rather than together.
    pub(super) is_serial: bool,
    pub(super) tracks: u16,
    pub(super) ticks_per_quarter: u16,
    /// Present if the file's time is in SMPTE frames. One second is then treated as one beat.
    pub(super) smpte_tempo: Option<Tempo>,
}

impl Header {
    /// The header of a file, and where it ends.
    pub(super) fn read(bytes: &[u8]) -> Result<(Self, usize), ImportError> {
        let is_riff = bytes.starts_with(b"RIFF") && bytes.get(8..16) == Some(b"RMIDdata");
        let offset = if is_riff { RIFF_HEAD } else { 0 };
        if !bytes.get(offset..).is_some_and(|rest| rest.starts_with(b"MThd")) {
            return Err(Offset::Byte(offset).error("a MIDI file starts with `MThd`"));
        }
        let data = chunk(bytes, offset)?.1;
        let field = |index: usize| Offset::Byte(data.start + 2 * index);
        let &[format, tracks, division, ..] = bytes[data.clone()].as_chunks().0 else {
            return Err(field(0).error("the header is shorter than 6 bytes"));
        };
        let format = u16::from_be_bytes(format);
        if format > 2 {
            return Err(field(0).error(format!("the format is {format}, not 0, 1 or 2")));
        }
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
        Ok((Self { is_serial: format == 2, tracks, ticks_per_quarter, smpte_tempo }, data.end))
    }
}
