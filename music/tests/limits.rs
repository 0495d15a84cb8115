//! What the writers refuse: lengths from both sides of each limit, and events that no player gives.
//!
//! The limits on the number of events are in `tests/full_size`.

use levare::music::formats::{Export, ExportError, MidiWriter, SbcWriter, SvgWriter};
use levare::music::formats::{TextWriter, Timing, WavWriter};
use levare::music::{Event, EventKind, Tempo};
use std::io::{self, BufWriter, Cursor, Sink};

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

#[test]
fn a_file_lasts_as_long_as_its_format_allows() {
    let is_too_long = |outcome| matches!(outcome, Err(ExportError::TooLong(_)));
    midi().finish(1 << 44).unwrap();
    assert!(is_too_long(midi().finish((1 << 44) + 1)));
    assert!(is_too_long(midi().push(&note(u64::MAX, 100, 1))));
    sbc().finish((1 << 31) - 1).unwrap();
    assert!(is_too_long(sbc().finish(1 << 31)));
    // A second has 192 ticks. The longest piece gets as far as being written.
    assert!(matches!(wav().finish(13 * 3600 * 192), Err(ExportError::Io(_))));
    assert!(is_too_long(wav().finish(13 * 3600 * 192 + 1)));
    svg().finish(u64::MAX).unwrap();
}

#[test]
fn events_out_of_range_or_out_of_order_are_refused() {
    fn check<E: Export>(writer: fn() -> E) {
        for (event, cause) in [
            (note(4, 100, 1), "follows one of tick 5"),
            (Event { channel: 0, ..note(5, 100, 1) }, "channel 0"),
            (at(5, EventKind::Note { pitch: 200, velocity: 1, duration: 1 }), "pitch 200"),
            (note(5, 128, 1), "velocity 128"),
            (note(5, 100, u32::MAX), "duration 4294967295"),
            (at(5, EventKind::Control { controller: 128, value: 0 }), "controller 128"),
            (at(5, EventKind::Control { controller: 0, value: 128 }), "value 128"),
            (at(5, EventKind::Bend(16_384)), "bend 16384"),
            (at(5, EventKind::Program(128)), "program 128"),
            (at(5, EventKind::Tempo(Tempo::Bpm(0))), "tempo 0"),
        ] {
            let mut writer = writer();
            writer.push(&note(5, 127, 1)).unwrap();
            let refusal = writer.push(&event);
            assert!(matches!(&refusal, Err(ExportError::Invalid(it)) if it.contains(cause)));
        }
    }
    check(midi);
    check(sbc);
    check(svg);
    check(wav);
}

#[test]
fn a_header_holds_only_a_timing_that_can_be_read() {
    for (ticks, bpm, is_valid) in
        [(1, 120, true), (32_767, 120, true), (0, 120, false), (32_768, 120, false), (96, 0, false)]
    {
        let timing = Timing::new(ticks, Tempo::Bpm(bpm));
        assert_eq!(MidiWriter::new(io::sink(), timing).is_ok(), is_valid);
        assert_eq!(SbcWriter::new(io::sink(), timing).finish(0).is_ok(), is_valid);
    }
}

#[test]
fn a_failure_behind_a_buffer_is_reported() {
    let (out, timing) = (|| BufWriter::with_capacity(1 << 20, full()), Timing::default());
    for outcome in [
        TextWriter::new(out()).finish(1),
        MidiWriter::new(out(), timing).unwrap().finish(1),
        SbcWriter::new(out(), timing).finish(1),
        SvgWriter::new(out(), timing).finish(1),
        WavWriter::new(out(), timing).finish(1),
    ] {
        assert!(matches!(outcome, Err(ExportError::Io(_))), "{outcome:?}");
    }
}
