//! Operators that call a trait's method. `*a` and `a[i]` are places, and call `deref_mut` and
//! `index_mut` instead once they turn out to be changed.

use levare_ir::Span;

use super::place::Key;
use super::traits::TraitRef;
use super::{Checked, Checker, Expect};
use crate::defs::Def;
use crate::hir::{Callee, Expr, ExprId, ExprKind, PatternId, PatternKind};
use crate::limits::ensure_stack;
use crate::prelude::KnownTrait;
use crate::syntax::ast::Mutability;
use crate::ty::{Head, PointerKind, Ty};

impl<'a> Checker<'_, 'a> {
    /// The function item for the method `name` of the prelude's trait in `goal`.
    pub(super) fn trait_method(&mut self, goal: TraitRef<'a>, name: &str, span: Span) -> Ty<'a> {
        let Some(Def::Function(function)) = self.compiler.defs.item(goal.def.body, name) else {
            unreachable!("`{}` has the method `{name}`", goal.def.name.text)
        };
        self.function_type(function, goal.args, span)
    }

    /// Calls the one method that `known` requires. `args` are the trait's.
    pub(super) fn call_trait(
        &mut self,
        known: KnownTrait,
        args: &[Ty<'a>],
        operands: &[ExprId],
        span: Span,
    ) -> ExprId {
        let method = self.trait_method(self.known_goal(known, args), known.method(), span);
        self.call(method, operands, span)
    }

    /// Whether `ty` may have the trait `known`, whose other arguments are left open.
    pub(super) fn has_trait(&mut self, ty: Ty<'a>, known: KnownTrait) -> bool {
        let def = known.def(&self.compiler.defs);
        let args = self.fresh_arguments(&def.body.syntax.generics);
        self.infer.unify(args[0], ty) && self.holds(TraitRef { def, args }).is_some()
    }

    /// The `Target` of `ty`, if it implements `Deref`.
    pub(super) fn deref_target(&mut self, ty: Ty<'a>, span: Span) -> Option<Ty<'a>> {
        let head = self.infer.shallow(ty).head;
        let may_have = match head {
            Head::Adt(_) => self.compiler.defs.has_impls(KnownTrait::Deref, head),
            _ => matches!(head, Head::Object(_) | Head::Opaque(..)),
        };
        may_have.then(|| self.project_deref(ty, span))?
    }

    /// `<ty as Deref>::Target`, if there is such a type.
    pub(super) fn project_deref(&mut self, ty: Ty<'a>, span: Span) -> Option<Ty<'a>> {
        let goal = self.known_goal(KnownTrait::Deref, &[ty]);
        self.holds(goal)?;
        let alias = self.associated_type(goal.def, "Target")?;
        Some(self.project(alias, goal.args, span))
    }

    /// `*Deref::deref(&base)`
    pub(super) fn overloaded_deref(&mut self, base: ExprId, span: Span) -> ExprId {
        let (ty, reference) = (self.body.exprs[base].ty, self.borrow(Mutability::Shared, base));
        let pointer = self.call_trait(KnownTrait::Deref, &[ty], &[reference], span);
        self.overloaded_place(pointer, span)
    }

    /// `*Index::index(&base, key)`.
    pub(super) fn overloaded_index(
        &mut self,
        base: ExprId,
        key: Key<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let args = [self.body.exprs[base].ty, self.fresh()];
        let method = self.trait_method(self.known_goal(KnownTrait::Index, &args), "index", span);
        let key = self.key(key, Expect::Type(args[1]));
        let operands = [self.borrow(Mutability::Shared, base), self.coerce(key, args[1])];
        let pointer = self.call(method, &operands, span);
        Ok(self.overloaded_place(pointer, span))
    }

    fn overloaded_place(&mut self, pointer: ExprId, span: Span) -> ExprId {
        let place = self.node(ExprKind::Deref(pointer), self.body.exprs[pointer].ty.args[0], span);
        self.overloaded.insert(place);
        place
    }

    /// Makes the overloaded places that are changed call the mutable method. Types must be final.
    pub(super) fn select_mutable_overloads(&mut self) {
        if self.overloaded.is_empty() {
            return;
        }
        for id in self.body.exprs.keys() {
            let Expr { kind, ty, .. } = self.body.exprs[id];
            let changed = match kind {
                ExprKind::Assign { place, .. } => Some(place),
                ExprKind::Borrow(place) => is_mutable(ty).then_some(place),
                ExprKind::Bind(pattern, value) | ExprKind::Test(pattern, value) => {
                    self.borrows_mutably(pattern).then_some(value)
                }
                ExprKind::Match(value, arms) => {
                    arms.iter().any(|arm| self.borrows_mutably(arm.pattern)).then_some(value)
                }
                _ => None,
            };
            changed.into_iter().for_each(|place| self.make_mutable(place));
        }
    }

    fn borrows_mutably(&self, pattern: PatternId) -> bool {
        match self.body.patterns[pattern].kind {
            PatternKind::Binding { local, by_reference: true, .. } => {
                is_mutable(self.body.locals[local].ty)
            }
            PatternKind::Deref(_) => false,
            kind => {
                let mut borrows = false;
                ensure_stack(|| {
                    kind.for_each_child(|child| borrows |= self.borrows_mutably(child))
                });
                borrows
            }
        }
    }

    fn make_mutable(&mut self, place: ExprId) {
        let mut next = Some(place);
        while let Some(place) = next {
            next = match self.body.exprs[place].kind {
                ExprKind::Deref(call) if self.overloaded.remove(&place) => self.call_mutably(call),
                ExprKind::Deref(pointer) => {
                    let ty = self.body.exprs[pointer].ty;
                    (is_mutable(ty) || ty.head == Head::Pointer(PointerKind::Box))
                        .then_some(pointer)
                }
                kind => kind.projected_from(),
            };
        }
    }

    /// Turns a call of `deref` or `index` into one of its mutable twin. Returns the place that it borrows.
    fn call_mutably(&mut self, call: ExprId) -> Option<ExprId> {
        let Expr { kind: ExprKind::Call(Callee::Value(callee), operands), span, .. } =
            self.body.exprs[call]
        else {
            return None;
        };
        let (item, ExprKind::Borrow(base)) =
            (self.body.exprs[callee].ty, self.body.exprs[operands[0]].kind)
        else {
            return None;
        };
        let known = if operands.len() == 1 { KnownTrait::DerefMut } else { KnownTrait::IndexMut };
        let method =
            self.trait_method(self.known_goal(known, &item.args[1..]), known.method(), span);
        self.solve();
        let method = self.settled(method);
        let (params, result) = method.args[0].split_signature();
        let exprs = &mut self.body.exprs;
        (exprs[callee].ty, exprs[operands[0]].ty, exprs[call].ty) = (method, params[0], result);
        Some(base)
    }
}

fn is_mutable(ty: Ty<'_>) -> bool {
    matches!(ty.as_reference(), Some((Mutability::Mutable, _)))
}
