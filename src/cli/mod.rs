//! The command line: the only part of Levare that touches files, streams or the clock.

mod args;
mod build;
mod console;
mod debug;
mod eval;
mod files;
mod layout;
mod lev;
mod play;
mod render;
mod run;
mod session;

use args::{Arguments, Command, Listing};
use clap::Parser;
use console::{Console, Printing};
use levare::{Diagnostic, Evaluator, Sources};
use render::piece;
use session::{Goal, Program, Session};
use std::io;
use std::path::Path;
use std::process::ExitCode;

/// Why a command ended early.
enum Stop {
    /// An error in the input, or a trap.
    Failed(Vec<Diagnostic>),
    /// The command line makes no sense.
    Usage(String),
    /// Nobody reads the output any more.
    ClosedPipe,
}

type Outcome<T = ()> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Failed(vec![diagnostic])
    }
}

impl Stop {
    /// A failure to write to `destination`.
    fn writing(destination: &str, error: &io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            return Self::ClosedPipe;
        }
        Diagnostic::error(format!("cannot write {destination}: {error}")).into()
    }
}

pub(crate) fn main() -> ExitCode {
    let Arguments { command, shared } = Arguments::parse();
    let mut session = Session::new(shared, Console::new(printing(&command)));
    let outcome = match &command {
        Command::Run(args) => run::run(&mut session, args),
        Command::Debug(args) => debug::debug(&mut session, args),
        Command::Eval(args) => eval::eval(&mut session, args),
        Command::Render(args) => render::render(&mut session, args),
        Command::Play(args) => play::play(&mut session, args),
        Command::Check { file } if piece::is_score(file) => piece::check(&mut session, file),
        Command::Check { file } => check(&mut session, file),
        Command::Build(args) => build::build(&mut session, args),
        Command::Dump { listing, file } => dump(&mut session, *listing, file),
    };
    // A failure to write cancels the guest, so it is the cause of whatever error that gave.
    match session.console.finish().and(outcome) {
        Ok(()) | Err(Stop::ClosedPipe) => ExitCode::SUCCESS,
        Err(Stop::Failed(diagnostics)) => {
            session.report(&diagnostics);
            ExitCode::FAILURE
        }
        Err(Stop::Usage(message)) => {
            session.console.report(&Diagnostic::error(message), &Sources::new());
            ExitCode::from(2)
        }
    }
}

/// What a constant prints must not end up in output that a program will read.
fn printing(command: &Command) -> Printing {
    match command {
        Command::Eval(args) if args.format != args::Format::Text => Printing::AllToError,
        Command::Dump { .. } | Command::Render(_) | Command::Play(_) => Printing::AllToError,
        _ => Printing::AsAsked,
    }
}

fn check(session: &mut Session, file: &Path) -> Outcome {
    let mut evaluator = session.load(Some(file), Goal::Everything)?.evaluator;
    let mut errors = Vec::new();
    for global in evaluator.module().globals().keys().filter(|_| session::is_ir(file)) {
        errors.extend(
            evaluator.global(global).err().map(|error| error.to_diagnostic(&session.sources)),
        );
    }
    if errors.is_empty() { Ok(()) } else { Err(Stop::Failed(errors)) }
}

fn dump(session: &mut Session, listing: Listing, file: &Path) -> Outcome {
    let Program { mut evaluator, types, .. } = session.load(Some(file), Goal::Everything)?;
    match listing {
        Listing::Ir if evaluator.bytecode().is_some() => {
            Err(Stop::Usage("a bytecode file holds no IR".into()))
        }
        Listing::Ir => session.console.write(|out| write!(out, "{}", evaluator.module())),
        Listing::Layout => {
            session.console.write(|out| layout::write(out, evaluator.module().types(), types))
        }
        Listing::Bytecode => dump_bytecode(session, &mut evaluator),
    }
}

/// Lists the file's own functions. The prelude shows where it was inlined into them.
fn dump_bytecode(session: &mut Session, evaluator: &mut Evaluator) -> Outcome {
    let functions = evaluator.module().functions().iter();
    let own: Vec<_> = match evaluator.bytecode() {
        Some(bytecode) => bytecode.functions().collect(),
        None => functions.filter(|(_, it)| session.is_own(it)).map(|(func, _)| func).collect(),
    };
    own.into_iter().try_for_each(|func| {
        let listing =
            evaluator.disassemble(func, &session.sources).map_err(|error| session.fail(&error))?;
        session.console.write(|out| writeln!(out, "{listing}"))
    })
}
