//! Sound: WAV files, SoundFonts and `play --audio`.

use super::songs::case;
use super::{Folder, Performance};
use levare::music::formats::WavWriter;
use std::f64::consts::TAU;
use std::io::Cursor;

const RATE: usize = 44_100;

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

/// The left channel of the WAV file that the command makes.
fn rendered(folder: &Folder, arguments: &str) -> Vec<i16> {
    folder.exits(0, &format!("render {arguments} -o out.wav"));
    let reader = hound::WavReader::open(folder.path("out.wav")).unwrap();
    let channels = reader.spec().channels.into();
    reader.into_samples().map(Result::unwrap).step_by(channels).collect()
}

/// A SoundFont whose program 0 is a sine wave, and program 1 the same an octave higher.
fn soundfont() -> Vec<u8> {
    let chunk = |tag: &str, data: &[u8]| {
        [tag.as_bytes(), &(data.len() as u32).to_le_bytes(), data].concat()
    };
    let list = |kind: &str, chunks: &[Vec<u8>]| [kind.as_bytes(), &chunks.concat()].concat();
    let words = |words: &[u16]| Vec::from_iter(words.iter().flat_map(|it| it.to_le_bytes()));
    // Each record of a table starts with a name of 20 bytes.
    let table = |tag, records: &[&[u16]]| {
        chunk(tag, &Vec::from_iter(records.iter().flat_map(|it| words(&[&[0; 10], *it].concat()))))
    };
    // A cycle of 100 samples at 44,000 a second is A4.
    let sine = (0..400).map(|it| ((f64::from(it) / 100.0 * TAU).sin() * 30_000.0) as i16 as u16);
    let (instrument, coarse_tune, sample, loop_mode) = (41, 51, 53, 54);
    let tables = [
        table(
            "phdr",
            &[0, 1, 2].map(|it| [it, 0, it, 0, 0, 0, 0, 0, 0]).each_ref().map(|it| &it[..]),
        ),
        chunk("pbag", &words(&[0, 0, 1, 0, 3, 0])),
        chunk("pmod", &[0; 10]),
        chunk("pgen", &words(&[instrument, 0, coarse_tune, 12, instrument, 0, 0, 0])),
        table("inst", &[&[0], &[1]]),
        chunk("ibag", &words(&[0, 0, 2, 0])),
        chunk("imod", &[0; 10]),
        chunk("igen", &words(&[loop_mode, 1, sample, 0, 0, 0])),
        table("shdr", &[&[0, 0, 350, 0, 100, 0, 300, 0, 44_000, 0, 69, 0, 1], &[0; 13]]),
    ];
    let lists = [
        list("INFO", &[chunk("ifil", &words(&[2, 1]))]),
        list("sdta", &[chunk("smpl", &words(&Vec::from_iter(sine)))]),
        list("pdta", &tables),
    ];
    chunk("RIFF", &list("sfbk", &lists.map(|it| chunk("LIST", &it))))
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

#[test]
fn the_voice_obeys_bend_range_all_notes_off_and_reset() {
    let of = |name| rendered(&Folder::with(name, case(name)), name);
    assert!(cycles(between(&of("bend_range_12.mid"), 0, 1000)).abs_diff(880) <= 1);
    assert!(peak(between(&of("all_notes_off.mid"), 600, 2000)) < 5);
    assert!(cycles(between(&of("reset_controllers.mid"), 500, 1500)).abs_diff(440) <= 1);
    assert_eq!(peak(between(&sound("A4 0 (sounding 2n) rest 8n cc 120 0"), 251, 900)), 0);
    // Data entry for a parameter that is not registered leaves the range.
    let bent = sound("cc 101 0 cc 100 0 cc 99 1 cc 6 12 bend 0 B4 2n");
    assert!(cycles(between(&bent, 0, 1000)).abs_diff(440) <= 1);
}

#[test]
fn a_pedal_catches_only_notes_that_it_precedes() {
    let of = |name| rendered(&Folder::with(name, case(name)), name);
    for name in ["pedal_same_tick.mid", "unison_two_tracks.mid", "two_ports.mid"] {
        assert!(peak(between(&of(name), 1900, 2000)) > 1000, "{name}");
    }
    assert!(peak(between(&sound("A4 cc 64 127 rest"), 900, 1000)) < 5);
    let sostenuto = sound("A4 48 (sounding 96) cc 66 127 A5 48 rest 2n");
    assert!(cycles(between(&sostenuto, 1000, 1500)).abs_diff(220) <= 1);
}

#[test]
fn until_cuts_the_sound_without_a_click() {
    for (name, until) in [("until.clip", 96), ("two_ports.mid", 480)] {
        let samples = rendered(&Folder::with(name, case(name)), &format!("{name} --until {until}"));
        assert_eq!((samples.len(), samples.last()), (RATE / 2, Some(&0)));
        assert!(peak(between(&samples, 480, 490)) > 1000);
    }
}

#[test]
fn a_soundfont_plays_programs() {
    let folder = Folder::with("a.clip", "cc 91 0 A4 8n program 1 A4 8n");
    folder.write("a.sf2", soundfont());
    let samples = rendered(&folder, "a.clip --soundfont a.sf2 --until 96");
    assert!(cycles(between(&samples, 50, 250)).abs_diff(88) <= 1);
    assert!(cycles(between(&samples, 290, 490)).abs_diff(176) <= 1);
    folder.complains(2, "render a.clip --soundfont a.sf2", &["only to `--format wav`"]);
    folder.write("cut.sf2", &soundfont()[..500]);
    let mut damaged = soundfont();
    let zones = damaged.windows(4).position(|tag| tag == b"ibag").unwrap();
    damaged[zones + 12] = 3;
    folder.write("bad.sf2", damaged);
    for (name, cause) in [
        ("a.clip", "`sfbk`"),
        ("cut.sf2", "truncated"),
        ("bad.sf2", "beyond its table"),
        ("no.sf2", "cannot read"),
    ] {
        let line = format!("render a.clip -o a.wav --soundfont {name}");
        folder.complains(1, &line, &[name, cause]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn audio_is_the_sound_of_the_wav_file_in_real_time() {
    let folder = Folder::with("a.clip", "rest 10 A4 20 [C5 E5] 7 tempo 99 bend 0 C3 30");
    let play = |configuration: &str| {
        folder.write("alsa.conf", configuration);
        let mut command = folder.command("play a.clip --audio");
        let output = command.env("ALSA_CONFIG_PATH", folder.path("alsa.conf")).output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    let (status, error) = play("");
    assert!(
        status == Some(1) && error.starts_with("error: cannot open the audio device"),
        "{error}"
    );

    let start = std::time::Instant::now();
    let recorder = "pcm.default { type file; slave.pcm { type null }; file a.raw; format raw }";
    assert_eq!(play(recorder), (Some(0), String::new()));
    assert!(start.elapsed().as_millis() > 400);
    let played = folder.read("a.raw");
    let played = played.as_chunks::<4>().0.iter().map(|it| i16::from_ne_bytes([it[0], it[1]]));
    let (played, expected) = (Vec::from_iter(played), rendered(&folder, "a.clip"));
    // An event may fall one frame later, which is a twentieth of a radian at these pitches.
    let worst = played.iter().zip(&expected).map(|(a, b)| a.abs_diff(*b)).max().unwrap();
    assert!(played.len() >= expected.len() && worst < peak(&expected) / 5, "{worst}");
}

#[test]
fn a_soundfont_halves_the_longest_sound() {
    // A minute has 120 quarter notes of 96 ticks.
    let folder = Folder::with("a.clip", format!("C4 rest {}", (6 * 60 + 1) * 120 * 96));
    folder.write("a.sf2", soundfont());
    folder.complains(1, "render a.clip -o a.wav --soundfont a.sf2", &["6 hours"]);
}
