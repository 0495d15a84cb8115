//! `try`, `defer` and the other constructs that intercept unwinding.
//!
//! The code that they guard, called *protected code*, is outlined into a closure. A `return`,
//! `break` or `continue` that leaves the closure records which exit was taken and its value, and
//! returns. The enclosing function runs the clean-up and then performs that exit.

use levare_ir::Span;

use super::coerce::CoerceMany;
use super::{Checker, Expect};
use crate::hir::{ExprId, ExprKind, InstanceId, LocalId, PatternKind, TargetId};
use crate::instance::InstanceKind;
use crate::prelude::{KnownFunction, KnownType, SOME};

use crate::syntax::ast::{self, Comparison, IntTy, Mutability};
use crate::ty::Ty;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Exit {
    Return,
    Break(TargetId),
    Continue(TargetId),
}

/// The state of the protected code that is being checked.
pub(super) struct Region {
    /// The enclosing instance, which owns `taken` and the variables in `exits`.
    outer: InstanceId,
    /// The variable that records which of `exits` was taken, counting from 1.
    taken: LocalId,
    /// Each exit from the protected code, with the variable that holds its value during the
    /// clean-up.
    exits: Vec<(Exit, LocalId)>,
}

/// Checked protected code, split into `run` and `finish` so that the clean-up can go between them.
pub(super) struct Protected {
    /// The statements that call the closure.
    run: Vec<ExprId>,
    /// After `run`, this variable holds an `Option<Caught>`.
    caught: LocalId,
    /// Performs the exit that the closure recorded, or else evaluates to its value.
    finish: ExprId,
    diverges: bool,
}

impl<'a> Checker<'_, 'a> {
    /// Builds a `return`, `break` or `continue`. One that leaves protected code is recorded, and
    /// performed after the clean-up.
    pub(super) fn exit(&mut self, exit: Exit, value: ExprId, span: Span) -> ExprId {
        let frame = self.frame();
        let stays = match exit {
            Exit::Return => false,
            Exit::Break(id) | Exit::Continue(id) => frame.targets.iter().any(|it| it.id == id),
        };
        if let Some(mut region) = frame.region.take_if(|_| !stays) {
            let exit = self.leave_region(&mut region, exit, value, span);
            self.frame().region = Some(region);
            return exit;
        }
        let kind = match (exit, frame.exit) {
            (Exit::Break(target), _) | (Exit::Return, Some(target)) => {
                ExprKind::Break(target, value)
            }
            (Exit::Return, None) => ExprKind::Return(value),
            (Exit::Continue(target), _) => ExprKind::Continue(target),
        };
        self.node(kind, self.types.never(), span)
    }

    fn leave_region(
        &mut self,
        region: &mut Region,
        exit: Exit,
        value: ExprId,
        span: Span,
    ) -> ExprId {
        let index =
            region.exits.iter().position(|&(known, _)| known == exit).unwrap_or_else(|| {
                region
                    .exits
                    .push((exit, self.outer_local(region.outer, self.body.exprs[value].ty, span)));
                region.exits.len() - 1
            });
        let number = self.int(index as u32 + 1, IntTy::U32, span);
        let notes = [self.store(region.exits[index].1, value), self.store(region.taken, number)];
        let nothing = self.unit(span);
        let exit = self.node(ExprKind::Return(nothing), self.types.never(), span);
        self.sequence(&notes, exit, span)
    }

    fn outer_local(&mut self, owner: InstanceId, ty: Ty<'a>, span: Span) -> LocalId {
        let local = self.hidden_local(ty, span);
        self.body.locals[local].owner = owner;
        local
    }

    fn store(&mut self, local: LocalId, value: ExprId) -> ExprId {
        let place = self.capture(local);
        self.unit_node(ExprKind::Assign { op: None, place, value }, self.span_of(value))
    }

    /// Checks `body` as protected code, which intercepts unwinding and every jump out of it.
    pub(super) fn protect(
        &mut self,
        body: &mut dyn FnMut(&mut Self) -> ExprId,
        span: Span,
    ) -> Protected {
        let (outer, result) = (self.frame().instance, self.frame().result);
        let taken = self.hidden_local(self.types.int(IntTy::U32), span);
        let (mut exits, mut value, mut diverges) = (Vec::new(), None, false);
        let signature = self.types.signature(&[], self.types.unit());
        let closure = self.make_closure(signature, false, span, |this| {
            let instance = this.frame().instance;
            this.compiler.instances[instance].kind = InstanceKind::Region;
            let frame = this.frame();
            (frame.result, frame.region) =
                (result, Some(Region { outer, taken, exits: Vec::new() }));
            let mut body = body(this);
            let ty = this.type_of(body);
            diverges = this.diverges || ty.is_never();
            if !ty.is_never() {
                let local = *value.insert(this.outer_local(outer, ty, this.span_of(body)));
                body = this.store(local, body);
            }
            exits = this.frame().region.take().map(|region| region.exits).unwrap_or_default();
            (Vec::new(), this.unit_node(ExprKind::Block(this.types.list(&[body]), None), span))
        });

        let variables = exits.iter().map(|&(_, local)| local).chain([taken]).chain(value);
        let mut run: Vec<_> = variables.map(|local| self.bind_zeroed(local)).collect();
        let closure = self.borrow(Mutability::Mutable, closure);
        let attempt = self.call_known(KnownFunction::Attempt, &[closure], span);
        let caught = self.keep(attempt, &mut run);

        let again: Vec<_> = (1..)
            .zip(exits)
            .map(|(number, exit)| self.exit_again(taken, number, exit, span))
            .collect();
        let value = match value {
            Some(value) => self.local(value),
            None => self.node(ExprKind::Zeroed, self.types.never(), span),
        };
        self.nested.last_mut().expect("the closure just made").continuation = Some(value);
        Protected { run, caught, finish: self.sequence(&again, value, span), diverges }
    }

    fn bind_zeroed(&mut self, local: LocalId) -> ExprId {
        let pattern = self.binding(local);
        let zero =
            self.node(ExprKind::Zeroed, self.body.locals[local].ty, self.body.locals[local].span);
        self.bind(pattern, zero)
    }

    /// `if taken == number { exit }`
    fn exit_again(
        &mut self,
        taken: LocalId,
        number: u32,
        (exit, value): (Exit, LocalId),
        span: Span,
    ) -> ExprId {
        let (taken, number) = (self.local(taken), self.int(number, IntTy::U32, span));
        let condition =
            self.node(ExprKind::Compare(Comparison::Eq, taken, number), self.types.bool(), span);
        let value = self.local(value);
        let exit = self.exit(exit, value, span);
        self.if_without_else(condition, exit, span)
    }

    /// Runs the protected code and then `cleanup`, however the protected code exits.
    pub(super) fn clean_up(
        &mut self,
        mut protected: Protected,
        cleanup: ExprId,
        span: Span,
    ) -> ExprId {
        let caught = self.local(protected.caught);
        let resume = self.call_known(KnownFunction::Resume, &[caught], span);
        protected.run.extend([cleanup, resume]);
        self.diverges |= protected.diverges;
        self.sequence(&protected.run, protected.finish, self.span_of(protected.finish))
    }

    pub(super) fn try_expr(
        &mut self,
        body: ast::ExprId<'a>,
        catch: Option<(ast::PatternId<'a>, ast::ExprId<'a>)>,
        finally: Option<ast::ExprId<'a>>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let mut handled = |this: &mut Self| match catch {
            Some(catch) => this.try_catch(body, catch, expect, span),
            None => this.check(body, expect),
        };
        let Some(finally) = finally else { return handled(self) };
        let protected = self.protect(&mut handled, span);
        let cleanup = self.check_as(finally, self.types.unit());
        self.clean_up(protected, cleanup, span)
    }

    /// `if let Some(pattern) = thrown_value(caught) { handler } else { finish }`
    fn try_catch(
        &mut self,
        body: ast::ExprId<'a>,
        (pattern, handler): (ast::PatternId<'a>, ast::ExprId<'a>),
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let Protected { run, caught, finish, diverges } =
            self.protect(&mut |this| this.check(body, expect), span);
        let mut merge = CoerceMany::new(expect);
        self.merge(&mut merge, finish);
        let (pattern, (handler, handler_diverges)) = self.scoped(|this| {
            let pattern = this.pattern(pattern, this.known_type(KnownType::Any, &[]));
            (pattern, this.branch(|this| this.check(handler, merge.expect())))
        });
        self.merge(&mut merge, handler);
        self.diverges |= diverges && handler_diverges;
        let (arms, ty) = self.finish_merge(merge);

        let caught = self.local(caught);
        let thrown = self.call_known(KnownFunction::ThrownValue, &[caught], span);
        let some = PatternKind::Variant(SOME, self.types.list(&[pattern]));
        let some = self.pattern_node(some, self.body.exprs[thrown].ty, span);
        let condition = self.node(ExprKind::Test(some, thrown), self.types.bool(), span);
        let choice =
            self.node(ExprKind::If { condition, then: arms[1], otherwise: arms[0] }, ty, span);
        self.sequence(&run, choice, span)
    }
}
