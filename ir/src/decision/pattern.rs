//! The input of the match compiler: arms and their patterns.

use std::ops::RangeInclusive;

/// One alternative of a match.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Arm {
    /// One pattern for each scrutinee.
    pub patterns: Vec<Pattern>,
    /// Whether a condition must hold too. As in Rust, it is tried once for each way that the
    /// or-patterns match, from left to right.
    pub has_guard: bool,
}

impl Arm {
    /// An arm that is taken whenever its patterns match.
    pub fn new(patterns: Vec<Pattern>) -> Self {
        Self { patterns, has_guard: false }
    }

    /// An arm with a guard.
    pub fn guarded(patterns: Vec<Pattern>) -> Self {
        Self { patterns, has_guard: true }
    }
}

/// A set of values, and names for their parts.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pattern {
    /// `_`
    Any,
    /// `name @ pattern`
    Bind(Binder, Box<Pattern>),
    /// Integers, `char`s by their code, or `bool`s as 0 and 1.
    Int(RangeInclusive<i128>),
    /// The floats in a range, which never include a NaN. For an `f32`, the bounds are first rounded
    /// to `f32`.
    Float {
        /// The least.
        start: f64,
        /// The upper bound.
        end: f64,
        /// Whether the upper bound itself matches.
        includes_end: bool,
    },
    /// One string.
    Str(String),
    /// A struct, union, tuple or array whose fields of these indices match.
    Fields(Vec<(u32, Pattern)>),
    /// The variant of this index of an enum or an optional, with fields that match.
    Variant(u32, Vec<(u32, Pattern)>),
    /// A pointer to a value that matches.
    Deref(Box<Pattern>),
    /// `[prefix, rest @ .., suffix]`: a slice or an array.
    Slice {
        /// The first elements.
        prefix: Vec<Pattern>,
        /// What lies between.
        rest: Rest,
        /// The last elements.
        suffix: Vec<Pattern>,
    },
    /// Whichever matches first. All must bind the same things.
    Or(Vec<Pattern>),
    /// Values of a `u128`, which `Int` reaches only up to `i128::MAX`.
    U128(RangeInclusive<u128>),
}

impl Pattern {
    /// How deeply patterns may nest. Compiling them recurses, and this many levels fit a small stack.
    pub const MAX_DEPTH: u32 = 64;
}

/// The middle of a [`Pattern::Slice`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rest {
    /// There is none, so the length is fixed.
    Absent,
    /// `..`
    Ignored,
    /// `name @ ..`. The rest of an array is a shorter array. The rest of a slice is a slice,
    /// whether it is bound by value or by address.
    Bound(Binder),
}

/// A name that an arm binds, numbered by the front end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Binding(u32);
id_impl!(Binding, "binding", chosen by the caller);

/// A binding and its mode: by value or by address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Binder {
    /// The name.
    pub binding: Binding,
    /// Whether it gets the address and not the value.
    pub by_address: bool,
}

impl Binder {
    /// Binds the value.
    pub fn value(binding: Binding) -> Self {
        Self { binding, by_address: false }
    }

    /// Binds the address, as Rust's `ref` does.
    pub fn address(binding: Binding) -> Self {
        Self { binding, by_address: true }
    }
}

/// Arms that do not fit their scrutinees, or that need too large a tree.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct PatternError {
    /// The index of the arm at fault, if it is one arm.
    pub arm: Option<usize>,
    /// What is wrong.
    pub message: String,
}
