//! MIDI files that come back as MIDI files, as `midly` reads them.

use super::Folder;
use super::midi::{END, bytes, file};
use levare::music::formats::Song;
use midly::{MetaMessage, MidiMessage, Smf, TrackEventKind};
use pretty_assertions::assert_eq;
use std::fs;
use std::path::Path;

pub fn case(name: &str) -> Vec<u8> {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/music_files/cases");
    fs::read(cases.join(name)).unwrap()
}

/// The file that the command makes of `input`, and its warnings.
fn render(name: &str, input: &[u8], options: &str) -> (Vec<u8>, String) {
    let folder = Folder::with(name, input);
    let warnings = folder.exits(0, &format!("render {name} {options} -o out.mid")).1;
    (folder.read("out.mid"), warnings)
}

/// Each message with its tick. `+60` is a note-on and `-60` a note-off, and `|` parts the tracks.
fn listing(file: &[u8]) -> String {
    let message = |kind: TrackEventKind| match kind {
        TrackEventKind::Midi { message, .. } => match message {
            MidiMessage::NoteOn { key, vel } if vel == 100 => format!("+{key}"),
            MidiMessage::NoteOn { key, vel } => format!("+{key}@{vel}"),
            MidiMessage::NoteOff { key, vel } if vel == 64 => format!("-{key}"),
            MidiMessage::NoteOff { key, vel } => format!("-{key}@{vel}"),
            MidiMessage::Controller { controller, value } => format!("cc{controller}={value}"),
            MidiMessage::ProgramChange { program } => format!("program={program}"),
            MidiMessage::PitchBend { bend } => format!("bend={}", bend.0),
            _ => "aftertouch".into(),
        },
        TrackEventKind::Meta(MetaMessage::EndOfTrack) => "end".into(),
        TrackEventKind::Meta(MetaMessage::TrackName(text) | MetaMessage::Lyric(text)) => {
            String::from_utf8_lossy(text).into()
        }
        TrackEventKind::Meta(meta) => format!("{meta:?}").replace(' ', ""),
        _ => "sysex".into(),
    };
    let track = |events: &Vec<midly::TrackEvent>| {
        let timed = events.iter().scan(0, |tick, event| {
            *tick += event.delta.as_int();
            Some(format!("{tick} {}", message(event.kind)))
        });
        timed.collect::<Vec<_>>().join(", ")
    };
    Smf::parse(file).unwrap().tracks.iter().map(track).collect::<Vec<_>>().join(" | ")
}

#[track_caller]
fn check(name: &str, input: &[u8], options: &str, expected: &str, warning: &str) {
    let (file, warnings) = render(name, input, options);
    assert_eq!(listing(&file), expected, "{name} {options}");
    assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
}

#[test]
fn a_file_that_is_not_transformed_comes_back_as_it_was() {
    let names = "unison_two_tracks unison_one_track waltz_two_hands two_ports pedal_same_tick \
                 off_in_other_track zero_length all_notes_off";
    for name in names.split(' ').map(|name| format!("{name}.mid")) {
        let (file, warnings) = render(&name, &case(&name), "");
        let [found, expected] =
            [file, case(&name)].map(|it| Smf::parse(&it).map(|it| format!("{it:?}")));
        assert_eq!((found.unwrap(), &*warnings), (expected.unwrap(), ""), "{name}");
    }
    // `midly` refuses these meta events. The others are a split SysEx and other kinds of timing.
    let odd = "00 FF5902 01FF, 00 FF2101 C8, 00 F002 4312, 05 F702 00F7, 00 FF7F00, 00 FF2F00";
    let note = "00 903C64, 10 3C00, 05 FF2F00";
    for input in [
        case("smpte_offset_frame.mid"),
        case("port_200.mid"),
        file(1, 96, &[odd, END]),
        file(2, 96, &[note, note]),
        file(0, 0xE328, &[note]),
    ] {
        assert_eq!(render("a.mid", &input, ""), (input, String::new()));
    }
}

#[test]
fn each_case_gives_its_right_result() {
    let one = "0 +60, 480 -60, 480 end";
    let four = "0 +60, 480 -60, 480 +60, 960 -60, 960 +60, 1440 -60, 1440 +60, 1920 -60, 1920 end";
    let waltz = "0 TimeSignature(3,2,24,8), 0 KeySignature(-3,false), 0 Tempo(u24(500000)), 0 end | \
                 0 Right, 0 sysex, 0 +75@80, 5 la, 200 aftertouch, 1425 -75@48, 1430 end | \
                 0 Left, 0 +51@64, 462 -51, 480 +58@64, 940 -58, 950 end";
    let pedal = "0 cc64=127, 480 +48, 540 cc64=0, 640 cc64=127, 641 -48, 1920 cc64=0, 1920 end";
    let swung = "0 +60, 100 -60, 318 +60, 418 -60, 479 +60, 579 -60, 802 +60, 902 -60, 902 end";
    let early = "0 +60, 87 program=40, 87 +62, 96 -60, 183 -62, 192 end";
    let triplets = "0 +60, 335 -60, 341 +62, 676 -62, 680 end";
    let quantize = "--quantize 16n";
    for (name, options, expected, warning) in [
        ("repeat_on_before_off.mid", "", four, ""),
        ("unison.clip", "", "0 +60, 96 -60, 96 +60, 384 -60, 384 end", ""),
        ("waltz_two_hands.mid", quantize, waltz, ""),
        ("quantize_pedal.mid", quantize, pedal, ""),
        ("quantize_program.mid", quantize, "0 program=33, 0 +60, 460 -60, 480 end", ""),
        ("humanize_program.clip", "--seed 6", early, ""),
        (
            "quantize_collapse.mid",
            quantize,
            "480 +60@32, 480 +60, 510 -60, 510 -60, 540 end",
            "as one",
        ),
        ("quantize_ppq1024.mid", "--quantize 8t", triplets, ""),
        ("groove_early.mid", "--groove 0,80,per,8n", swung, ""),
        ("until.clip", "--until 96", "0 cc64=127, 0 +60, 96 -60, 96 cc64=0, 96 end", ""),
        ("extra_empty_track.mid", "", &format!("{one} | 0  , 0 end"), "does not count"),
        ("no_end_of_track.mid", "", one, "missing end-of-track"),
        ("info_first.rmi", "", one, ""),
        ("info_last.rmi", "", one, ""),
    ] {
        check(name, &case(name), options, expected, warning);
    }
}

#[test]
fn overlapping_notes_are_paired_and_one_missing_note_off_shifts_no_other() {
    for (tracks, events) in [
        (&["00 903C64, 10 3C64, 02 3C00, 1E 3C00, 00 FF2F00"][..], "0 18, 16 32"),
        (&["00 903C64, 10 3C64, 10 3C00, 10 3C64, 10 3C00, 00 FF2F00"], "0 16, 16 16, 48 16"),
        (&["00 903C64, 10 3C64, 00 3C00, 10 3C64, 00 3C00, 10 FF2F00"], "0 16, 16 16, 32 16"),
        (&["00 903C64, 60 3C00, 00 FF2F00", "10 903C64, 10 3C00, 00 FF2F00"], "0 96, 16 16"),
        (&["00 903C64, 60 FF2F00", "10 803C40, 00 FF2F00"], "0 16"),
        (&["00 903C64, 10 B07B00, 60 FF2F00"], "0 16"),
    ] {
        let printed = Folder::with("a.mid", file(1, 96, tracks)).prints("render a.mid");
        let notes = printed.split(", ").filter(|line| line.contains("note"));
        assert_eq!(notes.collect::<Vec<_>>().join(", ").replace(" note 60 100", ""), events);
    }
}

#[test]
fn transforms_keep_what_is_heard() {
    for (track, options, expected) in [
        // A reset and All Notes Off stay ahead of the note, and the program behind the reset.
        (
            "02 F005 7E7F0901F7, 01 B07B00, 01 C005, 01 903C64, 10 803C40",
            "--quantize 8n",
            "0 sysex, 0 cc123=0, 0 program=5, 0 +60, 16 -60, 21 end",
        ),
        // A note that is moved late keeps the old program, and stays out of the next pedal.
        (
            "20 903C64, 04 C005, 1C 803C40, 04 B0407F",
            "--quantize 8n",
            "48 +60, 48 program=5, 67 -60, 68 cc64=127, 68 end",
        ),
        // The first note's end would cut the second off.
        (
            "00 903C64, 36 803C40, 02 903C64, 20 803C40",
            "--quantize 8n",
            "0 +60, 48 -60, 48 +60, 80 -60, 88 end",
        ),
        // The groove would take the first note past the second, and so past its program.
        (
            "20 903C64, 04 803C40, 02 C005, 0A 903E64, 04 803E40",
            "--groove 20,0,per,8n",
            "48 +60, 48 program=5, 48 +62, 52 -60, 52 -62, 52 end",
        ),
        // A note ends before it is struck again, and still after the pedal goes down.
        (
            "00 903C64, 10 3C64, 00 B0407F, 00 803C40, 10 3C40",
            "",
            "0 +60, 16 cc64=127, 16 -60, 16 +60, 32 -60, 32 end",
        ),
        // Sixteenths are not early eighths.
        (
            "18 903C64, 01 803C40, 2F 903E64, 01 803E40",
            "--groove 0,8,per,8n",
            "24 +60, 25 -60, 80 +62, 81 -62, 81 end",
        ),
        (
            "00 B0407F, 00 E00000, 00 903C64, 10 3E64, 10 803C40, 00 3E40",
            "--until 16",
            "0 cc64=127, 0 bend=0, 0 +60, 16 -60, 16 bend=8192, 16 cc64=0, 16 end",
        ),
    ] {
        check("a.mid", &file(0, 96, &[&format!("{track}, {END}")]), options, expected, "");
    }
}

#[test]
fn transforms_allow_for_the_order_of_tracks_within_a_tick() {
    for (first, second, expected) in [
        // At tick 48, the note-off would come after the note-on.
        (
            "38 903C64, 20 803C40",
            "00 903C64, 36 803C40",
            "48 +60, 80 -60, 88 end | 0 +60, 47 -60, 54 end",
        ),
        (
            "00 903C64, 36 803C40",
            "38 903C64, 20 803C40",
            "0 +60, 48 -60, 54 end | 48 +60, 80 -60, 88 end",
        ),
        // The program cannot come before tick 0, so the note waits for it.
        ("04 903C64, 20 803C40", "02 C005", "1 +60, 33 -60, 36 end | 0 program=5, 2 end"),
        ("02 C005", "04 903C64, 20 803C40", "0 program=5, 2 end | 0 +60, 32 -60, 36 end"),
        // The first note keeps the old program, and the second gets the new one.
        (
            "04 C005, 02 903E64, 20 803E40",
            "02 903C64, 20 803C40",
            "1 program=5, 1 +62, 33 -62, 38 end | 0 +60, 32 -60, 34 end",
        ),
    ] {
        let tracks = [first, second].map(|track| format!("{track}, {END}"));
        check("a.mid", &file(1, 96, &[&tracks[0], &tracks[1]]), "--quantize 8n", expected, "");
    }
}

#[test]
fn irregular_files_are_read_with_a_warning() {
    let (note, one) = ("00 903C64, 10 803C40, 00 FF2F00", "0 +60, 16 -60, 16 end");
    let (whole, two) = (file(1, 96, &[note, note]), format!("{one} | {one}"));
    let with_byte = |at: usize, byte| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    for (input, expected, warning) in [
        ([&[0; 128], &whole[..]].concat(), &*two, "bytes before the header: 128"),
        ([&whole[..34], &[0; 3], &whole[34..]].concat(), &two, "bytes between tracks: 3"),
        ([&whole[..], &whole].concat(), &two, "bytes after the last track: 54"),
        (with_byte(21, 9), &two, "another length than stated: 1, from byte offset 14"),
        (with_byte(41, 99), &two, "another length than stated: 1, from byte offset 34"),
        (file(0, 96, &["00 903C64, 10 FF2F00"]), one, "missing note-offs"),
        (file(0, 96, &["00 903C64, 10 803C40, 00000000"]), one, "missing end-of-track"),
        (file(0, 96, &["00 903C64, 10 803C40, 00 FF2F00, 0000"]), one, "after the end of a track"),
    ] {
        check("a.mid", &input, "", expected, warning);
    }
}

#[test]
fn an_instrument_gets_every_message_and_no_early_note_off() {
    let long = "00 F002 7EF7, 00 903C64, 01 D010, 03 B0407F, 00 803C20, 00 FF2F00";
    let short = "02 903C50, 01 803C40, 00 FF2F00";
    let folder = Folder::with("a.mid", file(1, 96, &[long, short]));
    assert_eq!(folder.exits(0, "play a.mid --out a.raw").1, "");
    let expected = "F07EF7 903C64 D010 803C40 903C50 B0407F 803C20 B04000";
    assert_eq!(folder.read("a.raw"), bytes(expected));
    folder.write("a.mid", case("two_ports.mid"));
    folder.complains(0, "play a.mid --out a.raw --until 1", &["parts collide"]);
}

#[test]
fn a_damaged_file_is_refused_or_survives_every_operation() {
    let whole = case("waltz_two_hands.mid");
    for (at, byte) in
        (0..whole.len()).flat_map(|at| [0, 1, 0x2F, 0x7F, 0x90, 0xFF].map(|it| (at, it)))
    {
        let mut damaged = whole.clone();
        damaged[at] = byte;
        let Ok(mut song) = Song::read(&damaged) else { continue };
        song.transform(&[levare::music::Block::Humanize(1.0, 1.0)], 1).unwrap();
        song.cut(900);
        assert!(
            song.cues().is_sorted_by_key(|cue| cue.tick) && song.to_clip().clip.check().is_ok()
        );
        let mut file = Vec::new();
        song.write(&mut file).unwrap();
        assert_eq!(Song::read(&file).unwrap().cues(), song.cues(), "{byte} at {at}");
    }
}
