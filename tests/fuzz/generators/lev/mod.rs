//! A seeded, type-directed generator of programs that are valid both in Lev and in Rust.
//!
//! It expands the rules in `grammar`, whose holes ask for an expression or a statement of a given
//! type. A program has no undefined or unspecified behaviour, and its loops are short. It mixes what it
//! computes into the static `HASH`, which `main` returns.

mod numbers;
mod rules;
mod scope;
mod ty;
mod writer;

use super::{Recipe, StepId};
use fastrand::Rng;
use std::fmt;
use writer::Writer;

/// Starts the line that names a module's file, in a program that is written as one text.
pub const FILE_MARK: &str = "\n//// ";

/// Starts a program whose files end in `.rs`, where Lev follows Rust more strictly.
pub const RUST_MARK: &str = "// Rust\n";

pub struct Program {
    /// The root file.
    pub root: String,
    /// The path of each module's file, without an extension, and its text.
    pub files: Vec<(String, String)>,
    pub properties: Properties,
    /// The steps that can be omitted, outermost first.
    pub steps: Vec<StepId>,
    /// The text of each rule that was used.
    pub rules: Vec<&'static str>,
}

#[derive(Clone, Copy)]
pub struct Properties {
    /// Whether some guards were omitted. If none were, a trap is a bug in Levare.
    pub may_trap: bool,
    pub checks_overflow: bool,
    /// If not, the program does the same on every target.
    pub depends_on_target: bool,
    /// Whether all its work is in the initialiser of a constant, when `cfg(lev)` holds.
    pub is_constant: bool,
    /// Whether its files end in `.rs` and not in `.lev`.
    pub is_rust: bool,
}

pub fn generate(recipe: &Recipe) -> Program {
    let mut random = Rng::with_seed(recipe.seed);
    let may_trap = random.u8(..4) == 0;
    let properties = Properties {
        may_trap,
        checks_overflow: may_trap && random.bool(),
        depends_on_target: random.u8(..3) == 0,
        is_constant: !may_trap && random.u8(..4) == 0,
        is_rust: random.bool(),
    };
    let size = random.choice([10, 15, 20, 25, 30, 40, 60, 150]).unwrap();
    Writer::new(properties, &recipe.omitted, random).program(size)
}

/// The text of each rule of the grammar.
pub fn all_rules() -> impl Iterator<Item = &'static str> {
    rules::RULES.iter().flat_map(|rule| rule.offers.iter().chain([rule])).map(|rule| rule.text)
}

impl fmt::Display for Program {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (mark, extension) =
            if self.properties.is_rust { (RUST_MARK, "rs") } else { ("", "lev") };
        write!(out, "{mark}{}", self.root)?;
        self.files
            .iter()
            .try_for_each(|(path, text)| write!(out, "{FILE_MARK}{path}.{extension}\n{text}"))
    }
}
