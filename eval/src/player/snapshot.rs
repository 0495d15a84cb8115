//! Saves and restores a player in the middle of its music.
//!
//! A snapshot is the stored form [`Saved`], which holds only other stored forms: `ir/src/stored.rs`
//! explains those. To store anything more, add a version, and keep the old ones for reading.

use levare_bytecode::{FileFormat, FormatError};
use levare_ir::clip::Meter;
use levare_ir::{Limits, Tempo};
use levare_vm::{Inconsistency, Machine, Snapshot, State};

use super::{Clock, Player};

/// Holds [`Saved`]. Music that has set no metre is saved in it.
const VERSION_1: FileFormat = FileFormat { magic: *b"LVSN", version: 1 };
/// Holds [`Saved`] and then [`SavedMeter`].
const VERSION_2: FileFormat = FileFormat { version: 2, ..VERSION_1 };

#[derive(serde::Serialize, serde::Deserialize)]
struct Saved {
    clock: Clock,
    tempo: Tempo,
    machine: Snapshot,
}

levare_ir::stored_forms! {
    struct Clock {
        ticks_per_quarter: Option<u32>,
        origin: u64,
        tick: u64,
        free_from: u64,
        has_played: bool,
    }
}

/// The latest change of metre.
#[derive(serde::Serialize, serde::Deserialize)]
struct SavedMeter {
    tick: u64,
    beats: u8,
    note_value: u8,
}

fn read(snapshot: &[u8]) -> Result<(Saved, Option<SavedMeter>), SnapshotError> {
    let read = match VERSION_1.read(snapshot) {
        Err(FormatError::Version { found: 2, .. }) => {
            VERSION_2.read(snapshot).map(|(saved, meter)| (saved, Some(meter)))
        }
        read => read.map(|saved| (saved, None)),
    };
    read.map_err(|error| match error {
        FormatError::Version { .. } => SnapshotError::Unreadable(format!("{error} or 2")),
        _ => SnapshotError::Unreadable(error.to_string()),
    })
}

/// Why a snapshot cannot be taken or restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// Only the bytecode machine can be saved.
    #[error("music that runs on the walker cannot be saved")]
    Walker,
    /// A snapshot has no room for what memory checks keep.
    #[error("music that runs with memory checks cannot be saved")]
    Checked,
    /// The bytes are not a whole snapshot of a version that this release reads, for this reason.
    #[error("cannot read the snapshot: {0}")]
    Unreadable(String),
    /// The machine's state is not one that a snapshot can hold. The string says why.
    #[error("the snapshot is inconsistent: {0}")]
    Inconsistent(String),
}

fn inconsistent(error: Inconsistency) -> SnapshotError {
    SnapshotError::Inconsistent(error.to_string())
}

impl Player {
    /// The present music as it stands, with its code, tasks, memory, clock, tempo and metre. It
    /// holds neither the events that are already in the ring nor a swap that is waiting.
    pub fn snapshot(&mut self) -> Result<Vec<u8>, SnapshotError> {
        if self.playback.is_checked() {
            return Err(SnapshotError::Checked);
        }
        let machine = self.playback.whole_machine().ok_or(SnapshotError::Walker)?;
        let machine = machine.snapshot().map_err(inconsistent)?;
        let saved = Saved { clock: self.clock, tempo: self.tempo(), machine };
        let Some((tick, meter)) = self.ring.meter else { return Ok(VERSION_1.write(&saved)) };
        let meter = SavedMeter { tick, beats: meter.beats(), note_value: meter.note_value() };
        Ok(VERSION_2.write(&(saved, meter)))
    }

    /// Continues from a [`snapshot`](Self::snapshot) of any player in any process. It replaces the
    /// current music and any pending swap. On an error, nothing changes.
    ///
    /// Computed music comes back without its evaluator: what it prints is dropped, and a call to a
    /// host function is a trap. It keeps its limits, but gets no more memory or depth than
    /// [`Limits::default`] allows.
    pub fn restore(&mut self, snapshot: &[u8]) -> Result<(), SnapshotError> {
        let mut limits = Limits::default();
        limits.steps = None;
        self.restore_within(snapshot, limits)
    }

    /// As [`restore`](Self::restore), but each limit is the lesser of the snapshot's own and that
    /// in `limits`. Steps are counted for each tick.
    pub fn restore_within(&mut self, snapshot: &[u8], limits: Limits) -> Result<(), SnapshotError> {
        let (Saved { clock, tempo, machine }, meter) = read(snapshot)?;
        let meter = meter.map(|SavedMeter { tick, beats, note_value }| {
            let meter = Meter::new(beats.into(), note_value.into()).ok();
            meter.filter(|_| tick <= clock.tick).map(|meter| (tick, meter))
        });
        let meter = meter.map(|it| it.ok_or(inconsistent(Inconsistency::Clock))).transpose()?;
        if tempo.check().is_err() || clock.ticks_per_quarter == Some(0) || clock.origin > clock.tick
        {
            return Err(inconsistent(Inconsistency::Clock));
        }
        let mut machine = Machine::restore(machine).map_err(inconsistent)?;
        machine.set_limits(lesser(machine.limits(), limits));
        self.playback.resume(machine);
        (self.clock, self.swap) = (clock, None);
        self.ring.describe(clock.ticks_per_quarter.unwrap_or(96), tempo, 0);
        self.ring.meter = meter;
        self.publish(if self.is_finished() { State::Done } else { State::Paused });
        Ok(())
    }
}

fn lesser(mut limits: Limits, other: Limits) -> Limits {
    limits.steps = limits.steps.into_iter().chain(other.steps).min();
    limits.depth = limits.depth.min(other.depth);
    limits.memory = limits.memory.min(other.memory);
    limits
}
