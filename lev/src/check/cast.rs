//! Casts with `as`.

use levare_ir::Span;

use super::obligation::{Blocked, ObligationKind, known};
use super::{Checker, Expect};
use crate::hir::{Conversion, Expr, ExprId, ExprKind};
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::ast::{self, ExprKind as Syntax, IntTy};
use crate::ty::{Head, Ty};

impl<'a> Checker<'_, 'a> {
    /// Checks a cast. Its validity is checked after inference, when the operand's type is known.
    pub(super) fn cast(
        &mut self,
        operand: ast::ExprId<'a>,
        ty: ast::TypeId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let ty = self.lower_type(ty);
        if let (Expect::Type(expected), true) = (expect, self.resolve(ty).as_unknown().is_some()) {
            self.infer.unify(ty, expected);
        }
        let ty = self.resolve(ty);
        if !ty.is_scalar() && ty.as_unknown().is_none() {
            let operand = self.check(operand, Expect::Hint(ty));
            if self.is_dynamic(operand) && !ty.is(KnownType::Any) {
                return self.call_instance(KnownFunction::AnyAs, &[ty], &[operand], span);
            }
            // Between pointers of one kind, what `_` is depends first on how the result is used.
            if self.type_of(operand).head == ty.head && self.await_cast(operand, ty).is_err() {
                return self.deferred_cast(operand, ty, span);
            }
            let coerced = self.try_coerce(operand, ty).map(|value| self.sequence(&[], value, span));
            return coerced.unwrap_or_else(|| self.primitive_cast(operand, ty, span));
        }
        // A literal takes the type that it is cast to; a computation does not.
        let hint = if ty.head == Head::Char { self.types.int(IntTy::U8) } else { ty };
        let operand = self.check(operand, self.is_literal(operand).then_some(hint).into());
        if self.is_dynamic(operand) {
            return self.call_instance(KnownFunction::AnyAs, &[ty], &[operand], span);
        }
        let operand = self.coerce_never(operand);
        match ty.is_scalar() || self.type_of(operand).is_scalar() {
            true => self.primitive_cast(operand, ty, span),
            false => self.deferred_cast(operand, ty, span),
        }
    }

    /// A cast that may yet turn out to be a coercion.
    fn deferred_cast(&mut self, operand: ExprId, ty: Ty<'a>, span: Span) -> ExprId {
        let cast = self.primitive_cast(operand, ty, span);
        self.add_obligation(ObligationKind::Cast(cast), span);
        cast
    }

    /// Blocks until enough is known to tell what casting `operand` to `ty` does.
    fn await_cast(&self, operand: ExprId, ty: Ty<'a>) -> Result<(), Blocked> {
        let [from, to] = [self.body.exprs[operand].ty, ty].map(|ty| self.infer.shallow(ty));
        if let Head::Pointer(_) = known(to)?.head {
            known(self.infer.shallow(to.args[0]))?;
        }
        if from.is_raw_pointer() && to.is_raw_pointer() {
            known(self.infer.shallow(from.args[0]))?;
        }
        Ok(())
    }

    pub(super) fn fulfill_cast(&mut self, cast: ExprId) -> Result<(), Blocked> {
        let Expr { kind, ty, .. } = self.body.exprs[cast];
        if let ExprKind::Convert(Conversion::Cast, operand) = kind {
            self.await_cast(operand, ty)?;
        }
        if !self.infer.shallow(ty).is_scalar() {
            self.cast_by_coercion(cast);
        }
        Ok(())
    }

    /// Turns a cast into a coercion, if there is one.
    pub(super) fn cast_by_coercion(&mut self, cast: ExprId) {
        let Expr { kind, ty, .. } = self.body.exprs[cast];
        if let ExprKind::Convert(Conversion::Cast, operand) = kind
            && let Some(value) = self.try_coerce(operand, ty)
        {
            self.body.exprs[cast].kind = ExprKind::Block(&[], Some(value));
        }
    }

    /// A function item is cast by way of its pointer.
    fn primitive_cast(&mut self, mut operand: ExprId, ty: Ty<'a>, span: Span) -> ExprId {
        let from = self.resolve(self.body.exprs[operand].ty);
        if let Head::Function(_) = from.head {
            operand = self.convert(Conversion::Reify, operand, from.args[0]);
        }
        self.node(ExprKind::Convert(Conversion::Cast, operand), ty, span)
    }

    fn is_literal(&self, mut expr: ast::ExprId<'a>) -> bool {
        loop {
            expr = match &self.tree()[expr].kind {
                &Syntax::Unary(_, operand) => operand,
                Syntax::Block(block) if let Some(tail) = block.tail => tail,
                kind => return matches!(kind, Syntax::Literal(_)),
            };
        }
    }
}
