//! From ticks to real time.

use super::tempo::MICROS_PER_MINUTE;
use levare_eval::music::CompiledClip;
use levare_ir::Tempo;
use std::time::Duration;

/// The resolution and the tempo of a piece, which together determine how long a tick lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// How many ticks make a quarter note.
    pub ticks_per_quarter: u32,
    /// The tempo before the first change.
    pub tempo: Tempo,
}

impl Timing {
    /// A timing with this resolution and initial tempo.
    pub fn new(ticks_per_quarter: u32, tempo: Tempo) -> Self {
        Self { ticks_per_quarter, tempo }
    }

    /// The timing that `clip` starts with.
    pub fn of(clip: &CompiledClip) -> Self {
        Self::new(clip.ticks_per_quarter(), clip.initial_tempo())
    }
}

impl Default for Timing {
    /// 96 ticks a quarter note, at 120 beats a minute.
    fn default() -> Self {
        Self::new(96, Tempo::default())
    }
}

/// Follows a piece's tempo changes, and tells how long after the start a tick falls.
///
/// Each time is computed from the latest change, which is kept to the picosecond, so rounding does
/// not add up from note to note.
///
/// ```
/// use levare::music::Tempo;
/// use levare::music::formats::{Clock, Timing};
/// use std::time::Duration;
///
/// let mut clock = Clock::new(Timing::new(96, Tempo::Bpm(120)));
/// clock.change_tempo(96, Tempo::Bpm(60));
/// assert_eq!(clock.time(192), Duration::from_millis(1500));
/// assert_eq!(clock.tick(Duration::from_secs(1)), 144);
/// ```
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

    /// Changes the tempo from `tick` on. Changes must come in time order.
    pub fn change_tempo(&mut self, tick: u64, tempo: Tempo) {
        let timing = Timing { tempo, ..self.timing };
        *self = Self { timing, changed_at: tick, picos_at_change: self.picos(tick) };
    }

    /// The time of `tick`. A tick before the latest tempo change gets the time of that change.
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
        let since = u128::from(tick.saturating_sub(self.changed_at)) * picos / ticks;
        self.picos_at_change.saturating_add(since)
    }

    /// The current tempo as a ratio: a number of picoseconds, and the number of ticks that they
    /// last.
    fn rate(&self) -> (u128, u128) {
        let (micros, beats) = match self.timing.tempo {
            Tempo::Bpm(bpm) => (MICROS_PER_MINUTE, bpm),
            Tempo::Micros(micros) => (micros, 1),
        };
        let ticks = u128::from(beats) * u128::from(self.timing.ticks_per_quarter);
        (u128::from(micros.max(1)) * 1_000_000, ticks.max(1))
    }
}
