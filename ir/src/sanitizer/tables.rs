//! Where the sanitizer's tables lie in the host's memory, for machine code that reads them directly.

use super::Sanitizer;
use super::objects::{Object, Rights};
use std::mem::offset_of;

/// What [`Sanitizer::allows`], [`Sanitizer::quick_get`] and [`Sanitizer::quick_put`] read. The
/// addresses hold until the sanitizer is next changed.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Tables {
    /// The address of the objects, which a plain taint of a pointer indexes.
    pub objects: usize,
    /// How many there are.
    pub object_count: usize,
    /// The address of the states, one byte for each byte of guest memory. That of a number is zero.
    pub states: usize,
    /// The fast paths may read eight states from any index below this.
    pub state_limit: usize,
    /// The states of a whole pointer, as a little-endian word.
    pub pointer_states: u64,
    /// The address of the taints of pointers, one `u32` for each pointer-sized granule.
    pub origins: usize,
    /// How many there are.
    pub origin_count: usize,
}

impl Tables {
    /// The size of an object's entry.
    pub const OBJECT_SIZE: usize = size_of::<Object>();
    /// The offset in an entry of the object's first address, a `u64`.
    pub const START_OFFSET: usize = offset_of!(Object, start);
    /// The offset of its size, a `u64`.
    pub const SIZE_OFFSET: usize = offset_of!(Object, size);
    /// The offset of its rights, a `u8`.
    pub const RIGHTS_OFFSET: usize = offset_of!(Object, rights);

    /// The least rights that allow a write, or a read.
    pub fn least_rights(is_write: bool) -> u8 {
        (if is_write { Rights::Write } else { Rights::Read }) as u8
    }
}

impl Sanitizer {
    /// Where its tables are now.
    #[inline]
    pub fn tables(&self) -> Tables {
        let objects = &self.objects.table;
        Tables {
            objects: objects.as_ptr().expose_provenance(),
            object_count: objects.len(),
            ..self.shadow.tables()
        }
    }
}
