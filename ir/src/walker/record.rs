//! What the heap knows of one object, packed because there may be millions.

use crate::Type;
use crate::runtime::Extent;

/// An address or a size. The walker's are all below 2^48.
type U48 = [u8; 6];

#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    start: U48,
    /// The size that was asked for.
    size: U48,
    /// The id of the elements' type, or one of the two constants below.
    element: u32,
}

impl Record {
    /// What the memory budget is charged for each record, and for each gap between objects.
    pub(super) const SIZE: u64 = 16;

    const UNTYPED: u32 = u32::MAX;
    const FREED: u32 = u32::MAX - 1;

    pub(super) fn new(Extent { start, size, element }: Extent) -> Self {
        let element = element.map_or(Self::UNTYPED, Type::as_u32);
        Self { start: pack(start), size: pack(size), element }
    }

    pub(super) fn start(self) -> u64 {
        unpack(self.start)
    }

    pub(super) fn size(self) -> u64 {
        unpack(self.size)
    }

    /// The object, unless it was freed or is a slot.
    pub(super) fn extent(self) -> Option<Extent> {
        let element = (self.element != Self::UNTYPED).then(|| Type::from_u32(self.element));
        let extent = Extent { start: self.start(), size: self.size(), element };
        (self.element != Self::FREED).then_some(extent)
    }

    pub(super) fn free(&mut self) {
        self.element = Self::FREED;
    }
}

const _: () = assert!(size_of::<Record>() as u64 == Record::SIZE);

fn pack(number: u64) -> U48 {
    let [low @ .., _, _] = number.to_le_bytes();
    low
}

fn unpack([a, b, c, d, e, f]: U48) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}
