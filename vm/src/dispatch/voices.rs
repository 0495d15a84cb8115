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

/// The most tasks that are merged.
const VOICES: usize = 1 << u8::BITS;

/// Bounds on one merge, which keep the fields of a [`Key`] from overflowing.
const MAX_TICKS: u64 = 1 << 30;
const MAX_STEPS: u64 = 1 << 23;

/// A merge must run this many steps for each task to repay its setup.
const STEPS_TO_REPAY: u64 = 4;

/// The most task switches to let pass after merges that were too short.
const MAX_BACKOFF: u32 = 1024;

/// When a voice is due. The least key runs next.
///
/// ```text
///  63                      32 31             8 7       0
/// | ticks since the merge began | serial number |  voice  |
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
    /// The node of voice 0. It is a power of two, and at least 2.
    first_leaf: usize,
}

impl Tree {
    /// Gives a voice a new key, and returns the least key of all.
    #[inline(always)]
    fn set(&mut self, voice: usize, mut key: Key) -> Key {
        let mut node = (self.first_leaf + voice) % (2 * VOICES);
        loop {
            self.nodes[node] = key;
            key = Key(key.0.min(self.nodes[node ^ 1].0));
            node /= 2;
            if node <= 1 {
                return key;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Voice {
    /// The index of its next instruction.
    next: usize,
    /// If that is a `strike` with a rest, its note and its rest. Otherwise the rest is 0.
    note: i32,
    rest: u32,
}

impl Voice {
    #[inline(always)]
    fn at(code: &[Instruction], next: usize) -> Self {
        let Some(&Instruction { opcode, x, y, .. }) = code.get(next) else {
            return Self { next, note: 0, rest: 0 };
        };
        Self { next, note: x, rest: if opcode == Opcode::Strike { y.max(0) as u32 } else { 0 } }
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
    voices: [Voice; VOICES],
    origins: Vec<Origin>,
    /// How many task switches to let pass before the next merge, and after it if it is too short.
    delay: u32,
    backoff: u32,
}

impl Merger {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            tree: Tree { nodes: [Key::NONE; _], first_leaf: 2 },
            voices: [Voice::at(&[], 0); _],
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
        let start = tasks.now();
        let mut merge = Merge {
            merger,
            stacks,
            cells,
            code,
            start,
            end: Key::new(horizon.saturating_sub(start).min(MAX_TICKS) + 1, 0, 0),
            least: Key::NONE,
            now: start,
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
    start: u64,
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
        self.merger.tree.first_leaf = tasks.queued().next_power_of_two();
        while let Some((task, tick)) = tasks.dequeue() {
            let stack = *tasks.get(task).expect("a queued task has not ended");
            let voice = self.merger.origins.len();
            self.merger.origins.push(Origin { task, stack, tick });
            self.merger.voices[voice] = Voice::at(self.code, self.resumes_at(stack));
            let ticks = tick.saturating_sub(self.start).min(MAX_TICKS + 1);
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
                (self.merger.origins[voice], self.merger.voices[voice].next);
            // The key of a task that is due far ahead holds less than its tick.
            tasks.enqueue(task, tick.max(self.start.saturating_add(ticks)));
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
            self.strike_notes(ring);
            if self.least >= self.end || self.run_until_rest(ring).is_none() {
                return;
            }
        }
    }

    /// The fast path: plays for as long as each voice that is due has a `strike` with a rest.
    #[inline(always)]
    fn strike_notes(&mut self, ring: &mut Producer) {
        let Self { code, start, end, mut least, mut now, mut serial, last_serial, .. } = *self;
        let Merger { tree, voices, .. } = self.merger;
        ring.push_notes(|| {
            let (voice, ticks) = (least.voice(), least.ticks());
            let Voice { next, note, rest } = voices[voice];
            if rest == 0 || least >= end || serial >= last_serial {
                return None;
            }
            least = tree.set(voice, Key::new(ticks + u64::from(rest), serial, voice));
            voices[voice] = Voice::at(code, next + 1);
            (now, serial) = (start.wrapping_add(ticks), serial + 1);
            Some(PackedNote(note).at(now))
        });
        (self.least, self.now, self.serial) = (least, now, serial);
    }

    /// Runs the voice that is due up to its next rest. `None` ends the merge.
    #[inline(always)]
    fn run_until_rest(&mut self, ring: &mut Producer) -> Option<()> {
        let (voice, ticks) = (self.least.voice(), self.least.ticks());
        let (tick, mut next) = (self.start.wrapping_add(ticks), self.merger.voices[voice].next);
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
        self.merger.voices[voice] = Voice::at(self.code, next);
        self.least = self.merger.tree.set(voice, Key::new(ticks + rest?, self.serial - 1, voice));
        Some(())
    }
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
            frame[a] = frame[a].wrapping_add(it.y as u64);
            Some(if frame[a] as i64 > frame[b] as i64 { Flow::Jump } else { Flow::Next })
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
