//! Drives the command up to each limit and just past it, with caps on its memory and processor time.
//!
//! `LEVARE_COMMAND` names another build of the command to try, such as a release build.

/// Declares a test for each row. One row for each limit has its figure, as the manual spells it, for
/// `coverage`.
macro_rules! limits {
    ($($name:ident $($figure:literal)?: $limit:expr;)*) => {
        pub(super) const FIGURES: &[&str] = &[$($($figure,)?)*];
        $(#[test] fn $name() { $limit.check() })*
    };
}

mod coverage;
mod ir;
mod lev;
mod music;
mod running;
mod scaling;

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

const MAX_SECONDS: u64 = 120;

/// A folder that the command runs in.
struct Folder<'a>(&'a Path);

impl Folder<'_> {
    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.join(name), contents).unwrap();
    }

    /// Writes `start`, and then zeros up to `size` bytes.
    fn pad(&self, name: &str, start: impl AsRef<[u8]>, size: u64) {
        self.write(name, start);
        File::options().write(true).open(self.0.join(name)).unwrap().set_len(size).unwrap();
    }
}

/// Writes the input of a given size.
type Input = Box<dyn Fn(Folder<'_>, u64)>;

struct Limit {
    /// The arguments of the command, as for a shell.
    line: &'static str,
    input: Input,
    /// A size that is accepted, and one that is refused.
    sizes: [Option<u64>; 2],
    /// Part of the error.
    error: &'static str,
    /// The cap on the address space.
    memory: u64,
}

/// A limit on the files that `input` writes.
fn files(line: &'static str, input: impl Fn(Folder<'_>, u64) + 'static) -> Limit {
    Limit { line, input: Box::new(input), sizes: [None; 2], error: "", memory: 2 * GIB }
}

/// A limit on the text of the one file that `line` names after its first word.
fn text(line: &'static str, input: impl Fn(u64) -> String + 'static) -> Limit {
    let name = line.split(' ').nth(1).unwrap();
    files(line, move |folder, size| folder.write(name, input(size)))
}

impl Limit {
    fn at_most(self, most: u64, error: &'static str) -> Self {
        self.between(most, most + 1, error)
    }

    /// For a limit whose unit the input cannot be measured in exactly.
    fn between(self, accepted: u64, refused: u64, error: &'static str) -> Self {
        Self { sizes: [Some(accepted), Some(refused)], error, ..self }
    }

    fn accepts(self, size: u64) -> Self {
        Self { sizes: [Some(size), None], ..self }
    }

    fn refuses(self, size: u64, error: &'static str) -> Self {
        Self { sizes: [None, Some(size)], error, ..self }
    }

    fn with_line(self, line: &'static str) -> Self {
        Self { line, ..self }
    }

    fn within(self, memory: u64) -> Self {
        Self { memory, ..self }
    }

    fn check(self) {
        let mut wrong = Vec::new();
        for (size, expected) in self.sizes.into_iter().zip([0, 1]) {
            let Some(size) = size else { continue };
            let (status, stderr) = self.run(size);
            if status != Some(expected) || expected != 0 && !stderr.contains(self.error) {
                wrong.push(format!("size {size} ends with {status:?}: {stderr:.400}"));
            }
        }
        assert!(wrong.is_empty(), "`{}`: {}", self.line, wrong.join("\n"));
    }

    fn run(&self, size: u64) -> (Option<i32>, String) {
        let folder = tempfile::tempdir().unwrap();
        (self.input)(Folder(folder.path()), size);
        let (kib, line) = (self.memory / KIB, self.line);
        let script = format!("ulimit -v {kib} && ulimit -t {MAX_SECONDS} && exec \"$0\" {line}");
        let command = std::env::var("LEVARE_COMMAND");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, command.as_deref().unwrap_or(env!("CARGO_BIN_EXE_levare"))]);
        let output = shell.current_dir(&folder).stdout(Stdio::null()).output().unwrap();
        (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
    }
}

fn times(count: u64, text: &str) -> String {
    text.repeat(count as usize)
}

/// `text` for each number below `count`, which replaces `$0`. The next number replaces `$1`.
fn each(count: u64, text: &str) -> String {
    let one = |at: u64| text.replace("$0", &at.to_string()).replace("$1", &(at + 1).to_string());
    (0..count).map(one).collect()
}

/// `core` inside `depth` levels.
fn nested(depth: u64, open: &str, core: &str, close: &str) -> String {
    times(depth, open) + core + &times(depth, close)
}
