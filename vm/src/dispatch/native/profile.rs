//! Finds the regions that have been interpreted for long enough to repay compiling them.
//!
//! Only counts of steps decide, so a program compiles the same regions on every run.

use crate::native::Regions;
use levare_bytecode::Instruction;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// How many interpreted steps one sample stands for.
pub(super) const PERIOD: i64 = 4096;
/// No samples are taken until this many steps have run, so short programs pay nothing.
const WARM_UP: i64 = 1 << 20;
/// A region is compiled once it has one sample for each instruction, and this many more.
const FIXED_COST: usize = 32;

/// Samples the instruction pointer.
pub(super) struct Sampler {
    steps_until_due: i64,
    /// The interpreter stops only after a jump, so it would never be found in a callee that has none
    /// but its return. A sample is therefore put off by a varying number of jumps.
    jumps_to_skip: u8,
    samples_taken: u8,
    /// The addresses of cells.
    samples: Vec<usize>,
}

impl Default for Sampler {
    /// A sampler that takes no samples.
    fn default() -> Self {
        Self { steps_until_due: i64::MAX, jumps_to_skip: 0, samples_taken: 0, samples: Vec::new() }
    }
}

impl Sampler {
    pub(super) fn started() -> Self {
        Self { steps_until_due: WARM_UP, ..Self::default() }
    }

    #[inline]
    pub(super) fn steps_until_due(&self) -> i64 {
        self.steps_until_due
    }

    /// Takes back `steps` that the next [`count`](Self::count) will include.
    pub(super) fn discount(&mut self, steps: i64) {
        self.steps_until_due = self.steps_until_due.saturating_add(steps);
    }

    #[inline]
    pub(super) fn count(&mut self, steps: i64, cell: usize) {
        self.steps_until_due -= steps;
        if self.steps_until_due < 0 {
            self.sample(cell);
        }
    }

    fn sample(&mut self, cell: usize) {
        if self.jumps_to_skip > 0 {
            self.jumps_to_skip -= 1;
            return;
        }
        self.samples.push(cell);
        self.samples_taken = self.samples_taken.wrapping_add(1);
        (self.steps_until_due, self.jumps_to_skip) = (PERIOD, self.samples_taken % 4);
    }

    #[inline]
    pub(super) fn has_samples(&self) -> bool {
        !self.samples.is_empty()
    }

    pub(super) fn take(&mut self) -> Option<usize> {
        self.samples.pop()
    }
}

/// The samples of one function.
#[derive(Default)]
pub(super) struct Profile {
    samples: usize,
    /// Found once the function has enough samples to be of interest.
    regions: Option<Regions>,
    samples_by_region: FxHashMap<Range<usize>, usize>,
    compiled: Vec<Range<usize>>,
}

pub(super) fn cost(region: &Range<usize>) -> usize {
    FIXED_COST + region.len()
}

pub(super) fn covers(outer: &Range<usize>, inner: &Range<usize>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

impl Profile {
    /// Counts a sample at an instruction of `code`. Returns a region if it is time to compile one,
    /// and the compiler is free.
    pub(super) fn add_sample(
        &mut self,
        code: &[Instruction],
        instruction: usize,
        is_compiler_free: bool,
    ) -> Option<Range<usize>> {
        self.samples += 1;
        if self.samples <= FIXED_COST {
            return None;
        }
        let regions = self.regions.get_or_insert_with(|| Regions::new(code));
        let is_new = |region: &Range<usize>| !self.compiled.iter().any(|it| covers(it, region));
        let mut largest_hot = None;
        for region in regions.around(instruction).filter(is_new) {
            let samples = self.samples_by_region.entry(region.clone()).or_default();
            *samples += 1;
            if *samples >= region.len() {
                largest_hot = largest_hot.max(Some(cost(&region)));
            }
        }
        // A larger region that is nearly as cheap now saves compiling the same code again later.
        let affordable = 2 * largest_hot.filter(|_| is_compiler_free)?;
        let candidates = regions.around(instruction).filter(is_new);
        let region = candidates.filter(|it| cost(it) <= affordable).max_by_key(cost)?;
        // The samples have paid for this region, so those around it start again.
        self.samples_by_region.retain(|other, _| !covers(other, &region));
        self.compiled.push(region.clone());
        Some(region)
    }
}
