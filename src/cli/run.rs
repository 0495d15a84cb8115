//! `levare run`

use super::args::RunArgs;
use super::session::{Goal, Session};
use super::{Outcome, Stop};
use levare::ir::{Function, Type, TypeKind, Types};
use levare::{Argument, Diagnostic, Error};

pub(super) fn run(session: &mut Session, args: &RunArgs) -> Outcome {
    let program = session.load(Some(&args.file), Goal::Entry(&args.entry))?;
    let func = program.entry.ok_or_else(|| {
        Diagnostic::error(format!("`{}` has no function `{}`", args.file.display(), args.entry))
            .with_help("name the function to run with `--entry`")
    })?;
    let mut evaluator = program.evaluator;
    let module = evaluator.module();
    let arguments = parse_arguments(module.types(), &module.functions()[func], &args.args)?;
    evaluator.prepare(func).map_err(|error| session.fail(&error))?;
    // The constants had their budget. The run itself has one only if asked.
    evaluator.options_mut().limits.steps = session.shared.max_steps;
    let result = evaluator.call(func, &arguments).map_err(|error| match error {
        Error::Arguments { .. } => Stop::Usage(error.to_string()),
        _ => session.fail(&error),
    })?;
    if result.ty() == Type::UNIT {
        return Ok(());
    }
    result.validate().map_err(|invalid| {
        Diagnostic::error(format!("cannot show the result of `{}`: {invalid}", args.entry))
    })?;
    session.console.write(|out| writeln!(out, "{result}"))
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
        _ if matches!(types.kind(ty), TypeKind::Int(_)) => parse_integer(text).map(Argument::Int),
        _ => return Err("cannot be given on the command line".to_owned()),
    };
    parsed.ok_or_else(|| format!("`{text}` is not"))
}

/// An integer in any of Rust's spellings, without a suffix.
fn parse_integer(text: &str) -> Option<i128> {
    let text = text.replace('_', "");
    let (sign, magnitude) = text.strip_prefix('-').map_or((1, &*text), |rest| (-1, rest));
    let prefixed = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)];
    let (digits, radix) = prefixed
        .iter()
        .find_map(|&(prefix, radix)| Some((magnitude.strip_prefix(prefix)?, radix)))?;
    u64::from_str_radix(digits, radix).ok().map(|magnitude| sign * i128::from(magnitude))
}
