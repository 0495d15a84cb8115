//! Guest memory as its readers see it, whichever engine owns it.

use levare_ir::runtime::Extent;
use levare_ir::sanitizer::Sanitizer;
use levare_ir::{Global, Member, Type};

/// An address in guest memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address(pub(crate) u64);

impl From<Place> for Address {
    fn from(place: Place) -> Self {
        Self(place.address)
    }
}

/// A type at an address of guest memory. It borrows nothing, and is checked at each use.
///
/// A place does not keep its object alive. Between evaluations, a place outside every live object
/// is refused. During an evaluation, only a place outside guest memory is. If the memory is reused,
/// the place refers to whatever is there now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub(crate) ty: Type,
    pub(crate) address: u64,
}

impl Place {
    /// The value of the type `ty` at `address`.
    pub fn new(ty: Type, address: u64) -> Self {
        Self { ty, address }
    }

    /// The type of the value.
    pub fn ty(self) -> Type {
        self.ty
    }

    /// The address, as a guest pointer would hold it.
    pub fn address(self) -> u64 {
        self.address
    }

    pub(crate) fn member(self, Member { ty, offset }: Member) -> Self {
        Self { ty, address: self.address.wrapping_add(offset) }
    }
}

/// Read-only access to an engine's memory.
pub(crate) trait GuestMemory {
    /// The `len` bytes at `address`, if they are in bounds. `len` must not be zero.
    fn read(&self, address: Address, len: u64) -> Option<&[u8]>;

    /// The live object that `address` points into, or one past the end of.
    fn extent(&self, address: Address) -> Option<Extent>;

    /// Whether an evaluation is in progress, in which case a pointer may point into a stack frame.
    fn is_evaluating(&self) -> bool;

    /// How many bytes count against the memory limit.
    fn memory_used(&self) -> u64;

    /// What checked evaluation knows about the bytes.
    fn sanitizer(&self) -> &Sanitizer;

    /// Whether the sanitizer's knowledge holds for every value that can be read now. It does not in
    /// the frames of unchecked code, nor in those that the debugger shows after they have ended.
    fn is_tracked(&self) -> bool;

    /// The address of a global that has been placed.
    fn global_address(&self, global: Global) -> Option<u64>;
}
