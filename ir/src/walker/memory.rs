//! The walker's address space: a guard zone, the heap, unused addresses, the stack, a guard zone.

use super::heap::{Heap, Scanner};
use super::stack::Stack;
use crate::runtime::Extent;
use crate::{Endian, Target, TrapKind, Type, Types};

#[derive(Debug)]
pub(super) struct Memory {
    pub(super) heap: Heap,
    pub(super) stack: Stack,
    endian: Endian,
    first_address: u64,
    pointer_size: u64,
    pointer_align: u64,
    /// Whether a value was ever put at an address that its type's alignment does not allow.
    has_misaligned_values: bool,
}

/// The memory limit, and how much of it is spent outside [`Memory`], on SSA values.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) limit: u64,
    pub(super) spent: u64,
}

impl Allowance {
    fn exceeded(self) -> TrapKind {
        TrapKind::MemoryLimit(self.limit)
    }
}

impl Memory {
    /// More than any host has, and far enough from `u64::MAX` that sums of addresses cannot wrap.
    const MAX_ADDRESS: u64 = 1 << 46;
    const MAX_SLACK: u64 = 1 << 20;

    pub(super) fn new(target: &Target) -> Self {
        let (address, first_address) = (target.address(), target.first_address());
        let top = (address.max_word() - first_address + 1).min(Self::MAX_ADDRESS);
        Self {
            // Garbage that sprawls over a small address space would leave the stack no room.
            heap: Heap::new(first_address, address.size(), (top / 16).min(Self::MAX_SLACK)),
            stack: Stack::new(top),
            endian: target.endian(),
            first_address,
            pointer_size: address.size(),
            pointer_align: target.align_of(address),
            has_misaligned_values: false,
        }
    }

    /// The bytes that the heap and the stack have in use.
    pub(super) fn used(&self) -> u64 {
        self.heap.allocated() + self.stack.used().len() as u64
    }

    /// Checks that `size` more bytes would be within the limit.
    pub(super) fn admit(&self, size: u64, allowance: Allowance) -> Result<(), TrapKind> {
        let total = (self.used() + self.heap.overhead() + allowance.spent).saturating_add(size);
        if total <= allowance.limit.min(Self::MAX_ADDRESS) {
            Ok(())
        } else {
            Err(allowance.exceeded())
        }
    }

    /// A zeroed object on the heap.
    pub(super) fn allocate(
        &mut self,
        size: u64,
        align: u64,
        element: Option<Type>,
        allowance: Allowance,
    ) -> Result<u64, TrapKind> {
        self.admit(size.max(align), allowance)?;
        let align = align.max(self.pointer_size);
        if let Some(address) = self.heap.reuse(size, align, element) {
            return Ok(address);
        }
        let start = self.heap.end().next_multiple_of(align);
        let end = start + self.heap.room_for(size);
        self.admit(end - self.heap.end(), allowance)?;
        // Gaps are not in use, but the host must still hold them.
        if start - self.first_address - self.heap.allocated() > allowance.limit {
            return Err(allowance.exceeded());
        }
        if end > self.stack.pointer() {
            return Err(TrapKind::AddressSpaceFull);
        }
        self.heap.extend(Extent { start, size, element }).ok_or(TrapKind::HostOutOfMemory)
    }

    /// A zeroed slot on the heap. Like one on the stack, it has no extent.
    pub(super) fn allocate_slot(
        &mut self,
        size: u64,
        align: u64,
        allowance: Allowance,
    ) -> Result<u64, TrapKind> {
        self.allocate(size, align, None, allowance).inspect(|&address| self.heap.retire(address))
    }

    /// A zeroed slot on the stack.
    pub(super) fn push(
        &mut self,
        size: u64,
        align: u64,
        allowance: Allowance,
    ) -> Result<u64, TrapKind> {
        let address =
            self.stack.pointer().saturating_sub(size) & !(align.max(self.pointer_align) - 1);
        self.admit(size.max(self.stack.pointer() - address), allowance)?;
        if address < self.heap.end() {
            return Err(TrapKind::AddressSpaceFull);
        }
        self.stack.push(address).map(|()| address).ok_or(TrapKind::HostOutOfMemory)
    }

    /// An access of no bytes succeeds at any address.
    pub(super) fn bytes(&self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        let found = self.stack.get(address, len).or_else(|| self.heap.get(address, len));
        let found = found.or((len == 0).then_some(&[]));
        found.ok_or_else(|| TrapKind::bad_access(address, self.first_address))
    }

    pub(super) fn bytes_mut(&mut self, address: u64, len: u64) -> Result<&mut [u8], TrapKind> {
        let found = self.stack.get_mut(address, len).or_else(|| self.heap.get_mut(address, len));
        let found = found.or((len == 0).then_some(&mut []));
        found.ok_or_else(|| TrapKind::bad_access(address, self.first_address))
    }

    pub(super) fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), TrapKind> {
        self.bytes_mut(address, bytes.len() as u64).map(|to| to.copy_from_slice(bytes))
    }

    /// Copies between ranges that may overlap.
    pub(super) fn copy(&mut self, to: u64, from: u64, len: u64) -> Result<(), TrapKind> {
        self.bytes(from, len)?;
        self.bytes(to, len)?;
        match (self.stack.get(from, len), self.heap.get_mut(to, len)) {
            (Some(source), Some(destination)) => destination.copy_from_slice(source),
            _ => match (self.heap.get(from, len), self.stack.get_mut(to, len)) {
                (Some(source), Some(destination)) => destination.copy_from_slice(source),
                _ if len == 0 => {}
                _ => {
                    let (low, high) = (to.min(from), to.max(from));
                    let (to, from) = ((to - low) as usize, (from - low) as usize);
                    self.bytes_mut(low, high - low + len)?
                        .copy_within(from..from + len as usize, to);
                }
            },
        }
        Ok(())
    }

    /// Is told of each write, so that the collector knows whether to look for misaligned pointers.
    pub(super) fn note_write(&mut self, address: u64, align: u64) {
        self.has_misaligned_values |= address & (align.min(self.pointer_align) - 1) != 0;
    }

    /// Looking at every byte keeps more garbage, so that is done only where it could matter.
    pub(super) fn scanner(&self, types: &Types) -> Scanner {
        let anywhere = self.has_misaligned_values || types.has_packed();
        let stride = if anywhere { 1 } else { self.pointer_align as usize };
        Scanner { endian: self.endian, width: self.pointer_size as usize, stride }
    }

    /// Frees every object that neither `roots` nor the stack leads to.
    pub(super) fn collect(&mut self, mut roots: Vec<u64>, types: &Types) {
        let scanner = self.scanner(types);
        roots.extend(scanner.words(self.stack.used()));
        self.heap.collect(roots, scanner);
    }
}
