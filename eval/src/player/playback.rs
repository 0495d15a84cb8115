//! The playback state: the current music, and the machine that runs it.

use levare_bytecode::{Capacity, CompiledClip};
use levare_ir::runtime::Status;
use levare_ir::{Alignments, Endian, Limits, PointerWidth, Target, Trap, TrapKind};
use levare_vm::{Machine, Producer};

use super::PlayError;
use super::music::{Computed, Piece};
use crate::Evaluator;
use crate::evaluator::Silence;

/// How many steps a player takes before it gives control back.
const TIME_SLICE: u64 = 1 << 20;
/// How many events a program may play while its clock stands still.
const MAX_BURST: u32 = 1 << 20;

/// The present music.
pub(super) struct Playback {
    /// The machine for clips. It keeps its allocations while other music plays.
    clips: Machine,
    source: Source,
    is_playing: bool,
    /// Detects a program whose clock stands still: the current tick, with the step and event counts
    /// when the program first paused at it.
    stall: Option<Stall>,
}

enum Source {
    Clip,
    Computed(Box<Computed>),
    Restored(Box<Machine>),
}

#[derive(Clone, Copy)]
struct Stall {
    tick: u64,
    steps: u64,
    events: u32,
}

impl Playback {
    pub fn new(capacity: Capacity) -> Self {
        // A clip touches no memory, so any target will do, and the compiler has bounded its tasks.
        let target =
            Target::custom("clip", Endian::Little, PointerWidth::Bits64, Alignments::Natural);
        let (mut clips, mut limits) = (Machine::new(&target), Limits::default());
        (limits.steps, limits.memory) = (None, u64::MAX);
        clips.set_limits(limits);
        clips.expect_clips();
        clips.reserve_code(capacity.instructions(), 0, 1);
        clips.reserve_tasks(capacity.task_count(), CompiledClip::MAX_REGISTERS as usize);
        Self { clips, source: Source::Clip, is_playing: false, stall: None }
    }

    /// Replaces the music with `piece`, which begins at `tick`.
    pub fn start(&mut self, piece: Piece, tick: u64) -> Result<(), PlayError> {
        self.set_source(Source::Clip, false);
        match piece {
            Piece::Clip(clip) => {
                let loaded = self.clips.load(clip.chunk(), 1);
                loaded.map_err(|error| Trap::from(TrapKind::InvalidCode(error.to_string())))?;
                self.clips.start(clip.chunk().func, &[], 0, tick);
            }
            Piece::Computed(mut computed) => {
                computed.call.start(tick);
                self.source = Source::Computed(computed);
            }
        }
        self.is_playing = true;
        Ok(())
    }

    /// Replaces the music with whatever `machine` is in the middle of.
    pub fn resume(&mut self, machine: Machine) {
        let is_playing = machine.is_evaluating();
        self.set_source(Source::Restored(Box::new(machine)), is_playing);
    }

    fn set_source(&mut self, source: Source, is_playing: bool) {
        self.clips.unload();
        (self.source, self.is_playing, self.stall) = (source, is_playing, None);
    }

    /// Plays for one time slice, and no further than the tick `horizon`.
    pub fn run(&mut self, ring: &mut Producer, horizon: u64) -> Result<Status, PlayError> {
        let status = match &mut self.source {
            Source::Clip => run_machine(&mut self.clips, ring, horizon),
            Source::Restored(machine) => run_machine(machine, ring, horizon),
            Source::Computed(it) => it.call.run(ring, horizon, TIME_SLICE).map_err(Into::into),
        };
        let status = match status {
            Ok(Status::Paused | Status::Full) => self.refuse_stall(ring.count()).and(status),
            _ => status,
        };
        self.is_playing = status.as_ref().is_ok_and(|&status| status != Status::Finished);
        status
    }

    /// Ends a program that has done too much without moving its clock. Clips have no step limit,
    /// and need none: compiling has bounded what they do in a tick.
    fn refuse_stall(&mut self, events: u32) -> Result<(), PlayError> {
        let (steps, limit) = match &self.source {
            Source::Clip => return Ok(()),
            Source::Computed(it) => (it.call.steps(), it.call.step_limit()),
            Source::Restored(machine) => (machine.steps(), machine.limits().steps),
        };
        let tick = self.now();
        let stall = self.stall.filter(|stall| stall.tick == tick);
        let stall = *self.stall.insert(stall.unwrap_or(Stall { tick, steps, events }));
        match limit {
            None => Ok(()),
            Some(limit) if steps - stall.steps > limit => {
                Err(self.abandon(TrapKind::StepLimit(limit)))
            }
            Some(_) if events.wrapping_sub(stall.events) > MAX_BURST => {
                let message = format!("more than {MAX_BURST} events were played at tick {tick}");
                Err(self.abandon(TrapKind::Host(message)))
            }
            Some(_) => Ok(()),
        }
    }

    fn abandon(&mut self, kind: TrapKind) -> PlayError {
        match &mut self.source {
            Source::Clip => abandon(&mut self.clips, kind),
            Source::Restored(machine) => abandon(machine, kind),
            Source::Computed(computed) => computed.call.abandon(kind).into(),
        }
    }

    pub fn is_playing(&self) -> bool {
        self.is_playing
    }

    pub fn now(&self) -> u64 {
        match &self.source {
            Source::Clip => self.clips.now(),
            Source::Restored(machine) => machine.now(),
            Source::Computed(computed) => computed.call.now(),
        }
    }

    /// The index of the instruction that the music has stopped at. The walker has none.
    pub fn position(&self) -> u32 {
        let machine = match &self.source {
            Source::Clip => Some(&self.clips),
            Source::Restored(machine) => Some(&**machine),
            Source::Computed(computed) => computed.call.machine(),
        };
        machine.and_then(Machine::position).unwrap_or(0) as u32
    }

    pub fn is_checked(&self) -> bool {
        matches!(&self.source, Source::Computed(computed) if computed.call.is_checked())
    }

    pub fn evaluator(&self) -> Option<&Evaluator> {
        if let Source::Computed(it) = &self.source { Some(it.call.evaluator()) } else { None }
    }

    /// The machine, with every function compiled that it may still call. `None` for the walker.
    pub fn whole_machine(&mut self) -> Option<&Machine> {
        match &mut self.source {
            Source::Clip => Some(&self.clips),
            Source::Restored(machine) => Some(machine),
            Source::Computed(computed) => computed.call.whole_machine(),
        }
    }
}

/// Runs a machine that has neither a module nor host functions behind it.
fn run_machine(
    machine: &mut Machine,
    ring: &mut Producer,
    horizon: u64,
) -> Result<Status, PlayError> {
    machine.set_horizon(horizon);
    match machine.run(&mut Silence, Some(ring), TIME_SLICE)? {
        Status::Needs(_) => machine.fail(TrapKind::BadFunctionPointer)?,
        Status::Host(_) => {
            let message = "restored music cannot call the host".to_owned();
            return Err(abandon(machine, TrapKind::Host(message)));
        }
        status => return Ok(status),
    }
    Ok(Status::Paused)
}

fn abandon(machine: &mut Machine, kind: TrapKind) -> PlayError {
    let trap = machine.trap_here(kind);
    machine.end();
    trap.into()
}
