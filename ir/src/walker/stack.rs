//! The memory of slots, which grows down from the top of the address space.

use std::ops::Range;

#[derive(Debug)]
pub(super) struct Stack {
    top: u64,
    pointer: u64,
    /// Ends at `top`, and reaches down at least to `pointer`.
    bytes: Vec<u8>,
}

impl Stack {
    pub(super) fn new(top: u64) -> Self {
        Self { top, pointer: top, bytes: Vec::new() }
    }

    /// The lowest address in use.
    pub(super) fn pointer(&self) -> u64 {
        self.pointer
    }

    /// The bytes in use.
    pub(super) fn used(&self) -> &[u8] {
        &self.bytes[self.bytes.len() - (self.top - self.pointer) as usize..]
    }

    /// Takes the memory down to `pointer` into use, zeroed. `None` if the host has too little.
    pub(super) fn push(&mut self, pointer: u64) -> Option<()> {
        let depth = usize::try_from(self.top - pointer).ok()?;
        let old_len = self.bytes.len();
        if depth > old_len {
            let added = (depth - old_len).max(old_len);
            self.bytes.try_reserve_exact(added).ok()?;
            self.bytes.resize(old_len + added, 0);
            self.bytes.copy_within(..old_len, added);
        }
        let len = self.pointer - pointer;
        self.pointer = pointer;
        self.get_mut(pointer, len).map(|fresh| fresh.fill(0))
    }

    /// Goes back to an earlier [`pointer`](Self::pointer).
    pub(super) fn pop(&mut self, pointer: u64) {
        self.pointer = pointer;
    }

    pub(super) fn get(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.range(address, len).map(|range| &self.bytes[range])
    }

    pub(super) fn get_mut(&mut self, address: u64, len: u64) -> Option<&mut [u8]> {
        self.range(address, len).map(|range| &mut self.bytes[range])
    }

    fn range(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let depth = self.top.checked_sub(address)?;
        (address >= self.pointer && len <= depth).then(|| {
            let start = self.bytes.len() - depth as usize;
            start..start + len as usize
        })
    }
}
