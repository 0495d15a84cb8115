//! The engines agree on generated loops over sequences.

use super::engines::{Native, Subject, Ways};
use super::run::{self, Detail};
use super::{Depth, lev};
use crate::generators::{Recipe, StepId, kernels};
use levare::ir::Item;

pub fn describe(recipe: &Recipe) -> (String, Vec<StepId>) {
    (kernels::generate(recipe.seed), Vec::new())
}

pub fn check(recipe: &Recipe, native: Native) -> Depth {
    let text = kernels::generate(recipe.seed);
    let (mut evaluator, sources, program) = lev::compile(&text, run::target(recipe.seed), false);
    let items = &[Item::Func(program.entry().unwrap())];
    Subject { evaluator: &mut evaluator, sources: &sources, items, detail: Detail::Bytes }
        .compare_generated(recipe.seed, true, Ways::All(native))
}
