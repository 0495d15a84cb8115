//! Runs dispatch one time slice at a time, and handles each [`Stop`].

use super::{DirectCalls, Machine};
use crate::Producer;
use crate::dispatch::{CallStackId, Stop, TimeSlice};
use levare_ir::runtime::{NEVER, Next, Raised, Status, Task};
use levare_ir::sanitizer::Hook;
use levare_ir::{Delivery, Event, Host, Limits, Trap, TrapKind, Type};
use std::mem::replace;

/// The length of a time slice: dispatch returns at the first jump after each multiple of this many
/// steps. Tier-up samples there, and the sanitizer's work is charged.
pub(super) const SLICE: u64 = 4096;
/// The length while neither needs that. Native code would spend a tenth of its time on short slices.
const LONG_SLICE: u64 = 1 << 18;

/// The outcome of handling a stop. `None` means that the evaluation can continue.
pub(super) type Handled = Result<Option<Status>, Raised>;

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
            let stack = match tasks.next(horizon) {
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
                let is_short = self.tier_up.is_alert() || self.sanitizer().checks().memory;
                let end = self.steps.next_multiple_of(if is_short { SLICE } else { LONG_SLICE });
                let last_end = replace(&mut self.slice_end, end);
                if !self.tier_up.is_empty()
                    && let Some(func) = self.sample(stack, self.slice_end - last_end)
                {
                    return Ok(Status::Needs(func));
                }
            }
            let tasks = &mut self.evaluation.tasks;
            let slice = TimeSlice {
                memory: self.memory.access(stack),
                ring: ring.as_deref_mut(),
                direct,
                tasks,
                horizon,
                steps: steps_left.min(self.slice_end - self.steps) as u32,
                max_depth: self.limits.depth,
            };
            let (stop, steps) = self.processor.run(stack, slice);
            self.steps += steps + self.memory.sanitizer.take_extra_steps();
            match *stop {
                Stop::SliceSpent => {}
                Stop::Suspend { until } => {
                    self.steps += 1;
                    tasks.suspend(until);
                    if let Some(ring) = ring.as_deref_mut() {
                        let steps = last_step.saturating_sub(self.steps);
                        self.steps += self.processor.merge_voices(tasks, ring, horizon, steps);
                    }
                }
                Stop::Play { .. } if ring.is_some() => return Ok(Status::Full),
                stop => {
                    if let Some(status) = self.handle_stop(stack, stop, host)? {
                        return Ok(status);
                    }
                }
            }
        }
    }

    #[inline(never)]
    fn handle_stop(&mut self, stack: CallStackId, stop: Stop, host: &mut dyn Host) -> Handled {
        let define = |machine: &mut Self, register: u8, word| {
            machine.processor.call_stack_mut(stack).frame_mut()[usize::from(register)] = word
        };
        match stop {
            Stop::Finished => return self.finish_task(stack),
            Stop::SliceSpent | Stop::Suspend { .. } => unreachable!("`drive` handles these itself"),
            Stop::Call { func, window, is_tail } => {
                return self.prepare_call(stack, func, window, is_tail);
            }
            Stop::UnknownCallee { address, signature } => {
                return Ok(Some(Status::Needs(self.find_callee(address, signature)?)));
            }

            Stop::Service { service, window } => {
                if let Some(status) = self.serve(stack, service, window as usize, host)? {
                    return Ok(Some(status));
                }
            }
            Stop::Host { func, .. } => return Ok(Some(Status::Host(func))),
            Stop::Hook { hook, .. }
                if Hook::decode(hook).is_some_and(|it| self.sanitizer().expects(it)) =>
            {
                return Ok(Some(Status::Hook));
            }
            Stop::Hook { .. } => {
                return Err(
                    TrapKind::InvalidCode("it has checks that are not switched on".into()).into()
                );
            }
            Stop::Fill { to, word, size, count } => self.fill(to, word, size.into(), count)?,
            Stop::Alloc { size, align, element, result } => {
                let element = (element != u32::MAX).then(|| Type::from_u32(element));
                let address = self.allocate_charged(size, align, element)?;
                define(self, result, address);
            }
            Stop::Enter { size, result } => {
                let address = self.memory.enter(stack, size, self.processor.live_registers())?;
                define(self, result, address);
            }
            Stop::Leave { frame } => self.memory.leave(stack, frame)?,
            Stop::Fork => self.fork(stack)?,
            Stop::Play { event, is_last } => return self.play(stack, event, is_last, host),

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
        self.finish_instruction(stack);
        Ok(None)
    }

    fn play(
        &mut self,
        stack: CallStackId,
        event: Event,
        is_last: bool,
        host: &mut dyn Host,
    ) -> Handled {
        match host.play(event) {
            Delivery::Taken if is_last => self.finish_instruction(stack),
            Delivery::Taken => self.processor.call_stack_mut(stack).notes_played += 1,
            Delivery::Full => return Ok(Some(Status::Full)),
            Delivery::NoPlayer => return Err(TrapKind::NoPlayer.into()),
        }
        Ok(None)
    }

    fn finish_instruction(&mut self, stack: CallStackId) {
        let uncharged = std::mem::take(&mut self.memory.uncharged_bytes);
        self.steps += 1 + uncharged / Limits::BYTES_PER_STEP;
        self.processor.call_stack_mut(stack).skip();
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
        let stack = self.running_call_stack();
        stack.into_iter().for_each(|stack| self.processor.clear_frame(stack));
        if trap.kind.is_catchable() && stack.is_some_and(|stack| self.processor.unwind(stack)) {
            self.steps += 1 + trap.stack.len() as u64;
            self.evaluation.caught = Some(trap);
            return Ok(());
        }
        self.end();
        Err(trap)
    }

    /// A trap of `kind` with the evaluation's current call stack. It does not end the evaluation.
    pub fn trap_here(&self, kind: TrapKind) -> Trap {
        let stack = |&stack: &CallStackId| {
            let frames = self
                .processor
                .locations(stack)
                .flat_map(|location| location.chunk.frames(location.instruction));
            (frames, self.processor.call_stack(stack).depth())
        };
        let mut trap = match self.running_call_stack().as_ref().map(stack) {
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
