//! Rust has no bit-fields, so they are kept in arrays of bytes, and a method reads each.

use levare_ir::{BitField, Endian, Layout, Type, Types};
use std::ops::Range;

/// A field of the Rust type that stands for a struct or a union.
pub(super) enum Slot {
    /// The field at this index, which is no bit-field.
    Field(usize),
    /// These bytes, which hold bit-fields and the padding around them.
    Bytes(Range<u64>),
}

/// The name of the field that holds `bytes`.
pub(super) fn label(bytes: &Range<u64>) -> String {
    format!("lev_bits_{}", bytes.start)
}

/// The fields of the Rust type for a struct or a union that has `layout`.
pub(super) fn slots(types: &Types, layout: &Layout, is_union: bool) -> Vec<Slot> {
    let (mut slots, mut end, mut follows_bits) = (Vec::new(), 0, false);
    for (index, member) in layout.fields.iter().enumerate() {
        if layout.bit_field(index).is_some() {
            follows_bits = true;
            continue;
        }
        if !is_union {
            slots.extend(
                std::mem::take(&mut follows_bits).then_some(Slot::Bytes(end..member.offset)),
            );
            end = member.offset + types.layout(member.ty).map_or(0, |it| it.size);
        }
        slots.push(Slot::Field(index));
    }
    slots.extend(follows_bits.then_some(Slot::Bytes(end..layout.size)));
    slots.retain(|slot| !matches!(slot, Slot::Bytes(bytes) if bytes.is_empty()));
    slots
}

/// An integer type whose empty array gives a struct the alignment `align`, as its bit-fields did.
pub(super) fn aligner(types: &Types, align: u64) -> Option<Type> {
    let candidates = [Type::U16, Type::U32, Type::U64, Type::U128];
    candidates
        .into_iter()
        .find(|&ty| align > 1 && types.layout(ty).is_ok_and(|it| it.align == align))
}

/// An expression that reads `field`, whose first byte is `storage[first]`, as a `base`.
pub(super) fn read(
    field: BitField,
    endian: Endian,
    storage: &str,
    first: u64,
    base: &str,
) -> String {
    let pieces = field.pieces(endian).map(|piece| {
        let (byte, ones) = (first + u64::from(piece.byte), piece.ones());
        format!(
            "(({storage}[{byte}] >> {} & {ones:#x}) as u128) << {}",
            piece.byte_shift, piece.value_shift
        )
    });
    let (bits, spare) = (pieces.collect::<Vec<_>>().join(" | "), 128 - field.bits);
    match (base, field.is_signed) {
        ("bool", _) => format!("{bits} != 0"),
        (_, true) => {
            format!("(({bits}) as i128).wrapping_shl({spare}).wrapping_shr({spare}) as {base}")
        }
        (_, false) => format!("({bits}) as {base}"),
    }
}
