//! Samples the call stack by pausing the engine every so many steps. No clock is involved, so the
//! same run gives the same samples.
//!
//! The VM can pause only after a jump, which would attribute every sample to a jump target. So,
//! shortly before a profile's sample is due, the VM is run one jump at a time. Between two jumps
//! each step is one instruction, which identifies the exact instruction of the sampled step.

use super::Backend;
use super::hot_spots::HotSpots;
use levare_ir::{Frame, Func, Module, TrapKind};
use rustc_hash::FxHashMap;

/// How many steps before a profile's sample the VM starts to run one jump at a time.
const APPROACH: u64 = 128;
/// A profile's sampling interval is the steps so far divided by this, so a short run is sampled at
/// every step.
const RESOLUTION: u64 = 1024;
/// Without a profile: how many samples are spread over a step budget, and their least interval.
const BUDGET_SAMPLES: u64 = 256;
const MIN_BUDGET_INTERVAL: u64 = 512;

/// Steps, by the call stack that took them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Samples(pub(crate) FxHashMap<Vec<Frame>, u64>);

impl Samples {
    pub(crate) fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(stack, steps)| *self.0.entry(stack).or_default() += steps);
    }
}

#[derive(Default)]
pub(crate) struct Sampler {
    pub(crate) is_profiling: bool,
    /// The step budget, if there is one. Samples explain where it went if it runs out.
    budget: Option<u64>,
    samples: Samples,
    /// As engine step counts: the evaluation's first step, the first step not yet attributed to a
    /// sample, and the step of the next sample.
    first: u64,
    covered: u64,
    due: u64,
    /// Random state that jitters the interval, so that samples do not alias with a loop.
    random: u64,
    approach: Option<Approach>,
}

/// Where the VM was before it ran to the next jump.
struct Approach {
    step: u64,
    func: Func,
    instruction: usize,
    callers: Vec<Frame>,
}

impl Sampler {
    /// Starts sampling an outermost evaluation, whose first step is `first`.
    pub(crate) fn restart(&mut self, first: u64, budget: Option<u64>) {
        if !self.is_profiling {
            self.samples.0.clear();
        }
        (self.budget, self.first, self.covered, self.random) = (budget, first, first, 0);
        self.approach = None;
        self.schedule();
    }

    pub(crate) fn for_thread(&self) -> Self {
        Self { is_profiling: self.is_profiling, ..Self::default() }
    }

    pub(crate) fn take_samples(&mut self) -> Samples {
        std::mem::take(&mut self.samples)
    }

    /// Where the budget went. A budget too small to have been sampled is attributed to the `last`
    /// stack.
    pub(crate) fn hot_spots(&self, module: &Module, last: &[Frame]) -> HotSpots {
        let is_small = self.budget.is_some_and(|budget| budget < 2 * MIN_BUDGET_INTERVAL);
        match self.samples.0.is_empty() && is_small {
            true => HotSpots::new(module, &Samples([(last.to_vec(), 1)].into_iter().collect())),
            false => HotSpots::new(module, &self.samples),
        }
    }

    pub(crate) fn merge(&mut self, samples: Samples) {
        self.samples.merge(samples);
    }

    /// Skips steps that other threads took. Those threads have their own samples.
    pub(crate) fn skip(&mut self, steps: u64) {
        let approached = self.approach.as_mut().map(|approach| &mut approach.step);
        for step in
            [&mut self.first, &mut self.covered, &mut self.due].into_iter().chain(approached)
        {
            *step = step.saturating_add(steps);
        }
    }

    /// How many steps the engine may take before [`observe`](Self::observe) is called.
    #[inline]
    pub(crate) fn allowance(&mut self, module: &Module, backend: &mut dyn Backend) -> u64 {
        let distance = self.due.saturating_sub(backend.steps());
        if !self.is_profiling || backend.machine().is_none() {
            return distance.max(1);
        } else if distance > APPROACH {
            return distance - APPROACH;
        }
        self.approach = Approach::here(module, backend);
        0
    }

    /// Takes the samples that have come due. `is_running` is false once the evaluation has ended.
    #[inline]
    pub(crate) fn observe(&mut self, module: &Module, backend: &mut dyn Backend, is_running: bool) {
        if self.approach.is_some() || is_running && self.due <= backend.steps() {
            self.take_due(module, backend);
        }
    }

    #[cold]
    fn take_due(&mut self, module: &Module, backend: &mut dyn Backend) {
        let (approach, now) = (self.approach.take(), backend.steps());
        // A run to the next jump has executed the steps before `now`. A plain pause samples step
        // `now` itself.
        while self.due < now + u64::from(approach.is_none()) {
            let stack = match &approach {
                Some(approach) => approach.stack_at(self.due, backend),
                None => backend.trap_here(module, TrapKind::Cancelled).stack,
            };
            let end = 1 + if approach.is_some() { self.due } else { now };
            *self.samples.0.entry(stack).or_default() += end - self.covered;
            self.covered = end;
            self.schedule();
        }
    }

    fn schedule(&mut self) {
        let interval = match (self.is_profiling, self.budget) {
            (true, _) => (self.covered - self.first) / RESOLUTION,
            (_, Some(budget)) => (budget / BUDGET_SAMPLES).max(MIN_BUDGET_INTERVAL),
            _ => return self.due = u64::MAX,
        };
        // Knuth's linear congruential generator, whose high bits are the good ones.
        self.random =
            self.random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        self.due = self.covered.saturating_add(interval / 2 + (self.random >> 24) % (interval + 1));
    }
}

impl Approach {
    fn here(module: &Module, backend: &mut dyn Backend) -> Option<Self> {
        let mut callers = backend.trap_here(module, TrapKind::Cancelled).stack;
        let machine = backend.machine()?;
        let (func, instruction) = machine.running_instruction()?;
        callers.drain(..machine.frames_at(func, instruction).count().min(callers.len()));
        Some(Self { step: machine.steps(), func, instruction, callers })
    }

    fn stack_at(&self, step: u64, backend: &dyn Backend) -> Vec<Frame> {
        let machine = backend.machine().expect("only the VM is approached");
        let frames = |instruction| machine.frames_at(self.func, instruction).collect::<Vec<_>>();
        // An instruction that is charged as many steps can put the index past the end of the code.
        let ahead = step.saturating_sub(self.step).min(APPROACH) as usize;
        let mut nearest = (0..=ahead).rev().map(|ahead| frames(self.instruction + ahead));
        let own = nearest.find(|frames| !frames.is_empty()).unwrap_or_default();
        [own, self.callers.clone()].concat()
    }
}
