//! From ticks to real time.

use levare_ir::Tempo;
use std::time::Duration;

const MICROS_PER_MINUTE: u32 = 60_000_000;

/// What gives a piece's ticks their length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// Ticks a quarter note.
    pub ppq: u32,
    /// The tempo before the first change.
    pub tempo: Tempo,
}

impl Default for Timing {
    /// 96 ticks a quarter note, at 120 beats a minute.
    fn default() -> Self {
        Self { ppq: 96, tempo: Tempo::default() }
    }
}

/// Follows a piece's tempo changes, and tells how long after the start a tick falls.
///
/// Each time is computed from the latest change, which is kept to the picosecond, so rounding does
/// not add up from note to note.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    timing: Timing,
    changed_at: u64,
    picos_at_change: u128,
}

impl Clock {
    /// A clock at tick 0.
    pub fn new(timing: Timing) -> Self {
        Self { timing, changed_at: 0, picos_at_change: 0 }
    }

    /// Takes `tempo` from `tick` on. Changes must come in time order.
    pub fn change_tempo(&mut self, tick: u64, tempo: Tempo) {
        let timing = Timing { tempo, ..self.timing };
        *self = Self { timing, changed_at: tick, picos_at_change: self.picos(tick) };
    }

    /// When `tick` falls. A tick before the latest change is taken to be at it.
    pub fn time(&self, tick: u64) -> Duration {
        Duration::from_nanos_u128((self.picos(tick) / 1000).min(Duration::MAX.as_nanos()))
    }

    /// The last tick that falls at or before `time`, and no earlier than the latest change.
    pub fn tick(&self, time: Duration) -> u64 {
        let (picos, ticks) = self.rate();
        let elapsed = (time.as_nanos() * 1000 + 999).saturating_sub(self.picos_at_change);
        let elapsed = u64::try_from(elapsed.saturating_mul(ticks) / picos).unwrap_or(u64::MAX);
        self.changed_at.saturating_add(elapsed)
    }

    fn picos(&self, tick: u64) -> u128 {
        let (picos, ticks) = self.rate();
        self.picos_at_change + u128::from(tick.saturating_sub(self.changed_at)) * picos / ticks
    }

    /// So many picoseconds pass in so many ticks.
    fn rate(&self) -> (u128, u128) {
        let (micros, beats) = match self.timing.tempo {
            Tempo::Bpm(bpm) => (MICROS_PER_MINUTE, bpm),
            Tempo::Micros(micros) => (micros, 1),
        };
        let ticks = u128::from(beats) * u128::from(self.timing.ppq);
        (u128::from(micros.max(1)) * 1_000_000, ticks.max(1))
    }
}

/// The whole number of beats a minute that a MIDI file would give as this tempo, if there is one.
/// Some programs round the microseconds, and others cut them short.
pub(super) fn whole_bpm(tempo: Tempo) -> Option<u32> {
    let spellings = |bpm: u32| [Tempo::Bpm(bpm).micros(), MICROS_PER_MINUTE / bpm.max(1)];
    Some(tempo.bpm()).filter(|&bpm| spellings(bpm).contains(&tempo.micros()))
}
