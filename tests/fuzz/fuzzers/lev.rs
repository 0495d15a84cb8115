//! Generated Lev compiles, and gives the same result, output and trap on every engine.

use super::engines::{Native, Subject, Ways};
use super::run::{self, Detail};
use super::{Depth, lev_text};
use crate::generators::lev::generate;
use crate::generators::{Recipe, StepId};
use levare::ir::{Item, Module, Target};
use levare::{Evaluator, Sources, Style, lev};

pub fn describe(recipe: &Recipe) -> (String, Vec<StepId>) {
    let program = generate(recipe);
    (program.to_string(), program.steps)
}

pub fn check(recipe: &Recipe, native: Native) -> Depth {
    let program = generate(recipe);
    let (text, properties) = (program.to_string(), program.properties);
    let (mut evaluator, sources, compiled) =
        compile(&text, run::target(recipe.seed), properties.checks_overflow);
    let items = &items(&compiled);
    Subject { evaluator: &mut evaluator, sources: &sources, items, detail: Detail::Bytes }
        .compare_generated(recipe.seed, properties.may_trap, Ways::All(native))
}

/// `main`, and then the hash, which a trap would otherwise hide.
pub fn items(program: &lev::Program) -> [Item; 2] {
    [Item::Func(program.entry().unwrap()), Item::Global(program.constant("HASH").unwrap().global)]
}

/// Compiles a valid program, under the default limits.
pub fn compile(
    text: &str,
    target: Target,
    overflow_checks: bool,
) -> (Evaluator, Sources, lev::Program) {
    let (mut evaluator, mut sources) = (Evaluator::new(Module::new(target)), Sources::new());
    match lev_text::compile(&mut evaluator, &mut sources, text, overflow_checks) {
        Ok(program) => (evaluator, sources, program),
        Err(diagnostics) => {
            let error =
                diagnostics.iter().find(|it| it.is_error()).expect("a refusal has an error");
            panic!("a valid program is refused with {}", error.render(&sources, Style::Plain))
        }
    }
}
