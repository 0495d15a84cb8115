//! Code that the suites of `tests/main.rs` share. Other test binaries include single files by path.

#[path = "../engines/mod.rs"]
pub mod engines;
pub mod small_stack;
pub mod tools;
#[cfg(target_os = "linux")]
pub mod ulimit;
pub mod width;
