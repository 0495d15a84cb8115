//! Writing rests, changes and blocks.

use super::error::{Origin, within};
use super::realign::Role;
use super::structure::{Grid, Groove, Humanize, Item, Quantize, Scope};
use super::{Clip, ClipErrorKind, Length};
use crate::{Event, Parameter, Signal};

/// A block for [`Clip::begin`] to open. Each has a method of [`Clip`] that says what it does.
///
/// ```
/// use levare_ir::clip::{Block, Clip};
///
/// let mut clip = Clip::new();
/// clip.begin(Block::Loop(4)).note("C4", 96);
/// assert!(clip.check().is_err());
/// assert!(clip.end().check().is_ok());
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Block<'a> {
    /// [`Clip::repeat`], with the count.
    Loop(i64),
    /// [`Clip::stack`].
    Stack,
    /// [`Clip::branch`].
    Branch,
    /// [`Clip::transpose`], with the semitones.
    Transpose(i64),
    /// [`Clip::quantize`], with the grid and the strength.
    Quantize(Length, i64),
    /// [`Clip::groove`], with the offsets and the step.
    Groove(&'a [i32], Length),
    /// [`Clip::humanize`], with the amounts for timing and for velocity.
    Humanize(f64, f64),
}

/// A block that has begun and not ended.
#[derive(Clone, Copy, Debug)]
pub(super) struct Open {
    pub origin: Origin,
    is_stack: bool,
    outer_channel: u8,
}

impl Clip {
    /// Moves the clock in silence.
    #[track_caller]
    pub fn rest(&mut self, length: impl Into<Length>) -> &mut Self {
        self.attempt(|clip, origin| {
            clip.start_item()?;
            clip.push(Item::Rest(length.into().ticks(clip.ticks_per_quarter)?), origin);
            Ok(())
        })
    }

    /// Sends what is written from here to the end of the enclosing block to a channel, 1 to 16.
    #[track_caller]
    pub fn channel(&mut self, channel: impl Into<i64>) -> &mut Self {
        self.attempt(|clip, _| {
            clip.leave_chord()?;
            clip.channel = Parameter::Channel.check(channel.into())? as u8;
            Ok(())
        })
    }

    /// Changes the tempo, in quarter notes a minute.
    #[track_caller]
    pub fn tempo(&mut self, bpm: impl Into<i64>) -> &mut Self {
        self.change(Signal::Bpm, bpm.into(), 0)
    }

    /// Changes the tempo, in microseconds a quarter note.
    #[track_caller]
    pub fn tempo_micros(&mut self, micros: impl Into<i64>) -> &mut Self {
        self.change(Signal::Micros, micros.into(), 0)
    }

    /// Changes the metre, and starts a bar: `meter(6, 8)`. The note value is a power of two.
    #[track_caller]
    pub fn meter(&mut self, beats: impl Into<i64>, note_value: impl Into<i64>) -> &mut Self {
        self.change(Signal::Meter, beats.into(), note_value.into())
    }

    /// Sets a controller.
    #[track_caller]
    pub fn control(&mut self, controller: impl Into<i64>, value: impl Into<i64>) -> &mut Self {
        self.change(Signal::Control, controller.into(), value.into())
    }

    /// Bends the pitch; 8192 is the centre.
    #[track_caller]
    pub fn bend(&mut self, value: impl Into<i64>) -> &mut Self {
        self.change(Signal::Bend, value.into(), 0)
    }

    /// Changes the instrument.
    #[track_caller]
    pub fn program(&mut self, program: impl Into<i64>) -> &mut Self {
        self.change(Signal::Program, program.into(), 0)
    }

    #[track_caller]
    fn change(&mut self, signal: Signal, first: i64, second: i64) -> &mut Self {
        self.attempt(|clip, origin| {
            clip.start_item()?;
            let event = Event::signal(0, clip.channel.into(), signal, first, second)?;
            clip.has_anchors |= Role::of_change(event.kind).is_some();
            clip.push(Item::Change { channel: event.channel, kind: event.kind }, origin);
            Ok(())
        })
    }

    /// Plays `body` `count` times.
    #[track_caller]
    pub fn repeat(
        &mut self,
        count: impl Into<i64>,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        body(self.begin(Block::Loop(count.into()))).end()
    }

    /// Starts each [`branch`](Self::branch) of `body` now, and goes on after the longest.
    #[track_caller]
    pub fn stack(&mut self, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        body(self.begin(Block::Stack)).end()
    }

    /// One voice of a [`stack`](Self::stack).
    #[track_caller]
    pub fn branch(&mut self, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        body(self.begin(Block::Branch)).end()
    }

    /// Raises the notes of `body`. Nested transpositions add up.
    #[track_caller]
    pub fn transpose(
        &mut self,
        semitones: impl Into<i64>,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        body(self.begin(Block::Transpose(semitones.into()))).end()
    }

    /// Moves the notes of `body` `strength` percent of the way to the nearest multiple of `grid`.
    /// If that is no whole number of ticks, each multiple is rounded.
    #[track_caller]
    pub fn quantize(
        &mut self,
        grid: impl Into<Length>,
        strength: impl Into<i64>,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        body(self.begin(Block::Quantize(grid.into(), strength.into()))).end()
    }

    /// Moves each note of `body` by one of `offsets`, in ticks. The offsets cycle, each applying
    /// for one `step`.
    #[track_caller]
    pub fn groove(
        &mut self,
        offsets: &[i32],
        step: impl Into<Length>,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        body(self.begin(Block::Groove(offsets, step.into()))).end()
    }

    /// Moves each note of `body` at random by up to `timing` beats, and changes its velocity by up
    /// to `velocity` times 127. Both are from 0 to 1, and are kept in thousandths.
    #[track_caller]
    pub fn humanize(
        &mut self,
        timing: f64,
        velocity: f64,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        body(self.begin(Block::Humanize(timing, velocity))).end()
    }

    /// Opens a block that [`end`](Self::end) closes. Use it where a closure is awkward.
    #[track_caller]
    pub fn begin(&mut self, block: Block) -> &mut Self {
        self.attempt(|clip, origin| {
            let scope = clip.scope(block)?;
            clip.open_scope(scope, origin)
        })
    }

    /// Closes the innermost block.
    #[track_caller]
    pub fn end(&mut self) -> &mut Self {
        self.attempt(Self::close_scope)
    }

    /// Appends all of `other`, which keeps its own channels. Both clips must have the same ticks
    /// per quarter.
    #[track_caller]
    pub fn append(&mut self, other: &Self) -> &mut Self {
        self.error = self.error.or(other.check().err());
        self.attempt(|clip, _| {
            clip.start_item()?;
            if clip.ticks_per_quarter != other.ticks_per_quarter {
                return Err(ClipErrorKind::MixedResolutions);
            }
            clip.check_room(other.items.len() + other.offsets.len())?;
            clip.has_transforms |= other.has_transforms;
            clip.has_anchors |= other.has_anchors;
            for (&item, &origin) in other.items.iter().zip(&other.origins) {
                match item {
                    Item::Begin(Scope::Groove(groove)) => {
                        let groove = clip.store_groove(other.offsets(groove), groove.step)?;
                        clip.open_scope(Scope::Groove(groove), origin)?;
                    }
                    Item::Begin(scope) => clip.open_scope(scope, origin)?,
                    Item::End => clip.close_scope(origin)?,
                    _ => clip.push(item, origin),
                }
            }
            Ok(())
        })
    }

    fn open_scope(&mut self, scope: Scope, origin: Origin) -> Result<(), ClipErrorKind> {
        match scope {
            Scope::Branch if self.is_in_stack() => {}
            Scope::Branch => return Err(ClipErrorKind::OutsideStack),
            _ => self.start_item()?,
        }
        if self.open.len() == Self::MAX_DEPTH {
            return Err(ClipErrorKind::TooDeep);
        }
        let is_stack = scope == Scope::Stack;
        self.open.push(Open { origin, is_stack, outer_channel: self.channel });
        self.push(Item::Begin(scope), origin);
        Ok(())
    }

    fn close_scope(&mut self, origin: Origin) -> Result<(), ClipErrorKind> {
        self.leave_chord()?;
        self.channel = self.open.pop().ok_or(ClipErrorKind::NothingToClose)?.outer_channel;
        self.push(Item::End, origin);
        Ok(())
    }

    /// Range-checks the parameters of `block`, and converts it to its stored form.
    pub(super) fn scope(&mut self, block: Block) -> Result<Scope, ClipErrorKind> {
        self.has_transforms |=
            matches!(block, Block::Quantize(..) | Block::Groove(..) | Block::Humanize(..));
        let positive = |what, length: Length| {
            let grid = length.grid(self.ticks_per_quarter)?;
            within(what, grid.ticks.into(), 1, i32::MAX.into()).map(|_| grid)
        };
        Ok(match block {
            Block::Loop(count) => {
                Scope::Loop(within("loop count", count, 0, i32::MAX.into())? as u32)
            }
            Block::Stack => Scope::Stack,
            Block::Branch => Scope::Branch,
            Block::Transpose(by) => {
                Scope::Transpose(within("transposition", by, -32_767, 32_767)? as i16)
            }
            Block::Quantize(grid, strength) => Scope::Quantize(Quantize {
                grid: positive("grid", grid)?,
                strength: within("strength", strength, 0, 100)? as u8,
            }),
            Block::Groove(offsets, step) => {
                let step = positive("step", step)?;
                Scope::Groove(self.store_groove(offsets, step)?)
            }
            Block::Humanize(timing, velocity) => Scope::Humanize(Humanize {
                timing: thousandths(timing)?,
                velocity: thousandths(velocity)?,
            }),
        })
    }

    fn store_groove(&mut self, offsets: &[i32], step: Grid) -> Result<Groove, ClipErrorKind> {
        if offsets.is_empty() {
            return Err(ClipErrorKind::EmptyGroove);
        }
        self.check_room(offsets.len())?;
        let first = self.offsets.len();
        self.offsets.extend_from_slice(offsets);
        Ok(Groove { step, first: first as u32, count: offsets.len() as u32 })
    }

    /// Checks that something other than a branch may start here.
    pub(super) fn start_item(&mut self) -> Result<(), ClipErrorKind> {
        self.leave_chord()?;
        if self.is_in_stack() { Err(ClipErrorKind::OutsideBranch) } else { Ok(()) }
    }

    fn leave_chord(&mut self) -> Result<(), ClipErrorKind> {
        self.last = None;
        self.tie.map_or(Ok(()), |_| Err(ClipErrorKind::UnclosedTie))
    }

    fn is_in_stack(&self) -> bool {
        self.open.last().is_some_and(|open| open.is_stack)
    }
}

fn thousandths(amount: f64) -> Result<u16, ClipErrorKind> {
    let is_valid = (0.0..=1.0).contains(&amount);
    is_valid.then(|| (amount * 1000.0).round() as u16).ok_or(ClipErrorKind::HumanizeAmount)
}
