//! The syntax of the debugger's commands.

use levare::debug::Resume;

pub(super) const HELP: &str = "\
break, b LINE|FILE:LINE|FUNCTION   pause there
delete, d [N]                      remove a breakpoint, or all of them
breakpoints                        list them
run, r, continue, c                go on to a breakpoint, a trap or the end
step, s                            go to the next statement, entering calls
next, n                            go to the next statement, passing over calls
finish                             go on until the selected call is over
backtrace, bt                      show the calls in progress
frame, f [N]; up; down             select a call
locals                             show its variables
print, p NAME[.FIELD][[INDEX]]     show a variable or a global, or a part of one
list, l [LINE]                     show the source
quit, q                            end the program";

pub(super) enum Command<'a> {
    Resume(Resume),
    Break(&'a str),
    Delete(Option<usize>),
    Breakpoints,
    Backtrace,
    Frame(Choice),
    Locals,
    Print(&'a str),
    List(Option<usize>),
    Help,
}

/// Which call to select.
pub(super) enum Choice {
    Index(Option<usize>),
    Caller,
    Callee,
}

impl<'a> Command<'a> {
    pub(super) fn parse(line: &'a str) -> Result<Self, String> {
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let rest = rest.trim_start();
        let number = || {
            let parsed = (!rest.is_empty()).then(|| rest.parse()).transpose();
            parsed.map_err(|_| format!("`{word}` takes a number, and not `{rest}`"))
        };
        let text = |what| match rest {
            "" => Err(format!("`{word}` needs {what}")),
            _ => Ok(rest),
        };
        let bare = match word {
            "break" | "b" => return text("a line or a function").map(Self::Break),
            "print" | "p" => return text("a variable").map(Self::Print),
            "delete" | "d" => return number().map(Self::Delete),
            "frame" | "f" => return number().map(|index| Self::Frame(Choice::Index(index))),
            "list" | "l" => return number().map(Self::List),
            "run" | "r" | "continue" | "c" => Self::Resume(Resume::Continue),
            "step" | "s" => Self::Resume(Resume::Step),
            "next" | "n" => Self::Resume(Resume::Next),
            "finish" => Self::Resume(Resume::Finish(0)),
            "quit" | "q" => Self::Resume(Resume::Cancel),
            "breakpoints" => Self::Breakpoints,
            "backtrace" | "bt" | "where" => Self::Backtrace,
            "up" => Self::Frame(Choice::Caller),
            "down" => Self::Frame(Choice::Callee),
            "locals" => Self::Locals,
            "help" | "h" => Self::Help,
            _ => return Err(format!("there is no command `{word}`: `help` lists them")),
        };
        if rest.is_empty() { Ok(bare) } else { Err(format!("`{word}` takes nothing after it")) }
    }
}

impl Choice {
    pub(super) fn index(self, selected: usize) -> Option<usize> {
        match self {
            Self::Index(index) => Some(index.unwrap_or(selected)),
            Self::Caller => Some(selected + 1),
            Self::Callee => selected.checked_sub(1),
        }
    }
}
