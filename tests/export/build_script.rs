//! The call for `build.rs`, without Cargo. `tests/build_script` runs it under Cargo.

use super::AVR;
use levare::build_script::{Build, BuildFailure};
use levare::export::Format;
use pretty_assertions::assert_eq;
use std::fs;
use std::path::{Path, PathBuf};

/// Builds `text`. Returns the directives printed for Cargo, with relative paths, and the outcome.
fn build(
    folder: &Path,
    text: &str,
    set_up: impl FnOnce(Build) -> Build,
) -> (String, Result<PathBuf, BuildFailure>) {
    fs::write(folder.join("a.lev"), text).unwrap();
    let mut cargo = Vec::new();
    let outcome =
        set_up(Build::new(folder.join("a.lev")).target(AVR).out_dir(folder)).try_run(&mut cargo);
    (String::from_utf8(cargo).unwrap().replace(folder.join("").to_str().unwrap(), ""), outcome)
}

#[test]
fn the_target_and_the_format_are_used() {
    let folder = tempfile::tempdir().unwrap();
    let text = "pub const MAX: usize = { println!(\"cargo::error=no\"); usize::MAX };";
    let (told, outcome) = build(folder.path(), text, |build| build.format(Format::C));
    assert_eq!(told, "cargo::rerun-if-changed=a.lev\n");
    assert_eq!(outcome.unwrap(), folder.path().join("a.c"));
    assert!(
        fs::read_to_string(folder.path().join("a.c"))
            .unwrap()
            .contains("const size_t MAX = 65535;")
    );
}

#[test]
fn the_file_is_read_as_an_editor_saved_it() {
    let folder = tempfile::tempdir().unwrap();
    let (_, outcome) = build(folder.path(), "\u{feff}// note\rpub const A: u8 = 7;", |build| build);
    assert!(fs::read_to_string(outcome.unwrap()).unwrap().contains("pub static A: u8 = 7;"));
}

#[test]
fn the_places_where_a_module_was_not_found_are_not_watched() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("b")).unwrap();
    fs::write(folder.path().join("b/mod.lev"), "pub const B: u8 = 1;").unwrap();
    let (told, _) = build(folder.path(), "mod b; pub const A: u8 = b::B;", |build| build);
    assert_eq!(told, "cargo::rerun-if-changed=a.lev\ncargo::rerun-if-changed=b/mod.lev\n");
}

#[test]
fn a_failure_is_located_and_still_names_every_file() {
    let folder = tempfile::tempdir().unwrap();
    let (told, outcome) =
        build(folder.path(), "\npub const A: &str = include_str!(\"lost.txt\");", |build| build);
    assert_eq!(told, "cargo::rerun-if-changed=a.lev\ncargo::rerun-if-changed=lost.txt\n");
    assert!(outcome.unwrap_err().to_string().contains("a.lev:2:"));

    let fails = |text, set_up: fn(Build) -> Build, phrase| {
        let report = build(folder.path(), text, set_up).1.unwrap_err().to_string();
        assert!(report.contains(phrase), "{report}");
    };
    fails("const A: u8 = 1;", |build| build, "no `pub const`");
    fails("pub const A: u8 = 1;", |build| build.target("z80-none"), "unknown target `z80-none`");
    fails(
        "pub const A: u8 = [255].iter().fold(1, |a, b| a + b);",
        |build| build.overflow_checks(true),
        "overflow",
    );
    let limit = |build: Build| build.configure(|it| it.options_mut().limits.steps = Some(99));
    fails("pub const A: u8 = loop {};", limit, "step limit of 99");
}

#[test]
fn constants_are_checked_as_the_settings_say() {
    let folder = tempfile::tempdir().unwrap();
    let overflows = "pub const A: u8 = [255].iter().fold(1, |a, b| a + b);";
    let (told, outcome) = build(folder.path(), overflows, |build| build);
    assert!(
        outcome.is_ok() && told.contains("cargo::warning=warning: arithmetic overflow"),
        "{told}"
    );
    assert!(build(folder.path(), overflows, |build| build.strict(true)).1.is_err());
    let strays = "pub const A: u8 = *alloc::<u8>(1).add(1);";
    assert!(build(folder.path(), strays, |build| build).1.is_err());
    assert!(
        build(folder.path(), strays, |it| it.check_memory(levare::CheckMemory::Never)).1.is_ok()
    );
}
