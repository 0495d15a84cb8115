//! What checked evaluation finds.

use crate::{Span, TrapKind};

/// Undefined behaviour, or something that makes a constant suspect.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Violation {
    /// The rule that was broken.
    pub kind: ViolationKind,
    /// What was done, and to which object.
    pub message: String,
    /// Where that object was made, if that is known.
    pub created: Option<Span>,
    /// Where its lifetime ended, if it has and that is known.
    pub ended: Option<Span>,
}

/// A rule of checked evaluation. The last three are errors only in strict mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ViolationKind {
    /// An access outside the pointer's own object.
    OutOfBounds,
    /// An access to freed memory, or to a slot whose function has returned.
    Dangling,
    /// An access through a plain address, a function pointer or the address of an extern global.
    NoObject,
    /// A write to a global that is not mutable.
    Immutable,
    /// The use of a slot's bytes that were never written, or of padding.
    Uninitialized,
    /// The use of an invalid `bool`, `char` or tag.
    InvalidValue,
    /// A read of a variant that the enum does not hold.
    WrongVariant,
    /// The difference of pointers into different objects.
    UnrelatedPointers,
    /// Freeing memory twice, or memory that was not allocated by hand.
    InvalidFree,
    /// An access that is not aligned for its type.
    Misaligned,
    /// A [`warn_on_overflow`](crate::FunctionBuilder::warn_on_overflow) that overflowed.
    Overflow,
    /// An operation whose result depends on where an object happens to be.
    AddressDependent,
}

impl Violation {
    pub(crate) fn new(kind: ViolationKind, message: String) -> Self {
        Self { kind, message, created: None, ended: None }
    }
}

impl From<Violation> for TrapKind {
    fn from(violation: Violation) -> Self {
        Self::Violation(violation.into())
    }
}
