//! Levare's fuzzers. `command` runs them for a given time, and `sample` runs a little of each as tests.

pub mod fuzzers;
pub mod generators;
