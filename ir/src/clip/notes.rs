//! Writing notes and chords, and modifying the one just written.

use std::mem::discriminant;

use super::error::Origin;
use super::structure::{Item, Note};
use super::{Block, Clip, ClipErrorKind, Length, Pitch};
use crate::Parameter;

const DEFAULT_VELOCITY: u8 = 100;

/// What an accent adds to a velocity.
const ACCENT: u8 = 20;

/// The last note or chord of a clip. Each modifier updates this record and regenerates the items
/// from it, so the order of modifiers and ties does not matter.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chord {
    /// The index of its first note.
    first: usize,
    notes: usize,
    /// How many transform blocks wrap this chord alone.
    transforms: usize,
    written: i64,
    sounding: Sounding,
    velocity: u8,
    is_accented: bool,
}

#[derive(Clone, Copy, Debug)]
enum Sounding {
    Percent(i64),
    Ticks(u32),
}

impl Clip {
    /// Plays a note at velocity 100, and moves the clock by its length.
    #[track_caller]
    pub fn note(&mut self, pitch: impl TryInto<Pitch>, length: impl Into<Length>) -> &mut Self {
        self.chord([pitch], length)
    }

    /// Plays notes together at velocity 100, and moves the clock by their length.
    #[track_caller]
    pub fn chord(
        &mut self,
        pitches: impl IntoIterator<Item: TryInto<Pitch>>,
        length: impl Into<Length>,
    ) -> &mut Self {
        self.attempt(|clip, origin| {
            let tied = clip.tie.take().and(clip.last);
            clip.start_item()?;
            let written = i64::from(length.into().ticks(clip.ticks_per_quarter)?);
            let first = clip.items.len();
            for (index, pitch) in pitches.into_iter().enumerate() {
                if index == Self::MAX_CHORD {
                    return Err(ClipErrorKind::ChordTooLarge);
                }
                clip.push_pitch(pitch.try_into().map_err(|_| ClipErrorKind::NoteName)?, origin)?;
            }
            let (notes, sounding) = (clip.items.len() - first, Sounding::Percent(100));
            let (transforms, velocity, is_accented) = (0, DEFAULT_VELOCITY, false);
            let new = Chord { first, notes, transforms, written, sounding, velocity, is_accented };
            match tied {
                _ if notes == 0 => Err(ClipErrorKind::EmptyChord),
                Some(tied) => clip.join(tied, new),
                None => clip.rewrite(new),
            }
        })
    }

    /// Joins the last note or chord to the next, which has the same pitches. They sound as one, and
    /// a modifier on either applies to the whole.
    #[track_caller]
    pub fn tie(&mut self) -> &mut Self {
        self.modify(|clip, _, origin| {
            clip.tie = Some(origin);
            Ok(())
        })
    }

    /// Sets how hard the last note or chord is struck.
    #[track_caller]
    pub fn velocity(&mut self, velocity: impl Into<i64>) -> &mut Self {
        self.modify(|_, chord, _| {
            chord.velocity = Parameter::Velocity.check(velocity.into())? as u8;
            Ok(())
        })
    }

    /// Adds 20 to the velocity of the last note or chord, up to 127.
    #[track_caller]
    pub fn accent(&mut self) -> &mut Self {
        self.modify(|_, chord, _| {
            chord.is_accented = true;
            Ok(())
        })
    }

    /// Makes the last note or chord sound for half its length.
    #[track_caller]
    pub fn staccato(&mut self) -> &mut Self {
        self.articulate(50)
    }

    /// Makes the last note or chord sound for 1.05 times its length.
    #[track_caller]
    pub fn legato(&mut self) -> &mut Self {
        self.articulate(105)
    }

    /// Both [`accent`](Self::accent) and [`staccato`](Self::staccato).
    #[track_caller]
    pub fn marcato(&mut self) -> &mut Self {
        self.accent().staccato()
    }

    /// Makes the last note or chord sound for `length`. The clock still moves as written.
    #[track_caller]
    pub fn sounding(&mut self, length: impl Into<Length>) -> &mut Self {
        self.modify(|clip, chord, _| {
            chord.sounding = Sounding::Ticks(length.into().ticks(clip.ticks_per_quarter)?);
            Ok(())
        })
    }

    /// [`quantize`](Self::quantize) for the last note or chord, in place of any block's.
    #[track_caller]
    pub fn quantized(&mut self, grid: impl Into<Length>, strength: impl Into<i64>) -> &mut Self {
        self.surround(Block::Quantize(grid.into(), strength.into()))
    }

    /// [`groove`](Self::groove) for the last note or chord, in place of any block's.
    #[track_caller]
    pub fn grooved(&mut self, offsets: &[i32], step: impl Into<Length>) -> &mut Self {
        self.surround(Block::Groove(offsets, step.into()))
    }

    /// [`humanize`](Self::humanize) for the last note or chord, in place of any block's.
    #[track_caller]
    pub fn humanized(&mut self, timing: f64, velocity: f64) -> &mut Self {
        self.surround(Block::Humanize(timing, velocity))
    }

    #[track_caller]
    fn articulate(&mut self, percent: i64) -> &mut Self {
        self.modify(|_, chord, _| {
            chord.sounding = Sounding::Percent(percent);
            Ok(())
        })
    }

    /// Wraps the last chord in `block`. If it already has its own block of that kind, replaces that
    /// one.
    #[track_caller]
    fn surround(&mut self, block: Block) -> &mut Self {
        self.modify(|clip, chord, origin| {
            let scope = clip.scope(block)?;
            for item in &mut clip.items[chord.first - chord.transforms..chord.first] {
                if matches!(item, Item::Begin(old) if discriminant(old) == discriminant(&scope)) {
                    *item = Item::Begin(scope);
                    return Ok(());
                }
            }
            clip.items.insert(chord.first, Item::Begin(scope));
            clip.origins.insert(chord.first, origin);
            clip.push(Item::End, origin);
            chord.first += 1;
            chord.transforms += 1;
            Ok(())
        })
    }

    #[track_caller]
    fn modify(
        &mut self,
        change: impl FnOnce(&mut Self, &mut Chord, Origin) -> Result<(), ClipErrorKind>,
    ) -> &mut Self {
        self.attempt(|clip, origin| {
            if clip.tie.is_some() {
                return Err(ClipErrorKind::UnclosedTie);
            }
            let mut chord = clip.last.ok_or(ClipErrorKind::NothingToModify)?;
            change(clip, &mut chord, origin)?;
            clip.rewrite(chord)
        })
    }

    fn push_pitch(&mut self, written: Pitch, origin: Origin) -> Result<(), ClipErrorKind> {
        let pitch = i16::try_from(written.number())
            .map_err(|_| ClipErrorKind::PitchOutOfRange { written, semitones: 0 })?;
        let note = Note { pitch, velocity: 0, channel: self.channel, duration: 0, advance: 0 };
        self.push(Item::Note(note), origin);
        Ok(())
    }

    /// Completes a tie: adds the length of `new` to `tied`, and removes `new`.
    fn join(&mut self, tied: Chord, new: Chord) -> Result<(), ClipErrorKind> {
        let pitch = |item: &Item| if let Item::Note(note) = item { Some(note.pitch) } else { None };
        let (earlier, later) = self.items.split_at_mut(new.first);
        later.sort_unstable_by_key(pitch);
        // Compare the two multisets of pitches without allocating. In each sorted run of equal
        // pitches, the first note's `advance` counts how many have been matched.
        let claim = |item: &Item| {
            let first = later.partition_point(|other| pitch(other) < pitch(item));
            let Some(Item::Note(note)) = later.get_mut(first) else { return false };
            let claimed = first + note.advance as usize;
            note.advance += 1;
            later.get(claimed).is_some_and(|other| pitch(other) == pitch(item))
        };
        if tied.notes != new.notes || !earlier[tied.first..][..tied.notes].iter().all(claim) {
            return Err(ClipErrorKind::TieChangesPitch);
        }
        self.items.truncate(new.first);
        self.origins.truncate(new.first);
        self.rewrite(Chord { written: tied.written + new.written, ..tied })
    }

    /// Regenerates the items of `chord`, and records it as the last chord.
    fn rewrite(&mut self, chord: Chord) -> Result<(), ClipErrorKind> {
        let written = Parameter::Duration.check(chord.written)?;
        let duration = match chord.sounding {
            Sounding::Percent(percent) => {
                Parameter::Duration.check((chord.written * percent + 50) / 100)?
            }
            Sounding::Ticks(ticks) => ticks,
        };
        let velocity = (chord.velocity + if chord.is_accented { ACCENT } else { 0 }).min(127);
        for (index, item) in self.items[chord.first..][..chord.notes].iter_mut().enumerate() {
            if let Item::Note(note) = item {
                let advance = if index + 1 == chord.notes { written } else { 0 };
                *note = Note { velocity, duration, advance, ..*note };
            }
        }
        self.last = Some(chord);
        Ok(())
    }
}
