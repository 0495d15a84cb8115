//! Data that is spelled out in full, which needs no code to build it.

use levare_ir::{Module, Type};

use crate::lev::hir::{Body, ExprId, ExprKind};
use crate::lev::layout::Layouts;

/// The target's bytes for `expr`, if it is made of numbers, tuples, structs and arrays alone.
pub(in crate::lev) fn literal_bytes<'a>(
    module: &Module,
    layouts: &Layouts<'a>,
    body: &Body<'a>,
    expr: ExprId,
) -> Option<Vec<u8>> {
    let size = |ty| module.types().layout(ty).map_or(0, |layout| layout.size as usize);
    let (mut pending, mut words) = (vec![(expr, 0)], Vec::new());
    while let Some((expr, offset)) = pending.pop() {
        let (kind, ty) = (body.exprs[expr].kind, layouts.of(body.exprs[expr].ty));
        let mut part = |index, part| {
            module.types().member(ty, index).map(|at| pending.push((part, offset + at.offset)))
        };
        match kind {
            ExprKind::Int(value) => words.push((offset, ty, value as u64)),
            ExprKind::Float(value) if ty == Type::F32 => {
                words.push((offset, ty, value.single.to_bits().into()));
            }
            ExprKind::Float(value) => words.push((offset, ty, value.double.to_bits())),
            ExprKind::Block([], Some(inner)) => pending.push((inner, offset)),
            ExprKind::Array(elements) => {
                (0..).zip(elements).try_for_each(|(index, &element)| part(index, element))?;
            }
            ExprKind::Construct { fields, .. } if !body.exprs[expr].ty.is_enum() => {
                fields.iter().try_for_each(|&(index, field)| part(index, field))?;
            }
            _ => return None,
        }
    }
    let mut bytes = vec![0; size(layouts.of(body.exprs[expr].ty))];
    for (offset, ty, word) in words {
        module.target().endian().write(&mut bytes[offset as usize..][..size(ty)], word);
    }
    Some(bytes)
}
