//! Encodes aggregates of literals as bytes, so that no code is needed to build them.

use levare_ir::{Endian, Module, Type};

use crate::hir::{Body, ExprId, ExprKind};
use crate::layout::ir_type_of;

/// A literal with more bytes per number than this is built by code instead, where the guest's
/// memory limit applies.
const MOST_BYTES_PER_NUMBER: u64 = 256;

/// The target's bytes for `expr`, if it is made of numbers, tuples, structs and arrays alone.
pub(crate) fn literal_bytes(module: &Module, body: &Body<'_>, expr: ExprId) -> Option<Vec<u8>> {
    let size = |ty| module.types().layout(ty).map_or(0, |layout| layout.size as usize);
    let (mut pending, mut words) = (vec![(expr, 0)], Vec::new());
    while let Some((expr, offset)) = pending.pop() {
        let (kind, ty) = (body.exprs[expr].kind, ir_type_of(body.exprs[expr].ty));
        let mut part = |index, part| {
            module.types().member(ty, index).map(|at| pending.push((part, offset + at.offset)))
        };
        match kind {
            ExprKind::Int(value) if size(ty) == 16 => {
                let mut halves = [value as u64, (value >> 64) as u64];
                if module.target().endian() == Endian::Big {
                    halves.reverse();
                }
                words.extend([(offset, Type::U64, halves[0]), (offset + 8, Type::U64, halves[1])]);
            }
            ExprKind::Int(value) => words.push((offset, ty, value as u64)),
            ExprKind::Float(value) if ty == Type::F32 => {
                words.push((offset, ty, value.single.to_bits().into()));
            }
            ExprKind::Float(value) => words.push((offset, ty, value.double.to_bits())),
            ExprKind::Block([], Some(inner)) => pending.push((inner, offset)),
            ExprKind::Array(elements) => {
                (0..).zip(elements).try_for_each(|(index, &element)| part(index, element))?;
            }
            ExprKind::Construct { fields, .. }
                if !body.exprs[expr].ty.is_enum() && !body.exprs[expr].ty.is_union() =>
            {
                fields.iter().try_for_each(|&(index, field)| part(index, field))?;
            }
            _ => return None,
        }
    }
    // A large alignment can make a short literal huge, so check the size before allocating.
    let total = module.types().layout(ir_type_of(body.exprs[expr].ty)).ok()?.size;
    if total > MOST_BYTES_PER_NUMBER * words.len() as u64 {
        return None;
    }
    let mut bytes = vec![0; total as usize];
    for (offset, ty, word) in words {
        module.target().endian().write(&mut bytes[offset as usize..][..size(ty)], word);
    }
    Some(bytes)
}
