//! Errors and warnings about source text.

use levare_ir::Span;

/// Something to tell the author of a program.
///
/// ```
/// use levare::ir::Span;
/// use levare::{Diagnostic, Sources, Style};
///
/// let mut sources = Sources::new();
/// let span = Span::new(sources.add("sum.calc", "1 + two"), 4, 7);
/// let error = Diagnostic::error("unknown name").at(span).with_label(span, "not a number");
/// assert_eq!(error.render(&sources, Style::Plain), "\
/// error: unknown name
///  --> sum.calc:1:5
///   |
/// 1 | 1 + two
///   |     ^^^ not a number");
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the program.
    pub severity: Severity,
    /// What is wrong, in one line.
    pub message: String,
    /// Where it is wrong.
    pub span: Option<Span>,
    /// Remarks on places in the source. A label with the diagnostic's own `span` annotates the main
    /// underline.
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
#[non_exhaustive]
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
}
