//! Notices when one of some files has been saved, by polling their metadata.
//!
//! The producer wakes every few milliseconds anyway. Polling by path also covers a save that renames
//! a new file over the old, a symbolic link, and a file that does not exist yet.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

/// A save takes several steps. It is taken to be complete once nothing has changed for this long.
const QUIET: Duration = Duration::from_millis(50);

/// The least time between two polls.
const INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Watch {
    /// `None` for a file that is missing or cannot be examined.
    files: HashMap<PathBuf, Option<Stamp>>,
    last_poll: Instant,
    last_change: Option<Instant>,
}

impl Watch {
    pub(super) fn new(file: &Path) -> Self {
        let mut watch =
            Self { files: HashMap::new(), last_poll: Instant::now(), last_change: None };
        watch.add(file.to_owned());
        watch
    }

    /// Watches another file too. It need not exist yet.
    pub(super) fn add(&mut self, file: PathBuf) {
        self.files.entry(file).or_insert_with_key(|file| Stamp::of(file));
    }

    /// Whether a file has changed and all are now quiet. It is true once for each change.
    pub(super) fn has_settled(&mut self) -> bool {
        if self.last_poll.elapsed() < INTERVAL {
            return false;
        }
        self.last_poll = Instant::now();
        for (file, known) in &mut self.files {
            let stamp = Stamp::of(file);
            if stamp != *known {
                (*known, self.last_change) = (stamp, Some(self.last_poll));
            }
        }
        self.last_change.take_if(|change| change.elapsed() >= QUIET).is_some()
    }
}

/// The metadata that a save changes.
#[derive(PartialEq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// The inode number and change time, which reveal a replacement that keeps the old `modified`.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl Stamp {
    fn of(file: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        let metadata = fs::metadata(file).ok()?;
        Some(Self {
            len: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}
