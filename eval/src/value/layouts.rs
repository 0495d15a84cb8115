//! Layout queries that all readers of guest memory share.

use levare_ir::{Layout, Type, Types};

/// The size of a type, or 0 if it is opaque.
pub(crate) fn size_of(types: &Types, ty: Type) -> u64 {
    types.layout(ty).map_or(0, |layout| layout.size)
}

/// The index of the variant that has the normalised `tag`.
pub(crate) fn variant_with_tag(layout: &Layout, tag: u64) -> Option<usize> {
    let has_tag = |&index: &usize| layout.variants.get(index).is_some_and(|it| it.tag == tag);
    // Most enums count from zero, which saves the search.
    usize::try_from(tag).into_iter().chain(0..layout.variants.len()).find(has_tag)
}
