//! `levare debug`

mod breakpoints;
mod commands;
mod show;

use super::args::EntryArgs;
use super::console::Console;
use super::run::Invocation;
use super::session::Session;
use super::{Outcome, Stop, input};
use breakpoints::Breakpoints;
use commands::{Command, HELP};
use levare::debug::{Pause, Reason, Resume};
use levare::ir::{Span, TrapKind};
use levare::{Diagnostic, Sources};
use std::cell::RefCell;
use std::io::{self, BufRead, IsTerminal, Read};
use std::rc::Rc;

/// The most bytes in a line of commands.
const MAX_LINE: usize = 1 << 16;

const NOT_RUNNING: &str = "the program is not running: start it with `run` or `step`";

pub(super) fn debug(session: &mut Session, args: &EntryArgs) -> Outcome {
    if input::is_standard(&args.file) {
        return Err(Stop::Usage(
            "`debug` reads its commands from standard input: name a file".into(),
        ));
    }
    session.is_debugging = true;
    let mut invocation = Invocation::prepare(session, args)?;
    let breakpoints = Breakpoints::new(invocation.evaluator.module());
    let Some(start) = breakpoints.first_statement(invocation.func) else {
        let error =
            format!("`{}` has no statement that a debugger can pause at", args.file.display());
        return Err(Diagnostic::error(error)
            .with_help("only a Lev source file is compiled for debugging")
            .into());
    };
    let mut repl = Repl {
        console: session.console.clone(),
        sources: session.sources.clone(),
        breakpoints,
        start,
        frame: 0,
        skips_first_pause: false,
        last_line: String::new(),
        failure: None,
    };
    match repl.read_commands(None)? {
        Resume::Cancel => return Ok(()),
        resume => repl.skips_first_pause = resume == Resume::Continue,
    }
    let initial = repl.breakpoints.all();
    let repl = Rc::new(RefCell::new(repl));
    let shared = repl.clone();
    invocation.evaluator.set_debugger(initial, move |pause| shared.borrow_mut().on_pause(pause));
    let outcome = invocation.call(session);
    match (repl.borrow_mut().failure.take(), outcome) {
        (Some(stop), _) => Err(stop),
        (_, Err(error)) if error.trap_kind() == Some(&TrapKind::Cancelled) => Ok(()),
        (_, Err(error)) => Err(Invocation::fail(session, &error)),
        (_, Ok(shown)) => {
            shown?;
            session.console.write(|out| writeln!(out, "the program has ended"))
        }
    }
}

struct Repl {
    console: Console,
    sources: Sources,
    breakpoints: Breakpoints,
    /// What `list` shows before the program runs.
    start: Span,
    /// The index of the selected call.
    frame: usize,
    /// The library pauses at the first statement, which `run` does not ask for.
    skips_first_pause: bool,
    /// What an empty line repeats on a terminal.
    last_line: String,
    /// Why the program was cancelled, unless by `quit`.
    failure: Option<Stop>,
}

impl Repl {
    fn on_pause(&mut self, pause: &mut Pause<'_>) -> Resume {
        if std::mem::take(&mut self.skips_first_pause) && *pause.reason() == Reason::Step {
            return Resume::Continue;
        }
        let is_own = |call: &levare::Call| !self.sources.is_library(call.span);
        self.frame = pause.stack().iter().position(is_own).unwrap_or(0);
        let reason = match pause.reason() {
            Reason::Breakpoint(hit) => format!("breakpoint {}, ", self.breakpoints.number(*hit)),
            Reason::Trap(kind) => format!("trapped: {kind}\n"),
            _ => String::new(),
        };
        let place = show::place(&self.sources, pause, self.frame);
        let resume =
            self.say(&format!("{reason}{place}")).and_then(|()| self.read_commands(Some(pause)));
        *pause.breakpoints() = self.breakpoints.all();
        resume.unwrap_or_else(|stop| {
            self.failure = Some(stop);
            Resume::Cancel
        })
    }

    /// Runs commands until one resumes the program.
    fn read_commands(&mut self, pause: Option<&Pause<'_>>) -> Outcome<Resume> {
        while let Some(line) = self.read_line()? {
            let answer = match (Command::parse(&line), pause) {
                (Ok(Command::Resume(Resume::Finish(_))), None) => Err(NOT_RUNNING.to_owned()),
                (Ok(Command::Resume(Resume::Finish(_))), _) => {
                    return Ok(Resume::Finish(self.frame));
                }
                (Ok(Command::Resume(resume)), _) => return Ok(resume),
                (command, _) => command.and_then(|command| self.answer(command, pause)),
            };
            self.say(&answer.unwrap_or_else(|problem| format!("error: {problem}")))?;
        }
        Ok(Resume::Cancel)
    }

    fn answer(
        &mut self,
        command: Command<'_>,
        pause: Option<&Pause<'_>>,
    ) -> Result<String, String> {
        let (sources, paused) = (&self.sources, pause.ok_or(NOT_RUNNING));
        let here = pause.and_then(|it| it.stack().get(self.frame)).map_or(self.start, |it| it.span);
        Ok(match command {
            Command::Help | Command::Resume(_) => HELP.to_owned(),
            Command::Break(place) => self.breakpoints.add(sources, here.file, place)?,
            Command::Delete(number) => self.breakpoints.delete(number)?,
            Command::Breakpoints => self.breakpoints.list(),
            Command::List(line) => show::source(sources, here, line)?,
            Command::Backtrace => show::backtrace(sources, paused?, self.frame),
            Command::Locals => show::locals(paused?, self.frame)?,
            Command::Print(path) => show::variable(paused?, self.frame, path)?,
            Command::Frame(choice) => {
                let count = paused?.stack().len();
                let frame = choice.index(self.frame).filter(|&index| index < count);
                self.frame = frame.ok_or("there is no such frame")?;
                format!("#{} {}", self.frame, show::place(sources, paused?, self.frame))
            }
        })
    }

    /// The next command. A script's commands are echoed, so that the output reads like an
    /// interactive transcript.
    fn read_line(&mut self) -> Outcome<Option<String>> {
        let is_typed = io::stdin().is_terminal();
        loop {
            if is_typed {
                self.console.write(|out| write!(out, "(levare) ").and_then(|()| out.flush()))?;
            } else {
                self.console.write(|out| out.flush())?;
            }
            let Some(line) = next_line()? else { return Ok(None) };
            let line = line.trim_start_matches('\u{feff}').trim();
            if !line.is_empty() && !line.starts_with('#') {
                self.last_line = line.to_owned();
            } else if !is_typed || !line.is_empty() || self.last_line.is_empty() {
                continue;
            }
            if !is_typed {
                self.say(&format!("(levare) {line}"))?;
            }
            return Ok(Some(self.last_line.clone()));
        }
    }

    fn say(&self, text: &str) -> Outcome {
        self.console.write(|out| writeln!(out, "{text}"))
    }
}

fn next_line() -> Outcome<Option<String>> {
    let mut line = String::new();
    let problem = match io::stdin().lock().take(MAX_LINE as u64 + 1).read_line(&mut line) {
        Ok(0) => return Ok(None),
        Ok(..=MAX_LINE) => return Ok(Some(line)),
        Ok(_) => format!("its line has more than {MAX_LINE} bytes"),
        Err(error) => error.to_string(),
    };
    Err(Diagnostic::error(format!("cannot read a command: {problem}")).into())
}
