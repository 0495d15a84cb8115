//! Literals of numbers, which favour the edges of their types.

use super::ty::{Class, Ty};
use fastrand::Rng;

const FLOATS: &[&str] = &[
    "0.0",
    "-0.0",
    "1.0",
    "-1.0",
    "0.1",
    "0.5",
    "2.5",
    "-3.5",
    "7.75",
    "255.5",
    "-129.0",
    "65536.0",
    "16777217.0",
    "2147483648.0",
    "-9223372036854775808.0",
    "1e19",
    "3e38",
    "1e-7",
    "1e-42",
];

pub fn literal(ty: &Ty, random: &mut Rng) -> String {
    if Class::Float.admits(ty) {
        return format!("{}{ty}", random.choice(FLOATS).unwrap());
    }
    match (Class::Signed.admits(ty), bits(ty, random)) {
        (true, bits) => format!("{}{ty}", bits.cast_signed()),
        (false, bits) if random.bool() => format!("{bits:#x}_{ty}"),
        (false, bits) => format!("{bits}{ty}"),
    }
}

pub fn range(ty: &Ty, random: &mut Rng) -> String {
    let mut ends = [(); 2].map(|()| bits(ty, random));
    if Class::Signed.admits(ty) {
        ends.sort_by_key(|end| end.cast_signed());
        format!("{}..={}", ends[0].cast_signed(), ends[1].cast_signed())
    } else {
        ends.sort();
        format!("{}..={}", ends[0], ends[1])
    }
}

/// A value of the integer type, extended to 128 bits. A `usize` fits every target.
fn bits(ty: &Ty, random: &mut Rng) -> u128 {
    let width = ty.name[1..].parse().unwrap_or(16);
    let power = 1u128 << if random.bool() { width - 1 } else { random.u32(..width) };
    let bits = match random.u8(..8) {
        0..3 => random.u128(..10),
        3 => random.u128(..4).wrapping_neg(),
        4..6 => power.wrapping_add_signed(random.i128(-1..=1)),
        _ => random.u128(..),
    };
    let spare = 128 - width;
    match Class::Signed.admits(ty) {
        true => ((bits << spare).cast_signed() >> spare).cast_unsigned(),
        false => bits << spare >> spare,
    }
}
