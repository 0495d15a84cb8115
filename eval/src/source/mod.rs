//! Named source texts, and the mapping from a byte offset to a line and a column.

mod encoding;

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use cranelift_entity::PrimaryMap;
use levare_ir::{FileId, Span};

use crate::Diagnostic;
use encoding::{Flaw, Undecodable, normalize};

/// The files that spans point into.
///
/// ```
/// use levare::Sources;
/// use levare::ir::Span;
///
/// let mut sources = Sources::new();
/// let file = sources.add("a.lev", "one\r\ntwo");
/// assert_eq!(sources.get(file).unwrap().line(2), Some("two"));
/// assert_eq!(sources.location(Span::new(file, 5, 6)).unwrap().to_string(), "a.lev:2:2");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: PrimaryMap<FileId, Entry>,
}

#[derive(Clone, Debug)]
enum Entry {
    Text(Box<SourceFile>),
    /// The text of the file `written`, as one macro call expands it.
    Expansion {
        written: FileId,
        call: Span,
    },
}

/// One named text.
#[derive(Clone, Debug)]
pub struct SourceFile {
    name: String,
    text: Cow<'static, str>,
    is_library: bool,
    /// Built on first use, since most files never appear in a message.
    line_starts: OnceLock<Vec<usize>>,
}

/// A position as people write it. It displays as `file:line:column`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location<'a> {
    /// The name of the file.
    pub file: &'a str,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
}

impl Sources {
    /// The most bytes that [`Sources::decode`] takes. A later release may raise it.
    pub const MAX_FILE_SIZE: usize = 64 << 20;

    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file. A byte-order mark is dropped and every line ending becomes `\n`, so spans
    /// refer to [`SourceFile::text`] and not to `text`.
    pub fn add(&mut self, name: impl Into<String>, text: impl Into<String>) -> FileId {
        self.push(name.into(), Cow::Owned(normalize(text.into())), false)
    }

    /// Adds a file as an editor saved it: in UTF-8, UTF-16 or UTF-32, with or without a byte-order
    /// mark, and with any line endings.
    ///
    /// It refuses a file that is too large, is not text, or is in a legacy code page. If the
    /// encoding is at fault, the valid start of the file is added instead, so that the error can
    /// point into it.
    ///
    /// ```
    /// let mut sources = levare::Sources::new();
    /// let file = sources.decode("wide.lev", b"\xff\xfeo\0k\0".to_vec()).unwrap();
    /// assert_eq!(sources.get(file).unwrap().text(), "ok");
    ///
    /// let error = sources.decode("latin.lev", b"// caf\xe9".to_vec()).unwrap_err();
    /// assert_eq!(sources.location(error.span.unwrap()).unwrap().column, 7);
    /// ```
    pub fn decode(
        &mut self,
        name: impl Into<String>,
        bytes: Vec<u8>,
    ) -> Result<FileId, Diagnostic> {
        let name = name.into();
        if bytes.len() > Self::MAX_FILE_SIZE {
            let limit = Self::MAX_FILE_SIZE >> 20;
            return Err(Diagnostic::error(format!(
                "`{name}` is too large: the limit for source text is {limit} MiB"
            )));
        }
        match encoding::decode(bytes) {
            Ok(text) => Ok(self.add(name, text)),
            Err(Undecodable::Binary) => {
                Err(Diagnostic::error(format!("`{name}` is not UTF-8 text, but binary data")))
            }
            Err(Undecodable::Invalid { before, flaw }) => Err(self.point_at(flaw, name, before)),
        }
    }

    /// Adds the text `before` a flaw, so that the error can show its line.
    fn point_at(&mut self, flaw: Flaw, name: String, mut before: String) -> Diagnostic {
        let (encoding, problem, help) = match flaw {
            Flaw::Utf8(byte) => (
                "UTF-8",
                format!("the byte {byte:#04x} starts no character"),
                "it may be in a legacy code page, such as Windows-1252: save it as UTF-8",
            ),
            Flaw::Utf16 => ("UTF-16", "half of a character".into(), "save it again, as UTF-8"),
            Flaw::Utf32 => ("UTF-32", "this is no character".into(), "save it again, as UTF-8"),
        };
        let error = Diagnostic::error(format!("`{name}` is not {encoding} text"));
        before.push(char::REPLACEMENT_CHARACTER);
        let file = self.add(name, before);
        let end = self.get(file).map_or(0, |file| file.text.len() as u32);
        let span = Span::new(file, end - char::REPLACEMENT_CHARACTER.len_utf8() as u32, end);
        error.at(span).with_label(span, problem).with_help(help)
    }

    /// Adds a file that ships with a front end. The user did not write it, so an error in it is
    /// reported at the code that called into it.
    pub fn add_library(&mut self, name: impl Into<String>, text: &'static str) -> FileId {
        self.push(name.into(), Cow::Borrowed(text), true)
    }

    /// Like [`add_library`](Self::add_library), for text that the front end has generated.
    pub fn add_generated(&mut self, name: impl Into<String>, text: String) -> FileId {
        self.push(name.into(), Cow::Owned(text), true)
    }

    fn push(&mut self, name: String, text: Cow<'static, str>, is_library: bool) -> FileId {
        let file = SourceFile { name, text, is_library, line_starts: OnceLock::new() };
        self.files.push(Entry::Text(Box::new(file)))
    }

    /// A new id for the text of `definition`, for the code that the macro call at `call` takes from
    /// there. A diagnostic at a span with this id shows the definition and the call.
    pub fn add_expansion(&mut self, definition: FileId, call: Span) -> FileId {
        let written = self.as_written(Span::new(definition, 0, 0)).file;
        self.files.push(Entry::Expansion { written, call })
    }

    /// `span` with the id of the file that holds its text, in place of a macro expansion's.
    pub fn as_written(&self, span: Span) -> Span {
        match self.files.get(span.file) {
            Some(&Entry::Expansion { written, .. }) => Span { file: written, ..span },
            _ => span,
        }
    }

    /// The macro calls whose expansion holds `span`, innermost first.
    pub fn macro_calls(&self, span: Span) -> impl Iterator<Item = Span> {
        let call = |inner: &Span| match self.files.get(inner.file) {
            // Only an earlier id can hold the call, so the chain ends.
            Some(&Entry::Expansion { call, .. }) if call.file < inner.file => Some(call),
            _ => None,
        };
        std::iter::successors(call(&span), call)
    }

    /// The file called `id`, if it is one of these.
    pub fn get(&self, id: FileId) -> Option<&SourceFile> {
        match self.files.get(self.as_written(Span::new(id, 0, 0)).file)? {
            Entry::Text(file) => Some(file),
            Entry::Expansion { .. } => None,
        }
    }

    /// Where `span` starts, if it lies in one of these files.
    pub fn location(&self, span: Span) -> Option<Location<'_>> {
        let file = self.get(span.file)?;
        Some(file.location(file.clamp(span).start))
    }

    /// Whether `span` lies in a file added with [`Sources::add_library`].
    pub fn is_library(&self, span: Span) -> bool {
        self.get(span.file).is_some_and(|file| file.is_library)
    }
}

impl SourceFile {
    /// The name that messages show.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text that spans index.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The text of line `number`, counted from 1, without its ending.
    pub fn line(&self, number: usize) -> Option<&str> {
        let start = *self.line_starts().get(number.checked_sub(1)?)?;
        self.text[start..].split('\n').next()
    }

    /// Where the character at `offset` is.
    pub(crate) fn location(&self, offset: usize) -> Location<'_> {
        let line = self.line_of(offset);
        let column = self.text[self.line_starts()[line - 1]..offset].chars().count() + 1;
        Location { file: &self.name, line, column }
    }

    /// The line, counted from 1, that holds the byte at `offset`.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= offset)
    }

    /// The bytes of the whole lines that `range` touches.
    pub(crate) fn whole_lines(&self, range: Range<usize>) -> Range<usize> {
        let starts = self.line_starts();
        let end = starts.get(self.line_of(range.end)).copied().unwrap_or(self.text.len());
        starts[self.line_of(range.start) - 1]..end
    }

    /// The valid range of the text that is nearest to `span`. Spans come from the embedder, and may
    /// be out of range.
    pub(crate) fn clamp(&self, span: Span) -> Range<usize> {
        let start = self.text.floor_char_boundary(span.start as usize);
        start..self.text.floor_char_boundary(span.end as usize).max(start)
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let after_newlines = self.text.match_indices('\n').map(|(at, _)| at + 1);
            std::iter::once(0).chain(after_newlines).collect()
        })
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `text` in UTF-8, and in UTF-16 and UTF-32 of each byte order.
    fn encoded(text: &str) -> [Vec<u8>; 5] {
        [
            text.into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
        ]
    }

    #[test]
    fn every_way_of_saving_a_file_gives_the_same_text() {
        let mut sources = Sources::new();
        for clean in ["", "a", "\n", "a\té♯𝄞\n\nb\n"] {
            for mark in ["", "\u{feff}", "\u{feff}\u{feff}"] {
                let saved = ["\n", "\r\n", "\r"].map(|end| clean.replace('\n', end));
                for bytes in saved.iter().flat_map(|text| encoded(&format!("{mark}{text}"))) {
                    let id = sources.decode("f", bytes.clone()).unwrap();
                    assert_eq!(sources.get(id).unwrap().text(), clean, "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn what_is_not_text_is_refused_at_its_place() {
        let mut sources = Sources::new();
        for (bytes, cause, place) in [
            (&b"\xef\xbb\xbfa\r\rcaf\xe9"[..], "not UTF-8", Some("f:3:4")),
            (b"\xe2\x99", "not UTF-8", Some("f:1:1")),
            (b"a\0\n\0\x34\xd8b\0", "not UTF-16", Some("f:2:1")),
            (b"\0a\0b\n", "not UTF-16", Some("f:1:3")),
            (b"a\0\0\0\0\0\x11\0", "not UTF-32", Some("f:1:2")),
            (b"\x7fELF\x02\0\0\xff", "binary", None),
        ] {
            let error = sources.decode("f", bytes.to_vec()).unwrap_err();
            let location = error.span.map(|span| sources.location(span).unwrap().to_string());
            assert!(error.message.contains(cause), "{error:?}");
            assert_eq!(location.as_deref(), place, "{error:?}");
        }
    }

    #[test]
    fn a_file_may_reach_the_limit_but_not_pass_it() {
        let decode = |size| Sources::new().decode("f", vec![b' '; size]);
        assert!(decode(64 << 20).is_ok());
        assert!(decode((64 << 20) + 1).unwrap_err().message.ends_with("is 64 MiB"));
    }

    #[test]
    fn columns_count_characters() {
        let mut sources = Sources::new();
        let id = sources.add("f.lev", "one\né = x");
        let at = |offset| sources.location(Span::new(id, offset, offset)).unwrap().to_string();
        assert_eq!(at(0), "f.lev:1:1");
        assert_eq!(at(9), "f.lev:2:5");
        assert_eq!(at(5), "f.lev:2:1", "inside a character");
        assert_eq!(at(99), "f.lev:2:6", "past the end");
    }
}
