//! The programs of the corpus take the same steps natively. The corpus's own runner checks what they
//! print under `--jit always`, but the command does not show steps.

use crate::width::quick_or_long;
use crate::{X86_64, call, compile};
use levare::{CheckMemory, Jit, Options};
use std::fs;
use std::path::{Path, PathBuf};

fn find_programs(folder: &Path, found: &mut Vec<PathBuf>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            find_programs(&path, found);
        } else if path.extension().is_some_and(|it| it == "lev") {
            found.push(path);
        }
    }
}

#[test]
fn the_corpus_takes_the_same_steps() {
    let mut paths = Vec::new();
    find_programs(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus"), &mut paths);
    paths.sort();
    let texts = paths.iter().map(|path| (path, fs::read_to_string(path).unwrap_or_default()));
    let runnable: Vec<_> = texts.filter(|(_, text)| !text.contains("//~ error")).collect();
    let sample: Vec<_> = runnable.iter().step_by(quick_or_long(48, 1)).collect();
    let mut compared = 0;
    for (index, (path, text)) in sample.iter().enumerate() {
        let triple = [X86_64, "powerpc-unknown-linux-gnu"][index % 2];
        let [native, interpreted] = [Jit::Always, Jit::Never].map(|jit| {
            let mut options = Options::default();
            (options.jit, options.optimize, options.limits.steps) =
                (jit, index % 7 > 0, Some(20_000_000));
            if index % 5 == 4 {
                options.check_memory = CheckMemory::Always;
            }
            compile(triple, text, options).map(|(mut evaluator, main)| call(&mut evaluator, main))
        });
        assert_eq!(native, interpreted, "{} on {triple}", path.display());
        compared += usize::from(native.is_some());
    }
    // The rest need other files, or flags.
    assert!(compared * 4 > sample.len() * 3, "only {compared} of {} compile", sample.len());
}
