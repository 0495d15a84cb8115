//! Writes a command's result, to standard output or to a file.

use super::input::is_standard;
use super::session::Session;
use super::temp_file::TempFile;
use super::{Outcome, Stop};
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{self, Path, PathBuf};

/// These name open streams, which look like plain files when the shell has redirected them.
const STREAM_PATHS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];

/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// Whether a terminal can show a result.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Text,
    Binary,
}

impl Session {
    /// Writes to `path`, or else to standard output. A file is replaced atomically, and is
    /// unchanged after a failure.
    pub(super) fn deliver(
        &self,
        path: Option<&Path>,
        content: Content,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Outcome {
        let Some(path) = path.filter(|path| !is_standard(path)) else {
            if content == Content::Binary && io::stdout().is_terminal() {
                return Err(Stop::Usage("the result is not text: name a file with `-o`".into()));
            }
            self.console.write(|out| out.flush())?;
            return buffered(io::stdout(), write).map_err(Stop::writing_output);
        };
        let name = format!("`{}`", path.display());
        // A device or a pipe is written to, and not replaced.
        let written = if is_stream(path) || fs::metadata(path).is_ok_and(|old| !old.is_file()) {
            self.console.flush();
            File::options().append(true).open(path).and_then(|file| buffered(file, write))
        } else if self.has_read(path) {
            return Err(Stop::Usage(format!("{name} is an input, which `-o` would overwrite")));
        } else {
            replace(path, write)
        };
        written.map_err(|error| Stop::writing(&name, &error))
    }
}

/// Whether `path` stands for a stream that is open already.
pub(super) fn is_stream(path: &Path) -> bool {
    is_standard(path) || STREAM_PATHS.iter().any(|stream| path.starts_with(stream))
}

fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let path = follow_links(path)?;
    let new = TempFile::new_in(path.parent().unwrap_or(&path))?;
    if let Ok(old) = fs::metadata(&path) {
        new.file.set_permissions(old.permissions())?;
    }
    buffered(&new.file, write)?;
    new.persist(&path)
}

/// Where a symbolic link leads, even if no file is there yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path.set_file_name(next);
    }
    Err(io::Error::other("it is a loop of symbolic links"))
}

fn buffered(
    out: impl Write,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    write(&mut out).and_then(|()| out.flush())
}
