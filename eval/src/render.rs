//! Renders a diagnostic as text, in time that does not depend on the size of its file.

use std::borrow::Cow;
use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level};
use annotate_snippets::{Origin, Renderer, Snippet};
use indexmap::IndexMap;
use levare_ir::{FileId, Span};

use crate::diagnostic::{Diagnostic, Label, Severity, Style};
use crate::source::{SourceFile, Sources};

/// If a file's underlines span more bytes than this, each gets a short excerpt of its own.
const MAX_QUOTED: usize = 16 << 10;
/// How many bytes an excerpt shows of the underlined text, and of the line on each side of it.
const EXCERPT_BYTES: usize = 40;
const ELLIPSIS: &str = "...";

type Quote<'a> = Snippet<'a, Annotation<'a>>;

/// An underline.
struct Underline<'a> {
    kind: AnnotationKind,
    span: Span,
    text: Option<&'a str>,
}

impl Diagnostic {
    /// The message, `file:line:column`, the source lines and the notes, with no final newline.
    ///
    /// Spans in files that `sources` lacks are left out. Long lines are truncated. Control
    /// characters are replaced, so the program's text cannot send escape sequences to a terminal.
    pub fn render(&self, sources: &Sources, style: Style) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut groups = Vec::new();
        let mut group = Group::with_title(level.clone().primary_title(printable(&self.message)));
        for (file, marks) in self.underlines_by_file(sources) {
            let Some(file) = sources.get(file) else { continue };
            if let Some(snippet) = quote(file, &marks) {
                group = group.element(snippet);
                continue;
            }
            for (origin, snippet) in marks.iter().map(|mark| excerpt(file, mark)) {
                // Within one group, the renderer would give the snippet a heading of its own.
                groups.push(group.element(origin));
                group = Group::with_level(level.clone()).element(snippet);
            }
        }
        let notes = self.notes.iter().map(|note| Level::NOTE.message(printable(note)));
        let help = self.help.iter().map(|help| Level::HELP.message(printable(help)));
        groups.push(group.elements(notes).elements(help));
        let renderer = match style {
            Style::Plain => Renderer::plain(),
            Style::Colored => Renderer::styled(),
        };
        renderer.render(&groups)
    }

    /// The underlines of each file, those of the main span's file first.
    fn underlines_by_file(&self, sources: &Sources) -> IndexMap<FileId, Vec<Underline<'_>>> {
        let mut files: IndexMap<FileId, Vec<Underline<'_>>> = IndexMap::new();
        let mut add = |kind, span, text| {
            let span = sources.as_written(span);
            files.entry(span.file).or_default().push(Underline { kind, span, text });
        };
        let main_label = self.labels.iter().position(|label| Some(label.span) == self.span);
        if let Some(span) = self.span {
            let text = main_label.map(|index| self.labels[index].message.as_str());
            add(AnnotationKind::Primary, span, text);
            // A recursive macro repeats its calls, so the innermost and the outermost must do.
            let mut calls = sources.macro_calls(span);
            for call in calls.next().into_iter().chain(calls.last()) {
                add(AnnotationKind::Context, call, Some("in this macro call"));
            }
        }
        for (index, Label { span, message }) in self.labels.iter().enumerate() {
            if Some(index) != main_label {
                add(AnnotationKind::Context, *span, Some(message));
            }
        }
        files
    }
}

impl<'a> Underline<'a> {
    fn under(&self, range: Range<usize>) -> Annotation<'a> {
        self.kind.span(range).label(self.text.map(printable))
    }
}

/// The lines from a file's first underline to its last, unless they exceed [`MAX_QUOTED`].
fn quote<'a>(file: &'a SourceFile, marks: &[Underline<'a>]) -> Option<Quote<'a>> {
    let ranges = marks.iter().map(|mark| file.clamp(mark.span));
    let hull = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
    // The end of the file is shown on its last line.
    let first = file.text().floor_char_boundary(hull.start.min(file.text().len().max(1) - 1));
    let lines = file.whole_lines(first..hull.end);
    if lines.len() > MAX_QUOTED {
        return None;
    }
    let annotations = marks.iter().map(|mark| {
        let Range { start, end } = file.clamp(mark.span);
        mark.under(start - lines.start..end - lines.start)
    });
    let snippet = Snippet::source(quotable(&file.text()[lines.clone()]))
        .path(printable(file.name()))
        .line_start(file.line_of(lines.start));
    Some(snippet.annotations(annotations))
}

/// The location of an underline, and an excerpt of the line on which it starts.
fn excerpt<'a>(file: &'a SourceFile, mark: &Underline<'a>) -> (Origin<'a>, Quote<'a>) {
    let (text, marked) = (file.text(), file.clamp(mark.span));
    let line = file.whole_lines(marked.start..marked.start);
    let line_end = line.end - usize::from(text[line.clone()].ends_with('\n'));
    let after = |offset: usize| text.floor_char_boundary(offset + EXCERPT_BYTES).min(line_end);
    let marked = marked.start..marked.end.min(after(marked.start));
    let start =
        text.floor_char_boundary(marked.start.saturating_sub(EXCERPT_BYTES)).max(line.start);
    let end = after(marked.end);

    let cut = |is_cut| if is_cut { ELLIPSIS } else { "" };
    let (head, tail) = (cut(start > line.start), cut(end < line_end));
    let shown = format!("{head}{}{tail}", quotable(&text[start..end]));
    let underline = marked.start - start + head.len()..marked.end - start + head.len();
    let at = file.location(marked.start);
    (
        Origin::path(printable(at.file)).line(at.line).char_column(at.column),
        Snippet::source(shown).line_start(at.line).annotation(mark.under(underline)),
    )
}

/// Source text with C1 controls replaced, which keeps byte offsets. The renderer replaces ASCII
/// controls itself.
fn quotable(text: &str) -> Cow<'_, str> {
    let is_c1 = |character| matches!(character, '\u{80}'..='\u{9f}');
    if text.contains(is_c1) { text.replace(is_c1, "¤").into() } else { text.into() }
}

/// Text that is not source, with each control character replaced by its Unicode control picture.
fn printable(text: &str) -> String {
    const PICTURES: u32 = '␀' as u32;
    let show = |character| match character {
        '\n' | '\t' => character,
        '\0'..' ' => char::from_u32(PICTURES + u32::from(character)).unwrap_or('¤'),
        _ if character.is_control() => '¤',
        _ => character,
    };
    text.chars().map(show).collect()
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
        let long = "é".repeat(MAX_QUOTED);
        for text in ["", "\n", "é", "é\n\né\n", "\t\u{85}\0", &long, &format!("\n{long}\n\n")] {
            let file = sources.add("a.lev", text);
            let length = text.len() as u32;
            let offsets = || (0..5).chain(length.saturating_sub(3)..length + 2);
            for (start, end) in offsets().flat_map(|start| offsets().map(move |end| (start, end))) {
                let error = Diagnostic::error("bad").at(Span::new(file, start, end));
                assert!(error.render(&sources, Style::Plain).starts_with("error: bad"));
            }
        }
    }

    #[test]
    fn a_long_line_is_excerpted_at_its_true_column() {
        let mut sources = Sources::new();
        let side = "1,".repeat(500_000);
        let file = sources.add("a.lev", format!("first\n{side}oops{side}\n"));
        let error = Diagnostic::error("bad").at(Span::new(file, 1_000_006, 1_000_010));
        let text = error.with_label(Span::new(file, 0, 5), "why").render(&sources, Style::Plain);
        let (near, indent) = (&side[..EXCERPT_BYTES], " ".repeat(ELLIPSIS.len() + EXCERPT_BYTES));
        assert!(text.starts_with("error: bad\n --> a.lev:2:1000001\n"), "{text}");
        assert!(
            text.contains(&format!("2 | ...{near}oops{near}...\n  | {indent}^^^^\n")),
            "{text}"
        );
        assert!(text.contains("a.lev:1:1\n") && text.contains("----- why"), "{text}");
    }

    #[test]
    fn no_control_character_reaches_the_terminal() {
        let controls = ('\0'..='\u{9f}').filter(|&it| it.is_control() && !"\n\t".contains(it));
        let controls = String::from_iter(controls);
        let mut sources = Sources::new();
        for padding in [0, MAX_QUOTED] {
            let line = controls.replace('\r', "") + &" ".repeat(padding);
            let span = Span::new(sources.add(&controls, line), 1, 30);
            let error = Diagnostic::error(&controls).at(span).with_label(span, &controls);
            let text =
                error.with_note(&controls).with_help(&controls).render(&sources, Style::Plain);
            assert!(!text.contains(|it: char| it.is_control() && it != '\n'), "{text:?}");
        }
    }
}
