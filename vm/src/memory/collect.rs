//! The collector: conservative mark and sweep, which moves nothing.
//!
//! Any word in a register, a frame, a global or a marked object keeps alive the object that it
//! could point into. So compiled code needs no stack maps or barriers, and cycles need no care.

use super::{Contents, FrameStack, Memory};
use levare_ir::Endian;
use std::ops::Range;

impl Memory {
    pub(crate) fn collect<'r>(&mut self, registers: impl Iterator<Item = &'r [u64]> + Clone) {
        self.heap.clear_marks();
        // Frame segments and globals are marked first, so that a pointer to one does not cause a
        // scan of popped frames or of a `Plain` global.
        let mut unscanned: Vec<Range<u64>> =
            self.stacks.iter_mut().flat_map(FrameStack::roots).collect();
        for frames in &unscanned {
            self.heap.mark(frames.start);
        }
        for &(address, contents) in &self.kept {
            unscanned.extend(self.heap.mark(address).filter(|_| contents == Contents::MayPoint));
        }
        let named =
            self.sanitizer.roots(&mut registers.clone().flatten().copied(), self.bytes.all());
        let held = self.result.iter().chain(&self.pinned).chain(&self.manual).chain(&named);
        unscanned.extend(held.filter_map(|&address| self.heap.mark(address)));
        let mask = u64::MAX >> (64 - 8 * self.pointer_size);
        let mut register_bytes = 0;
        for registers in registers {
            register_bytes += size_of_val(registers) as u64;
            // A register can hold several narrow pointers, as part of a tagged union.
            for offset in (0..=8 - self.pointer_size).step_by(self.pointer_stride as usize) {
                unscanned.extend(
                    registers.iter().filter_map(|word| self.heap.mark(word >> (8 * offset) & mask)),
                );
            }
        }
        let scanned = register_bytes
            + match self.pointer_size {
                2 => self.trace::<2>(unscanned),
                4 => self.trace::<4>(unscanned),
                _ => self.trace::<8>(unscanned),
            };
        if self.collects_always {
            self.heap.poison(&mut self.bytes);
        } else {
            self.uncharged_bytes += scanned;
        }
        self.heap.sweep(&mut self.bytes, scanned);
        self.drop_dead_metadata();
    }

    /// Marks all that is reachable from `unscanned`, and returns how many bytes it scanned.
    fn trace<const POINTER_SIZE: usize>(&mut self, mut unscanned: Vec<Range<u64>>) -> u64 {
        let (endian, stride) = (self.bytes.endian, self.pointer_stride as usize);
        let mut scanned = 0;
        while let Some(object) = unscanned.pop() {
            scanned += object.end - object.start;
            let mut rest = if object.is_empty() { &[][..] } else { self.bytes.object(object) };
            while let Some(candidate) = rest.first_chunk::<POINTER_SIZE>() {
                if let Some(found) = self.heap.mark(read(candidate, endian)) {
                    unscanned.push(found);
                }
                rest = &rest[stride..];
            }
        }
        scanned
    }
}

/// [`Endian::read`] for a size that is known, as one load.
#[inline]
fn read<const SIZE: usize>(bytes: &[u8; SIZE], endian: Endian) -> u64 {
    let mut word = [0; 8];
    word[..SIZE].copy_from_slice(bytes);
    match endian {
        Endian::Little => u64::from_le_bytes(word),
        Endian::Big => u64::from_be_bytes(word) >> (64 - 8 * SIZE),
    }
}
