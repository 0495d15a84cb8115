//! The build script: writes the prelude's Unicode tables from those of Rust's own library, so that
//! Lev classifies and converts every character as Rust does.

use std::fmt::Debug;
use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let folder = env::var_os("OUT_DIR").expect("Cargo sets this for build scripts");
    let tables = [
        table("alphabetic", &boundaries(char::is_alphabetic)),
        table("numeric", &boundaries(char::is_numeric)),
        table("lowercase", &boundaries(char::is_lowercase)),
        table("uppercase", &boundaries(char::is_uppercase)),
        table("printable", &boundaries(|c| c.escape_debug().len() == 1)),
        case_tables("to_lowercase", char::to_lowercase),
        case_tables("to_uppercase", char::to_uppercase),
    ];
    fs::write(Path::new(&folder).join("unicode.lev"), tables.concat())
}

fn non_ascii() -> impl Iterator<Item = char> {
    '\u{80}'..=char::MAX
}

fn table(name: &str, entries: &[impl Debug]) -> String {
    format!("fn {name}_table() -> &[i32] {{ &{entries:?} }}\n")
}

/// The code points at which a property starts to hold, stops, starts again, and so on.
fn boundaries(property: fn(char) -> bool) -> Vec<u32> {
    let mut holds = false;
    non_ascii()
        .filter(|&c| std::mem::replace(&mut holds, property(c)) != holds)
        .map(u32::from)
        .collect()
}

/// The two tables of a case conversion, with four numbers in each row. A run
/// `first, last, stride, offset` adds `offset` to every `stride`th character from `first` to `last`.
/// An expansion is a character followed by the two or three characters that it converts to.
fn case_tables<I: ExactSizeIterator<Item = char>>(name: &str, convert: fn(char) -> I) -> String {
    let (mut runs, mut expansions) = (Vec::<[i32; 4]>::new(), Vec::new());
    for c in non_ascii() {
        let (code, mut converted) = (c as i32, convert(c).map(|c| c as i32));
        if converted.len() > 1 {
            expansions.extend([code].into_iter().chain(converted).chain([0]).take(4));
            continue;
        }
        let offset = converted.next().map_or(0, |converted| converted - code);
        match runs.last_mut() {
            _ if offset == 0 => {}
            Some([first, last, stride, shared])
                if *shared == offset
                    && (code - *last == *stride || first == last && code - *last == 2) =>
            {
                (*stride, *last) = (code - *last, code);
            }
            _ => runs.push([code, code, 1, offset]),
        }
    }
    table(&format!("{name}_runs"), runs.as_flattened())
        + &table(&format!("{name}_expansions"), &expansions)
}
