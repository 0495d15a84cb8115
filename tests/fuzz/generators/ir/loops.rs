//! Loops of every shape, all of which end after a few rounds.

use super::Hazard;
use super::function::{Life, Operand, Writer, values};
use super::types::{self, MAX_SLICE};
use levare::ir::{BinaryOp, Block, CheckedOp, CompareOp, Edge, Op, Type};

/// The most times that any statement runs in one call.
const MAX_REPEATS: u64 = 100;

/// `for (i = start; i test bound; i = i advance step)`
struct Count {
    start: Operand,
    test: CompareOp,
    bound: Operand,
    advance: Op,
    step: i128,
    /// Whether the first round runs untested.
    tests_last: bool,
}

impl Writer<'_, '_> {
    /// Writes a loop of up to `rounds` rounds, if that is affordable here.
    fn repeating(&mut self, rounds: u64, write: impl FnOnce(&mut Self)) {
        if self.repeats * rounds <= MAX_REPEATS {
            self.repeats *= rounds;
            write(self);
            self.repeats /= rounds;
        }
    }

    /// Branches on a comparison of integers, sometimes negated with its edges swapped.
    pub fn test(&mut self, op: CompareOp, left: Operand, right: Operand, yes: Edge, no: Edge) {
        let (op, yes, no) = if self.one_in(3) { (op.negated(), no, yes) } else { (op, yes, no) };
        let holds = self.compare(op, left, right);
        self.builder.branch(holds.value, yes, no);
    }

    fn count(&mut self, count: Count, body: impl FnOnce(&mut Self, Operand)) {
        let [header, inside, latch, done] = self.blocks();
        let counter = self.param(header, count.start.ty, Life::Lasting);
        self.builder.jump(Edge::new(header, &[count.start.value]));
        self.builder.switch_to(header);
        if count.tests_last {
            self.builder.jump(inside);
        } else {
            self.test(count.test, counter, count.bound, inside.into(), done.into());
        }
        self.builder.switch_to(inside);
        self.loops.push([done, latch]);
        self.scoped(|w| body(w, counter));
        self.loops.pop();
        self.builder.jump(latch);
        self.builder.switch_to(latch);
        let step = self.int(counter.ty, count.step);
        let next = self.inst(count.advance, &[counter, step]);
        let again = Edge::new(header, &[next.value]);
        if count.tests_last {
            self.test(count.test, next, count.bound, again, done.into());
        } else {
            self.builder.jump(again);
        }
        self.builder.switch_to(done);
        if self.one_in(2) {
            self.keep(counter);
        }
    }

    /// Counts up or down, often to the very end of the counter's type or across it.
    pub fn counted_loop(&mut self) {
        let (ty, step, tests_last) = (self.int_type(), self.pick(&[1, 1, 1, 2, 3]), self.one_in(3));
        let (is_up, is_strict) = (!self.one_in(3), !self.one_in(3));
        let op = if is_up { CheckedOp::Add } else { CheckedOp::Sub };
        let wrapping = Op::Binary(op.wrapping());
        let count = if self.one_in(4) {
            let (start, distance) = (self.input_or_constant(ty), step * self.random.i128(1..7));
            let bound = self.with_int(op.wrapping(), start, distance);
            Count { start, test: CompareOp::Ne, bound, advance: wrapping, step, tests_last }
        } else {
            let (least, most) = self.scalar(ty).range().into_inner();
            let margin = if is_strict && step == 1 && !tests_last { 0 } else { step };
            let base = self.pick(&[0, 0, -4, least, most]).clamp(least + margin, most - 7 - margin);
            let (low, high) = (self.just_above(ty, base, 3, 0), self.just_above(ty, base, 7, 7));
            let test = if is_strict { CompareOp::Lt } else { CompareOp::Le };
            let (start, test, bound) =
                if is_up { (low, test, high) } else { (high, test.swapped(), low) };
            let advance = self.pick(&[wrapping, wrapping, Op::Checked(op)]);
            Count { start, test, bound, advance, step, tests_last }
        };
        self.repeating(8, |w| {
            w.count(count, |w, counter| {
                w.keep(counter);
                w.some_statements();
            })
        });
    }

    /// Counts from anywhere to anywhere, wrapping if need be, until its fuel runs out.
    pub fn wild_loop(&mut self) {
        let (ty, op) = (self.int_type(), self.pick(&[BinaryOp::Add, BinaryOp::Add, BinaryOp::Sub]));
        let (start, bound) = (self.input_or_constant(ty), self.input_or_constant(ty));
        let (test, step) = (self.pick(CompareOp::ALL), self.pick(&[1, 1, 1, 2, 100]));
        let count =
            Count { start, test, bound, advance: Op::Binary(op), step, tests_last: self.one_in(3) };
        let (fuel, full) = (self.builder.variable(Type::U8), self.int(Type::U8, 5));
        self.builder.set(fuel, full.value);
        let burn = |w: &mut Self, counter| {
            let ([more], left) = (w.blocks(), w.builder.get(fuel));
            let (left, zero) =
                (w.with_int(BinaryOp::Sub, w.operand(left, Life::Lasting), 1), w.int(Type::U8, 0));
            w.builder.set(fuel, left.value);
            w.test(CompareOp::Ne, left, zero, more.into(), w.loops[w.loops.len() - 1][0].into());
            w.builder.switch_to(more);
            w.keep(bound);
            w.keep(counter);
            w.some_statements();
        };
        self.repeating(4, |w| w.count(count, burn));
    }

    /// `base + usual`, or `base` plus a computed number within `mask`.
    fn just_above(&mut self, ty: Type, base: i128, mask: i128, usual: i128) -> Operand {
        if self.one_in(2) {
            return self.int(ty, base + usual);
        }
        let any = self.input(ty);
        let offset = self.with_int(BinaryOp::And, any, mask);
        self.with_int(BinaryOp::Add, offset, base)
    }

    /// Indexes a sequence by a counter. When risky, one of the loop's numbers is off by one.
    pub fn indexing_loop(&mut self) {
        let mut sequence = self.sequence();
        if types::sequence(self.types(), sequence.ty).is_some_and(|(_, len)| len > Some(MAX_SLICE))
        {
            sequence = self.subslice(sequence);
        }
        let (len, ty) =
            (self.len(sequence), if self.one_in(3) { self.int_type() } else { Type::USIZE });
        let fault = self.risks(Hazard::LoopBound).then(|| self.random.u8(..4));
        let limit = match self.random.u8(..4) {
            _ if fault == Some(0) => self.with_int(BinaryOp::Add, len, 1),
            0 => {
                let other = self.input(Type::USIZE);
                self.binary(BinaryOp::Min, other, len)
            }
            _ => len,
        };
        let limit = if ty == Type::USIZE { limit } else { self.inst(Op::Convert(ty), &[limit]) };
        let (is_up, first) = (!self.one_in(3), self.pick(&[0, 0, 1]));
        let lowest =
            self.int(ty, if fault == Some(1) && self.scalar(ty).is_signed() { -1 } else { first });
        let test = if fault == Some(2) { CompareOp::Le } else { CompareOp::Lt };
        let test =
            if fault.is_none() && first == 0 && self.one_in(4) { CompareOp::Ne } else { test };
        let step = if is_up && test != CompareOp::Ne { self.pick(&[1, 1, 2]) } else { 1 };
        let (start, test, bound, op) = match is_up {
            true => (lowest, test, limit, BinaryOp::Add),
            false => (limit, test.swapped(), lowest, BinaryOp::Sub),
        };
        let safe_shift = -self.random.i128(0..=first) - i128::from(!is_up);
        let shift = if fault == Some(3) { self.pick(&[1, -2]) } else { safe_shift };
        let count = Count { start, test, bound, advance: Op::Binary(op), step, tests_last: false };
        let element = types::sequence(self.types(), sequence.ty).unwrap().0;
        let shift = match shift {
            _ if self.one_in(4) => {
                Some(self.disguised(ty, self.scalar(ty).normalize(shift as u64)))
            }
            0 => None,
            _ => Some(self.int(ty, shift)),
        };
        let filling = self.one_in(4).then(|| self.value(element, Life::Lasting));
        let body = |w: &mut Self, counter| {
            let address = w.index_by(sequence, len, counter, shift);
            match filling {
                Some(value) => _ = w.inst(Op::Store, &[address, value]),
                None => {
                    w.keep(counter);
                    w.access(address);
                    w.some_statements();
                }
            }
        };
        self.repeating(MAX_SLICE + 1, |w| w.count(count, body));
    }

    /// The address of the element `shift` past the counter, from either end.
    fn index_by(
        &mut self,
        sequence: Operand,
        len: Operand,
        counter: Operand,
        shift: Option<Operand>,
    ) -> Operand {
        let index = shift.map_or(counter, |shift| self.commuted(&[BinaryOp::Add], counter, shift));
        let index = if index.ty == Type::USIZE {
            index
        } else {
            self.inst(Op::Convert(Type::USIZE), &[index])
        };
        let index = if self.one_in(5) {
            let last = self.with_int(BinaryOp::Sub, len, 1);
            self.binary(BinaryOp::Sub, last, index)
        } else {
            index
        };
        self.inst(Op::ElementAddr, &[sequence, index])
    }

    /// Blocks that jump among themselves, and can each be entered first.
    pub fn irreducible_loop(&mut self) {
        self.repeating(4, |w| {
            let (states @ [first, second, _], [done]) = (w.blocks::<3>(), w.blocks());
            let (condition, fuel) = (w.condition(), w.int(Type::U8, 4));
            w.fork(condition, [first, second], fuel);
            for (index, state) in states.into_iter().enumerate() {
                let (fuel, [more]) = (w.param(state, Type::U8, Life::Lasting), w.blocks());
                w.builder.switch_to(state);
                let condition = w.scoped(|w| {
                    w.keep(fuel);
                    w.some_statements();
                    w.condition()
                });
                let (left, zero) = (w.with_int(BinaryOp::Sub, fuel, 1), w.int(Type::U8, 0));
                w.test(CompareOp::Ne, left, zero, more.into(), done.into());
                w.builder.switch_to(more);
                let other = w.pick(&states);
                w.fork(condition, [states[(index + 1) % 3], other], left);
            }
            w.builder.switch_to(done);
        });
    }

    fn fork(&mut self, condition: Operand, blocks: [Block; 2], arg: Operand) {
        let [yes, no] = blocks.map(|block| Edge::new(block, &[arg.value]));
        self.builder.branch(condition.value, yes, no);
    }

    /// Passes a loop's parameters back to it in another order, and uses the old ones after it.
    pub fn permuting_loop(&mut self) {
        self.repeating(3, |w| {
            let (ty, [header, done]) = (w.any_type(), w.blocks());
            let is_huge = w.world.is_crowded && w.repeats == 3 && types::weight(w.types(), ty) == 1;
            let count = w.random.u32(if is_huge { 250..280 } else { 2..6 });
            let params: Vec<_> = (0..count).map(|_| w.param(header, ty, Life::Frame)).collect();
            let fuel = w.param(header, Type::U8, Life::Lasting);
            let mut args: Vec<_> = params.iter().map(|_| w.new_value(ty, Life::Frame)).collect();
            args.push(w.int(Type::U8, 3));
            w.builder.jump(Edge::new(header, &values(&args)));
            w.builder.switch_to(header);
            params.iter().for_each(|&param| w.keep(param));
            w.some_statements();
            let mut args = params.clone();
            w.random.shuffle(&mut args);
            match w.random.u8(..3) {
                0 => args[0] = w.derived(args[0], Life::Frame),
                1 => args[0] = args[1],
                _ => {}
            }
            let (left, zero) = (w.with_int(BinaryOp::Sub, fuel, 1), w.int(Type::U8, 0));
            args.push(left);
            w.test(CompareOp::Gt, left, zero, Edge::new(header, &values(&args)), done.into());
            w.builder.switch_to(done);
        });
    }
}
