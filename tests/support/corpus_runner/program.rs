//! A test program, and the expectations written in its comments.

use std::path::PathBuf;

use super::Verdict;

/// The two targets that every program runs for. They differ in pointer width and byte order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    X86_64,
    PowerPc,
}

impl Target {
    pub const ALL: [Target; 2] = [Target::X86_64, Target::PowerPc];

    pub fn architecture(self) -> &'static str {
        match self {
            Target::X86_64 => "x86_64",
            Target::PowerPc => "powerpc",
        }
    }

    pub fn triple(self) -> String {
        format!("{}-unknown-linux-gnu", self.architecture())
    }

    fn named(name: &str) -> Option<Target> {
        Target::ALL.into_iter().find(|target| target.architecture() == name)
    }
}

/// What a `//~` comment expects at its line.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum MarkKind {
    /// The program is refused before it runs.
    Error,
    /// The program stops here while running.
    Trap,
    Warning,
    /// A diagnostic marked elsewhere shows this line too.
    Related,
}

/// One `//~` comment.
#[derive(Clone)]
pub struct Mark {
    pub kind: MarkKind,
    pub line: usize,
    /// The message contains one of these, in any case.
    pub phrases: Vec<String>,
}

impl Mark {
    fn parse(text: &str, line: usize) -> Result<Mark, String> {
        let (kind, phrases) = text.split_once(": ").unwrap_or((text, ""));
        let kind = match kind {
            "error" => MarkKind::Error,
            "trap" => MarkKind::Trap,
            "warning" => MarkKind::Warning,
            "related" => MarkKind::Related,
            _ => return Err(format!("unknown mark `{kind}`")),
        };
        if phrases.is_empty() != (kind == MarkKind::Related) {
            return Err("every mark but `related` takes a phrase".into());
        }
        Ok(Mark { kind, line, phrases: phrases.split(" | ").map(str::to_lowercase).collect() })
    }
}

/// A line of standard output, expected on one target or on all.
#[derive(Clone)]
struct OutputLine {
    only_on: Option<Target>,
    text: String,
}

#[derive(Clone)]
pub struct Program {
    /// The name of its test, such as `core/calls/recursion`.
    pub name: String,
    pub path: PathBuf,
    /// Whether rustc must agree with the expectations.
    pub is_rust: bool,
    /// Whether collecting at every allocation would take too long.
    pub has_large_heap: bool,
    /// Whether rustc must compile it as a crate of its own, and not as a module.
    pub is_crate_root: bool,
    pub flags: Vec<String>,
    pub targets: Vec<Target>,
    pub marks: Vec<Mark>,
    output: Vec<OutputLine>,
}

impl Program {
    fn new(name: String, path: PathBuf) -> Program {
        Program {
            name,
            is_rust: path.extension().is_none_or(|extension| extension != "lir"),
            path,
            has_large_heap: false,
            is_crate_root: false,
            flags: Vec::new(),
            targets: Target::ALL.to_vec(),
            marks: Vec::new(),
            output: Vec::new(),
        }
    }

    pub fn parse(name: String, path: PathBuf, source: &str) -> Result<Program, String> {
        let mut program = Program::new(name, path);
        for (line, text) in (1..).zip(source.lines()) {
            program.read_line(text, line).map_err(|error| format!("line {line}: {error}"))?;
        }
        if program.is_rust && program.output.iter().any(|line| line.only_on.is_some()) {
            return Err("output that depends on the target needs `//@ lev-only`".into());
        }
        Ok(program)
    }

    fn read_line(&mut self, text: &str, line: usize) -> Verdict {
        if let Some((_, output)) = text.split_once("//>") {
            self.read_output(output.strip_prefix(' ').unwrap_or(output));
        } else if let Some((_, mark)) = text.split_once("//~") {
            self.marks.push(Mark::parse(mark.trim(), line)?);
        } else if let Some(setting) = text.strip_prefix("//@") {
            self.read_setting(setting.trim())?;
        }
        Ok(())
    }

    fn read_output(&mut self, line: &str) {
        let targeted =
            line.split_once(": ").and_then(|(name, text)| Some((Target::named(name)?, text)));
        self.output.push(match targeted {
            Some((target, text)) => OutputLine { only_on: Some(target), text: text.into() },
            None => OutputLine { only_on: None, text: line.into() },
        });
    }

    fn read_setting(&mut self, setting: &str) -> Verdict {
        match setting.split_once(": ").unwrap_or((setting, "")) {
            ("lev-only", "") => self.is_rust = false,
            ("large-heap", "") => self.has_large_heap = true,
            ("crate-root", "") => self.is_crate_root = true,
            ("flags", flags) => self.flags.extend(flags.split_whitespace().map(String::from)),
            ("target", name) => self.targets = vec![Target::named(name).ok_or("unknown target")?],
            _ => return Err(format!("unknown setting `{setting}`")),
        }
        Ok(())
    }

    /// Replaces the expected output, for every target.
    pub fn printing(self, output: &str) -> Program {
        let lines = output.lines().map(|text| OutputLine { only_on: None, text: text.into() });
        Program { output: lines.collect(), ..self }
    }

    pub fn expects_something(&self) -> bool {
        !self.output.is_empty() || !self.marks.is_empty()
    }

    pub fn expected_output(&self, target: Target) -> String {
        let applies = |line: &&OutputLine| line.only_on.is_none_or(|only| only == target);
        self.output.iter().filter(applies).map(|line| format!("{}\n", line.text)).collect()
    }

    pub fn marks(&self, kind: MarkKind) -> impl Iterator<Item = &Mark> {
        self.marks.iter().filter(move |mark| mark.kind == kind)
    }

    pub fn expects(&self, kind: MarkKind) -> bool {
        self.marks(kind).next().is_some()
    }

    pub fn checks_overflow(&self) -> bool {
        self.flags.iter().any(|flag| flag == "--overflow-checks")
    }
}
