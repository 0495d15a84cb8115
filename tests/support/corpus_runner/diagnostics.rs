//! Matching what `levare` wrote to standard error against a program's marks.

use super::Verdict;
use super::program::{Mark, MarkKind, Program};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Severity {
    Error,
    Warning,
}

struct Diagnostic {
    severity: Severity,
    /// Its own words, in lower case. Quoted source and the file's name are left out, since
    /// they would contain the very phrase that is looked for.
    message: String,
    /// The first line of the program that it names as `file:line:column`.
    location: Option<usize>,
    /// Every line that it names or quotes.
    shown: Vec<usize>,
}

/// Checks that each mark has its diagnostic, and each diagnostic its mark.
pub fn check(program: &Program, file_name: &str, stderr: &str) -> Verdict {
    let diagnostics = parse(file_name, stderr);
    for mark in &program.marks {
        if !diagnostics.iter().any(|diagnostic| diagnostic.satisfies(mark, program)) {
            let Mark { kind, line, phrases } = mark;
            return Err(format!("nothing matches {kind:?} {phrases:?} at line {line}"));
        }
    }
    let mut locations = diagnostics.iter().filter_map(|diagnostic| diagnostic.location);
    match locations.find(|&line| program.marks.iter().all(|mark| mark.line != line)) {
        Some(line) => Err(format!("unexpected diagnostic at line {line}")),
        None if program.marks.is_empty() && !diagnostics.is_empty() => {
            Err("unexpected diagnostic".into())
        }
        None => Ok(()),
    }
}

fn parse(file_name: &str, stderr: &str) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    for text in stderr.lines() {
        if text.starts_with("error") {
            diagnostics.push(Diagnostic::new(Severity::Error));
        } else if text.starts_with("warning") {
            diagnostics.push(Diagnostic::new(Severity::Warning));
        }
        if let Some(diagnostic) = diagnostics.last_mut() {
            diagnostic.read_line(file_name, text);
        }
    }
    diagnostics
}

impl Diagnostic {
    fn new(severity: Severity) -> Diagnostic {
        Diagnostic { severity, message: String::new(), location: None, shown: Vec::new() }
    }

    fn read_line(&mut self, file_name: &str, text: &str) {
        if let Some(quoted) = number_before('|', text) {
            self.shown.push(quoted);
            return;
        }
        for after_name in text.split(&format!("{file_name}:")).skip(1) {
            let line = number_before(':', after_name);
            self.location = self.location.or(line);
            self.shown.extend(line);
        }
        self.message += &text.replace(file_name, "").to_lowercase();
        self.message.push('\n');
    }

    fn satisfies(&self, mark: &Mark, program: &Program) -> bool {
        let severity = match mark.kind {
            MarkKind::Error | MarkKind::Trap => Severity::Error,
            MarkKind::Warning => Severity::Warning,
            MarkKind::Related => return self.shown.contains(&mark.line),
        };
        // Which of the lines of a cycle or an instantiation comes first is a matter of taste.
        let mut places = program.marks(MarkKind::Related).chain([mark]);
        self.severity == severity
            && places.any(|place| self.location == Some(place.line))
            && self.shown.contains(&mark.line)
            && mark.phrases.iter().any(|phrase| self.message.contains(phrase))
    }
}

fn number_before(separator: char, text: &str) -> Option<usize> {
    text.split_once(separator)?.0.trim().parse().ok()
}
