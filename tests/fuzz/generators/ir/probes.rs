//! Small functions full of comparisons between related integers, called on a grid of edge values.
//! They test what the optimiser deduces about ranges, which one input would seldom contradict.

use super::Routine;
use super::function::{Life, Operand, Writer};
use levare::ir::{BinaryOp, Callee, CompareOp, Edge, GlobalDef, Init, Op, Span, Type};

/// How many values each parameter takes.
const GRID: u64 = 7;

impl Writer<'_, '_> {
    /// A writable table, which the optimiser cannot see into.
    fn table(&mut self, ty: Type, words: &[u64]) -> Operand {
        let (size, endian) = (self.scalar(ty).size(), self.types().target().endian());
        let mut bytes = vec![0; size as usize * words.len()];
        bytes
            .chunks_mut(size as usize)
            .zip(words)
            .for_each(|(chunk, &word)| endian.write(chunk, word));
        let array = self.builder.types().array(ty, words.len() as u64);
        let def = GlobalDef::variable("edges", array, Init::Bytes(bytes.into()), Span::default());
        let global = self.builder.module_mut().add_global(def);
        self.inst(Op::GlobalAddr(global), &[])
    }

    /// A scalar that is not a constant.
    pub fn disguised(&mut self, ty: Type, word: u64) -> Operand {
        let table = self.table(ty, &[word]);
        let address = self.inst(Op::FieldAddr(0), &[table]);
        self.inst(Op::Load, &[address])
    }

    /// Calls a probe with every pair from a table.
    pub fn call_on_grid(&mut self, probe: Routine, ty: Type) {
        let edges: Vec<_> = (0..GRID).map(|_| self.word(ty)).collect();
        let (table, [round, done]) = (self.table(ty, &edges), self.blocks());
        let (counter, zero) =
            (self.param(round, Type::USIZE, Life::Lasting), self.int(Type::USIZE, 0));
        self.builder.jump(Edge::new(round, &[zero.value]));
        self.builder.switch_to(round);
        let args = [BinaryOp::Div, BinaryOp::Rem].map(|op| {
            let index = self.with_int(op, counter, GRID);
            let address = self.inst(Op::ElementAddr, &[table, index]);
            self.inst(Op::Load, &[address])
        });
        let result = self.inst(Op::Call(Callee::Direct(probe.func)), &args);
        self.observe(result);
        let (next, end) =
            (self.with_int(BinaryOp::Add, counter, 1), self.int(Type::USIZE, GRID * GRID));
        self.test(CompareOp::Lt, next, end, Edge::new(round, &[next.value]), done.into());
        self.builder.switch_to(done);
    }

    pub fn probe_statement(&mut self, ty: Type, may_nest: bool) {
        match self.random.u8(..if may_nest { 20 } else { 12 }) {
            0..5 => {
                let related = self.related(ty);
                self.keep(related);
            }
            5..9 => {
                let holds = self.relation(ty);
                self.observe(holds);
            }
            9 => self.guarded_arithmetic(),
            10 => self.arithmetic(),
            11 => self.assign_variable(),
            12..16 => {
                let holds = self.relation(ty);
                self.when(holds, Self::some_statements);
            }
            16 => self.switch(),
            17 => self.diamond(),
            _ => self.wild_loop(),
        }
    }

    fn relation(&mut self, ty: Type) -> Operand {
        let left = if self.one_in(3) { self.related(ty) } else { self.input(ty) };
        let right = if self.one_in(3) { self.constant(ty) } else { self.input(ty) };
        let (op, view) = (self.pick(CompareOp::ALL), self.int_type());
        let [left, right] = [left, right]
            .map(|side| if view == ty { side } else { self.inst(Op::Convert(view), &[side]) });
        let holds = self.compare(op, left, right);
        if self.one_in(6) {
            let (op, other) = (self.pick(&[BinaryOp::And, BinaryOp::Or]), self.relation(ty));
            return self.binary(op, holds, other);
        }
        holds
    }

    /// A value that is usually, but not always, ordered with respect to another.
    fn related(&mut self, ty: Type) -> Operand {
        use BinaryOp::{Add, And, Div, Max, Min, Mul, Or, Rem, Shl, Shr, Sub};
        let (base, small) = (self.input(ty), self.pick(&[1, 1, 1, 2, 3, 4, 7]));
        match self.random.u8(..8) {
            0..3 => {
                let op = self.pick(&[Add, Sub]);
                self.with_int(op, base, small)
            }
            3 => {
                let op = self.pick(&[And, Div, Mul, Or, Rem, Shl, Shr]);
                self.with_int(op, base, small)
            }
            4 => {
                let view = super::types::any_int(&mut self.random);
                let viewed = self.inst(Op::Convert(view), &[base]);
                let viewed = if self.one_in(2) { viewed } else { self.computed(viewed) };
                self.inst(Op::Convert(ty), &[viewed])
            }
            _ => {
                let (op, other) =
                    (self.pick(&[Add, Sub, Sub, Min, Max, And]), self.input_or_constant(ty));
                self.binary(op, base, other)
            }
        }
    }
}
