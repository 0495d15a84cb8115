//! Seeded generators of valid programs.

pub mod ir;
pub mod kernels;
pub mod lev;

use std::collections::HashSet;
use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

/// Names one step of a program, such as a statement with all that it holds.
pub type StepId = u64;

/// What a generator makes a program from. Omitting steps gives a smaller one, and changes the rest
/// little. As text, it is the seed and then the omitted steps.
#[derive(Clone, Debug, Default)]
pub struct Recipe {
    pub seed: u64,
    pub omitted: HashSet<StepId>,
}

impl Recipe {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.seed)?;
        self.omitted.iter().try_for_each(|step| write!(out, " {step}"))
    }
}

impl FromStr for Recipe {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        let mut numbers = text.split_whitespace();
        let seed = numbers.next().unwrap_or_default().parse()?;
        Ok(Self { seed, omitted: numbers.map(str::parse).collect::<Result<_, _>>()? })
    }
}
