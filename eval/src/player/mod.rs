//! Plays music into the ring, as far as it is asked, and swaps one piece for another.

mod music;
mod playback;
mod snapshot;

use std::fmt;
use std::num::NonZeroU32;

use levare_bytecode::{Capacity, CompiledClip};
use levare_ir::clip::BarLines;
use levare_ir::runtime::{NEVER, Status};
use levare_ir::{Event, EventKind, Tempo, Trap};
use levare_vm::{Consumer, Monitor, Producer, State};

use crate::{Error, Evaluator};
use music::Piece;
pub use music::{Computed, Music};
use playback::Playback;
pub use snapshot::SnapshotError;

/// Runs music, and puts its events in a ring for a [`Consumer`].
///
/// It knows only ticks, not real time: its caller says how far to play. It never blocks, and it
/// never allocates for clips within its [`Capacity`]. Create it on the thread that will drive it.
/// The consumer may be sent to any other thread.
pub struct Player {
    ring: Producer,
    playback: Playback,
    clock: Clock,
    swap: Option<Swap>,
    /// A copy of the pending swap's music, if that is a clip.
    next_clip: CompiledClip,
}

/// Where a player is in time.
#[derive(Clone, Copy, Default)]
struct Clock {
    /// Absent until there has been music.
    ticks_per_quarter: Option<u32>,
    /// Where the present music began. Beats count from here, until it sets a metre.
    origin: u64,
    /// Every event before this tick has been produced.
    tick: u64,
    /// The earliest tick at which other music could start.
    free_from: u64,
    /// Whether notes may be sounding.
    has_played: bool,
}

struct Swap {
    swap_tick: u64,
    /// Absent for a clip.
    computed: Option<Box<Computed>>,
}

/// Why a player has returned. Its caller must handle every case, so none will be added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Every event up to the tick asked for is in the ring.
    Reached,
    /// The next event is waiting for room in the ring. Ask again when there is some.
    RingFull,
    /// It has worked for about a million steps, and has more to do. Ask again.
    Busy,
    /// The music is over, and no swap is waiting.
    Finished,
}

/// When other music takes over: at the first such tick that has not been played yet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum When {
    /// At any tick.
    Now,
    /// On a beat of the metre.
    NextBeat,
    /// At the start of a bar of the metre, which is 4/4 until the music sets one.
    #[default]
    NextBar,
    /// At a multiple of so many quarter notes from the start of the music, whatever its metre.
    Every(NonZeroU32),
}

/// Why music cannot start, or has stopped early.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlayError {
    /// The tick count continues across a swap, so both pieces must have the same resolution.
    #[error("music of {offered} ticks a quarter cannot take over from music of {playing}")]
    Resolution {
        /// The ticks per quarter of the music so far.
        playing: u32,
        /// Those of the new music.
        offered: u32,
    },
    /// [`Computed`] music failed.
    #[error(transparent)]
    Evaluation(#[from] Error),
    /// A clip or restored music trapped. It has no module in which to look up function names.
    #[error(transparent)]
    Trap(#[from] Trap),
}

impl Player {
    /// A player with the default [`Capacity`], and the other end of its ring of `slots` events.
    pub fn new(slots: usize) -> (Self, Consumer) {
        Self::with_capacity(slots, Capacity::default())
    }

    /// A player that allocates for no clip within `capacity`, and grows for one beyond it. A ring
    /// has at least one slot and at most 2^28.
    pub fn with_capacity(slots: usize, capacity: Capacity) -> (Self, Consumer) {
        let slots = NonZeroU32::new(slots.try_into().unwrap_or(u32::MAX));
        let (ring, consumer) = levare_vm::ring(slots.unwrap_or(NonZeroU32::MIN));
        let (playback, next_clip) =
            (Playback::new(capacity), CompiledClip::with_capacity(capacity));
        (Self { ring, playback, clock: Clock::default(), swap: None, next_clip }, consumer)
    }

    /// Starts over at tick 0 with `music`, in place of all that was playing or waiting. The ring
    /// keeps what is in it.
    pub fn load<'a>(&mut self, music: impl Into<Music<'a>>) -> Result<(), PlayError> {
        let Music(piece) = music.into();
        self.swap = None;
        self.clock = Clock::default();
        self.adopt(&piece);
        self.playback.start(piece, 0)?;
        self.publish(State::Idle);
        Ok(())
    }

    /// Schedules `music` to replace the current music, and returns the tick at which it will. An
    /// [`EventKind::Silence`] marks that tick. The tick count continues, and the tempo stays until
    /// `music` changes it. A later swap replaces one that is still pending.
    pub fn swap<'a>(&mut self, music: impl Into<Music<'a>>, when: When) -> Result<u64, PlayError> {
        let Music(piece) = music.into();
        let offered = piece.ticks_per_quarter();
        match self.clock.ticks_per_quarter {
            None => self.adopt(&piece),
            Some(playing) if playing == offered => {}
            Some(playing) => return Err(PlayError::Resolution { playing, offered }),
        }
        let swap_tick = self.next_boundary(when, offered);
        let computed = match piece {
            Piece::Clip(clip) => {
                self.next_clip.copy_from(clip);
                None
            }
            Piece::Computed(computed) => Some(computed),
        };
        self.swap = Some(Swap { swap_tick, computed });
        Ok(swap_tick)
    }

    /// Produces the events up to and including `tick`. An error ends the music, but not the player.
    pub fn advance(&mut self, tick: u64) -> Result<Progress, PlayError> {
        self.publish(State::Running);
        let progress = self.play_until(tick);
        self.publish(if self.is_finished() { State::Done } else { State::Paused });
        progress
    }

    /// Produces the events up to the end.
    pub fn run(&mut self) -> Result<Progress, PlayError> {
        self.advance(NEVER)
    }

    /// How far it has come. Every event before this tick has been produced.
    pub fn tick(&self) -> u64 {
        self.clock.tick
    }

    /// The tick at which the music ended or failed, once it has.
    pub fn end(&self) -> Option<u64> {
        (self.clock.has_played && !self.playback.is_playing()).then(|| self.playback.now())
    }

    /// The tempo at [`tick`](Self::tick).
    pub fn tempo(&self) -> Tempo {
        self.ring.tempo()
    }

    /// A view of this player for any thread.
    pub fn monitor(&self) -> Monitor {
        self.ring.monitor()
    }

    /// The evaluator of the present music, if that is [`Computed`].
    pub fn evaluator(&self) -> Option<&Evaluator> {
        self.playback.evaluator()
    }

    /// The first tick that suits `when` and has not been played yet.
    fn next_boundary(&self, when: When, ticks_per_quarter: u32) -> u64 {
        let Clock { origin, free_from, .. } = self.clock;
        let (changed_at, meter) = self.ring.meter.unwrap_or((origin, Default::default()));
        let bars = BarLines { meter, origin: changed_at, ticks_per_quarter };
        match when {
            When::Now => free_from.max(origin),
            When::NextBeat => bars.next_beat(free_from),
            When::NextBar => bars.next_bar(free_from),
            When::Every(quarters) => {
                let grid = u64::from(ticks_per_quarter) * u64::from(quarters.get());
                let delay = free_from.saturating_sub(origin).checked_next_multiple_of(grid);
                delay.map_or(NEVER, |delay| origin.saturating_add(delay))
            }
        }
    }

    /// Adopts the resolution and the tempo of the first piece.
    fn adopt(&mut self, piece: &Piece) {
        self.clock.ticks_per_quarter = Some(piece.ticks_per_quarter());
        self.ring.describe(piece.ticks_per_quarter(), piece.initial_tempo(), piece.length());
    }

    fn play_until(&mut self, target: u64) -> Result<Progress, PlayError> {
        if let Some(swap_tick) =
            self.swap.as_ref().map(|swap| swap.swap_tick).filter(|&swap_tick| swap_tick <= target)
        {
            if swap_tick > self.clock.origin
                && let Some(progress) = self.play_present(swap_tick - 1)?
            {
                return Ok(progress);
            }
            (self.clock.tick, self.clock.free_from) = (swap_tick, swap_tick);
            let silence = Event { tick: swap_tick, channel: 1, kind: EventKind::Silence };
            if self.clock.has_played && !self.ring.push(silence) {
                return Ok(Progress::RingFull);
            }
            self.take_over(swap_tick)?;
        }
        let interruption = self.play_present(target)?;
        let arrival = if self.is_finished() { Progress::Finished } else { Progress::Reached };
        Ok(interruption.unwrap_or(arrival))
    }

    /// Plays the present music through the tick `horizon`, or says why it has not.
    fn play_present(&mut self, horizon: u64) -> Result<Option<Progress>, PlayError> {
        let clock = &mut self.clock;
        if horizon < clock.tick {
            return Ok(None);
        }
        if self.playback.is_playing() {
            clock.has_played = true;
            let status = self.playback.run(&mut self.ring, horizon);
            clock.tick = clock.tick.max(self.playback.now());
            // A tick that has started is played to its end, so that a swap never splits a chord.
            let is_begun = self.playback.is_playing();
            clock.free_from = clock.free_from.max(clock.tick.saturating_add(is_begun.into()));
            match status? {
                Status::Full => return Ok(Some(Progress::RingFull)),
                Status::Paused => return Ok(Some(Progress::Busy)),
                _ => {}
            }
        }
        if horizon != NEVER {
            (clock.tick, clock.free_from) = (horizon, horizon + 1);
        }
        Ok(None)
    }

    fn take_over(&mut self, swap_tick: u64) -> Result<(), PlayError> {
        let computed = self.swap.take().and_then(|swap| swap.computed);
        let piece = computed.map_or(Piece::Clip(&self.next_clip), Piece::Computed);
        self.clock.origin = swap_tick;
        self.ring.describe(piece.ticks_per_quarter(), self.ring.tempo(), piece.length());
        self.playback.start(piece, swap_tick)
    }

    fn is_finished(&self) -> bool {
        !self.playback.is_playing() && self.swap.is_none()
    }

    fn publish(&mut self, state: State) {
        self.ring.publish(state, self.clock.tick, self.playback.position());
    }
}

impl fmt::Debug for Player {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Player").field("tick", &self.clock.tick).finish_non_exhaustive()
    }
}
