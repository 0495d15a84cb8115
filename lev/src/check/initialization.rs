//! Definite-assignment analysis, for variables that are declared without a value. Each must be
//! assigned before it is read, and only once unless it is `mut`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use levare_ir::Span;
use rustc_hash::FxHashMap;

use crate::hir::{Body, Code, Expr, ExprId, ExprKind, InstanceId, LocalId, TargetId};
use crate::limits::{Budget, Work, ensure_stack};
use crate::syntax::ast::{LogicalOp, Mutability, UnaryOp};
use levare_eval::Diagnostic;

pub(super) fn check_initialization(
    body: &Body<'_>,
    instances: &[(InstanceId, Code<'_>)],
    regions: Regions,
    budget: &Budget,
) -> Vec<Diagnostic> {
    if !body.locals.values().any(|local| local.is_deferred) {
        return Vec::new();
    }
    let uses = body.exprs.iter().filter_map(|(id, expr)| match expr.kind {
        ExprKind::Local(local) if body.locals[local].is_deferred => Some((local, id)),
        _ => None,
    });
    let (completed, breaks, continues, errors) = Default::default();
    let last_uses = uses.collect();
    let mut flow = Flow { body, budget, last_uses, regions, completed, breaks, continues, errors };
    for (_, code) in instances {
        flow.visit(code.value, &mut Some(FxHashMap::default()));
    }
    flow.errors
}

/// The dataflow facts for one variable, joined over all paths to a program point.
#[derive(Clone, Copy)]
struct Facts {
    may_be_empty: bool,
    assigned_at: Option<Span>,
}

/// The facts at some point, or `None` if control cannot reach it.
type State = Option<FxHashMap<LocalId, Facts>>;

fn join(state: &mut State, other: State) {
    let (Some(facts), Some(others)) = (state.as_mut(), &other) else {
        *state = state.take().or(other);
        return;
    };
    for (&local, other) in others {
        let facts = facts.entry(local).or_insert(*other);
        facts.may_be_empty |= other.may_be_empty;
        facts.assigned_at = facts.assigned_at.or(other.assigned_at);
    }
}

fn forget(state: &mut State, local: LocalId) {
    if let Some(facts) = state {
        facts.remove(&local);
    }
}

/// Adds to `state` the assignments that protected code makes when it runs to completion.
fn add_progress(state: &mut State, completed: State) {
    let (Some(facts), Some(completed)) = (state.as_mut(), completed) else { return *state = None };
    for (local, done) in completed {
        facts.entry(local).and_modify(|facts| {
            facts.may_be_empty &= done.may_be_empty;
            facts.assigned_at = facts.assigned_at.or(done.assigned_at);
        });
    }
}

/// Maps each closure of protected code to its body, and to the expression that runs after it
/// completes normally.
type Regions = FxHashMap<ExprId, (ExprId, ExprId)>;

struct Flow<'b, 'a> {
    body: &'b Body<'a>,
    budget: &'b Budget,
    /// The last use of each variable. Expression ids increase in source order, so comparing them
    /// tells whether a use is still ahead.
    last_uses: FxHashMap<LocalId, ExprId>,
    regions: Regions,
    /// The state at the end of each piece of protected code, keyed by the expression that runs
    /// next.
    completed: FxHashMap<ExprId, State>,
    breaks: FxHashMap<TargetId, State>,
    continues: FxHashMap<TargetId, State>,
    errors: Vec<Diagnostic>,
}

impl Flow<'_, '_> {
    fn visit(&mut self, expr: ExprId, state: &mut State) {
        if self.budget.is_spent() {
            *state = None;
        }
        ensure_stack(|| self.step(expr, state));
        if self.body.exprs[expr].ty.is_never() {
            *state = None;
        }
    }

    fn step(&mut self, expr: ExprId, state: &mut State) {
        let Expr { kind, span, .. } = self.body.exprs[expr];
        // Protected code can throw at any point, so clean-up code and handlers see none of its
        // assignments.
        if let Some(&(code, continuation)) = self.regions.get(&expr) {
            let mut inside = self.fork(state);
            self.visit(code, &mut inside);
            self.completed.insert(continuation, inside);
            return;
        } else if let Some(completed) = self.completed.remove(&expr) {
            add_progress(state, completed);
        }
        match kind {
            ExprKind::Declare(local) => {
                if let Some(facts) = state {
                    facts.insert(local, Facts { may_be_empty: true, assigned_at: None });
                }
            }
            ExprKind::Local(local) => self.read(local, span, state),
            ExprKind::Assign { op: None, place, value }
                if let ExprKind::Local(local) = self.body.exprs[place].kind =>
            {
                self.visit(value, state);
                self.assign(local, span, state);
            }
            ExprKind::Block(..) => self.block(kind, state),
            ExprKind::Logical(..) => {
                let otherwise = self.condition(expr, state);
                join(state, otherwise);
            }
            ExprKind::If { condition, then, otherwise } => {
                let mut other = self.condition(condition, state);
                self.visit(then, state);
                self.visit(otherwise, &mut other);
                join(state, other);
            }
            ExprKind::Match(scrutinee, arms) => {
                self.visit(scrutinee, state);
                let mut entry = state.take();
                for arm in arms {
                    let mut own = self.fork(&entry);
                    arm.guard
                        .into_iter()
                        .for_each(|guard| join(&mut entry, self.condition(guard, &mut own)));
                    self.visit(arm.body, &mut own);
                    join(state, own);
                }
            }
            ExprKind::Breakable(target, body) => {
                self.visit(body, state);
                join(state, self.breaks.remove(&target).flatten());
            }
            ExprKind::Loop(target, body) => self.repeat(target, body, false, state),
            ExprKind::Count(count) => {
                self.visit(count.start, state);
                self.visit(count.end, state);
                self.repeat(count.target, count.body, true, state);
            }
            ExprKind::Break(target, value) => {
                self.visit(value, state);
                join(self.breaks.entry(target).or_default(), state.take());
            }
            ExprKind::Continue(target) => {
                join(self.continues.entry(target).or_default(), state.take())
            }
            _ => kind.for_each_child(|child| self.visit(child, state)),
        }
    }

    /// Copies `state` for another control-flow path, and charges the copy to the budget.
    fn fork(&self, state: &State) -> State {
        self.budget.spend(Work::Step, state.as_ref().map_or(0, FxHashMap::len));
        state.clone()
    }

    /// Forgets a block's variables after their last uses, which keeps the states small.
    fn block(&mut self, block: ExprKind<'_>, state: &mut State) {
        let (mut declared, mut previous) = (BinaryHeap::new(), None);
        block.for_each_child(|statement| {
            self.visit(statement, state);
            if let ExprKind::Block(parts, None) = self.body.exprs[statement].kind {
                declared.extend(parts.iter().filter_map(
                    |&part| match self.body.exprs[part].kind {
                        ExprKind::Declare(local) => {
                            Some(Reverse((self.last_uses.get(&local).copied(), local)))
                        }
                        _ => None,
                    },
                ));
            }
            // Lag one statement behind, because a debugger stop has a higher id than the statement
            // that it precedes.
            let passed = previous.replace(statement);
            while let Some(&Reverse((last_use, local))) = declared.peek()
                && last_use < passed
            {
                declared.pop();
                forget(state, local);
            }
        });
        declared.into_iter().for_each(|Reverse((_, local))| forget(state, local));
    }

    /// Visits a condition. `state` becomes the state where it is true, and the result is the state
    /// where it is false.
    fn condition(&mut self, expr: ExprId, state: &mut State) -> State {
        match self.body.exprs[expr].kind {
            ExprKind::Logical(LogicalOp::And, left, right) => ensure_stack(|| {
                let mut otherwise = self.condition(left, state);
                join(&mut otherwise, self.condition(right, state));
                otherwise
            }),
            ExprKind::Logical(LogicalOp::Or, left, right) => ensure_stack(|| {
                let mut undecided = self.condition(left, state);
                let otherwise = self.condition(right, &mut undecided);
                join(state, undecided);
                otherwise
            }),
            ExprKind::Unary(UnaryOp::Not, operand) => {
                let otherwise = ensure_stack(|| self.condition(operand, state));
                std::mem::replace(state, otherwise)
            }
            _ => {
                self.visit(expr, state);
                self.fork(state)
            }
        }
    }

    fn repeat(&mut self, target: TargetId, body: ExprId, may_end: bool, state: &mut State) {
        let entry = self.fork(state);
        self.visit(body, state);
        join(state, self.continues.remove(&target).flatten());
        // An assignment that reaches the back edge would run again in the next iteration.
        let mut repeated = Vec::new();
        for (&local, before) in entry.iter().flatten() {
            let after = state.as_ref().and_then(|facts| facts.get(&local)?.assigned_at);
            repeated
                .extend(after.filter(|_| before.assigned_at.is_none()).map(|span| (span, local)));
        }
        repeated.into_iter().for_each(|(span, local)| self.assigned_twice(local, span));
        if may_end {
            join(state, entry);
        } else {
            *state = None;
        }
        join(state, self.breaks.remove(&target).flatten());
    }

    fn read(&mut self, local: LocalId, span: Span, state: &mut State) {
        if let Some(facts) = state.as_mut().and_then(|facts| facts.get_mut(&local))
            && std::mem::take(&mut facts.may_be_empty)
        {
            let name = self.body.locals[local].name;
            self.errors.push(
                Diagnostic::error(format!("`{name}` may be used before it is initialized"))
                    .at(span),
            );
        }
    }

    fn assign(&mut self, local: LocalId, span: Span, state: &mut State) {
        if let Some(facts) = state.as_mut().and_then(|facts| facts.get_mut(&local))
            && std::mem::replace(facts, Facts { may_be_empty: false, assigned_at: Some(span) })
                .assigned_at
                .is_some()
        {
            self.assigned_twice(local, span);
        }
    }

    fn assigned_twice(&mut self, local: LocalId, span: Span) {
        let local = &self.body.locals[local];
        if local.mutability == Mutability::Shared {
            let error = Diagnostic::error(format!(
                "cannot assign twice to the immutable variable `{}`",
                local.name
            ));
            self.errors
                .push(error.at(span).with_help(format!("declare it as `mut {}`", local.name)));
        }
    }
}
