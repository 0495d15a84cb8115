//! Which types live in registers, and as which scalars.

use crate::Leaf;
use crate::flat::Pointers;
use levare_ir::sanitizer::Paddings;
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort_by_key;
use levare_ir::{Member, Tag, Type, TypeKind, Types};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// The most scalars that a value is split into. A larger value lives in memory.
pub(crate) const MAX_LEAVES: usize = 8;

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    /// Disjoint scalars in order of offset. Each scalar of each part lies within one of them.
    Words(Rc<[Leaf]>),
    /// The value is in memory, and its address stands for it. The bytes do not change while it is live.
    Memory,
}

/// The shapes of the types seen so far.
#[derive(Default)]
pub(crate) struct Shapes {
    known: FxHashMap<Type, (Shape, Pointers)>,
    /// Whether each word has a taint, which can describe only one pointer and no padding.
    has_taints: bool,
    pub(super) paddings: Paddings,
}

impl Shapes {
    pub(crate) fn new(has_taints: bool) -> Self {
        Self { has_taints, ..Self::default() }
    }

    pub(crate) fn of(&mut self, types: &Types, ty: Type) -> Shape {
        self.known.get(&ty).map(|known| known.0.clone()).unwrap_or_else(|| self.learn(types, ty).0)
    }

    pub(crate) fn forget(&mut self, ty: Type) {
        self.known.remove(&ty);
        self.paddings.forget(ty);
    }

    /// Where a value of type `ty` may hold pointers, in any of its variants.
    pub(super) fn pointers(&mut self, types: &Types, ty: Type) -> Pointers {
        self.known.get(&ty).map(|known| known.1).unwrap_or_else(|| self.learn(types, ty).1)
    }

    /// Computes and caches the shape of `ty`, parts first. It uses a work list, so that deep types
    /// do not grow the host's stack.
    fn learn(&mut self, types: &Types, ty: Type) -> (Shape, Pointers) {
        let mut pending = vec![(ty, false)];
        while let Some((ty, knows_parts)) = pending.pop() {
            if knows_parts {
                let leaves = self.leaves(types, ty);
                let shape = leaves.map_or(Shape::Memory, |leaves| Shape::Words(leaves.into()));
                let pointers = self.find_pointers(types, ty);
                self.known.insert(ty, (shape, pointers));
            } else if !self.known.contains_key(&ty) {
                let layout = super::layout(types, ty);
                let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
                let parts =
                    layout.fields.iter().chain(payloads).copied().chain(types.member(ty, 0));
                pending.push((ty, true));
                pending.extend(parts.map(|part| (part.ty, false)));
            }
        }
        self.known[&ty].clone()
    }

    fn find_pointers(&mut self, types: &Types, ty: Type) -> Pointers {
        let layout = super::layout(types, ty);
        match *types.kind(ty) {
            _ if layout.size == 0 => Pointers::NONE,
            TypeKind::Pointer(_) => Pointers::Aligned(types.target().address(), 1),
            TypeKind::Array(element, len) => {
                self.pointers(types, element).repeated(layout.size / len, len)
            }
            _ => {
                let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
                layout.fields.iter().chain(payloads).fold(Pointers::NONE, |all, part| {
                    all.with(self.pointers(types, part.ty), part.offset)
                })
            }
        }
    }

    fn leaves(&mut self, types: &Types, ty: Type) -> Option<Vec<Leaf>> {
        if let Some(scalar) = types.scalar(ty) {
            return Some(vec![Leaf { offset: 0, scalar }]);
        }
        if ty.wide().is_some() {
            return Some([0, 8].map(|offset| Leaf { offset, scalar: Scalar::U64 }).into());
        }
        let layout = super::layout(types, ty);
        let parts: Vec<Member> = match *types.kind(ty) {
            _ if layout.size == 0 => Vec::new(),
            // Active members are tracked by the addresses of their unions.
            _ if self.has_taints && layout.holds_union => return None,
            TypeKind::Array(_, len) if len > MAX_LEAVES as u64 => return None,
            TypeKind::Array(_, len) => {
                (0..len as u32).filter_map(|index| types.member(ty, index)).collect()
            }
            _ => {
                let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
                let tag = if let Some(Tag::Stored(tag)) = &layout.tag { Some(tag) } else { None };
                layout.fields.iter().chain(tag).chain(payloads).copied().collect()
            }
        };
        let mut leaves = Vec::new();
        for part in parts {
            let Shape::Words(inner) = self.of(types, part.ty) else { return None };
            leaves.extend(
                inner.iter().map(|leaf| Leaf { offset: part.offset + leaf.offset, ..*leaf }),
            );
        }
        let merged = overlay(leaves.clone()).filter(|leaves| leaves.len() <= MAX_LEAVES)?;
        // A copy of a union keeps every byte, even one that no member uses.
        let has_gaps = || merged.iter().map(|leaf| leaf.scalar.size()).sum::<u64>() < layout.size;
        if matches!(types.kind(ty), TypeKind::Union(_)) && has_gaps() {
            return None;
        }
        (!self.has_taints || taints_suffice(types, ty, &leaves, &merged)).then_some(merged)
    }
}

/// Whether a taint for each of the `merged` words can describe a `ty` whose variants have `leaves`.
fn taints_suffice(types: &Types, ty: Type, leaves: &[Leaf], merged: &[Leaf]) -> bool {
    let pointer_size = types.target().address().size();
    // A front end may spell a union as an array of integers.
    let is_raw = matches!(types.kind(ty), TypeKind::Array(..) | TypeKind::Union(_));
    let may_hold_two_pointers = |word: &Leaf| {
        let is_upper_pointer = |leaf: &Leaf| {
            leaf.scalar.size() == pointer_size
                && (word.offset + 1..word.end()).contains(&leaf.offset)
        };
        word.scalar.size() > pointer_size && (is_raw || leaves.iter().any(is_upper_pointer))
    };
    super::layout(types, ty).size <= Paddings::MAX_SIZE && !merged.iter().any(may_hold_two_pointers)
}

/// Merges the overlapping scalars of different variants or members, keeping the largest at each offset.
/// Returns `None` if two partly overlap.
fn overlay(mut leaves: Vec<Leaf>) -> Option<Vec<Leaf>> {
    sort_by_key(&mut leaves, |leaf| (leaf.offset, std::cmp::Reverse(leaf.scalar.size())));
    let mut merged = Vec::<Leaf>::new();
    for leaf in leaves {
        match merged.last_mut() {
            Some(last) if *last == leaf => {}
            Some(last) if leaf.end() <= last.end() => last.scalar = last.scalar.unsigned(),
            Some(last) if leaf.offset < last.end() => return None,
            _ => merged.push(leaf),
        }
    }
    Some(merged)
}

impl Leaf {
    pub(super) fn size(self) -> u8 {
        self.scalar.size() as u8
    }

    pub(super) fn end(self) -> u64 {
        self.offset + self.scalar.size()
    }
}
