//! Notices when one of some files has been saved.

use crate::cli::Outcome;
use levare::Diagnostic;
use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, io};

/// A save takes several steps, and is over when this long has passed since the last.
const QUIET: Duration = Duration::from_millis(50);

pub(super) struct Watch {
    watcher: RecommendedWatcher,
    /// What has happened in the watched folders, and when.
    events: Receiver<(Instant, Event)>,
    files: HashSet<PathBuf>,
    last_change: Option<Instant>,
}

impl Watch {
    pub(super) fn new(file: &Path) -> Outcome<Self> {
        let (sender, events) = mpsc::channel();
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            if let Some(event) = event.ok().filter(|event| !event.kind.is_access()) {
                _ = sender.send((Instant::now(), event));
            }
        });
        let watcher = watcher.map_err(|error| refuse(file, &error))?;
        let mut watch = Self { watcher, events, files: HashSet::new(), last_change: None };
        watch.add(file)?;
        Ok(watch)
    }

    /// Watches another file too. It need not exist yet, but its folder must.
    pub(super) fn add(&mut self, file: &Path) -> Outcome {
        for path in names(file).map_err(|error| refuse(file, &error.into()))? {
            // Many editors save by renaming a new file over the old, so it is the folder that lasts.
            if let Some(folder) = path.parent().filter(|_| !self.files.contains(&path)) {
                let watched = self.watcher.watch(folder, RecursiveMode::NonRecursive);
                watched.map_err(|error| refuse(file, &error))?;
            }
            self.files.insert(path);
        }
        Ok(())
    }

    /// Whether a file has changed, and all are now at rest. It says so once for each change.
    pub(super) fn has_settled(&mut self) -> bool {
        let changes = self.events.try_iter().filter(|(_, event)| {
            event.need_rescan() || event.paths.iter().any(|path| self.files.contains(path))
        });
        self.last_change = changes.last().map(|(time, _)| time).or(self.last_change);
        self.last_change.take_if(|change| change.elapsed() >= QUIET).is_some()
    }
}

fn refuse(file: &Path, error: &notify::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot watch `{}`: {error}", file.display()))
}

/// The file's own place, and that of what it links to.
fn names(file: &Path) -> io::Result<[PathBuf; 2]> {
    let file = std::path::absolute(file)?;
    let folder = fs::canonicalize(file.parent().unwrap_or(&file))?;
    let own = folder.join(file.file_name().unwrap_or_default());
    Ok([fs::canonicalize(&file).unwrap_or_else(|_| own.clone()), own])
}
