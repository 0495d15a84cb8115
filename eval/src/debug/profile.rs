//! Where the steps of some evaluations went.

use crate::{Call, Evaluator};
use std::cmp::Reverse;

/// The call stacks that evaluations spent their steps in, estimated from samples.
///
/// An inlined function appears in a stack as if it had been called.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    stacks: Vec<(Vec<Call>, u64)>,
}

impl Profile {
    /// Each stack, innermost call first, with its steps. Those with the most come first.
    pub fn stacks(&self) -> impl Iterator<Item = (&[Call], u64)> {
        self.stacks.iter().map(|(stack, steps)| (&stack[..], *steps))
    }

    /// The steps of all stacks.
    pub fn steps(&self) -> u64 {
        self.stacks().map(|(_, steps)| steps).sum()
    }
}

impl Evaluator {
    /// Starts a new profile of what is evaluated from now on, in all its threads.
    pub fn start_profile(&mut self) {
        self.sampler.take_samples();
        self.sampler.is_profiling = true;
    }

    /// Ends the profile, if one was started, and gives it.
    pub fn take_profile(&mut self) -> Option<Profile> {
        std::mem::take(&mut self.sampler.is_profiling).then(|| {
            let mut samples = Vec::from_iter(self.sampler.take_samples().0);
            samples.sort_by_cached_key(|(stack, steps)| {
                (Reverse(*steps), Vec::from_iter(stack.iter().map(|it| (it.func, it.span))))
            });
            let call = |frame| Call::new(&self.module, &frame);
            let named =
                |(stack, steps): (Vec<_>, _)| (stack.into_iter().map(call).collect(), steps);
            Profile { stacks: samples.into_iter().map(named).collect() }
        })
    }
}
