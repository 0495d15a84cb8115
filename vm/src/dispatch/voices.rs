//! Plays the overlapping loops of a clip as a k-way merge.
//!
//! Each such loop is a task, and a switch between tasks goes through the driver and the scheduler.
//! That costs ten times as much as a note. So [`Merger`] takes all the tasks out of the scheduler,
//! keeps them in a tournament tree, and interprets the few instructions that clips consist of. At
//! any other instruction, or a full ring, it puts the tasks back. Events, their order and the count
//! of steps are the same as without it.

use super::cell::Cell;
use super::{CallStack, CallStackId, Processor, Stop};
use crate::Producer;
use cranelift_entity::PrimaryMap;
use levare_bytecode::{Instruction, Opcode, PackedNote};
use levare_ir::runtime::{Scheduler, Task};
use levare_ir::{Event, Signal};
use std::hint::{cold_path, select_unpredictable};

/// The most tasks that are merged.
const VOICES: usize = 1 << u8::BITS;

/// Smaller sizes of the tree, which have fewer levels to climb.
const FEW: usize = 4;
const SOME: usize = 16;
const MANY: usize = 64;

/// A merge stays within one aligned span of this many ticks, and runs this many steps at most. That
/// keeps the fields of a [`Key`] from overflowing.
const EPOCH: u64 = 1 << 31;
const MAX_STEPS: u64 = 1 << 23;

/// A merge must run this many steps for each task to repay its setup.
const STEPS_TO_REPAY: u64 = 4;

/// The most task switches to let pass after merges that were too short.
const MAX_BACKOFF: u32 = 1024;

/// When a voice is due. The least key runs next.
///
/// ```text
///  63                      32 31             8 7       0
/// | ticks since the epoch began | serial number |  voice  |
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u64);

impl Key {
    const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    fn new(ticks: u64, serial: u64, voice: usize) -> Self {
        Self(ticks << 32 | serial << 8 | voice as u64)
    }

    #[inline(always)]
    fn ticks(self) -> u64 {
        self.0 >> 32
    }

    #[inline(always)]
    fn voice(self) -> usize {
        usize::from(self.0 as u8)
    }
}

/// A tournament tree. Node 1 is the root, and each node holds the lesser key of its two children.
struct Tree {
    nodes: [Key; 2 * VOICES],
    /// How many leaves are in use, which is also the node of voice 0.
    leaves: usize,
}

impl Tree {
    /// Gives a voice a new key, and returns the least key of all.
    fn set(&mut self, voice: usize, key: Key) -> Key {
        self.set_among(self.leaves, voice, key)
    }

    /// As [`set`](Self::set). If `leaves` is a constant, this has no branches.
    #[inline(always)]
    fn set_among(&mut self, leaves: usize, voice: usize, mut key: Key) -> Key {
        let leaf = leaves + (voice & (leaves - 1));
        for node in (0..leaves.trailing_zeros()).map(|level| leaf >> level) {
            self.nodes[node] = key;
            let rival = self.nodes[node ^ 1];
            key = select_unpredictable(rival.0 < key.0, rival, key);
        }
        key
    }
}

/// The task behind a voice, as it was when the merge began.
#[derive(Clone, Copy)]
struct Origin {
    task: Task,
    stack: CallStackId,
    tick: u64,
}

/// The memory for merging, and the policy of when to try.
pub(super) struct Merger {
    tree: Tree,
    /// The index of each voice's next instruction.
    next: [usize; VOICES],
    origins: Vec<Origin>,
    /// How many task switches to let pass before the next merge, and after it if it is too short.
    delay: u32,
    backoff: u32,
}

impl Merger {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            tree: Tree { nodes: [Key::NONE; _], leaves: FEW },
            next: [0; _],
            origins: Vec::with_capacity(VOICES),
            delay: 0,
            backoff: 1,
        })
    }
}

impl Processor {
    /// Runs the queued tasks through the tick `horizon` for about `steps` steps at most, if that is
    /// likely to pay. No task may be running. Returns the steps taken.
    #[inline]
    pub(crate) fn merge_voices(
        &mut self,
        tasks: &mut Scheduler<CallStackId>,
        ring: &mut Producer,
        horizon: u64,
        steps: u64,
    ) -> u64 {
        let Some(merger) = &mut self.merger else { return 0 };
        if merger.delay > 0 {
            merger.delay -= 1;
            return 0;
        }
        let is_due = (2..=VOICES).contains(&tasks.queued()) && tasks.next_wake() <= horizon;
        if is_due { self.merge(tasks, ring, horizon, steps) } else { 0 }
    }

    #[inline(never)]
    fn merge(
        &mut self,
        tasks: &mut Scheduler<CallStackId>,
        ring: &mut Producer,
        horizon: u64,
        steps: u64,
    ) -> u64 {
        let stacks = &mut self.call_stacks;
        let function = tasks.states().next().and_then(|&it| self.image.function(stacks[it].ip));
        let (Some(merger), Some((cells, code))) = (self.merger.as_deref_mut(), function) else {
            return 0;
        };
        let epoch = tasks.now() / EPOCH * EPOCH;
        let mut merge = Merge {
            merger,
            stacks,
            cells,
            code,
            epoch,
            end: Key::new(horizon.saturating_sub(epoch).min(EPOCH - 1) + 1, 0, 0),
            least: Key::NONE,
            now: tasks.now(),
            serial: VOICES as u64,
            last_serial: VOICES as u64 + steps.min(MAX_STEPS),
        };
        merge.take_tasks(tasks);
        merge.run(ring);
        merge.return_tasks(tasks);
        let steps = merge.serial - VOICES as u64;
        let has_paid = steps >= STEPS_TO_REPAY * merger.origins.len() as u64;
        (merger.delay, merger.backoff) =
            if has_paid { (0, 1) } else { (merger.backoff, MAX_BACKOFF.min(2 * merger.backoff)) };
        steps
    }
}

/// A merge in progress. Only the tasks that are in the function `code` can run.
struct Merge<'a> {
    merger: &'a mut Merger,
    stacks: &'a mut PrimaryMap<CallStackId, CallStack>,
    cells: *const Cell,
    code: &'a [Instruction],
    /// The tick that keys count from.
    epoch: u64,
    /// The least key that is beyond the horizon.
    end: Key,
    /// The key of the voice to run.
    least: Key,
    /// The tick of the last instruction that has run.
    now: u64,
    /// Counts steps. It also orders the voices of one tick, by when they began to wait.
    serial: u64,
    last_serial: u64,
}

impl Merge<'_> {
    fn take_tasks(&mut self, tasks: &mut Scheduler<CallStackId>) {
        self.merger.origins.clear();
        let fits = |&leaves: &usize| tasks.queued() <= leaves;
        self.merger.tree.leaves = [FEW, SOME, MANY].into_iter().find(fits).unwrap_or(VOICES);
        while let Some((task, tick)) = tasks.dequeue() {
            let stack = *tasks.get(task).expect("a queued task has not ended");
            let voice = self.merger.origins.len();
            self.merger.origins.push(Origin { task, stack, tick });
            self.merger.next[voice] = self.resumes_at(stack);
            let ticks = tick.saturating_sub(self.epoch).min(EPOCH);
            self.least = self.merger.tree.set(voice, Key::new(ticks, voice as u64, voice));
        }
    }

    /// The index of a task's next instruction. It is out of range if that is in another function.
    fn resumes_at(&self, stack: CallStackId) -> usize {
        let CallStack { ip, stop, .. } = self.stacks[stack];
        let index = ip.addr().wrapping_sub(self.cells.addr()) / size_of::<Cell>();
        index + usize::from(matches!(stop, Some(Stop::Suspend { .. })))
    }

    /// Queues the tasks in their order, which leaves the tree empty.
    fn return_tasks(&mut self, tasks: &mut Scheduler<CallStackId>) {
        tasks.advance_to(self.now);
        while self.least != Key::NONE {
            let (voice, ticks) = (self.least.voice(), self.least.ticks());
            let (Origin { task, stack, tick }, next) =
                (self.merger.origins[voice], self.merger.next[voice]);
            // The key of a task that is due far ahead holds less than its tick.
            tasks.enqueue(task, tick.max(self.epoch.saturating_add(ticks)));
            if next != self.resumes_at(stack) {
                assert!(next < self.code.len(), "invariant 1: a task stays among its cells");
                let stack = &mut self.stacks[stack];
                (stack.ip, stack.stop) = (self.cells.wrapping_add(next), None);
            }
            self.least = self.merger.tree.set(voice, Key::NONE);
        }
    }

    fn run(&mut self, ring: &mut Producer) {
        loop {
            match self.merger.tree.leaves {
                FEW => self.strike_notes::<FEW>(ring),
                SOME => self.strike_notes::<SOME>(ring),
                MANY => self.strike_notes::<MANY>(ring),
                _ => self.strike_notes::<VOICES>(ring),
            }
            if self.least >= self.end || self.run_until_rest(ring).is_none() {
                return;
            }
        }
    }

    /// The fast path: plays for as long as each voice that is due has a `strike` and then rests.
    #[inline(never)]
    fn strike_notes<const LEAVES: usize>(&mut self, ring: &mut Producer) {
        let Self { code, epoch, end, mut least, mut now, mut serial, last_serial, .. } = *self;
        let (Merger { tree, next, origins, .. }, stacks) = (&mut *self.merger, &mut *self.stacks);
        ring.push_notes(|| {
            let (voice, ticks) = (least.voice(), least.ticks());
            let index = next[voice];
            let strike = code.get(index).filter(|it| it.opcode == Opcode::Strike)?;
            if least >= end || serial >= last_serial {
                return None;
            }
            let mut rest = strike.y as u64;
            if strike.y > 0 {
                next[voice] = index + 1;
            } else {
                cold_path();
                let frame = stacks[origins[voice].stack].frame_mut();
                (next[voice], rest) = start_next_iteration(code, index + 1, frame)?;
                serial += 2;
            }
            least = tree.set_among(LEAVES, voice, Key::new(ticks + rest, serial, voice));
            (now, serial) = (epoch | ticks, serial + 1);
            Some(PackedNote(strike.x).at(now))
        });
        (self.least, self.now, self.serial) = (least, now, serial);
    }

    /// Runs the voice that is due up to its next rest. `None` ends the merge.
    #[inline(always)]
    fn run_until_rest(&mut self, ring: &mut Producer) -> Option<()> {
        let (voice, ticks) = (self.least.voice(), self.least.ticks());
        let (tick, mut next) = (self.epoch | ticks, self.merger.next[voice]);
        let frame = self.stacks[self.merger.origins[voice].stack].frame_mut();
        let mut rest = None;
        while rest.is_none()
            && self.serial < self.last_serial
            && let Some(&instruction) = self.code.get(next)
            && let Some(flow) = execute(instruction, frame, ring, tick)
        {
            (next, self.now, self.serial) = (next + 1, tick, self.serial + 1);
            match flow {
                Flow::Next => {}
                Flow::Jump => next = instruction.x as usize,
                Flow::Rest(ticks) => rest = Some(u64::from(ticks)),
            }
        }
        self.merger.next[voice] = next;
        self.least = self.merger.tree.set(voice, Key::new(ticks + rest?, self.serial - 1, voice));
        Some(())
    }
}

/// If the instruction at `index` ends a loop's iteration and jumps back to a rest, runs both. Returns
/// the index after that rest, and its length.
#[inline(always)]
fn start_next_iteration(
    code: &[Instruction],
    index: usize,
    frame: &mut [u64],
) -> Option<(usize, u64)> {
    let latch = code.get(index).filter(|it| it.opcode == Opcode::LoopGtI64)?;
    let rest = code.get(latch.x as usize).filter(|it| it.opcode == Opcode::Rest && it.x >= 0)?;
    let (counter, goes_on) = count(*latch, frame);
    goes_on.then(|| {
        frame[usize::from(latch.registers[0])] = counter;
        (latch.x as usize + 1, rest.x as u64)
    })
}

/// The counter after a `loop.gt.i64`, and whether that jumps.
#[inline(always)]
fn count(latch: Instruction, frame: &[u64]) -> (u64, bool) {
    let [counter, bound] = [0, 1].map(|field| frame[usize::from(latch.registers[field])]);
    let counter = counter.wrapping_add(latch.y as u64);
    (counter, counter as i64 > bound as i64)
}

enum Flow {
    Next,
    Jump,
    Rest(u32),
}

/// Runs an instruction as its handler would, or else does nothing and returns `None`.
#[inline(always)]
fn execute(it: Instruction, frame: &mut [u64], ring: &mut Producer, tick: u64) -> Option<Flow> {
    let [a, b, c] = it.registers.map(usize::from);
    let mut play = |event| ring.push(event).then_some(Flow::Next);
    match it.opcode {
        Opcode::Strike => {
            play(PackedNote(it.x).at(tick))?;
            Some(if it.y > 0 { Flow::Rest(it.y as u32) } else { Flow::Next })
        }
        Opcode::Rest => it.x.try_into().ok().map(Flow::Rest),
        Opcode::Jump => Some(Flow::Jump),
        Opcode::LoopGtI64 => {
            let goes_on;
            (frame[a], goes_on) = count(it, frame);
            Some(if goes_on { Flow::Jump } else { Flow::Next })
        }
        Opcode::LoadInt => {
            frame[a] = it.x as u64;
            Some(Flow::Next)
        }
        Opcode::Signal => {
            let signal = *Signal::ALL.get(it.x as usize)?;
            let [channel, first, second] = [a, b, c].map(|register| frame[register] as i64);
            play(Event::signal(tick, channel, signal, first, second).ok()?)
        }
        Opcode::Notes => play_chord(it.x, [a, b, c].map(|it| frame[it] as i64), ring, tick),
        _ => None,
    }
}

/// Plays all the notes of a `notes` instruction, or none.
fn play_chord(pitches: i32, operands: [i64; 3], ring: &mut Producer, tick: u64) -> Option<Flow> {
    let [velocity, duration, channel] = operands;
    let pitches = pitches.to_le_bytes().into_iter().map_while(|byte| byte.checked_sub(1));
    let mut notes =
        pitches.map(|pitch| Event::note(tick, channel, pitch.into(), velocity, duration).ok());
    let is_playable = ring.known_room() >= 4 && notes.clone().all(|note| note.is_some());
    is_playable.then(|| {
        ring.push_notes(|| notes.next().flatten());
        Flow::Next
    })
}
