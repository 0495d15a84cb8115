//! Writes a command's result, to standard output or to a file.

use super::input::is_standard;
use super::session::Session;
use super::temp_file::TempFile;
use super::{Outcome, Stop};
use std::collections::HashSet;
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

/// A file that is written beside a command's result, with its contents.
pub(super) type Companion<'a> = (&'a Path, Vec<u8>);

impl Session {
    /// [Delivers](Self::deliver) a result with its companions, and with a rule for all of them in
    /// `depfile`. No file is replaced until each has been written.
    pub(super) fn deliver_with<'a>(
        &self,
        path: Option<&Path>,
        mut companions: Vec<Companion<'a>>,
        depfile: Option<&'a Path>,
        deliver: impl FnOnce() -> Outcome,
    ) -> Outcome {
        let mut paths = Vec::from_iter(path.into_iter().chain(companions.iter().map(|it| it.0)));
        if let Some(depfile) = depfile {
            if path.is_none_or(is_stream) {
                return Err(Stop::Usage("`--depfile` needs `-o` to name a file".into()));
            }
            companions.push((depfile, self.dependencies(&paths)?));
            paths.push(depfile);
        }
        check_distinct(&paths)?;
        let (direct, replaced): (Vec<_>, Vec<_>) =
            companions.iter().partition(|(path, _)| is_written_in_place(path));
        let fail = |path: &Path, error| Stop::writing(&format!("`{}`", path.display()), &error);
        let mut staged = Vec::new();
        for (path, bytes) in replaced {
            if self.has_read(path) {
                let name = path.display();
                return Err(Stop::Usage(format!("`{name}` is an input, and would be overwritten")));
            }
            staged.push(stage(path, |out| out.write_all(bytes)).map_err(|it| fail(path, it))?);
        }
        for (path, bytes) in direct {
            self.deliver(Some(path), Content::Text, |out| out.write_all(bytes))?;
        }
        deliver()?;
        staged
            .into_iter()
            .try_for_each(|(new, path)| new.persist(&path).map_err(|it| fail(&path, it)))
    }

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
        let written = if is_written_in_place(path) {
            self.console.flush();
            File::options().append(true).open(path).and_then(|file| buffered(file, write))
        } else if self.has_read(path) {
            return Err(Stop::Usage(format!("{name} is an input, which `-o` would overwrite")));
        } else {
            stage(path, write).and_then(|(new, path)| new.persist(&path))
        };
        written.map_err(|error| Stop::writing(&name, &error))
    }
}

/// Whether `path` stands for a stream that is open already.
pub(super) fn is_stream(path: &Path) -> bool {
    is_standard(path) || STREAM_PATHS.iter().any(|stream| path.starts_with(stream))
}

/// A device or a pipe is written to, and not replaced.
fn is_written_in_place(path: &Path) -> bool {
    is_stream(path) || fs::metadata(path).is_ok_and(|old| !old.is_file())
}

fn check_distinct(paths: &[&Path]) -> Outcome {
    let mut seen = HashSet::new();
    for path in paths.iter().filter(|path| !is_written_in_place(path)) {
        let place = follow_links(path)
            .ok()
            .and_then(|path| Some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?)));
        if place.is_some_and(|place| !seen.insert(place)) {
            return Err(Stop::Usage(format!("`{}` is named for two outputs", path.display())));
        }
    }
    Ok(())
}

/// Writes a temporary file, and gives it with the path that it is to replace.
fn stage(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<(TempFile, PathBuf)> {
    let path = follow_links(path)?;
    let new = TempFile::new_in(path.parent().unwrap_or(&path))?;
    if let Ok(old) = fs::metadata(&path) {
        new.file.set_permissions(old.permissions())?;
    }
    buffered(&new.file, write)?;
    Ok((new, path))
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
