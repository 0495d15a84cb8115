//! The piano roll and the sound.

use super::{Folder, Performance};
use levare::music::formats::{SvgWriter, WavWriter};
use std::io::Cursor;

const RATE: usize = 44_100;

/// The x, y and width of each note of the picture.
fn drawn_notes(text: &str) -> Vec<[f64; 3]> {
    let (performance, mut svg) = (Performance::of_text(text), Vec::new());
    performance.export(SvgWriter::new(&mut svg, performance.timing));
    let svg = String::from_utf8(svg).unwrap();
    assert!(svg.starts_with("<svg ") && svg.ends_with("</svg>\n") && !svg.contains("NaN"));
    let attribute = |line: &str, name| {
        let rest = line.split_once(&format!(" {name}=\"")).unwrap().1;
        rest.split('"').next().unwrap().parse().unwrap()
    };
    let notes = svg.lines().filter(|line| line.contains("class=\"note\""));
    notes.map(|line| ["x", "y", "width"].map(|name| attribute(line, name))).collect()
}

fn sound(text: &str) -> Vec<i16> {
    let (performance, mut wav) = (Performance::of_text(text), Cursor::new(Vec::new()));
    performance.export(WavWriter::new(&mut wav, performance.timing));
    let reader = hound::WavReader::new(&wav.get_ref()[..]).unwrap();
    assert_eq!((reader.spec().channels, reader.spec().sample_rate), (1, RATE as u32));
    reader.into_samples().map(Result::unwrap).collect()
}

/// The samples between two times in milliseconds.
fn between(samples: &[i16], start: usize, end: usize) -> &[i16] {
    &samples[start * RATE / 1000..end * RATE / 1000]
}

fn cycles(samples: &[i16]) -> usize {
    samples.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count()
}

fn peak(samples: &[i16]) -> u16 {
    samples.iter().map(|sample| sample.unsigned_abs()).max().unwrap()
}

#[test]
fn time_runs_right_and_pitch_up() {
    let [first, second, third] = drawn_notes("C4 D4 F#4 2n")[..] else { panic!() };
    assert!(first[0] < second[0] && third[0] - second[0] == second[0] - first[0]);
    assert!(first[1] > second[1] && second[1] - third[1] == 2.0 * (first[1] - second[1]));
    assert!((third[2] / first[2] - 2.0).abs() < 0.05);
}

#[test]
fn every_note_is_drawn_however_long_the_piece() {
    for (text, count) in [
        ("", 0),
        ("C-1 0 G9 0", 2),
        ("loop 3000 { C4 }", 3000),
        ("C4 loop 1000 { rest 2000000000 } C4", 2),
        // One note, across the end of the first row.
        ("loop 15 { rest 1n } C4 768", 2),
    ] {
        assert_eq!(drawn_notes(text).len(), count, "{text}");
    }
}

#[test]
fn notes_sound_at_their_pitch_and_time() {
    let samples = sound("tempo 60 rest A4 rest tempo 30 bend 0 B3 8n");
    assert_eq!(peak(between(&samples, 0, 1000)), 0);
    assert!(peak(between(&samples, 1000, 1010)) > 2000);
    assert!(cycles(between(&samples, 1000, 2000)).abs_diff(440) <= 1);
    assert_eq!(peak(between(&samples, 2500, 3000)), 0);
    assert!(cycles(between(&samples, 3000, 4000)).abs_diff(220) <= 1);
    assert!(samples.len() < 5 * RATE && peak(&samples[samples.len() - 100..]) < 20);
}

#[test]
fn velocity_volume_and_the_pedal_are_heard() {
    let loud = peak(&sound("A4"));
    assert!(peak(&sound("A4 (vel 50)")) < loud / 2 && peak(&sound("cc 7 50 A4")) < loud / 2);
    assert!(peak(between(&sound("cc 64 127 A4 rest 2n"), 1000, 1100)) > loud / 4);
}

#[test]
fn days_of_sound_are_refused_at_once() {
    let folder = Folder::with("a.clip", "C4 rest 2000000000");
    folder.complains(1, "render a.clip -o a.wav", &["13 hours", "--until"]);
}
