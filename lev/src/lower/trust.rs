//! Decides which functions cannot have undefined behaviour, and so need no memory checks.

use crate::build::Unit;
use crate::hir::{Callee, Conversion, Expr, ExprKind, PatternKind};
use crate::intrinsic::Intrinsic;
use crate::syntax::ast::Comparison;
use crate::ty::Head;

/// Whether the program's code in `unit` has no way to make a bad value or to see an address.
pub(super) fn is_safe(unit: &Unit<'_>) -> bool {
    let body = &unit.resolved.body;
    let matches_union = body
        .patterns
        .values()
        .any(|it| it.ty.is_union() && matches!(it.kind, PatternKind::Variant(..)));
    let mut is_safe = !unit.resolved.makes_zeroed_value && !matches_union;
    body.walk(unit.code.value, |id, _| {
        let Expr { kind, ty, .. } = body.exprs[id];
        is_safe &= !ty.is_raw_pointer()
            && match kind {
                ExprKind::Call(Callee::Intrinsic(Intrinsic::Transmute, _), _) => false,
                ExprKind::Field { base, .. } => !body.exprs[base].ty.is_union(),
                ExprKind::Compare(Comparison::Eq | Comparison::Ne, ..) => true,
                ExprKind::Convert(Conversion::Cast, operand) | ExprKind::Compare(_, operand, _) => {
                    body.exprs[operand].ty.head != Head::Signature
                }
                _ => true,
            };
    });
    is_safe
}
