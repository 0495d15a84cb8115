//! A paused program, as text.

use levare::debug::Pause;
use levare::ir::Span;
use levare::{Call, Sources, Value, View};
use std::fmt::{self, Write};

/// How many lines `list` shows on each side.
const CONTEXT: usize = 5;
/// How many bytes of a value `locals` shows, and `print`.
const BRIEF: usize = 200;
const FULL: usize = 4000;

/// The call at `index`, with its line of source.
pub(super) fn place(sources: &Sources, pause: &Pause<'_>, index: usize) -> String {
    let Some(call) = pause.stack().get(index) else { return "outside any call".to_owned() };
    let task = Some(pause.task()).filter(|&task| task != 0).map(|task| format!(", in task {task}"));
    let line =
        sources.location(call.span).and_then(|at| numbered(sources, call.span, at.line, " "));
    let line = line.map(|line| format!("\n{line}"));
    describe(sources, call) + &task.unwrap_or_default() + &line.unwrap_or_default()
}

pub(super) fn backtrace(sources: &Sources, pause: &Pause<'_>, selected: usize) -> String {
    let line = |(index, call)| {
        format!(
            "{} #{index} {}",
            if index == selected { ">" } else { " " },
            describe(sources, call)
        )
    };
    let mut lines: Vec<_> = pause.stack().iter().enumerate().map(line).collect();
    if pause.omitted() > 0 {
        lines.push(format!("  ... and {} more, further out", pause.omitted()));
    }
    lines.join("\n")
}

/// The lines around `middle`, or else around `here`.
pub(super) fn source(
    sources: &Sources,
    here: Span,
    middle: Option<usize>,
) -> Result<String, String> {
    let current = sources.location(here).ok_or("this code has no source")?.line;
    let middle = middle.unwrap_or(current);
    let numbers = middle.saturating_sub(CONTEXT)..=middle.saturating_add(CONTEXT);
    let line = |number| numbered(sources, here, number, if number == current { ">" } else { " " });
    let lines: Vec<_> = numbers.filter_map(line).collect();
    if lines.is_empty() { Err(format!("there is no line {middle}")) } else { Ok(lines.join("\n")) }
}

pub(super) fn locals(pause: &Pause<'_>, frame: usize) -> Result<String, String> {
    let locals = pause.locals(frame).ok_or("the variables of this call are not known")?;
    let lines = locals.iter().map(|local| format!("{} = {}", local.name, cut(local.value, BRIEF)));
    let text = lines.collect::<Vec<_>>().join("\n");
    Ok(if text.is_empty() { "no variables are in scope".to_owned() } else { text })
}

/// What a path such as `shapes[2].size.0` leads to.
pub(super) fn variable(pause: &Pause<'_>, frame: usize, path: &str) -> Result<String, String> {
    let mut steps = path.split(['.', '[']).map(|step| step.trim_end_matches(']').trim());
    let name = steps.next().unwrap_or_default();
    let local = pause.locals(frame).into_iter().flatten().find(|local| local.name == name);
    let global =
        || pause.global(pause.evaluator().module().find_global(name).filter(|_| !name.is_empty())?);
    let whole = local.map(|local| local.value).or_else(global);
    let whole = whole.ok_or(format!("there is no variable `{name}` here"))?;
    let value = steps.try_fold(whole, |value, step| {
        let ty = value.module().types().display(value.ty());
        part(value, step).ok_or(format!("this `{ty}` has no part `{step}`"))
    })?;
    Ok(format!("{path} = {}", cut(value, FULL)))
}

fn part<'a>(mut value: Value<'a>, step: &str) -> Option<Value<'a>> {
    /// A pointer can lead to itself.
    const MAX_POINTERS: usize = 64;
    for _ in 0..MAX_POINTERS {
        match value.read().ok()? {
            View::Pointer(inner) | View::Optional(inner) => value = inner?,
            View::Elements(mut elements) => return elements.nth(step.parse().ok()?),
            View::Entries(mut entries) => {
                return entries.find(|(key, _)| key.to_string() == step).map(|(_, value)| value);
            }
            View::Fields(mut fields)
            | View::Variant { mut fields, .. }
            | View::Union { members: mut fields, .. } => {
                return fields.get(step).or_else(|| Some(fields.nth(step.parse().ok()?)?.1));
            }
            _ => break,
        }
    }
    None
}

fn describe(sources: &Sources, call: &Call) -> String {
    let location = sources.location(call.span).map(|at| format!(" at {}:{}", at.file, at.line));
    format!("{}{}", call.name, location.unwrap_or_default())
}

fn numbered(sources: &Sources, within: Span, number: usize, mark: &str) -> Option<String> {
    let line = sources.get(within.file)?.line(number)?;
    Some(format!("{mark}{number:>4} | {line}").trim_end().to_owned())
}

/// About the first `limit` bytes of a value, without the work of showing the rest.
fn cut(value: Value<'_>, limit: usize) -> String {
    struct Limited(String, usize);

    impl Write for Limited {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let fitting = &text[..text.floor_char_boundary(self.1 - self.0.len())];
            self.0.push_str(fitting);
            if fitting.len() == text.len() { Ok(()) } else { Err(fmt::Error) }
        }
    }

    let mut text = Limited(String::new(), limit);
    if write!(text, "{value}").is_ok() { text.0 } else { text.0 + "..." }
}
