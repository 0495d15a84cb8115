//! Makes a failing generated program smaller.

use super::{Generating, Native};
use crate::generators::Recipe;
use std::panic::{self, AssertUnwindSafe};

/// The result of `check`, or the message with which it panics.
pub fn failure_of<T>(check: impl FnOnce() -> T) -> Result<T, String> {
    panic::catch_unwind(AssertUnwindSafe(check)).map_err(|payload| {
        let literal = payload.downcast_ref::<&str>().map(|&text| text.into());
        literal.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or_default()
    })
}

impl Generating {
    /// Omits steps for as long as the first line of the failure stays the same. Returns what is left
    /// and its failure, or `None` if the program does not fail.
    pub fn shrink(&self, mut recipe: Recipe) -> Option<(Recipe, String)> {
        let failure = |recipe: &Recipe| failure_of(|| (self.check)(recipe, Native::With)).err();
        let mut message = failure(&recipe)?;
        loop {
            let before = recipe.omitted.len();
            let mut steps = (self.describe)(&recipe).1;
            for step in steps.clone() {
                if !steps.contains(&step) || !recipe.omitted.insert(step) {
                    continue;
                }
                match failure(&recipe) {
                    Some(new) if new.lines().next() == message.lines().next() => {
                        (message, steps) = (new, (self.describe)(&recipe).1);
                    }
                    _ => _ = recipe.omitted.remove(&step),
                }
            }
            if recipe.omitted.len() == before {
                return Some((recipe, message));
            }
        }
    }
}
