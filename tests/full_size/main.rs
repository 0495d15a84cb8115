//! Each limit of the manual at its real size, from both sides. `.ci/long` runs these.

#[cfg(target_os = "linux")]
mod capped;
mod writers;
