//! `levare play`. Its timing is measured by `benches/play_drift.py`, not here.

use super::{Folder, tick_of};
use pretty_assertions::assert_eq;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A running command, with the lines of its two streams.
struct Playing {
    child: Child,
    out: Lines,
    err: Lines,
}

struct Lines(Receiver<String>);

impl Playing {
    fn start(folder: &Folder, line: &str) -> Self {
        let mut command = folder.command(line);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (out, err) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        Self { child, out: Lines::of(out), err: Lines::of(err) }
    }
}

impl Drop for Playing {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Lines {
    fn of(stream: impl Read + Send + 'static) -> Self {
        let (sender, lines) = mpsc::channel();
        let mut read = BufReader::new(stream).lines().map_while(Result::ok);
        thread::spawn(move || read.try_for_each(|line| sender.send(line)));
        Self(lines)
    }

    /// The next line with `phrase` in it.
    #[track_caller]
    fn find(&self, phrase: &str) -> String {
        let lines = std::iter::from_fn(|| self.0.recv_timeout(TIMEOUT).ok());
        lines.take(5000).find(|line| line.contains(phrase)).expect(phrase)
    }
}

#[test]
fn it_prints_what_render_prints() {
    let text =
        "tempo 2000 stack { branch { loop 3 { C4 (legato) } } branch { cc 1 2 tempo 3000 G4 } }";
    let folder = Folder::with("a.clip", text);
    folder.write("a.lir", super::render::PROGRAM);
    for arguments in ["a.clip", "a.clip --until 96", "a.lir", "a.lir --entry endless --until 20"] {
        let rendered = folder.prints(&format!("render {arguments}"));
        assert_eq!(folder.prints(&format!("play {arguments}")), rendered);
    }
}

#[test]
fn more_events_at_one_tick_than_the_ring_holds_all_arrive() {
    let folder = Folder::with("a.clip", "loop 40000 { cc 1 2 }");
    assert_eq!(folder.prints("play a.clip").matches("0 cc 1 2").count(), 40_000);
}

#[test]
fn midi_bytes_go_to_out() {
    let folder = Folder::with("a.clip", "tempo 2000 channel 2 program 5 C4 (legato) C4 bend 0");
    assert_eq!(folder.prints("play a.clip --out a.raw"), "");
    let expected = b"\xC1\x05\x91\x3C\x64\x81\x3C\x40\x91\x3C\x64\x81\x3C\x40\xE1\x00\x00";
    assert_eq!(folder.read("a.raw"), expected);
    folder.complains(1, "play a.clip --out missing/a.raw", &["cannot write `missing/a.raw`"]);
}

#[test]
fn until_and_a_trap_leave_nothing_sounding() {
    let folder = Folder::with("a.clip", "cc 64 127 C4 1000000");
    folder.exits(0, "play a.clip --until 5 --out a.raw");
    assert_eq!(folder.read("a.raw"), b"\xB0\x40\x7F\x90\x3C\x64\x80\x3C\x40\xB0\x40\x00");
    folder.write("a.lir", super::render::PROGRAM);
    folder.complains(1, "play a.lir --entry fail --out a.raw", &["out of tune"]);
    assert_eq!(folder.read("a.raw"), b"\x90\x3C\x64\x80\x3C\x40");
}

#[cfg(unix)]
#[test]
fn a_signal_ends_every_sounding_note() {
    for (signal, rest) in
        [("INT", ""), ("TERM", "loop 2000000000 { loop 10000 { bend 0 } rest 1 }")]
    {
        let text = format!("[C4 E4] 0 (sounding 1000000) {rest}");
        let folder = Folder::with("a.clip", text);
        let mut command = folder.command("play a.clip --out /dev/stdout");
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let (mut stdout, mut bytes) = (child.stdout.take().unwrap(), vec![0; 6]);
        stdout.read_exact(&mut bytes).unwrap();
        assert_eq!(bytes, b"\x90\x3C\x64\x90\x40\x64");
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        stdout.read_to_end(&mut bytes).unwrap();
        assert!(bytes.ends_with(b"\x80\x3C\x40\x80\x40\x40"), "{signal}");
        assert_eq!(child.wait().unwrap().code(), Some(0));
    }
}

#[test]
fn edits_take_over_at_a_bar_and_a_bad_one_changes_nothing() {
    let folder = Folder::with("a.clip", "tempo 1200 loop 1000000 { C4 }");
    let playing = Playing::start(&folder, "play a.clip --watch");
    playing.out.find("note 60");
    folder.write("a.clip", "loop 1000000 { H4 }");
    playing.err.find("a.clip:1:16");
    playing.out.0.try_iter().for_each(drop);
    (0..12).for_each(|_| _ = playing.out.find("note 60"));

    folder.write("new", "loop 1000000 { D4 }");
    fs::rename(folder.path("new"), folder.path("a.clip")).unwrap();
    let seam = tick_of(&playing.out.find("silence"));
    assert_eq!(seam % 384, 0);
    assert_eq!(playing.out.find("note"), format!("{seam} note 62 100 96"));
    playing.err.find(&format!("takes over at tick {seam}"));
}

#[test]
fn watching_goes_on_after_the_end_and_after_a_trap() {
    let folder = Folder::with("a.clip", "tempo 1200 C4 1");
    let playing = Playing::start(&folder, "play a.clip --watch");
    playing.out.find("note 60");
    for (text, phrase) in [("D4 1", "note 62"), ("E4 1", "note 64")] {
        folder.write("a.clip", text);
        assert_eq!(tick_of(&playing.out.find(phrase)) % 384, 0);
    }

    folder.write("a.lir", super::render::PROGRAM);
    let playing = Playing::start(&folder, "play a.lir --entry fail --watch");
    playing.err.find("out of tune");
    folder
        .write("a.lir", super::render::PROGRAM.replace("@fail", "@old").replace("@main", "@fail"));
    playing.out.find("note 67");
    assert!(!playing.err.0.try_iter().any(|line| line.starts_with("error")));
}

#[test]
fn the_modules_of_a_program_are_watched_too() {
    let folder = Folder::with("a.lev", "mod riff; fn main() { riff::play(); }");
    folder.write("riff.clip", "tempo 1200 C4 1");
    let playing = Playing::start(&folder, "play a.lev --watch");
    playing.out.find("note 60");
    folder.write("riff.clip", "D4 1");
    playing.out.find("note 62");

    folder.write("a.lev", "mod later; fn main() { later::play(); }");
    playing.err.find("later");
    folder.write("later.clip", "E4 1");
    playing.out.find("note 64");
}

#[test]
fn until_waits_for_events_that_are_late() {
    // The clock is at the end at once, long before the events have been made.
    let folder = Folder::with("a.clip", "tempo 60000000 loop 100 { C4 }");
    assert_eq!(
        folder.prints("play a.clip --until 4800"),
        folder.prints("render a.clip --until 4800")
    );
}

#[test]
fn the_input_is_never_overwritten() {
    let folder = Folder::with("a.clip", "C4 1");
    folder.complains(2, "play a.clip --out ./a.clip", &["is an input"]);
    assert_eq!(folder.read("a.clip"), b"C4 1");
}
