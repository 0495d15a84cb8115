//! Writes a Standard MIDI File.

use super::{Content, Message, Sequencer};
use crate::music::formats::text::Bpm;
use crate::music::formats::{Export, ExportError, Timing};
use levare_ir::{Event, EventKind, Tempo};
use midly::num::{u15, u24, u28};
use midly::{Format, Header, MetaMessage, TrackEvent, TrackEventKind};
use std::io::Write;

/// The tempo of a file that sets none.
const DEFAULT_TEMPO: Tempo = Tempo::Bpm(120);

/// A track starts with its size, so it is held in memory until it is complete.
const MAX_MESSAGES: usize = 1 << 23;

/// Writes a Standard MIDI File of format 0, with the piece's own ticks per quarter.
pub struct MidiWriter<W> {
    out: W,
    header: Header,
    sequencer: Sequencer,
    /// The tempo to start the track with, unless the piece sets one at tick 0.
    opening_tempo: Option<Tempo>,
    track: Track,
}

#[derive(Default)]
struct Track {
    events: Vec<TrackEvent<'static>>,
    tick: u64,
}

impl<W: Write> MidiWriter<W> {
    /// A writer to `out`, if a file can have this timing.
    pub fn new(out: W, Timing { ppq, tempo }: Timing) -> Result<Self, ExportError> {
        let ppq = u16::try_from(ppq).ok().and_then(u15::try_from).ok_or_else(|| {
            ExportError::Inexpressible(format!(
                "a MIDI file has at most 32767 ticks a quarter, not {ppq}"
            ))
        })?;
        Ok(Self {
            out,
            header: Header::new(Format::SingleTrack, midly::Timing::Metrical(ppq)),
            sequencer: Sequencer::default(),
            opening_tempo: Some(tempo).filter(|&tempo| tempo != DEFAULT_TEMPO),
            track: Track::default(),
        })
    }
}

impl<W: Write> Export for MidiWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        if let EventKind::Tempo(tempo) = event.kind {
            check_tempo(event.tick, tempo)?;
            self.opening_tempo.take_if(|_| event.tick == 0);
        }
        self.sequencer.push(event, &mut |tick, message| self.track.push(tick, encode(message)));
        self.track.check_size()
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        let track = &mut self.track;
        self.sequencer.advance(u64::MAX, &mut |tick, message| track.push(tick, encode(message)));
        track.push(length, TrackEventKind::Meta(MetaMessage::EndOfTrack));
        track.check_size()?;
        if let Some(tempo) = self.opening_tempo {
            check_tempo(0, tempo)?;
            let kind = encode(Message(Content::Tempo(tempo)));
            track.events.insert(0, TrackEvent { delta: 0.into(), kind });
        }
        Ok(midly::write_std(&self.header, [&track.events], self.out)?)
    }
}

impl Track {
    fn push(&mut self, tick: u64, kind: TrackEventKind<'static>) {
        let longest = u28::max_value();
        let mut gap = tick.saturating_sub(self.tick);
        self.tick += gap;
        // Empty texts bridge a gap that one delta time cannot.
        while gap > longest.as_int().into() && self.events.len() <= MAX_MESSAGES {
            let kind = TrackEventKind::Meta(MetaMessage::Text(b""));
            self.events.push(TrackEvent { delta: longest, kind });
            gap -= u64::from(longest.as_int());
        }
        self.events.push(TrackEvent { delta: (gap as u32).into(), kind });
    }

    fn check_size(&self) -> Result<(), ExportError> {
        if self.events.len() > MAX_MESSAGES {
            return Err(ExportError::TooLong("a MIDI file is limited to 8,388,608 messages"));
        }
        Ok(())
    }
}

fn check_tempo(tick: u64, tempo: Tempo) -> Result<(), ExportError> {
    u24::try_from(tempo.micros()).map(drop).ok_or_else(|| {
        ExportError::Inexpressible(format!(
            "the tempo {} at tick {tick} is slower than a MIDI file allows, which is about 3.58",
            Bpm(tempo)
        ))
    })
}

fn encode(message: Message) -> TrackEventKind<'static> {
    match message.0 {
        Content::Channel(channel, message) => TrackEventKind::Midi { channel, message },
        Content::Tempo(tempo) => TrackEventKind::Meta(MetaMessage::Tempo(tempo.micros().into())),
    }
}
