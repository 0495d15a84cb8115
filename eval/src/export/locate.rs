//! Finds the part of a value that contains an address, to relocate a pointer or to name the part in
//! an error.

use super::translate::Translation;
use crate::value::{Step, size_of};
use crate::{Elements, Value};
use levare_ir::{Field, Member, Type, TypeKind};

/// What a pointer or a slice refers to, according to its own type.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) ty: Type,
    /// How many bytes.
    pub(super) size: u64,
    /// Whether it is type-punned. The memory must then have the same layout in the export.
    pub(super) is_pun: bool,
}

impl Translation<'_> {
    /// Translates the `offset` of `claim` among `elements` to its offset in their exported form.
    pub(super) fn find_among(
        &mut self,
        elements: &Elements<'_>,
        offset: u64,
        claim: Claim,
    ) -> Option<u64> {
        let (all, types) = (elements.all, elements.all.types());
        let exported = self.of(all.ty).ok()?;
        let (size, exported_size) = (all.layout().size, size_of(&self.types, exported));
        let (index, rest) = (offset.checked_div(size)?, offset % size);
        let is_element = claim.ty == all.ty
            || matches!(*types.kind(claim.ty), TypeKind::Array(ty, _) if ty == all.ty);
        if offset + claim.size > all.raw.len() as u64 {
            return None;
        } else if rest == 0 && is_element {
            return Some(index * exported_size);
        } else if claim.is_pun && !self.containment(all.ty).has_collection {
            return Some(offset);
        }
        // A zero-sized claim may point one past the end of the previous element.
        let before = (rest == 0 && claim.size == 0).then(|| index.checked_sub(1)).flatten();
        [index].into_iter().chain(before).find_map(|index| {
            let element = elements.clone().nth(index as usize)?;
            Some(index * exported_size + self.find(element, offset - index * size, claim)?)
        })
    }

    fn find(&mut self, value: Value<'_>, offset: u64, claim: Claim) -> Option<u64> {
        let exported = self.of(value.ty).ok()?;
        let size = value.raw.len() as u64;
        if offset + claim.size > size {
            return None;
        } else if claim.is_pun
            && (!self.containment(value.ty).has_collection || (offset == 0 && claim.size <= 1))
        {
            return Some(offset);
        } else if value.ty == claim.ty && (offset == 0 || offset == size) {
            return Some(if offset == 0 { 0 } else { size_of(&self.types, exported) });
        } else if let Some(elements) = elements(value) {
            return self.find_among(&elements, offset, claim);
        } else if size == 0 {
            // A zero-sized type can have any number of parts, and none has an offset of its own.
            return None;
        } else if matches!(value.types().kind(value.ty), TypeKind::Union(_)) {
            // Any member may be pointed to, but only the active one has an exported form.
            let is_same = !self.containment(value.ty).has_collection;
            return if is_same {
                Some(offset)
            } else {
                self.find(value.field(value.active_member()?), offset, claim)
            };
        }
        let Record { variant, members, .. } = Record::of(value)?;
        let (index, inner) = members.iter().enumerate().rev().find_map(|(index, &member)| {
            Some((
                index,
                self.find(value.member(member), offset.checked_sub(member.offset)?, claim)?,
            ))
        })?;
        let layout = self.types.layout(exported).ok()?;
        Some(
            variant.map_or(&layout.fields, |variant| &layout.variants[variant].fields)[index]
                .offset
                + inner,
        )
    }
}

/// The steps from `value` to the innermost part of it that holds `address`.
pub(super) fn descend<'a>(mut value: Value<'a>, address: u64, steps: &mut Vec<Step<'a>>) {
    while let Some((step, part)) = part_at(value, address) {
        steps.push(step);
        value = part;
    }
}

/// The element that contains `address`, and its index.
pub(super) fn element_at<'a>(elements: &Elements<'a>, address: u64) -> Option<(u64, Value<'a>)> {
    let index =
        address.checked_sub(elements.all.address)?.checked_div(elements.all.layout().size)?;
    Some((index, elements.clone().nth(usize::try_from(index).ok()?)?))
}

pub(super) fn holds(value: Value<'_>, address: u64) -> bool {
    address.checked_sub(value.address).is_some_and(|offset| offset < value.raw.len() as u64)
}

fn part_at(value: Value<'_>, address: u64) -> Option<(Step<'_>, Value<'_>)> {
    if let Some(elements) = elements(value) {
        return element_at(&elements, address)
            .map(|(index, element)| (Step::Element(index), element));
    }
    let Record { members, definitions, .. } = Record::of(value)?;
    let index = members.iter().position(|&member| holds(value.member(member), address))?;
    let step = match value.types().kind(value.ty) {
        TypeKind::Optional(_) => Step::Inside,
        _ => Step::Field(
            index as u64,
            definitions.get(index).and_then(|field| field.name.as_deref()),
        ),
    };
    Some((step, value.member(members[index])))
}

/// The elements of an array.
fn elements(value: Value<'_>) -> Option<Elements<'_>> {
    match *value.types().kind(value.ty) {
        TypeKind::Array(ty, len) => Some(Elements { all: Value { ty, ..value }, indices: 0..len }),
        _ => None,
    }
}

/// The fields of a tuple, a struct or the current variant. A collection has none, since it is
/// exported as a slice.
struct Record<'a> {
    variant: Option<usize>,
    members: &'a [Member],
    definitions: &'a [Field],
}

impl<'a> Record<'a> {
    fn of(value: Value<'a>) -> Option<Self> {
        let layout = value.layout();
        let variant = match layout.tag {
            Some(_) => Some(value.variant_index().ok()?),
            None => None,
        };
        let definitions = match value.types().kind(value.ty) {
            TypeKind::Tuple(_) | TypeKind::Optional(_) => &[][..],
            TypeKind::Struct(def) if def.collection.is_none() => &def.fields,
            TypeKind::Enum(def) => &def.variants[variant?].fields,
            _ => return None,
        };
        let members = variant.map_or(&layout.fields, |variant| &layout.variants[variant].fields);
        Some(Self { variant, members, definitions })
    }
}
