//! Notices when one of some files has been saved, by polling their metadata, and makes a take of
//! each edit.
//!
//! Polling by path also covers a save that renames a new file over the old, a symbolic link, a file
//! that does not exist yet, and a folder that is replaced.

use super::control::{Control, POLL};
use super::take::{Producer, Take, report};
use crate::cli::Outcome;
use crate::cli::args::Shared;
use crate::cli::args::music::PieceArgs;
use crate::cli::console::{Console, OnClosedPipe, Printing};
use crate::cli::piece::{Destination, Piece};
use crate::cli::session::Session;
use levare::music::PlayError;
use levare::music::formats::Timing;
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

/// A save takes several steps. It is taken to be complete once nothing has changed for this long.
const QUIET: Duration = Duration::from_millis(50);

/// The most edits that are compiled at once. A quick one need not wait for a slow one before it.
const MAX_COMPILING: usize = 3;

/// As much as the main thread has.
const STACK_SIZE: usize = 8 << 20;

pub(super) struct Watch {
    /// `None` for a file that is missing or cannot be examined.
    files: HashMap<PathBuf, Option<Stamp>>,
    /// The path of the working directory.
    folder: Option<PathBuf>,
    last_change: Option<Instant>,
    created: SystemTime,
}

/// Files that a program has asked for, found or not, as they were when it was compiled.
type Included = Vec<(PathBuf, Option<Stamp>)>;

/// A file that was saved after the compilation `began` gets no stamp, and so counts as changed.
fn stamp(files: Vec<PathBuf>, began: SystemTime) -> Included {
    let is_old = |stamp: &Stamp| {
        stamp.modified.is_none_or(|time| !(began..SystemTime::now()).contains(&time))
    };
    files.into_iter().map(|file| (file.clone(), Stamp::of(&file).filter(is_old))).collect()
}

impl Watch {
    pub(super) fn new(file: &Path) -> Self {
        let files = HashMap::from([(file.to_owned(), Stamp::of(file))]);
        let (folder, created) = (env::current_dir().ok(), SystemTime::now());
        Self { files, folder, last_change: None, created }
    }

    /// Polls on a thread of its own from now on, for the files in `included` too.
    pub(super) fn start(mut self, editor: Editor, included: Vec<PathBuf>) {
        self.add(stamp(included, self.created));
        let (editor, (sender, compiled)) = (Arc::new(editor), mpsc::channel());
        let (mut edits, mut compiling) = (0, 0);
        thread::spawn(move || {
            loop {
                thread::sleep(POLL);
                for included in compiled.try_iter() {
                    self.add(included);
                    compiling -= 1;
                }
                if compiling < MAX_COMPILING && self.has_settled() {
                    let (editor, sender) = (Arc::clone(&editor), sender.clone());
                    edits += 1;
                    let thread = thread::Builder::new().stack_size(STACK_SIZE);
                    match thread.spawn(move || editor.edit(edits, &sender)) {
                        Ok(_) => compiling += 1,
                        Err(error) => _ = writeln!(io::stderr(), "error: cannot compile: {error}"),
                    }
                }
            }
        });
    }

    fn add(&mut self, included: Included) {
        for (file, stamp) in included {
            self.files.entry(file).or_insert(stamp);
        }
    }

    /// Whether a file has changed and all are now quiet. It is true once for each change.
    fn has_settled(&mut self) -> bool {
        // If the working directory has been replaced, relative paths must lead into the new one.
        _ = self.folder.as_ref().map(env::set_current_dir);
        for (file, known) in &mut self.files {
            let stamp = Stamp::of(file);
            if stamp != *known {
                (*known, self.last_change) = (stamp, Some(Instant::now()));
            }
        }
        self.last_change.take_if(|change| change.elapsed() >= QUIET).is_some()
    }
}

/// All that is needed to make a take of an edit.
pub(super) struct Editor {
    pub(super) shared: Shared,
    pub(super) piece: PieceArgs,
    pub(super) to: Destination,
    /// That of the first take.
    pub(super) timing: Timing,
    pub(super) control: Arc<Control>,
    /// Leads to the performer. Each take comes with the number of its edit.
    pub(super) offers: Sender<(u64, Take)>,
}

impl Editor {
    /// Compiles the files as they are now, and produces the music until it is replaced.
    fn edit(&self, number: u64, compiled: &Sender<Included>) {
        let console = Console::new(Printing::AllToError, OnClosedPipe::EndCommand);
        let mut session = Session::new(self.shared.clone(), console);
        let began = SystemTime::now();
        let piece = self.piece.load(&mut session, self.to);
        _ = compiled.send(stamp(std::mem::take(&mut session.included), began));
        if let Err(stop) = piece.and_then(|piece| self.offer(&session, number, piece)) {
            report(&session, &self.control, stop);
        }
    }

    fn offer(&self, session: &Session, number: u64, Piece { music, song }: Piece) -> Outcome {
        let [playing, offered] = [self.timing, music.timing()].map(|it| it.ticks_per_quarter);
        if playing != offered {
            return Err(session.fail_to_play(&PlayError::Resolution { playing, offered }));
        }
        let (mut producer, take) = Producer::new(session, &self.control, song.as_ref(), true);
        _ = self.offers.send((number, take));
        self.control.wake_performer();
        let Some(tick) = producer.wait_for_start() else { return Ok(()) };
        producer.start(music, tick)?;
        producer.feed();
        _ = writeln!(io::stderr(), "`{}` takes over at tick {tick}", self.piece.file.display());
        producer.run()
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
