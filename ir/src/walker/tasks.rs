//! The evaluations in progress, their tasks, and the intrinsics.

use super::control::{Activation, Run, Trapping};
use super::datum::{Charge, Datum, Shadow};
use crate::runtime::{Next, Raised, Scheduler, Status, Task, TrapRecord};
use crate::sanitizer::{Interrupt, StackId, Taint};
use crate::{
    Callee, Delivery, Event, Frame, Func, Inst, Intrinsic, Module, Op, Signal, Trap, TrapKind,
    Type, Value,
};
use std::cell::Cell;

/// One call from the host, and all the tasks that it has made.
#[derive(Debug)]
pub(super) struct Evaluation {
    pub(super) tasks: Scheduler<Thread>,
    pub(super) func: Func,
    pub(super) result: u64,
    /// How many objects the host held before it began.
    pub(super) held: usize,
    /// The stack pointer before it began.
    pub(super) stack_pointer: u64,
    pub(super) caught: Option<Trap>,
    /// The most tasks that it has had at once.
    pub(super) most_tasks: usize,
    /// The number of its first task's stack, among those of all evaluations.
    pub(super) first_stack: usize,
}

impl Evaluation {
    /// The stacks of its tasks, by their number.
    pub(super) fn stacks(&self) -> impl Iterator<Item = StackId> + use<> {
        (self.first_stack..self.first_stack + self.most_tasks).map(StackId)
    }
}

/// The calls in progress in one task.
#[derive(Debug, Default)]
pub(super) struct Thread {
    /// The call that the task is to make, until it has.
    pub(super) first_call: Option<(Func, Vec<u64>)>,
    /// Whether it is at a `suspend`, which is over when the task next runs.
    is_suspended: bool,
    pub(super) frames: Vec<Activation>,
    /// The SSA values of every frame, outermost first.
    pub(super) values: Vec<Datum>,
    /// The addresses of the slots of every frame, likewise.
    pub(super) slots: Vec<u64>,
    /// In a checked evaluation, the taints of those addresses.
    pub(super) slot_taints: Vec<Taint>,
    /// In a checked evaluation, the taint of the argument that it was spawned with.
    spawned_with: Option<Taint>,
    /// What it costs to exist, if the program made it.
    _charge: Option<Charge>,
}

impl Thread {
    /// What a task counts for against the memory limit, whatever the host.
    const SIZE: u64 = 256;

    pub(super) fn new(func: Func, args: &[u64], charge: Option<Charge>) -> Self {
        Self { first_call: Some((func, args.into())), _charge: charge, ..Self::default() }
    }

    /// Every taint that its values have.
    pub(super) fn taints(&self) -> impl Iterator<Item = u64> {
        let of_values = self.values.iter().flat_map(|datum| datum.shadow().taints());
        of_values.chain(self.spawned_with.map(|Taint(word)| word))
    }

    pub(super) fn stack(&self, module: &Module) -> impl Iterator<Item = Frame> {
        self.frames.iter().rev().map(|activation| activation.frame(module))
    }
}

impl Run<'_> {
    /// Switches to the next ready task. If there is none, returns the status that the run stops with.
    pub(super) fn switch(&mut self) -> Trapping<Option<Status>> {
        self.park();
        let horizon = self.walker.horizon();
        match self.evaluation().tasks.next(horizon) {
            Next::Run(_) => self.unpark(),
            Next::Horizon => return Ok(Some(Status::Horizon)),
            Next::Idle if self.evaluation().tasks.get(Task::FIRST).is_some() => {
                return Err(TrapKind::Deadlock);
            }
            Next::Idle => return Ok(Some(Status::Finished)),
        }
        if std::mem::take(&mut self.thread.is_suspended) {
            self.complete(Datum::Empty);
        }
        if let Some((func, args)) = self.thread.first_call.take() {
            let params = &self.module.functions()[func].signature.params;
            let args = args.iter().zip(params).map(|(&word, &ty)| self.first_argument(word, ty));
            let args = args.collect::<Trapping<_>>()?;
            self.enter(func, args)?;
        }
        Ok(None)
    }

    /// An argument of a task's first call: the scalar `word`, or the value at that address.
    fn first_argument(&mut self, word: u64, ty: Type) -> Trapping<Datum> {
        let is_scalar = self.types().scalar(ty).is_some();
        let datum = if is_scalar { Datum::Word(word) } else { self.load(word, ty)? };
        let shadowed = match self.thread.spawned_with.take() {
            _ if !self.is_checked() => Ok(datum),
            Some(taint) => Ok(datum.with(Shadow::Scalar(taint))),
            None if is_scalar => self.adopt(datum, ty),
            None => self.shadow_at(word, ty).map(|shadow| datum.with(shadow)),
        };
        shadowed.map_err(Interrupt::into_trap)
    }

    /// Runs an intrinsic, and moves on unless it says why it cannot.
    pub(super) fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        inst: &Inst,
    ) -> Result<Option<Status>, Raised> {
        use Datum::{Empty, Word};
        let args = &inst.args[..];
        let word = |run: &Self, index: usize| run.word(args[index]);
        let result = match intrinsic {
            Intrinsic::Now => Word(self.evaluation().tasks.now()),
            Intrinsic::Suspend => {
                let until = word(self, 0);
                self.thread.is_suspended = true;
                self.evaluation().tasks.suspend(until);
                return Ok(self.switch()?);
            }
            Intrinsic::Spawn => {
                let (func, _) = self.resolve(Callee::Indirect, args)?;
                self.admit(Thread::SIZE)?;
                let charge = self.walker.ledger.charge(Thread::SIZE);
                let mut thread = Thread::new(func, &[word(self, 1)], Some(charge));
                thread.spawned_with = Some(self.taint_of(args[1]));
                let evaluation = self.evaluation();
                let number = evaluation.tasks.spawn(thread).as_u32();
                evaluation.most_tasks = evaluation.most_tasks.max(number as usize + 1);
                Word(number.into())
            }
            Intrinsic::Wake => {
                let task = Task::from_bits(word(self, 0) as u32);
                self.evaluation().tasks.wake(task);
                Empty
            }
            Intrinsic::CurrentTask => Word(self.task.map_or(0, Task::as_u32).into()),
            Intrinsic::NextWake => Word(self.evaluation().tasks.next_wake()),
            Intrinsic::EndTasks => {
                let mut released = 0;
                self.evaluation().tasks.end_others(|thread| released += thread.values.len());
                self.walker.parked_values -= released;
                let running = self.task.map_or(0, Task::as_u32) as usize;
                for (number, stack) in self.evaluation().stacks().enumerate().skip(1) {
                    if number != running {
                        self.walker.sanitizer.end_stack(stack);
                    }
                }
                let visited = self.evaluation().most_tasks;
                self.handle(visited);
                Empty
            }
            Intrinsic::Note => {
                let [pitch, velocity, duration, channel] =
                    [0, 1, 2, 3].map(|index| word(self, index).cast_signed());
                let event =
                    Event::note(self.evaluation().tasks.now(), channel, pitch, velocity, duration);
                return Ok(self.play(event.map_err(TrapKind::BadEvent)?)?);
            }
            Intrinsic::Try => {
                let (func, args) = self.resolve(Callee::Indirect, args)?;
                return Ok(self.enter(func, args).map(|()| None)?);
            }
            Intrinsic::Caught => {
                match self.evaluation().caught.take().map(|trap| TrapRecord::encode(&trap)) {
                    Some(record) => {
                        let address = self.allocate(record.len() as u64, 1, None)?;
                        self.walker.sanitizer.note_host_write(address, record.len() as u64);
                        self.walker.memory.write(address, &record).map(|()| Word(address))?
                    }
                    None => Word(0),
                }
            }
            Intrinsic::TrapMessage => {
                let records = TrapRecord(|address, len| self.walker.memory.bytes(address, len));
                records
                    .message(word(self, 0))
                    .map(|(address, len)| Datum::Slice { address, len })?
            }
            Intrinsic::Raise => return Err(Raised::Again(self.raise(args[0], args[1])?.into())),
            Intrinsic::Allocate => {
                let align = word(self, 1).checked_next_power_of_two().unwrap_or(1 << 63);
                let address = self.allocate(word(self, 0), align, None)?;
                self.walker.manual.insert(address);
                Word(address)
            }
            Intrinsic::Free => match word(self, 0) {
                address if address == 0 || self.walker.manual.remove(&address) => {
                    self.walker.sanitizer.note_free(address);
                    self.walker.memory.heap.retire(address);
                    Empty
                }
                _ => return Err(TrapKind::InvalidFree.into()),
            },
        };
        self.complete_checked(inst, result, Shadow::Plain)?;
        Ok(None)
    }

    /// The trap that `raise` raises, paid for by the bytes that it is made from.
    fn raise(&mut self, record: Value, message: Value) -> Trapping<Trap> {
        let (size, (message, len)) = (Cell::new(0), self.get(message).slice());
        let records = TrapRecord(|address, len| {
            self.walker.memory.bytes(address, len).inspect(|_| size.update(|size| size + len))
        });
        let raised = records.raised(self.word(record), message, len);
        self.bulk(size.get());
        raised
    }

    pub(super) fn signal(&mut self, signal: Signal, args: &[Value]) -> Trapping<Option<Status>> {
        let [channel, first, second] = [0, 1, 2].map(|index| self.word(args[index]).cast_signed());
        let event = Event::signal(self.evaluation().tasks.now(), channel, signal, first, second);
        self.play(event.map_err(TrapKind::BadEvent)?)
    }

    fn play(&mut self, event: Event) -> Trapping<Option<Status>> {
        match self.host.play(event) {
            Delivery::Taken => self.complete(Datum::Empty),
            Delivery::Full => return Ok(Some(Status::Full)),
            Delivery::NoPlayer => return Err(TrapKind::NoPlayer),
        }
        Ok(None)
    }

    /// Unwinds to the innermost `try` of the running task, or gives the trap back if none takes it.
    pub(super) fn unwind(&mut self, trap: Trap) -> Result<(), Trap> {
        let is_try = |inst: &Inst| inst.op == Op::Intrinsic(Intrinsic::Try);
        // A `try` that is the innermost instruction has not made its call, so the trap is its own.
        let callers = &self.thread.frames[..self.thread.frames.len().saturating_sub(1)];
        let handler =
            callers.iter().rposition(|caller| caller.inst(self.module).is_some_and(is_try));
        let Some(handler) = handler.filter(|_| trap.kind.is_catchable()) else { return Err(trap) };
        while self.thread.frames.len() > handler + 1 {
            self.leave(true);
        }
        self.evaluation().caught = Some(trap);
        self.complete(Datum::Word(0));
        Ok(())
    }

    /// A trap where the running task is, or where every task waits.
    pub(super) fn trap(&mut self, raised: Raised) -> Trap {
        let (kind, module) = match raised {
            Raised::Here(kind) => (kind, self.module),
            Raised::Again(trap) => return *trap,
        };
        if self.task.is_some() {
            return Trap::new(kind, self.thread.stack(module), self.thread.frames.len());
        }
        let stacks = self
            .evaluation()
            .tasks
            .states()
            .map(|thread| (thread.stack(module), thread.frames.len()));
        Trap::of_waiting_tasks(kind, stacks)
    }
}
