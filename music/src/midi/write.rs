//! Writes a Standard MIDI File.

use super::{Content, Message, Sequencer};
use crate::export::{Format, Intake, MAX_EVENTS};
use crate::tempo::Bpm;
use crate::{Export, ExportError, Timing};
use levare_ir::clip::Clip;
use levare_ir::{Event, EventKind, Tempo};
use midly::num::{u24, u28};
use midly::{Header, MetaMessage, TrackEvent, TrackEventKind};
use std::io::Write;

/// The tempo of a file that sets none.
const DEFAULT_TEMPO: Tempo = Tempo::Bpm(120);

const FORMAT: Format = Format("a MIDI file");

/// Writes a Standard MIDI File of format 0, with the piece's own ticks per quarter.
///
/// A track starts with its size, so nothing is written before [`finish`](Export::finish).
#[derive(Debug)]
pub struct MidiWriter<W> {
    out: W,
    header: Header,
    intake: Intake,
    sequencer: Sequencer,
    /// The tempo to start the track with, unless the piece sets one at tick 0.
    opening_tempo: Option<Tempo>,
    track: Track<'static>,
}

/// A track that is being written.
#[derive(Debug, Default)]
pub(crate) struct Track<'a> {
    events: Vec<TrackEvent<'a>>,
    tick: u64,
}

impl<W: Write> MidiWriter<W> {
    /// A writer to `out`, if a file can have this timing.
    pub fn new(out: W, timing: Timing) -> Result<Self, ExportError> {
        FORMAT.check_timing(timing)?;
        let division = midly::Timing::Metrical((timing.ticks_per_quarter as u16).into());
        Ok(Self {
            out,
            header: Header::new(midly::Format::SingleTrack, division),
            intake: Intake::new(FORMAT, MAX_EVENTS),
            sequencer: Sequencer::default(),
            opening_tempo: Some(timing.tempo).filter(|&tempo| tempo != DEFAULT_TEMPO),
            track: Track::default(),
        })
    }
}

impl<W: Write> Export for MidiWriter<W> {
    fn push(&mut self, event: &Event) -> Result<(), ExportError> {
        self.intake.admit(event)?;
        check_tick(event.tick)?;
        if let EventKind::Tempo(tempo) = event.kind {
            check_tempo(event.tick, tempo)?;
            self.opening_tempo.take_if(|_| event.tick == 0);
        }
        self.sequencer.push(event, &mut |tick, message| self.track.push(tick, encode(message)));
        Ok(())
    }

    fn finish(mut self, length: u64) -> Result<(), ExportError> {
        check_tick(length)?;
        let track = &mut self.track;
        self.sequencer.advance(u64::MAX, &mut |tick, message| track.push(tick, encode(message)));
        let mut events = self.track.finish(length);
        if let Some(tempo) = self.opening_tempo {
            check_tempo(0, tempo)?;
            let kind = encode(Message(Content::Tempo(tempo)));
            events.insert(0, TrackEvent { delta: 0.into(), kind });
        }
        midly::write_std(&self.header, [&events], &mut self.out)?;
        Ok(self.out.flush()?)
    }
}

impl<'a> Track<'a> {
    pub(crate) fn push(&mut self, tick: u64, kind: TrackEventKind<'a>) {
        let longest = u28::max_value();
        let mut gap = tick.saturating_sub(self.tick);
        self.tick += gap;
        // Split a gap that is too long for one delta time with empty text events.
        while gap > longest.as_int().into() {
            let kind = TrackEventKind::Meta(MetaMessage::Text(b""));
            self.events.push(TrackEvent { delta: longest, kind });
            gap -= u64::from(longest.as_int());
        }
        self.events.push(TrackEvent { delta: (gap as u32).into(), kind });
    }

    /// Ends the track at `length`, or at its last event if that is later.
    pub(crate) fn finish(mut self, length: u64) -> Vec<TrackEvent<'a>> {
        self.push(length, TrackEventKind::Meta(MetaMessage::EndOfTrack));
        self.events
    }
}

/// Limits the length of a file: long gaps need many filler events, and a longer file could not be
/// imported as a clip.
fn check_tick(tick: u64) -> Result<(), ExportError> {
    FORMAT.limit(tick, Clip::MAX_TICKS, "ticks")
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
        Content::Meter(meter) => {
            let (beats, value) = (meter.beats(), meter.note_value());
            // A whole note has 96 MIDI clocks. In 6/8, 9/8 and 12/8 the metronome counts in threes.
            let is_compound = beats > 3 && beats.is_multiple_of(3) && value >= 8;
            let click = (96 / value).max(1) * if is_compound { 3 } else { 1 };
            TrackEventKind::Meta(MetaMessage::TimeSignature(beats, value.ilog2() as u8, click, 8))
        }
    }
}
