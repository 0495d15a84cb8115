//! The user's breakpoints, by number, and the code that each stands for.

use levare::Sources;
use levare::debug::{self, Breakpoint};
use levare::ir::{FileId, Func, Module, Span};
use std::collections::BTreeMap;
use std::path::Path;

pub(super) struct Breakpoints {
    /// Every statement, in the order of the source.
    statements: Vec<(Span, Func)>,
    names: BTreeMap<Func, String>,
    /// Each user breakpoint's description and the library's breakpoints for it: one for each
    /// instance of a generic function.
    by_number: BTreeMap<usize, (String, Vec<Breakpoint>)>,
    made: usize,
}

impl Breakpoints {
    pub(super) fn new(module: &Module) -> Self {
        let mut statements = Vec::from_iter(debug::statements(module).map(|(func, it)| (it, func)));
        statements.sort_unstable();
        // Lev wraps the entry of a program with tasks in a function of the same name.
        let name = |&(_, func): &(_, Func)| {
            (func, module.functions()[func].name.trim_end_matches("::{task}").to_owned())
        };
        let names = statements.iter().map(name).collect();
        Self { statements, names, by_number: BTreeMap::new(), made: 0 }
    }

    /// The first statement of `func` or `main` or, if neither has one, of the whole program.
    pub(super) fn first_statement(&self, func: Func) -> Option<Span> {
        let is_like = |other: &Func| *other == func || self.names[other] == "main";
        let own = self.statements.iter().find(|(_, other)| is_like(other));
        own.or(self.statements.first()).map(|&(span, _)| span)
    }

    pub(super) fn all(&self) -> Vec<Breakpoint> {
        self.by_number.values().flat_map(|(_, parts)| parts).copied().collect()
    }

    pub(super) fn number(&self, hit: Breakpoint) -> usize {
        let found = self.by_number.iter().find(|(_, (_, parts))| parts.contains(&hit));
        *found.expect("the library has no others").0
    }

    /// Adds a breakpoint at `place`. A bare line number refers to `file`.
    pub(super) fn add(
        &mut self,
        sources: &Sources,
        file: FileId,
        place: &str,
    ) -> Result<String, String> {
        let (name, line) = place.rsplit_once(':').map_or((None, place), |(a, b)| (Some(a), b));
        let (description, parts) = match line.parse() {
            Ok(line) => {
                let file = name.map_or(Ok(file), |name| self.find_file(sources, name))?;
                self.at_line(sources, file, line)?
            }
            Err(_) => self.in_function(place)?,
        };
        self.made += 1;
        let answer = format!("breakpoint {} {description}", self.made);
        self.by_number.insert(self.made, (description, parts));
        Ok(answer)
    }

    pub(super) fn delete(&mut self, number: Option<usize>) -> Result<String, String> {
        let Some(number) = number else {
            self.by_number.clear();
            return Ok("deleted every breakpoint".to_owned());
        };
        self.by_number.remove(&number).ok_or(format!("there is no breakpoint {number}"))?;
        Ok(format!("deleted breakpoint {number}"))
    }

    pub(super) fn list(&self) -> String {
        let describe = |(number, (place, _)): (_, &(_, _))| format!("breakpoint {number} {place}");
        let lines: Vec<_> = self.by_number.iter().map(describe).collect();
        if lines.is_empty() { "there are no breakpoints".to_owned() } else { lines.join("\n") }
    }

    fn find_file(&self, sources: &Sources, name: &str) -> Result<FileId, String> {
        let is_named =
            |&id: &FileId| sources.get(id).is_some_and(|it| Path::new(it.name()).ends_with(name));
        let found = self.statements.iter().map(|(span, _)| span.file).find(is_named);
        found.ok_or(format!("the program has no code in `{name}`"))
    }

    /// A breakpoint at `line` or, if no statement starts there, at the next line where one does.
    fn at_line(&self, sources: &Sources, file: FileId, line: usize) -> Placed {
        let spans = self.statements.iter().map(|&(span, _)| span).filter(|span| span.file == file);
        let located = spans.filter_map(|span| Some((span, sources.location(span)?)));
        let mut later = located.skip_while(|(_, location)| location.line < line);
        let (first, at) =
            later.next().ok_or(format!("no code that runs is at line {line} or after it"))?;
        let last = later.take_while(|(_, it)| it.line == at.line).last().map_or(first, |it| it.0);
        let breakpoint = Breakpoint::Source(Span::new(file, first.start, last.start + 1));
        Ok((format!("at {}:{}", at.file, at.line), vec![breakpoint]))
    }

    fn in_function(&self, wanted: &str) -> Placed {
        let is_wanted = |name: &str| {
            let plain = without_generics(name);
            name == wanted || plain == wanted || plain.ends_with(&format!("::{wanted}"))
        };
        let found = self.names.iter().filter(|(_, name)| is_wanted(name));
        match Vec::from_iter(found.map(|(&func, _)| Breakpoint::Function(func))) {
            parts if parts.is_empty() => Err(format!("the program calls no function `{wanted}`")),
            parts => Ok((format!("in {wanted}"), parts)),
        }
    }
}

/// A breakpoint's description, and the library's breakpoints for it.
type Placed = Result<(String, Vec<Breakpoint>), String>;

/// `Stack<i32>::push::<u8>` as `Stack::push`.
fn without_generics(name: &str) -> String {
    let mut depth = 0_usize;
    let is_outside = |char: &char| {
        depth += usize::from(*char == '<');
        let is_outside = depth == 0;
        depth = depth.saturating_sub(usize::from(*char == '>'));
        is_outside
    };
    let plain: String = name.replace("->", "").chars().filter(is_outside).collect();
    plain.replace("::::", "::").trim_end_matches("::").to_owned()
}
