//! Layout queries that all readers of guest memory share.

use levare_ir::{Layout, Type, TypeKind, Types};
use rustc_hash::{FxHashMap, FxHashSet};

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

/// Caches which types hold a pointer or a function pointer by value.
#[derive(Default)]
pub(crate) struct PointerTypes(FxHashMap<Type, bool>);

impl PointerTypes {
    pub(crate) fn includes(&mut self, types: &Types, ty: Type) -> bool {
        if let Some(&known) = self.0.get(&ty) {
            return known;
        }
        let Some(layout) = types.layout(ty).ok().filter(|layout| layout.size > 0) else {
            return false;
        };
        let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
        let has_pointers = match *types.kind(ty) {
            TypeKind::Pointer(_) | TypeKind::Function(_) => true,
            TypeKind::Array(element, _) => self.includes(types, element),
            _ => layout.fields.iter().chain(payloads).any(|part| self.includes(types, part.ty)),
        };
        self.0.insert(ty, has_pointers);
        has_pointers
    }
}

/// Whether `ty`, or any type that it holds by value, is of a kind that `is_wanted` accepts.
pub(crate) fn holds(types: &Types, ty: Type, is_wanted: impl Fn(&TypeKind) -> bool) -> bool {
    let (mut pending, mut seen) = (vec![ty], FxHashSet::default());
    while let Some(ty) = pending.pop() {
        if is_wanted(types.kind(ty)) {
            return true;
        } else if let Some(layout) = types.layout(ty).ok().filter(|_| seen.insert(ty)) {
            let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
            let parts = layout.fields.iter().chain(payloads).copied().chain(types.member(ty, 0));
            pending.extend(parts.map(|part| part.ty));
        }
    }
    false
}
