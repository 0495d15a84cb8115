//! The first lines of IR text: the version of the format, and the target.

use super::cursor::Cursor;
use super::literals::quoted;
use super::{Parsed, error};
use crate::{Alignments, Endian, PointerWidth, Target};
use std::fmt::{self, Write};

/// The version of the format that is printed, and the newest that is read.
const VERSION: u32 = 1;

/// Checks the version, and gives the target that the text names, or else `requested` or the host.
pub(super) fn read(cursor: &mut Cursor, requested: Option<Target>) -> Parsed<Target> {
    let start = cursor.peek().span;
    if !cursor.eat("lir") {
        return cursor.expected(&format!("`lir {VERSION}`, which IR text starts with"));
    }
    let version: u32 = cursor.integer()?;
    if version != VERSION {
        let message = format!("this is version {version} of IR text; Levare reads {VERSION}");
        return error(cursor.since(start), message);
    }
    let line = cursor.peek().span;
    if !cursor.eat("target") {
        return requested.map_or_else(Target::host, Ok).or_else(|unknown| error(start, unknown));
    }
    let named = target(cursor)?;
    // Text that does not say how large enums are suits either size.
    let named = match requested.as_ref().and_then(Target::short_enums) {
        Some(are_short) if named.short_enums().is_none() => named.with_short_enums(are_short),
        _ => named,
    };
    match requested {
        Some(requested) if !suits(&named, &requested) => {
            let (ours, theirs) = (named.name(), requested.name());
            let theirs = match ours == theirs {
                true if named.short_enums() != requested.short_enums() => {
                    "one with another size of enums".into()
                }
                true => "another of that name".into(),
                false => format!("`{theirs}`"),
            };
            error(
                cursor.since(line),
                format!("this IR is for the target `{ours}`, not for {theirs}"),
            )
        }
        _ => Ok(named),
    }
}

fn suits(named: &Target, requested: &Target) -> bool {
    match requested.short_enums().or(named.short_enums()) {
        Some(are_short) => named.is_equivalent(&requested.clone().with_short_enums(are_short)),
        None => named.is_equivalent(requested),
    }
}

fn target(cursor: &mut Cursor) -> Parsed<Target> {
    let target = machine(cursor)?;
    if !cursor.at("short_enums") {
        return Ok(target);
    }
    Ok(target
        .with_short_enums(cursor.property("short_enums", &[("true", true), ("false", false)])?))
}

fn machine(cursor: &mut Cursor) -> Parsed<Target> {
    let span = cursor.peek().span;
    let name = cursor.text()?;
    if !cursor.at("endian") {
        let mut cfg = Vec::new();
        while cursor.eat("cfg") {
            cfg.push(cfg_pair(cursor)?);
        }
        let target = match cfg.is_empty() {
            true => Target::from_triple(&name),
            false => Target::from_cfg(&name, cfg.iter().map(|(key, value)| (&**key, &**value))),
        };
        return target.or_else(|unknown| error(span, unknown));
    }
    use {Alignments::*, PointerWidth::*};
    let endian = cursor.property("endian", &[("little", Endian::Little), ("big", Endian::Big)])?;
    let width = cursor.property("pointer", &[("16", Bits16), ("32", Bits32), ("64", Bits64)])?;
    let align =
        cursor.property("align", &[("1", UpTo1), ("2", UpTo2), ("4", UpTo4), ("8", Natural)])?;
    Ok(Target::custom(&name, endian, width, align))
}

/// `("target_os", "none")`
fn cfg_pair(cursor: &mut Cursor) -> Parsed<(String, String)> {
    cursor.expect("(")?;
    let key = cursor.text()?;
    cursor.expect(",")?;
    let value = cursor.text()?;
    cursor.expect(")").map(|()| (key, value))
}

pub(super) fn write(out: &mut dyn Write, target: &Target) -> fmt::Result {
    writeln!(out, "lir {VERSION}")?;
    write!(out, "target {}", quoted(target.name().as_bytes()))?;
    for (key, value) in target.source_cfg() {
        write!(out, " cfg({}, {})", quoted(key.as_bytes()), quoted(value.as_bytes()))?;
    }
    if target.platform().is_none() {
        let endian = if target.endian() == Endian::Big { "big" } else { "little" };
        let (bits, align) = (target.address().bits(), target.alignments() as u64);
        write!(out, " endian({endian}) pointer({bits}) align({align})")?;
    }
    if let Some(are_short) = target.short_enums() {
        write!(out, " short_enums({are_short})")?;
    }
    writeln!(out)
}
