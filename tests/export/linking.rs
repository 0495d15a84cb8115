//! Programs in C and in Rust read back what the command has exported for the host.

use crate::support::tools::{ROOT, cc, run};
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

fn program(name: &str) -> PathBuf {
    Path::new(ROOT).join("tests/export/programs").join(name)
}

/// Writes the export of `data` into `folder`.
fn write(folder: &Path, data: &str, format: &str, file: &str) {
    let mut levare = Command::new(env!("CARGO_BIN_EXE_levare"));
    run(levare
        .current_dir(folder)
        .arg("eval")
        .arg(program(data))
        .args(["--format", format, "-o", file]));
}

/// The program `read_STEM`, which checks every value of `data`.
fn reader(data: &str, extension: &str) -> PathBuf {
    program(&format!("read_{data}")).with_extension(extension)
}

fn assert_reader_passes(folder: &Path) {
    assert_eq!(run(&mut Command::new(folder.join("reader"))), "ok\n");
}

/// Links `data` to its reader in C, as source and as an object file.
fn read_back_in_c(data: &str) {
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    write(folder, data, "h", "data.h");
    for (format, file) in [("c", "data.c"), ("obj", "data.o")] {
        write(folder, data, format, file);
        run(cc(folder).arg(reader(data, "c")).args([file, "-Wl,--fatal-warnings", "-o", "reader"]));
        assert_reader_passes(folder);
    }
}

/// The same, and to its reader in Rust too.
fn read_back(data: &str) {
    read_back_in_c(data);
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    write(folder, data, "rust", "data.rs");
    let mut rustc = Command::new("rustc");
    rustc.current_dir(folder).env("OUT_DIR", folder).arg(reader(data, "rs"));
    run(rustc.args(["--edition", "2024", "-D", "warnings", "-o", "reader"]));
    assert_reader_passes(folder);
}

#[test]
fn a_table_of_structs_with_strings_and_pointers() {
    read_back("table.lev");
}

#[test]
fn odd_names_layouts_floats_and_pointers() {
    read_back("odd.lir");
}

#[test]
fn plain_stray_and_outside_addresses_and_variables() {
    read_back("linked.lev");
}

#[test]
fn addresses_in_integers_and_of_other_types() {
    read_back_in_c("words.lir");
}

#[test]
fn an_expression_is_called_value() {
    let mut levare = Command::new(env!("CARGO_BIN_EXE_levare"));
    let source = run(levare.args(["eval", "-e", "[1u8, 2]", "--format", "c"]));
    assert!(source.contains("\nconst uint8_t VALUE[2] = {1, 2};\n"), "{source}");
}

/// Names do not depend on what else is exported, and clash with no macro and no other header.
#[test]
fn headers_stand_beside_others() {
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    for (names, stem) in
        [(["POINTERS", "WORD", "LAST"], "one"), (["BYTES", "TEXT", "MIXED"], "two")]
    {
        for format in ["c", "h"] {
            let mut levare = Command::new(env!("CARGO_BIN_EXE_levare"));
            levare.current_dir(folder).arg("eval").arg(program("neighbours.lev")).args(names);
            run(levare.args(["--format", format, "-o", &format!("{stem}.{format}")]));
        }
    }
    run(cc(folder).arg(program("read_neighbours.c")).args(["one.c", "two.c", "-o", "reader"]));
    assert_eq!(run(&mut Command::new(folder.join("reader"))), "ok\n");
}
