//! Temporary files.

use std::fs::{self, File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

/// A new file, which is deleted when this is dropped unless it has been [persisted](Self::persist).
pub(super) struct TempFile {
    pub(super) file: File,
    /// `None` once nothing is left to delete.
    path: Option<PathBuf>,
}

impl TempFile {
    /// A file in `folder`, with the permissions that any new file gets.
    pub(super) fn new_in(folder: &Path) -> io::Result<Self> {
        Self::create(folder, &mut File::options())
    }

    /// A private file in the system's temporary folder.
    pub(super) fn anonymous() -> io::Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut new = Self::create(&std::env::temp_dir(), &mut options)?;
        // Where an open file can be unlinked, do so now, so that not even a kill leaves it behind.
        new.path.take_if(|path| fs::remove_file(path).is_ok());
        Ok(new)
    }

    /// `create_new` neither opens an existing file nor follows a link, and the name has 64 random
    /// bits, so a clash is only an error and needs no retry.
    fn create(folder: &Path, options: &mut OpenOptions) -> io::Result<Self> {
        let path = folder.join(format!(".tmp{:016x}", RandomState::new().hash_one(())));
        let file = options.read(true).write(true).create_new(true).open(&path)?;
        Ok(Self { file, path: Some(path) })
    }

    /// Atomically replaces `target`, which must be in the folder given to [`new_in`](Self::new_in).
    pub(super) fn persist(mut self, target: &Path) -> io::Result<()> {
        fs::rename(self.path.as_ref().ok_or(io::ErrorKind::NotFound)?, target)?;
        self.path = None;
        Ok(())
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            _ = fs::remove_file(path);
        }
    }
}
