//! The operators on `Option` and `Result`: `?`, `.?` and `??`. Each becomes a `match`.

use levare_ir::Span;

use super::obligation::{Need, ObligationKind};
use super::{Checked, Checker, Expect};
use crate::hir::{Arm, Conversion, ExprId, ExprKind, PatternKind};
use crate::prelude::{ERR, KnownTrait, KnownType, NONE, OK, SOME};
use crate::syntax::ast::{self, Mutability, Spelled};
use crate::ty::Ty;

impl<'a> Checker<'_, 'a> {
    /// Dereferences the operand of `operator` until it has one of the `accepted` types. Returns it
    /// with that type.
    fn fallible(
        &mut self,
        value: ExprId,
        operator: &str,
        accepted: &[KnownType],
    ) -> Checked<(ExprId, Ty<'a>)> {
        let steps = self.autoderef(value)?;
        if let Some(depth) = steps.iter().position(|ty| accepted.iter().any(|&known| ty.is(known)))
        {
            return Ok((self.follow(value, depth), steps[depth]));
        }
        let accepted: Vec<_> = accepted.iter().map(|known| format!("`{}`", known.name())).collect();
        let message = format!(
            "`{operator}` applies to {}, not to `{}`",
            accepted.join(" and "),
            self.show(steps[0])
        );
        Err(self.error(self.span_of(value), message))
    }

    /// An arm that matches `Some` or `Ok`. It evaluates to the payload, wrapped again if
    /// `is_kept_wrapped`.
    fn success_arm(&mut self, ty: Ty<'a>, span: Span, is_kept_wrapped: bool) -> Arm {
        let variant = if ty.is(KnownType::Option) { SOME } else { OK };
        let (pattern, payload) = self.payload_pattern(ty, variant, ty.args[0], span);
        let payload = self.local(payload);
        let body =
            if is_kept_wrapped { self.construct(ty, variant, &[payload], span) } else { payload };
        Arm { pattern, guard: None, body }
    }

    fn two_arms(&mut self, value: ExprId, success: Arm, mut failure: Arm, span: Span) -> ExprId {
        let ty = self.body.exprs[success.body].ty;
        failure.body = self.coerce(failure.body, ty);
        self.node(ExprKind::Match(value, self.types.list(&[success, failure])), ty, span)
    }

    pub(super) fn try_operator(&mut self, value: ast::ExprId<'a>, span: Span) -> Checked<ExprId> {
        let value = self.check(value, Expect::Anything);
        if self.type_of(value).is(KnownType::ControlFlow) {
            return self.try_control_flow(value, span);
        }
        let (value, ty) = self.fallible(value, "?", &[KnownType::Option, KnownType::Result])?;
        let returned = self.returned_like(ty, span)?;
        let args = returned.args;
        let success = self.success_arm(ty, span, false);
        let failure = if ty.is(KnownType::Option) {
            let none = self.construct(returned, NONE, &[], span);
            let body = self.leave(none, span);
            self.remaining_arm(value, body)
        } else {
            self.add_obligation(
                ObligationKind::Convertible { from: ty.args[1], to: args[1] },
                span,
            );
            self.require(
                self.known_goal(KnownTrait::From, &[args[1], ty.args[1]]),
                Need::Guiding,
                span,
            );
            let (pattern, error) = self.payload_pattern(ty, ERR, ty.args[1], span);
            let error = self.local(error);
            let error = self.convert(Conversion::Into, error, args[1]);
            let error = self.construct(returned, ERR, &[error], span);
            Arm { pattern, guard: None, body: self.leave(error, span) }
        };
        Ok(self.two_arms(value, success, failure, span))
    }

    /// The result of the function that applies `?` to a `ty`, which has the same type constructor.
    fn returned_like(&mut self, ty: Ty<'a>, span: Span) -> Checked<Ty<'a>> {
        let result = self.result_type("?", span)?;
        let args: Vec<_> = ty.args.iter().map(|_| self.fresh()).collect();
        let returned = self.types.apply(ty.head, &args);
        if self.infer.unify(result, returned) {
            return Ok(returned);
        }
        let (ty, result) = (self.show(ty), self.show(result));
        Err(self.error(
            span,
            format!("`?` cannot be used on `{ty}` in a function that returns `{result}`"),
        ))
    }

    /// `?` on a `ControlFlow<B, C>`, whose variants are in the order of `Result<C, B>`.
    fn try_control_flow(&mut self, value: ExprId, span: Span) -> Checked<ExprId> {
        let ty = self.type_of(value);
        let returned = self.returned_like(ty, span)?;
        self.demand(returned.args[0], ty.args[0], span);
        let [(goes_on, kept), (stops, reason)] = [(OK, ty.args[1]), (ERR, ty.args[0])]
            .map(|(variant, held)| self.payload_pattern(ty, variant, held, span));
        let (kept, reason) = (self.local(kept), self.local(reason));
        let stop = self.construct(returned, ERR, &[reason], span);
        let failure = Arm { pattern: stops, guard: None, body: self.leave(stop, span) };
        Ok(self.two_arms(value, Arm { pattern: goes_on, guard: None, body: kept }, failure, span))
    }

    /// `value.?member` has the member's type wrapped in `Option`, unless that type is already an
    /// `Option`.
    pub(super) fn optional_member(
        &mut self,
        base: ast::ExprId<'a>,
        member: &'a ast::Member<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let base = self.check(base, Expect::Anything);
        if let Some(value) = self.dynamic_member(base, member, true, span)? {
            return Ok(value);
        }
        let (base, ty) = self.fallible(base, ".?", &[KnownType::Option])?;
        // Access the payload in place, so that a `&mut self` method changes the original.
        let mut statements = Vec::new();
        let mutability = if self.why_immutable(base).is_some() {
            Mutability::Shared
        } else {
            Mutability::Mutable
        };
        let pointer = self.borrow(mutability, base);
        let pointer = self.keep(pointer, &mut statements);
        let [scrutinee, base] = [pointer; 2].map(|pointer| {
            let pointer = self.local(pointer);
            self.follow(pointer, 1)
        });
        let payload = self.node(
            ExprKind::Field { base, variant: SOME, index: 0 },
            ty.args[0],
            self.span_of(base),
        );
        let access = |this: &mut Self| match this.dynamic_member(payload, member, true, span)? {
            Some(value) => Ok(value),
            None => this.member(payload, member, Expect::Anything, span),
        };
        let value = self.branch(access).0?;
        let body = match self.require_known(self.body.exprs[value].ty, span)? {
            ty if ty.is(KnownType::Option) => value,
            ty => self.construct(self.known_type(KnownType::Option, &[ty]), SOME, &[value], span),
        };
        let anything = self.pattern_node(PatternKind::Wildcard, ty.args[0], span);
        let pattern =
            self.pattern_node(PatternKind::Variant(SOME, self.types.list(&[anything])), ty, span);
        let none = self.construct(self.body.exprs[body].ty, NONE, &[], span);
        let failure = self.remaining_arm(scrutinee, none);
        let choice = self.two_arms(scrutinee, Arm { pattern, guard: None, body }, failure, span);
        Ok(self.sequence(&statements, choice, span))
    }

    /// `value ?? fallback` unwraps `value`, unless the fallback is itself an `Option` or a `Result`
    /// like `value`.
    pub(super) fn coalesce(
        &mut self,
        value: ast::ExprId<'a>,
        fallback: ast::ExprId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let value = self.check(value, Expect::Anything);
        let (value, ty) = self.fallible(value, "??", &[KnownType::Option, KnownType::Result])?;
        let (fallback, _) = self.branch(|this| this.check(fallback, Expect::Hint(ty.args[0])));
        let stays_wrapped =
            self.type_of(fallback).head == ty.head && self.resolve(ty.args[0]).head != ty.head;
        let success = self.success_arm(ty, span, stays_wrapped);
        let failure = self.remaining_arm(value, fallback);
        Ok(self.two_arms(value, success, failure, span))
    }
}
