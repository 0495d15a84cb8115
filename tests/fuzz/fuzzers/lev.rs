//! Lev is refused with a located message, or becomes valid IR on which the engines agree.

use super::{Depth, run};
use levare::ir::{Item, Module, Target};
use levare::{Diagnostic, Evaluator, Sources, lev};

/// A program with one of these words can see addresses, padding or freed memory.
const RAW_WORDS: &[&str] =
    &["*const", "*mut", "&raw", "_raw", "ptr", "alloc", "transmute", "unchecked", "set_len", ":p}"];

/// The input's length chooses the target and the options, so that the input is a plain source file.
pub fn check(input: &[u8]) -> Depth {
    let text = String::from_utf8_lossy(input);
    let mut sources = Sources::new();
    match compile(&text, run::target(input.len()), input.len() % 2 == 1, &mut sources) {
        Ok((mut evaluator, program)) => {
            program.warnings().iter().for_each(|warning| run::report(warning, &sources));
            let is_specified = !RAW_WORDS.iter().any(|word| text.contains(word));
            run::compare(&mut evaluator, &sources, &items(&program, &text), is_specified)
        }
        Err(diagnostics) => {
            assert!(diagnostics.iter().any(Diagnostic::is_error), "a refusal has no error");
            diagnostics.iter().for_each(|diagnostic| run::report(diagnostic, &sources));
            Depth::Refused
        }
    }
}

pub fn compile(
    text: &str,
    target: Target,
    overflow_checks: bool,
    sources: &mut Sources,
) -> Result<(Evaluator, lev::Program), Vec<Diagnostic>> {
    let mut options = lev::Options::default();
    (options.overflow_checks, options.max_nodes) = (overflow_checks, 200_000);
    options.entry = text.contains("fn main(").then(|| "main".into());
    let (mut evaluator, root) = (run::walker(Module::new(target)), sources.add("input.lev", text));
    let program = lev::compile(&mut evaluator, sources, root, &options, &mut lev::NoFiles)?;
    Ok((evaluator, program))
}

/// The program's `main`, and its first few constants and other functions.
pub fn items(program: &lev::Program, text: &str) -> Vec<Item> {
    let constants = program.constants().iter().map(|constant| Item::Global(constant.global));
    let names = text.split("fn ").filter_map(|rest| Some(rest.split_once('(')?.0));
    let functions = names.filter(|&name| name != "main").filter_map(|name| program.function(name));
    let main = program.entry().map(Item::Func).into_iter();
    main.chain(constants).chain(functions.map(Item::Func)).take(run::MAX_ITEMS).collect()
}
