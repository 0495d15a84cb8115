//! The exact size and the element type of every object, which only the export of a result asks for.
//!
//! A small object keeps them in a trailer, the last bytes of its block, which costs one store. A
//! guest that overwrites a trailer can spoil only its own export. Larger objects have an entry in a
//! side table, as [`Metadata`].

use super::{Memory, Run};
use levare_ir::Type;
use levare_ir::runtime::Extent;

/// What is known of an object that has no trailer.
#[derive(Clone, Copy)]
pub(super) enum Metadata {
    Live {
        size: u64,
        element: Option<u32>,
    },
    /// It was freed, or it holds frames. Such memory is not used again while anything points to it.
    Dangling,
}

/// The element type's id in the upper 28 bits. The lower four count the block's bytes after the
/// object.
#[derive(Clone, Copy)]
pub(crate) struct Trailer(u32);

impl Trailer {
    pub(crate) const SIZE: u64 = 4;
    /// Stands for no type, and for those whose id is too large.
    const UNTYPED: u32 = u32::MAX >> 4;

    /// The trailer of a small object, and how far it is from the object's start.
    #[inline(always)]
    pub(crate) fn of(size: u64, element: u32) -> (u64, [u8; Self::SIZE as usize]) {
        let block_size = Run::small_block_size(size);
        let word = element.min(Self::UNTYPED) << 4 | (block_size - size) as u32;
        (block_size - Self::SIZE, word.to_le_bytes())
    }

    /// A block that was never handed out has a trailer of zeros.
    fn metadata(self, block_size: u64) -> Metadata {
        let (spare, element) = (u64::from(self.0 & 0xF), self.0 >> 4);
        match block_size.checked_sub(spare).filter(|_| spare >= Self::SIZE) {
            Some(size) => {
                Metadata::Live { size, element: (element != Self::UNTYPED).then_some(element) }
            }
            None => Metadata::Dangling,
        }
    }
}

impl Memory {
    /// Records the size and type of an object that was just allocated.
    pub(super) fn describe(&mut self, address: u64, size: u64, align: u64, element: Option<Type>) {
        let element = element.map(Type::as_u32);
        if Run::is_small(size, align) {
            let (offset, trailer) = Trailer::of(size, element.unwrap_or(Trailer::UNTYPED));
            let start = address + offset;
            self.bytes.object(start..start + Trailer::SIZE).copy_from_slice(&trailer);
        } else {
            self.metadata.insert(address, Metadata::Live { size, element });
        }
    }

    /// Makes pointers to the object at `address` dangle.
    pub(crate) fn retire(&mut self, address: u64) {
        self.metadata.insert(address, Metadata::Dangling);
    }

    /// Drops the metadata of the objects that have just been swept.
    pub(super) fn drop_dead_metadata(&mut self) {
        self.metadata.retain(|&address, _| self.heap.block_in_use(address).is_some());
    }

    /// The live object that `address` is in, or just past.
    pub(crate) fn extent(&self, address: u64) -> Option<Extent> {
        let block = self.heap.block_in_use(address)?;
        let (start, metadata) = match self.metadata.range(block.clone()).next() {
            Some((&start, &metadata)) => (start, metadata),
            None => {
                let trailer = self.bytes.get(block.end - Trailer::SIZE, Trailer::SIZE).ok()?;
                let trailer = Trailer(u32::from_le_bytes(trailer.try_into().ok()?));
                (block.start, trailer.metadata(block.end - block.start))
            }
        };
        let Metadata::Live { size, element } = metadata else { return None };
        let element = element.filter(|&id| id < Trailer::UNTYPED).map(Type::from_u32);
        Some(Extent { start, size: size.min(block.end - start), element })
            .filter(|it| it.holds(address, 0))
    }
}
