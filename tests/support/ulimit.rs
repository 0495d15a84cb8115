//! Runs the command with caps on its memory and processor time.

use std::path::Path;
use std::process::Command;

/// Expects `levare LINE` to name `limit` and exit, with 1.5 GiB of address space and a minute.
#[track_caller]
pub fn refuses(folder: &Path, line: &str, limit: &str) {
    let script = format!("ulimit -v 1572864 && ulimit -t 60 && exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    shell.current_dir(folder).args(["-c", &script, env!("CARGO_BIN_EXE_levare")]);
    let output = shell.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    let start: String = stderr.chars().take(400).collect();
    assert!(output.status.code() == Some(1) && start.contains(limit), "{line}: {start}");
}
