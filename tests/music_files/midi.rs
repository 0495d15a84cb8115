//! MIDI import and export, against bytes written out from the standard.

use super::{Folder, Performance};
use levare::music::Tempo;
use levare::music::formats::{Clock, MidiWriter, Offset, Timing, read_midi};
use pretty_assertions::assert_eq;
use std::time::Duration;

pub const END: &str = "00 FF2F00";

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace([' ', ','], "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// A file whose first track's events start at byte 22.
pub fn file(format: u16, division: u16, tracks: &[&str]) -> Vec<u8> {
    let mut file = b"MThd\0\0\0\x06".to_vec();
    file.extend([format, tracks.len() as u16, division].into_iter().flat_map(u16::to_be_bytes));
    for events in tracks.iter().map(|track| bytes(track)) {
        file.extend([&b"MTrk"[..], &(events.len() as u32).to_be_bytes(), &events].concat());
    }
    file
}

fn export(performance: &Performance) -> Vec<u8> {
    let mut file = Vec::new();
    performance.export(MidiWriter::new(&mut file, performance.timing).unwrap());
    file
}

fn import(file: &[u8]) -> Performance {
    Performance::of(&read_midi(file).unwrap().clip)
}

fn imported(file: &[u8]) -> String {
    import(file).text().trim_end().replace('\n', ", ")
}

#[test]
fn clips_become_these_bytes() {
    for (text, track) in [
        ("", END),
        (
            "tempo 100 channel 2 program 5 cc 7 90 bend 8193 C4 rest",
            "00 FF5103 0927C0, 00 C105, 00 B1075A, 00 E10140, 00 913C64, 60 813C40, 60 FF2F00",
        ),
        // Note-offs come first in their tick, also the one that a restart causes.
        ("C4 C4", "00 903C64, 60 803C40, 00 903C64, 60 803C40, 00 FF2F00"),
        // A short note does not cut off a long one, and a unison is one note.
        (
            "C4 (sounding 1n) [E4 C4] 8n",
            "00 903C64, 60 803C40, 00 904064, 00 3C64, 30 804040, 8170 3C40, 00 FF2F00",
        ),
        ("C4 0 (sounding 2n, vel 9) C4", "00 903C64, 8140 803C40, 00 FF2F00"),
        ("meter 3/4 meter 6/8", "00 FF5804 03021808, 00 FF5804 06032408, 00 FF2F00"),
        ("C4 0 D4 1 (vel 0)", "00 903C64, 00 803C40, 01 FF2F00"),
        ("C4 (legato)", "00 903C64, 65 803C40, 00 FF2F00"),
        ("rest 268435460", "FFFFFF7F FF0100, 05 FF2F00"),
    ] {
        assert_eq!(export(&Performance::of_text(text)), file(0, 96, &[track]), "{text}");
    }
}

#[test]
fn the_initial_tempo_is_written_unless_the_piece_sets_one() {
    for (text, track) in [("", "00 FF5103 0F4240"), ("tempo 100", "00 FF5103 0927C0")] {
        let timing = Timing::new(48, Tempo::Bpm(60));
        let performance = Performance { timing, ..Performance::of_text(text) };
        assert_eq!(export(&performance), file(0, 48, &[&format!("{track} {END}")]));
    }
}

#[test]
fn too_slow_a_tempo_is_refused() {
    Folder::with("a.clip", "C4 tempo 3").complains(
        1,
        "render a.clip -o a.mid",
        &["tempo 3 at tick 96"],
    );
}

#[test]
fn tracks_are_merged_with_their_own_resolution_and_exact_tempo() {
    let conductor = "00 FF5103 07A121, 8360 FF5103 06E237, 00 FF2F00";
    let song = file(1, 480, &[conductor, "00 C903, 00 992464, 8170 2400, 00 E07F7F, 8740 FF2F00"]);
    assert_eq!(
        imported(&song),
        "0 tempo 119.9998, 0 program 3 ch 10, 0 note 36 100 240 ch 10, 240 bend 16383, \
         480 tempo 133, 1200 end"
    );
    let merged = "00 FF5103 07A121, 00 C903, 00 992464, 8170 892440, 00 E07F7F, \
                  8170 FF5103 06E237, 8550 FF2F00";
    assert_eq!(export(&import(&song)), file(0, 480, &[merged]));
}

#[test]
fn unusual_files_are_read() {
    let note = "00 903C64, 10 3C00, 00 FF2F00";
    assert_eq!(
        imported(&file(2, 96, &[note, note])),
        "0 note 60 100 16, 16 note 60 100 16, 32 end"
    );
    let riff = [&b"RIFF\0\0\0\0RMIDdata\0\0\0\0"[..], &file(0, 96, &[note])].concat();
    assert_eq!(imported(&riff), "0 note 60 100 16, 16 end");
    // 25 frames a second, of 40 ticks each.
    let timing = import(&file(0, 0xE728, &[note])).timing;
    assert_eq!(Clock::new(timing).time(16), Duration::from_millis(16));
    for track in [
        "00 903C64, 10 3C64, 00 3C00, 20 3C00, 00 FF2F00",
        "00 903C64, 10 3C64, 20 3C00, 00 FF2F00",
        "00 903C64, 10 3C00, 00 FF0100, 00 3C64, 20 3C00, 00 FF2F00",
    ] {
        assert_eq!(imported(&file(0, 96, &[track])), "0 note 60 100 16, 16 note 60 100 32, 48 end");
    }
}

#[test]
fn what_an_import_leaves_out_is_reported() {
    let track =
        "00 FF5804 03021808, 00 F002 7EF7, 00 D010, 00 A03C10, 00 803E10, 00 903C64, 60 FF2F00";
    let folder = Folder::with("a.mid", [file(0, 96, &[track]), vec![0; 3]].concat());
    assert_eq!(folder.prints("render a.mid"), "0 meter 3/4, 0 note 60 100 96, 96 end");
    let reports = [
        "warning: parts of `a.mid` were left out",
        "system-exclusive messages: 1, from byte offset 30",
        "aftertouch messages: 2, from byte offset 35",
        "release velocities: 1",
        "note-offs that end no note: 1, from byte offset 42",
        "missing note-offs (the notes end with their track): 1, from byte offset 46",
        "bytes after the last track: 3",
    ];
    folder.complains(0, "render a.mid", &reports);
}

#[test]
fn a_bad_file_is_refused_with_the_offset_and_the_cause() {
    let two = file(1, 96, &[END, END]);
    for (file, offset, cause) in [
        (b"C4 D4".to_vec(), 0, "MThd"),
        (file(3, 96, &[END]), 8, "format is 3"),
        (file(0, 0, &[END]), 12, "0 ticks"),
        (file(0, 0x8001, &[END]), 12, "frame rate"),
        (two[..26].to_vec(), 26, "after 1 of its 2 tracks"),
        (two[..36].to_vec(), 26, "4 bytes has only 2"),
        (b"RIFF\0\0\0\0RMID".to_vec(), 12, "no `data` chunk"),
        (file(0, 96, &["00 903C64, 00 903C"]), 26, "past the end"),
        (file(0, 96, &["00 3C64"]), 22, "no status"),
        (file(0, 96, &["00 903C94"]), 22, "0x94 is above 127"),
        (file(0, 96, &["00 F8"]), 22, "0xf8"),
        (file(0, 96, &["8080808000 903C64"]), 22, "delta time"),
        (file(0, 96, &["00 FF5103 000000"]), 22, "beat length 0"),
    ] {
        let error = read_midi(&file).unwrap_err();
        assert!(
            error.offset == Offset::Byte(offset) && error.cause.contains(cause),
            "{cause}: {error}"
        );
    }
    Folder::with("a.mid", &two[..36]).complains(1, "render a.mid", &["`a.mid`", "byte offset 26"]);
}

#[test]
fn a_file_is_read_up_to_the_events_and_the_ticks_of_a_clip() {
    let with_track = |events: Vec<u8>| {
        let size = (events.len() as u32 + 4).to_be_bytes();
        read_midi(&[&file(0, 96, &[""])[..18], &size, &events, &bytes(END)].concat())
    };
    let error = with_track([bytes("00 C001"), [0, 1].repeat(1 << 22)].concat()).unwrap_err();
    assert_eq!(error.offset, Offset::Byte(22 + 3 + 2 * ((1 << 22) - 1)), "{error}");
    assert!(error.cause.contains("more than 4194304 notes and changes"), "{error}");

    // Each of these empty texts comes 2^27 ticks after the last.
    let longest = bytes("C0808000 FF0100").repeat(1 << 17);
    assert_eq!(Performance::of(&with_track(longest.clone()).unwrap().clip).length, 1 << 44);
    let error = with_track([longest, bytes("01 FF0100")].concat()).unwrap_err();
    assert!(error.offset == Offset::Byte(22 + (7 << 17)) && error.cause.contains("lasts more"));
}

#[test]
fn a_damaged_file_is_refused_or_gives_a_valid_clip() {
    let whole =
        export(&Performance::of_text("tempo 99 program 1 loop 3 { [C4 E4] bend 5 cc 1 2 }"));
    for at in 0..whole.len() {
        assert!(read_midi(&whole[..at]).is_err(), "{at}");
        for byte in 0..=255 {
            let mut damaged = whole.clone();
            damaged[at] = byte;
            if let Ok(import) = read_midi(&damaged) {
                assert_eq!(import.clip.check(), Ok(()), "{byte} at {at}");
            }
        }
    }
}

#[test]
fn a_recorded_performance_is_cleaned_up() {
    let folder =
        Folder::with("a.mid", file(0, 120, &["08 903C64, 10 3C00, 20 3E64, 10 3E00, 00 FF2F00"]));
    for (options, first, second) in [
        ("", 8, 56),
        ("--quantize 8n", 0, 60),
        ("--quantize 8n,50", 4, 58),
        ("--groove -3,9,per,8n --quantize 8n", 0, 69),
    ] {
        let expected = format!("{first} note 60 100 16, {second} note 62 100 16, 72 end");
        assert_eq!(folder.prints(&format!("render a.mid {options}")), expected);
    }
    // Seed 1 first draws 2693262067, which is 0.254 of the 60 ticks allowed.
    assert!(folder.prints("render a.mid --humanize 0.5 --seed 1").starts_with("23 note 60 100"));
}

#[test]
fn the_clock_does_not_drift() {
    // No beat of either tempo is a whole number of nanoseconds, but 7 and 11 of them are a minute.
    let mut clock = Clock::new(Timing::default());
    let mut tick = 0;
    for _ in 0..1000 {
        for bpm in [7, 11] {
            for _ in 0..bpm {
                clock.change_tempo(tick, Tempo::Bpm(bpm));
                tick += 96;
            }
        }
    }
    assert!(clock.time(tick).abs_diff(Duration::from_mins(2000)) < Duration::from_nanos(20));
    for tick in tick..tick + 1000 {
        assert_eq!(clock.tick(clock.time(tick)), tick);
        assert_eq!(clock.tick(clock.time(tick) - Duration::from_nanos(1)), tick - 1);
    }
}
