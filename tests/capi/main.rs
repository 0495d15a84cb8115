//! The C interface, built as its header says and driven by a C program.

#[path = "../support/cargo.rs"]
mod cargo;
#[path = "../support/tools.rs"]
mod tools;

use cargo::{cargo, target_folder};
use object::Object;
use pretty_assertions::assert_eq;
use std::collections::BTreeSet;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use tools::{ROOT, cc, run};

const HEADER: &str = include_str!("../../src/capi/levare.h");

/// The folder of the libraries, which the header's own command builds, though not optimised.
static LIBRARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    let (_, command) = HEADER.lines().find_map(|line| line.split_once(" cargo ")).unwrap();
    run(cargo(ROOT).args(command.split(' ').filter(|&word| word != "--release")));
    target_folder().join("debug")
});

fn shared_library() -> PathBuf {
    LIBRARIES.join(format!("{DLL_PREFIX}levare{DLL_SUFFIX}"))
}

#[test]
fn a_c_program_drives_either_library() {
    let (folder, root) = (tempfile::tempdir().unwrap(), Path::new(ROOT));
    for library in [LIBRARIES.join("liblevare.a"), shared_library()] {
        let mut command = cc(folder.path());
        command
            .arg("-pedantic")
            .arg("-I")
            .arg(root.join("src/capi"))
            .arg(root.join("tests/capi/drive.c"));
        run(command.arg(library).args(["-lm", "-lpthread", "-ldl", "-o", "drive"]));
        assert_eq!(run(&mut Command::new(folder.path().join("drive"))), "ok\n");
    }
}

#[test]
fn the_manuals_program_prints_what_it_says() {
    let manual = include_str!("../../docs/c.md");
    let block = |fence| manual.split_once(fence).unwrap().1.split_once("```").unwrap().0;
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("demo.c"), block("```c\n")).unwrap();
    let (commands, printed) = block("```console\n").split_once("$ ./a.out\n").unwrap();
    let (build, link) = commands.split_once("\n$ cc ").unwrap();
    assert!(HEADER.contains(build.strip_prefix("$ ").unwrap()));
    let words = link.split_whitespace().map(|word| match word.strip_prefix("target/release/") {
        Some(library) => LIBRARIES.join(library),
        None if word.starts_with("src/") => Path::new(ROOT).join(word),
        None => word.into(),
    });
    run(cc(folder.path()).args(words));
    assert_eq!(run(&mut Command::new(folder.path().join("a.out"))), printed);
}

#[test]
fn the_header_declares_exactly_what_the_library_exports() {
    let code = HEADER.lines().map(|line| line.split("//").next().unwrap());
    let words = code
        .flat_map(|line| line.split([' ', '*']))
        .filter_map(|word| Some(word.split_once('(')?.0));
    let declared: BTreeSet<_> = words.filter(|name| name.starts_with("levare_")).collect();

    let library = fs::read(shared_library()).unwrap();
    let exports = object::File::parse(&*library).unwrap().exports().unwrap();
    let names =
        exports.iter().map(|export| str::from_utf8(export.name()).unwrap().trim_start_matches('_'));
    assert_eq!(names.filter(|name| name.starts_with("levare")).collect::<BTreeSet<_>>(), declared);
    assert!(declared.contains("levare_call"));
}
