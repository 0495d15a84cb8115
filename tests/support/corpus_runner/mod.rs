//! Finds, generates and runs the programs of `tests/corpus`.

mod check;
mod diagnostics;
mod generate;
mod oracle;
mod process;
mod program;

use std::fs;
use std::path::{Path, PathBuf};

pub use check::check_program;
pub use generate::{Twins, generated_programs};
pub use oracle::Oracle;
pub use program::Program;

/// A verdict on a program; the error is a report for the reader.
pub type Verdict = Result<(), String>;

/// Every program under `tests/corpus`, in order of name.
pub fn written_programs() -> Vec<Program> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join("corpus");
    let mut paths = Vec::new();
    find_sources(&root, &mut paths);
    assert!(!paths.is_empty(), "no programs in {}", root.display());
    paths.retain(|path| *path != root.join("main.rs"));
    paths.sort();
    paths.into_iter().map(|path| load(&root, path)).collect()
}

fn find_sources(folder: &Path, found: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).expect("the corpus is readable") {
        let path = entry.expect("the corpus is readable").path();
        if path.is_dir() {
            find_sources(&path, found);
        } else if path.extension().is_some_and(|it| it == "lev" || it == "lir" || it == "rs") {
            found.push(path);
        }
    }
}

fn load(root: &Path, path: PathBuf) -> Program {
    let relative = path.strip_prefix(root).expect("found under the root").with_extension("");
    let name = relative.to_string_lossy().replace('\\', "/");
    let source = fs::read_to_string(&path).expect("a program is UTF-8");
    let program = Program::parse(name.clone(), path, &source)
        .unwrap_or_else(|error| panic!("{name}: {error}"));
    assert!(program.expects_something(), "{name} expects nothing");
    program
}

/// Where generated programs and rustc's output go. They stay, to be looked at after a failure.
fn scratch_folder() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("corpus");
    fs::create_dir_all(&folder).expect("the target folder is writable");
    folder
}
