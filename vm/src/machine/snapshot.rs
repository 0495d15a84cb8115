//! A whole machine as plain data, and back.
//!
//! A snapshot may come from anywhere, so restoring trusts none of it. Code is verified and loaded
//! afresh. `dispatch` rebuilds the call stacks so that they keep its invariants. `memory` and the
//! scheduler check every value that they use as an index.

use levare_bytecode::Chunk;
use levare_ir::runtime::Scheduler;
use levare_ir::{Func, Limits, Target, Trap};
use serde::{Deserialize, Serialize};
use std::ops::Range;

use super::{Evaluation, Machine};
use crate::LoadError;
use crate::dispatch::{CallStackId, SavedCallStacks};
use crate::memory::SavedMemory;
use cranelift_entity::EntityRef;

/// The code, memory, tasks and clock of a [`Machine`]. This is a stored form, so it never changes.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    target: Target,
    limits: Limits,
    /// By the number of their function.
    chunks: Vec<Option<Chunk>>,
    globals: Vec<Option<u64>>,
    call_stacks: SavedCallStacks,
    memory: SavedMemory,
    steps: u64,
    func: Option<Func>,
    is_entered: bool,
    pins: Range<usize>,
    tasks: Scheduler<CallStackId>,
    caught: Option<Trap>,
}

/// Why a machine cannot be saved or restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum Inconsistency {
    #[error("one evaluation is in progress inside another")]
    Nested,
    #[error(transparent)]
    Code(#[from] LoadError),
    #[error("a function has the code of another")]
    Function,
    #[error("a task's calls do not match the code")]
    Calls,
    #[error("the tasks and their queues disagree")]
    Tasks,
    #[error("the heap does not match the memory")]
    Heap,
    #[error("a stack of frames lies outside the heap")]
    Frames,
    #[error("a clock or a counter is out of range")]
    Clock,
}

impl Inconsistency {
    pub(crate) fn unless(self, holds: bool) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(self) }
    }
}

impl Machine {
    /// A copy of everything. A host call in progress will be made again.
    pub fn snapshot(&self) -> Result<Snapshot, Inconsistency> {
        Inconsistency::Nested.unless(self.outer.is_empty())?;
        let Evaluation { func, is_entered, pins, tasks, caught } = &self.evaluation;
        let chunk = |index| self.processor.image().chunk(Func::new(index)).cloned();
        Ok(Snapshot {
            target: self.target.clone(),
            limits: self.limits,
            chunks: (0..self.symbols.function_count).map(chunk).collect(),
            globals: self.symbols.globals.values().copied().collect(),
            call_stacks: self.processor.save_call_stacks()?,
            memory: self.memory.save(),
            steps: self.steps,
            func: *func,
            is_entered: *is_entered,
            pins: pins.clone(),
            tasks: tasks.clone(),
            caught: caught.clone(),
        })
    }

    /// The machine that `snapshot` describes, unless it is inconsistent.
    pub fn restore(snapshot: Snapshot) -> Result<Self, Inconsistency> {
        let Snapshot { func, is_entered, pins, mut tasks, caught, .. } = snapshot;
        let mut machine = Self::new(&snapshot.target);
        for (index, address) in snapshot.globals.into_iter().enumerate() {
            machine.symbols.globals[EntityRef::new(index)] = address;
        }
        for (index, chunk) in snapshot.chunks.iter().enumerate() {
            let Some(chunk) = chunk else { continue };
            Inconsistency::Function.unless(chunk.func.index() == index)?;
            machine.load(chunk, snapshot.chunks.len())?;
        }
        machine.symbols.function_count = snapshot.chunks.len();

        let has_tasks = tasks.states().next().is_some();
        Inconsistency::Tasks.unless(tasks.is_consistent())?;
        Inconsistency::Tasks.unless(!has_tasks || func.is_some() && is_entered)?;
        machine.processor.restore_call_stacks(snapshot.call_stacks, tasks.states().copied())?;
        machine.memory.restore(snapshot.memory, machine.processor.call_stack_count())?;
        let is_pinned = !pins.is_empty() && pins.end <= machine.memory.pinned.len();
        Inconsistency::Calls.unless(func.is_none() || is_pinned)?;
        Inconsistency::Clock.unless(snapshot.steps <= u64::MAX / 2)?;

        tasks.reserve(machine.processor.call_stack_count());
        machine.evaluation = Evaluation { func, is_entered, pins, tasks, caught };
        machine.steps = snapshot.steps;
        machine.memory.bytes.charged_elsewhere = machine.processor.footprint();
        machine.set_limits(snapshot.limits);
        Ok(machine)
    }
}
