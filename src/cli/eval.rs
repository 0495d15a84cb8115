//! `levare eval`

use super::args::{EvalArgs, Format};
use super::output::{Companion, Content};
use super::session::{Constant, Program, Request, Session};
use super::{Outcome, Stop};
use indexmap::IndexMap;
use levare::ir::Target;
use levare::{Diagnostic, Evaluator, InvalidValue, Problem, Severity, Value, export};
use std::io::{self, Write};

/// The symbol of the value of `-e`.
const EXPRESSION_SYMBOL: &str = "VALUE";

/// How many constants an error lists.
const MAX_SUGGESTED: usize = 20;

pub(super) fn eval(session: &mut Session, args: &EvalArgs) -> Outcome {
    let options = args.write_options();
    check_usage(args, &options)?;
    let check_options =
        |target: &Target| options.check(target).map_err(|it| Stop::Usage(it.to_string()));
    // A named target is checked at once, and that of the file once it has been loaded.
    session.shared.target().iter().try_for_each(check_options)?;
    let request = args.expression.as_deref().map_or(Request::Everything, Request::Expression);
    let Program { mut evaluator, expression, constants, .. } =
        session.load(args.file.as_deref(), request)?;
    check_options(evaluator.module().target())?;
    let expression = expression.map(|global| {
        let span = evaluator.module().globals()[global].span;
        Constant { name: String::new(), global, is_public: true, span }
    });
    let chosen = match &expression {
        Some(expression) => vec![expression],
        None => choose(&constants, &args.names)?,
    };
    if args.format == Format::Bin && chosen.len() != 1 {
        return Err(Stop::Usage(format!(
            "`--format bin` writes one constant, not {}: name it",
            chosen.len()
        )));
    }
    let linkable = match args.format {
        Format::C => export::Format::C,
        Format::H => export::Format::CHeader,
        Format::Rust => export::Format::Rust,
        Format::Obj => export::Format::Object,
        Format::Text | Format::Json | Format::Bin => {
            return show(session, &mut evaluator, &chosen, args);
        }
    };
    let globals: Vec<_> = (chosen.iter())
        .map(|it| (if it.name.is_empty() { EXPRESSION_SYMBOL } else { &it.name }, it.global))
        .collect();
    let export = evaluator.export(&globals);
    let mut export = session.conclude(&mut evaluator, export)?;
    export.set_options(options);
    warn(session, export.warnings())?;
    let write = |format| export.write(format).map_err(|error| unwritable(&error, args.format));
    let file = write(linkable)?;
    let header = args.header.as_deref().map(|path| Ok((path, write(export::Format::CHeader)?)));
    let companions = header.into_iter().collect::<Outcome<_>>()?;
    deliver(session, args, companions, |out| out.write_all(&file))
}

/// Refuses the options that the format would ignore.
fn check_usage(args: &EvalArgs, options: &export::WriteOptions) -> Outcome {
    let is_linked = !matches!(args.format, Format::Text | Format::Json | Format::Bin);
    let message = if args.header.is_some() && !matches!(args.format, Format::C | Format::Obj) {
        "`--header` needs `--format c` or `obj`"
    } else if !is_linked && (options.section.is_some() || !options.prefix.is_empty()) {
        "`--section` and `--prefix` need `--format c`, `h`, `rust` or `obj`"
    } else {
        return Ok(());
    };
    Err(Stop::Usage(message.into()))
}

/// Shows warnings about the output, which `--strict` makes errors.
fn warn(session: &Session, mut warnings: Vec<Diagnostic>) -> Outcome {
    if session.shared.options().strict && !warnings.is_empty() {
        warnings.iter_mut().for_each(|warning| warning.severity = Severity::Error);
        return Err(Stop::Failed(warnings));
    }
    session.report(&warnings);
    Ok(())
}

fn unwritable(error: &export::Unwritable, format: Format) -> Diagnostic {
    let diagnostic = Diagnostic::error(error.to_string());
    match (error.span(), format) {
        (Some(span), _) => diagnostic.at(span).with_help("`--format obj` can hold any address"),
        (None, Format::Rust | Format::Obj) if error.to_string().starts_with("cannot write") => {
            diagnostic.with_help("`--format c` suits every type and target")
        }
        (None, _) => diagnostic,
    }
}

/// Writes the values as text, JSON or raw bytes.
fn show(
    session: &Session,
    evaluator: &mut Evaluator,
    chosen: &[&Constant],
    args: &EvalArgs,
) -> Outcome {
    // Nothing is written unless everything can be. One initialiser may change a static that
    // another has made, so all run before any value is checked.
    for constant in chosen {
        let outcome = evaluator.global(constant.global).map(drop);
        session.conclude(evaluator, outcome)?;
    }
    for constant in chosen {
        check(value_of(evaluator, constant), args.format)
            .map_err(|invalid| refuse(constant, &invalid))?;
    }
    if args.format == Format::Bin {
        let module = evaluator.module();
        let types = chosen.iter().map(|constant| module.globals()[constant.global].ty);
        warn(session, Vec::from_iter(export::enum_size_warning(module.types(), types)))?;
    }
    deliver(session, args, Vec::new(), |out| write(out, evaluator, chosen, args))
}

fn deliver<'a>(
    session: &Session,
    args: &'a EvalArgs,
    companions: Vec<Companion<'a>>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Outcome {
    let is_binary = matches!(args.format, Format::Bin | Format::Obj);
    let content = if is_binary { Content::Binary } else { Content::Text };
    let (output, depfile) = (args.output.as_deref(), args.depfile.as_deref());
    session.deliver_with(output, companions, depfile, || session.deliver(output, content, write))
}

/// The constants called `names`, each once, or else the public ones.
fn choose<'a>(constants: &'a [Constant], names: &[String]) -> Outcome<Vec<&'a Constant>> {
    let mut by_name = IndexMap::new();
    for constant in constants {
        by_name.entry(constant.name.as_str()).or_insert(constant);
    }
    let refuse = |message: String| {
        let listed: Vec<_> =
            by_name.keys().take(MAX_SUGGESTED).map(|name| format!("`{name}`")).collect();
        let more = if by_name.len() > listed.len() { ", ..." } else { "" };
        let mut error = Diagnostic::error(message);
        error.help =
            (!listed.is_empty()).then(|| format!("name one of {}{more}", listed.join(", ")));
        Stop::from(error)
    };
    if names.is_empty() {
        let public: Vec<_> =
            by_name.values().copied().filter(|constant| constant.is_public).collect();
        return if public.is_empty() {
            Err(refuse("there is no `pub const` to evaluate".into()))
        } else {
            Ok(public)
        };
    }
    let find = |name: &String| {
        let found = by_name.get(name.as_str());
        Ok((name.clone(), *found.ok_or_else(|| refuse(format!("there is no constant `{name}`")))?))
    };
    Ok(names.iter().map(find).collect::<Outcome<IndexMap<_, _>>>()?.into_values().collect())
}

fn value_of<'a>(evaluator: &'a mut Evaluator, constant: &Constant) -> Value<'a> {
    evaluator.global(constant.global).expect("it has been evaluated")
}

fn check(value: Value<'_>, format: Format) -> Result<(), InvalidValue> {
    match format {
        Format::Json => value.json().map(drop),
        Format::Bin => value.bytes().map(drop),
        _ => value.text().map(drop),
    }
}

fn refuse(constant: &Constant, invalid: &InvalidValue) -> Diagnostic {
    let name = if constant.name.is_empty() { "value" } else { &constant.name };
    let error = Diagnostic::error(format!("`{name}{}` {}", invalid.path, invalid.problem))
        .at(constant.span);
    match invalid.problem {
        Problem::Pointer => error.with_help(
            "use `--format c`, `rust` or `obj`, which keep pointers for the linker to fill in",
        ),
        Problem::Cycle => error.with_help(
            "JSON can hold a cycle only through a static, but `--format text` shows any",
        ),
        Problem::TooLong | Problem::TooDeep => {
            error.with_help("`--format c`, `rust` and `obj` write what is shared only once")
        }
        _ => error,
    }
}

fn write(
    out: &mut dyn Write,
    evaluator: &mut Evaluator,
    chosen: &[&Constant],
    args: &EvalArgs,
) -> io::Result<()> {
    let is_named = args.expression.is_none();
    for (index, constant) in chosen.iter().enumerate() {
        let (name, value) = (&constant.name, value_of(evaluator, constant));
        let json = || value.json().map_err(io::Error::other);
        let text = || value.text().map_err(io::Error::other);
        match args.format {
            Format::Json if is_named => {
                let before = if index == 0 { "{" } else { "," };
                let after = if index + 1 == chosen.len() { "\n}\n" } else { "" };
                write!(out, "{before}\n  {}: {}{after}", json_string(name), json()?)
            }
            Format::Json => writeln!(out, "{}", json()?),
            Format::Bin => out.write_all(&value.bytes().map_err(io::Error::other)?),
            _ if is_named => writeln!(out, "{name} = {}", text()?),
            _ => writeln!(out, "{}", text()?),
        }?;
    }
    Ok(())
}

/// `text` as a JSON string. The name of a constant in IR may be any text.
fn json_string(text: &str) -> String {
    let escape = |char| match char {
        '"' | '\\' => format!("\\{char}"),
        '\u{8}' => "\\b".to_owned(),
        '\u{c}' => "\\f".to_owned(),
        '\n' => "\\n".to_owned(),
        '\r' => "\\r".to_owned(),
        '\t' => "\\t".to_owned(),
        '\0'..' ' => format!("\\u{:04x}", u32::from(char)),
        _ => char.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_quoted_as_serde_json_quotes_it() {
        let name: String = ('\0'..='\u{2100}').collect();
        assert_eq!(json_string(&name), serde_json::to_string(&name).unwrap());
    }
}
