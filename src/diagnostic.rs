//! Errors and warnings about source text, and how they are shown.

use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use indexmap::IndexMap;
use levare_ir::{FileId, Span};

use crate::source::{SourceFile, Sources};

/// Something to tell the author of a program.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the program.
    pub severity: Severity,
    /// What is wrong, in one line.
    pub message: String,
    /// Where it is wrong.
    pub span: Option<Span>,
    /// Remarks on places in the source. One whose span is `span` explains the main underline.
    pub labels: Vec<Label>,
    /// Background, shown after the source.
    pub notes: Vec<String>,
    /// What to do about it.
    pub help: Option<String>,
}

/// How bad a [`Diagnostic`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// The program cannot run.
    Error,
    /// The program runs, but may not mean what it says.
    Warning,
}

/// A remark on one place in the source.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Label {
    /// The place.
    pub span: Span,
    /// The remark.
    pub message: String,
}

/// Whether rendered text holds terminal colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Text only.
    Plain,
    /// Text with ANSI escapes.
    Colored,
}

impl Diagnostic {
    /// An error with no place yet.
    pub fn error(message: impl Into<String>) -> Self {
        Self::new(Severity::Error, message.into())
    }

    /// A warning with no place yet.
    pub fn warning(message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, message.into())
    }

    fn new(severity: Severity, message: String) -> Self {
        Self { severity, message, span: None, labels: Vec::new(), notes: Vec::new(), help: None }
    }

    /// Sets the place.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.span = Some(span);
        self
    }

    /// Adds a remark on `span`.
    #[must_use]
    pub fn with_label(mut self, span: Span, message: impl Into<String>) -> Self {
        self.labels.push(Label { span, message: message.into() });
        self
    }

    /// Adds a note.
    #[must_use]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Sets the advice.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Whether this is an error.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The message, `file:line:column`, the source lines and the notes, with no final newline.
    /// Spans in files that `sources` lacks are left out.
    pub fn render(&self, sources: &Sources, style: Style) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let snippets = self
            .marks_by_file()
            .into_iter()
            .filter_map(|(file, marks)| sources.get(file).map(|file| snippet(file, &marks)));
        let group = Group::with_title(level.primary_title(self.message.as_str()))
            .elements(snippets)
            .elements(self.notes.iter().map(|note| Level::NOTE.message(note.as_str())))
            .elements(self.help.iter().map(|help| Level::HELP.message(help.as_str())));
        let renderer = match style {
            Style::Plain => Renderer::plain(),
            Style::Colored => Renderer::styled(),
        };
        renderer.render(&[group])
    }

    /// The underlines of each file, those of the main span's file first.
    fn marks_by_file(&self) -> IndexMap<FileId, Vec<Mark<'_>>> {
        let mut files: IndexMap<FileId, Vec<Mark<'_>>> = IndexMap::new();
        let main_label = self.labels.iter().position(|label| Some(label.span) == self.span);
        if let Some(span) = self.span {
            let text = main_label.map(|index| self.labels[index].message.as_str());
            files.insert(span.file, vec![Mark { kind: AnnotationKind::Primary, span, text }]);
        }
        for (index, Label { span, message }) in self.labels.iter().enumerate() {
            if Some(index) != main_label {
                let mark = Mark { kind: AnnotationKind::Context, span: *span, text: Some(message) };
                files.entry(span.file).or_default().push(mark);
            }
        }
        files
    }
}

struct Mark<'a> {
    kind: AnnotationKind,
    span: Span,
    text: Option<&'a str>,
}

/// Hands the renderer only the marked lines, so that a message costs the same in a file of any size.
fn snippet<'a>(file: &'a SourceFile, marks: &[Mark<'a>]) -> Snippet<'a, Annotation<'a>> {
    let ranges = marks.iter().map(|mark| file.clamp(mark.span));
    let hull = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
    // The end of the file is shown on its last line.
    let first = file.text().floor_char_boundary(hull.start.min(file.text().len().max(1) - 1));
    let lines = file.whole_lines(first..hull.end);
    let annotations = marks.iter().map(|mark| {
        let Range { start, end } = file.clamp(mark.span);
        mark.kind.span(start - lines.start..end - lines.start).label(mark.text)
    });
    Snippet::source(&file.text()[lines.clone()])
        .path(file.name())
        .line_start(file.line_of(lines.start))
        .annotations(annotations)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shows_the_place_the_line_and_the_advice() {
        let mut sources = Sources::new();
        let file = sources.add("a.lev", "fn main() {\n    oops();\n}\n");
        let span = Span::new(file, 16, 20);
        let error = Diagnostic::error("no `oops`").at(span).with_label(span, "here");
        let text = error.with_help("define it").render(&sources, Style::Plain);
        assert!(text.starts_with("error: no `oops`\n --> a.lev:2:5\n"), "{text}");
        assert!(text.contains("2 |     oops();\n  |     ^^^^ here\n"), "{text}");
        assert!(text.ends_with("help: define it"), "{text}");
    }

    #[test]
    fn any_span_can_be_rendered() {
        let mut sources = Sources::new();
        for text in ["", "\n", "é", "é\n\né\n"] {
            let file = sources.add("a.lev", text);
            for (start, end) in (0..9).flat_map(|start| (0..9).map(move |end| (start, end))) {
                let error = Diagnostic::error("bad").at(Span::new(file, start, end));
                assert!(error.render(&sources, Style::Plain).starts_with("error: bad"));
            }
        }
    }
}
