//! The command line: the only part of Levare that touches files, streams or the clock.
//!
//! Each command has a module of its own name, and its arguments are in `args`. It reads its file
//! through `input` and `load` (or `piece`, for music), and writes its result through `output`.

mod args;
mod build;
mod check;
mod console;
mod debug;
mod depfile;
mod dump;
mod eval;
mod input;
mod load;
mod output;
mod piece;
mod play;
mod profile;
mod progress;
mod render;
mod run;
mod session;
mod stop;
mod temp_file;
mod test;

use args::{Arguments, Command};
use clap::Parser;
use console::{Console, OnClosedPipe, Printing};
use levare::Diagnostic;
use session::Session;
use std::io::{self, Write};
use std::process::ExitCode;
use stop::{Outcome, Stop};

/// The exit status of a command line that makes no sense.
const WRONG_USAGE: u8 = 2;
/// The exit status when a test fails, as Cargo has it.
const TESTS_FAILED: u8 = 101;

pub(crate) fn main() -> ExitCode {
    let Arguments { command, shared } = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(answer) => return answer_for_clap(&answer),
    };
    let mut session =
        Session::new(shared, Console::new(printing(&command), on_closed_pipe(&command)));
    let outcome = match &command {
        Command::Run(args) => run::run(&mut session, args),
        Command::Eval(args) => eval::eval(&mut session, args),
        Command::Check { file } => check::check(&mut session, file),
        Command::Test(args) => test::test(&mut session, args),
        Command::Build(args) => build::build(&mut session, args),
        Command::Dump { listing, file } => dump::dump(&mut session, *listing, file),
        Command::Render(args) => render::render(&mut session, args),
        Command::Play(args) => play::play(&mut session, args),
        Command::Debug(args) => debug::debug(&mut session, args),
        Command::Completions { shell } => {
            session.console.write(|out| out.write_all(&args::completions(*shell)))
        }
    };
    match session.console.finish(outcome) {
        Ok(()) | Err(Stop::ClosedPipe) => ExitCode::SUCCESS,
        Err(Stop::Failed(diagnostics)) => {
            session.report(&diagnostics);
            ExitCode::FAILURE
        }
        Err(Stop::TestsFailed(diagnostics)) => {
            session.report(&diagnostics);
            ExitCode::from(TESTS_FAILED)
        }
        Err(Stop::Usage(message)) => {
            session.report(&[Diagnostic::error(message)]);
            ExitCode::from(WRONG_USAGE)
        }
    }
}

/// Shows the help, the version, or what is wrong with the command line.
fn answer_for_clap(answer: &clap::Error) -> ExitCode {
    match answer.print() {
        _ if answer.use_stderr() => ExitCode::from(WRONG_USAGE),
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            _ = writeln!(io::stderr(), "error: cannot write to standard output: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// What a constant prints must not end up in output that a program will read.
fn printing(command: &Command) -> Printing {
    match command {
        Command::Eval(args) if args.format != args::Format::Text => Printing::AllToError,
        Command::Build(args) if output::is_stream(&args.output) => Printing::AllToError,
        Command::Dump { .. } | Command::Render(_) | Command::Play(_) => Printing::AllToError,
        _ => Printing::AsAsked,
    }
}

/// What to do if nobody reads the guest's output. A command that produces a file or a verdict must
/// still finish, or it would report success without one.
fn on_closed_pipe(command: &Command) -> OnClosedPipe {
    match command {
        Command::Eval(args) if args.output.is_some() => OnClosedPipe::DropOutput,
        Command::Check { .. } | Command::Build(_) | Command::Render(_) => OnClosedPipe::DropOutput,
        Command::Test(_) => OnClosedPipe::DropOutput,
        _ => OnClosedPipe::EndCommand,
    }
}
