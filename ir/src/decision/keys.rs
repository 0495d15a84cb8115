//! Maps the outcomes of every kind of test to ordered integer keys, so that one algorithm handles
//! them all.

use super::{Case, Test};
use crate::sort::sort;
use crate::{Type, Types};

use std::ops::RangeInclusive;

/// An outcome of a test: an integer, a variant index, a length, or the rank of a float or a string.
pub(super) type Key = i128;

const SURROGATES: RangeInclusive<Key> = 0xd800..=0xdfff;

/// The key of every string that no pattern names.
const OTHER_STRING: Key = -1;

/// The keys that `test` can give for a `ty`. The lowest key of a float stands for NaN, and that of
/// a string for every string that no pattern names.
pub(super) fn domain(types: &Types, test: Test, ty: Type) -> RangeInclusive<Key> {
    match (test, ty) {
        (Test::Int, Type::BOOL) => 0..=1,
        (Test::Int, Type::CHAR) => 0..=u32::from(char::MAX).into(),
        (Test::Int, Type::I128 | Type::U128) => Key::MIN..=Key::MAX,
        (Test::Int, _) => types.scalar(ty).expect("only scalars are tested so").range(),
        (Test::Float, _) => of_float(f64::NEG_INFINITY, ty) - 1..=of_float(f64::INFINITY, ty),
        (Test::Str, _) => OTHER_STRING..=u32::MAX.into(),
        (Test::Variant, _) => 0..=variant_count(types, ty) as Key - 1,
        (Test::Length, _) => types.target().address().range(),
    }
}

/// Trims `start..=end` so that neither end is a surrogate `char`. Returns `None` if nothing is
/// left.
pub(super) fn trim(start: Key, end: Key, ty: Type) -> Option<RangeInclusive<Key>> {
    let is_gap = |key| ty == Type::CHAR && SURROGATES.contains(&key);
    let start = if is_gap(start) { SURROGATES.end() + 1 } else { start };
    let end = if is_gap(end) { SURROGATES.start() - 1 } else { end };
    (start <= end).then_some(start..=end)
}

/// The keys of some values of a `u128`. Flipping the top bit keeps them in order.
pub(super) fn of_u128s(range: &RangeInclusive<u128>) -> RangeInclusive<Key> {
    range.start().cast_signed() ^ Key::MIN..=range.end().cast_signed() ^ Key::MIN
}

/// The keys of the integers of a `Pattern::Int`.
pub(super) fn of_ints(range: &RangeInclusive<i128>, ty: Type) -> RangeInclusive<Key> {
    let flip = if ty == Type::U128 { Key::MIN } else { 0 };
    range.start() ^ flip..=range.end() ^ flip
}

/// The case for the integers, variants or lengths with these keys.
pub(super) fn to_case(keys: RangeInclusive<Key>, ty: Type) -> Case {
    let unsigned = |key: &Key| (key ^ Key::MIN).cast_unsigned();
    match ty {
        Type::U128 => Case::U128s(unsigned(keys.start())..=unsigned(keys.end())),
        _ => Case::Ints(keys),
    }
}

/// The reverse of [`to_case`].
pub(super) fn of_case(case: &Case) -> Option<RangeInclusive<Key>> {
    match case {
        Case::Ints(range) => Some(range.clone()),
        Case::U128s(range) => Some(of_u128s(range)),
        Case::Floats(..) | Case::Str(_) => None,
    }
}

/// The key of a float. Keys are ordered as the floats are, and both zeros have the key 0.
pub(super) fn of_float(value: f64, ty: Type) -> Key {
    let magnitude = match ty {
        Type::F32 => Key::from((value as f32).abs().to_bits()),
        _ => Key::from(value.abs().to_bits()),
    };
    if value < 0.0 { -magnitude } else { magnitude }
}

pub(super) fn float_bits(key: Key, ty: Type) -> u64 {
    key.unsigned_abs() as u64 | u64::from(key < 0) << if ty == Type::F32 { 31 } else { 63 }
}

pub(super) fn variant_count(types: &Types, ty: Type) -> usize {
    types.layout(ty).map_or(0, |layout| layout.variants.len())
}

pub(super) fn payload(types: &Types, ty: Type, variant: u32, field: u32) -> Option<Type> {
    let variant = types.layout(ty).ok()?.variants.get(variant as usize)?;
    Some(variant.fields.get(field as usize)?.ty)
}

/// The work of looking up a string, and of keeping a copy in a node.
pub(super) fn cost(text: &str) -> usize {
    text.len() / 16
}

/// The strings that patterns name.
#[derive(Default)]
pub(super) struct Strings<'p>(Vec<&'p str>);

impl<'p> Strings<'p> {
    pub(super) fn add(&mut self, text: &'p str) {
        self.0.push(text);
    }

    /// Numbers the strings in ascending order, once all have been added.
    pub(super) fn sorted(mut self) -> Self {
        sort(&mut self.0);
        self.0.dedup();
        self
    }

    pub(super) fn key(&self, text: &str) -> Key {
        self.0.binary_search(&text).map_or(OTHER_STRING, |index| index as Key)
    }

    pub(super) fn text(&self, key: Key) -> &'p str {
        self.0[key as usize]
    }
}
