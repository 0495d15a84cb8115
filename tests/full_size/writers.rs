//! How many events each music writer takes. Their other limits are in `music/tests`.

use levare::music::formats::{Export, ExportError, MidiWriter, SbcWriter, SvgWriter};
use levare::music::formats::{Timing, WavWriter};
use levare::music::{Event, EventKind, Tempo};
use std::io::{self, Cursor, Sink};

fn midi() -> MidiWriter<Sink> {
    MidiWriter::new(io::sink(), Timing::default()).unwrap()
}

fn sbc() -> SbcWriter<'static, Sink> {
    SbcWriter::new(io::sink(), Timing::default())
}

fn svg() -> SvgWriter<Sink> {
    SvgWriter::new(io::sink(), Timing::default())
}

/// A destination that takes nothing.
fn full() -> Cursor<[u8; 0]> {
    Cursor::new([])
}

fn wav() -> WavWriter<Cursor<[u8; 0]>> {
    WavWriter::new(full(), Timing::default())
}

fn at(tick: u64, kind: EventKind) -> Event {
    Event { tick, channel: 1, kind }
}

fn note(tick: u64, velocity: u8, duration: u32) -> Event {
    at(tick, EventKind::Note { pitch: 60, velocity, duration })
}

/// Checks that `writer` takes `count` of an endless run of events, and refuses the next.
#[track_caller]
fn takes(mut writer: impl Export, count: u64, event: impl Fn(u64) -> Event, limit: &str) {
    (0..count).for_each(|index| writer.push(&event(index)).unwrap());
    let refusal = writer.push(&event(count));
    assert!(
        matches!(&refusal, Err(ExportError::TooLong(it)) if it.ends_with(limit)),
        "{refusal:?}"
    );
}

#[test]
fn events_that_leave_no_trace_are_counted_too() {
    takes(midi(), 1 << 22, |tick| note(tick, 0, 1), "4194304 events");
    takes(wav(), 1 << 22, |tick| note(tick, 0, 1), "4194304 events");
    takes(svg(), 1 << 22, |tick| at(tick, EventKind::Bend(0)), "4194304 events");
    takes(sbc(), 1 << 24, |tick| at(tick, EventKind::Program(0)), "16777216 events");
}

#[test]
fn a_picture_has_up_to_500000_notes() {
    takes(svg(), 500_000, |tick| note(tick, 100, 1), "500000 notes");
}

#[test]
fn an_image_has_up_to_65536_chords_at_once() {
    // The latest note waits for others to join it, and is counted when the next one comes.
    takes(sbc(), 65_537, |tick| note(tick, 100, 1 << 20), "65536 overlapping chords");
}

#[test]
fn an_image_has_up_to_2_to_the_24_words() {
    // No two are alike, so each takes two words in the program and two in the tempo buffer.
    let tempo = |index| at(0, EventKind::Tempo(Tempo::Bpm(1 + index as u32)));
    takes(sbc(), 1 << 22, tempo, "16777216 words");
}
