//! What all the threads of a performance tell each other.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Thread};
use std::time::Duration;

/// The longest that a thread sleeps.
pub(super) const POLL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Control {
    /// The tick up to which events are wanted.
    horizon: AtomicU64,
    is_stopped: AtomicBool,
    is_pause_wanted: AtomicBool,
    /// Whether the performer has fallen silent for a pause.
    is_paused: AtomicBool,
    performer: OnceLock<Thread>,
}

impl Control {
    pub(super) fn horizon(&self) -> u64 {
        self.horizon.load(Relaxed)
    }

    /// Asks for the events up to `tick`.
    pub(super) fn want(&self, tick: u64) {
        self.horizon.fetch_max(tick, Relaxed);
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
        self.wake_performer();
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    /// Makes the calling thread the performer.
    pub(super) fn begin_performance(&self) {
        self.performer.get_or_init(thread::current);
    }

    pub(super) fn wake_performer(&self) {
        self.performer.get().inspect(|thread| thread.unpark());
    }

    pub(super) fn is_pause_wanted(&self) -> bool {
        self.is_pause_wanted.load(SeqCst)
    }

    /// For the performer, once it is silent: waits for the end of the pause.
    pub(super) fn wait_out_pause(&self) {
        self.is_paused.store(true, SeqCst);
        while self.is_pause_wanted() {
            thread::park_timeout(POLL);
        }
        self.is_paused.store(false, SeqCst);
    }

    /// Runs `work` with the performer paused. One whose output is blocked gets `patience` to pause.
    #[cfg(unix)]
    pub(super) fn while_paused(&self, patience: Duration, work: impl FnOnce()) {
        let start = std::time::Instant::now();
        self.is_pause_wanted.store(true, SeqCst);
        self.wake_performer();
        let is_playing = || self.performer.get().is_some() && !self.is_paused.load(SeqCst);
        while is_playing() && start.elapsed() < patience {
            thread::sleep(Duration::from_millis(1));
        }
        work();
        self.is_pause_wanted.store(false, SeqCst);
        self.wake_performer();
    }
}
