//! Generated IR gives the same result, output and trap on every engine, and through IR text.

use super::Depth;
use super::engines::{Native, Subject, Ways};
use super::run::{self, Detail};
use crate::generators::ir::{Program, Size, generate};
use crate::generators::{Recipe, StepId};
use levare::Sources;
use levare::ir::{FileId, Item, Module};

/// The sizes of a fuzzer's programs. Each number is prime to that of the targets.
#[derive(Clone, Copy)]
pub struct Spread {
    large_every: u64,
    medium_every: u64,
}

impl Spread {
    pub const MOSTLY_SMALL: Self = Self { large_every: 4096, medium_every: 512 };
    pub const LARGE: Self = Self { large_every: 2, medium_every: 1 };

    fn size(self, seed: u64) -> Size {
        match seed {
            _ if seed.is_multiple_of(self.large_every) => Size::Large,
            _ if seed.is_multiple_of(self.medium_every) => Size::Medium,
            _ => Size::Small,
        }
    }

    pub fn program(self, recipe: &Recipe) -> Program {
        generate(recipe, run::target(recipe.seed), self.size(recipe.seed))
    }

    pub fn describe(self, recipe: &Recipe) -> (String, Vec<StepId>) {
        let program = self.program(recipe);
        (program.module.to_string(), program.steps)
    }

    pub fn check(self, recipe: &Recipe, native: Native) -> Depth {
        let Program { mut module, main, may_trap, .. } = self.program(recipe);
        // In parsed text, every instruction has a span of its own, so the places of traps are compared.
        if may_trap {
            let text = module.to_string();
            module =
                Module::parse(&text, FileId::default(), None).expect("printed text can be read");
            assert!(module.to_string() == text, "the text changes when it is read\n{module}");
        }
        let is_brief = self.size(recipe.seed) == Size::Small && !recipe.seed.is_multiple_of(32);
        let ways = if is_brief && native == Native::With { Ways::Three } else { Ways::All(native) };
        // The first call leaves native code for what happens only once, such as making a stack.
        let items = &[Item::Func(main); 2];
        let (evaluator, sources) = (&mut run::walker(module), &Sources::new());
        Subject { evaluator, sources, items, detail: Detail::Bytes }.compare_generated(
            recipe.seed,
            may_trap,
            ways,
        )
    }
}
