//! Call stacks as plain data. Restoring one establishes invariants 1 and 3 from scratch: its
//! pointers are made from instructions that exist, and its base from the windows of its calls.

use cranelift_entity::{EntityRef, EntitySet};
use levare_bytecode::{Meaning, Opcode};
use levare_ir::Func;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, HALT};
use super::image::{Image, Location};
use super::{CallStack, CallStackId, Processor, Stop};
use crate::Inconsistency;

levare_ir::stored_ids!(CallStackId::from_bits);

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedCallStacks {
    call_stacks: Vec<SavedCallStack>,
    idle: Vec<CallStackId>,
}

#[derive(Serialize, Deserialize)]
struct SavedCallStack {
    registers: Vec<u64>,
    /// The function and the instruction that each running function is at, outermost first.
    locations: Vec<(Func, usize)>,
    /// Whether it resumes after the innermost instruction. Otherwise that instruction runs again.
    is_suspended: bool,
    notes_played: u8,
}

impl Processor {
    pub(crate) fn save_call_stacks(&self) -> Result<SavedCallStacks, Inconsistency> {
        let call_stacks = self.call_stacks.values().map(|stack| save(stack, &self.image));
        Ok(SavedCallStacks {
            call_stacks: call_stacks.collect::<Result<_, _>>()?,
            idle: self.idle.clone(),
        })
    }

    /// Gives a new processor its call stacks, each of which must be either idle or `busy` with a task.
    pub(crate) fn restore_call_stacks(
        &mut self,
        SavedCallStacks { call_stacks, idle }: SavedCallStacks,
        busy: impl Iterator<Item = CallStackId>,
    ) -> Result<(), Inconsistency> {
        let call_stacks = call_stacks.into_iter().map(|saved| restore(saved, &self.image));
        self.call_stacks = call_stacks.collect::<Option<_>>().ok_or(Inconsistency::Calls)?;
        let mut seen = EntitySet::new();
        let mut claim = |id: CallStackId| self.call_stacks.get(id).filter(|_| seen.insert(id));
        for &id in &idle {
            Inconsistency::Tasks.unless(claim(id).is_some_and(|stack| stack.depth == 0))?;
        }
        for id in busy {
            self.bytes_in_use +=
                CallStack::OVERHEAD + claim(id).ok_or(Inconsistency::Tasks)?.capacity().bytes();
        }
        self.idle = idle;
        Inconsistency::Tasks.unless(self.call_stacks.keys().all(|id| seen.contains(id)))
    }
}

fn save(stack: &CallStack, image: &Image) -> Result<SavedCallStack, Inconsistency> {
    let mut locations = Vec::new();
    for Location { chunk, instruction, .. } in stack.locations(image) {
        Inconsistency::Calls.unless(image.is_current(chunk))?;
        locations.push((chunk.func, instruction));
    }
    locations.reverse();
    let is_suspended = matches!(stack.stop, Some(Stop::Suspend { .. }));
    let (registers, notes_played) = (stack.registers.clone(), stack.notes_played);
    Ok(SavedCallStack { registers, locations, is_suspended, notes_played })
}

fn restore(saved: SavedCallStack, image: &Image) -> Option<CallStack> {
    let SavedCallStack { registers, locations, is_suspended, notes_played } = saved;
    let mut stack =
        CallStack { registers, notes_played, depth: locations.len(), ..CallStack::new() };
    stack.returns.push(HALT.as_ptr());
    let mut innermost: Option<Location> = None;
    for (func, instruction) in locations {
        if let Some(caller) = innermost {
            use Meaning::{Call, CallIndirect, CallProtected};
            matches!(caller.opcode.meaning(), Call | CallIndirect | CallProtected).then_some(())?;
            stack.returns.push(stack.ip);
            stack.base += caller.chunk.window as usize;
        }
        let (ip, location) = cell_at(image, func, instruction)?;
        stack.registers.get(stack.base..)?.get(..location.chunk.registers as usize)?;
        (stack.ip, innermost) = (ip, Some(location));
    }
    if is_suspended {
        matches!(innermost?.opcode, Opcode::Suspend | Opcode::Rest | Opcode::Strike)
            .then_some(())?;
        // Only the scheduler needs the tick.
        stack.stop = Some(Stop::Suspend { until: 0 });
    }
    Some(stack)
}

fn cell_at(image: &Image, func: Func, instruction: usize) -> Option<(*const Cell, Location<'_>)> {
    let ip = image.entries().get(func.index())?.code.wrapping_add(instruction);
    let location = image.locate(ip)?;
    (location.chunk.func == func && location.instruction == instruction).then_some((ip, location))
}
