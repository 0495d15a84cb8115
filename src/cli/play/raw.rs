//! Opens the path of `--out`: a raw MIDI device, a FIFO, or a file of raw MIDI bytes.

use crate::cli::session::Session;
use crate::cli::{Outcome, Stop, output, render};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

/// How much of a file is read to tell whether it is raw MIDI.
const SAMPLE: u64 = 4096;

/// Refuses a regular file that has the name of another format, or holds anything but raw MIDI.
pub(super) fn open(session: &Session, path: &Path) -> Outcome<File> {
    let name = format!("`{}`", path.display());
    let failed = |error| Stop::writing(&name, &error);
    let is_file = fs::metadata(path).ok().map(|old| old.is_file());
    if is_file == Some(true) && session.has_read(path) {
        return Err(Stop::Usage(format!("{name} is an input, which `--out` would overwrite")));
    }
    if is_file != Some(false)
        && !output::is_stream(path)
        && (render::names_a_format(path) || is_file.is_some() && !is_raw(path).map_err(failed)?)
    {
        return Err(Stop::Usage(format!(
            "`--out` sends untimed bytes to a MIDI device or a FIFO, and will not write them to \
             {name}: to make a file, use `levare render -o`"
        )));
    }
    File::create(path).map_err(failed)
}

/// Whether a file starts with whole messages, as `--out` writes them.
fn is_raw(path: &Path) -> io::Result<bool> {
    let mut bytes = Vec::new();
    let is_whole = (File::open(path)?.take(SAMPLE).read_to_end(&mut bytes)? as u64) < SAMPLE;
    let mut messages = bytes.chunk_by(|_, &next| next < 0x80).peekable();
    while let Some(message) = messages.next() {
        let is_cut = !is_whole && messages.peek().is_none();
        match message {
            [0x80..0xC0 | 0xE0..0xF0, _, _] | [0xC0..0xE0, _] | [0xF0, ..] | [0xF7] => {}
            [0x80..0xF0] | [0x80..0xF0, _] if is_cut => {}
            _ => return Ok(false),
        }
    }
    Ok(true)
}
