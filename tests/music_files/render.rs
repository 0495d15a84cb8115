//! `levare render`: its options, its files and computed music.

use super::Folder;
use pretty_assertions::assert_eq;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

pub const PROGRAM: &str = r#"lir 1
fn @quarter(pitch: i64) {
    note pitch, 100i64, 96i64, 1i64
    start = now
    end = add start, 96u64
    suspend end
    return
}
fn @main() {
    print out "computing\n"
    pitch = add 60i64, 7i64
    call @quarter(pitch)
    return
}
fn @endless() {
    jump again
again:
    call @quarter(60i64)
    jump again
}
fn @silent() {
    jump again
again:
    start = now
    end = add start, 1u64
    suspend end
    jump again
}
fn @stuck() {
    jump again
again:
    jump again
}
fn @fail() {
    call @quarter(60i64)
    panic "out of tune"
}
"#;

#[test]
fn the_format_follows_the_option_or_else_the_extension() {
    let folder = Folder::with("A.CLIP", "C4");
    for (format, names, start) in [
        ("events", ["a.events", "a.txt"], &b"0 note"[..]),
        ("midi", ["a.smf", "B.MIDI"], b"MThd"),
        ("sbc", ["a.sbc", "B.SBC"], b"1CBS"),
        ("svg", ["a.svg", "B.Svg"], b"<svg"),
        ("wav", ["a.wav", "B.WAV"], b"RIFF"),
    ] {
        let printed = folder.exits(0, &format!("render A.CLIP --format {format}")).0;
        assert!(printed.starts_with(start), "{format}");
        for name in names {
            assert_eq!(folder.prints(&format!("render A.CLIP -o {name}")), "");
            assert!(folder.read(name) == printed, "{name}");
        }
        folder.exits(0, &format!("render A.CLIP --format {format} -o other.svg"));
        assert!(folder.read("other.svg") == printed, "{format}");
    }
    for name in ["B.MIDI", "B.SBC"] {
        assert_eq!(folder.prints(&format!("render {name}")), "0 note 60 100 96, 96 end");
    }
}

#[test]
fn an_extension_that_cannot_be_honoured_is_refused_or_warned_of() {
    let folder = Folder::with("a.clip", "C4");
    for name in ["x.kar", "x.rmi", "x.MP3", "x.png", "x.clip"] {
        folder.complains(2, &format!("render a.clip -o {name}"), &["cannot write a", "--format"]);
        assert!(!folder.path(name).exists());
    }
    folder.complains(0, "render a.clip -o x.dat", &["`.dat` names no format"]);
    assert_eq!(folder.exits(0, "render a.clip -o x").1, "");
}

#[test]
fn until_cuts_an_image() {
    let folder = Folder::with("a.clip", "meter 3/4 cc 64 127 C4 1n");
    folder.exits(0, "render a.clip --until 96 -o a.sbc");
    assert_eq!(folder.prints("render a.sbc"), "0 cc 64 127, 0 note 60 100 96, 96 cc 64 0, 96 end");
}

#[test]
fn a_failure_leaves_the_old_file() {
    let folder = Folder::with("a.lir", PROGRAM);
    folder.write("old.txt", "old");
    folder.complains(1, "render a.lir --entry fail -o old.txt", &["out of tune", "a.lir:"]);
    assert_eq!(folder.read("old.txt"), b"old");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
    folder.complains(1, "render a.lir -o missing/a.mid", &["cannot write `missing/a.mid`"]);
    for name in ["missing.clip", "missing.mid", "missing.sbc"] {
        folder.complains(1, &format!("render {name}"), &["cannot read", name]);
    }
}

#[test]
fn until_ends_the_piece() {
    let folder = Folder::with("a.clip", "loop 2000000000 { C4 2n }");
    assert_eq!(
        folder.prints("render a.clip --until 384"),
        "0 note 60 100 192, 192 note 60 100 192, 384 end"
    );
    assert_eq!(folder.prints("render a.clip --until 1"), "0 note 60 100 192, 1 end");
    assert_eq!(folder.prints("render a.clip --until 0"), "0 end");
    folder.write("a.clip", "C4");
    assert_eq!(folder.prints("render a.clip --until 1000"), "0 note 60 100 96, 96 end");
}

#[test]
fn unrolling_is_writing_out() {
    let folder = Folder::with("a.clip", "rest humanize 0.4 0.4 { loop 3 { C4 } }");
    folder.write("b.clip", "rest humanize 0.4 0.4 { C4 C4 C4 }");
    assert_eq!(folder.prints("render a.clip --unroll"), folder.prints("render b.clip"));
    assert_ne!(folder.prints("render a.clip"), folder.prints("render b.clip"));
}

#[test]
fn the_compiler_is_sized_to_the_clip() {
    let folder = Folder::with("a.clip", "loop 70000 { C4 1 }");
    assert!(folder.prints("render a.clip --unroll").ends_with("69999 note 60 100 1, 70000 end"));
    folder.write("a.clip", "loop 2000000000 { loop 100 { C4 1 } }");
    folder.complains(1, "render a.clip --unroll", &["a.clip:1:", "events"]);
}

#[test]
fn events_are_streamed_until_the_pipe_closes() {
    let folder = Folder::with("a.clip", "loop 2000000000 { loop 50 { C4 } }");
    let mut command = folder.command("render a.clip");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(child.stdout.take().unwrap()).lines().nth(2).unwrap().unwrap();
    assert_eq!(line, "192 note 60 100 96");
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
fn a_file_takes_up_to_a_billion_events() {
    let folder = Folder::with("a.clip", "loop 1000000000 { C4 }");
    folder.complains(1, "render a.clip -o missing/a.txt", &["cannot write"]);
    folder.write("a.clip", "loop 1000000000 { C4 } C4");
    folder.complains(1, "render a.clip -o a.txt", &["more than 1000000000 events", "--until"]);
    folder.exits(0, "render a.clip -o a.txt --until 1");
    assert_eq!(folder.read("a.txt"), b"0 note 60 100 96\n1 end\n");
}

#[test]
fn every_kind_of_file_can_come_on_standard_input_or_under_any_name() {
    let folder = Folder::with("Zoë♯.clip", "F♯4");
    folder.write("a.lev", "fn main() { note(66, 100, 96); }");
    for name in ["曲.mid", "曲.sbc"] {
        folder.exits(0, &format!("render Zoë♯.clip -o {name}"));
    }
    for name in ["Zoë♯.clip", "曲.mid", "曲.sbc", "a.lev"] {
        let input = fs::File::open(folder.path(name)).unwrap();
        let output = folder.command("render - -o -").stdin(input).output().unwrap();
        assert_eq!(output.stdout, b"0 note 66 100 96\n96 end\n", "{name}");
    }
    folder.complains(2, "play - --watch", &["standard input"]);
}

#[test]
fn a_program_plays_and_prints_aside() {
    let folder = Folder::with("a.lir", PROGRAM);
    let (stdout, stderr) = folder.exits(0, "render a.lir");
    assert_eq!((&stdout[..], &stderr[..]), (&b"0 note 67 100 96\n96 end\n"[..], "computing\n"));
    assert_eq!(folder.exits(1, "render a.lir --entry fail").0, b"0 note 60 100 96\n");
}

#[test]
fn endless_music_needs_until() {
    let folder = Folder::with("a.lir", PROGRAM);
    let printed = folder.prints("render a.lir --entry endless --until 100");
    assert_eq!(printed, "0 note 60 100 96, 96 note 60 100 96, 100 end");
    folder.complains(1, "render a.lir --entry endless -o a.txt", &["2,000,000 events", "--until"]);
    let silent = "render a.lir --entry silent --max-steps 1500000";
    folder.complains(1, silent, &["1,500,000 steps", "--until"]);
    folder.complains(1, "render a.lir --entry stuck --max-steps 1000", &["a.lir:"]);
}

#[test]
fn wrong_usage_is_refused() {
    let folder = Folder::with("a.lir", PROGRAM);
    folder.write("a.clip", "C4");
    for (arguments, message) in [
        ("a.clip --format mp3", "mp3"),
        ("a.clip --quantize fast", "expected a duration"),
        ("a.clip --quantize 16n,50,2", "expected nothing more"),
        ("a.clip --quantize 16n,150", "in `--quantize`, the strength 150"),
        ("a.clip --humanize 3", "in `--humanize`"),
        ("a.clip --lossy", "only to `--format sbc`"),
        ("a.clip --entry main", "only to a program"),
        ("a.lir --groove 1", "not to a program"),
    ] {
        folder.complains(2, &format!("render {arguments}"), &[message]);
    }
}

#[test]
fn the_manual_shows_the_picture_of_the_example() {
    let example = include_str!("../../examples/canon.clip");
    let picture = Folder::with("a.clip", example).exits(0, "render a.clip --format svg").0;
    assert!(picture == include_bytes!("../../docs/canon.svg"), "render docs/canon.svg again");
}

#[test]
fn a_score_is_checked_and_never_taken_for_lev() {
    let folder = Folder::with("a.clip", "C4 D4");
    folder.exits(0, "render a.clip -o a.mid");
    assert_eq!(folder.prints("check a.clip") + &folder.prints("check a.mid"), "");
    folder.complains(2, "run a.clip", &["`a.clip` is music", "`render`"]);
    folder.write("a.clip", "C4 transpose 12 { G9 }");
    folder.complains(1, "check a.clip", &["G9", "a.clip:1:19"]);
}

#[test]
fn bytecode_plays_as_its_source_does() {
    let folder = Folder::with("a.lir", PROGRAM);
    for options in ["", " --strip", " --target avr-none"] {
        folder.exits(0, &format!("build a.lir -o a.lbc{options}"));
        for arguments in ["", " --entry endless --until 20"] {
            let expected = folder.prints(&format!("render a.lir{arguments}"));
            assert_eq!(folder.prints(&format!("render a.lbc{arguments}")), expected);
            assert_eq!(folder.prints(&format!("play a.lbc{arguments}")), expected);
        }
    }
}
