//! `levare run`

use super::args::{EntryArgs, RunArgs};
use super::profile;
use super::session::{Request, Session};
use super::{Outcome, Stop, input};
use levare::ir::{Func, Function, Type, TypeKind, Types};
use levare::{Argument, Diagnostic, Error, Evaluator, Threads};

pub(super) fn run(session: &mut Session, args: &RunArgs) -> Outcome {
    let mut invocation = Invocation::prepare(session, &args.entry)?;
    if args.profile {
        invocation.evaluator.start_profile();
    }
    let outcome = invocation.call(session);
    if let Some(taken) = invocation.evaluator.take_profile() {
        session.console.tell(&profile::report(
            &taken,
            invocation.evaluator.steps(),
            &session.sources,
        ));
    }
    outcome.map_err(|error| Invocation::fail(session, &error))?
}

/// A call that is ready to be made.
pub(super) struct Invocation<'a> {
    pub(super) evaluator: Evaluator,
    pub(super) func: Func,
    name: &'a str,
    arguments: Vec<Argument<'static>>,
}

impl<'a> Invocation<'a> {
    pub(super) fn prepare(session: &mut Session, args: &'a EntryArgs) -> Outcome<Self> {
        let name = &args.entry;
        let program = session.load(Some(&args.file), Request::Entry(name))?;
        let func = program.entry.ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no function `{name}`", input::name(&args.file)))
                .with_help("name the function to run with `--entry`")
        })?;
        let mut evaluator = program.evaluator;
        let module = evaluator.module();
        let arguments = parse_arguments(module.types(), &module.functions()[func], &args.args)?;
        let prepared = evaluator.prepare(func);
        session.conclude(&mut evaluator, prepared)?;
        // The default step limit is for constants. The run has a limit only with `--max-steps`.
        evaluator.options_mut().limits.steps = session.shared.max_steps;
        evaluator.set_threads(Some(Threads::default()));
        Ok(Self { evaluator, func, name, arguments })
    }

    /// Makes the call and, if that succeeds, shows its result.
    pub(super) fn call(&mut self, session: &Session) -> Result<Outcome, Error> {
        let result = self.evaluator.call(self.func, &self.arguments)?;
        Ok(match result.text() {
            _ if result.ty() == Type::UNIT => Ok(()),
            Ok(text) => session.console.write(|out| writeln!(out, "{text}")),
            Err(invalid) => Err(Diagnostic::error(format!(
                "cannot show the result of `{}`: {invalid}",
                self.name
            ))
            .into()),
        })
    }

    pub(super) fn fail(session: &Session, error: &Error) -> Stop {
        match error {
            Error::Arguments { .. } => Stop::Usage(error.to_string()),
            _ => session.fail(error),
        }
    }
}

fn parse_arguments(
    types: &Types,
    function: &Function,
    texts: &[String],
) -> Outcome<Vec<Argument<'static>>> {
    let (name, params) = (&function.name, &function.signature.params);
    if texts.len() != params.len() {
        let (ty, wanted, given) = (types.display(function.ty), params.len(), texts.len());
        let plural = if wanted == 1 { "" } else { "s" };
        return Err(Stop::Usage(format!(
            "`{name}` is a `{ty}`: it takes {wanted} argument{plural} after `--`, not {given}"
        )));
    }
    let parsed = (1..).zip(params.iter().zip(texts)).map(|(position, (&ty, text))| {
        parse_argument(types, ty, text).map_err(|problem| {
            let ty = types.display(ty);
            Stop::Usage(format!(
                "argument {position} of `{name}` must be a `{ty}`, which {problem}"
            ))
        })
    });
    parsed.collect()
}

fn parse_argument(types: &Types, ty: Type, text: &str) -> Result<Argument<'static>, String> {
    let parsed = match ty {
        Type::BOOL => text.parse().ok().map(Argument::Bool),
        Type::CHAR => text.parse().ok().map(Argument::Char),
        Type::F32 => text.parse().ok().map(Argument::F32),
        Type::F64 => text.parse().ok().map(Argument::F64),
        _ if matches!(types.kind(ty), TypeKind::Int(_)) => parse_integer(text),
        _ => return Err("cannot be given on the command line".to_owned()),
    };
    parsed.ok_or_else(|| format!("`{text}` is not"))
}

/// An integer in any of Rust's spellings, without a suffix.
fn parse_integer(text: &str) -> Option<Argument<'static>> {
    let text = text.replace('_', "");
    let magnitude = text.strip_prefix('-').unwrap_or(&text);
    let prefixed = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)];
    let (digits, radix) = prefixed
        .iter()
        .find_map(|&(prefix, radix)| Some((magnitude.strip_prefix(prefix)?, radix)))?;
    let magnitude = u128::from_str_radix(digits, radix).ok()?;
    match text.starts_with('-') {
        true => 0i128.checked_sub_unsigned(magnitude).map(Argument::Int),
        false => Some(i128::try_from(magnitude).map_or(Argument::U128(magnitude), Argument::Int)),
    }
}
