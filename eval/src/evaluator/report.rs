//! Errors as diagnostics.

use super::HotSpot;
use super::{Call, Dependency, Error, Failure, Warning};
use crate::{Diagnostic, Sources};
use levare_ir::{Span, TrapKind, VerifyError, Violation};

/// The longest repeating pattern of calls that a backtrace collapses.
const MAX_PERIOD: usize = 8;
/// The most links of a cycle that are shown.
const MAX_LINKS: usize = 16;

impl Error {
    /// The error with its place in `sources`, and the call stack or the cycle.
    ///
    /// A trap inside a [library](Sources::add_library) is placed at the call into the library.
    pub fn to_diagnostic(&self, sources: &Sources) -> Diagnostic {
        let plain = || Diagnostic::error(self.to_string());
        match self {
            Self::Invalid(errors) => errors.split_first().map_or_else(plain, |(first, rest)| {
                rest.iter().fold(first.into(), |diagnostic: Diagnostic, error| {
                    diagnostic.with_note(format!("{error}{}", suffix(sources, error.span)))
                })
            }),
            Self::Cycle(links) => describe_cycle(plain(), links, sources),
            Self::Trap(failure) => describe_trap(plain(), failure, sources),
            Self::Link { span, .. } => Diagnostic { span: *span, ..plain() },
            Self::Value(invalid) => Diagnostic { span: invalid.span, ..plain() },
            Self::Arguments { .. } | Self::NotSuspended => plain(),
        }
    }
}

impl Warning {
    /// The warning with its place in `sources`, and the call stack.
    pub fn to_diagnostic(&self, sources: &Sources) -> Diagnostic {
        describe_trap(Diagnostic::warning(self.to_string()), &self.0, sources)
    }
}

impl From<&VerifyError> for Diagnostic {
    fn from(error: &VerifyError) -> Self {
        Self { span: error.span, ..Self::error(error.to_string()) }
    }
}

fn describe_cycle(diagnostic: Diagnostic, links: &[Dependency], sources: &Sources) -> Diagnostic {
    let users = links.last().into_iter().chain(links);
    // Hide the step from a global to an initialiser of the same name: the reader sees them as one.
    let mut steps: Vec<_> = users.zip(links).collect();
    let last = steps.pop();
    steps.retain(|(user, link)| user.name != link.name);
    steps.extend(last);
    let mut lines = vec!["the cycle is:".to_owned()];
    lines.extend(steps.iter().take(MAX_LINKS).map(|(user, link)| {
        format!("  `{}` needs `{}`{}", user.name, link.name, suffix(sources, Some(link.span)))
    }));
    if steps.len() > MAX_LINKS {
        lines.push(format!("  ... and {} more", steps.len() - MAX_LINKS));
    }
    let span = blame(sources, steps.iter().map(|(_, link)| link.span));
    Diagnostic { span, ..diagnostic }.with_note(lines.join("\n"))
}

fn describe_trap(mut diagnostic: Diagnostic, failure: &Failure, sources: &Sources) -> Diagnostic {
    let subject = failure.subject.as_ref();
    let spans = failure.stack.iter().map(|call| call.span).chain(subject.map(|&(_, span)| span));
    diagnostic.span = blame(sources, spans);
    if let TrapKind::Violation(violation) = &failure.kind {
        diagnostic = describe_object(diagnostic, violation, sources);
    }
    if let Some((name, span)) = subject.filter(|(name, _)| !name.is_empty()) {
        diagnostic.notes.push(format!("while evaluating `{name}`{}", suffix(sources, Some(*span))));
    }
    if !failure.stack.is_empty() {
        diagnostic.notes.push(describe_stack(
            "call stack",
            &failure.stack,
            failure.omitted,
            sources,
        ));
    }
    diagnostic.notes.extend(failure.hot_spot(sources).map(|HotSpot { call, is_loop, percent }| {
        let what = if is_loop { "loop is in" } else { "function is" };
        let (name, place) = (call.name, suffix(sources, Some(call.span)));
        format!("the hottest {what} `{name}`{place}, with about {percent}% of the steps")
    }));
    for calls in &failure.waiting {
        diagnostic.notes.push(describe_stack("another task waits in", calls, 0, sources));
    }
    if failure.omitted_tasks > 0 {
        diagnostic.notes.push(format!("{} more tasks wait", failure.omitted_tasks));
    }
    diagnostic
}

/// Points at where the object that `violation` is about began and ended.
fn describe_object(
    mut diagnostic: Diagnostic,
    violation: &Violation,
    sources: &Sources,
) -> Diagnostic {
    let events = [
        (violation.created, "the object was made here"),
        (violation.ended, "its lifetime ended here"),
    ];
    for (span, event) in events {
        if let Some(span) = span.filter(|&span| sources.get(span.file).is_some()) {
            diagnostic = diagnostic.with_label(span, event);
        }
    }
    diagnostic
}

fn describe_stack(title: &str, mut calls: &[Call], omitted: usize, sources: &Sources) -> String {
    let mut lines = vec![format!("{title}, innermost first:")];
    while !calls.is_empty() {
        let (period, count) = leading_run(calls);
        let describe = |call: &Call| format!("  {}{}", call.name, suffix(sources, Some(call.span)));
        lines.extend(calls[..period].iter().map(describe));
        match (period, count - 1) {
            (_, 0) => {}
            (1, more) => lines.push(format!("  ... the same call {more} more times")),
            (_, more) => lines.push(format!("  ... the same {period} calls {more} more times")),
        }
        calls = &calls[period * count..];
    }
    if omitted > 0 {
        lines.push(format!("  ... and {omitted} more, further out"));
    }
    lines.join("\n")
}

/// The period and the count of a pattern that repeats at least three times at the start of `calls`.
fn leading_run(calls: &[Call]) -> (usize, usize) {
    let repeats = |period| calls.chunks(period).take_while(|&run| run == &calls[..period]).count();
    let mut runs = (1..=MAX_PERIOD.min(calls.len())).map(|period| (period, repeats(period)));
    runs.find(|&(_, count)| count >= 3).unwrap_or((1, 1))
}

/// The first span in the user's own code, or else the first span.
fn blame(sources: &Sources, mut spans: impl Iterator<Item = Span> + Clone) -> Option<Span> {
    let is_own = |&span: &Span| sources.get(span.file).is_some() && !sources.is_library(span);
    spans.clone().find(is_own).or_else(|| spans.next())
}

fn suffix(sources: &Sources, span: Option<Span>) -> String {
    let location = span.and_then(|span| sources.location(span));
    location.map(|location| format!(" at {location}")).unwrap_or_default()
}
