//! Unary, binary, comparing and logical operators.

use levare_ir::Span;

use super::obligation::{Blocked, Need, ObligationKind, known};
use super::{Checked, Checker, Expect};
use crate::hir::{Expr, ExprId, ExprKind};
use crate::prelude::{KnownFunction, KnownTrait, KnownType};
use crate::syntax::Origin;
use crate::syntax::ast::{
    self, BinaryOp, Comparison, ExprKind as Syntax, FloatLiteral, IntTy, Literal, LogicalOp,
    Mutability, Spelled, UnaryOp,
};
use crate::ty::{Head, Ty};
use levare_eval::Diagnostic;

fn is_shift(op: BinaryOp) -> bool {
    matches!(op, BinaryOp::Shl | BinaryOp::Shr)
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn unary(
        &mut self,
        op: UnaryOp,
        operand: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let hint = self.expected(expect).filter(|ty| !ty.is(KnownType::Any));
        let is_literal = matches!(self.tree()[operand].kind, Syntax::Literal(Literal::Int(..)));
        // This is the one negative literal whose digits alone would be a `u128`.
        if let (UnaryOp::Neg, &Syntax::Literal(Literal::Int(digits, None | Some(IntTy::I128)))) =
            (op, &self.tree()[operand].kind)
            && digits == i128::MIN.unsigned_abs()
        {
            return Ok(self.int(i128::MIN, IntTy::I128, span));
        }
        let operand = self.check(operand, hint.into());
        if self.is_dynamic(operand) {
            let function =
                if op == UnaryOp::Neg { KnownFunction::AnyNegate } else { KnownFunction::AnyNot };
            return Ok(self.call_known(function, &[operand], span));
        }
        let known = if op == UnaryOp::Neg { KnownTrait::Neg } else { KnownTrait::Not };
        let written = self.body.exprs[operand].ty;
        if !self.require_known(self.referent(written), span)?.is_scalar()
            && let Some(operand) = self.overloaded_operand(operand, known, &[])
        {
            return Ok(self.call_trait(known, &[self.body.exprs[operand].ty], &[operand], span));
        }
        let operand = self.through_reference(operand);
        let ty = self.require_known(self.body.exprs[operand].ty, span)?;
        match (op, self.body.exprs[operand].kind) {
            // `-128i8` is in range although `128i8` is not.
            (UnaryOp::Neg, ExprKind::Int(value)) if is_literal => {
                self.body.exprs[operand] =
                    Expr { kind: ExprKind::Int(value.wrapping_neg()), ty, span };
                self.negative_literals.extend((value != 0).then_some(operand));
                return Ok(operand);
            }
            (UnaryOp::Neg, ExprKind::Float(FloatLiteral { single, double })) => {
                let kind = ExprKind::Float(FloatLiteral { single: -single, double: -double });
                self.body.exprs[operand] = Expr { kind, ty, span };
                return Ok(operand);
            }
            (UnaryOp::Neg, _) if ty.is_number() => {}
            (UnaryOp::Not, _) if ty.is_integer() || ty.head == Head::Bool => {}
            _ => {
                let symbol = if op == UnaryOp::Neg { '-' } else { '!' };
                return Err(self
                    .error(span, format!("cannot apply unary `{symbol}` to `{}`", self.show(ty))));
            }
        }
        Ok(self.node(ExprKind::Unary(op, operand), self.body.exprs[operand].ty, span))
    }

    /// Operators take `&T` wherever they take `T`.
    fn through_reference(&mut self, operand: ExprId) -> ExprId {
        let is_reference = self.type_of(operand).as_reference().is_some();
        self.follow(operand, is_reference.into())
    }

    fn referent(&self, ty: Ty<'a>) -> Ty<'a> {
        let ty = self.infer.shallow(ty);
        ty.as_reference().map_or(ty, |(_, pointee)| self.infer.shallow(pointee))
    }

    /// The left `operand` as the operator `known` takes it, if it does. `others` are the trait's
    /// arguments. The prelude's types may also be behind a reference.
    fn overloaded_operand(
        &mut self,
        operand: ExprId,
        known: KnownTrait,
        others: &[Ty<'a>],
    ) -> Option<ExprId> {
        let ty = self.body.exprs[operand].ty;
        let has_trait = |this: &mut Self, ty| {
            this.holds(this.known_goal(known, &[&[ty], others].concat())).is_some()
        };
        if has_trait(self, ty) {
            return Some(operand);
        }
        let referent = self.referent(ty);
        let is_library = referent.as_adt().is_some_and(|adt| adt.home.origin == Origin::Prelude);
        (is_library && has_trait(self, referent)).then(|| self.through_reference(operand))
    }

    fn right_operand(
        &mut self,
        known: KnownTrait,
        op: BinaryOp,
        left: ExprId,
        right: ast::ExprId<'a>,
    ) -> ExprId {
        let (written, ty) = (self.body.exprs[left].ty, self.type_of(left));
        let referent = self.referent(ty);
        let right = if referent.is_scalar()
            || referent.as_unknown().is_some()
            || referent.is(KnownType::Any)
        {
            self.check(right, Some(referent).filter(|ty| ty.is_number() && !is_shift(op)).into())
        } else {
            // If the left side has one `impl`, the right side is coerced to what that takes.
            let wanted = self.fresh();
            let goal = self.known_goal(known, &[written, wanted]);
            let require = |this: &mut Self| {
                this.require(goal, Need::Required, Span::default());
                Some(())
            };
            let hint = self.probe_for(require, |this, ()| this.show(wanted));
            self.check_toward(right, hint.map(|(_, hint)| hint))
        };
        self.coerce_never(right)
    }

    /// Whether an operator on a scalar and on `right` is certainly the built-in one.
    fn is_builtin(&self, known: KnownTrait, right: Ty<'a>) -> bool {
        let is_open =
            right.as_unknown().is_some() && self.compiler.defs.implemented(known).is_none();
        right.is_scalar() || right.has_error || is_open
    }

    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        left: ast::ExprId<'a>,
        right: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let left = self.check(left, Expect::Anything);
        let left = self.coerce_never(left);
        let known = KnownTrait::of_operator(op, false);
        let right = self.right_operand(known, op, left, right);
        if self.is_dynamic(left) || self.is_dynamic(right) {
            return self.dynamic_binary(op, left, right, span);
        }
        let (a, b) = (self.type_of(left), self.referent(self.body.exprs[right].ty));
        let is_builtin = a.is_number() && self.is_builtin(known, b);
        let ty = if is_builtin { self.body.exprs[left].ty } else { self.fresh() };
        let expr = self.node(ExprKind::Binary(op, left, right), ty, span);
        self.require_operator(expr, [left, right]);
        expr
    }

    pub(super) fn compound_assignment(
        &mut self,
        op: BinaryOp,
        place: ast::ExprId<'a>,
        value: ast::ExprId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let place = self.assignable(place)?;
        if self.type_of(place).is(KnownType::Any) {
            return Ok(self.dynamic_update(op, place, value, span));
        }
        let value = self.right_operand(KnownTrait::of_operator(op, true), op, place, value);
        let expr = self.unit_node(ExprKind::Assign { op: Some(op), place, value }, span);
        self.require_operator(expr, [place, value]);
        Ok(expr)
    }

    /// Adds an obligation to check the operator of `expr`. Two integers of the same type need none,
    /// since they support every operator.
    fn require_operator(&mut self, expr: ExprId, operands: [ExprId; 2]) {
        let [left, right] = operands.map(|operand| self.infer.shallow(self.body.exprs[operand].ty));
        if left != right || !left.is_integer() {
            self.add_obligation(ObligationKind::Arithmetic(expr), self.span_of(expr));
        }
    }

    /// The operator and operands of a `Binary` or a compound `Assign`, and whether it assigns.
    fn operation(&self, expr: ExprId) -> (BinaryOp, ExprId, ExprId, bool) {
        match self.body.exprs[expr].kind {
            ExprKind::Binary(op, left, right) => (op, left, right, false),
            ExprKind::Assign { op: Some(op), place, value } => (op, place, value, true),
            _ => unreachable!("an arithmetic obligation is about an operator"),
        }
    }

    /// The operand types of an operator, each without one level of reference. The target of an
    /// assignment keeps its reference.
    pub(super) fn operand_types(&self, expr: ExprId) -> (Ty<'a>, Ty<'a>) {
        let (_, left, right, assigns) = self.operation(expr);
        let [left, right] = [left, right].map(|operand| self.body.exprs[operand].ty);
        (if assigns { self.infer.shallow(left) } else { self.referent(left) }, self.referent(right))
    }

    pub(super) fn fulfill_arithmetic(&mut self, expr: ExprId) -> Result<(), Blocked> {
        let (op, left, right, assigns) = self.operation(expr);
        let Expr { ty: result, span, .. } = self.body.exprs[expr];
        let (a, b) = self.operand_types(expr);
        let by = KnownTrait::of_operator(op, assigns);
        let is_builtin = known(a)?.is_scalar() && self.is_builtin(by, b);
        if !is_builtin
            && !a.has_error
            && (!a.is_scalar() || !known(b)?.is_scalar())
            && self.overload(expr, by)
        {
            return Ok(());
        } else if is_builtin && !assigns {
            self.demand(result, a, span);
        }
        let b = if a.is_scalar() { known(b)? } else { b };
        let is_defined = match op {
            BinaryOp::Shl | BinaryOp::Shr => a.is_integer() && b.is_integer(),
            BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => {
                (a.is_integer() || a.head == Head::Bool) && self.infer.unify(a, b)
            }
            _ => a.is_number() && self.infer.unify(a, b),
        };
        if !is_defined {
            self.undefined_operation(expr);
            return Ok(());
        }
        let (left, right) = (self.through_reference(left), self.through_reference(right));
        self.body.exprs[expr].kind = match assigns {
            true => ExprKind::Assign { op: Some(op), place: left, value: right },
            false => ExprKind::Binary(op, left, right),
        };
        Ok(())
    }

    /// Turns an operator into a call of the method of the trait `by`, if the operands have that.
    fn overload(&mut self, expr: ExprId, by: KnownTrait) -> bool {
        let (_, left, right, assigns) = self.operation(expr);
        let (Expr { ty, span, .. }, other) = (self.body.exprs[expr], self.body.exprs[right].ty);
        let found = self.overloaded_operand(left, by, &[other]);
        let Some(left) = found.filter(|&found| found == left || !assigns) else { return false };
        let owner = self.body.exprs[left].ty;
        let left = if assigns { self.borrow(Mutability::Mutable, left) } else { left };
        let call = self.call_trait(by, &[owner, other], &[left, right], span);
        self.demand(ty, self.body.exprs[call].ty, span);
        self.body.exprs[expr].kind =
            std::mem::replace(&mut self.body.exprs[call].kind, ExprKind::Zeroed);
        true
    }

    fn undefined_operation(&mut self, expr: ExprId) {
        let (op, left, right, assigns) = self.operation(expr);
        let Expr { ty, span, .. } = self.body.exprs[expr];
        let [left, right] = [left, right].map(|operand| self.show(self.body.exprs[operand].ty));
        if self.infer.shallow(ty).as_unknown().is_some() {
            self.infer.unify(ty, self.types.error());
        }
        if left.has_error || right.has_error {
            self.already_reported();
            return;
        }
        let symbol = format!("{}{}", op.name(), if assigns { "=" } else { "" });
        let mut error =
            Diagnostic::error(format!("cannot apply `{symbol}` to `{left}` and `{right}`"))
                .at(span);
        if left.is_number() && right.is_number() && left != right && !is_shift(op) {
            error = error.with_help("the types are mismatched: convert one side with `as`");
        } else if assigns && left.as_reference().is_some() {
            error = error.with_help("dereference the left side with `*`");
        }
        self.report(error);
    }

    pub(super) fn comparison(
        &mut self,
        op: Comparison,
        left: ast::ExprId<'a>,
        right: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let [left, right] = self.comparands(op, left, right, span);
        if !matches!(op, Comparison::Eq | Comparison::Ne) && self.is_dynamic(left) {
            return self.dynamic_ordering(op, [left, right], span);
        }
        self.node(ExprKind::Compare(op, left, right), self.types.bool(), span)
    }

    pub(super) fn comparands(
        &mut self,
        op: Comparison,
        left: ast::ExprId<'a>,
        right: ast::ExprId<'a>,
        span: Span,
    ) -> [ExprId; 2] {
        let left = self.check(left, Expect::Anything);
        let left = self.coerce_never(left);
        let ty = self.type_of(left);
        let right = self.check(right, Expect::Hint(ty));
        if self.is_dynamic(left) || self.is_dynamic(right) {
            return [left, right].map(|side| self.boxed(side));
        }
        let right = if ty.head == Head::Signature || ty.is_raw_pointer() {
            self.coerce(right, ty)
        } else {
            self.coerce_never(right)
        };
        let (other, is_strict) = (self.type_of(right), !self.in_prelude());
        if ty != other || !ty.is_scalar() {
            self.add_obligation(
                ObligationKind::Comparable {
                    by: KnownTrait::of_comparison(op),
                    left: ty,
                    right: other,
                    is_strict,
                },
                span,
            );
        }
        [left, right]
    }

    pub(super) fn boolean(&mut self, expr: ast::ExprId<'a>) -> ExprId {
        self.check_as(expr, self.types.bool())
    }

    pub(super) fn logical(
        &mut self,
        op: LogicalOp,
        [left, right]: [ast::ExprId<'a>; 2],
        operand: fn(&mut Self, ast::ExprId<'a>) -> ExprId,
        span: Span,
    ) -> ExprId {
        let left = operand(self, left);
        let (right, _) = self.branch(|this| operand(this, right));
        self.node(ExprKind::Logical(op, left, right), self.types.bool(), span)
    }
}
