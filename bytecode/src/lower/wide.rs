//! Expands operations on 128-bit integers into operations on their two words.
//!
//! Everything is straight code, so that the optimiser can drop what a known half makes needless:
//! `a as u128 * b as u128` becomes one `mul` and one `mul_high`. Division, and conversion to and
//! from floats, are services.

use super::{Lowering, one};
use crate::flat::{self, Op, Value, Values};
use crate::{Failure, Service, WideOp};
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::{Scalar, Wide};
use levare_ir::{self as ir, BinaryOp, CheckedOp, CompareOp, Endian, Type, UnaryOp};
use std::collections::BTreeMap;

/// The words of a 128-bit integer.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) low: Value,
    pub(super) high: Value,
}

impl Lowering<'_> {
    /// Lowers an arithmetic instruction whose first operand or result has the type `wide`.
    pub(super) fn wide_inst(&mut self, inst: &ir::Inst, wide: Wide) -> Values {
        let (from, to) = (self.body.values[inst.args[0]], self.body.values[inst.result]);
        if let ir::Op::Convert(_) | ir::Op::Bitcast(_) = inst.op {
            return self.convert_wide(inst.args[0], from, to, wide);
        }
        let (left, right) = (self.pair(inst.args[0]), self.pair(inst.args[inst.args.len() - 1]));
        let result = match inst.op {
            ir::Op::Unary(op) if op.counts_bits() => return one(self.count_bits(op, left)),
            ir::Op::Compare(op) => return one(self.compare_pairs(op, wide, left, right)),
            ir::Op::Overflows(op) => return one(self.overflowing(op, wide, left, right).1),
            ir::Op::Unary(op) => self.unary_pair(op, wide, left),
            ir::Op::Checked(op) => {
                let (result, overflows) = self.overflowing(op, wide, left, right);
                let fits = self.compare(CompareOp::Eq, Scalar::U64, overflows, 0);
                self.emit(Op::Check(Failure::Overflow), &[fits]);
                result
            }
            ir::Op::Warn(op) if self.checks.warnings => {
                let (result, overflows) = self.overflowing(op, wide, left, right);
                self.warn_if(overflows, Hook::WideOverflow(op, wide), left, right);
                result
            }
            ir::Op::Warn(op) => self.binary_pair(op.wrapping(), wide, left, right),
            ir::Op::Binary(op) => self.binary_pair(op, wide, left, right),
            _ => unreachable!("no other arithmetic takes an integer"),
        };
        self.words_of(result)
    }

    /// The words of an integer, or of an enum without fields. A narrow one is extended.
    pub(super) fn pair(&mut self, value: ir::Value) -> Pair {
        let (ty, first) = (self.body.values[value], self.word(value));
        if ty.wide().is_none() {
            let is_signed = self.types().scalar(ty).is_some_and(Scalar::is_signed);
            return self.extend(first, is_signed);
        }
        match (self.module.target().endian(), self.lowered[value][1]) {
            (Endian::Little, high) => Pair { low: first, high },
            (Endian::Big, low) => Pair { low, high: first },
        }
    }

    /// The words in the order that they have in memory.
    pub(super) fn words_of(&self, Pair { low, high }: Pair) -> Values {
        let is_little = self.module.target().endian() == Endian::Little;
        Values::from_slice(&if is_little { [low, high] } else { [high, low] })
    }

    pub(super) fn constant_pair(&mut self, [low, high]: [u64; 2]) -> Pair {
        Pair { low: self.out.constant(low), high: self.out.constant(high) }
    }

    pub(super) fn extend(&mut self, low: Value, is_signed: bool) -> Pair {
        Pair { low, high: if is_signed { self.sign_mask(low) } else { self.out.constant(0) } }
    }

    /// [`Wide::shift_amount`]
    pub(super) fn shift_amount(&mut self, amount: ir::Value) -> Value {
        let Pair { low, high } = self.pair(amount);
        let is_huge = self.compare(CompareOp::Ne, Scalar::U64, high, 0);
        let top = self.shift(BinaryOp::Shl, is_huge, 63);
        self.binary(BinaryOp::Or, low, top)
    }

    /// Switches on the high word, and then on the low one.
    pub(super) fn wide_switch(
        &mut self,
        value: ir::Value,
        cases: &[u128],
        edges: &[ir::Edge],
    ) -> flat::Exit {
        let (Pair { low, high }, default) = (self.pair(value), self.edge(&edges[cases.len()]));
        let mut groups = BTreeMap::<u64, (Vec<u64>, Vec<flat::Edge>)>::new();
        for (&case, edge) in cases.iter().zip(edges) {
            let [low, high] = Wide::split(case);
            let (cases, edges) = groups.entry(high).or_default();
            cases.push(low);
            edges.push(self.edge(edge));
        }
        let (source, highs) = (self.block, groups.keys().copied().collect());
        let mut outer = Vec::new();
        for (cases, mut edges) in groups.into_values() {
            self.block = self.out.add_block();
            edges.push(default.clone());
            self.end_block(flat::Exit::Switch { value: low, cases, edges });
            outer.push(flat::Edge { block: self.block, args: Values::new() });
        }
        self.block = source;
        outer.push(default);
        flat::Exit::Switch { value: high, cases: highs, edges: outer }
    }

    fn convert_wide(&mut self, value: ir::Value, from: Type, to: Type, wide: Wide) -> Values {
        match (self.types().scalar(from), self.types().scalar(to)) {
            (Some(float), _) if float.is_float() => {
                let result = self.serve(WideOp::FromFloat(float), wide, &[self.word(value)]);
                self.words_of(result)
            }
            (Some(_), _) => {
                let extended = self.pair(value);
                self.words_of(extended)
            }
            (_, Some(float)) if float.is_float() => {
                let Pair { low, high } = self.pair(value);
                let call = self.service(Service::Wide(WideOp::ToFloat(float), wide), &[low, high]);
                one(self.emit(Op::Result(0, float), &[call]))
            }
            (_, Some(narrow)) => {
                let low = self.pair(value).low;
                one(self.reinterpret(low, Scalar::U64, narrow))
            }
            (None, None) => self.lowered[value].clone(),
        }
    }

    fn serve(&mut self, op: WideOp, wide: Wide, args: &[Value]) -> Pair {
        let call = self.service(Service::Wide(op, wide), args);
        let [low, high] = [0, 1].map(|index| self.emit(Op::Result(index, Scalar::U64), &[call]));
        Pair { low, high }
    }

    fn count_bits(&mut self, op: UnaryOp, value: Pair) -> Value {
        let Pair { low, high } = self.each_word(op, value);
        let sum = self.emit(Op::Binary(BinaryOp::Add, Scalar::U32), &[low, high]);
        match op {
            UnaryOp::LeadingZeros => self.emit(Op::Select, &[value.high, high, sum]),
            UnaryOp::TrailingZeros => self.emit(Op::Select, &[value.low, low, sum]),
            _ => sum,
        }
    }

    fn each_word(&mut self, op: UnaryOp, Pair { low, high }: Pair) -> Pair {
        let [low, high] = [low, high].map(|word| self.emit(Op::Unary(op, Scalar::U64), &[word]));
        Pair { low, high }
    }

    fn unary_pair(&mut self, op: UnaryOp, wide: Wide, value: Pair) -> Pair {
        match op {
            UnaryOp::Neg => {
                let zero = self.constant_pair([0; 2]);
                self.subtract(zero, value)
            }
            UnaryOp::Abs if wide.is_signed() => self.magnitude(value),
            UnaryOp::Abs => value,
            UnaryOp::Not => self.each_word(op, value),
            _ => self.each_word(op, Pair { low: value.high, high: value.low }),
        }
    }

    fn magnitude(&mut self, value: Pair) -> Pair {
        let mask = self.sign_mask(value.high);
        let mask = Pair { low: mask, high: mask };
        let flipped = self.bitwise(BinaryOp::Xor, value, mask);
        self.subtract(flipped, mask)
    }

    fn binary_pair(&mut self, op: BinaryOp, wide: Wide, left: Pair, right: Pair) -> Pair {
        let words = [left.low, left.high, right.low, right.high];
        match op {
            BinaryOp::Add => self.add(left, right),
            BinaryOp::Sub => self.subtract(left, right),
            BinaryOp::Mul => self.multiply(left, right).0,
            BinaryOp::Div => self.serve(WideOp::Div, wide, &words),
            BinaryOp::Rem => self.serve(WideOp::Rem, wide, &words),
            BinaryOp::Min | BinaryOp::Max => {
                let order = if op == BinaryOp::Min { CompareOp::Lt } else { CompareOp::Gt };
                let is_right = self.compare_pairs(order, wide, right, left);
                self.select_pair(is_right, right, left)
            }
            _ if op.is_shift() => self.shift_pair(op, wide, left, right.low),
            _ => self.bitwise(op, left, right),
        }
    }

    fn bitwise(&mut self, op: BinaryOp, left: Pair, right: Pair) -> Pair {
        Pair {
            low: self.binary(op, left.low, right.low),
            high: self.binary(op, left.high, right.high),
        }
    }

    fn add(&mut self, left: Pair, right: Pair) -> Pair {
        let Pair { low, high } = self.bitwise(BinaryOp::Add, left, right);
        let carry = self.is_below(low, left.low);
        Pair { low, high: self.binary(BinaryOp::Add, high, carry) }
    }

    fn subtract(&mut self, left: Pair, right: Pair) -> Pair {
        let Pair { low, high } = self.bitwise(BinaryOp::Sub, left, right);
        let borrow = self.is_below(left.low, right.low);
        Pair { low, high: self.binary(BinaryOp::Sub, high, borrow) }
    }

    /// The wrapped product, and the high word of the product of the low words.
    fn multiply(&mut self, left: Pair, right: Pair) -> (Pair, Value) {
        let low = self.binary(BinaryOp::Mul, left.low, right.low);
        let carried = self.emit(Op::MulHigh, &[left.low, right.low]);
        let cross = self.bitwise(BinaryOp::Mul, left, Pair { low: right.high, high: right.low });
        let cross = self.binary(BinaryOp::Add, cross.low, cross.high);
        (Pair { low, high: self.binary(BinaryOp::Add, carried, cross) }, carried)
    }

    /// Shifts each word by the amount modulo 64, and then moves the words if the amount is more.
    fn shift_pair(&mut self, op: BinaryOp, wide: Wide, value: Pair, amount: Value) -> Pair {
        use BinaryOp::{RotateLeft, Shl, Shr};
        // `first` is the word whose bits cross into the other.
        let is_left = matches!(op, Shl | RotateLeft);
        let (towards, back) = if is_left { (Shl, Shr) } else { (Shr, Shl) };
        let (first, second) =
            if is_left { (value.low, value.high) } else { (value.high, value.low) };
        let rest = self.emit(Op::Unary(UnaryOp::Not, Scalar::U64), &[amount]);
        let mut funnel = |own, other| {
            // Two shifts, since one by 64 would leave the word as it is.
            let crossing = self.shift(back, other, 1);
            let crossing = self.binary(back, crossing, rest);
            let shifted = self.binary(towards, own, amount);
            self.binary(BinaryOp::Or, shifted, crossing)
        };
        let new_second = funnel(second, first);
        let (new_first, incoming) = match op {
            Shr if wide.is_signed() => {
                (self.emit(Op::Binary(Shr, Scalar::I64), &[first, amount]), self.sign_mask(first))
            }
            Shl | Shr => (self.binary(op, first, amount), self.out.constant(0)),
            _ => (funnel(first, second), new_second),
        };
        let whole_word = self.out.constant(64);
        let is_far = self.binary(BinaryOp::And, amount, whole_word);
        let first = self.emit(Op::Select, &[is_far, incoming, new_first]);
        let second = self.emit(Op::Select, &[is_far, new_first, new_second]);
        if is_left { Pair { low: first, high: second } } else { Pair { low: second, high: first } }
    }

    /// The wrapped result, and whether it is not the exact one.
    fn overflowing(&mut self, op: CheckedOp, wide: Wide, left: Pair, right: Pair) -> (Pair, Value) {
        let result = self.binary_pair(op.wrapping(), wide, left, right);
        let overflows = match (op, wide) {
            (CheckedOp::Add, Wide::U128) => self.compare_pairs(CompareOp::Lt, wide, result, left),
            (CheckedOp::Sub, Wide::U128) => self.compare_pairs(CompareOp::Lt, wide, left, right),
            (CheckedOp::Add, _) => self.differs_in_sign(result.high, [left.high, right.high]),
            (CheckedOp::Sub, _) => self.differs_in_sign(left.high, [right.high, result.high]),
            (CheckedOp::Mul, Wide::U128) => self.unsigned_product(left, right).1,
            (CheckedOp::Mul, _) => self.signed_product_overflows(left, right),
            _ => {
                let bits = self.constant_pair([u128::BITS.into(), 0]);
                self.compare_pairs(CompareOp::Ge, Wide::U128, right, bits)
            }
        };
        (result, overflows)
    }

    /// Whether the sign of `word` differs from that of both `others`.
    fn differs_in_sign(&mut self, word: Value, others: [Value; 2]) -> Value {
        let [first, second] = others.map(|other| self.binary(BinaryOp::Xor, word, other));
        let both = self.binary(BinaryOp::And, first, second);
        self.shift(BinaryOp::Shr, both, 63)
    }

    fn unsigned_product(&mut self, left: Pair, right: Pair) -> (Pair, Value) {
        let (product, carried) = self.multiply(left, right);
        let lost = [
            self.binary(BinaryOp::Min, left.high, right.high),
            self.emit(Op::MulHigh, &[left.high, right.low]),
            self.emit(Op::MulHigh, &[left.low, right.high]),
        ];
        let carry = self.is_below(product.high, carried);
        let any = lost.into_iter().fold(carry, |any, word| self.binary(BinaryOp::Or, any, word));
        (product, self.compare(CompareOp::Ne, Scalar::U64, any, 0))
    }

    fn signed_product_overflows(&mut self, left: Pair, right: Pair) -> Value {
        let [a, b] = [left, right].map(|factor| self.magnitude(factor));
        let (magnitude, is_huge) = self.unsigned_product(a, b);
        // A negative product may be one greater in magnitude.
        let signs = self.binary(BinaryOp::Xor, left.high, right.high);
        let low = self.shift(BinaryOp::Shr, signs, 63);
        let limit = Pair { low, high: self.out.constant(1 << 63) };
        let is_large = self.compare_pairs(CompareOp::Ge, Wide::U128, magnitude, limit);
        self.binary(BinaryOp::Or, is_huge, is_large)
    }

    fn compare_pairs(&mut self, op: CompareOp, wide: Wide, left: Pair, right: Pair) -> Value {
        if matches!(op, CompareOp::Eq | CompareOp::Ne) {
            let Pair { low, high } = self.bitwise(BinaryOp::Xor, left, right);
            let difference = self.binary(BinaryOp::Or, low, high);
            return self.compare(op, Scalar::U64, difference, 0);
        }
        let scalar = if wide.is_signed() { Scalar::I64 } else { Scalar::U64 };
        let is_tie = self.emit(Op::Compare(CompareOp::Eq, Scalar::U64), &[left.high, right.high]);
        let by_low = self.emit(Op::Compare(op, Scalar::U64), &[left.low, right.low]);
        let by_high = self.emit(Op::Compare(op, scalar), &[left.high, right.high]);
        self.emit(Op::Select, &[is_tie, by_low, by_high])
    }

    /// A hook has too few operands for both numbers, so two run, and only on an overflow.
    fn warn_if(&mut self, overflows: Value, hook: Hook, left: Pair, right: Pair) {
        let (warn, done) = (self.out.add_block(), self.out.add_block());
        let edge = |block| flat::Edge { block, args: Values::new() };
        self.end_block(flat::Exit::Branch(overflows, [edge(warn), edge(done)]));
        self.block = warn;
        self.hook(Hook::WideOperand, &[left.low, left.high]);
        self.hook(hook, &[right.low, right.high]);
        self.end_block(flat::Exit::Jump(edge(done)));
        self.block = done;
    }

    fn select_pair(&mut self, condition: Value, if_true: Pair, if_false: Pair) -> Pair {
        Pair {
            low: self.emit(Op::Select, &[condition, if_true.low, if_false.low]),
            high: self.emit(Op::Select, &[condition, if_true.high, if_false.high]),
        }
    }

    /// All ones if the top bit of `word` is set, and else zero.
    fn sign_mask(&mut self, word: Value) -> Value {
        let amount = self.out.constant(63);
        self.emit(Op::Binary(BinaryOp::Shr, Scalar::I64), &[word, amount])
    }

    fn is_below(&mut self, left: Value, right: Value) -> Value {
        self.emit(Op::Compare(CompareOp::Lt, Scalar::U64), &[left, right])
    }

    pub(super) fn binary(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        self.emit(Op::Binary(op, Scalar::U64), &[left, right])
    }
}
