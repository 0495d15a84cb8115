//! Arithmetic on 128-bit integers.

use super::Hazard;
use super::function::{Life, Operand, Writer};
use levare::ir::{BinaryOp, CheckedOp, CompareOp, Op, Type, UnaryOp};

impl Writer<'_, '_> {
    /// A constant, or another number converted.
    pub fn wide_input(&mut self, ty: Type) -> Operand {
        if self.one_in(2) {
            let from = self.number_type();
            let number = self.input(from);
            return self.inst(Op::Convert(ty), &[number]);
        }
        let [low, high] = [(); 2].map(|()| u128::from(self.word(Type::U64)));
        self.inst(Op::constant(ty, high << 64 | low), &[])
    }

    /// A function of `left`, of the same type.
    pub fn wide_computed(&mut self, left: Operand) -> Operand {
        let right = self.value(left.ty, Life::Lasting);
        match self.random.u8(..8) {
            _ if self.risks(Hazard::Division) => {
                let one = self.inst(Op::constant(left.ty, 1), &[]);
                let (op, bit) = (
                    self.pick(&[BinaryOp::Div, BinaryOp::Rem]),
                    self.binary(BinaryOp::And, right, one),
                );
                self.binary(op, left, bit)
            }
            _ if self.risks(Hazard::Overflow) => {
                let op = self.pick(CheckedOp::ALL);
                self.inst(Op::Checked(op), &[left, right])
            }
            0 => {
                let op = self.pick(&UnaryOp::ALL[..=UnaryOp::ReverseBits as usize]);
                let result = self.inst(Op::Unary(op), &[left]);
                self.inst(Op::Convert(left.ty), &[result])
            }
            1 => {
                let op = self.pick(CompareOp::ALL);
                let holds = self.compare(op, left, right);
                self.inst(Op::Select, &[holds, left, right])
            }
            2 => {
                let op = self.pick(CheckedOp::ALL);
                let overflows = self.inst(Op::Overflows(op), &[left, right]);
                let wrapped = self.inst(Op::Warn(op), &[left, right]);
                self.inst(Op::Select, &[overflows, right, wrapped])
            }
            _ => match self.pick(&BinaryOp::ALL[..=BinaryOp::RotateRight as usize]) {
                op if op.is_shift() => {
                    let amount = self.amount();
                    self.binary(op, left, amount)
                }
                op @ (BinaryOp::Div | BinaryOp::Rem) => {
                    // It is neither 0 nor -1.
                    let [one, mask] =
                        [1, !2].map(|bits| self.inst(Op::constant(left.ty, bits), &[]));
                    let odd = self.binary(BinaryOp::Or, right, one);
                    let divisor = self.binary(BinaryOp::And, odd, mask);
                    self.binary(op, left, divisor)
                }
                op => self.commuted(&[op], left, right),
            },
        }
    }

    pub fn wide_statement(&mut self) {
        let ty = self.pick(&[Type::I128, Type::U128]);
        let mut operand = self.value(ty, Life::Lasting);
        for _ in 0..self.random.u8(1..3) {
            operand = self.wide_computed(operand);
        }
        let to = if self.one_in(2) { ty } else { self.number_type() };
        self.kept(Op::Convert(to), &[operand]);
    }
}
