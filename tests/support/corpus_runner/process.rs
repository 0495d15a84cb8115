//! Running a command to its end, and comparing what it printed.

use std::fs::File;
use std::io::{Read, Seek};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use wait_timeout::ChildExt;

use super::Verdict;

/// Far longer than any program needs: it only turns a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(300);

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Result<Finished, String> {
    try_run(command).map_err(|error| format!("{}: {error}", command.get_program().display()))
}

fn try_run(command: &mut Command) -> std::io::Result<Finished> {
    // Files, since a full pipe would block the child while we wait for it.
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    let mut child = command.spawn()?;
    let Some(status) = child.wait_timeout(TIMEOUT)? else {
        child.kill()?;
        child.wait()?;
        return Err(std::io::ErrorKind::TimedOut.into());
    };
    Ok(Finished { status, stdout: contents(stdout)?, stderr: contents(stderr)? })
}

fn contents(mut file: File) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

impl Finished {
    pub fn expect_status(&self, code: i32) -> Verdict {
        if self.status.code() == Some(code) {
            return Ok(());
        }
        Err(self.complain(&format!("expected status {code}, got {}", self.status)))
    }

    /// Fails with the first few lines that differ.
    pub fn expect_stdout(&self, expected: &str) -> Verdict {
        if self.stdout == expected {
            return Ok(());
        }
        let expected: Vec<&str> = expected.split_inclusive('\n').collect();
        let actual: Vec<&str> = self.stdout.split_inclusive('\n').collect();
        let show = |line: Option<&&str>| line.map_or("nothing".into(), |text| format!("{text:?}"));
        let differences: Vec<String> = (0..expected.len().max(actual.len()))
            .map(|index| (index + 1, expected.get(index), actual.get(index)))
            .filter(|(_, expected, actual)| expected != actual)
            .take(3)
            .map(|(line, expected, actual)| {
                format!(
                    "output line {line}\n  expected {}\n  printed  {}",
                    show(expected),
                    show(actual)
                )
            })
            .collect();
        Err(differences.join("\n"))
    }

    /// A complaint, followed by the start of standard error.
    pub fn complain(&self, complaint: &str) -> String {
        let lines: Vec<&str> =
            [complaint].into_iter().chain(self.stderr.lines().take(16)).collect();
        lines.join("\n  ")
    }
}
