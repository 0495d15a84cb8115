//! A MIDI file as a whole, with all that a clip cannot hold.
//!
//! A song keeps the file's own messages, so whatever is not changed on purpose is written back as
//! it was read. Notes are only a view of those messages (`notes`).

mod chunks;
mod clip;
mod cues;
mod edit;
mod events;
mod notes;
mod read;

pub use clip::read_midi;
pub use cues::Cue;

use crate::import::Omissions;
use crate::midi::{Track, event_kind};
use crate::{ExportError, Omission, Timing};
use chunks::Header;
use levare_ir::clip::Meter;
use levare_ir::{EventKind, Tempo};
use midly::num::u4;
use midly::{Format, MetaMessage, MidiMessage, TrackEventKind};
use std::io::Write;
use std::ops::Range;

/// The types of the meta events that are interpreted.
mod meta {
    pub const DEVICE_NAME: u8 = 0x09;
    pub const PORT: u8 = 0x21;
    pub const TEMPO: u8 = 0x51;
    pub const TIME_SIGNATURE: u8 = 0x58;
}

/// A Standard MIDI File: its tracks, and every message in them.
///
/// ```
/// use levare::music::formats::Song;
/// use levare::music::{Block, Length};
///
/// // A track named "Bass", whose one note comes 5 ticks late.
/// let file = b"MThd\0\0\0\x06\0\0\0\x01\0\x60MTrk\0\0\0\x14\
///     \0\xFF\x03\x04Bass\x05\x90\x24\x64\x30\x80\x24\x40\0\xFF\x2F\0";
/// let mut song = Song::read(file)?;
/// song.transform(&[Block::Quantize(Length::SIXTEENTH, 100)], 0)?;
/// let mut tidy = Vec::new();
/// song.write(&mut tidy)?;
/// assert!(tidy[22..].starts_with(b"\0\xFF\x03\x04Bass\0\x90\x24\x64"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Song {
    header: Header,
    /// The ticks of each track's start and end. Only in format 2 does one start after tick 0.
    tracks: Vec<Range<u64>>,
    /// Track by track, each in time order.
    entries: Vec<Entry>,
    faults: Omissions,
}

#[derive(Clone, Debug)]
struct Entry {
    /// From the start of the song.
    tick: u64,
    /// Where it is in the file. A message that was added has the offset of its cause.
    offset: usize,
    track: u16,
    /// Each port has its own 16 channels.
    port: u16,
    body: Body,
}

#[derive(Clone, Debug)]
enum Body {
    Channel(u4, MidiMessage),
    /// Its type and its data.
    Meta(u8, Box<[u8]>),
    /// What follows the status byte.
    SystemExclusive(Box<[u8]>),
    /// Bytes to be sent as they are, such as the rest of a system-exclusive message.
    Escape(Box<[u8]>),
}

impl Song {
    /// What was wrong with the file, and has been passed over or mended.
    pub fn irregularities(&self) -> &[Omission] {
        &self.faults.0
    }

    /// The timing that it starts with. In a file that counts SMPTE frames, a beat is a second.
    pub fn timing(&self) -> Timing {
        let Header { ticks_per_quarter, smpte_tempo, .. } = self.header;
        Timing::new(ticks_per_quarter.into(), smpte_tempo.unwrap_or_default())
    }

    /// The tick at which its longest track ends. Transforms may move notes beyond that.
    pub fn length(&self) -> u64 {
        self.tracks.iter().map(|track| track.end).max().unwrap_or(0)
    }

    /// Writes the song as a Standard MIDI File.
    pub fn write(&self, mut out: impl Write) -> Result<(), ExportError> {
        let mut entries = self.entries.iter().peekable();
        let tracks = self.tracks.iter().enumerate().map(|(index, ticks)| {
            let mut track = Track::default();
            while let Some(entry) = entries.next_if(|entry| usize::from(entry.track) == index) {
                track.push(entry.tick.saturating_sub(ticks.start), entry.body.encode());
            }
            track.finish(ticks.end - ticks.start)
        });
        let tracks: Vec<_> = tracks.collect();
        let format = match self.header.format {
            Format::SingleTrack if tracks.len() > 1 => Format::Parallel,
            format => format,
        };
        midly::write_std(&midly::Header::new(format, self.header.timing()), &tracks, &mut out)?;
        Ok(out.flush()?)
    }

    /// The indices of the entries in the order that they are played: by tick, and then by track.
    fn merged(&self) -> Vec<usize> {
        let mut indices: Vec<_> = (0..self.entries.len()).collect();
        indices.sort_by_key(|&index| self.entries[index].tick);
        indices
    }
}

impl Body {
    /// The event that a clip has for it, if any. A note has no duration yet.
    fn event(&self) -> Option<EventKind> {
        Some(match *self {
            Self::Channel(_, message) => event_kind(message)?,
            Self::Meta(meta::TEMPO, ref data) => {
                let &[high, middle, low] = data.first_chunk().filter(|&it| it != &[0; 3])?;
                EventKind::Tempo(Tempo::Micros(u32::from_be_bytes([0, high, middle, low])))
            }
            Self::Meta(meta::TIME_SIGNATURE, ref data) => {
                let &[beats, power] = data.first_chunk()?;
                EventKind::Meter(Meter::new(beats.into(), 1_i64.checked_shl(power.into())?).ok()?)
            }
            _ => return None,
        })
    }

    /// From 1 to 16. It is 1 for a message without a channel, as in an event.
    fn channel(&self) -> u8 {
        if let Self::Channel(channel, _) = self { channel.as_int() + 1 } else { 1 }
    }

    fn encode(&self) -> TrackEventKind<'_> {
        match self {
            &Self::Channel(channel, message) => TrackEventKind::Midi { channel, message },
            Self::Meta(kind, data) => TrackEventKind::Meta(MetaMessage::Unknown(*kind, data)),
            Self::SystemExclusive(data) => TrackEventKind::SysEx(data),
            Self::Escape(data) => TrackEventKind::Escape(data),
        }
    }
}
