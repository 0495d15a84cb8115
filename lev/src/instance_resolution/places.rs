//! Introduces temporaries for borrowed values, and copies constants where a use could change them.

use super::InstanceResolver;
use crate::hir::{ExprId, ExprKind, Local, PatternId};
use crate::prelude::KnownFunction;
use crate::syntax::ast::{ConstantKind, Mutability};
use crate::ty::{Head, PointerKind};

impl<'a> InstanceResolver<'_, 'a> {
    /// Semantically, each use of a `const` is a new copy. Reading it in place is equivalent, so
    /// this inserts a copy only where the use could change the constant or extract a handle to its
    /// heap data.
    pub(super) fn protect_constants(&mut self) {
        if !self.body.exprs.values().any(|expr| matches!(expr.kind, ExprKind::Global(_))) {
            return;
        }
        for id in self.body.exprs.keys() {
            let (kind, mut operands) = (self.body.exprs[id].kind, Vec::new());
            let in_place = match kind {
                ExprKind::Borrow(place)
                | ExprKind::Assign { place, .. }
                | ExprKind::Deref(place) => Some(place),
                _ => kind.projected_from(),
            };
            kind.for_each_child(|child| {
                operands.extend((Some(child) != in_place).then_some(child))
            });
            for operand in operands {
                if self.takes_handle_from_constant(operand) {
                    self.copy(operand);
                }
            }
            if let Some(place) = self.changed_place(id) {
                let root = self.owner(place, false);
                if self.constant_kind(root) == Some(ConstantKind::Const) {
                    self.copy(root);
                }
            }
        }
    }

    fn takes_handle_from_constant(&mut self, value: ExprId) -> bool {
        let ty = self.type_of(value);
        let is_read_only = |kind| kind != ConstantKind::Static(Mutability::Mutable);
        self.compiler.contents(ty).owns_heap
            && !ty.is_unsized()
            && self.constant_kind(self.owner(value, true)).is_some_and(is_read_only)
    }

    fn constant_kind(&self, expr: ExprId) -> Option<ConstantKind> {
        match self.body.exprs[expr].kind {
            ExprKind::Global(instance) => Some(self.compiler.instances[instance].constant_kind()),
            _ => None,
        }
    }

    /// The root value that contains `place` or owns it through a `Box`. With `follows_references`,
    /// this looks through every kind of pointer.
    fn owner(&self, mut place: ExprId, follows_references: bool) -> ExprId {
        let mut is_borrowed = false;
        loop {
            is_borrowed |= follows_references && self.type_of(place).as_reference().is_some();
            place = match self.body.exprs[place].kind {
                ExprKind::Deref(pointer)
                    if follows_references
                        || self.type_of(pointer).head == Head::Pointer(PointerKind::Box) =>
                {
                    pointer
                }
                // A reference that a call returns most likely points into its receiver.
                ExprKind::Call(_, &[from, ..]) | ExprKind::Borrow(from) if is_borrowed => from,
                kind if let Some(base) = kind.projected_from() => base,
                _ => return place,
            };
        }
    }

    /// The place that `expr` may write to.
    fn changed_place(&mut self, expr: ExprId) -> Option<ExprId> {
        match self.body.exprs[expr].kind {
            ExprKind::Assign { place, .. } => Some(place),
            ExprKind::Borrow(place) if self.compiler.contents(self.type_of(place)).has_cell => {
                Some(place)
            }
            ExprKind::Borrow(place) => self
                .type_of(expr)
                .as_reference()
                .filter(|it| it.0 == Mutability::Mutable)
                .map(|_| place),
            _ => self.borrowed_scrutinee(expr),
        }
    }

    fn borrowed_scrutinee(&self, expr: ExprId) -> Option<ExprId> {
        let borrows = |pattern: PatternId| self.body.borrows_scrutinee(pattern);
        match self.body.exprs[expr].kind {
            ExprKind::Bind(pattern, value) | ExprKind::Test(pattern, value) => {
                borrows(pattern).then_some(value)
            }
            ExprKind::Match(value, arms) => {
                arms.iter().any(|arm| borrows(arm.pattern)).then_some(value)
            }
            _ => None,
        }
    }

    /// Replaces a place with a deep copy of its value.
    fn copy(&mut self, place: ExprId) {
        let (ty, original) = (self.type_of(place), self.move_to_new_node(place));
        self.body.exprs[place].kind = if self.compiler.contents(ty).owns_heap {
            let reference = self.borrow(Mutability::Shared, original);
            self.call_known(KnownFunction::Duplicate, &[ty], &[reference], place)
        } else {
            ExprKind::Block(&[], Some(original))
        };
    }

    /// Makes a variable for each value that is borrowed or assigned to but is not a place.
    pub(super) fn place_temporaries(&mut self) {
        for id in self.body.exprs.keys() {
            let place = match self.body.exprs[id].kind {
                // In a chain of subslices, the innermost one creates the temporary.
                ExprKind::Subslice { base, .. } if self.body.is_subslice(base) => None,
                ExprKind::Borrow(place)
                | ExprKind::Assign { place, .. }
                | ExprKind::Subslice { base: place, .. } => Some(place),
                _ => self.borrowed_scrutinee(id),
            };
            let root = place.map(|place| self.body.storage_root(place));
            if let Some(root) = root.filter(|&root| !self.body.exprs[root].kind.is_place()) {
                let (ty, span, owner) =
                    (self.type_of(root), self.body.exprs[root].span, self.instance);
                let local = Local {
                    name: "",
                    ty,
                    span,
                    mutability: Mutability::Mutable,
                    is_deferred: false,
                    owner,
                };
                self.body.exprs[root].kind =
                    ExprKind::Temporary(self.body.locals.push(local), self.move_to_new_node(root));
            }
        }
    }
}
