//! Runs command lines as a reader would.

use crate::{ROOT, files_in, require};
use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};
use tempfile::TempDir;
use wait_timeout::ChildExt;

/// Far longer than any example needs: it only turns a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(120);

/// A fresh folder with a copy of `examples`.
pub struct Folder(TempDir);

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    /// Both streams, in the order in which they were written.
    pub output: String,
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for path in files_in(&Path::new(ROOT).join("examples")) {
            folder.write(path.strip_prefix(ROOT).unwrap(), fs::read(&path).unwrap());
        }
        folder
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// A shell that runs `line`, and finds the `levare` that is being tested.
    pub fn command(&self, line: &str) -> Command {
        let built = Path::new(env!("CARGO_BIN_EXE_levare")).parent().unwrap().to_owned();
        let others = env::var_os("PATH").unwrap_or_default();
        let path = env::join_paths([built].into_iter().chain(env::split_paths(&others))).unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(&self.0).env("PATH", path).stdin(Stdio::null());
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        let mut log = tempfile::tempfile().unwrap();
        let stream = || log.try_clone().unwrap();
        let mut child = self.command(line).stdout(stream()).stderr(stream()).spawn().unwrap();
        if child.wait_timeout(TIMEOUT).unwrap().is_none() {
            child.kill().unwrap();
        }
        let (status, mut output) = (child.wait().unwrap().code(), Vec::new());
        log.rewind().and_then(|()| log.read_to_end(&mut output)).unwrap();
        Finished { status, output: String::from_utf8_lossy(&output).into_owned() }
    }

    pub fn succeed(&self, line: &str) -> Result<String, String> {
        let Finished { status, output } = self.run(line);
        require(status == Some(0), || format!("`{line}` ends with {status:?} after\n{output}"))?;
        Ok(output)
    }
}
