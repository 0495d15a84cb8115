//! Builds the path to an invalid value, by following the chain of jobs that reached it.

use super::{BlockId, Fault, Job, Referent, Source, Tracer};
use crate::export::locate;
use crate::memory::Address;
use crate::value::Step;
use crate::{InvalidValue, Value};

impl<'a> Tracer<'a, '_> {
    /// The error for a fault in the current job, with the path to it from a result.
    pub(super) fn explain(&self, fault: &Fault) -> InvalidValue {
        let (mut job, mut address) = (&self.jobs[self.fragments.len()], fault.address);
        let mut steps = Vec::new();
        loop {
            steps.extend(self.steps_within(job, address).into_iter().rev());
            let Some((parent, holder)) = job.parent else { break };
            (job, address) = (&self.jobs[parent], holder);
        }
        let name = self.blocks[job.block].name.as_deref().unwrap_or_default();
        InvalidValue::new(fault.problem, steps.into_iter().rev()).called(name)
    }

    /// The path from a job's referent to the part at `address`.
    fn steps_within(&self, job: &Job<'a>, address: u64) -> Vec<Step<'a>> {
        let claimed = match job.referent {
            Referent::One { address: start, ty, .. } => {
                Value::at(self.module, self.memory, ty, Address(start))
                    .ok()
                    .filter(|&value| locate::holds(value, address))
                    .map(|value| (vec![], value))
            }
            Referent::Many(ref elements) => locate::element_at(elements, address)
                .map(|(index, it)| (vec![Step::Element(index)], it)),
            Referent::Entries(ref entries, _) => (0..)
                .zip(entries.clone())
                .flat_map(|(index, (key, value))| {
                    [(Step::Key(index), key), (Step::Mapped(index), value)]
                })
                .find_map(|(step, part)| locate::holds(part, address).then(|| (vec![step], part))),
            Referent::Import(..) => None,
        };
        let beside = || {
            let Source::Memory { elements, .. } = &self.sources[job.block] else { return None };
            let (index, element) = locate::element_at(elements, address)?;
            let index = self.blocks[job.block].is_array.then_some(Step::Element(index));
            Some(([Step::Whole].into_iter().chain(index).collect(), element))
        };
        let Some((mut steps, part)) = claimed.or_else(beside) else { return Vec::new() };
        locate::descend(part, address, &mut steps);
        steps
    }
}

/// The index of the result from which `block` was first reached. The results have the first jobs,
/// in order.
pub(super) fn root_of(jobs: &[Job<'_>], block: BlockId) -> usize {
    let first = jobs.iter().position(|job| job.block == block);
    let way = std::iter::successors(first, |&job| Some(jobs[job].parent?.0));
    way.last().expect("every object was made by a job")
}
