//! Quantize, groove and humanize.
//!
//! The results are defined in `f64`. Up to `Clip::MAX_TICKS`, rounding errors cannot change a
//! quantized tick, so quantizing uses integers, which are faster. Humanizing keeps every `f64`
//! operation that rounds.

use super::Clip;
use super::structure::{Grid, Humanize, Quantize, Scope};

/// Scales a random draw to the range from -1 to 1. It is a power of two, so it does not round.
const PER_DRAW: f64 = 1.0 / (1_u32 << 31) as f64;

/// The transforms in force at some place in a clip.
#[derive(Clone, Copy, Default)]
pub struct Transforms<'a> {
    quantize: Option<Quantize>,
    /// There is no groove if there are none.
    offsets: &'a [i32],
    /// A note takes the offset with the index `(tick * parts + bias) / ticks`, of this step.
    step: (u64, u64),
    bias: u64,
    /// How many ticks a note moves for each unit of a draw.
    timing: f64,
    /// How far a velocity changes for each unit of a draw.
    velocity: f64,
}

impl<'a> Transforms<'a> {
    /// Takes the settings of a block of `clip`, if it is a transform.
    #[inline]
    pub fn enter(&mut self, scope: Scope, clip: &'a Clip) {
        match scope {
            Scope::Quantize(quantize) => self.quantize = Some(quantize),
            Scope::Groove(groove) => {
                let Grid { ticks, parts } = groove.step;
                (self.offsets, self.step) = (clip.offsets(groove), (ticks.into(), parts.into()));
                // A step starts at the tick that it is rounded to.
                self.bias = (u64::from(parts) - 1) / 2;
            }
            Scope::Humanize(Humanize { timing, velocity }) => {
                let beat = f64::from(clip.ticks_per_quarter());
                self.timing = f64::from(timing) / 1000.0 * beat * PER_DRAW;
                self.velocity = f64::from(velocity) / 1000.0 * 127.0 * PER_DRAW;
            }
            Scope::Loop(_) | Scope::Stack | Scope::Branch | Scope::Transpose(_) => {}
        }
    }

    /// Counts a note that is early for a step of the groove as part of that step, if it is early by
    /// less than `ticks` and less than half a step.
    pub fn tolerate_early_notes(&mut self, ticks: u64) {
        let (step, parts) = self.step;
        let tolerance = ticks.min(step.div_ceil(2 * parts.max(1)));
        self.bias += tolerance.saturating_sub(1) * parts;
    }

    /// Where quantizing takes a note.
    #[inline(always)]
    pub fn quantized(&self, tick: u64) -> u64 {
        let Some(Quantize { grid, strength }) = self.quantize else { return tick };
        let (grid, parts, strength) =
            (u64::from(grid.ticks), u64::from(grid.parts), u64::from(strength));
        let mut nearest = (tick * parts + grid / 2) / grid * grid;
        if parts > 1 {
            std::hint::cold_path();
            nearest = (nearest + parts / 2) / parts;
        }
        (tick * (100 - strength) + nearest * strength) / 100
    }

    /// How far the groove moves a note that has been quantized.
    #[inline(always)]
    pub fn groove_offset(&self, tick: u64) -> i32 {
        match (self.step, self.offsets) {
            ((step @ 1.., parts), offsets @ [_, ..]) => {
                offsets[((tick * parts + self.bias) / step % offsets.len() as u64) as usize]
            }
            _ => 0,
        }
    }

    /// The final tick and velocity of a note. `seed` is the note's own.
    #[inline(always)]
    pub fn apply(&self, tick: u64, mut velocity: u8, seed: u32) -> (u64, u8) {
        let tick = self.quantized(tick);
        let mut tick = tick as i64 + i64::from(self.groove_offset(tick));
        let mut random = Mulberry32(seed);
        if self.timing > 0.0 {
            tick += i64::from((random.draw() * self.timing) as i32);
        }
        if self.velocity > 0.0 {
            let varied = f64::from(velocity) + random.draw() * self.velocity;
            velocity = (varied as u8).clamp(1, 127);
        }
        (tick.max(0) as u64, velocity)
    }
}

struct Mulberry32(u32);

impl Mulberry32 {
    #[inline(always)]
    fn next(&mut self) -> u32 {
        self.0 = self.0.wrapping_add(0x6d2b_79f5);
        let mixed = (self.0 ^ self.0 >> 15).wrapping_mul(self.0 | 1);
        let mixed = mixed ^ mixed.wrapping_add((mixed ^ mixed >> 7).wrapping_mul(mixed | 61));
        mixed ^ mixed >> 14
    }

    /// The next output, less 2^31.
    #[inline(always)]
    fn draw(&mut self) -> f64 {
        f64::from((self.next() ^ 1 << 31).cast_signed())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantizing_in_integers_agrees_with_its_definition_up_to_the_last_tick() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            let grid = (random.u32(..=i32::MAX as u32) >> random.u32(0..31)).max(2);
            let (strength, wide) = (random.u8(0..=100), u64::from(grid));
            let anywhere = random.u64(..=Clip::MAX_TICKS) >> random.choice([0, 0, 20, 36]).unwrap();
            let near_a_tie = anywhere / wide * wide + wide / 2 + random.u64(0..3) - 1;
            let quantize = Some(Quantize { grid: Grid { ticks: grid, parts: 1 }, strength });
            let transforms = Transforms { quantize, ..Transforms::default() };
            for tick in [anywhere, near_a_tie] {
                let (t, grid) = (tick as f64, f64::from(grid));
                let q = (t / grid + 0.5).floor() * grid;
                let expected = (t + (q - t) * f64::from(strength) / 100.0).trunc();
                assert_eq!(
                    transforms.apply(tick, 1, 0).0,
                    expected as u64,
                    "{t} {grid} {strength}"
                );
            }
        }
    }

    #[test]
    fn mulberry32_gives_its_published_sequence() {
        let mut random = Mulberry32(1);
        assert_eq!([random.next(), random.next()], [2_693_262_067, 11_749_833]);
    }
}
