//! Reads a Standard MIDI File into a clip.
//!
//! `midly` is given the events of a track one by one, since its own errors do not say where they
//! arose.

use super::chunks::{Header, chunk};
use super::sequencer::PLAIN_RELEASE;
use crate::import::Omissions;
use crate::{Import, ImportError, Offset};
use levare_eval::music::Capacity;
use levare_ir::clip::{Clip, ClipErrorKind};
use levare_ir::{Event, EventKind, Parameter};
use midly::{EventIter, MetaMessage, MidiMessage, TrackEventKind};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most events that a compiled clip can hold.
const MAX_EVENTS: usize = Capacity::MAX.event_count();

// The clip must have room for a rest before each event, and for the extra rests that split long
// gaps.
const _: () = assert!(2 * MAX_EVENTS + (Clip::MAX_TICKS >> 30) as usize <= Clip::MAX_ITEMS);

/// Reads a Standard MIDI File of any format, keeping its ticks and its exact tempos.
///
/// A pitch that restarts on its channel within a track ends the earlier note there.
///
/// ```
/// use levare::music::formats::{Offset, read_midi};
///
/// let file = b"MThd\0\0\0\x06\0\0\0\x01\x01\xE0MTrk\0\0\0\x04\0\xFF\x2F\0";
/// assert_eq!(read_midi(file).unwrap().clip.ticks_per_quarter(), 480);
/// assert_eq!(read_midi(&file[..24]).unwrap_err().offset, Offset::Byte(14));
/// ```
pub fn read_midi(bytes: &[u8]) -> Result<Import, ImportError> {
    let (header, mut offset) = Header::read(bytes)?;
    let mut song = Song { has_beats: header.smpte_tempo.is_none(), ..Song::default() };
    let mut tracks = 0;
    while tracks < header.tracks {
        if offset == bytes.len() {
            return Err(Offset::Byte(offset).error(format!(
                "the file is truncated: it ends after {tracks} of its {} tracks",
                header.tracks
            )));
        }
        let (tag, data) = chunk(bytes, offset)?;
        if tag == b"MTrk" {
            song.read_track(bytes, data.clone(), if header.is_serial { song.length } else { 0 })?;
            tracks += 1;
        } else {
            song.omissions.add("chunks of unknown kinds", Offset::Byte(offset));
        }
        offset = data.end;
    }
    if bytes[offset..].starts_with(b"MTrk") {
        let cause = format!("there are more tracks than the {tracks} that the header gives");
        return Err(Offset::Byte(offset).error(cause));
    }
    let left = bytes.len() - offset;
    song.omissions.add_many("bytes after the last track", left, Offset::Byte(offset));
    Ok(Import { clip: song.clip(&header), omissions: song.omissions.0 })
}

#[derive(Default)]
struct Song {
    has_beats: bool,
    events: Vec<Event>,
    length: u64,
    /// The latest note of each channel and pitch in the track that is being read.
    keys: FxHashMap<(u8, u8), Key>,
    omissions: Omissions,
}

struct Key {
    event: usize,
    at: Offset,
    is_sounding: bool,
    /// How many note-ons still lack a note-off. When a pitch restarts, the first note's note-off
    /// may come after the restart, so the latest note lasts until the last note-off.
    owed: usize,
}

impl Song {
    fn read_track(
        &mut self,
        bytes: &[u8],
        data: Range<usize>,
        start: u64,
    ) -> Result<(), ImportError> {
        let (mut events, mut tick) = (EventIter::new(&bytes[data.clone()]), start);
        loop {
            let (unread, status) = (events.unread(), events.running_status());
            let at = Offset::Byte(data.end - unread.len());
            let event =
                events.next().ok_or_else(|| at.error("the track has no end-of-track event"))?;
            let event = event.map_err(|_| at.error(fault(unread, status)))?;
            // Many files keep using the running status after a meta event, so restore it.
            *events.running_status_mut() = events.running_status().or(status);
            tick += u64::from(event.delta.as_int());
            match event.kind {
                _ if tick > Clip::MAX_TICKS => return Err(at.error(ClipErrorKind::TooLong)),
                TrackEventKind::Meta(MetaMessage::EndOfTrack) => break,
                TrackEventKind::Meta(meta) => self.meta(tick, meta, at)?,
                TrackEventKind::Midi { channel, message } => {
                    self.message(tick, channel.as_int() + 1, message, at)?;
                }
                _ => self.omissions.add("system-exclusive messages", at),
            }
        }
        let left = events.unread().len();
        self.omissions.add_many(
            "bytes after the end of a track",
            left,
            Offset::Byte(data.end - left),
        );
        self.end_track(tick)
    }

    fn end_track(&mut self, tick: u64) -> Result<(), ImportError> {
        let mut hanging: Vec<_> = self.keys.drain().map(|(_, key)| key).collect();
        hanging.sort_by_key(|key| key.event);
        for key in hanging.iter().filter(|key| key.is_sounding) {
            self.omissions.add("missing note-offs (the notes end with their track)", key.at);
            key.end_note(&mut self.events, tick)?;
        }
        self.length = self.length.max(tick);
        Ok(())
    }

    fn meta(&mut self, tick: u64, meta: MetaMessage, at: Offset) -> Result<(), ImportError> {
        use MetaMessage::*;
        let what = match meta {
            Tempo(micros) if self.has_beats => {
                let micros = Parameter::Micros.check(micros.as_int().into());
                let tempo = levare_ir::Tempo::Micros(micros.map_err(|error| at.error(error))?);
                return self.add(Event { tick, channel: 1, kind: EventKind::Tempo(tempo) }, at);
            }
            Tempo(_) => "tempos in a file that counts frames",
            TimeSignature(..) => "time signatures",
            KeySignature(..) => "key signatures",
            TrackName(_) | InstrumentName(_) | ProgramName(_) | DeviceName(_) => "names",
            Text(_) | Copyright(_) | Lyric(_) | Marker(_) | CuePoint(_) => "texts and markers",
            MidiPort(_) | MidiChannel(_) => "port and channel assignments",
            _ => "other meta events",
        };
        self.omissions.add(what, at);
        Ok(())
    }

    fn message(
        &mut self,
        tick: u64,
        channel: u8,
        message: MidiMessage,
        at: Offset,
    ) -> Result<(), ImportError> {
        let kind = match message {
            MidiMessage::NoteOn { key, vel } if vel > 0 => {
                let (pitch, velocity) = (key.as_int(), vel.as_int());
                self.press((channel, pitch), tick, at)?;
                EventKind::Note { pitch, velocity, duration: 0 }
            }
            MidiMessage::NoteOn { key, vel } | MidiMessage::NoteOff { key, vel } => {
                if vel != 0 && vel != PLAIN_RELEASE {
                    self.omissions.add("release velocities", at);
                }
                return self.release((channel, key.as_int()), tick, at);
            }
            MidiMessage::Controller { controller, value } => {
                EventKind::Control { controller: controller.as_int(), value: value.as_int() }
            }
            MidiMessage::ProgramChange { program } => EventKind::Program(program.as_int()),
            MidiMessage::PitchBend { bend } => EventKind::Bend(bend.0.as_int()),
            MidiMessage::Aftertouch { .. } | MidiMessage::ChannelAftertouch { .. } => {
                self.omissions.add("aftertouch messages", at);
                return Ok(());
            }
        };
        self.add(Event { tick, channel, kind }, at)
    }

    fn add(&mut self, event: Event, at: Offset) -> Result<(), ImportError> {
        if self.events.len() == MAX_EVENTS {
            return Err(at.error(format!("the file has more than {MAX_EVENTS} notes and changes")));
        }
        self.events.push(event);
        Ok(())
    }

    fn press(&mut self, key: (u8, u8), tick: u64, at: Offset) -> Result<(), ImportError> {
        let earlier = self.keys.get(&key).filter(|earlier| earlier.is_sounding);
        earlier.map(|earlier| earlier.end_note(&mut self.events, tick)).transpose()?;
        let owed = earlier.map_or(0, |earlier| earlier.owed) + 1;
        self.keys.insert(key, Key { event: self.events.len(), at, is_sounding: true, owed });
        Ok(())
    }

    fn release(&mut self, key: (u8, u8), tick: u64, at: Offset) -> Result<(), ImportError> {
        let Some(key) = self.keys.get_mut(&key).filter(|key| key.owed > 0) else {
            self.omissions.add("note-offs that end no note", at);
            return Ok(());
        };
        (key.is_sounding, key.owed) = (false, key.owed - 1);
        key.end_note(&mut self.events, tick)
    }

    /// Merges the tracks into one sequence of events and rests. Only the rests advance the clock.
    fn clip(&mut self, header: &Header) -> Clip {
        self.events.sort_by_key(|event| event.tick);
        let mut clip = Clip::new();
        clip.set_ticks_per_quarter(header.ticks_per_quarter);
        clip.set_initial_tempo(header.smpte_tempo.unwrap_or_default());
        let mut now = 0;
        for &Event { tick, channel, kind } in &self.events {
            rest(&mut clip, tick - now);
            now = tick;
            clip.channel(channel);
            match kind {
                EventKind::Note { pitch, velocity, duration } => {
                    clip.note(pitch, 0).sounding(duration).velocity(velocity)
                }
                EventKind::Control { controller, value } => clip.control(controller, value),
                EventKind::Bend(value) => clip.bend(value),
                EventKind::Program(program) => clip.program(program),
                EventKind::Tempo(tempo) => clip.tempo_micros(tempo.micros()),
                _ => unreachable!("no other kind is read"),
            };
        }
        rest(&mut clip, self.length - now);
        clip
    }
}

impl Key {
    fn end_note(&self, events: &mut [Event], end: u64) -> Result<(), ImportError> {
        if let Event { tick, kind: EventKind::Note { duration, .. }, .. } = &mut events[self.event]
        {
            let ticks = Parameter::Duration.check((end - *tick) as i64);
            *duration = ticks.map_err(|error| self.at.error(error))?;
        }
        Ok(())
    }
}

fn rest(clip: &mut Clip, mut ticks: u64) {
    while ticks > 0 {
        let part = ticks.min(Parameter::Duration.range().1.into());
        clip.rest(part as u32);
        ticks -= part;
    }
}

/// What is wrong with the event that `bytes` starts with, which `midly` has refused.
fn fault(bytes: &[u8], running_status: Option<u8>) -> String {
    let delta = bytes.iter().take_while(|&&byte| byte >= 0x80).count() + 1;
    match (bytes.get(delta..).unwrap_or_default(), running_status) {
        _ if delta > 4 => "a delta time is longer than 4 bytes".into(),
        ([..0x80, ..], None) => "an event has no status byte".into(),
        ([status @ (0xF1..=0xF6 | 0xF8..=0xFE), ..], _) => {
            format!("the status {status:#04x} does not belong in a file")
        }
        (
            [..=0xEF, byte @ 0x80..=0xFF, ..]
            | [0x80..=0xBF | 0xE0..=0xEF, _, byte @ 0x80..=0xFF, ..],
            _,
        ) => {
            format!("the data byte {byte:#04x} is above 127")
        }
        _ => "an event is malformed, or runs past the end of its track".into(),
    }
}
