//! One evaluation: its frames, the flow of control between them, and its budgets.

use super::datum::{Datum, Ledger};
use super::liveness::Liveness;
use super::memory::{Allowance, Memory};
use super::{Walker, layout};
use crate::{
    Block, Body, Callee, Edge, Exit, Frame, Func, Host, Limits, Module, Op, Slot, Trap, TrapKind,
    Type, Value,
};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::ops::ControlFlow;
use std::rc::Rc;

pub(super) type Trapping<T = ()> = Result<T, TrapKind>;
type Arguments = SmallVec<[Datum; 4]>;

const STEPS_PER_REPORT: u64 = 1_000_000;

pub(super) struct Run<'a> {
    pub(super) walker: &'a mut Walker,
    pub(super) module: &'a Module,
    pub(super) host: &'a mut dyn Host,
    pub(super) ledger: Ledger,
    limits: Limits,
    /// The count of steps at which the limit is checked and the host is told.
    checkpoint: u64,
    frames: Vec<Activation<'a>>,
    /// The SSA values of every frame, outermost first.
    values: Vec<Datum>,
    /// The addresses of the slots of every frame, likewise.
    slots: Vec<u64>,
}

/// A call in progress.
#[derive(Clone, Copy)]
struct Activation<'a> {
    func: Func,
    body: &'a Body,
    block: Block,
    /// The instruction that is running; past the last one, the exit is.
    index: usize,
    first_value: usize,
    first_slot: usize,
    /// The stack pointer before the slots were made.
    stack_pointer: u64,
}

impl Activation<'_> {
    fn frame(&self) -> Frame {
        let block = &self.body.blocks[self.block];
        let span = block.insts.get(self.index).map_or(block.exit_span, |inst| inst.span);
        Frame { func: self.func, span }
    }
}

impl<'a> Run<'a> {
    pub(super) fn new(
        walker: &'a mut Walker,
        module: &'a Module,
        limits: Limits,
        host: &'a mut dyn Host,
    ) -> Self {
        let (ledger, frames, values, slots) = Default::default();
        let checkpoint = checkpoint_after(0, limits);
        Self { walker, module, host, ledger, limits, checkpoint, frames, values, slots }
    }

    pub(super) fn call(mut self, func: Func, args: &[u64], result: u64) -> Result<(), Trap> {
        let signature = &self.module.functions()[func].signature;
        assert_eq!(args.len(), signature.params.len(), "one argument for each parameter");
        self.enter(func, args.iter().map(|&word| Datum::Word(word)).collect())
            .and_then(|()| self.run())
            .and_then(|value| self.store(result, signature.result, &value))
            .map_err(|kind| Trap::new(kind, self.frames.iter().rev().map(Activation::frame)))
    }

    /// Runs until the outermost function returns.
    fn run(&mut self) -> Trapping<Datum> {
        loop {
            self.step(1)?;
            let Activation { body, block, index, .. } = *self.frame();
            let block = &body.blocks[block];
            match block.insts.get(index) {
                Some(inst) => match inst.op {
                    Op::Call(callee) => {
                        let (func, args) = self.resolve(callee, &inst.args)?;
                        self.enter(func, args)?;
                    }
                    _ => {
                        let result = self.execute(inst)?;
                        self.complete(result);
                    }
                },
                None => {
                    if let ControlFlow::Break(result) = self.exit(&block.exit)? {
                        return Ok(result);
                    }
                }
            }
        }
    }

    /// Gives the running instruction its result, and moves on.
    fn complete(&mut self, result: Datum) {
        let frame = self.frames.last_mut().expect("a function is running");
        let value = frame.body.blocks[frame.block].insts[frame.index].result;
        self.values[frame.first_value + value.index()] = result;
        frame.index += 1;
    }

    /// Breaks with the result of the whole evaluation.
    fn exit(&mut self, exit: &Exit) -> Trapping<ControlFlow<Datum>> {
        match exit {
            Exit::Jump(edge) => self.follow(edge),
            Exit::Branch(condition, [if_true, if_false]) => {
                self.follow(if self.word(*condition) != 0 { if_true } else { if_false });
            }
            Exit::Switch { value, cases, edges } => {
                let word = self.word(*value);
                let word =
                    if self.type_of(*value) == Type::BOOL { (word != 0).into() } else { word };
                let case = cases.iter().position(|&case| case == word);
                self.follow(&edges[case.unwrap_or(cases.len())]);
            }
            Exit::Return(value) => {
                let result = self.get(*value).clone();
                self.leave();
                if self.frames.is_empty() {
                    return Ok(ControlFlow::Break(result));
                }
                self.complete(result);
            }
            Exit::TailCall(callee, args) => {
                let (func, args) = self.resolve(*callee, args)?;
                let caller = self.leave();
                // A trap here belongs to the call, so its frame is put back for the report.
                self.enter(func, args).inspect_err(|_| self.frames.push(caller))?;
            }
            Exit::Panic(message) => {
                let text = String::from_utf8_lossy(self.text(*message)?);
                return Err(TrapKind::Panic(text.into_owned()));
            }
            Exit::Unreachable => return Err(TrapKind::Unreachable),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn follow(&mut self, edge: &Edge) {
        // All are read before any is written, since a loop may pass its own parameters.
        let args = self.gather(&edge.args);
        self.begin_block(edge.block, args);
    }

    fn begin_block(&mut self, block: Block, args: Arguments) {
        let frame = self.frames.last_mut().expect("a function is running");
        (frame.block, frame.index) = (block, 0);
        for (param, arg) in frame.body.blocks[block].params.iter().zip(args) {
            self.values[frame.first_value + param.index()] = arg;
        }
    }

    /// The function that a call runs, and its arguments.
    fn resolve(&self, callee: Callee, operands: &[Value]) -> Trapping<(Func, Arguments)> {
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

    fn enter(&mut self, func: Func, args: Arguments) -> Trapping {
        if self.frames.len() >= self.limits.depth as usize {
            return Err(TrapKind::DepthLimit(self.limits.depth));
        }
        let body = self.module.functions()[func].body.as_ref().expect("verified, and so defined");
        let frame = Activation {
            func,
            body,
            block: Block::ENTRY,
            index: 0,
            first_value: self.values.len(),
            first_slot: self.slots.len(),
            stack_pointer: self.walker.memory.stack.pointer(),
        };
        let size = body.values.len() as u64 * Datum::SIZE;
        self.with_room(&args, |memory, allowance| memory.admit(size, allowance))?;
        for &ty in body.slots.values() {
            let slot = layout(self.module, ty);
            let address = self.with_room(&args, |memory, allowance| {
                memory.push(slot.size, slot.align, allowance)
            })?;
            self.slots.push(address);
        }
        self.bulk(frame.stack_pointer - self.walker.memory.stack.pointer())?;
        self.values.resize(frame.first_value + body.values.len(), Datum::Empty);
        self.frames.push(frame);
        self.begin_block(Block::ENTRY, args);
        Ok(())
    }

    fn leave(&mut self) -> Activation<'a> {
        let frame = self.frames.pop().expect("a function is running");
        self.values.truncate(frame.first_value);
        self.slots.truncate(frame.first_slot);
        self.walker.memory.stack.pop(frame.stack_pointer);
        frame
    }

    fn frame(&self) -> &Activation<'a> {
        self.frames.last().expect("a function is running")
    }

    fn gather(&self, values: &[Value]) -> Arguments {
        values.iter().map(|&value| self.get(value).clone()).collect()
    }

    pub(super) fn get(&self, value: Value) -> &Datum {
        &self.values[self.frame().first_value + value.index()]
    }

    pub(super) fn word(&self, value: Value) -> u64 {
        self.get(value).word()
    }

    pub(super) fn type_of(&self, value: Value) -> Type {
        self.frame().body.values[value]
    }

    pub(super) fn slot_address(&self, slot: Slot) -> u64 {
        self.slots[self.frame().first_slot + slot.index()]
    }

    /// Pays for handling `size` bytes.
    pub(super) fn bulk(&mut self, size: u64) -> Trapping {
        self.step(size / Limits::BYTES_PER_STEP)
    }

    fn step(&mut self, count: u64) -> Trapping {
        self.walker.steps += count;
        if self.walker.steps > self.checkpoint { self.pass_checkpoint() } else { Ok(()) }
    }

    fn pass_checkpoint(&mut self) -> Trapping {
        let steps = self.walker.steps;
        if let Some(limit) = self.limits.steps.filter(|&limit| steps > limit) {
            return Err(TrapKind::StepLimit(limit));
        }
        self.checkpoint = checkpoint_after(steps, self.limits);
        obey(self.host.progress(steps))
    }

    /// A zeroed object on the heap.
    pub(super) fn allocate(&mut self, size: u64, align: u64) -> Trapping<u64> {
        if self.walker.collects_always || self.walker.memory.heap.is_due() {
            self.collect(&[]);
        }
        let address =
            self.with_room(&[], |memory, allowance| memory.allocate(size, align, allowance))?;
        self.bulk(size).map(|()| address)
    }

    /// Pays for making an SSA value of `size` bytes.
    pub(super) fn admit(&mut self, size: u64) -> Trapping {
        self.with_room(&[], |memory, allowance| memory.admit(size, allowance))?;
        self.bulk(size)
    }

    /// Takes memory, collecting garbage if there is too little. No frame holds `in_flight` yet.
    fn with_room<T>(
        &mut self,
        in_flight: &[Datum],
        take: impl Fn(&mut Memory, Allowance) -> Trapping<T>,
    ) -> Trapping<T> {
        let attempt = |run: &mut Self| {
            let spent = run.values.len() as u64 * Datum::SIZE + run.ledger.total();
            take(&mut run.walker.memory, Allowance { limit: run.limits.memory, spent })
        };
        attempt(self).or_else(|_| {
            self.collect(in_flight);
            let taken = attempt(self)?;
            // Or a program that lives at the limit could work for ever on a few steps.
            self.bulk(self.walker.memory.used()).map(|()| taken)
        })
    }

    fn collect(&mut self, in_flight: &[Datum]) {
        self.forget_dead_values();
        let scanner = self.walker.memory.scanner(self.module.types());
        let mut scanned = FxHashSet::default();
        let mut roots = Vec::new();
        for datum in self.values.iter().chain(in_flight) {
            match *datum {
                Datum::Word(address) | Datum::Slice { address, .. } => roots.push(address),
                Datum::Image(ref image) if scanned.insert(Rc::as_ptr(image)) => {
                    roots.extend(scanner.words(datum.image()).filter(|&word| word != 0));
                }
                Datum::Image(_) | Datum::Empty => {}
            }
        }
        self.walker.collect(self.module, roots);
    }

    fn forget_dead_values(&mut self) {
        for &Activation { func, body, block, index, first_value, .. } in &self.frames {
            let liveness = self.walker.liveness[func].get_or_insert_with(|| Liveness::new(body));
            let live = liveness.before(body, block, index);
            for value in body.values.keys().filter(|value| !live.contains(value)) {
                self.values[first_value + value.index()] = Datum::Empty;
            }
        }
    }
}

/// Stops the evaluation if the host says so.
pub(super) fn obey(answer: ControlFlow<()>) -> Trapping {
    answer.continue_value().ok_or(TrapKind::Cancelled)
}

fn checkpoint_after(steps: u64, limits: Limits) -> u64 {
    (steps + STEPS_PER_REPORT).min(limits.steps.unwrap_or(u64::MAX))
}
