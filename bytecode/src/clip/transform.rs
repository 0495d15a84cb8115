//! Quantize, groove and humanize.
//!
//! The results are defined in `f64`, so each expression keeps its order of operations. Ticks stay
//! below 2^53, where they convert exactly.

use levare_ir::clip::structure::{Humanize, Quantize};

/// The transforms in force at some place in a clip.
#[derive(Clone, Copy, Default)]
pub(super) struct Transforms<'a> {
    /// The grid in ticks, and the strength in percent.
    quantize: Option<(f64, f64)>,
    /// The step, and the offsets; there is no groove if there are none.
    groove: (u64, &'a [i32]),
    /// How many ticks a note may move at random.
    timing: f64,
    /// How far a velocity may change at random.
    velocity: f64,
}

impl<'a> Transforms<'a> {
    pub fn set_quantize(&mut self, Quantize { grid, strength }: Quantize) {
        self.quantize = Some((grid.into(), strength.into()));
    }

    pub fn set_groove(&mut self, step: u32, offsets: &'a [i32]) {
        self.groove = (step.into(), offsets);
    }

    pub fn set_humanize(&mut self, humanize: Humanize, ticks_per_quarter: u32) {
        self.timing = f64::from(humanize.timing) / 1000.0 * f64::from(ticks_per_quarter);
        self.velocity = f64::from(humanize.velocity) / 1000.0 * 127.0;
    }

    /// The final tick and velocity of a note. `seed` is the note's own.
    #[inline(always)]
    pub fn apply(&self, tick: u64, mut velocity: u8, seed: u32) -> (u64, u8) {
        let mut tick = tick as i64;
        if let Some((grid, strength)) = self.quantize {
            let written = tick as f64;
            // Nothing is negative yet, so truncating is flooring.
            let nearest = (written / grid + 0.5) as i64 as f64 * grid;
            tick = (written + (nearest - written) * strength / 100.0) as i64;
        }
        if let (step @ 1.., offsets @ [_, ..]) = self.groove {
            tick += i64::from(offsets[(tick as u64 / step % offsets.len() as u64) as usize]);
        }
        let mut random = Mulberry32(seed);
        if self.timing > 0.0 {
            tick += (random.either_way() * self.timing) as i64;
        }
        if self.velocity > 0.0 {
            let varied = f64::from(velocity) + random.either_way() * self.velocity;
            velocity = (varied as i32).clamp(1, 127) as u8;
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

    /// `(next / 2^32 - 0.5) * 2`, none of whose steps rounds.
    #[inline(always)]
    fn either_way(&mut self) -> f64 {
        f64::from((self.next() ^ 1 << 31).cast_signed()) / f64::from(1_u32 << 31)
    }
}

#[cfg(test)]
mod tests {
    use super::Mulberry32;

    #[test]
    fn mulberry32_gives_its_published_sequence() {
        let mut random = Mulberry32(1);
        assert_eq!([random.next(), random.next()], [2_693_262_067, 11_749_833]);
    }
}
