//! Finds the scalars of a value in guest memory.

use super::Engine;
use crate::{Member, Tag, Type, TypeKind};
use std::ops::Range;

/// Calls `each` with the type and address of every scalar that overlaps `window`, in the value of
/// the type `ty` at `address`. Of an enum it visits the tag and the variant that is held. A union
/// counts as one scalar.
pub(super) fn visit(
    engine: &dyn Engine,
    ty: Type,
    address: u64,
    window: &Range<u64>,
    each: &mut dyn FnMut(Type, u64),
) {
    let types = engine.module().types();
    let Ok(layout) = types.layout(ty) else { return };
    if layout.size == 0 || address >= window.end || address + layout.size <= window.start {
        return;
    } else if types.scalar(ty).is_some()
        || matches!(types.kind(ty), TypeKind::Int(_) | TypeKind::Union(_))
    {
        return each(ty, address);
    } else if let TypeKind::Array(element, _) = *types.kind(ty) {
        return visit_all(engine, element, address..address + layout.size, window, each);
    }
    let (tag, members) = match layout.tag {
        None => (None, &layout.fields[..]),
        Some(Tag::NonNull) => (None, &layout.variants[1].fields[..]),
        Some(Tag::Stored(tag)) => {
            let word = types.scalar(tag.ty).and_then(|scalar| {
                let bytes = engine.read(address + tag.offset, scalar.size())?;
                Some(scalar.normalize(types.target().endian().read(bytes)))
            });
            let held = layout.variants.iter().find(|variant| Some(variant.tag) == word);
            (Some(tag), held.map_or(&[][..], |variant| &variant.fields))
        }
    };
    for &Member { ty, offset } in tag.iter().chain(members) {
        visit(engine, ty, address + offset, window, each);
    }
}

/// The same for the values of the type `element` that fill `all`.
pub(super) fn visit_all(
    engine: &dyn Engine,
    element: Type,
    all: Range<u64>,
    window: &Range<u64>,
    each: &mut dyn FnMut(Type, u64),
) {
    let Ok(size @ 1..) = engine.module().types().layout(element).map(|layout| layout.size) else {
        return;
    };
    let mut address = all.start + window.start.saturating_sub(all.start) / size * size;
    while address < window.end && address + size <= all.end {
        visit(engine, element, address, window, each);
        address += size;
    }
}
