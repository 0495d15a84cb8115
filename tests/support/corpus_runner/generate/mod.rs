//! Programs too regular to write out. They print checksums, and rustc says which are right.

mod constructs;
mod crossed;
mod integers;
mod sizes;

use std::fs;

use super::Program;
use crate::width::quick_or_long;

/// A program for Levare, and the Rust program whose output it must have.
pub struct Twins {
    pub lev: Program,
    pub rust: Program,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Language {
    Lev,
    Rust,
}

/// Folds a value into a checksum that depends on every bit and on the order.
const MIX: &str = "fn mix(total: u64, value: u64) -> u64 {
    (total.rotate_left(23) ^ value).wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(1)
}
";

/// The programs of an ordinary run: a few of each family, since rustc must compile them too.
const SAMPLE: [&str; 7] = [
    "generated/integers/i16/operations",
    "generated/integers/i8/checked_add",
    "generated/integers/u32/checked_sub",
    "generated/integers/i64/checked_mul",
    "generated/sizes/variants",
    "generated/crossed/few/captures_1/non_tail",
    "generated/crossed/spilled/captures_5/tail",
];

pub fn generated_programs() -> Vec<Twins> {
    let families = [integers::programs(), sizes::programs(), crossed::programs()];
    let (mut sample, rest): (Vec<_>, Vec<_>) =
        families.into_iter().flatten().partition(|twins| SAMPLE.contains(&&*twins.lev.name));
    assert_eq!(sample.len(), SAMPLE.len(), "`SAMPLE` names a program that is not generated");
    sample.extend(quick_or_long(Vec::new(), rest));
    sample
}

impl Twins {
    fn write(name: &str, source: impl Fn(Language) -> String) -> Twins {
        let write = |language, extension| {
            let source = source(language) + MIX;
            let path =
                super::scratch_folder().join(format!("{}.{extension}", name.replace('/', "_")));
            fs::write(&path, &source).expect("the target folder is writable");
            Program::parse(format!("generated/{name}"), path, &source).expect("valid comments")
        };
        Twins { lev: write(Language::Lev, "lev"), rust: write(Language::Rust, "rs") }
    }
}

/// The text for each item, joined.
fn join<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    text: impl Fn(T) -> String,
) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(separator)
}
