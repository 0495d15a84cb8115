//! Reads the file that a command names, and tells what kind it is.

use super::Outcome;
use super::session::Session;
use levare::ir::FileId;
use levare::lev::MAX_INCLUDED_SIZE;
use levare::music::formats::starts_like_clip;
use levare::{Diagnostic, Sources};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// The limit for bytecode and for music files. Source text has [`Sources::MAX_FILE_SIZE`].
const MAX_BINARY_SIZE: usize = 1 << 30;

/// The length of every magic number.
const MAGIC_SIZE: usize = 4;

/// What a file holds. Text is among the session's sources.
pub(super) enum Input {
    Lev(FileId),
    Ir(FileId),
    Bytecode(Vec<u8>),
    Clip(FileId),
    Sbc(Vec<u8>),
    Midi(Vec<u8>),
}

/// Which [`Input`] a file is to become.
enum Kind {
    Text(fn(FileId) -> Input),
    Binary(fn(Vec<u8>) -> Input),
}

impl Kind {
    fn by_extension(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "lev" => Self::Text(Input::Lev),
            "lir" => Self::Text(Input::Ir),
            "lbc" => Self::Binary(Input::Bytecode),
            "clip" => Self::Text(Input::Clip),
            "sbc" => Self::Binary(Input::Sbc),
            "mid" | "midi" | "smf" | "kar" | "rmi" => Self::Binary(Input::Midi),
            _ => return None,
        })
    }

    fn by_magic_number(bytes: &[u8]) -> Option<Self> {
        Some(Self::Binary(match bytes.first_chunk::<MAGIC_SIZE>()? {
            b"\x7fLBC" => Input::Bytecode,
            b"1CBS" => Input::Sbc,
            b"MThd" | b"RIFF" => Input::Midi,
            _ => return None,
        }))
    }
}

impl Session {
    /// Reads a file. Text of unknown kind is taken to be Lev, unless it starts as a clip does and
    /// contains no `fn`.
    pub(super) fn read(&mut self, path: &Path) -> Outcome<Input> {
        self.read_or(path, |text| {
            if starts_like_clip(text) && !has_function(text) { Input::Clip } else { Input::Lev }
        })
    }

    /// Reads a file to play. Text of unknown kind is taken to be a clip, unless it contains `fn`.
    pub(super) fn read_music(&mut self, path: &Path) -> Outcome<Input> {
        self.read_or(path, |text| if has_function(text) { Input::Lev } else { Input::Clip })
    }

    fn read_or(&mut self, path: &Path, guess: fn(&str) -> fn(FileId) -> Input) -> Outcome<Input> {
        let name = name(path);
        let unreadable = |error| Diagnostic::error(format!("cannot read `{name}`: {error}"));
        let mut stated_size = 0;
        let mut reader: Box<dyn Read> = if is_standard(path) {
            // Where this path exists, it leads to the file that the shell has opened.
            self.inputs.insert("/dev/stdin".into());
            Box::new(io::stdin())
        } else {
            self.inputs.insert(path.to_owned());
            let file = File::open(path).map_err(unreadable)?;
            stated_size = file.metadata().map_err(unreadable)?.len();
            Box::new(file)
        };
        let mut bytes = Vec::new();
        let mut start = reader.by_ref().take(MAGIC_SIZE as u64);
        start.read_to_end(&mut bytes).map_err(unreadable)?;
        // A terminal would wait for more input if it were read again after its end.
        if start.limit() > 0 {
            reader = Box::new(io::empty());
        }
        let kind = Kind::by_extension(path).or_else(|| Kind::by_magic_number(&bytes));
        if let Some(Kind::Binary(input)) = kind {
            let whole = read_rest(reader, bytes, stated_size, MAX_BINARY_SIZE);
            return Ok(input(whole.map_err(unreadable)?));
        }
        // One byte over the limit is enough for `decode` to refuse the text.
        let rest = Sources::MAX_FILE_SIZE + 1 - bytes.len();
        reader.take(rest as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        let file = self.sources.decode(&name, bytes)?;
        Ok(match kind {
            Some(Kind::Text(input)) => input(file),
            _ if words(self.text(file)).next() == Some("lir") => Input::Ir(file),
            _ => guess(self.text(file))(file),
        })
    }
}

/// Whether `path` stands for standard input, or output.
pub(super) fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call an input.
pub(super) fn name(path: &Path) -> String {
    if is_standard(path) { "<stdin>".to_owned() } else { path.display().to_string() }
}

/// Reads a file that a program includes.
pub(super) fn read_included(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    read_rest(&file, Vec::new(), file.metadata()?.len(), MAX_INCLUDED_SIZE)
}

/// Appends the rest of a file to its first `bytes`, unless the whole is larger than `limit`. If
/// `stated_size` is too large, nothing more is read. A pipe or a device states a size of zero.
fn read_rest(
    reader: impl Read,
    mut bytes: Vec<u8>,
    stated_size: u64,
    limit: usize,
) -> io::Result<Vec<u8>> {
    if stated_size <= limit as u64 {
        bytes.try_reserve_exact((stated_size as usize).saturating_sub(bytes.len()))?;
        reader.take((limit + 1 - bytes.len()) as u64).read_to_end(&mut bytes)?;
        if bytes.len() <= limit {
            return Ok(bytes);
        }
    }
    let message = format!("it is too large: the limit is {} MiB", limit >> 20);
    Err(io::Error::new(io::ErrorKind::FileTooLarge, message))
}

fn has_function(text: &str) -> bool {
    words(text).any(|word| word == "fn")
}

/// The words outside `//` comments.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let code = text.lines().map(|line| line.split_once("//").map_or(line, |(code, _)| code));
    code.flat_map(str::split_whitespace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_may_reach_its_limit_but_not_pass_it() {
        let read = |limit| read_rest(&b"cd"[..], b"ab".to_vec(), 0, limit);
        assert_eq!(read(4).unwrap(), b"abcd");
        assert_eq!(read(3).unwrap_err().kind(), io::ErrorKind::FileTooLarge);
    }
}
