//! Named source texts, and the way from a byte offset to a line and a column.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use cranelift_entity::PrimaryMap;
use levare_ir::{FileId, Span};

/// The files that spans point into.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: PrimaryMap<FileId, SourceFile>,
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
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file. A byte-order mark is dropped and every line ending becomes `\n`, so spans
    /// refer to [`SourceFile::text`] and not to `text`.
    pub fn add(&mut self, name: impl Into<String>, text: impl Into<String>) -> FileId {
        self.push(name.into(), Cow::Owned(normalize(text.into())), false)
    }

    /// Adds a file that ships with a front end. Its readers did not write it, so a report should
    /// point at the code that called into it.
    pub fn add_library(&mut self, name: impl Into<String>, text: &'static str) -> FileId {
        self.push(name.into(), Cow::Borrowed(text), true)
    }

    /// Adds a library file that a front end has written itself.
    #[cfg(all(feature = "lev", feature = "music-files"))]
    pub(crate) fn add_generated(&mut self, name: String, text: String) -> FileId {
        self.push(name, Cow::Owned(text), true)
    }

    fn push(&mut self, name: String, text: Cow<'static, str>, is_library: bool) -> FileId {
        self.files.push(SourceFile { name, text, is_library, line_starts: OnceLock::new() })
    }

    /// The file called `id`, if it is one of these.
    pub fn get(&self, id: FileId) -> Option<&SourceFile> {
        self.files.get(id)
    }

    /// Where `span` starts, if it lies in one of these files.
    pub fn location(&self, span: Span) -> Option<Location<'_>> {
        let file = self.get(span.file)?;
        let offset = file.clamp(span).start;
        let line = file.line_of(offset);
        let column = file.text[file.line_starts()[line - 1]..offset].chars().count() + 1;
        Some(Location { file: &file.name, line, column })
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

    /// The nearest range to `span` that can index the text: spans may come from anywhere.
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

fn normalize(mut text: String) -> String {
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_file_gives_the_same_text() {
        let mut sources = Sources::new();
        for saved in ["a\nb\n", "a\r\nb\r\n", "a\rb\r", "\u{feff}a\nb\n"] {
            let id = sources.add("f", saved);
            assert_eq!(sources.get(id).unwrap().text(), "a\nb\n");
        }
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
