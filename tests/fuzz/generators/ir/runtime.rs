//! Tasks, caught traps, events and manual memory. A task or a caught trap shows the state of memory
//! at points that straight code hides.

use super::function::{Life, Operand, Writer};
use super::{Routine, types};
use levare::ir::{BinaryOp, Intrinsic, Op, Signal, Type};

impl Writer<'_, '_> {
    pub fn runtime_statement(&mut self) {
        match (self.random.u8(..8), self.world.procedure) {
            (0..3, Some(procedure)) if self.spend(procedure.cost) => self.attempt(procedure),
            (3 | 4, Some(procedure)) if self.spend(procedure.cost) => self.spawn(procedure),
            (5, _) => self.manual_memory(),
            (6, _) => self.play(),
            _ => self.wait(),
        }
    }

    fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Operand]) -> Operand {
        self.inst(Op::Intrinsic(intrinsic), args)
    }

    fn closure(&mut self, procedure: Routine, life: Life) -> [Operand; 2] {
        let pointer = self.builder.module().functions()[procedure.func].signature.params[0];
        let state = self.value(pointer, life);
        self.keep(state);
        [self.inst(Op::FuncAddr(procedure.func), &[]), state]
    }

    fn attempt(&mut self, procedure: Routine) {
        let closure = self.closure(procedure, Life::Frame);
        let finished = self.intrinsic(Intrinsic::Try, &closure);
        let trapped = self.inst(Op::Unary(levare::ir::UnaryOp::Not), &[finished]);
        self.when(trapped, |w| {
            let record = w.intrinsic(Intrinsic::Caught, &[]);
            let message = w.intrinsic(Intrinsic::TrapMessage, &[record]);
            w.consume(message);
            if w.one_in(4) && w.world.hazard.is_some() {
                let reason = w.literal();
                w.intrinsic(Intrinsic::Raise, &[record, reason]);
            }
        });
    }

    fn spawn(&mut self, procedure: Routine) {
        let closure = self.closure(procedure, Life::Lasting);
        let task = self.intrinsic(Intrinsic::Spawn, &closure);
        self.wait();
        match self.random.u8(..6) {
            0 => self.intrinsic(Intrinsic::EndTasks, &[]),
            _ => self.intrinsic(Intrinsic::Wake, &[task]),
        };
    }

    fn wait(&mut self) {
        let (now, ticks) = (self.intrinsic(Intrinsic::Now, &[]), self.random.u8(..3));
        let until = self.with_int(BinaryOp::Add, now, ticks);
        self.intrinsic(Intrinsic::Suspend, &[until]);
        let question = self.pick(&[Intrinsic::Now, Intrinsic::NextWake, Intrinsic::CurrentTask]);
        self.kept(Op::Intrinsic(question), &[]);
    }

    fn play(&mut self) {
        let [a, b, c, channel] = [63, 63, 63, 7].map(|mask| {
            let any = self.input_or_constant(Type::I64);
            let small = self.with_int(BinaryOp::And, any, mask);
            self.with_int(BinaryOp::Add, small, 1)
        });
        let signal = self.pick(Signal::ALL);
        self.intrinsic(Intrinsic::Note, &[a, b, c, channel]);
        // The note value of a metre is a power of two.
        let b = if signal == Signal::Meter { self.int(Type::I64, 8) } else { b };
        self.inst(Op::Signal(signal), &[channel, a, b]);
    }

    fn manual_memory(&mut self) {
        let (ty, align) = (self.any_type(), self.int(Type::USIZE, 8));
        let size = self.int(Type::USIZE, types::size(self.types(), ty));
        let bytes = self.intrinsic(Intrinsic::Allocate, &[size, align]);
        let to = self.builder.types().pointer(ty);
        let (pointer, value) =
            (self.inst(Op::Bitcast(to), &[bytes]), self.value(ty, Life::Lasting));
        self.inst(Op::Store, &[pointer, value]);
        self.arithmetic();
        self.kept(Op::Load, &[pointer]);
        self.intrinsic(Intrinsic::Free, &[bytes]);
    }
}
