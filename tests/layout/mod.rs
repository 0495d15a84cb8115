//! Layouts and constant bytes against clang's, for generated types on every tested target.
//!
//! `clang.txt` and `clang128.txt` hold the answers. `regenerate.sh` writes them again, after a change to the generator.

mod clang;
mod evaluate;
mod generate;

use crate::support::engines;
use crate::support::width::quick_or_long;
use evaluate::Method;
use generate::{Sample, Shape};
use indexmap::IndexMap;
use levare::export::Format;
use levare::ir::Target;
use std::{env, fmt, fs};

/// Targets that have rules of their own for bit-fields or for `double`.
const UNUSUAL: &[&str] =
    &["x86_64-pc-windows-gnu", "armv7-apple-ios", "armebv7r-none-eabi", "powerpc64-ibm-aix"];

/// What is compared of one type and its value.
struct Answer {
    /// The size, the alignment, the offset of each field, and that of the tag.
    numbers: Vec<u64>,
    bytes: Vec<u8>,
}

/// A line of the fixture. A dot is a zero byte.
impl fmt::Display for Answer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.numbers.iter().try_for_each(|number| write!(out, "{number} "))?;
        out.write_str("=")?;
        self.bytes.iter().try_for_each(|&byte| match byte {
            0 => out.write_str("."),
            _ => write!(out, "{byte:02x}"),
        })
    }
}

/// The fixture's first line, which ties it to the C that it answers.
fn heading(source: &str) -> String {
    let fnv = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!(
        "size align offsets =bytes, for the C of hash {:08x}",
        source.bytes().fold(0x811c_9dc5, fnv)
    )
}

/// Targets with the same answers share a section.
fn regenerate(clang: &str, shapes: &[Shape], samples: &[Sample], triples: &[&str]) -> String {
    let source = clang::source(shapes, samples);
    let mut sections = IndexMap::<String, Vec<&str>>::new();
    for &triple in triples {
        let answers = clang::answers(&clang::compile(clang, &source, triple), shapes.len());
        let lines = answers.iter().map(|answer| format!("{answer}\n")).collect();
        sections.entry(lines).or_default().push(triple);
    }
    let sections =
        sections.iter().map(|(lines, triples)| format!("\n{}\n{lines}", triples.join(" ")));
    heading(&source) + "\n" + &sections.collect::<String>()
}

/// The C that Levare exports must pass its own assertions under clang, and give the same bytes.
fn check_exported_c(clang: &str, shapes: &[Shape], samples: &[Sample], triple: &str) {
    let export = evaluate::export(shapes, samples, Target::from_triple(triple).unwrap());
    let source = String::from_utf8(export.write(Format::C).unwrap()).unwrap();
    let object = clang::compile(clang, &source, triple);
    for (_, value) in export.objects().filter(|(_, it)| it.bytes.len() > 1) {
        let is_found = object.windows(value.bytes.len()).any(|bytes| bytes == value.bytes);
        assert!(is_found || value.bytes.iter().all(|&it| it == 0), "{:?} on {triple}", value.name);
    }
}

#[test]
fn layouts_and_bytes_agree_with_clang() {
    agree("clang.txt", 260, false);
}

#[test]
fn they_agree_with_128_bit_integers_too() {
    agree("clang128.txt", 90, true);
}

fn agree(fixture: &str, count: usize, needs_int128: bool) {
    let path = format!("{}/tests/layout/{fixture}", env!("CARGO_MANIFEST_DIR"));
    let (shapes, samples) = generate::cases(count, needs_int128);
    let mut triples = [Target::TESTED, UNUSUAL].concat();
    triples.retain(|it| !needs_int128 || Target::from_triple(it).unwrap().has_int128());
    let clang = env::var("LEVARE_REGENERATE_WITH");
    if let Ok(clang) = &clang {
        fs::write(&path, regenerate(clang, &shapes, &samples, &triples)).unwrap();
    }
    let fixture = fs::read_to_string(path).unwrap();
    let lines: Vec<_> = fixture.lines().collect();
    let source = clang::source(&shapes, &samples);
    assert_eq!(lines[0], heading(&source), "the cases have changed: run regenerate.sh");
    let with_methods = |engine| [Method::Built, Method::Stored].map(|method| (engine, method));
    let ways: Vec<_> = engines::all().into_iter().flat_map(with_methods).collect();
    for (number, &triple) in triples.iter().enumerate() {
        let section = lines.iter().position(|line| line.split(' ').any(|word| word == triple));
        let expected = &lines[section.expect("every target has a section") + 1..][..shapes.len()];
        // In an ordinary run, the targets take turns with the engines and methods.
        for &((engine, options), method) in quick_or_long(&ways[number % ways.len()..][..1], &ways)
        {
            let target = Target::from_triple(triple).unwrap();
            let found = evaluate::answers(&shapes, &samples, target, options, method);
            for (index, (found, &expected)) in found.iter().zip(expected).enumerate() {
                let case = format!("T{index} on {triple}, {method:?} by {engine}");
                assert_eq!(found.to_string(), expected, "{case}: {:?}", shapes[index]);
            }
        }
        clang.iter().for_each(|clang| check_exported_c(clang, &shapes, &samples, triple));
    }
}
