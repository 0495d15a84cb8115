//! Writes a timeline as bytecode.
//!
//! An iteration of a loop runs from its first event to its last. The rest between iterations comes
//! first in the code, so the clock never runs past whatever follows the loop:
//!
//! ```text
//!         int counter, count
//!         jump first
//! again:  rest  until the next pass
//! first:  the body, or a fork of it
//!         loop.gt counter -= 1, zero, again
//! ```

use super::timeline::{Action, Entry, Loop, Timeline};
use crate::isa::{Form, Label, Writer};
use crate::{Chunk, Opcode, PackedNote, Site};

/// The most instructions for an event: a long rest, three operands and the event itself.
pub(super) const PER_EVENT: usize = LONG_REST + 4;
/// The most instructions for a loop: rests before it, between iterations and after it, two forks,
/// its own three instructions, and a yield.
pub(super) const PER_LOOP: usize = 3 * LONG_REST + 2 * 3 + 3 + 3;
const LONG_REST: usize = 4;

/// The registers of an event's operands come first.
const CHANNEL: u8 = 0;
const VELOCITY: u8 = 1;
const DURATION: u8 = 2;
const FIRST: u8 = 3;
const SECOND: u8 = 4;
const ZERO: u8 = 5;
/// Counts repeated rests.
const RESTS: u8 = 6;
/// Counts the iterations of an outermost loop. Each inner loop uses the register after its
/// parent's.
pub(super) const FIRST_COUNTER: u8 = 7;

const INT: Form = Form::of(Opcode::LoadInt);
const REST: Form = Form::of(Opcode::Rest);
const NOTES: Form = Form::of(Opcode::Notes).on([VELOCITY, DURATION, CHANNEL]);
const STRIKE: Form = Form::of(Opcode::Strike);
const SIGNAL: Form = Form::of(Opcode::Signal).on([CHANNEL, FIRST, SECOND]);
const RETURN: Form = Form::of(Opcode::Return).on([ZERO, 0, 0]);

/// What each operand register is known to hold.
type Known = [u32; ZERO as usize];
/// No operand is this large.
const UNKNOWN: Known = [u32::MAX; _];

/// Replaces the code of `chunk` with that of `timeline`. It ends no earlier than the tick `length`.
pub(super) fn emit(timeline: &Timeline, length: u64, chunk: &mut Chunk) {
    let code = Writer::reusing(std::mem::take(&mut chunk.code));
    let mut emitter = Emitter { timeline, code, known: UNKNOWN, registers: FIRST_COUNTER };
    emitter.op(INT.on([ZERO, 0, 0]), 0);
    let end = emitter.scope(&timeline.open, 0, FIRST_COUNTER);
    emitter.rest(length.saturating_sub(end));
    emitter.op(RETURN, 0);
    (chunk.registers, chunk.window) = (emitter.registers.into(), emitter.registers.into());
    chunk.source_map.resize(emitter.code.instructions(), Site::FIRST);
    chunk.code = emitter.code.finish();
}

struct Emitter<'a> {
    timeline: &'a Timeline,
    code: Writer,
    known: Known,
    registers: u8,
}

impl Emitter<'_> {
    /// Emits `entries` for a task whose clock is at `tick`. Returns the clock afterwards.
    fn scope(&mut self, mut entries: &[Entry], mut tick: u64, counter: u8) -> u64 {
        while let [entry, following @ ..] = entries {
            self.rest(entry.tick - tick);
            (entries, tick) = (following, entry.tick);
            match entry.action {
                Action::Note { pitch, velocity, channel, duration } => {
                    let mut pitches = u32::from(pitch) + 1;
                    for shift in [8, 16, 24] {
                        let Some(pitch) = take_chord_note(entry, &mut entries) else { break };
                        pitches |= (u32::from(pitch) + 1) << shift;
                    }
                    match PackedNote::new(pitch, velocity, channel, duration) {
                        Some(PackedNote(note)) if pitches >> 8 == 0 => {
                            let gap = entries.first().map_or(0, |next| next.tick - tick);
                            let rest = i16::try_from(gap).unwrap_or(0);
                            self.code.push(STRIKE, note, rest);
                            tick += rest as u64;
                        }
                        _ => self.notes(pitches, velocity, channel, duration),
                    }
                }
                Action::Signal { signal, channel, second, first } => {
                    self.load(CHANNEL, channel.into());
                    self.load(FIRST, first);
                    self.load(SECOND, second.into());
                    self.op(SIGNAL, signal as u32);
                }
                Action::Loop(index) => {
                    let inner = &self.timeline.loops[index as usize];
                    tick = self.task(inner.is_forked, tick, |it| it.repeat(inner, tick, counter));
                }
                Action::Yield(turns) => self.rests(turns, 0),
            }
        }
        tick
    }

    fn notes(&mut self, pitches: u32, velocity: u8, channel: u8, duration: u32) {
        self.load(VELOCITY, velocity.into());
        self.load(DURATION, duration);
        self.load(CHANNEL, channel.into());
        self.op(NOTES, pitches);
    }

    fn repeat(&mut self, repeated: &Loop, start: u64, counter: u8) -> u64 {
        let &Loop { count, period, forks_iterations, iteration_ticks, .. } = repeated;
        let body = &self.timeline.bodies[repeated.body.clone()];
        self.registers = self.registers.max(counter + 1);
        self.op(INT.on([counter, 0, 0]), count);
        let to_first = self.code.jump_forward(Opcode::Jump);
        let again = self.code.here();
        self.rest(period - iteration_ticks);
        self.code.land(to_first);
        self.known = UNKNOWN;
        let end = self.task(forks_iterations, start, |it| it.scope(body, start, counter + 1));
        debug_assert_eq!(end, start + iteration_ticks);
        self.count_down(counter, again);
        end + period * u64::from(count - 1)
    }

    /// Emits `code` to run from `tick`, in a forked task if `is_new`. Returns the current task's
    /// clock afterwards.
    fn task(&mut self, is_new: bool, tick: u64, code: impl FnOnce(&mut Self) -> u64) -> u64 {
        if !is_new {
            return code(self);
        }
        let known = self.known;
        let fork = self.code.jump_forward(Opcode::Fork);
        let over = self.code.jump_forward(Opcode::Jump);
        self.code.land(fork);
        code(self);
        self.op(RETURN, 0);
        self.code.land(over);
        self.known = known;
        tick
    }

    #[inline(always)]
    fn rest(&mut self, mut ticks: u64) {
        const LONGEST: u64 = i32::MAX as u64;
        if ticks > LONGEST {
            self.rests((ticks / LONGEST) as u32, LONGEST as u32);
            ticks %= LONGEST;
        }
        if ticks > 0 {
            self.op(REST, ticks as u32);
        }
    }

    #[cold]
    fn rests(&mut self, count: u32, ticks: u32) {
        if count == 1 {
            return self.op(REST, ticks);
        }
        self.op(INT.on([RESTS, 0, 0]), count);
        let again = self.code.here();
        self.op(REST, ticks);
        self.count_down(RESTS, again);
    }

    #[inline(always)]
    fn load(&mut self, register: u8, value: u32) {
        if std::mem::replace(&mut self.known[usize::from(register)], value) != value {
            self.op(INT.on([register, 0, 0]), value);
        }
    }

    #[inline(always)]
    fn op(&mut self, form: Form, x: u32) {
        self.code.push(form, x.cast_signed(), 0);
    }

    fn count_down(&mut self, counter: u8, again: Label) {
        self.code.jump_back(Form::of(Opcode::LoopGtI64).on([counter, ZERO, 0]), -1, again);
    }
}

/// Takes the first of `entries` if it is a note that differs from `root` only in pitch, and returns
/// that pitch.
#[inline(always)]
fn take_chord_note(root: &Entry, entries: &mut &[Entry]) -> Option<u8> {
    let (next, following) = entries.split_first().filter(|(next, _)| next.tick == root.tick)?;
    let (Action::Note { velocity, channel, duration, .. }, Action::Note { pitch, .. }) =
        (root.action, next.action)
    else {
        return None;
    };
    (next.action == Action::Note { pitch, velocity, channel, duration }).then(|| {
        *entries = following;
        pitch
    })
}
