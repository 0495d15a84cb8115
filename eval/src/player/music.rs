//! What a player can play.

use std::num::NonZeroU16;

use levare_bytecode::CompiledClip;
use levare_ir::{Func, Tempo};

use crate::evaluator::DrivenCall;
use crate::{Argument, Error, Evaluator};

/// Something to play: a `&`[`CompiledClip`], or [`Computed`] music.
#[derive(Debug)]
pub struct Music<'a>(pub(super) Piece<'a>);

#[derive(Debug)]
pub(super) enum Piece<'a> {
    Clip(&'a CompiledClip),
    Computed(Box<Computed>),
}

impl<'a> From<&'a CompiledClip> for Music<'a> {
    fn from(clip: &'a CompiledClip) -> Self {
        Self(Piece::Clip(clip))
    }
}

impl From<Computed> for Music<'_> {
    fn from(computed: Computed) -> Self {
        Self(Piece::Computed(Box::new(computed)))
    }
}

impl Piece<'_> {
    pub fn ticks_per_quarter(&self) -> u32 {
        match self {
            Self::Clip(clip) => clip.ticks_per_quarter(),
            Self::Computed(computed) => computed.ticks_per_quarter,
        }
    }

    pub fn initial_tempo(&self) -> Tempo {
        if let Self::Clip(clip) = self { clip.initial_tempo() } else { Tempo::default() }
    }

    /// Zero if it is not known.
    pub fn length(&self) -> u64 {
        if let Self::Clip(clip) = self { clip.length() } else { 0 }
    }
}

/// Music that a function plays as it runs.
///
/// It may be endless: the evaluator's step limit applies to each tick, and not to the whole piece.
/// It uses the player's clock, so after a swap it starts at the tick of the swap.
#[derive(Debug)]
pub struct Computed {
    pub(super) call: DrivenCall,
    ticks_per_quarter: u32,
}

impl Computed {
    /// A call of `func`, at 96 ticks a quarter note. This verifies all that it can reach, and
    /// initialises those globals.
    pub fn new(evaluator: Evaluator, func: Func, args: &[Argument]) -> Result<Self, Error> {
        Ok(Self { call: DrivenCall::new(evaluator, func, args)?, ticks_per_quarter: 96 })
    }

    /// Sets how many of its ticks make a quarter note.
    #[must_use]
    pub fn ticks_per_quarter(self, ticks: NonZeroU16) -> Self {
        Self { ticks_per_quarter: ticks.get().into(), ..self }
    }
}
