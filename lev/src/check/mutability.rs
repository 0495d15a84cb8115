//! The mutability check: rejects changes to a place that is not declared `mut` or is behind a `&`.

use levare_ir::Span;

use super::Checker;
use crate::hir::{Expr, ExprId, ExprKind, LocalId, PatternId, PatternKind};
use crate::limits::ensure_stack;
use crate::syntax::ast::{ConstantKind, Mutability};
use crate::ty::{Head, PointerKind, Ty};
use levare_eval::Diagnostic;

/// Why a place cannot be changed.
#[derive(Clone, Copy)]
pub(super) enum Immutable<'a> {
    Variable(LocalId),
    Static(&'a str),
    Behind(Ty<'a>),
}

impl<'a> Checker<'_, 'a> {
    #[inline]
    pub(super) fn check_mutability(&mut self, Expr { kind, ty, span }: Expr<'a>) {
        match kind {
            // A variable declared without a value need not be `mut`. Definite-assignment analysis
            // catches a second assignment.
            ExprKind::Assign { op: None, place, .. }
                if let ExprKind::Local(local) = self.body.exprs[place].kind
                    && self.body.locals[local].is_deferred => {}
            ExprKind::Assign { place, .. } => {
                self.require_mutable(self.why_immutable(place), "assign to", span)
            }
            ExprKind::Borrow(place) if is_mutable_reference(ty) => {
                self.require_mutable(self.why_immutable(place), "mutably borrow", span);
            }
            ExprKind::Bind(pattern, value) | ExprKind::Test(pattern, value) => {
                self.check_borrows(pattern, self.why_immutable(value))
            }
            ExprKind::Match(value, arms) => {
                arms.iter()
                    .for_each(|arm| self.check_borrows(arm.pattern, self.why_immutable(value)));
            }
            _ => {}
        }
    }

    pub(super) fn why_immutable(&self, mut place: ExprId) -> Option<Immutable<'a>> {
        // A variable that holds a `&mut` need not itself be `mut`.
        let mut is_behind_mut = false;
        loop {
            place = match self.body.exprs[place].kind {
                ExprKind::Local(local)
                    if !is_behind_mut
                        && self.body.locals[local].mutability == Mutability::Shared =>
                {
                    return Some(Immutable::Variable(local));
                }
                ExprKind::Constant(constant, _)
                    if constant.syntax.kind == ConstantKind::Static(Mutability::Shared) =>
                {
                    return Some(Immutable::Static(constant.name.text));
                }
                ExprKind::Deref(pointer) => {
                    let ty = self.infer.shallow(self.body.exprs[pointer].ty);
                    match ty.head {
                        Head::Pointer(
                            PointerKind::Reference(Mutability::Shared) | PointerKind::Rc,
                        ) => return Some(Immutable::Behind(ty)),
                        Head::Pointer(PointerKind::Raw) => return None,
                        Head::Pointer(PointerKind::Box) => {}
                        _ => is_behind_mut = true,
                    }
                    pointer
                }
                kind => kind.projected_from()?,
            };
        }
    }

    /// Checks the `ref mut` bindings in a pattern. `reason` says why the matched place is
    /// immutable, if it is.
    fn check_borrows(&mut self, pattern: PatternId, reason: Option<Immutable<'a>>) {
        let pattern = self.body.patterns[pattern];
        let reason = match (pattern.kind, reason) {
            (PatternKind::Deref(_), _) if !is_mutable_reference(pattern.ty) => {
                Some(Immutable::Behind(pattern.ty))
            }
            (PatternKind::Deref(_), Some(Immutable::Variable(_))) => None,
            _ => reason,
        };
        if let PatternKind::Binding { local, by_reference: true, .. } = pattern.kind
            && is_mutable_reference(self.body.locals[local].ty)
        {
            self.require_mutable(reason, "mutably borrow", pattern.span);
        }
        ensure_stack(|| pattern.kind.for_each_child(|child| self.check_borrows(child, reason)));
    }

    fn require_mutable(&mut self, reason: Option<Immutable<'a>>, action: &str, span: Span) {
        let error = match reason {
            None => return,
            Some(Immutable::Variable(local)) => {
                let name = self.body.locals[local].name;
                Diagnostic::error(format!("cannot {action} the immutable variable `{name}`"))
                    .with_help(format!("declare it as `mut {name}`"))
            }
            Some(Immutable::Static(name)) => {
                Diagnostic::error(format!("cannot {action} the immutable static `{name}`"))
            }
            Some(Immutable::Behind(pointer)) if pointer.has_error => return,
            Some(Immutable::Behind(pointer)) => {
                let error = Diagnostic::error(format!(
                    "cannot {action} immutable data behind a `{pointer}`"
                ));
                error.with_help(if pointer.as_reference().is_some() {
                    "use a `&mut` reference"
                } else {
                    "put it in a `RefCell`"
                })
            }
        };
        self.report(error.at(span));
    }
}

fn is_mutable_reference(ty: Ty<'_>) -> bool {
    matches!(ty.as_reference(), Some((Mutability::Mutable, _)))
}
