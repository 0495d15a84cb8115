//! Coercions, and finding a common type for several branches.

use levare_ir::Span;
use smallvec::SmallVec;

use super::{Checker, Expect};
use crate::hir::{Conversion, ExprId, ExprKind};
use crate::limits::MAX_AUTODEREF;
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::Origin;
use crate::syntax::ast::{self, Mutability};
use crate::ty::{Head, PointerKind, Ty};

/// Collects the arms of an `if` or `match`, or the elements of an array, to coerce them to a common
/// type.
pub(super) struct CoerceMany<'a> {
    expect: Expect<'a>,
    ty: Option<Ty<'a>>,
    exprs: SmallVec<[ExprId; 4]>,
}

impl<'a> CoerceMany<'a> {
    pub fn new(expect: Expect<'a>) -> Self {
        Self { expect, ty: None, exprs: SmallVec::new() }
    }

    /// What the next expression is checked against.
    pub fn expect(&self) -> Expect<'a> {
        match (self.expect, self.ty) {
            (Expect::Anything, Some(ty)) => Expect::Hint(ty),
            (expect, _) => expect,
        }
    }
}

impl<'a> Checker<'_, 'a> {
    /// Checks an expression and coerces it to `ty`.
    pub(super) fn check_as(&mut self, expr: ast::ExprId<'a>, ty: Ty<'a>) -> ExprId {
        let expr = self.check(expr, Expect::Type(ty));
        self.coerce(expr, ty)
    }

    /// Checks an expression, and coerces it to `hint` if it can be.
    pub(super) fn check_toward(&mut self, expr: ast::ExprId<'a>, hint: Option<Ty<'a>>) -> ExprId {
        let expr = self.check(expr, hint.into());
        self.coerce_toward(expr, hint.into())
    }

    fn coerce_toward(&mut self, expr: ExprId, expect: Expect<'a>) -> ExprId {
        let hint = self.expected(expect).filter(|hint| !hint.is_unsized());
        hint.and_then(|hint| self.try_coerce(expr, hint)).unwrap_or(expr)
    }

    pub(super) fn coerce(&mut self, expr: ExprId, ty: Ty<'a>) -> ExprId {
        self.try_coerce(expr, ty).unwrap_or_else(|| {
            let found = self.type_of(expr);
            let mut error = self.mismatch(ty, found, self.result_span(expr));
            if let Some(help) = self.coercion_help(ty, found) {
                error = error.with_help(help);
            }
            self.report(error);
            self.node(ExprKind::Zeroed, self.types.error(), self.span_of(expr))
        })
    }

    fn coercion_help(&mut self, expected: Ty<'a>, found: Ty<'a>) -> Option<String> {
        let (expected, found) = (self.show(expected), self.show(found));
        if expected.is_number() && found.is_number() && !expected.has_var && !found.has_var {
            Some(format!("convert it with `as {expected}`"))
        } else if expected.is_float() && found.is_integer() && found.has_var {
            Some("write a float with a point, as in `1.0`".to_owned())
        } else if expected.is(KnownType::String)
            && found.as_reference().is_some_and(|(_, pointee)| pointee.head == Head::Str)
        {
            Some("convert it with `.to_string()`".to_owned())
        } else if expected.as_reference().is_some_and(|(_, pointee)| borrows_as(found, pointee)) {
            Some("borrow it with `&` or `&mut`".to_owned())
        } else {
            found
                .as_reference()
                .filter(|&(_, pointee)| pointee == expected)
                .map(|_| "dereference it with `*`".to_owned())
        }
    }

    /// The span of the expression that produces the value of `expr`, looking into the tails of
    /// blocks.
    pub(super) fn result_span(&self, mut expr: ExprId) -> Span {
        while let ExprKind::Block(_, Some(tail)) = self.body.exprs[expr].kind {
            expr = tail;
        }
        self.span_of(expr)
    }

    /// Coerces `expr` to `ty`. On failure, returns `None` and changes nothing.
    pub(super) fn try_coerce(&mut self, expr: ExprId, ty: Ty<'a>) -> Option<ExprId> {
        let (from, to) = (self.type_of(expr), self.resolve(ty));
        match (from.head, to.head) {
            _ if from == to => Some(expr),
            (Head::Never, _) => {
                if let Some(var) = to.as_unknown() {
                    self.infer.vars[var].takes_never = true;
                }
                Some(self.convert(Conversion::Never, expr, to))
            }
            _ if to.is(KnownType::Any)
                && from.head != Head::Error
                && from.as_unknown().is_none() =>
            {
                Some(self.boxed(expr))
            }
            (Head::Pointer(PointerKind::Reference(_)), Head::Pointer(PointerKind::Raw)) => {
                let reference = self.types.apply(from.head, to.args);
                self.try_coerce(expr, reference).map(|expr| self.raw_pointer(expr))
            }
            (Head::Pointer(source), Head::Pointer(target)) => {
                self.coerce_pointer(expr, source, to, target)
            }
            (Head::Function(_) | Head::Constructor(..) | Head::Closure(_), Head::Signature) => self
                .infer
                .unify(from.args[0], to)
                .then(|| self.convert(Conversion::Reify, expr, to)),
            _ => self.infer.unify(self.body.exprs[expr].ty, ty).then_some(expr),
        }
    }

    /// A reference as a raw pointer, which has the same bytes.
    pub(super) fn raw_pointer(&mut self, reference: ExprId) -> ExprId {
        let ty = self.types.apply(Head::Pointer(PointerKind::Raw), self.type_of(reference).args);
        self.node(ExprKind::Block(&[], Some(reference)), ty, self.span_of(reference))
    }

    fn coerce_pointer(
        &mut self,
        expr: ExprId,
        source: PointerKind,
        to: Ty<'a>,
        target: PointerKind,
    ) -> Option<ExprId> {
        let weakens = source == PointerKind::Reference(Mutability::Mutable)
            && matches!(target, PointerKind::Reference(_));
        if source != target && !weakens {
            return None;
        }
        let written = self.type_of(expr).args[0];
        let (pointee, wanted) = (self.infer.shallow(written), self.infer.shallow(to.args[0]));
        let is_object = matches!(wanted.head, Head::Object(_));
        if source == target && self.infer.unify(written, to.args[0]) {
            return Some(expr);
        } else if is_object
            // In Rust, nothing is unsized to a generic parameter, even if that is a `dyn`.
            && (self.in_prelude() || self.infer.rigid_in(to.args[0]).is_none())
            && pointee.head != wanted.head
            && pointee.as_unknown().is_none()
            && let Some(object) = self.coerce_to_object(expr, to, true)
        {
            return Some(object);
        }
        if let Some(cell) = self.unsize_cell(expr, [pointee, wanted], to) {
            return Some(cell);
        } else if pointee.head == Head::Array && wanted.head == Head::Slice {
            return self
                .infer
                .unify(pointee.args[0], wanted.args[0])
                .then(|| self.convert(Conversion::Unsize, expr, to));
        }
        let (mut step, mut depth) = (Some(written), 1);
        while let (Some(ty), PointerKind::Reference(mutability)) = (step, target)
            && depth < MAX_AUTODEREF
        {
            if self.infer.unify(ty, to.args[0]) {
                let place = self.follow(expr, depth);
                return Some(self.borrow(mutability, place));
            }
            (step, depth) = (self.deref_step(ty, self.span_of(expr)), depth + 1);
        }
        if is_object {
            return self.coerce_to_object(expr, to, false);
        }
        let mut callee = pointee;
        while let Head::Pointer(_) = callee.head {
            callee = self.infer.shallow(callee.args[0]);
        }
        let signature = callee.signature().filter(|_| wanted.head == Head::Dyn)?;
        self.infer
            .unify(signature, wanted.args[0])
            .then(|| self.convert(Conversion::Erase(None), expr, to))
    }

    /// Coerces a pointer to a `RefCell<T>` or the like to one to a `RefCell<dyn Trait>`. The prelude's
    /// cells hold a `Box`, so the new cell shares the value of the old.
    fn unsize_cell(&mut self, pointer: ExprId, cells: [Ty<'a>; 2], to: Ty<'a>) -> Option<ExprId> {
        let is_cell = |ty: Ty<'a>| {
            ty.args.len() == 1 && ty.as_adt().is_some_and(|adt| adt.home.origin == Origin::Prelude)
        };
        let [value, wanted] =
            cells.map(|cell| is_cell(cell).then(|| self.infer.shallow(cell.args[0])));
        let (value, wanted, span) = (value?, wanted?, self.span_of(pointer));
        if cells[0].head != cells[1].head || !wanted.is_unsized() || value.head == wanted.head {
            return None;
        }
        self.find_member(cells[0], "unsized", Origin::Prelude)?;
        let [value, wanted] =
            [value, wanted].map(|ty| self.types.apply(Head::Pointer(PointerKind::Box), &[ty]));
        self.would_coerce(value, wanted, span).then_some(())?;
        let place = self.follow(pointer, 1);
        let cell = self.borrow(Mutability::Shared, place);
        let boxed = self.call_instance(KnownFunction::UnsizeCell, &cells, &[cell], span);
        Some(self.node(ExprKind::Block(&[], Some(boxed)), to, span))
    }

    /// Infers what coercing a `from` to `to` would, without making any code.
    fn would_coerce(&mut self, from: Ty<'a>, to: Ty<'a>, span: Span) -> bool {
        let sample = self.node(ExprKind::Zeroed, from, span);
        let can = self.try_coerce(sample, to).is_some();
        // Blank the nodes of the trial, so that instance resolution ignores them.
        self.body
            .exprs
            .values_mut()
            .skip(sample.as_u32() as usize)
            .for_each(|node| node.kind = ExprKind::Zeroed);
        can
    }

    pub(super) fn merge(&mut self, merge: &mut CoerceMany<'a>, expr: ExprId) {
        let required = matches!(merge.expect, Expect::Type(_))
            .then(|| self.expected_as_written(merge.expect))
            .flatten();
        let expr = match (merge.ty, required) {
            _ if self.type_of(expr).is_never() => expr,
            (_, Some(ty)) => {
                merge.ty = Some(ty);
                self.coerce(expr, ty)
            }
            (None, None) => {
                let expr = self.coerce_toward(expr, merge.expect);
                merge.ty = Some(self.body.exprs[expr].ty);
                expr
            }
            (Some(ty), None) => {
                self.try_coerce(expr, ty).unwrap_or_else(|| self.widen(merge, ty, expr))
            }
        };
        merge.exprs.push(expr);
    }

    /// Looks for a common type for `expr` and the earlier branches, whose type is `earlier`.
    fn widen(&mut self, merge: &mut CoerceMany<'a>, earlier: Ty<'a>, expr: ExprId) -> ExprId {
        let (earlier, found) = (self.resolve(earlier), self.type_of(expr));
        let wider = found.signature().filter(|_| earlier.signature().is_some()).unwrap_or(found);
        let is_wider = self.would_coerce(earlier, wider, self.span_of(expr));
        if is_wider {
            merge.ty = Some(wider);
        }
        self.coerce(expr, if is_wider { wider } else { earlier })
    }

    /// Coerces all the branches to their common type, and returns them with it. The type is `!` if
    /// every branch diverges.
    pub(super) fn finish_merge(
        &mut self,
        merge: CoerceMany<'a>,
    ) -> (SmallVec<[ExprId; 4]>, Ty<'a>) {
        let ty = merge.ty.unwrap_or(self.types.never());
        (merge.exprs.into_iter().map(|expr| self.coerce(expr, ty)).collect(), ty)
    }
}

/// Whether `&owner` coerces to `&pointee`.
fn borrows_as<'a>(owner: Ty<'a>, pointee: Ty<'a>) -> bool {
    match pointee.head {
        Head::Str => owner.is(KnownType::String),
        Head::Slice => owner.is(KnownType::Vec) || owner.head == Head::Array,
        _ => owner == pointee,
    }
}
