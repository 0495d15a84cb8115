//! Resolves comparisons to instructions, or to the methods of `PartialEq` and `PartialOrd`.

use super::InstanceResolver;
use crate::Reported;
use crate::check::{self, Implementation};
use crate::hir::{Callee, Conversion, ExprId, ExprKind};
use crate::prelude::{KnownTrait, KnownType};
use crate::syntax::ast::{Comparison, IntTy, Mutability};
use crate::ty::Head;

fn method_name(op: Comparison) -> &'static str {
    match op {
        Comparison::Eq => "eq",
        Comparison::Ne => "ne",
        Comparison::Lt => "lt",
        Comparison::Le => "le",
        Comparison::Gt => "gt",
        Comparison::Ge => "ge",
    }
}

impl<'a> InstanceResolver<'_, 'a> {
    pub(super) fn comparison(
        &mut self,
        id: ExprId,
        op: Comparison,
        left: ExprId,
        right: ExprId,
    ) -> Result<ExprKind<'a>, Reported> {
        let (by, mut sides) = (KnownTrait::of_comparison(op), [left, right]);
        // As in `check::comparison`, the program's own `impl` is tried behind each pair of pointers.
        while !self.has_own_impl(by, sides) {
            if sides.iter().all(|&side| self.type_of(side).is_safe_pointer()) {
                sides = sides
                    .map(|side| self.node(ExprKind::Deref(side), self.type_of(side).args[0], side));
                continue;
            }
            sides = sides.map(|side| self.compared_part(side));
            match self.instruction(op, sides) {
                Some(kind) if !self.has_own_impl(by, sides) => return Ok(kind),
                _ => break,
            }
        }
        let (types, at) = (sides.map(|side| self.type_of(side)), self.use_at(id));
        let found = check::known_method(self.compiler, (by, method_name(op)), &types, at)?;
        let is_erased = matches!(types[0].head, Head::Dyn | Head::Object(_));
        if is_erased
            && !matches!(found, Implementation::Virtual(_))
            && !self.has_own_impl(by, sides)
        {
            return Err(
                self.error(at.span, format!("cannot compare values of type `{}`", types[0]))
            );
        }
        let args = sides.map(|side| self.borrow(Mutability::Shared, side));
        let method = self.instance_of(found, Some(self.type_of(args[0])), id);
        Ok(ExprKind::Call(Callee::Instance(method), self.types.list(&args)))
    }

    fn has_own_impl(&mut self, by: KnownTrait, sides: [ExprId; 2]) -> bool {
        let types = sides.map(|side| self.type_of(side));
        !types.iter().all(|ty| ty.is_scalar()) && check::own_impl_applies(self.compiler, by, &types)
    }

    /// The comparison as one instruction, if it can be.
    fn instruction(&mut self, op: Comparison, sides: [ExprId; 2]) -> Option<ExprKind<'a>> {
        let ty = self.type_of(sides[0]);
        let is_tag = matches!(op, Comparison::Eq | Comparison::Ne)
            && ty.as_adt().is_some_and(|adt| adt.is_fieldless_enum());
        let [left, right] =
            if ty.is_scalar() || ty.head == Head::Signature || ty.is_thin_raw_pointer() {
                sides
            } else if is_tag && ty == self.type_of(sides[1]) {
                let tag = self.types.int(IntTy::I64);
                sides.map(|side| self.node(ExprKind::Convert(Conversion::Cast, side), tag, side))
            } else {
                return None;
            };
        Some(ExprKind::Compare(op, left, right))
    }

    /// What a comparison looks at: the place behind all pointers, with any sequence as a slice.
    fn compared_part(&mut self, mut side: ExprId) -> ExprId {
        loop {
            let ty = self.type_of(side);
            let (kind, part) = match ty.head {
                Head::Pointer(_) if !ty.is_raw_pointer() => (ExprKind::Deref(side), ty.args[0]),
                Head::Array => (
                    ExprKind::Subslice { base: side, start: None, end: None },
                    self.types.slice(ty.args[0]),
                ),
                _ if ty.is(KnownType::Vec) => {
                    (ExprKind::Contents(side), self.types.slice(ty.args[0]))
                }
                _ if ty.is(KnownType::String) => {
                    (ExprKind::Contents(side), self.types.atom(Head::Str))
                }
                _ => return side,
            };
            side = self.node(kind, part, side);
        }
    }
}
