//! Reads a Standard MIDI File. What is wrong with it is mended if no music is in doubt, and refused
//! otherwise.

use super::chunks::{self, CHUNK_HEAD, Header, chunk, is_boundary};
use super::events::{END_OF_TRACK, Events};
use super::{Body, Entry, Song, meta};
use crate::import::Omissions;
use crate::{ImportError, Offset};
use levare_eval::music::Capacity;
use levare_ir::Parameter;
use levare_ir::clip::{Clip, ClipErrorKind};
use midly::Format;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most events that a compiled clip can hold.
const MAX_EVENTS: usize = Capacity::MAX.event_count();

/// The most messages of all kinds, note-offs included.
const MAX_MESSAGES: usize = 4 * MAX_EVENTS;

// The clip must have room for a rest before each event, and for the extra rests that split long
// gaps.
const _: () = assert!(2 * MAX_EVENTS + (Clip::MAX_TICKS >> 30) as usize <= Clip::MAX_ITEMS);

impl Song {
    /// Reads a Standard MIDI File of any format, bare or in a RIFF (`.rmi`) file.
    pub fn read(bytes: &[u8]) -> Result<Self, ImportError> {
        let mut faults = Omissions::default();
        let data = chunks::locate(bytes, &mut faults)?;
        let bytes = &bytes[..data.end];
        let (header, offset) = Header::read(bytes, data.start)?;
        let song = Self { header, tracks: Vec::new(), entries: Vec::new(), faults };
        let mut reader = Reader { bytes, song, ports: FxHashMap::default(), events: 0 };
        reader.read_chunks(offset)?;
        reader.song.mend_notes()?;
        Ok(reader.song)
    }
}

struct Reader<'a> {
    bytes: &'a [u8],
    song: Song,
    /// The index of each port, by the meta event that names it.
    ports: FxHashMap<(u8, Box<[u8]>), u16>,
    /// How many of the messages a clip would hold.
    events: usize,
}

impl Reader<'_> {
    fn read_chunks(&mut self, mut offset: usize) -> Result<(), ImportError> {
        let (bytes, promised) = (self.bytes, usize::from(self.song.header.tracks));
        // The header of another file ends this one.
        while offset < bytes.len() && !bytes[offset..].starts_with(b"MThd") {
            let (at, tracks) = (Offset::Byte(offset), self.song.tracks.len());
            if bytes[offset..].starts_with(b"MTrk") {
                if tracks >= promised {
                    self.song.faults.add("tracks that the header does not count", at);
                }
                offset = self.read_track(offset)?;
            } else if is_boundary(bytes, offset) {
                self.song.faults.add("chunks of unknown kinds", at);
                offset = chunk(bytes, offset)?.1.end;
            } else if tracks < promised
                && let Some(gap) = bytes[offset..].windows(4).position(|tag| tag == b"MTrk")
            {
                self.song.faults.add_many("bytes between tracks", gap, at);
                offset += gap;
            } else {
                break;
            }
        }
        let (at, tracks) = (Offset::Byte(offset), self.song.tracks.len());
        if tracks < promised {
            let cause = format!("it ends after {tracks} of its {promised} tracks");
            return Err(at.error(format!("the file is truncated: {cause}")));
        }
        self.song.faults.add_many("bytes after the last track", bytes.len() - offset, at);
        Ok(())
    }

    /// Reads the track whose chunk is at `offset`, and returns where that ends.
    fn read_track(&mut self, offset: usize) -> Result<usize, ImportError> {
        if self.song.tracks.len() == u16::MAX.into() {
            return Err(Offset::Byte(offset).error("the file has more than 65535 tracks"));
        }
        let data = self.extent(offset)?;
        let is_serial = self.song.header.format == Format::Sequential;
        let start = self.song.tracks.last().filter(|_| is_serial).map_or(0, |track| track.end);
        let (mut events, mut tick, mut port) = (Events::new(&self.bytes[data.clone()]), start, 0);
        // Zeros may fill a track that has no end-of-track event.
        let padding = data.end - events.unread.iter().rev().take_while(|&&byte| byte == 0).count();
        loop {
            let offset = data.end - events.unread.len();
            let at = Offset::Byte(offset);
            if offset >= padding {
                self.song.faults.add("missing end-of-track events", at);
                break;
            }
            let (delta, body) = events.next().map_err(|cause| at.error(cause))?;
            tick += u64::from(delta);
            match &body {
                _ if tick > Clip::MAX_TICKS => return Err(at.error(ClipErrorKind::TooLong)),
                Body::Meta(END_OF_TRACK, _) => break,
                Body::Meta(kind @ (meta::PORT | meta::DEVICE_NAME), name) => {
                    port = self.port(*kind, name);
                }
                _ => {}
            }
            self.add(Entry { tick, offset, track: self.song.tracks.len() as u16, port, body })?;
        }
        let (left, faults) = (events.unread.len(), &mut self.song.faults);
        faults.add_many("bytes after the end of a track", left, Offset::Byte(data.end - left));
        self.song.tracks.push(start..tick);
        Ok(data.end)
    }

    /// Where the events of the track at `offset` are. If its stated length leads nowhere, and its
    /// end-of-track event leads to the next chunk, that event is believed.
    fn extent(&mut self, offset: usize) -> Result<Range<usize>, ImportError> {
        let (bytes, start) = (self.bytes, offset + CHUNK_HEAD);
        let stated = chunk(bytes, offset).map(|(_, data)| data);
        if stated.as_ref().is_ok_and(|data| is_boundary(bytes, data.end)) {
            return stated;
        }
        let mut events = Events::new(bytes.get(start..).unwrap_or_default());
        let is_last = |(_, body)| matches!(body, Body::Meta(END_OF_TRACK, _));
        let has_end = std::iter::from_fn(|| events.next().ok()).any(is_last);
        let end = bytes.len() - events.unread.len();
        if has_end && bytes[..end].ends_with(&[END_OF_TRACK, 0]) && is_boundary(bytes, end) {
            self.song.faults.add("tracks of another length than stated", Offset::Byte(offset));
            return Ok(start..end);
        }
        stated
    }

    /// Ports are numbered as they appear, except that port 0 is the one of a track that names none.
    fn port(&mut self, kind: u8, name: &[u8]) -> u16 {
        if kind == meta::PORT && matches!(name, [] | [0]) {
            return 0;
        }
        let next = u16::try_from(self.ports.len() + 1).unwrap_or(u16::MAX);
        *self.ports.entry((kind, name.into())).or_insert(next)
    }

    fn add(&mut self, entry: Entry) -> Result<(), ImportError> {
        let at = Offset::Byte(entry.offset);
        match (entry.body.event(), &entry.body) {
            (Some(_), _) => self.events += 1,
            (None, Body::Meta(meta::TEMPO, data)) if data.starts_with(&[0; 3]) => {
                Parameter::Micros.check(0).map_err(|error| at.error(error))?;
            }
            (None, Body::Meta(meta::TEMPO | meta::TIME_SIGNATURE, _)) => {
                self.song.faults.add("tempos and time signatures that make no sense", at);
            }
            (None, _) => {}
        }
        if self.events > MAX_EVENTS {
            return Err(at.error(format!("the file has more than {MAX_EVENTS} notes and changes")));
        } else if self.song.entries.len() == MAX_MESSAGES {
            return Err(at.error(format!("the file has more than {MAX_MESSAGES} messages")));
        }
        self.song.entries.push(entry);
        Ok(())
    }
}
