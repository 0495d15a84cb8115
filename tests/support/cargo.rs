//! Runs Cargo from a test.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Cargo's target folder. Nested builds use it too, so that they share compiled dependencies.
pub fn target_folder() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap().to_owned()
}

pub fn cargo(folder: impl AsRef<Path>) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command
        .current_dir(folder)
        .env("CARGO_TARGET_DIR", target_folder())
        .args(["--offline", "--quiet"]);
    command
}
