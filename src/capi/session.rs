//! One program and its evaluator, and the diagnostics of the latest call.

use super::callbacks::{Output, Registration};
use super::diagnostics::{CDiagnostic, Report};
use super::result::CResult;
use super::value::Copied;
use super::{Outcome, Refusal, Status};
use crate::export::Format;
use crate::{
    Argument, CheckMemory, Diagnostic, Engine, Error, Evaluator, Jit, Options, Sources, lev,
};
use indexmap::IndexMap;
use levare_eval::panic_message;
use levare_ir::{FileId, Func, Global, Init, Module, Target, Type};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::{io, mem, ptr};

/// `LevareSession`. C holds it by a shared reference, since a callback may try to use it again.
#[derive(Default)]
pub(super) struct CSession(RefCell<Session>);

#[derive(Default)]
pub(super) struct Session {
    target: Option<Target>,
    options: Options,
    lev: lev::Options,
    output: Output,
    host_functions: Rc<RefCell<FxHashMap<String, Registration>>>,
    files: Files,
    sources: Sources,
    program: Option<Program>,
    /// The buffer that the latest `levare_write` returned.
    written: Vec<u8>,
    warnings: Vec<Diagnostic>,
    report: Report,
    has_panicked: bool,
}

struct Program {
    evaluator: Evaluator,
    /// Each with whether it is public.
    constants: IndexMap<String, (Global, bool)>,
    /// Lev knows its functions by their names in the source.
    lev: Option<lev::Program>,
}

impl CSession {
    /// Runs `work` and stores its diagnostics. Panics are caught.
    pub(super) fn enter(
        session: Option<&Self>,
        work: impl FnOnce(&mut Session) -> Outcome,
    ) -> Status {
        let Some(Ok(mut session)) = session.map(|it| it.0.try_borrow_mut()) else {
            return Status::MISUSE;
        };
        if session.has_panicked {
            return Status::BUG;
        }
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            let (status, errors) =
                work(&mut session).map_or_else(Refusal::into_parts, |()| (Status::OK, Vec::new()));
            let diagnostics = [session.take_warnings(), errors].concat();
            session.report = Report::new(&diagnostics, &session.sources);
            status
        }));
        attempt.unwrap_or_else(|panic| {
            let bug = Diagnostic::error(format!("a bug in Levare: {}", panic_message(&*panic)));
            (session.has_panicked, session.report) = (true, Report::new(&[bug], &session.sources));
            Status::BUG
        })
    }

    pub(super) fn is_busy(&self) -> bool {
        self.0.try_borrow_mut().is_err()
    }

    /// The pointer is valid until the session is next entered.
    pub(super) fn diagnostic(&self, index: usize) -> Option<*const CDiagnostic> {
        self.0.try_borrow().ok()?.report.diagnostics.get(index).map(ptr::from_ref)
    }
}

impl Session {
    pub(super) fn set_target(&mut self, triple: &str) -> Outcome {
        self.expect_no_program()?;
        self.target = Some(Target::from_triple(triple).map_err(Refusal::misuse)?);
        Ok(())
    }

    /// `option` is a `LevareOption`.
    pub(super) fn set_option(&mut self, option: u32, value: u64) -> Outcome {
        let out_of_range =
            || Refusal::misuse(format!("{value} is out of range for option {option}"));
        let flag = || (value <= 1).then_some(value == 1).ok_or_else(out_of_range);
        match option {
            0 => self.options.limits.steps = (value != u64::MAX).then_some(value),
            1 => self.options.limits.memory = value,
            2 => self.options.limits.depth = value.try_into().map_err(|_| out_of_range())?,
            3 => self.options.optimize = flag()?,
            4 => self.lev.overflow_checks = self.expect_no_program().and(flag())?,
            5 => self.options.engine = if flag()? { Engine::Walker } else { Engine::Vm },
            6 => {
                let choices = [CheckMemory::Auto, CheckMemory::Always, CheckMemory::Never];
                let choice = usize::try_from(value).ok().and_then(|index| choices.get(index));
                self.options.check_memory = *choice.ok_or_else(out_of_range)?;
            }
            7 => self.options.strict = flag()?,
            8 => self.options.allow_undefined_functions = self.expect_no_program().and(flag())?,
            9 => {
                let choices = [Jit::Auto, Jit::Always, Jit::Never];
                let choice = usize::try_from(value).ok().and_then(|index| choices.get(index));
                self.options.jit = *choice.ok_or_else(out_of_range)?;
            }
            _ => return Err(Refusal::misuse(format!("there is no option {option}"))),
        }
        if let Some(program) = &mut self.program {
            *program.evaluator.options_mut() = self.options;
        }
        Ok(())
    }

    pub(super) fn set_output(&mut self, output: Output) {
        self.output = output;
        if let Some(program) = &mut self.program {
            program.evaluator.set_host(output);
        }
    }

    pub(super) fn register(&mut self, name: &str, registration: Registration) {
        self.host_functions.borrow_mut().insert(name.to_owned(), registration);
    }

    pub(super) fn add_file(&mut self, path: &str, contents: &[u8]) {
        self.files.0.insert(path.to_owned(), contents.to_vec());
    }

    pub(super) fn load_ir(&mut self, name: &str, text: &[u8]) -> Outcome {
        let file = self.add_source(name, text)?;
        let text = self.sources.get(file).expect("it has just been added").text();
        let module = Module::parse(text, file, self.target.clone())
            .map_err(|error| Diagnostic::error(error.message).at(error.span))?;
        let is_lenient = self.options.allow_undefined_functions;
        let verified = if is_lenient { module.verify_definitions() } else { module.verify() };
        verified
            .map_err(|errors| Refusal::Failed(errors.iter().map(Diagnostic::from).collect()))?;
        let mut constants = IndexMap::new();
        let defined = module.globals().iter().filter(|(_, def)| def.init != Init::Extern);
        for (global, def) in defined.filter(|(_, def)| !def.name.is_empty()) {
            constants.entry(def.name.clone()).or_insert((global, !def.mutable));
        }
        self.program = Some(Program { evaluator: self.evaluator(module), constants, lev: None });
        Ok(())
    }

    pub(super) fn load_lev(&mut self, name: &str, text: &[u8]) -> Outcome {
        let file = self.add_source(name, text)?;
        let target = self.target.clone().map_or_else(Target::host, Ok).map_err(Refusal::misuse)?;
        let mut evaluator = self.evaluator(Module::new(target));
        let lev = lev::compile(&mut evaluator, &mut self.sources, file, &self.lev, &mut self.files)
            .map_err(Refusal::Failed)?;
        self.warnings = lev.warnings().to_vec();
        let constants =
            lev.constants().iter().map(|it| (it.name.clone(), (it.global, it.is_public))).collect();
        self.program = Some(Program { evaluator, constants, lev: Some(lev) });
        Ok(())
    }

    fn add_source(&mut self, name: &str, text: &[u8]) -> Outcome<FileId> {
        self.expect_no_program()?;
        // Copy at most one byte over the limit, which is enough for `decode` to refuse the text.
        let text = &text[..text.len().min(Sources::MAX_FILE_SIZE + 1)];
        Ok(self.sources.decode(name, text.to_vec())?)
    }

    fn evaluator(&self, module: Module) -> Evaluator {
        let (mut evaluator, host_functions) =
            (Evaluator::with_options(module, self.options), self.host_functions.clone());
        evaluator.set_host(self.output);
        evaluator.add_resolver(move |module, func| {
            host_functions
                .borrow()
                .get(&module.functions()[func].name)
                .map(|it| it.link(module, func))
                .transpose()
        });
        evaluator
    }

    pub(super) fn evaluate(&mut self, names: &[String]) -> Outcome<CResult> {
        let Program { evaluator, constants, .. } = self.program.as_mut().ok_or_else(no_program)?;
        let public = constants.iter().filter(|(_, (_, is_public))| *is_public);
        let find = |name: &String| {
            let found = constants.get_key_value(name).ok_or_else(|| missing("constant", name));
            found.map(|(name, &(global, _))| (name.as_str(), global))
        };
        let globals: Vec<_> = match names {
            [] => public.map(|(name, &(global, _))| (name.as_str(), global)).collect(),
            _ => names.iter().map(find).collect::<Outcome<_>>()?,
        };
        let export =
            evaluator.export(&globals).map_err(|error| error.to_diagnostic(&self.sources))?;
        let copy = |&(_, global)| Copied::of(evaluator.value_of(global)?).ok();
        Ok(CResult::new(export, globals.iter().map(copy).collect()))
    }

    /// The function called `name`, and the types of its parameters.
    pub(super) fn function(&self, name: &str) -> Outcome<(Func, Box<[Type]>)> {
        let Program { evaluator, lev, .. } = self.program.as_ref().ok_or_else(no_program)?;
        let module = evaluator.module();
        let func =
            lev.as_ref().map_or_else(|| module.find_function(name), |lev| lev.function(name));
        let func = func.ok_or_else(|| missing("function", name))?;
        Ok((func, module.functions()[func].signature.params.clone()))
    }

    /// Calls `func`, and exports its result if that is given a name.
    pub(super) fn call(
        &mut self,
        func: Func,
        args: &[Argument<'_>],
        name: Option<&str>,
    ) -> Outcome<Option<CResult>> {
        let evaluator = &mut self.program.as_mut().ok_or_else(no_program)?.evaluator;
        let export = |value: crate::Value<'_>| {
            let export = name.map(|name| value.export(name)).transpose()?;
            Ok(export.map(|export| CResult::new(export, vec![Copied::of(value).ok()])))
        };
        evaluator.call(func, args).and_then(export).map_err(|error| match error {
            Error::Arguments { .. } => Refusal::misuse(error),
            _ => error.to_diagnostic(&self.sources).into(),
        })
    }

    /// `format` is a `LevareFormat`.
    pub(super) fn write(&mut self, result: &CResult, format: u32) -> Outcome<&[u8]> {
        let formats = [Format::C, Format::CHeader, Format::Rust, Format::Object];
        let format = formats
            .get(format as usize)
            .ok_or_else(|| Refusal::misuse(format!("there is no format {format}")))?;
        self.written =
            result.export.write(*format).map_err(|error| Diagnostic::error(error.to_string()))?;
        Ok(&self.written)
    }

    fn take_warnings(&mut self) -> Vec<Diagnostic> {
        let evaluated = self.program.iter_mut().flat_map(|it| it.evaluator.take_warnings());
        self.warnings.extend(evaluated.map(|warning| warning.to_diagnostic(&self.sources)));
        mem::take(&mut self.warnings)
    }

    fn expect_no_program(&self) -> Outcome {
        self.program
            .as_ref()
            .map_or(Ok(()), |_| Err(Refusal::misuse("the session has already loaded its program")))
    }
}

fn no_program() -> Refusal {
    Refusal::misuse("the session has loaded no program")
}

fn missing(kind: &str, name: &str) -> Refusal {
    Diagnostic::error(format!("there is no {kind} `{name}`")).into()
}

#[derive(Default)]
struct Files(FxHashMap<String, Vec<u8>>);

impl lev::Loader for Files {
    fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
        self.0.get(path).cloned().ok_or_else(|| {
            io::Error::new(io::ErrorKind::NotFound, "the host has added no such file")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_reported_and_ends_the_session() {
        let session = CSession::default();
        assert!(CSession::enter(Some(&session), |_| panic!("out of order")) == Status::BUG);
        assert!(CSession::enter(Some(&session), |_| Ok(())) == Status::BUG);
        assert_eq!(session.0.borrow().report.first_message(), "a bug in Levare: out of order");
    }
}
