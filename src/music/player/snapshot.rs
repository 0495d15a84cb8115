//! A player's music, saved in the middle.

use levare_bytecode::{FileFormat, FormatError};
use levare_ir::Tempo;
use levare_vm::{Inconsistency, Machine, Snapshot, State};

use super::{Clock, Player};

const FORMAT: FileFormat = FileFormat { magic: *b"LVSN", version: 1 };

#[derive(serde::Serialize, serde::Deserialize)]
struct Saved {
    clock: Clock,
    tempo: Tempo,
    machine: Snapshot,
}

/// Why a snapshot cannot be taken or restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// Only the bytecode machine can be saved.
    #[error("music that runs on the walker cannot be saved")]
    Walker,
    /// The bytes are not a whole snapshot of a version that this release reads, for this reason.
    #[error("cannot read the snapshot: {0}")]
    Unreadable(String),
    /// The machine is in no state that a snapshot can hold, for this reason.
    #[error("the snapshot is inconsistent: {0}")]
    Inconsistent(String),
}

impl From<FormatError> for SnapshotError {
    fn from(error: FormatError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<Inconsistency> for SnapshotError {
    fn from(error: Inconsistency) -> Self {
        Self::Inconsistent(error.to_string())
    }
}

impl Player {
    /// The present music as it stands, with its code, tasks, memory, clock and tempo. It holds
    /// neither the events that are already in the ring nor a swap that is waiting.
    pub fn snapshot(&mut self) -> Result<Vec<u8>, SnapshotError> {
        let machine = self.deck.whole_machine().ok_or(SnapshotError::Walker)?.snapshot()?;
        Ok(FORMAT.write(&Saved { clock: self.clock, tempo: self.tempo(), machine }))
    }

    /// Goes on from a [`snapshot`](Self::snapshot) of any player in any process, in place of all
    /// that was playing or waiting. An error changes nothing.
    ///
    /// Computed music comes back without its evaluator: what it prints is dropped, and a call to a
    /// host function is a trap.
    pub fn restore(&mut self, snapshot: &[u8]) -> Result<(), SnapshotError> {
        let Saved { clock, tempo, machine } = FORMAT.read(snapshot)?;
        let (Tempo::Bpm(rate) | Tempo::Micros(rate)) = tempo;
        if rate == 0 || clock.ticks_per_quarter == Some(0) || clock.origin > clock.tick {
            return Err(Inconsistency::Clock.into());
        }
        self.deck.resume(Machine::restore(machine)?);
        (self.clock, self.swap) = (clock, None);
        self.ring.describe(clock.ticks_per_quarter.unwrap_or(96), tempo, 0);
        self.publish(if self.is_finished() { State::Done } else { State::Paused });
        Ok(())
    }
}
