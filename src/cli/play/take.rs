//! One version of the piece: a [`Producer`] runs its music, and the performer plays its [`Take`].

use super::control::{Control, POLL};
use crate::cli::piece::Music;
use crate::cli::session::Session;
use crate::cli::{Outcome, Stop};
use levare::Diagnostic;
use levare::music::formats::{Cue, Song};
use levare::music::{Consumer, Monitor, Player, Progress};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};

const RING_SLOTS: usize = 1 << 14;

/// The performer's end. Dropping it ends the producer.
pub(super) struct Take {
    pub(super) events: Consumer,
    /// The messages of a MIDI file, which are sent in place of its events. Their ticks count from
    /// the start of the take.
    pub(super) cues: Option<VecDeque<Cue>>,
    monitor: Monitor,
    /// Whether what the music left held at its end has been let go.
    pub(super) is_released: bool,
    link: Arc<Link>,
    producer: Thread,
}

#[derive(Default)]
struct Link {
    /// The tick at which it takes over.
    start: OnceLock<u64>,
    /// Set once the last event is in the ring.
    end: OnceLock<End>,
    /// Whether the performance goes on after the music has ended or failed.
    awaits_edits: bool,
    is_dropped: AtomicBool,
}

#[derive(Clone, Copy)]
pub(super) struct End {
    pub(super) length: u64,
    /// Whether the music came to its end, rather than to an error.
    pub(super) is_complete: bool,
}

impl Take {
    pub(super) fn start(&self) -> u64 {
        self.link.start.get().copied().unwrap_or(0)
    }

    pub(super) fn start_at(&self, tick: u64) {
        self.link.start.get_or_init(|| tick);
        self.wake_producer();
    }

    /// The end of the music, once it is known.
    pub(super) fn end(&self) -> Option<End> {
        self.link.end.get().copied()
    }

    /// The same, if it also ends the performance.
    pub(super) fn final_end(&self) -> Option<End> {
        self.end().filter(|_| !self.link.awaits_edits)
    }

    /// Every event before this tick has been produced.
    pub(super) fn produced(&self) -> u64 {
        self.monitor.tick()
    }

    /// The tick of the next cue.
    pub(super) fn next_cue(&self) -> Option<u64> {
        Some(self.cues.as_ref()?.front()?.tick.saturating_add(self.start()))
    }

    pub(super) fn wake_producer(&self) {
        self.producer.unpark();
    }
}

impl Drop for Take {
    fn drop(&mut self) {
        self.link.is_dropped.store(true, Ordering::Relaxed);
        self.wake_producer();
    }
}

/// The end that stays on the thread which compiled the music, since a program cannot move.
pub(super) struct Producer<'a> {
    session: &'a Session,
    control: &'a Control,
    player: Player,
    link: Arc<Link>,
    /// What ended the music early. The events before it are still played.
    failure: Option<Stop>,
}

impl<'a> Producer<'a> {
    pub(super) fn new(
        session: &'a Session,
        control: &'a Control,
        song: Option<&Song>,
        awaits_edits: bool,
    ) -> (Self, Take) {
        let (player, events) = Player::new(RING_SLOTS);
        let link = Arc::new(Link { awaits_edits, ..Link::default() });
        let (cues, monitor) = (song.map(|song| song.cues().into()), events.monitor());
        let producer = thread::current();
        let take = Take { events, cues, monitor, is_released: false, link: link.clone(), producer };
        (Self { session, control, player, link, failure: None }, take)
    }

    /// Waits for the performer to say where the take starts. `None` if a newer one has come first.
    pub(super) fn wait_for_start(&self) -> Option<u64> {
        while self.link.start.get().is_none() && !self.is_dropped() {
            thread::park_timeout(POLL);
        }
        self.link.start.get().copied()
    }

    pub(super) fn start(&mut self, music: Music, tick: u64) -> Outcome {
        music.start(&mut self.player, tick).map_err(|error| self.session.fail_to_play(&error))
    }

    /// Keeps the ring filled for as long as the performer wants it.
    pub(super) fn run(mut self) -> Outcome {
        while !self.is_dropped() && (self.link.awaits_edits || self.link.end.get().is_none()) {
            let is_busy = self.feed();
            self.control.wake_performer();
            if !is_busy {
                thread::park_timeout(POLL);
            }
        }
        self.failure.map_or(Ok(()), Err)
    }

    /// Runs the music up to the performer's horizon, and tells whether there is more to do at once.
    pub(super) fn feed(&mut self) -> bool {
        match self.player.advance(self.control.horizon()) {
            Ok(Progress::Busy) => return true,
            Ok(Progress::Finished) => self.end(true),
            Ok(_) => {}
            Err(error) => {
                let failure = self.session.fail_to_play(&error);
                match self.link.awaits_edits {
                    true => report(self.session, self.control, failure),
                    false => self.failure = Some(failure),
                }
                self.end(false);
            }
        }
        false
    }

    fn end(&self, is_complete: bool) {
        let length = self.player.end().unwrap_or(self.player.tick());
        self.link.end.get_or_init(|| End { length, is_complete });
    }

    fn is_dropped(&self) -> bool {
        self.link.is_dropped.load(Ordering::Relaxed)
    }
}

/// Reports an error without stopping the performance.
pub(super) fn report(session: &Session, control: &Control, stop: Stop) {
    match stop {
        Stop::Failed(diagnostics) | Stop::TestsFailed(diagnostics) => session.report(&diagnostics),
        Stop::Usage(message) => session.report(&[Diagnostic::error(message)]),
        Stop::ClosedPipe => control.stop(),
    }
}
