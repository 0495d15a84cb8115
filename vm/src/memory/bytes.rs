//! The bytes of guest memory, and the limits on how many there may be.

use super::Access;
use levare_ir::{Endian, Target, TrapKind};
use std::ops::Range;

#[derive(Clone)]
pub(crate) struct Bytes {
    /// The valid bytes, followed by [`Access::SLACK`](super::Access::SLACK) more.
    data: Vec<u8>,
    first_address: u64,
    /// How many bytes the target's pointers can reach, with an address to spare past the end.
    addressable: u64,
    pub(crate) endian: Endian,
    /// The budget for these bytes and `charged_elsewhere` together.
    pub(crate) limit: u64,
    pub(crate) charged_elsewhere: u64,
}

impl Bytes {
    pub(super) fn new(target: &Target, limit: u64) -> Self {
        Self {
            data: vec![0; Access::SLACK],
            first_address: target.first_address(),
            addressable: target.address().max_word() - target.first_address() + 1,
            endian: target.endian(),
            limit,
            charged_elsewhere: 0,
        }
    }

    /// How many addresses are valid.
    pub(crate) fn extent(&self) -> u64 {
        (self.data.len() - Access::SLACK) as u64
    }

    #[inline]
    pub(super) fn with_slack(&mut self) -> &mut [u8] {
        &mut self.data
    }

    /// Adds `more` zeroed bytes at the end.
    pub(super) fn grow(&mut self, more: u64) -> Result<(), TrapKind> {
        let (old, extent) = (self.extent() as usize, self.extent().saturating_add(more));
        if extent.saturating_add(self.charged_elsewhere) > self.limit {
            return Err(TrapKind::MemoryLimit(self.limit));
        }
        if extent > self.addressable {
            return Err(TrapKind::AddressSpaceFull);
        }
        let len = usize::try_from(extent).ok().and_then(|extent| extent.checked_add(Access::SLACK));
        if !len.is_some_and(|len| try_extend(&mut self.data, len, 0)) {
            return Err(TrapKind::HostOutOfMemory);
        }
        self.data[old..][..Access::SLACK].fill(0);
        Ok(())
    }

    pub(super) fn move_into_room_of(&mut self, other: &mut Self) {
        other.data.clone_from(&self.data);
        std::mem::swap(&mut self.data, &mut other.data);
    }

    pub(super) fn truncate(&mut self, extent: u64) {
        self.data.truncate(extent as usize + Access::SLACK);
    }

    /// Every byte from the first address on, and the slack.
    pub(crate) fn all(&self) -> &[u8] {
        &self.data
    }

    pub(crate) fn get(&self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        Ok(&self.data[self.range(address, len)?])
    }

    pub(crate) fn get_mut(&mut self, address: u64, len: u64) -> Result<&mut [u8], TrapKind> {
        let range = self.range(address, len)?;
        Ok(&mut self.data[range])
    }

    /// The bytes of an object that the heap has handed out.
    #[inline]
    pub(super) fn object(&mut self, object: Range<u64>) -> &mut [u8] {
        &mut self.data[(object.start - self.first_address) as usize
            ..(object.end - self.first_address) as usize]
    }

    /// An empty range is valid anywhere.
    fn range(&self, address: u64, len: u64) -> Result<Range<usize>, TrapKind> {
        let start = if len == 0 { 0 } else { address.wrapping_sub(self.first_address) };
        match start.checked_add(len) {
            Some(end) if end <= self.extent() => Ok(start as usize..end as usize),
            _ => Err(self.bad_access(address)),
        }
    }

    pub(crate) fn bad_access(&self, address: u64) -> TrapKind {
        TrapKind::bad_access(address, self.first_address)
    }
}

/// Grows `vector` to at least `len`, unless the host is out of memory.
pub(crate) fn try_extend<T: Copy>(vector: &mut Vec<T>, len: usize, filler: T) -> bool {
    let more = len.saturating_sub(vector.len());
    let has_room = vector.try_reserve(more).or_else(|_| vector.try_reserve_exact(more)).is_ok();
    // An unoptimised `resize` writes one element at a time, whereas this is always a `memcpy`.
    let chunk = [filler; 128];
    while has_room && vector.len() < len {
        vector.extend_from_slice(&chunk[..chunk.len().min(len - vector.len())]);
    }
    has_room
}
