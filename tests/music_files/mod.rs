//! The clip notation, the music file formats, and the `render` and `play` commands.

mod machine;
mod midi;
mod notation;
mod play;
mod render;
mod sbc;
mod songs;
mod sound;
mod svg;

use levare::ir::FileId;
use levare::music::formats::{Export, TextWriter, Timing, parse_clip};
use levare::music::{Clip, CompileOptions, CompiledClip, Event, Player, Progress};
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

/// All that a clip plays.
struct Performance {
    timing: Timing,
    events: Vec<Event>,
    length: u64,
}

impl Performance {
    fn of(clip: &Clip) -> Self {
        Self::through_ring(clip, 1024)
    }

    #[track_caller]
    fn of_text(text: &str) -> Self {
        Self::of(&parse_clip(text, FileId::default()).unwrap())
    }

    fn through_ring(clip: &Clip, slots: usize) -> Self {
        let music = CompiledClip::new(clip, CompileOptions::default()).unwrap();
        let (mut player, mut consumer) = Player::new(slots);
        player.load(&music).unwrap();
        let (mut events, mut is_finished) = (Vec::new(), false);
        while !is_finished {
            is_finished = player.run().unwrap() == Progress::Finished;
            events.extend(consumer.drain());
        }
        Self { timing: Timing::of(&music), events, length: player.tick() }
    }

    #[track_caller]
    fn export(&self, mut export: impl Export) {
        self.events.iter().for_each(|event| export.push(event).unwrap());
        export.finish(self.length).unwrap();
    }

    fn text(&self) -> String {
        let mut text = Vec::new();
        self.export(TextWriter::new(&mut text));
        String::from_utf8(text).unwrap()
    }
}

fn tick_of(line: &str) -> u64 {
    line.split(' ').next().unwrap().parse().unwrap()
}

/// The lines of events in time order, and alphabetical within a tick.
fn sorted(text: &str) -> Vec<String> {
    let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
    lines.sort_by_cached_key(|line| (tick_of(line), line.clone()));
    lines
}

/// A folder to run the command in.
struct Folder(TempDir);

impl Folder {
    fn with(name: &str, contents: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write(name, contents);
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The command with the space-separated arguments `line`.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_levare"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Standard output and standard error.
    #[track_caller]
    fn exits(&self, status: i32, line: &str) -> (Vec<u8>, String) {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}: {stderr}");
        (output.stdout, stderr)
    }

    /// The lines of standard output, joined by commas.
    #[track_caller]
    fn prints(&self, line: &str) -> String {
        String::from_utf8(self.exits(0, line).0).unwrap().trim_end().replace('\n', ", ")
    }

    #[track_caller]
    fn complains(&self, status: i32, line: &str, phrases: &[&str]) {
        let stderr = self.exits(status, line).1;
        for phrase in phrases {
            assert!(stderr.contains(phrase), "{line}: no {phrase:?} in:\n{stderr}");
        }
    }
}
