//! What the commands share: the options, the sources, and error reporting.

use super::args::Shared;
use super::console::Console;
use super::{Outcome, Stop};
use levare::ir::{Block, FileId, Func, Function, Global, Module, Span, Target, TrapKind, Type};
use levare::music::PlayError;
use levare::{Diagnostic, Error, Evaluator, Sources};
use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

/// What every command works with.
pub(super) struct Session {
    pub(super) shared: Shared,
    pub(super) console: Console,
    pub(super) sources: Sources,
    /// Every file that has been read, which no output may overwrite.
    pub(super) inputs: HashSet<PathBuf>,
    /// The files that Lev programs have asked for, whether or not they exist, to be watched.
    pub(super) included: Vec<PathBuf>,
    /// Whether code is to report to a debugger.
    pub(super) is_debugging: bool,
    /// The seed for humanizing in modules that are clips.
    pub(super) clip_seed: u32,
}

/// What a command needs from its file.
#[derive(Clone, Copy)]
pub(super) enum Request<'a> {
    Everything,
    Entry(&'a str),
    Expression(&'a str),
}

/// A file that is free of errors.
pub(super) struct Program {
    pub(super) evaluator: Evaluator,
    /// The function of [`Request::Entry`].
    pub(super) entry: Option<Func>,
    /// The value of [`Request::Expression`].
    pub(super) expression: Option<Global>,
    pub(super) constants: Vec<Constant>,
    /// The file's own types, if the module also has types from the prelude.
    pub(super) types: Option<Vec<Type>>,
}

/// A global that `eval` can be asked for.
pub(super) struct Constant {
    pub(super) name: String,
    pub(super) global: Global,
    /// Whether `eval` takes it when given no names.
    pub(super) is_public: bool,
    pub(super) span: Span,
}

impl Session {
    pub(super) fn new(shared: Shared, console: Console) -> Self {
        let (sources, included) = Default::default();
        let inputs = HashSet::from_iter(shared.target_file().map(Path::to_owned));
        Self { shared, console, sources, inputs, included, is_debugging: false, clip_seed: 0 }
    }

    pub(super) fn target(&self) -> Outcome<Target> {
        let host = || Target::host().map(|host| self.shared.with_enum_size(host));
        self.shared.target().map_or_else(host, Ok).map_err(|error| {
            Stop::Usage(format!("the host is an {error}. Choose another with `--target`"))
        })
    }

    /// An evaluator with the budgets for constants.
    pub(super) fn evaluator(&self, module: Module) -> Evaluator {
        self.equip(Evaluator::with_options(module, self.shared.options()))
    }

    /// Connects an evaluator to the console, and applies the debugging and FFI settings.
    pub(super) fn equip(&self, mut evaluator: Evaluator) -> Evaluator {
        evaluator.set_host(self.console.clone());
        evaluator.options_mut().optimize &= !self.is_debugging;
        #[cfg(feature = "ffi")]
        if self.shared.allow_ffi {
            self.console.stop_buffering();
            // SAFETY: With the option, the user vouches for the program as for any native one.
            #[allow(unsafe_code)]
            unsafe {
                evaluator.allow_foreign_calls()
            };
        }
        evaluator
    }

    /// Whether `function` is defined, and not by the prelude.
    pub(super) fn is_own(&self, function: &Function) -> bool {
        let span = function.body.as_ref().map(|body| body.blocks[Block::ENTRY].exit_span);
        span.is_some_and(|span| !self.sources.is_library(span))
    }

    pub(super) fn fail(&self, error: &Error) -> Stop {
        error.to_diagnostic(&self.sources).into()
    }

    /// Shows the warnings of the constants that have run, and turns an error into the command's failure.
    pub(super) fn conclude<T>(
        &self,
        evaluator: &mut Evaluator,
        outcome: Result<T, Error>,
    ) -> Outcome<T> {
        let warnings = evaluator.take_warnings();
        self.report(&Vec::from_iter(warnings.iter().map(|it| it.to_diagnostic(&self.sources))));
        outcome.map_err(|error| self.fail(&error))
    }

    pub(super) fn fail_to_play(&self, error: &PlayError) -> Stop {
        match error {
            PlayError::Evaluation(error) => self.fail(error),
            _ => Diagnostic::error(error.to_string()).into(),
        }
    }

    /// The text of a file that has been read.
    pub(super) fn text(&self, file: FileId) -> &str {
        self.sources.get(file).expect("the file is this session's").text()
    }

    pub(super) fn has_read(&self, path: &Path) -> bool {
        let Ok(path) = fs::canonicalize(path) else { return false };
        self.inputs.iter().any(|input| fs::canonicalize(input).is_ok_and(|input| input == path))
    }

    /// Shows each distinct diagnostic.
    pub(super) fn report(&self, diagnostics: &[Diagnostic]) {
        let mut seen = HashSet::new();
        for diagnostic in diagnostics.iter().filter(|&diagnostic| seen.insert(diagnostic)) {
            let mut diagnostic = diagnostic.clone();
            diagnostic.help = diagnostic.help.or_else(|| self.advice(&diagnostic.message));
            self.console.report(&diagnostic, &self.sources);
        }
    }

    /// Advice that names the option which raises a limit or allows foreign calls. The library does
    /// not know the options.
    fn advice(&self, message: &str) -> Option<String> {
        if cfg!(feature = "ffi") && message.ends_with("foreign calls are not allowed") {
            return Some("if you trust the program, allow them with `--allow-ffi`".to_owned());
        } else if message == TrapKind::NoPlayer.to_string() {
            return Some("use `levare play` to hear it, or `levare render` to save it".to_owned());
        }
        let limits = self.shared.options().limits;
        let budgets = [
            (TrapKind::StepLimit(limits.steps?), "--max-steps"),
            (TrapKind::DepthLimit(limits.depth), "--max-depth"),
            (TrapKind::MemoryLimit(limits.memory), "--max-memory"),
        ];
        let (_, option) = budgets.iter().find(|(kind, _)| message == kind.to_string())?;
        Some(format!("if the program needs more, raise the limit with `{option}`"))
    }
}
