//! Turns trait bounds into obligations. Only the few bounds that guide inference count.

use levare_ir::Span;

use super::obligation::ObligationKind;
use super::{Checker, Env};
use crate::instance::Item;
use crate::syntax::ast::{self, Bound, Generics, TypeKind};
use crate::ty::{Head, Ty};

impl<'a> Checker<'_, 'a> {
    pub(super) fn require_bounds(&mut self, env: Env<'a>, generics: &'a Generics<'a>, span: Span) {
        self.within(env, |this| {
            for predicate in &generics.predicates {
                if predicate.bounds.iter().any(|bound| this.guides_inference(bound)) {
                    let subject = this.lower_type(predicate.subject);
                    predicate
                        .bounds
                        .iter()
                        .for_each(|bound| this.require_bound(subject, bound, span));
                }
            }
        });
    }

    /// Finds a bound `T: name<U>` on the function being checked, where `T` is one of `subjects`,
    /// and returns `U`.
    pub(super) fn bound_argument(&mut self, subjects: &[Ty<'a>], name: &str) -> Option<Ty<'a>> {
        let Item::Function(function) = self.compiler.instances[self.instance?].item else {
            return None;
        };
        let generics = &function.syntax().0.generics;
        // We may be inside a callee's default argument, where this function's generic parameters
        // are not in scope.
        if !std::ptr::eq(self.env.own, &generics.params[..]) {
            return None;
        }
        for predicate in &generics.predicates {
            for bound in &predicate.bounds {
                if let Bound::Named(bound) = bound
                    && bound.name.text == name
                    && let &[target] = &bound.args[..]
                    && subjects.contains(&self.lower_type(predicate.subject))
                {
                    return Some(self.lower_type(target));
                }
            }
        }
        None
    }

    /// Reads `AsRef<[T]>` as `Element = T`, and `RangeBounds<T>` as `Position = T`. Both are
    /// associated types in the prelude.
    fn implied_binding(&self, bound: &ast::Segment<'a>) -> Option<(&'static str, ast::TypeId<'a>)> {
        let &[argument] = &bound.args[..] else { return None };
        match (bound.name.text, &self.tree()[argument].kind) {
            ("AsRef", &TypeKind::Slice(element)) => Some(("Element", element)),
            ("RangeBounds", _) => Some(("Position", argument)),
            _ => None,
        }
    }

    /// Whether a bound guides inference. Other bounds are ignored without resolving their names.
    fn guides_inference(&self, bound: &Bound<'a>) -> bool {
        match bound {
            Bound::Callable(_) => true,
            Bound::Named(bound) => {
                self.in_prelude()
                    || bound.bindings.iter().any(|(name, _)| name.text == "Item")
                    || self.implied_binding(bound).is_some()
            }
        }
    }

    pub(super) fn require_bound(&mut self, subject: Ty<'a>, bound: &'a Bound<'a>, span: Span) {
        let bound = match bound {
            &Bound::Callable(signature) => {
                let signature = self.lower_type(signature);
                return self.add_obligation(
                    ObligationKind::Callable { callee: subject, signature, is_required: true },
                    span,
                );
            }
            Bound::Named(bound) => bound,
        };
        for &(name, value) in &bound.bindings {
            if name.text == "Item" || self.in_prelude() {
                let result = self.lower_type(value);
                self.add_obligation(
                    ObligationKind::Member { owner: subject, name: name.text, result },
                    span,
                );
            }
        }
        if let Some((name, value)) = self.implied_binding(bound) {
            let result = self.lower_type(value);
            self.add_obligation(ObligationKind::Member { owner: subject, name, result }, span);
        }
        match (bound.name.text, &bound.args[..]) {
            ("Pattern", _) if self.in_prelude() => {
                let signature =
                    self.types.signature(&[self.types.atom(Head::Char)], self.types.bool());
                self.add_obligation(
                    ObligationKind::Callable { callee: subject, signature, is_required: false },
                    span,
                );
            }
            ("Feeds", &[element]) if self.in_prelude() => {
                let element = self.lower_type(element);
                self.add_obligation(ObligationKind::Extendable { item: subject, element }, span);
            }
            ("PartialEq", &[other]) if self.in_prelude() => {
                let right = self.lower_type(other);
                self.add_obligation(
                    ObligationKind::Comparable { left: subject, right, is_strict: false },
                    span,
                );
            }
            _ => {}
        }
    }
}
