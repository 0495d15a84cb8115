//! Lev is refused with a located message, or becomes valid IR on which the engines agree.

use super::Depth;
use super::engines::{MemoryUse, Native, Subject};
use super::run::{self, Detail};
use crate::generators::lev::{FILE_MARK, RUST_MARK};
use levare::ir::{Item, Module};
use levare::{Diagnostic, Evaluator, Sources, lev};
use std::io;

/// A program with one of these words can see addresses, padding or freed memory.
const RAW_WORDS: &[&str] = &[
    "*const",
    "*mut",
    "&raw",
    "_raw",
    "ptr",
    "alloc",
    "transmute",
    "unchecked",
    "set_len",
    ":p}",
    "union",
    "Uninit",
    "zeroed",
];

/// The input's length chooses the target and the options, so that the input is a plain source file.
pub fn check(input: &[u8]) -> Depth {
    let text = String::from_utf8_lossy(input);
    let mut sources = Sources::new();
    let mut evaluator = run::walker(Module::new(run::target(input.len() as u64)));
    match compile(&mut evaluator, &mut sources, &text, input.len() % 2 == 1) {
        Ok(program) => {
            program.warnings().iter().for_each(|warning| run::report(warning, &sources));
            let is_raw = RAW_WORDS.iter().any(|word| text.contains(word));
            let memory = if is_raw { MemoryUse::Addresses } else { MemoryUse::Safe };
            let native = if input.len().is_multiple_of(7) { Native::With } else { Native::Without };
            let items = &run::with_repeats(evaluator.module(), &items(&program, &text));
            Subject { evaluator: &mut evaluator, sources: &sources, items, detail: Detail::Text }
                .compare_mutated(memory, native)
        }
        Err(diagnostics) => {
            assert!(diagnostics.iter().any(Diagnostic::is_error), "a refusal has no error");
            diagnostics.iter().for_each(|diagnostic| run::report(diagnostic, &sources));
            Depth::Refused
        }
    }
}

/// Compiles a root file, which may be followed by those of its modules, each after a [`FILE_MARK`].
pub fn compile(
    evaluator: &mut Evaluator,
    sources: &mut Sources,
    text: &str,
    overflow_checks: bool,
) -> Result<lev::Program, Vec<Diagnostic>> {
    let mut options = lev::Options::default();
    (options.overflow_checks, options.max_nodes) = (overflow_checks, 200_000);
    options.entry = text.contains("fn main(").then(|| "main".into());
    options.cfg.push("lev".into());
    let name = if text.starts_with(RUST_MARK) { "input.rs" } else { "input.lev" };
    let root = sources.add(name, text.split(FILE_MARK).next().unwrap_or_default());
    lev::compile(evaluator, sources, root, &options, &mut Files(text))
}

struct Files<'a>(&'a str);

impl lev::Loader for Files<'_> {
    fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
        let mut files = self.0.split(FILE_MARK).skip(1).filter_map(|file| file.split_once('\n'));
        let (_, text) = files.find(|&(name, _)| name == path).ok_or(io::ErrorKind::NotFound)?;
        Ok(text.into())
    }
}

/// The program's `main`, and its first few constants and other functions.
pub fn items(program: &lev::Program, text: &str) -> Vec<Item> {
    let constants = program.constants().iter().map(|constant| Item::Global(constant.global));
    let names = text.split("fn ").filter_map(|rest| Some(rest.split_once('(')?.0));
    let functions = names.filter(|&name| name != "main").filter_map(|name| program.function(name));
    let main = program.entry().map(Item::Func).into_iter();
    main.chain(constants).chain(functions.map(Item::Func)).take(run::MAX_ITEMS).collect()
}
