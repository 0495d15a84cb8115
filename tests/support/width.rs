//! How widely a test runs: `cargo test` takes a sample, and `.ci/long` sets `LEVARE_LONG` to take all.

use std::env;

/// Chooses between the value for an ordinary run and the value for a long one.
pub fn quick_or_long<T>(quick: T, long: T) -> T {
    if env::var_os("LEVARE_LONG").is_some() { long } else { quick }
}
