//! Bit-fields: which are allowed, and which bits of which bytes they occupy.

use crate::{Endian, Field, Type, TypeError, TypeKind, Types};

/// Where a bit-field lies among the bytes that hold it.
///
/// A little-endian target fills each byte from its least significant bit, and a big-endian one from
/// its most significant. The bytes are those of the field's [`Member`](crate::Member).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BitField {
    /// The type that it was declared with.
    pub ty: Type,
    /// How many bits of the first byte come before it, from 0 to 7.
    pub first_bit: u8,
    /// How many bits it has.
    pub bits: u8,
    /// Whether a read extends its sign.
    pub is_signed: bool,
    /// Whether it has no name, and so no value.
    pub is_padding: bool,
}

/// A run of bits that lies in one byte of memory, and in one 64-bit half of the value.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    /// Which of the bit-field's bytes holds it.
    pub byte: u8,
    /// Its distance from the least significant bit of that byte.
    pub byte_shift: u8,
    /// Its distance from the least significant bit of the value.
    pub value_shift: u8,
    /// How many bits it has.
    pub bits: u8,
}

impl Piece {
    /// As many ones as it has bits.
    pub fn ones(self) -> u8 {
        u8::MAX >> (8 - self.bits)
    }
}

#[doc(hidden)]
impl BitField {
    /// How many bytes hold a part of it.
    pub fn size(self) -> u64 {
        (u64::from(self.first_bit) + u64::from(self.bits)).div_ceil(8)
    }

    /// Its pieces, from the least significant.
    pub fn pieces(self, endian: Endian) -> impl Iterator<Item = Piece> {
        let mut value_shift = 0;
        std::iter::from_fn(move || {
            let left = Some(self.bits - value_shift).filter(|&left| left > 0)?;
            let (byte, byte_shift) = match endian {
                Endian::Little => {
                    let position = self.first_bit + value_shift;
                    (position / 8, position % 8)
                }
                Endian::Big => {
                    let position = self.first_bit + left - 1;
                    (position / 8, 7 - position % 8)
                }
            };
            let bits = left.min(8 - byte_shift).min(64 - value_shift % 64);
            let piece = Piece { byte, byte_shift, value_shift, bits };
            value_shift += bits;
            Some(piece)
        })
    }

    /// Its value in `bytes`, extended to 128 bits by its signedness.
    pub fn read(self, bytes: &[u8], endian: Endian) -> u128 {
        let value = self.pieces(endian).fold(0, |value, piece| {
            let bits = bytes[usize::from(piece.byte)] >> piece.byte_shift & piece.ones();
            value | u128::from(bits) << piece.value_shift
        });
        self.wrap(value)
    }

    /// Puts the low bits of `value` in `bytes`, and leaves their other bits as they are.
    pub fn write(self, bytes: &mut [u8], endian: Endian, value: u128) {
        for piece in self.pieces(endian) {
            let (byte, bits) = (&mut bytes[usize::from(piece.byte)], value >> piece.value_shift);
            *byte &= !(piece.ones() << piece.byte_shift);
            *byte |= (bits as u8 & piece.ones()) << piece.byte_shift;
        }
    }

    /// What a read gives after `value` is written.
    pub fn wrap(self, value: u128) -> u128 {
        let spare = 128 - u32::from(self.bits);
        let high = value.unbounded_shl(spare);
        match self.is_signed {
            true => high.cast_signed().unbounded_shr(spare).cast_unsigned(),
            false => high.unbounded_shr(spare),
        }
    }

    /// The integer or `bool` that its value is held as: its type, or the tag of that.
    pub fn base(self, types: &Types) -> Type {
        base(types, self.ty).expect("it has been checked")
    }
}

fn base(types: &Types, ty: Type) -> Option<Type> {
    match types.kind(ty) {
        TypeKind::Bool | TypeKind::Int(_) => Some(ty),
        TypeKind::Enum(def) => {
            let is_plain =
                def.align.is_none() && def.variants.iter().all(|it| it.fields.is_empty());
            is_plain.then(|| def.tag.into())
        }
        _ => None,
    }
}

/// Checks the field at `index`, which has a width, and describes it as if it started a byte.
pub(super) fn check(types: &Types, field: &Field, index: usize) -> Result<BitField, TypeError> {
    let Some(base) = base(types, field.ty) else {
        return Err(flaw(field, index, "is not an integer, a `bool` or an enum without fields"));
    };
    let most = if base == Type::BOOL { 1 } else { 8 * types.layout(base)?.size };
    match field.bits.unwrap_or(0) {
        bits if u64::from(bits) > most => Err(flaw(field, index, "is wider than its type")),
        0 if !field.is_padding() => {
            Err(flaw(field, index, "has no bits, so it cannot have a name"))
        }
        bits => Ok(BitField {
            ty: field.ty,
            first_bit: 0,
            bits: bits as u8,
            is_signed: matches!(types.kind(base), TypeKind::Int(int) if int.is_signed()),
            is_padding: field.is_padding(),
        }),
    }
}

/// Checks the bit-fields whose types are defined. Then interns the arrays of bytes that may hold
/// them, since computing a layout cannot add types.
pub(super) fn prepare(types: &mut Types, fields: &[Field]) -> Result<(), TypeError> {
    for (index, field) in fields.iter().enumerate().filter(|(_, field)| field.bits.is_some()) {
        if *types.kind(field.ty) != TypeKind::Declared {
            check(types, field, index)?;
        }
        let bits = u64::from(field.bits.unwrap_or(0));
        for size in [bits.div_ceil(8), (bits + 7).div_ceil(8)] {
            types.array(Type::U8, size);
        }
    }
    Ok(())
}

/// Checks that the fields of a variant have no widths.
pub(super) fn refuse(fields: &[Field]) -> Result<(), TypeError> {
    match fields.iter().position(|field| field.bits.is_some()) {
        Some(index) => Err(flaw(&fields[index], index, "is not in a struct or a union")),
        None => Ok(()),
    }
}

fn flaw(field: &Field, index: usize, reason: &'static str) -> TypeError {
    TypeError::BadBitField { name: field.name.clone().unwrap_or_else(|| index.to_string()), reason }
}
