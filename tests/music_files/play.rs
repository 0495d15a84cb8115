//! `levare play`. Its timing is measured by `benches/play_drift.py`, not here.

use super::midi::bytes;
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

#[cfg(unix)]
fn send_signal(child: &Child, signal: &str) {
    let kill = format!("kill -s {signal} {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// A running command that sends MIDI to its standard output.
struct Cable(Child);

impl Cable {
    fn start(folder: &Folder, line: &str) -> Self {
        let mut command = folder.command(&format!("{line} --out -"));
        Self(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap())
    }

    #[track_caller]
    fn expect(&mut self, hex: &str) {
        let mut found = bytes(hex);
        self.0.stdout.as_mut().unwrap().read_exact(&mut found).unwrap();
        assert_eq!(found, bytes(hex));
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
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
        send_signal(&child, signal);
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

#[test]
fn out_overwrites_only_raw_midi() {
    let folder = Folder::with("a.clip", "C4 1");
    for (name, contents) in [("take.mid", &b"MThd"[..]), ("notes", b"text"), ("a.bin", b"\x89PNG")]
    {
        folder.write(name, contents);
        folder.complains(2, &format!("play a.clip --out {name}"), &[name, "render -o"]);
        assert_eq!(folder.read(name), contents);
    }
    folder.complains(2, "play a.clip --out new.mid", &["render -o"]);
}

#[test]
fn a_swap_leaves_no_bend_or_pedal_hanging() {
    let folder = Folder::with("a.clip", "tempo 1200 cc 64 127 bend 0 cc 11 10 cc 7 9 C4 1000000");
    let mut cable = Cable::start(&folder, "play a.clip --watch --until 100000");
    cable.expect("B0407F E00000 B00B0A B00709 903C64");
    folder.write("a.clip", "E4 1n");
    cable.expect("E00040 803C40 B04000 B00B7F 904064");
}

#[test]
fn a_watched_piece_lifts_its_pedal_when_it_ends() {
    let folder = Folder::with("a.clip", "tempo 1200 cc 64 127 bend 0 C4 rest");
    // At `--until`, the bend would return before the pedal goes up.
    Cable::start(&folder, "play a.clip --watch --until 100000")
        .expect("B0407F E00000 903C64 803C40 B04000");
}

#[cfg(unix)]
#[test]
fn ctrl_z_silences_the_music_and_stops_its_clock() {
    let folder = Folder::with("a.clip", "cc 64 127 bend 0 C4 2n. D4");
    let mut cable = Cable::start(&folder, "play a.clip");
    cable.expect("B0407F E00000 903C64");
    send_signal(&cable.0, "TSTP");
    cable.expect("E00040 803C40 B04000");
    thread::sleep(Duration::from_millis(1500));
    send_signal(&cable.0, "CONT");
    let resumed = std::time::Instant::now();
    cable.expect("E00000 B0407F 903E64");
    assert!(resumed.elapsed() > Duration::from_millis(500));
}

#[test]
fn edits_follow_the_metre_and_a_folder_that_is_replaced() {
    let (folder, waltz) = (Folder::with("a.clip", "tempo 1200 meter 5/4 C4 1"), "meter 3/4 D4 1");
    let playing = Playing::start(&folder, "play a.clip --watch");
    playing.out.find("note 60");
    folder.write("a.clip", waltz);
    let first = tick_of(&playing.out.find("note 62"));
    fs::remove_dir_all(folder.path("")).unwrap();
    playing.err.find("cannot read");
    fs::create_dir(folder.path("")).unwrap();
    folder.write("a.clip", "E4 1");
    let second = tick_of(&playing.out.find("note 64"));
    assert_eq!((first % 480, (second - first) % 288), (0, 0));
}

#[test]
fn a_slow_compile_holds_up_neither_notes_nor_a_later_edit() {
    let folder = Folder::with("a.lev", "fn main() { loop { note(60, 100, 4); } }");
    let playing = Playing::start(&folder, "play a.lev --watch --max-steps 1000000000000000");
    playing.out.find("note 60");
    let endless = r#"const X: i64 = { println!("busy"); loop {} }; fn main() { note(X, 1, 1); }"#;
    folder.write("a.lev", endless);
    playing.err.find("busy");
    playing.out.0.try_iter().for_each(drop);
    // That is twice as far as the music is ever run ahead.
    (0..20).for_each(|_| _ = playing.out.find("note 60"));
    folder.write("a.lev", "fn main() { note(62, 100, 4); }");
    assert_eq!(tick_of(&playing.out.find("note 62")) % 384, 0);
}
