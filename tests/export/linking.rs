//! Programs in C and in Rust read back what the command has exported for the host.

use crate::support::tools::{ROOT, cc, run};
use levare::export::{Format, WriteOptions};
use std::fs;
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
fn unions_bit_fields_wide_integers_and_link_names() {
    read_back("overlays.lir");
}

#[test]
fn addresses_in_integers_and_of_other_types() {
    read_back_in_c("words.lir");
}

#[test]
fn c_strings_and_a_section_with_a_constant_and_a_variable() {
    read_back("commands.lev");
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

/// The C compiler's complaints about `code`, after the headers of some programs. Each program comes
/// with its target and its prefix.
fn complaints(programs: &[(&str, &str, &str)], code: &str) -> String {
    let (folder, mut source) = (TempDir::new().unwrap(), String::new());
    for (index, &(triple, prefix, text)) in programs.iter().enumerate() {
        let (mut export, mut options) =
            (super::export(triple, text).unwrap(), WriteOptions::default());
        options.prefix = prefix.to_owned();
        export.set_options(options);
        fs::write(folder.path().join(format!("{index}.h")), export.write(Format::CHeader).unwrap())
            .unwrap();
        source += &format!("#include \"{index}.h\"\n");
    }
    fs::write(folder.path().join("main.c"), source + code).unwrap();
    let output = cc(folder.path()).args(["-fsyntax-only", "main.c"]).output().unwrap();
    String::from_utf8(output.stderr).unwrap()
}

fn host() -> String {
    levare::ir::Target::host().unwrap().name().to_owned()
}

#[test]
fn headers_share_a_type_only_if_it_is_the_same() {
    let program = |variants: &str, name: &str| {
        format!(
            "pub enum Mode {{ {variants} }} pub struct Pin {{ mode: Mode, name: &'static CStr }}
            pub const {name}: &[Pin] = &[Pin {{ mode: Mode::Off, name: c\"a\" }}];"
        )
    };
    let (a, b, other) = (program("Off, On", "A"), program("Off, On", "B"), program("On, Off", "B"));
    let (host, code) =
        (&host(), "const char *name(int i) { return i ? A.ptr->name : B.ptr->name; }");
    assert_eq!(complaints(&[(host, "", &a), (host, "", &b)], code), "");
    assert!(complaints(&[(host, "", &a), (host, "", &other)], code).contains("a different Mode"));
    assert_eq!(
        complaints(&[(host, "", &a), (host, "x_", &other)], &code.replace("B.", "x_B.")),
        ""
    );
}

#[test]
fn a_header_asserts_the_byte_order_and_the_size_of_double() {
    let (text, host) = ("pub const GAINS: [f64; 2] = [1.5, 2.25];", &host());
    let reversed =
        if cfg!(target_endian = "little") { "s390x-unknown-linux-gnu" } else { super::X86_64 };
    assert!(complaints(&[(reversed, "", text)], "").contains("the other byte order"));
    let header = super::export(host, text).unwrap().write(Format::CHeader).unwrap();
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("gains.c"), header).unwrap();
    // This is how avr-gcc sees it.
    let output = cc(folder.path()).args(["-fsyntax-only", "-Ddouble=float", "gains.c"]).output();
    assert!(String::from_utf8(output.unwrap().stderr).unwrap().contains("a double of 64 bits"));
}
