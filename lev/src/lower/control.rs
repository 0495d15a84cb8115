//! Statements and control flow.

use levare_ir::decision::{ArmEntry, Dispatch, Scrutinee};
use levare_ir::{BinaryOp, Block, CompareOp, Type, Value};

use super::place::Place;
use super::{Join, Lowerer, Target};
use crate::hir::{Arm, Count, ExprId, ExprKind, LocalId, PatternId, TargetId};
use crate::syntax::ast::{LogicalOp, UnaryOp};

impl Lowerer<'_, '_> {
    /// Lowers any expression. Returns `None` if its type is `()` or it diverges.
    pub(super) fn execute(&mut self, expr: ExprId) -> Option<Value> {
        match self.body.exprs[expr].kind {
            ExprKind::Zeroed => {}
            ExprKind::Assign { op, place, value } => self.assign(op, place, value),
            ExprKind::Declare(local) => drop(self.declare(local)),
            ExprKind::Bind(pattern, value) => self.bind(expr, pattern, value),
            // `let a;` and, below, `let .. else` open no scope: their variables stay visible
            // afterwards.
            ExprKind::Block(all @ &[first, ..], None)
                if matches!(self.body.exprs[first].kind, ExprKind::Declare(_)) =>
            {
                all.iter().for_each(|&declaration| self.discard(declaration))
            }
            ExprKind::If { condition, then, otherwise }
                if matches!(self.body.exprs[then].kind, ExprKind::Zeroed) =>
            {
                return self.if_else(expr, condition, [then, otherwise]);
            }
            ExprKind::Block(statements, tail) => {
                return self.in_scope(|this| {
                    statements.iter().for_each(|&statement| this.discard(statement));
                    this.at(tail?, |this| this.execute(tail?))
                });
            }
            ExprKind::Logical(..) | ExprKind::Test(..) => return self.truth(expr),
            ExprKind::If { condition, then, otherwise } => {
                return self.in_scope(|this| this.if_else(expr, condition, [then, otherwise]));
            }
            ExprKind::Match(scrutinee, arms) => return self.match_arms(expr, scrutinee, arms),
            ExprKind::Breakable(target, body) => {
                let exit = self.join(expr);
                self.targets.insert(target, Target { exit, next_iteration: exit.block });
                self.arrive(exit, body);
                return self.continue_at(exit);
            }
            ExprKind::Loop(target, body) => return self.endless_loop(expr, target, body),
            ExprKind::Count(count) => self.count(expr, count),
            ExprKind::Break(target, value) => self.arrive(self.targets[&target].exit, value),
            ExprKind::Continue(target) => self.builder.jump(self.targets[&target].next_iteration),
            ExprKind::Return(value) => {
                let value = self.value(value);
                self.builder.ret(value);
            }
            _ => return Some(self.value(expr)),
        }
        None
    }

    /// Creates the join block for the branches of `expr`.
    fn join(&mut self, expr: ExprId) -> Join {
        let ty = self.type_of(expr);
        Join {
            block: self.builder.block(),
            result: (ty != Type::UNIT).then(|| self.builder.variable(ty)),
        }
    }

    /// Evaluates `expr` and jumps to `join` with its value.
    fn arrive(&mut self, join: Join, expr: ExprId) {
        match join.result {
            Some(result) => {
                let value = self.value(expr);
                self.builder.set(result, value);
            }
            None => self.discard(expr),
        }
        self.builder.jump(join.block);
    }

    fn continue_at(&mut self, join: Join) -> Option<Value> {
        self.builder.switch_to(join.block);
        join.result.map(|result| self.builder.get(result))
    }

    /// Goes to one block if `condition` holds and to the other if not, without making a `bool`.
    fn branch(&mut self, condition: ExprId, yes: Block, no: Block) {
        self.at(condition, |this| match this.body.exprs[condition].kind {
            ExprKind::Int(value) => this.builder.jump(if value == 0 { no } else { yes }),
            ExprKind::Unary(UnaryOp::Not, operand) => this.branch(operand, no, yes),
            ExprKind::Logical(op, left, right) => {
                let undecided = this.builder.block();
                match op {
                    LogicalOp::And => this.branch(left, undecided, no),
                    LogicalOp::Or => this.branch(left, yes, undecided),
                }
                this.builder.switch_to(undecided);
                this.branch(right, yes, no);
            }
            ExprKind::Test(_, value) => {
                let dispatch = this.dispatch(condition, value);
                this.builder.switch_to(dispatch.fail);
                this.builder.jump(no);
                this.enter(&dispatch.arms[0]);
                this.builder.jump(yes);
            }
            _ => {
                let value = this.value(condition);
                this.builder.branch(value, yes, no);
            }
        });
    }

    fn truth(&mut self, condition: ExprId) -> Option<Value> {
        let (yes, no, join) = (self.builder.block(), self.builder.block(), self.join(condition));
        self.branch(condition, yes, no);
        for (block, truth) in [(yes, true), (no, false)] {
            self.builder.switch_to(block);
            let truth = self.builder.bool(truth);
            self.builder.set(join.result?, truth);
            self.builder.jump(join.block);
        }
        self.continue_at(join)
    }

    fn if_else(&mut self, expr: ExprId, condition: ExprId, arms: [ExprId; 2]) -> Option<Value> {
        let (blocks, join) = ([self.builder.block(), self.builder.block()], self.join(expr));
        let outside = self.named_locals;
        self.branch(condition, blocks[0], blocks[1]);
        let inside = self.named_locals;
        for ((block, arm), named_locals) in blocks.into_iter().zip(arms).zip([inside, outside]) {
            self.builder.switch_to(block);
            self.named_locals = named_locals;
            self.arrive(join, arm);
        }
        self.named_locals = inside;
        self.continue_at(join)
    }

    /// Emits the decision tree of `expr`, on `scrutinee`.
    fn dispatch(&mut self, expr: ExprId, scrutinee: ExprId) -> Dispatch {
        let scrutinee = match self.place(scrutinee) {
            Place::Memory(address) => Scrutinee::Address(address),
            place => Scrutinee::Value(self.read(place)),
        };
        self.resolved.trees[&expr].emit(&mut self.builder, &[scrutinee])
    }

    fn enter(&mut self, arm: &ArmEntry) {
        self.builder.switch_to(arm.block);
        arm.bindings
            .iter()
            .for_each(|&(binding, value)| self.define(LocalId::from_u32(binding.as_u32()), value));
    }

    /// Emits a tree that is known to match every value.
    fn exhaustive_dispatch(&mut self, expr: ExprId, scrutinee: ExprId) -> Vec<ArmEntry> {
        let dispatch = self.dispatch(expr, scrutinee);
        self.builder.switch_to(dispatch.fail);
        self.builder.unreachable();
        dispatch.arms
    }

    fn bind(&mut self, expr: ExprId, pattern: PatternId, value: ExprId) {
        match self.body.plain_binding(pattern) {
            Some(local) => self.initialize(local, value),
            None if self.body.is_trivial(pattern) => self.ignore(value),
            None => self.exhaustive_dispatch(expr, value).iter().for_each(|only| self.enter(only)),
        }
    }

    fn match_arms(&mut self, expr: ExprId, scrutinee: ExprId, arms: &[Arm]) -> Option<Value> {
        let (entries, join) = (self.exhaustive_dispatch(expr, scrutinee), self.join(expr));
        let outside = self.named_locals;
        for (arm, entry) in arms.iter().zip(&entries) {
            self.enter(entry);
            if let Some(guard) = arm.guard {
                let body = self.builder.block();
                self.branch(guard, body, entry.guard_failed);
                self.builder.switch_to(body);
            }
            self.arrive(join, arm.body);
            self.named_locals = outside;
        }
        self.continue_at(join)
    }

    fn endless_loop(&mut self, expr: ExprId, target: TargetId, body: ExprId) -> Option<Value> {
        let (next_iteration, exit) = (self.builder.block(), self.join(expr));
        self.targets.insert(target, Target { exit, next_iteration });
        self.builder.jump(next_iteration);
        self.builder.switch_to(next_iteration);
        self.discard(body);
        self.builder.jump(next_iteration);
        self.continue_at(exit)
    }

    /// An exclusive range tests before each iteration. An inclusive one tests once and then after each
    /// iteration, so that the counter never steps past an end that may be its type's largest value.
    fn count(&mut self, expr: ExprId, count: Count) {
        let (start, end, ty) =
            (self.value(count.start), self.value(count.end), self.type_of(count.start));
        let ([test, iteration, next_iteration], exit) =
            ([(); 3].map(|()| self.builder.block()), self.join(expr));
        self.targets.insert(count.target, Target { exit, next_iteration });
        let counter = self.declare(count.counter);
        self.write(counter, start);
        self.builder.jump(test);

        self.builder.switch_to(test);
        let current = self.read(counter);
        let is_inside = self.builder.compare(
            if count.is_inclusive { CompareOp::Le } else { CompareOp::Lt },
            current,
            end,
        );
        self.builder.branch(is_inside, iteration, exit.block);

        self.builder.switch_to(iteration);
        self.discard(count.body);
        self.builder.jump(next_iteration);

        self.builder.switch_to(next_iteration);
        let (current, one) = (self.read(counter), self.builder.int(ty, 1));
        let next = self.builder.binary(BinaryOp::Add, current, one);
        self.write(counter, next);
        if count.is_inclusive {
            let has_more = self.builder.compare(CompareOp::Lt, current, end);
            self.builder.branch(has_more, iteration, exit.block);
        } else {
            self.builder.jump(test);
        }
        self.continue_at(exit);
    }
}
