//! Targets, against rustc's description of each, and the spellings of GCC and clang.

use levare_ir::{Alignments, Endian, FileId, IntType, Module, PointerWidth, Target, Type, Types};
use serde_json::{Map, Value};
use std::collections::BTreeSet;
use std::process::Command;

fn rustc(arguments: &[&str]) -> String {
    let output =
        Command::new("rustc").args(arguments).env("RUSTC_BOOTSTRAP", "1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Every target of rustc, with its specification.
fn specifications() -> Vec<(Target, Value)> {
    let json = rustc(&["-Zunstable-options", "--print", "all-target-specs-json"]);
    let all: Map<String, Value> = serde_json::from_str(&json).unwrap();
    assert!(all.len() > 300);
    all.into_iter().map(|(triple, spec)| (target(&triple), spec)).collect()
}

fn target(triple: &str) -> Target {
    Target::from_triple(triple).unwrap_or_else(|error| panic!("{error}"))
}

/// The lines that `rustc --print cfg` would have.
fn cfg_of(target: &Target) -> BTreeSet<String> {
    let line = |(name, value): (&str, Option<&str>)| match value {
        Some(value) => format!("{name}={value:?}"),
        None => name.to_owned(),
    };
    target.cfg().into_iter().map(line).collect()
}

fn cfg_in(spec: &Value) -> BTreeSet<String> {
    let text = |key, default| spec[key].as_str().unwrap_or(default);
    let pointer = spec["target-pointer-width"].as_u64().unwrap();
    let mut cfg = BTreeSet::from([
        format!("target_arch={:?}", text("arch", "")),
        format!("target_os={:?}", text("os", "none")),
        format!("target_env={:?}", text("env", "")),
        format!("target_abi={:?}", text("abi", "")),
        format!("target_vendor={:?}", text("vendor", "unknown")),
        format!("target_endian={:?}", text("target-endian", "little")),
        format!("target_pointer_width=\"{pointer}\""),
    ]);
    for family in spec["target-family"].as_array().into_iter().flatten() {
        cfg.insert(format!("target_family={family}"));
        cfg.extend(family.as_str().filter(|&it| it != "wasm").map(str::to_owned));
    }
    let widest = spec["max-atomic-width"].as_u64().unwrap_or(pointer);
    for bits in [8, 16, 32, 64, 128] {
        if bits <= widest && spec["atomic-cas"] != false {
            cfg.insert(format!("target_has_atomic=\"{bits}\""));
            cfg.extend((bits == pointer).then(|| "target_has_atomic=\"ptr\"".to_owned()));
        }
    }
    cfg
}

#[test]
fn every_target_of_rustc_has_its_cfg() {
    let differences = Vec::from_iter(specifications().iter().filter_map(|(target, spec)| {
        let odd = &cfg_of(target) ^ &cfg_in(spec);
        (!odd.is_empty()).then(|| format!("{}: {odd:?}", target.name()))
    }));
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

/// Asks about every target if `LEVARE_LONG` is set, and otherwise about a sample.
#[test]
fn cfg_is_what_rustc_prints() {
    let stride = if std::env::var_os("LEVARE_LONG").is_some() { 1 } else { 37 };
    for triple in rustc(&["--print", "target-list"]).lines().step_by(stride) {
        let ours = cfg_of(&target(triple));
        let names = "target_abi target_arch target_endian target_env target_family \
                     target_has_atomic target_os target_pointer_width target_vendor unix windows";
        let is_named = |line: &&str| names.split(' ').any(|it| line.split('=').next() == Some(it));
        let printed = rustc(&["--print", "cfg", "--target", triple]);
        let theirs = printed.lines().filter(is_named).filter(|&it| it != "target_has_atomic");
        assert_eq!(ours, theirs.map(str::to_owned).collect(), "{triple}");
    }
}

/// The alignment in bytes that an LLVM data layout gives the type `name`.
fn align_in(layout: &str, name: &str) -> Option<u64> {
    let entry = layout.split('-').find_map(|it| it.strip_prefix(name)?.strip_prefix(':'))?;
    Some(entry.split(':').next()?.parse::<u64>().ok()? / 8)
}

#[test]
fn every_target_of_rustc_has_its_layout() {
    for (target, spec) in specifications() {
        let (name, layout) = (target.name(), spec["data-layout"].as_str().unwrap());
        let types = Types::new(target.clone());
        let ours = [Type::U16, Type::U32, Type::U64, Type::F64];
        let ours = ours.map(|ty| types.layout(ty).unwrap().align);
        let mut theirs = [("i16", 2), ("i32", 4), ("i64", 4), ("f64", 8)]
            .map(|(ty, default)| align_in(layout, ty).unwrap_or(default));
        if spec["arch"] == "m68k" {
            // LLVM departs from GCC's ABI here, which aligns nothing to more than two bytes.
            theirs = [2; 4];
        }
        assert_eq!(ours, theirs, "{name}");
        // clang aligns `__int128` on AMD's GPUs although their data layout does not.
        let wide = if name.starts_with("amdgcn") { Some(16) } else { align_in(layout, "i128") };
        assert_eq!(target.int128_align(), wide.unwrap_or(theirs[2]), "{name}");
        let is_short = target.c_enum_tag(0, 1) == Some(IntType::U8);
        assert_eq!(
            is_short || target.is_enum_size_disputed(),
            spec["c-enum-min-bits"] == 8,
            "{name}"
        );
    }
}

#[test]
fn a_target_is_the_same_from_its_cfg() {
    for (target, _) in specifications() {
        let pairs = target.cfg().into_iter().filter_map(|(name, value)| Some((name, value?)));
        let described = Target::from_cfg("board", pairs).unwrap();
        // No `cfg` value tells this processor from other 32-bit Arms of Apple's.
        assert_eq!(described.is_equivalent(&target), !target.name().starts_with("armv7k"));
    }
}

#[test]
fn the_spellings_of_c_compilers_name_rustc_s_targets() {
    for (spelling, triple) in [
        ("x86_64-linux-gnu", "x86_64-unknown-linux-gnu"),
        ("x86_64-pc-linux-gnu", "x86_64-unknown-linux-gnu"),
        ("x86_64-redhat-linux", "x86_64-unknown-linux-gnu"),
        ("x86_64-alpine-linux-musl", "x86_64-unknown-linux-musl"),
        ("amd64-unknown-freebsd14.0", "x86_64-unknown-freebsd"),
        ("x86_64-w64-mingw32", "x86_64-pc-windows-gnu"),
        ("x86_64-w64-windows-gnu", "x86_64-pc-windows-gnu"),
        ("x86_64-pc-windows-msvc19.33.0", "x86_64-pc-windows-msvc"),
        ("x86_64-pc-windows-cygnus", "x86_64-pc-cygwin"),
        ("i686-mingw32", "i686-pc-windows-gnu"),
        ("i686-w64-gnu", "i686-pc-windows-gnu"),
        ("x86_64-bios-none", "x86_64-unknown-none"),
        ("i686-win32", "i686-pc-windows-msvc"),
        ("i686-gnu", "i686-unknown-hurd-gnu"),
        ("x86_64-macos", "x86_64-apple-darwin"),
        ("arm64-apple-macos", "aarch64-apple-darwin"),
        ("arm64-apple-darwin23.1.0", "aarch64-apple-darwin"),
        ("arm64-apple-ios17.0-simulator", "aarch64-apple-ios-sim"),
        ("aarch64-linux-android21", "aarch64-linux-android"),
        ("armv7a-unknown-linux-androideabi24", "armv7-linux-androideabi"),
        ("aarch64-none-elf", "aarch64-unknown-none"),
        ("arm-none-linux-gnueabihf", "arm-unknown-linux-gnueabihf"),
        ("armv7l-unknown-linux-gnueabihf", "armv7-unknown-linux-gnueabihf"),
        ("arm-none-eabi", "armv4t-none-eabi"),
        ("thumbv7em-none-unknown-eabihf", "thumbv7em-none-eabihf"),
        ("thumbv8.1m.main-unknown-none-eabi", "thumbv8m.main-none-eabi"),
        ("avr-unknown-unknown", "avr-none"),
        ("msp430-elf", "msp430-none-elf"),
        ("xtensa-esp32-elf", "xtensa-esp32-none-elf"),
        ("riscv-none-elf", "riscv32imac-unknown-none-elf"),
        ("riscv32-corev-elf", "riscv32imac-unknown-none-elf"),
        ("riscv64-unknown-unknown-elf", "riscv64imac-unknown-none-elf"),
        ("riscv64-linux-gnu", "riscv64gc-unknown-linux-gnu"),
        ("ppc64le-redhat-linux", "powerpc64le-unknown-linux-gnu"),
        ("powerpc64-ibm-aix7.2.0.0", "powerpc64-ibm-aix"),
        ("x86_64--netbsd", "x86_64-unknown-netbsd"),
        ("armv7--netbsdelf-eabihf", "armv7-unknown-netbsd-eabihf"),
        ("thumbv7em-none--eabi", "thumbv7em-none-eabi"),
        ("armv6-m-none-eabi", "thumbv6m-none-eabi"),
        ("armv7e-m-none-eabihf", "thumbv7em-none-eabihf"),
        ("x86_64-w64-mingw32ucrt", "x86_64-pc-windows-gnu"),
        ("aarch64-unknown-nto-qnx7.1.0", "aarch64-unknown-nto-qnx710"),
        ("bpf", "bpfel-unknown-none"),
        ("wasm32", "wasm32-unknown-unknown"),
        ("wasm32-unknown-wasi", "wasm32-wasip1"),
    ] {
        assert!(target(spelling).is_equivalent(&target(triple)), "{spelling}");
    }
    assert!(!target("x86_64-linux-musl").is_equivalent(&target("x86_64-linux-gnu")));
}

#[test]
fn an_unknown_word_is_refused_with_a_suggestion() {
    for (triple, suggestion) in [
        ("i686-windwos-msvc", "i686-windows-msvc"),
        ("x86_64-linxu-gnu", "x86_64-linux-gnu"),
        ("x86_64-unknown-linux-gun", "x86_64-unknown-linux-gnu"),
        ("i686-windwos-elf", "i686-windows-elf"),
        ("thumv7em-none-eabi", "thumbv7em-none-eabi"),
        ("thumbv7em-nnoe-eabi", "thumbv7em-none-eabi"),
        ("riscv32imca-unknown-none-elf", "riscv32imac-unknown-none-elf"),
        ("X86_64-linux-gnu", "x86_64-linux-gnu"),
        ("X86_64-Linux-GNU", "x86_64-linux-gnu"),
        ("i686-w64-mingw", "i686-w64-mingw32"),
        ("i686-linux-msvc", "i686-unknown-linux-gnu"),
        ("aarch64-linux-gnux32", "aarch64-unknown-linux-gnu"),
        ("x86_64-unknown-wasm", "x86_64-unknown-linux-gnu"),
        ("x86_64-banana", "x86_64-unknown-linux-gnu"),
        ("x86_64-gnu-linux", "x86_64-unknown-linux-gnu"),
        ("x86_64-unknown-nowhere", "x86_64-unknown-linux-gnu"),
        ("x86_64--", "x86_64-unknown-linux-gnu"),
        ("i686", "i686-unknown-linux-gnu"),
        ("", "x86_64-unknown-linux-gnu"),
    ] {
        let message = Target::from_triple(triple).unwrap_err().to_string();
        assert!(message.contains(&format!(" `{suggestion}`")), "{message}");
    }
}

/// The sizes are those of `arm-none-eabi-gcc` and `avr-gcc`, with each of the two flags.
#[test]
fn an_enum_takes_the_integer_that_c_gives_it() {
    use IntType::*;
    let (arm, avr) = (target("thumbv7em-none-eabi"), target("avr-none"));
    let short = arm.clone().with_short_enums(true);
    assert!(arm.is_enum_size_disputed() && !short.is_enum_size_disputed());
    for (min, max, tags) in [
        (0, 255, [I32, U8, I16]),
        (-1, 127, [I32, I8, I16]),
        (-1, 128, [I32, I16, I16]),
        (0, 65_535, [I32, U16, U16]),
        (0, 1 << 31, [U32, U32, U32]),
        (-1, 1 << 31, [I64, I64, I64]),
    ] {
        assert_eq!([&arm, &short, &avr].map(|it| it.c_enum_tag(min, max).unwrap()), tags);
    }
    assert_eq!(arm.c_enum_tag(-1, 1 << 63), None);
}

#[test]
fn a_target_survives_being_stored_and_printed() {
    let cfg = [("target_arch", "arm"), ("target_endian", "big"), ("target_pointer_width", "32")];
    let custom =
        |name| Target::custom(name, Endian::Big, PointerWidth::Bits64, Alignments::Natural);
    let named = ["x86_64-pc-windows-msvc", "powerpc64-ibm-aix", "arm-none-eabi"].map(target);
    let others = [custom("dsp"), custom("powerpc64-ibm-aix"), Target::from_cfg("x", cfg).unwrap()];
    assert_ne!(named[1], others[1]);
    for plain in named.into_iter().chain(others) {
        for target in [plain.clone().with_short_enums(true), plain] {
            let bytes = postcard::to_allocvec(&target).unwrap();
            assert_eq!(postcard::from_bytes(&bytes), Ok(target.clone()));
            let text = Module::new(target.clone()).to_string();
            assert_eq!(Module::parse(&text, FileId::default(), None).unwrap().target(), &target);
        }
    }
}

#[test]
fn a_stored_layout_outlives_the_meaning_of_its_name() {
    let fields = ("i686-mingw32", Endian::Little, PointerWidth::Bits32, Alignments::UpTo4, false);
    let stored: Target = postcard::from_bytes(&postcard::to_allocvec(&fields).unwrap()).unwrap();
    assert_eq!(stored.alignments(), Alignments::UpTo4);
    assert_eq!(target("i686-mingw32").alignments(), Alignments::Natural);
}
