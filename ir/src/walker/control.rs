//! One evaluation: its frames, and the flow of control between them.

use super::datum::{Datum, Shadow};
use super::memory::Memory;
use super::tasks::{Evaluation, Thread};
use super::{Walker, layout};
use crate::runtime::{Raised, Status, Task};
use crate::sanitizer::{Interrupt, StackId};
use crate::{
    Block, Body, Callee, Edge, Exit, Frame, Func, Host, Inst, Intrinsic, Layout, Module, Op, Slot,
    Trap, TrapKind, Type, Value,
};
use cranelift_entity::EntityRef;
use smallvec::SmallVec;
use std::ops::ControlFlow;

pub(super) type Trapping<T = ()> = Result<T, TrapKind>;
type Arguments = SmallVec<[Datum; 4]>;

/// The innermost evaluation, while it runs.
pub(super) struct Run<'a> {
    pub(super) walker: &'a mut Walker,
    pub(super) module: &'a Module,
    pub(super) host: &'a mut dyn Host,
    /// The running task, whose thread is here and not with the scheduler.
    pub(super) task: Option<Task>,
    pub(super) thread: Thread,
    /// The code of the innermost frame.
    body: Option<&'a Body>,
}

/// A call in progress.
#[derive(Clone, Copy, Debug)]
pub(super) struct Activation {
    pub(super) func: Func,
    pub(super) block: Block,
    /// The instruction that is running; past the last one, the exit is.
    pub(super) index: usize,
    pub(super) first_value: usize,
    first_slot: usize,
    pub(super) first_taint: usize,
    /// The stack pointer before the slots were made.
    stack_pointer: u64,
}

impl Activation {
    pub(super) fn body<'m>(&self, module: &'m Module) -> &'m Body {
        module.functions()[self.func].body.as_ref().expect("verified, and so defined")
    }

    pub(super) fn inst<'m>(&self, module: &'m Module) -> Option<&'m Inst> {
        self.body(module).blocks[self.block].insts.get(self.index)
    }

    pub(super) fn frame(&self, module: &Module) -> Frame {
        let exit_span = self.body(module).blocks[self.block].exit_span;
        Frame { func: self.func, span: self.inst(module).map_or(exit_span, |inst| inst.span) }
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.park();
    }
}

impl<'a> Run<'a> {
    pub(super) fn new(walker: &'a mut Walker, module: &'a Module, host: &'a mut dyn Host) -> Self {
        let mut run =
            Self { walker, module, host, task: None, thread: Thread::default(), body: None };
        run.unpark();
        run
    }

    pub(super) fn evaluation(&mut self) -> &mut Evaluation {
        self.walker.evaluations.last_mut().expect("an evaluation is in progress")
    }

    /// Takes the running task's thread from the scheduler.
    pub(super) fn unpark(&mut self) {
        let tasks =
            &mut self.walker.evaluations.last_mut().expect("an evaluation is in progress").tasks;
        self.task = tasks.running();
        self.thread =
            self.task.and_then(|task| tasks.get_mut(task)).map(std::mem::take).unwrap_or_default();
        self.walker.parked_values -= self.thread.values.len();
        let stack = self.evaluation().first_stack + self.task.map_or(0, Task::as_u32) as usize;
        self.walker.sanitizer.switch_to(StackId(stack));
        self.find_body();
    }

    /// Gives the thread back, unless its task has ended.
    pub(super) fn park(&mut self) {
        let (task, thread) = (self.task.take(), std::mem::take(&mut self.thread));
        let tasks =
            &mut self.walker.evaluations.last_mut().expect("an evaluation is in progress").tasks;
        if let Some(parked) = task.and_then(|task| tasks.get_mut(task)) {
            self.walker.parked_values += thread.values.len();
            *parked = thread;
        }
    }

    /// Runs for at most `steps` steps, and any that a bulk operation adds.
    pub(super) fn run(&mut self, steps: u64) -> Result<Status, Trap> {
        let last_step = self.walker.steps.saturating_add(steps);
        loop {
            match self.run_until(last_step) {
                Ok(status) => return Ok(status),
                Err(raised) => {
                    let trap = self.trap(raised);
                    self.unwind(trap)?;
                }
            }
        }
    }

    fn run_until(&mut self, last_step: u64) -> Result<Status, Raised> {
        let mut status = self.switch()?;
        while status.is_none() && self.walker.steps < last_step {
            self.walker.steps += 1;
            let Activation { block, index, .. } = *self.frame();
            let block = &self.body().blocks[block];
            let inst = block.insts.get(index);
            let checked = match inst {
                _ if !self.is_checked() => Ok(Shadow::Plain),
                Some(inst) => self.check_inst(inst),
                None => self.check_exit(&block.exit).map(|()| Shadow::Plain),
            };
            status = match (checked, inst) {
                (Ok(_), _) if let Some(func) = self.undefined_callee(inst, &block.exit) => {
                    Some(Status::Needs(func))
                }
                (Ok(shadow), Some(inst)) => self.inst(inst, shadow)?,
                (Ok(_), None) => self.exit(&block.exit)?,
                (Err(Interrupt::Needs(global)), _) => Some(Status::NeedsGlobal(global)),
                (Err(interrupt), _) => return Err(interrupt.into_trap().into()),
            };
        }
        Ok(status.unwrap_or(Status::Paused))
    }

    /// The function that `inst`, or else `exit`, is about to run, if that is undefined.
    fn undefined_callee(&self, inst: Option<&Inst>, exit: &Exit) -> Option<Func> {
        let (callee, args) = match (inst.map(|inst| (inst.op, &inst.args[..])), exit) {
            _ if self.walker.undefined.is_empty() => return None,
            (Some((Op::Call(callee), args)), _) => (callee, args),
            (None, Exit::TailCall(callee, args)) => (*callee, &args[..]),
            (Some((Op::Intrinsic(Intrinsic::Try | Intrinsic::Spawn), args)), _) => {
                (Callee::Indirect, args)
            }
            _ => return None,
        };
        let (func, _) = self.resolve(callee, args).ok()?;
        self.walker.undefined.contains(&func).then_some(func)
    }

    fn inst(&mut self, inst: &Inst, shadow: Shadow) -> Result<Option<Status>, Raised> {
        self.handle(inst.args.len());
        match inst.op {
            Op::Call(callee) => {
                let (func, args) = self.resolve(callee, &inst.args)?;
                self.enter(func, args)?;
            }
            Op::CallHost(func) => {
                self.walker.host_args = inst.args.iter().map(|&arg| self.word(arg)).collect();
                return Ok(Some(Status::Host(func)));
            }
            Op::Intrinsic(intrinsic) => return self.intrinsic(intrinsic, inst),
            Op::Signal(signal) => return Ok(self.signal(signal, &inst.args)?),
            _ => {
                let result = self.execute(inst)?;
                self.complete_checked(inst, result, shadow)?;
            }
        }
        Ok(None)
    }

    /// As [`complete`](Self::complete), for a result that has no shadow yet.
    pub(super) fn complete_checked(
        &mut self,
        inst: &Inst,
        mut result: Datum,
        shadow: Shadow,
    ) -> Trapping {
        if self.is_checked() {
            result = self.track(inst, result, shadow).map_err(Interrupt::into_trap)?;
        }
        self.complete(result);
        Ok(())
    }

    /// Gives the running instruction its result, and moves on.
    pub(super) fn complete(&mut self, result: Datum) {
        let body = self.body();
        let frame = self.thread.frames.last_mut().expect("a function is running");
        let value = body.blocks[frame.block].insts[frame.index].result;
        self.thread.values[frame.first_value + value.index()] = result;
        frame.index += 1;
    }

    fn exit(&mut self, exit: &Exit) -> Trapping<Option<Status>> {
        match exit {
            Exit::Jump(edge) => self.follow(edge),
            Exit::Branch(condition, [if_true, if_false]) => {
                self.follow(if self.word(*condition) != 0 { if_true } else { if_false });
            }
            Exit::Switch { value, cases, edges } => {
                let word = match self.type_of(*value) {
                    Type::BOOL => (self.word(*value) != 0).into(),
                    Type::I128 | Type::U128 => self.bits(*value),
                    _ => self.word(*value).into(),
                };
                let case = cases.iter().position(|&case| case == word);
                let case = case.unwrap_or(cases.len());
                self.handle(case);
                self.follow(&edges[case]);
            }
            Exit::Return(value) => {
                let result = self.get(*value).clone();
                self.leave(false);
                if self.thread.frames.is_empty() {
                    return self.finish_task(&result);
                }
                let Activation { block, index, .. } = *self.frame();
                let was_try =
                    self.body().blocks[block].insts[index].op == Op::Intrinsic(Intrinsic::Try);
                self.complete(if was_try { Datum::Word(1) } else { result });
            }
            Exit::TailCall(callee, args) => {
                let (func, args) = self.resolve(*callee, args)?;
                let caller = self.leave(false);
                let depth = self.thread.frames.len();
                // The caller's frame is put back for the report of a trap here.
                self.enter(func, args).inspect_err(|_| self.thread.frames.insert(depth, caller))?;
            }
            Exit::Panic(message) => {
                let text = String::from_utf8_lossy(self.text(*message)?).into_owned();
                self.bulk(text.len() as u64);
                return Err(TrapKind::Panic(text));
            }
            Exit::Unreachable => return Err(TrapKind::Unreachable),
        }
        Ok(None)
    }

    fn finish_task(&mut self, result: &Datum) -> Trapping<Option<Status>> {
        if self.task == Some(Task::FIRST) {
            let Evaluation { func, result: address, .. } = *self.evaluation();
            let ty = self.module.functions()[func].signature.result;
            self.store(address, ty, result)?;
            if self.is_checked() {
                self.set_shadow_at(address, ty, result).map_err(Interrupt::into_trap)?;
            }
        }
        self.evaluation().tasks.finish();
        self.switch()
    }

    fn follow(&mut self, edge: &Edge) {
        // All are read before any is written, since a loop may pass its own parameters.
        let args = self.gather(&edge.args);
        self.handle(args.len());
        self.begin_block(edge.block, args);
    }

    fn begin_block(&mut self, block: Block, args: Arguments) {
        let body = self.body();
        let frame = self.thread.frames.last_mut().expect("a function is running");
        (frame.block, frame.index) = (block, 0);
        for (param, arg) in body.blocks[block].params.iter().zip(args) {
            self.thread.values[frame.first_value + param.index()] = arg;
        }
    }

    /// The function that a call runs, and its arguments.
    pub(super) fn resolve(
        &self,
        callee: Callee,
        operands: &[Value],
    ) -> Trapping<(Func, Arguments)> {
        if let Callee::Direct(func) = callee {
            return Ok((func, self.gather(operands)));
        }
        let (pointer, args) = (operands[0], &operands[1..]);
        let suits = |&func: &Func| {
            self.walker.is_exposed[func]
                && self.module.functions()[func].ty == self.type_of(pointer)
        };
        let func = Func::from_address(self.word(pointer)).filter(suits);
        Ok((func.ok_or(TrapKind::BadFunctionPointer)?, self.gather(args)))
    }

    pub(super) fn enter(&mut self, func: Func, args: Arguments) -> Trapping {
        if self.thread.frames.len() >= self.walker.limits.depth as usize {
            return Err(TrapKind::DepthLimit(self.walker.limits.depth));
        }
        let body = self.module.functions()[func].body.as_ref().expect("verified, and so defined");
        let frame = Activation {
            func,
            block: Block::ENTRY,
            index: 0,
            first_value: self.thread.values.len(),
            first_slot: self.thread.slots.len(),
            first_taint: self.thread.slot_taints.len(),
            stack_pointer: self.walker.memory.stack.pointer(),
        };
        let size = body.values.len() as u64 * Datum::SIZE;
        self.with_room(&args, |memory, allowance| memory.admit(size, allowance))?;
        // A frame that is too large is the callee's fault, so the report starts there.
        self.make_slots(body, &args).inspect_err(|_| self.thread.frames.push(frame))?;
        self.handle(body.values.len() + body.slots.len());
        self.thread.values.resize(frame.first_value + body.values.len(), Datum::Empty);
        self.thread.frames.push(frame);
        self.body = Some(body);
        self.begin_block(Block::ENTRY, args);
        if self.is_checked() { self.begin_slots().map_err(Interrupt::into_trap) } else { Ok(()) }
    }

    fn make_slots(&mut self, body: &Body, in_flight: &[Datum]) -> Trapping {
        // Only the first tasks of evaluations end in the reverse order that they began in.
        // Shadow memory covers only the heap.
        let has_stack = self.task == Some(Task::FIRST) && !self.is_checked();
        if !has_stack && !body.slots.is_empty() && self.walker.memory.heap.is_due() {
            self.collect(in_flight);
        }
        let place = if has_stack { Memory::push } else { Memory::allocate_slot };
        let mut total = 0;
        for &ty in body.slots.values() {
            let Layout { size, align, .. } = *layout(self.module, ty);
            // Even an empty slot takes room, as the host must keep its address.
            let address = self.with_room(in_flight, |memory, allowance| {
                place(memory, size.max(1), align, allowance)
            })?;
            self.thread.slots.push(address);
            total += size.max(align);
        }
        self.bulk(total);
        Ok(())
    }

    pub(super) fn leave(&mut self, is_unwound: bool) -> Activation {
        if self.is_checked() {
            self.end_slots(is_unwound).expect("ending a slot cannot fail");
        }
        let frame = self.thread.frames.pop().expect("a function is running");
        self.thread.values.truncate(frame.first_value);
        self.thread.slots.truncate(frame.first_slot);
        self.thread.slot_taints.truncate(frame.first_taint);
        if self.task == Some(Task::FIRST) {
            self.walker.memory.stack.pop(frame.stack_pointer);
        }
        self.find_body();
        frame
    }

    fn find_body(&mut self) {
        self.body = self.thread.frames.last().map(|frame| frame.body(self.module));
    }

    pub(super) fn body(&self) -> &'a Body {
        self.body.expect("a function is running")
    }

    pub(super) fn frame(&self) -> &Activation {
        self.thread.frames.last().expect("a function is running")
    }

    fn gather(&self, values: &[Value]) -> Arguments {
        values.iter().map(|&value| self.get(value).clone()).collect()
    }

    pub(super) fn get(&self, value: Value) -> &Datum {
        &self.thread.values[self.frame().first_value + value.index()]
    }

    pub(super) fn word(&self, value: Value) -> u64 {
        self.get(value).word()
    }

    pub(super) fn type_of(&self, value: Value) -> Type {
        self.body().values[value]
    }

    pub(super) fn slot_address(&self, slot: Slot) -> u64 {
        self.thread.slots[self.frame().first_slot + slot.index()]
    }
}

/// Stops the evaluation if the host says so.
pub(super) fn obey(answer: ControlFlow<()>) -> Trapping {
    answer.continue_value().ok_or(TrapKind::Cancelled)
}
