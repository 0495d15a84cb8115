//! Levare's object files for `twin.lev` against clang's for `twin.c`, on every tested target.
//!
//! `clang.txt` holds the answers. `regenerate.sh` writes it again, after a change to the twins.

use super::{export, hex, outline};
use crate::support::tools::{ROOT, run};
use levare::export::{Export, Format};
use levare::ir::Target;
use object::{
    File, FileFlags, Object, ObjectSection, ObjectSymbol, Relocation, RelocationFlags,
    RelocationTarget, SectionIndex,
};
use pretty_assertions::assert_eq;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

const LEV: &str = include_str!("programs/twin.lev");
const C: &str = include_str!("programs/twin.c");
const WASM: &str = "wasm32-unknown-unknown";

#[test]
fn bytes_and_relocations_agree_with_clang() {
    let path = Path::new(ROOT).join("tests/export/clang.txt");
    let triples = Target::TESTED.iter().filter(|&&triple| triple != WASM);
    let exports: Vec<_> = triples.map(|triple| export(triple, LEV).unwrap()).collect();
    if let Ok(clang) = env::var("LEVARE_REGENERATE_WITH") {
        let answer = |export: &Export| {
            let answer = describe(&compile(&clang, C.as_bytes(), export), export);
            assert_eq!(
                describe(&compile(&clang, &export.write(Format::C).unwrap(), export), export),
                answer
            );
            answer
        };
        fs::write(&path, exports.iter().map(answer).collect::<String>()).unwrap();
    }
    let ours =
        exports.iter().map(|export| describe(&export.write(Format::Object).unwrap(), export));
    assert_eq!(ours.collect::<String>(), fs::read_to_string(path).unwrap());
}

/// `describe` reads no WebAssembly, so compare with RISC-V, which has the same layouts.
#[test]
fn webassembly_has_the_objects_of_riscv32() {
    let [wasm, riscv] =
        [WASM, "riscv32imac-unknown-none-elf"].map(|triple| outline(&export(triple, LEV).unwrap()));
    assert_eq!(wasm, riscv);
}

fn compile(clang: &str, source: &[u8], export: &Export) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("twin.c"), source).unwrap();
    let mut command = Command::new(clang);
    command.current_dir(&folder).args([
        "-ffreestanding",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-c",
        "twin.c",
        "-o",
        "twin.o",
        "-target",
    ]);
    run(match export.types().target().name() {
        "avr-none" => command.args(["avr-none", "-mdouble=64", "-Wno-avr-rtlib-linking-quirks"]),
        triple => {
            command.arg(triple.replace("riscv32imac", "riscv32").replace("riscv64gc", "riscv64"))
        }
    });
    fs::read(folder.path().join("twin.o")).unwrap()
}

/// The header of an object file, and the bytes and relocations of each named object of `export`.
fn describe(bytes: &[u8], export: &Export) -> String {
    let (file, target) = (File::parse(bytes).unwrap(), export.types().target());
    let flags = if let FileFlags::Elf { e_flags, .. } = file.flags() {
        format!(" flags {e_flags:#x}")
    } else {
        String::new()
    };
    let mut text =
        format!("{}: {:?} {:?}{flags}\n", target.name(), file.format(), file.architecture());
    let width = export.types().layout(levare::ir::Type::USIZE).unwrap().size as usize;
    for (name, size) in
        export.objects().filter_map(|(_, it)| Some((it.name.as_ref()?, it.bytes.len())))
    {
        let symbol = file
            .symbols()
            .find(|it| it.is_global() && it.name().unwrap().trim_start_matches('_') == name)
            .unwrap();
        let section = file.section_by_index(symbol.section_index().unwrap()).unwrap();
        let start = symbol.address() - section.address();
        let mut bytes = section.data().unwrap()[start as usize..][..size].to_vec();
        let mut relocations: Vec<_> = section
            .relocations()
            .filter(|(at, _)| (start..start + size as u64).contains(at))
            .collect();
        relocations.sort_by_key(|&(at, _)| at);
        let mut lines = String::new();
        for (at, relocation) in relocations {
            let at = (at - start) as usize;
            let word =
                |at: usize| bytes.get(at..at + width).map_or(0, |word| target.endian().read(word));
            let implicit = if relocation.has_implicit_addend() { word(at) } else { 0 };
            let destination = destination(&file, &relocation, implicit, word(at + width));
            lines += &format!("    {at}: type {} to {destination}\n", number(&relocation));
            bytes[at..at + width].fill(0);
        }
        text += &format!("  {} {}\n{lines}", symbol.name().unwrap(), hex(&bytes));
    }
    text
}

fn number(relocation: &Relocation) -> u32 {
    match relocation.flags() {
        RelocationFlags::Elf { r_type } => r_type,
        RelocationFlags::Coff { typ } => typ.into(),
        RelocationFlags::MachO { r_type, r_length, .. } => {
            u32::from(r_type) << 4 | u32::from(r_length)
        }
        flags => panic!("{flags:?}"),
    }
}

/// A global symbol and an addend. Anything else is a string of `len` bytes, and is shown.
fn destination(file: &File<'_>, relocation: &Relocation, implicit: u64, len: u64) -> String {
    let addend = implicit.wrapping_add_signed(relocation.addend());
    let text = |section: SectionIndex, address| {
        let bytes = file.section_by_index(section).unwrap().data_range(address, len).unwrap();
        format!("{:?}", str::from_utf8(bytes.unwrap()).unwrap())
    };
    match relocation.target() {
        RelocationTarget::Symbol(index) => {
            let symbol = file.symbol_by_index(index).unwrap();
            // Microsoft's ABI gives string literals global names.
            if symbol.is_global() && !symbol.name().unwrap().starts_with("??_C") {
                return format!("{}+{addend}", symbol.name().unwrap());
            }
            text(symbol.section_index().unwrap(), symbol.address() + addend)
        }
        RelocationTarget::Section(section) => text(section, addend),
        other => panic!("{other:?}"),
    }
}
