//! Reading input files, and replacing output files.

use super::{Outcome, Stop};
use levare::Diagnostic;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

/// Keeps offsets within a span's range, and an endless device from filling the host's memory.
const MAX_FILE_SIZE: u64 = 1 << 30;

/// These name open streams, which look like plain files when the shell has redirected them.
const STREAM_PATHS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];

pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, "it is larger than 1 GiB"));
    }
    Ok(bytes)
}

pub(super) fn read_text(path: &Path) -> Outcome<String> {
    let name = path.display();
    let bytes =
        read(path).map_err(|error| Diagnostic::error(format!("cannot read `{name}`: {error}")))?;
    String::from_utf8(bytes).map_err(|error| {
        let (valid, rest) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
        let valid = String::from_utf8_lossy(valid);
        let line = valid.matches('\n').count() + 1;
        let column = valid.chars().rev().take_while(|&char| char != '\n').count() + 1;
        let note =
            format!("the byte {:#04x} at {name}:{line}:{column} starts no character", rest[0]);
        Diagnostic::error(format!("`{name}` is not UTF-8 text")).with_note(note).into()
    })
}

/// Gives `path` new contents in one step, or leaves it as it was.
pub(super) fn replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Outcome {
    try_replace(path, write)
        .map_err(|error| Stop::writing(&format!("`{}`", path.display()), &error))
}

fn try_replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let write_to = |file: &File| {
        let mut out = BufWriter::new(file);
        write(&mut out).and_then(|()| out.flush())
    };
    let old = fs::metadata(path).ok();
    // A device or a pipe is written to, and a symbolic link is followed: neither is replaced.
    let is_stream = STREAM_PATHS.iter().any(|stream| path.starts_with(stream));
    if is_stream || old.as_ref().is_some_and(|old| !old.is_file()) {
        return write_to(&File::options().append(true).open(path)?);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    // Made as any new file is, since a temporary one would be private to its owner.
    let new = tempfile::Builder::new()
        .make_in(path.parent().unwrap_or(&path), |path| File::create_new(path))?;
    if let Some(old) = old {
        new.as_file().set_permissions(old.permissions())?;
    }
    write_to(new.as_file())?;
    new.persist(&path).map(drop).map_err(|failure| failure.error)
}
