//! Notices when a file has been saved.

use crate::cli::Outcome;
use levare::Diagnostic;
use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, io};

/// A save takes several steps, and is over when this long has passed since the last.
const QUIET: Duration = Duration::from_millis(50);

pub(super) struct Watch {
    _watcher: RecommendedWatcher,
    changes: Receiver<Instant>,
    last_change: Option<Instant>,
}

impl Watch {
    pub(super) fn new(file: &Path) -> Outcome<Self> {
        Self::try_new(file).map_err(|error| {
            Diagnostic::error(format!("cannot watch `{}`: {error}", file.display())).into()
        })
    }

    fn try_new(file: &Path) -> notify::Result<Self> {
        let paths = names(file)?;
        let (sender, changes) = mpsc::channel();
        let wanted = paths.clone();
        let mut watcher =
            notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
                let is_change = event.is_ok_and(|event| {
                    let is_ours = event.paths.iter().any(|path| wanted.contains(path));
                    event.need_rescan() || (is_ours && !event.kind.is_access())
                });
                if is_change {
                    _ = sender.send(Instant::now());
                }
            })?;
        // Many editors save by renaming a new file over the old, so it is the folder that lasts.
        for folder in paths.iter().filter_map(|path| path.parent()) {
            watcher.watch(folder, RecursiveMode::NonRecursive)?;
        }
        Ok(Self { _watcher: watcher, changes, last_change: None })
    }

    /// Whether the file has changed, and is now at rest. It says so once for each change.
    pub(super) fn has_settled(&mut self) -> bool {
        self.last_change = self.changes.try_iter().last().or(self.last_change);
        self.last_change.take_if(|change| change.elapsed() >= QUIET).is_some()
    }
}

/// The file's own place, and that of what it links to.
fn names(file: &Path) -> io::Result<[PathBuf; 2]> {
    let file = std::path::absolute(file)?;
    let folder = fs::canonicalize(file.parent().unwrap_or(&file))?;
    Ok([folder.join(file.file_name().unwrap_or_default()), fs::canonicalize(&file)?])
}
