//! Quantize, groove and humanize.
//!
//! The results are defined in `f64`. Up to `Clip::MAX_TICKS`, rounding errors cannot change a
//! quantized tick, so quantizing uses integers, which are faster. Humanizing keeps every `f64`
//! operation that rounds.

use levare_ir::clip::structure::{Humanize, Quantize};

/// Scales a random draw to the range from -1 to 1. It is a power of two, so it does not round.
const PER_DRAW: f64 = 1.0 / (1_u32 << 31) as f64;

/// The transforms in force at some place in a clip.
#[derive(Clone, Copy, Default)]
pub(super) struct Transforms<'a> {
    /// The grid in ticks, or zero for none, and the strength in percent.
    quantize: (u64, u64),
    /// The step, and the offsets; there is no groove if there are none.
    groove: (u64, &'a [i32]),
    /// How many ticks a note moves for each unit of a draw.
    timing: f64,
    /// How far a velocity changes for each unit of a draw.
    velocity: f64,
}

impl<'a> Transforms<'a> {
    pub fn set_quantize(&mut self, Quantize { grid, strength }: Quantize) {
        self.quantize = (grid.into(), strength.into());
    }

    pub fn set_groove(&mut self, step: u32, offsets: &'a [i32]) {
        self.groove = (step.into(), offsets);
    }

    pub fn set_humanize(&mut self, humanize: Humanize, ticks_per_quarter: u32) {
        self.timing = f64::from(humanize.timing) / 1000.0 * f64::from(ticks_per_quarter) * PER_DRAW;
        self.velocity = f64::from(humanize.velocity) / 1000.0 * 127.0 * PER_DRAW;
    }

    /// The final tick and velocity of a note. `seed` is the note's own.
    #[inline(always)]
    pub fn apply(&self, mut tick: u64, mut velocity: u8, seed: u32) -> (u64, u8) {
        if let (grid @ 1.., strength) = self.quantize {
            let past = tick % grid;
            let nearest = tick - past + if 2 * past >= grid { grid } else { 0 };
            tick = (tick * (100 - strength) + nearest * strength) / 100;
        }
        let mut tick = tick as i64;
        if let (step @ 1.., offsets @ [_, ..]) = self.groove {
            tick += i64::from(offsets[(tick as u64 / step % offsets.len() as u64) as usize]);
        }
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
    use levare_ir::clip::Clip;

    use super::*;

    #[test]
    fn quantizing_in_integers_agrees_with_its_definition_up_to_the_last_tick() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            let grid = (random.u32(..=i32::MAX as u32) >> random.u32(0..31)).max(2);
            let (strength, wide) = (random.u8(0..=100), u64::from(grid));
            let anywhere = random.u64(..=Clip::MAX_TICKS) >> random.choice([0, 0, 20, 36]).unwrap();
            let near_a_tie = anywhere / wide * wide + wide / 2 + random.u64(0..3) - 1;
            let mut transforms = Transforms::default();
            transforms.set_quantize(Quantize { grid, strength });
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
