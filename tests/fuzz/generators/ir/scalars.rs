//! Constants, arithmetic and conditions.

use super::function::{Life, Operand, Writer};
use super::{Hazard, types};
use levare::ir::scalar::Scalar;
use levare::ir::{BinaryOp, CheckedOp, CompareOp, Op, Type, TypeKind, UnaryOp};

const FLOATS: &[f64] = &[
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    0.5,
    2.5,
    -3.5,
    0.1,
    255.9,
    -129.0,
    2147483648.0,
    16777217.0,
    9.3e18,
    1.9e19,
    1e-40,
    5e-324,
    f64::MAX,
    f64::INFINITY,
    f64::NEG_INFINITY,
];

impl Writer<'_, '_> {
    pub fn scalar(&self, ty: Type) -> Scalar {
        self.types().scalar(ty).unwrap()
    }

    /// `value`, wrapped to the integer type `ty`.
    pub fn int(&mut self, ty: Type, value: impl Into<i128>) -> Operand {
        self.inst(Op::Const(ty, self.scalar(ty).normalize(value.into() as u64)), &[])
    }

    /// The word of a number, `bool` or `char`; mostly one at an edge of a type or of an encoding.
    pub fn word(&mut self, ty: Type) -> u64 {
        let (scalar, bits) = (self.scalar(ty), self.random.u64(..));
        let float =
            if self.one_in(2) { self.pick(FLOATS) } else { f64::from(self.random.i16(..)) / 16.0 };
        let power =
            1u64 << if self.one_in(2) { self.pick(&[7, 8, 15, 16, 31, 32]) } else { bits % 64 };
        let near = self.pick(&[0, 0, 1, u64::MAX]);
        scalar.normalize(match (ty, self.random.u8(..10)) {
            (Type::BOOL, _) => bits & 1,
            (Type::CHAR, _) => self.pick(&[0, 0x41, 0x42, 0xff, 0xd7ff, 0xe000, 0x10_ffff]),
            (_, 0) => bits,
            (Type::F32, 1) => bits | 0x7f80_0001,
            (Type::F64, 1) => bits | 0x7ff << 52 | 1,
            (Type::F32, _) => (float as f32).to_bits().into(),
            (Type::F64, _) => float.to_bits(),
            (_, 1) => self.pick(&[scalar.min_word(), scalar.max_word()]).wrapping_add(near),
            (_, 2 | 3) => power.wrapping_add(near),
            (_, 4) => power.wrapping_neg().wrapping_add(near),
            (_, 5 | 6) => near,
            _ => (bits % 14).wrapping_sub(3),
        })
    }

    pub fn constant(&mut self, ty: Type) -> Operand {
        let word = self.word(ty);
        self.inst(Op::Const(ty, word), &[])
    }

    /// An integer type, usually one that the program already uses.
    pub fn int_type(&mut self) -> Type {
        let ty = self.any_type();
        match self.kind(ty) {
            TypeKind::Int(_) if ty.wide().is_none() => ty,
            _ if self.one_in(3) => types::any_int(&mut self.random),
            _ => self.int_type(),
        }
    }

    pub fn number_type(&mut self) -> Type {
        if self.one_in(4) { self.pick(&[Type::F32, Type::F64]) } else { self.int_type() }
    }

    /// A number, `bool` or `char`; preferably converted from an existing value.
    pub fn input(&mut self, ty: Type) -> Operand {
        let is_number = |types: &levare::ir::Types, ty| {
            matches!(types.kind(ty), TypeKind::Int(_) | TypeKind::Float(_))
        };
        if let Some(found) =
            self.find(Life::Lasting, |_, found| found == ty).filter(|_| !self.one_in(6))
        {
            return found;
        }
        match self.find(Life::Lasting, is_number) {
            Some(other) if is_number(self.types(), ty) && !self.one_in(4) => {
                self.inst(Op::Convert(ty), &[other])
            }
            _ => {
                let word = self.word(ty);
                self.disguised(ty, word)
            }
        }
    }

    pub fn input_or_constant(&mut self, ty: Type) -> Operand {
        if self.one_in(2) { self.constant(ty) } else { self.input(ty) }
    }

    pub fn binary(&mut self, op: BinaryOp, left: Operand, right: Operand) -> Operand {
        self.inst(Op::Binary(op), &[left, right])
    }

    pub fn with_int(&mut self, op: BinaryOp, left: Operand, right: impl Into<i128>) -> Operand {
        let right = self.int(left.ty, right);
        self.binary(op, left, right)
    }

    pub fn compare(&mut self, op: CompareOp, left: Operand, right: Operand) -> Operand {
        if self.one_in(3) {
            return self.inst(Op::Compare(op.swapped()), &[right, left]);
        }
        self.inst(Op::Compare(op), &[left, right])
    }

    /// A condition. Its operands stay in scope, so that the guarded code tends to use them.
    pub fn condition(&mut self) -> Operand {
        if self.one_in(6) {
            return self.input(Type::BOOL);
        }
        let ty =
            if self.one_in(10) { self.pick(&[Type::BOOL, Type::CHAR]) } else { self.number_type() };
        let (left, right, op) =
            (self.input(ty), self.input_or_constant(ty), self.pick(CompareOp::ALL));
        self.keep(left);
        let holds = self.compare(op, left, right);
        if self.one_in(6) { self.inst(Op::Unary(UnaryOp::Not), &[holds]) } else { holds }
    }

    /// A chain of operations, each on the result of the last.
    pub fn arithmetic(&mut self) {
        let ty =
            if self.one_in(8) { self.pick(&[Type::BOOL, Type::CHAR]) } else { self.number_type() };
        let mut operand = self.input(ty);
        for _ in 0..self.random.u8(1..4) {
            operand = if self.one_in(4) { self.converted(operand) } else { self.computed(operand) };
        }
        self.keep(operand);
    }

    /// A function of a number, `bool` or `char`, of the same type.
    pub fn computed(&mut self, left: Operand) -> Operand {
        use BinaryOp::{Add, And, Mul, Or, Sub, Xor};
        let (is_float, right) = (self.scalar(left.ty).is_float(), self.input_or_constant(left.ty));
        match (left.ty, self.random.u8(..10)) {
            (Type::CHAR, _) | (_, 0) => {
                let op = self.pick(CompareOp::ALL);
                let holds = self.compare(op, left, right);
                let other = if self.one_in(2) { right } else { self.input_or_constant(left.ty) };
                self.inst(Op::Select, &[holds, left, other])
            }
            (Type::BOOL, 1..4) => self.inst(Op::Unary(UnaryOp::Not), &[left]),
            (Type::BOOL, _) => self.commuted(&[And, Or, Xor], left, right),
            (_, 1 | 2) => {
                let applies =
                    |op: &&UnaryOp| if is_float { op.takes_floats() } else { op.takes_ints() };
                let op =
                    self.pick(&UnaryOp::ALL.iter().filter(applies).copied().collect::<Vec<_>>());
                let result = self.inst(Op::Unary(op), &[left]);
                if op.counts_bits() { self.inst(Op::Convert(left.ty), &[result]) } else { result }
            }
            (_, 3) if is_float => {
                let addend = self.input_or_constant(left.ty);
                self.inst(Op::MulAdd, &[left, right, addend])
            }
            (_, 3) => self.idiom(left, right),
            (_, 4..6) => self.commuted(&[Add, Add, Sub, Mul], left, right),
            _ => {
                let applies =
                    |op: &&BinaryOp| if is_float { op.takes_floats() } else { op.takes_ints() };
                let op =
                    self.pick(&BinaryOp::ALL.iter().filter(applies).copied().collect::<Vec<_>>());
                self.without_trap(op, left, right)
            }
        }
    }

    /// An idiom that the optimiser recognises, or a near miss of one.
    fn idiom(&mut self, left: Operand, right: Operand) -> Operand {
        let bits = self.scalar(left.ty).bits();
        let (amount, miss) = (self.random.u32(1..bits), self.pick(&[0, 0, 0, 1]));
        if self.one_in(2) {
            let (high, low) = (
                self.with_int(BinaryOp::Shl, left, amount),
                self.with_int(BinaryOp::Shr, left, bits - amount + miss),
            );
            return self.commuted(&[BinaryOp::Or, BinaryOp::Xor, BinaryOp::Add], high, low);
        }
        let (remainder, expected) =
            (self.with_int(BinaryOp::Rem, left, 1u64 << amount), self.int(left.ty, miss));
        let op = self.pick(&[CompareOp::Eq, CompareOp::Ne]);
        let holds = self.compare(op, remainder, expected);
        self.inst(Op::Select, &[holds, left, right])
    }

    pub fn commuted(&mut self, ops: &[BinaryOp], left: Operand, right: Operand) -> Operand {
        let op = self.pick(ops);
        if self.one_in(3) { self.binary(op, right, left) } else { self.binary(op, left, right) }
    }

    fn without_trap(&mut self, op: BinaryOp, left: Operand, right: Operand) -> Operand {
        let scalar = self.scalar(left.ty);
        if op.is_shift() {
            let amount = self.amount();
            return self.binary(op, left, amount);
        }
        if scalar.is_float() || !matches!(op, BinaryOp::Div | BinaryOp::Rem) {
            return self.commuted(&[op], left, right);
        }
        let divisor = match scalar.value(self.word(left.ty)) {
            _ if self.risks(Hazard::Division) => self.with_int(BinaryOp::Rem, right, 2),
            -1..=1 => {
                let odd = self.with_int(BinaryOp::Or, right, 1);
                self.with_int(BinaryOp::And, odd, -3)
            }
            divisor => self.int(left.ty, divisor),
        };
        self.binary(op, left, divisor)
    }

    pub fn amount(&mut self) -> Operand {
        let (ty, small) = (self.int_type(), self.random.u8(..66));
        if self.one_in(2) { self.int(ty, small) } else { self.input_or_constant(ty) }
    }

    fn converted(&mut self, from: Operand) -> Operand {
        let to = if from.ty == Type::BOOL || from.ty == Type::CHAR {
            self.int_type()
        } else {
            self.number_type()
        };
        let (size, is_float) = (self.scalar(from.ty).size(), self.scalar(from.ty).is_float());
        match self.random.u8(..6) {
            0 if from.ty == Type::U8 => self.inst(Op::Convert(Type::CHAR), &[from]),
            1 => self.condition(),
            2 if !is_float && size >= 4 => {
                self.inst(Op::Bitcast(if size == 4 { Type::F32 } else { Type::F64 }), &[from])
            }
            2..5 if self.scalar(to).size() == size => self.inst(Op::Bitcast(to), &[from]),
            _ => self.inst(Op::Convert(to), &[from]),
        }
    }

    /// An operation that can trap, behind the test that it will not. It must not be hoisted.
    pub fn guarded_arithmetic(&mut self) {
        let (ty, checked) = (self.int_type(), self.pick(CheckedOp::ALL));
        let left = self.input(ty);
        let divides = self.one_in(3) || self.world.hazard == Some(Hazard::Division);
        let (op, right, is_unsafe, hazard) = if divides {
            let (op, right, zero) = (
                self.pick(&[BinaryOp::Div, BinaryOp::Rem]),
                self.input_or_constant(ty),
                self.int(ty, 0),
            );
            let right = if self.one_in(2) { self.with_int(BinaryOp::Rem, right, 3) } else { right };
            (Op::Binary(op), right, self.compare(CompareOp::Le, right, zero), Hazard::Division)
        } else {
            let right = if checked.wrapping().is_shift() {
                self.amount()
            } else {
                self.input_or_constant(ty)
            };
            self.kept(Op::Warn(checked), &[left, right]);
            (
                Op::Checked(checked),
                right,
                self.inst(Op::Overflows(checked), &[left, right]),
                Hazard::Overflow,
            )
        };
        if self.risks(hazard) {
            // Few values are zero by chance.
            let right = if divides { self.with_int(BinaryOp::And, right, 4) } else { right };
            return self.kept(op, &[left, right]);
        }
        self.keep(is_unsafe);
        let is_safe = self.inst(Op::Unary(UnaryOp::Not), &[is_unsafe]);
        self.when(is_safe, |w| w.kept(op, &[left, right]));
    }
}
