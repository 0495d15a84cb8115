//! Branches, switches and early exits.

use super::Hazard;
use super::function::{Life, Operand, Role, Writer, values};
use levare::ir::{BinaryOp, Block, Edge, Type};
use std::collections::BTreeSet;

/// A join block, and its parameters.
struct Join {
    block: Block,
    params: Vec<Operand>,
}

impl Writer<'_, '_> {
    pub fn blocks<const N: usize>(&mut self) -> [Block; N] {
        [(); N].map(|()| self.builder.block())
    }

    pub fn when(&mut self, condition: Operand, write: impl FnOnce(&mut Self)) {
        let [then, after] = self.blocks();
        self.builder.branch(condition.value, then, after);
        self.builder.switch_to(then);
        self.scoped(write);
        self.builder.jump(after);
        self.builder.switch_to(after);
    }

    /// Either side may be an edge straight to the join, and the condition may short-circuit.
    pub fn diamond(&mut self) {
        let (join, mut arms) = (self.join(), Vec::new());
        let [yes, no] = [(); 2].map(|()| self.way_to(&join, &mut arms));
        let condition = self.condition();
        if self.one_in(3) {
            let [second, decided] = self.blocks();
            let (outcome, known) =
                (self.param(decided, Type::BOOL, Life::Lasting), self.constant(Type::BOOL));
            self.builder.branch(condition.value, second, Edge::new(decided, &[known.value]));
            self.builder.switch_to(second);
            let other = self.scoped(Self::condition);
            self.builder.jump(Edge::new(decided, &[other.value]));
            self.builder.switch_to(decided);
            self.keep(outcome);
            self.builder.branch(outcome.value, yes, no);
        } else {
            self.builder.branch(condition.value, yes, no);
        }
        self.fill(&arms, join);
    }

    pub fn switch(&mut self) {
        let ty =
            if self.one_in(8) { self.pick(&[Type::BOOL, Type::CHAR]) } else { self.int_type() };
        let (value, cases) = self.cases(ty);
        self.keep(value);
        let (join, mut arms) = (self.join(), Vec::new());
        let ways: Vec<_> =
            (0..self.random.u8(1..5)).map(|_| self.way_to(&join, &mut arms)).collect();
        let mut way = || ways[self.random.u32(..ways.len() as u32) as usize].clone();
        let (default, mut cases) =
            (way(), cases.into_iter().map(|case| (case, way())).collect::<Vec<_>>());
        self.random.shuffle(&mut cases);
        self.builder.switch(value.value, cases, default);
        self.fill(&arms, join);
    }

    /// Sparse cases, or dense ones with a value that lands among and just around them.
    fn cases(&mut self, ty: Type) -> (Operand, BTreeSet<i128>) {
        let (scalar, count, any) = (self.scalar(ty), self.random.u8(..14), self.input(ty));
        if ty == Type::BOOL || ty == Type::CHAR || self.one_in(2) {
            let cases: Vec<_> = (0..count).map(|_| scalar.value(self.word(ty))).collect();
            if cases.is_empty() || self.one_in(2) {
                return (any, cases.into_iter().collect());
            }
            let [first, second] =
                [(); 2].map(|()| self.pick(&cases)).map(|case| self.int(ty, case));
            let condition = self.condition();
            return (
                self.inst(levare::ir::Op::Select, &[condition, first, second]),
                cases.into_iter().collect(),
            );
        }
        let base = self.word(ty);
        let offsets = (1..=count).filter(|_| !self.one_in(5));
        let cases = offsets
            .map(|offset| scalar.value(scalar.normalize(base.wrapping_add(offset.into()))))
            .collect();
        let low = self.with_int(BinaryOp::And, any, 15);
        (if self.one_in(5) { any } else { self.with_int(BinaryOp::Add, low, base) }, cases)
    }

    fn join(&mut self) -> Join {
        let block = self.builder.block();
        let param = |w: &mut Self| {
            let (ty, life) = (w.any_type(), w.pick(&[Life::Lasting, Life::Frame]));
            w.param(block, ty, life)
        };
        Join { block, params: (0..self.random.u8(..4)).map(|_| param(self)).collect() }
    }

    fn edge_to(&mut self, join: &Join) -> Edge {
        let args: Vec<_> =
            join.params.iter().map(|param| self.value(param.ty, param.life)).collect();
        Edge::new(join.block, &values(&args))
    }

    /// An edge to the join, or to a new arm.
    fn way_to(&mut self, join: &Join, arms: &mut Vec<Block>) -> Edge {
        if self.one_in(4) {
            return self.edge_to(join);
        }
        let arm = self.builder.block();
        arms.push(arm);
        arm.into()
    }

    fn fill(&mut self, arms: &[Block], join: Join) {
        for &arm in arms {
            self.builder.switch_to(arm);
            let edge = self.scoped(|w| {
                w.some_statements();
                w.edge_to(&join)
            });
            self.builder.jump(edge);
        }
        self.builder.switch_to(join.block);
        join.params.into_iter().for_each(|param| self.keep(param));
    }

    /// Perhaps breaks, continues, returns or gives up.
    pub fn leave_early(&mut self) {
        let (condition, gives_up) = (self.condition(), self.risks(Hazard::GivingUp));
        let targets = self.loops.concat();
        if !gives_up && targets.is_empty() && self.role == Role::Main {
            return;
        }
        let [leave, stay] = self.blocks();
        self.builder.branch(condition.value, leave, stay);
        self.builder.switch_to(leave);
        if gives_up {
            let message = self.value(Type::STR, Life::Lasting);
            if self.one_in(3) {
                self.builder.unreachable()
            } else {
                self.builder.panic(message.value)
            }
        } else if targets.is_empty() || self.role != Role::Main && self.one_in(4) {
            self.scoped(Self::leave);
        } else {
            let target = self.pick(&targets);
            self.builder.jump(target);
        }
        self.builder.switch_to(stay);
    }
}
