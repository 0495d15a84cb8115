//! Threads as plain data. Restoring one establishes invariants 1 and 3 from scratch: its pointers
//! are made from instructions that exist, and its base from the windows of its calls.

use cranelift_entity::{EntityRef, EntitySet};
use levare_bytecode::{Meaning, Opcode};
use levare_ir::Func;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, HALT};
use super::image::{Image, Place};
use super::{Processor, Stop, Thread, ThreadId};
use crate::Inconsistency;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedThreads {
    threads: Vec<SavedThread>,
    idle: Vec<ThreadId>,
}

#[derive(Serialize, Deserialize)]
struct SavedThread {
    registers: Vec<u64>,
    /// The function and the instruction that each running function is at, outermost first.
    places: Vec<(Func, usize)>,
    /// Whether it goes on from the instruction after the innermost. Any other is run again.
    is_suspended: bool,
    notes_played: u8,
}

impl Processor {
    pub(crate) fn save_threads(&self) -> Result<SavedThreads, Inconsistency> {
        let threads = self.threads.values().map(|thread| save(thread, &self.image));
        Ok(SavedThreads { threads: threads.collect::<Result<_, _>>()?, idle: self.idle.clone() })
    }

    /// Gives a new processor its threads, each of which must be either idle or `busy` with a task.
    pub(crate) fn restore_threads(
        &mut self,
        SavedThreads { threads, idle }: SavedThreads,
        busy: impl Iterator<Item = ThreadId>,
    ) -> Result<(), Inconsistency> {
        let threads = threads.into_iter().map(|saved| restore(saved, &self.image));
        self.threads = threads.collect::<Option<_>>().ok_or(Inconsistency::Calls)?;
        let mut seen = EntitySet::new();
        let mut claim = |id: ThreadId| self.threads.get(id).filter(|_| seen.insert(id));
        for &id in &idle {
            Inconsistency::Tasks.unless(claim(id).is_some_and(|thread| thread.depth == 0))?;
        }
        for id in busy {
            self.bytes_in_use +=
                Thread::OVERHEAD + claim(id).ok_or(Inconsistency::Tasks)?.room().bytes();
        }
        self.idle = idle;
        Inconsistency::Tasks.unless(self.threads.keys().all(|id| seen.contains(id)))
    }
}

fn save(thread: &Thread, image: &Image) -> Result<SavedThread, Inconsistency> {
    let mut places = Vec::new();
    for Place { chunk, instruction, .. } in thread.places(image) {
        Inconsistency::Calls.unless(image.is_current(chunk))?;
        places.push((chunk.func, instruction));
    }
    places.reverse();
    let is_suspended = matches!(thread.stop, Some(Stop::Suspend { .. }));
    let (registers, notes_played) = (thread.registers.clone(), thread.notes_played);
    Ok(SavedThread { registers, places, is_suspended, notes_played })
}

fn restore(saved: SavedThread, image: &Image) -> Option<Thread> {
    let SavedThread { registers, places, is_suspended, notes_played } = saved;
    let mut thread = Thread { registers, notes_played, depth: places.len(), ..Thread::new() };
    thread.links.push(HALT.as_ptr());
    let mut innermost: Option<Place> = None;
    for (func, instruction) in places {
        if let Some(caller) = innermost {
            use Meaning::{Call, CallIndirect, CallProtected};
            matches!(caller.opcode.meaning(), Call | CallIndirect | CallProtected).then_some(())?;
            thread.links.push(thread.ip);
            thread.base += caller.chunk.window as usize;
        }
        let (ip, place) = cell_at(image, func, instruction)?;
        thread.registers.get(thread.base..)?.get(..place.chunk.registers as usize)?;
        (thread.ip, innermost) = (ip, Some(place));
    }
    if is_suspended {
        matches!(innermost?.opcode, Opcode::Suspend | Opcode::Rest | Opcode::Strike)
            .then_some(())?;
        // Only the scheduler needs the tick.
        thread.stop = Some(Stop::Suspend { until: 0 });
    }
    Some(thread)
}

fn cell_at(image: &Image, func: Func, instruction: usize) -> Option<(*const Cell, Place<'_>)> {
    let ip = image.entries().get(func.index())?.code.wrapping_add(instruction);
    let place = image.locate(ip)?;
    (place.chunk.func == func && place.instruction == instruction).then_some((ip, place))
}
