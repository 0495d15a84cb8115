//! Programs in C and in Rust read back what the command has exported for the host.

use crate::support::tools::{ROOT, cc, run};
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

fn program(name: &str) -> PathBuf {
    Path::new(ROOT).join("tests/export/programs").join(name)
}

/// Links `data` to the programs `read_STEM`, which check every value, in each of the three ways.
fn read_back(data: &str) {
    let temporary = TempDir::new().unwrap();
    let (folder, stem) = (temporary.path(), data.split('.').next().unwrap());
    for (format, file) in [("c", "data.c"), ("h", "data.h"), ("obj", "data.o"), ("rust", "data.rs")]
    {
        let mut levare = Command::new(env!("CARGO_BIN_EXE_levare"));
        run(levare
            .current_dir(folder)
            .arg("eval")
            .arg(program(data))
            .args(["--format", format, "-o", file]));
    }
    let passes = || assert_eq!(run(&mut Command::new(folder.join("reader"))), "ok\n");
    for data in ["data.c", "data.o"] {
        run(cc(folder).arg(program(&format!("read_{stem}.c"))).args([
            data,
            "-Wl,--fatal-warnings",
            "-o",
            "reader",
        ]));
        passes();
    }
    let mut rustc = Command::new("rustc");
    rustc.current_dir(folder).env("OUT_DIR", folder).arg(program(&format!("read_{stem}.rs")));
    run(rustc.args(["--edition", "2024", "-D", "warnings", "-o", "reader"]));
    passes();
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
