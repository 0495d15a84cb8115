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
    match requested {
        Some(requested) if requested != named => {
            let (ours, theirs) = (named.name(), requested.name());
            let theirs =
                if ours == theirs { "another of that name".into() } else { format!("`{theirs}`") };
            error(
                cursor.since(line),
                format!("this IR is for the target `{ours}`, not for {theirs}"),
            )
        }
        _ => Ok(named),
    }
}

fn target(cursor: &mut Cursor) -> Parsed<Target> {
    let span = cursor.peek().span;
    let name = cursor.text()?;
    if !cursor.at("endian") {
        return Target::from_triple(&name).or_else(|unknown| error(span, unknown));
    }
    use {Alignments::*, PointerWidth::*};
    let endian = cursor.property("endian", &[("little", Endian::Little), ("big", Endian::Big)])?;
    let width = cursor.property("pointer", &[("16", Bits16), ("32", Bits32), ("64", Bits64)])?;
    let align =
        cursor.property("align", &[("1", UpTo1), ("2", UpTo2), ("4", UpTo4), ("8", Natural)])?;
    Ok(Target::custom(&name, endian, width, align))
}

pub(super) fn write(out: &mut dyn Write, target: &Target) -> fmt::Result {
    writeln!(out, "lir {VERSION}")?;
    write!(out, "target {}", quoted(target.name().as_bytes()))?;
    if Target::from_triple(target.name()).as_ref() != Ok(target) {
        let endian = if target.endian() == Endian::Big { "big" } else { "little" };
        let (bits, align) = (target.address().bits(), target.alignments() as u64);
        write!(out, " endian({endian}) pointer({bits}) align({align})")?;
    }
    writeln!(out)
}
