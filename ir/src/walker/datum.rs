//! The tagged values that SSA values hold while a function runs.

use crate::sanitizer::{ActiveMember, Byte, Taint};
use crate::{Endian, Type, TypeKind, Types};
use smallvec::SmallVec;
use std::cell::Cell;
use std::rc::Rc;

/// What one SSA value holds. Its type decides the variant.
#[derive(Clone, Debug, Default)]
pub(super) enum Datum {
    /// A value of size zero, or one that is not live.
    #[default]
    Empty,
    /// A scalar, normalised.
    Word(u64),
    /// A slice or a string.
    Slice { address: u64, len: u64 },
    /// Anything else, as the bytes that it would have in memory.
    Image(Rc<Image>),
    /// Any of those in a checked evaluation, if its shadow is not plain or it holds active members.
    Shadowed(Rc<(Datum, Shadow, Vec<ActiveMember>)>),
}

/// Which bytes of a value are uninitialised, and which are pointers.
#[derive(Clone, Debug)]
pub(super) enum Shadow {
    /// None are.
    Plain,
    Scalar(Taint),
    /// Of any other value, in the order of addresses.
    Bytes(Vec<Byte>),
}

impl Shadow {
    pub(super) fn taint(&self) -> Taint {
        if let Self::Scalar(taint) = *self { taint } else { Taint::PLAIN }
    }

    /// A taint for each pointer in it.
    pub(super) fn taints(&self) -> impl Iterator<Item = u64> {
        let bytes = if let Self::Bytes(bytes) = self { &bytes[..] } else { &[] };
        let origins = bytes.iter().filter_map(|byte| match *byte {
            Byte::Address { origin, .. } => Some(origin.into()),
            _ => None,
        });
        origins.chain([self.taint()]).map(|Taint(word)| word)
    }
}

impl Datum {
    /// What each SSA value of a frame counts for against the memory limit.
    pub(super) const SIZE: u64 = 24;

    pub(super) fn with(self, shadow: Shadow) -> Self {
        self.with_members(shadow, Vec::new())
    }

    pub(super) fn with_members(self, shadow: Shadow, members: Vec<ActiveMember>) -> Self {
        match shadow {
            Shadow::Plain | Shadow::Scalar(Taint::PLAIN) if members.is_empty() => self,
            _ => Self::Shadowed(Rc::new((self, shadow, members))),
        }
    }

    /// The active members of the unions in it.
    pub(super) fn members(&self) -> &[ActiveMember] {
        if let Self::Shadowed(all) = self { &all.2 } else { &[] }
    }

    pub(super) fn shadow(&self) -> &Shadow {
        if let Self::Shadowed(both) = self { &both.1 } else { &Shadow::Plain }
    }

    /// The value without its shadow.
    pub(super) fn bare(&self) -> &Self {
        if let Self::Shadowed(both) = self { &both.0 } else { self }
    }

    pub(super) fn word(&self) -> u64 {
        match *self.bare() {
            Self::Word(word) => word,
            _ => unreachable!("verified IR has a scalar here"),
        }
    }

    pub(super) fn slice(&self) -> (u64, u64) {
        match *self.bare() {
            Self::Slice { address, len } => (address, len),
            _ => unreachable!("verified IR has a slice or string here"),
        }
    }

    pub(super) fn image(&self) -> &[u8] {
        match self.bare() {
            Self::Image(image) => &image.bytes,
            Self::Empty => &[],
            _ => unreachable!("verified IR has an aggregate here"),
        }
    }

    /// Fills `bytes`, which are as many as the value's type has.
    pub(super) fn encode(&self, bytes: &mut [u8], endian: Endian) {
        match *self.bare() {
            Self::Word(word) => endian.write(bytes, word),
            Self::Slice { address, len } => {
                let (first, second) = bytes.split_at_mut(bytes.len() / 2);
                endian.write(first, address);
                endian.write(second, len);
            }
            _ => bytes.copy_from_slice(self.image()),
        }
    }
}

pub(super) type Bytes = SmallVec<[u8; 32]>;

/// The bytes of an aggregate, which count against the memory limit for as long as they exist.
#[derive(Debug)]
pub(super) struct Image {
    bytes: Bytes,
    _charge: Charge,
}

/// Bytes that are on a [`Ledger`] until this is dropped.
#[derive(Debug)]
pub(super) struct Charge {
    size: u64,
    ledger: Ledger,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.ledger.0.update(|total| total - self.size);
    }
}

/// Makes values out of bytes, and keeps the total size of the images and tasks that exist.
#[derive(Clone, Debug, Default)]
pub(super) struct Ledger(Rc<Cell<u64>>);

impl Ledger {
    pub(super) fn total(&self) -> u64 {
        self.0.get()
    }

    /// The value of the type `ty` that `bytes` hold. Any bytes will do, even an invalid tag.
    pub(super) fn decode(&self, types: &Types, ty: Type, bytes: &[u8]) -> Datum {
        let endian = types.target().endian();
        if let Some(scalar) = types.scalar(ty) {
            Datum::Word(scalar.normalize(endian.read(bytes)))
        } else if is_slice(types, ty) {
            let (address, len) = bytes.split_at(bytes.len() / 2);
            Datum::Slice { address: endian.read(address), len: endian.read(len) }
        } else {
            self.image(Bytes::from_slice(bytes))
        }
    }

    pub(super) fn image(&self, bytes: Bytes) -> Datum {
        if bytes.is_empty() {
            return Datum::Empty;
        }
        Datum::Image(Rc::new(Image { _charge: self.charge(bytes.len() as u64), bytes }))
    }

    pub(super) fn charge(&self, size: u64) -> Charge {
        self.0.update(|total| total + size);
        Charge { size, ledger: self.clone() }
    }
}

pub(super) fn is_slice(types: &Types, ty: Type) -> bool {
    matches!(types.kind(ty), TypeKind::Slice(_) | TypeKind::Str)
}
