//! Walks a clip, and puts each event on the timeline at its final tick.
//!
//! If transforms may move notes across pedals or program changes, the walk is a *survey*: it leaves
//! the events in their written order, for the realigner to adjust. If the clip has kept loops, a
//! second walk then replays the adjusted events into their scopes.

use std::ops::Range;

use levare_ir::clip::realign::Role;
use levare_ir::clip::structure::{Item, Note, Scope};
use levare_ir::clip::transform::Transforms;
use levare_ir::clip::{Clip, ClipError, ClipErrorKind};
use levare_ir::{EventKind, Signal, Tempo};

use super::CompileOptions;
use super::timeline::{Action, Fault, Mark, Summary, Timeline};

/// The most items that unrolling may revisit in total. A capacity bounds only events, but rests and
/// empty blocks also take time to walk.
const MAX_UNROLLED: usize = 1 << 25;

/// Fills `timeline` from `clip`, which has been checked, and gives the clip's written length too.
pub(super) fn place(
    clip: &Clip,
    options: CompileOptions,
    timeline: &mut Timeline,
) -> Result<(Summary, u64), ClipError> {
    timeline.clear();
    let walk = if clip.needs_realigning() { Walk::Survey } else { Walk::Only };
    let unroll = options.unroll;
    let mut placer = Placer { clip, timeline, walk, has_open_loops: false, unroll, unrolled: 0 };
    let placed = placer.whole(Cursor { item: 0, tick: 0, seed: options.seed });
    let closed = placed.and_then(|end| Ok((timeline.close(Mark::default())?, end.tick)));
    closed.map_err(|(item, kind)| clip.error_at(item, kind))
}

#[derive(Clone, Copy, PartialEq)]
enum Walk {
    Only,
    Survey,
    Replay,
}

struct Placer<'a> {
    clip: &'a Clip,
    timeline: &'a mut Timeline,
    walk: Walk,
    /// Whether the survey has passed a kept loop, whose scope it cannot close.
    has_open_loops: bool,
    unroll: bool,
    /// How many items unrolling has revisited.
    unrolled: usize,
}

/// The position of the walk.
#[derive(Clone, Copy)]
struct Cursor {
    /// The index of the next item.
    item: usize,
    /// The written time.
    tick: u64,
    /// The seed of the next note.
    seed: u32,
}

/// What the enclosing blocks do to a note.
#[derive(Clone, Copy, Default)]
struct Setting<'a> {
    semitones: i32,
    transforms: Transforms<'a>,
}

impl<'a> Placer<'a> {
    fn whole(&mut self, start: Cursor) -> Result<Cursor, Fault> {
        let end = self.sequence(start, &Setting::default())?;
        if self.walk == Walk::Survey {
            self.timeline.realign();
        }
        if self.has_open_loops {
            self.timeline.rewind();
            self.walk = Walk::Replay;
            self.sequence(start, &Setting::default())?;
        }
        Ok(end)
    }

    /// Places items one after another, up to and past the end of their block.
    ///
    /// Nested blocks recurse through here. The work is in separate, non-recursive functions, so
    /// that their large debug-build frames are on the stack only once.
    fn sequence(&mut self, mut at: Cursor, setting: &Setting<'a>) -> Result<Cursor, Fault> {
        loop {
            at = self.plain_items(at, setting)?;
            let edge = self.clip.items().get(at.item);
            at.item += 1;
            let Some(&Item::Begin(scope)) = edge else { return Ok(at) };
            at = self.block(scope, at, *setting)?;
        }
    }

    /// Places items up to the next that begins or ends a block.
    #[inline]
    fn plain_items(&mut self, mut at: Cursor, setting: &Setting) -> Result<Cursor, Fault> {
        let items = self.clip.items();
        while let Some(item) = items.get(at.item) {
            let index = at.item;
            let blame = |kind| (index, kind);
            match *item {
                Item::Note(note) => {
                    self.note(note, at, setting).map_err(blame)?;
                    at.tick += u64::from(note.advance);
                    at.seed = at.seed.wrapping_add(1);
                }
                Item::Rest(ticks) => at.tick += u64::from(ticks),
                Item::Change { channel, kind } => {
                    self.change(channel, kind, at.tick).map_err(blame)?;
                }
                Item::Begin(_) | Item::End => break,
            }
            if at.tick > Clip::MAX_TICKS {
                return Err(blame(ClipErrorKind::TooLong));
            }
            at.item += 1;
        }
        Ok(at)
    }

    #[inline(always)]
    fn note(&mut self, note: Note, at: Cursor, setting: &Setting) -> Result<(), ClipErrorKind> {
        let (written, semitones) = (i32::from(note.pitch), setting.semitones);
        let Ok(pitch @ 0..=127) = u8::try_from(written + semitones) else {
            let (written, semitones) = (written.into(), semitones.into());
            return Err(ClipErrorKind::PitchOutOfRange { written, semitones });
        };
        let Note { channel, duration, .. } = note;
        if self.walk == Walk::Replay {
            return self.timeline.replay();
        }
        let (tick, velocity) = setting.transforms.apply(at.tick, note.velocity, at.seed);
        self.timeline.add(tick, Action::Note { pitch, velocity, channel, duration })?;
        if self.walk == Walk::Survey {
            self.timeline.record(at.tick, tick, channel, Role::Note { duration, release: 0 });
        }
        Ok(())
    }

    fn change(&mut self, channel: u8, kind: EventKind, tick: u64) -> Result<(), ClipErrorKind> {
        if self.walk == Walk::Replay {
            return self.timeline.replay();
        }
        self.timeline.add(tick, signal(channel, kind))?;
        if self.walk == Walk::Survey
            && let Some(role) = Role::of_change(kind)
        {
            self.timeline.record(tick, tick, channel, role);
        }
        Ok(())
    }

    /// Places the block whose contents start `at`.
    #[inline(never)]
    fn block(&mut self, scope: Scope, at: Cursor, mut inner: Setting<'a>) -> Result<Cursor, Fault> {
        match scope {
            Scope::Loop(0) => return Ok(self.skip(at)),
            Scope::Loop(count @ 2..) => return self.repeat(count, at, &inner),
            Scope::Stack => return self.stack(at, &inner),
            Scope::Loop(1) | Scope::Branch => {}
            Scope::Transpose(semitones) => inner.semitones += i32::from(semitones),
            Scope::Quantize(_) | Scope::Groove(_) | Scope::Humanize(_) => {
                inner.transforms.enter(scope, self.clip);
            }
        }
        self.sequence(at, &inner)
    }

    fn stack(&mut self, start: Cursor, setting: &Setting<'a>) -> Result<Cursor, Fault> {
        let mut at = start;
        while self.clip.items()[at.item] != Item::End {
            let branch = Cursor { item: at.item + 1, tick: start.tick, ..at };
            let end = self.sequence(branch, setting)?;
            at = Cursor { tick: end.tick.max(at.tick), ..end };
        }
        Ok(Cursor { item: at.item + 1, ..at })
    }

    fn repeat(
        &mut self,
        count: u32,
        start: Cursor,
        setting: &Setting<'a>,
    ) -> Result<Cursor, Fault> {
        let mark = self.timeline.mark();
        let end = self.sequence(start, setting)?;
        self.later_iterations(count, mark, start..end, setting)
    }

    /// Completes a loop whose first iteration has been placed since `mark`.
    fn later_iterations(
        &mut self,
        count: u32,
        mark: Mark,
        first_iteration: Range<Cursor>,
        setting: &Setting<'a>,
    ) -> Result<Cursor, Fault> {
        let Range { start, end: mut at } = first_iteration;
        let item = start.item - 1;
        let end = (at.tick - start.tick).saturating_mul(count.into()).saturating_add(start.tick);
        if end > Clip::MAX_TICKS {
            return Err((item, ClipErrorKind::TooLong));
        }
        if self.timeline.is_empty_since(mark) {
            // The first iteration played nothing, so neither do the others.
        } else if self.unroll {
            for _ in 1..count {
                self.unrolled += at.item - start.item;
                if self.unrolled > MAX_UNROLLED {
                    return Err((item, ClipErrorKind::UnrollsTooFar { limit: MAX_UNROLLED }));
                }
                at = self.sequence(Cursor { item: start.item, ..at }, setting)?;
            }
        } else if self.walk == Walk::Survey {
            self.timeline.record_loop(mark, at.tick - start.tick);
            self.has_open_loops = true;
        } else {
            self.timeline.close_loop(mark, item, count, start.tick..at.tick)?;
        }
        Ok(Cursor { tick: end, ..at })
    }

    /// Skips the body of a loop with a count of zero. Its notes still advance the seed, unless
    /// loops are unrolled.
    fn skip(&self, mut at: Cursor) -> Cursor {
        let mut depth = 1;
        while depth > 0 {
            match self.clip.items()[at.item] {
                Item::Begin(_) => depth += 1,
                Item::End => depth -= 1,
                Item::Note(_) if !self.unroll => at.seed = at.seed.wrapping_add(1),
                _ => {}
            }
            at.item += 1;
        }
        at
    }
}

fn signal(channel: u8, kind: EventKind) -> Action {
    let (signal, first, second) = match kind {
        EventKind::Control { controller, value } => (Signal::Control, controller.into(), value),
        EventKind::Bend(value) => (Signal::Bend, value.into(), 0),
        EventKind::Program(program) => (Signal::Program, program.into(), 0),
        EventKind::Tempo(Tempo::Bpm(bpm)) => (Signal::Bpm, bpm, 0),
        EventKind::Tempo(Tempo::Micros(micros)) => (Signal::Micros, micros, 0),
        EventKind::Meter(meter) => (Signal::Meter, meter.beats().into(), meter.note_value()),
        _ => unreachable!("a clip's changes are made from signals"),
    };
    Action::Signal { signal, channel, second, first }
}
