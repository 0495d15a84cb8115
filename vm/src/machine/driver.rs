//! Runs dispatch a slice at a time, and does what it stops for.

use super::{DirectCalls, Machine};
use crate::Producer;
use crate::dispatch::{Slice, Stop, ThreadId};
use levare_ir::runtime::{NEVER, Next, Raised, Status, Task};
use levare_ir::{Delivery, Event, Host, Limits, Trap, TrapKind, Type};
use std::mem::replace;

/// Dispatch comes back at the first jump after each multiple of so many steps. This unwinds the host's
/// stack even if some handler's last call has not become a jump, and costs a hundredth of the time.
const SLICE: u64 = 4096;

/// `None` means that the evaluation can go on.
pub(super) type Attended = Result<Option<Status>, Raised>;

impl Machine {
    pub(super) fn drive(
        &mut self,
        host: &mut dyn Host,
        direct: &mut dyn DirectCalls,
        mut ring: Option<&mut Producer>,
        last_step: u64,
    ) -> Result<Status, Raised> {
        if !self.evaluation.is_entered
            && let Some(status) = self.enter_first_call()?
        {
            return Ok(status);
        }
        let horizon = if self.outer.is_empty() { self.horizon } else { NEVER };
        loop {
            let tasks = &mut self.evaluation.tasks;
            let thread = match tasks.next(horizon) {
                Next::Run(task) => *tasks.get(task).expect("a running task has not ended"),
                Next::Horizon => return Ok(Status::Horizon),
                Next::Idle if tasks.get(Task::FIRST).is_some() => {
                    return Err(TrapKind::Deadlock.into());
                }
                Next::Idle => {
                    self.end();
                    return Ok(Status::Finished);
                }
            };
            let Some(steps_left) = last_step.checked_sub(self.steps) else {
                return Ok(Status::Paused);
            };
            if self.steps > self.slice_end {
                let last_end = replace(&mut self.slice_end, self.steps.next_multiple_of(SLICE));
                if !self.provisional.is_empty()
                    && let Some(func) = self.sample(thread, self.slice_end - last_end)
                {
                    return Ok(Status::Needs(func));
                }
            }
            let tasks = &mut self.evaluation.tasks;
            let slice = Slice {
                memory: self.memory.access(thread),
                ring: ring.as_deref_mut(),
                direct,
                tasks,
                horizon,
                steps: steps_left.min(self.slice_end - self.steps) as u32,
                max_depth: self.limits.depth,
            };
            let (stop, steps) = self.processor.run(thread, slice);
            self.steps += steps;
            match *stop {
                Stop::SliceSpent => {}
                Stop::Suspend { until } => {
                    self.steps += 1;
                    tasks.suspend(until);
                }
                Stop::Play { .. } if ring.is_some() => return Ok(Status::Full),
                stop => {
                    if let Some(status) = self.attend(thread, stop, host)? {
                        return Ok(status);
                    }
                }
            }
        }
    }

    #[inline(never)]
    fn attend(&mut self, thread: ThreadId, stop: Stop, host: &mut dyn Host) -> Attended {
        let define = |machine: &mut Self, register: u8, word| {
            machine.processor.thread_mut(thread).frame_mut()[usize::from(register)] = word
        };
        match stop {
            Stop::Finished => return self.finish_task(thread),
            Stop::SliceSpent | Stop::Suspend { .. } => unreachable!("`drive` sees to these itself"),
            Stop::Call { func, window, is_tail } => {
                return self.prepare_call(thread, func, window, is_tail);
            }
            Stop::UnknownCallee { address, signature } => {
                return Ok(Some(Status::Needs(self.find_callee(address, signature)?)));
            }

            Stop::Service { service, window } => {
                if let Some(status) = self.serve(thread, service, window as usize, host)? {
                    return Ok(Some(status));
                }
            }
            Stop::Host { func, .. } => return Ok(Some(Status::Host(func))),
            Stop::Fill { to, word, size, count } => self.fill(to, word, size.into(), count)?,
            Stop::Alloc { size, align, element, result } => {
                let element = (element != u32::MAX).then(|| Type::from_u32(element));
                let address = self.allocate_charged(size, align, element)?;
                define(self, result, address);
            }
            Stop::Enter { size, result } => {
                let address = self.memory.enter(thread, size, self.processor.live_registers())?;
                define(self, result, address);
            }
            Stop::Leave { frame } => self.memory.leave(thread, frame)?,
            Stop::Fork => self.fork(thread)?,
            Stop::Play { event, is_last } => return self.play(thread, event, is_last, host),

            Stop::Arithmetic(fault) => return Err(TrapKind::from(fault).into()),
            Stop::BadAccess { address } => {
                return Err(self.memory.bytes.bad_access(address).into());
            }
            Stop::BadIndex { index, len } => {
                return Err(TrapKind::IndexOutOfBounds { index, len }.into());
            }
            Stop::BadRange { start, end, len } => {
                return Err(TrapKind::RangeOutOfBounds { start, end, len }.into());
            }
            Stop::BadEvent(number) => return Err(TrapKind::BadEvent(number).into()),
            Stop::Failure(failure) => return Err(TrapKind::from(failure).into()),
        }
        self.finish_instruction(thread);
        Ok(None)
    }

    fn play(
        &mut self,
        thread: ThreadId,
        event: Event,
        is_last: bool,
        host: &mut dyn Host,
    ) -> Attended {
        match host.play(event) {
            Delivery::Taken if is_last => self.finish_instruction(thread),
            Delivery::Taken => self.processor.thread_mut(thread).notes_played += 1,
            Delivery::Full => return Ok(Some(Status::Full)),
            Delivery::NoPlayer => return Err(TrapKind::NoPlayer.into()),
        }
        Ok(None)
    }

    fn finish_instruction(&mut self, thread: ThreadId) {
        let unpaid = std::mem::take(&mut self.memory.unpaid_bytes);
        self.steps += 1 + unpaid / Limits::BYTES_PER_STEP;
        self.processor.thread_mut(thread).skip();
    }

    pub(super) fn allocate_charged(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
    ) -> Result<u64, TrapKind> {
        let address =
            self.memory.allocate(size, align, element, self.processor.live_registers())?;
        // The padding is cleared too.
        self.charge_bytes(size + align - 1);
        Ok(address)
    }

    pub(super) fn charge_bytes(&mut self, len: u64) {
        self.steps += len / Limits::BYTES_PER_STEP;
    }

    /// Unwinds to the running task's innermost protected call, or else ends the evaluation.
    pub(super) fn raise(&mut self, raised: Raised) -> Result<(), Trap> {
        let trap = match raised {
            Raised::Here(kind) => self.trap_here(kind),
            Raised::Again(trap) => *trap,
        };
        if trap.kind.is_catchable()
            && self.running_thread().is_some_and(|thread| self.processor.unwind(thread))
        {
            self.steps += 1 + trap.stack.len() as u64;
            self.evaluation.caught = Some(trap);
            return Ok(());
        }
        self.end();
        Err(trap)
    }

    /// The trap that the evaluation would give for `kind`, where it now is.
    pub fn trap_here(&self, kind: TrapKind) -> Trap {
        let stack = |&thread: &ThreadId| {
            let frames = self
                .processor
                .places(thread)
                .flat_map(|place| place.chunk.frames(place.instruction));
            (frames, self.processor.thread(thread).depth())
        };
        let mut trap = match self.running_thread().as_ref().map(stack) {
            Some((frames, depth)) => Trap::new(kind, frames, depth),
            None => Trap::of_waiting_tasks(kind, self.evaluation.tasks.states().map(stack)),
        };
        if trap.stack.is_empty() {
            let chunk = self.evaluation.func.and_then(|func| self.processor.image().chunk(func));
            trap.stack.extend(chunk.and_then(|chunk| chunk.frames(0).last()));
        }
        trap
    }
}
