//! Executable memory. A mapping is written first and made executable afterwards, and so is never
//! both writable and executable.

use memmap2::{Mmap, MmapMut};
use std::io;

/// Machine code, which is unmapped when this is dropped.
pub(crate) struct Executable(Mmap);

impl Executable {
    pub(super) fn new(code: &[u8]) -> io::Result<Self> {
        let mut pages = MmapMut::map_anon(code.len())?;
        pages.copy_from_slice(code);
        let pages = pages.make_exec()?;
        #[cfg(target_arch = "aarch64")]
        flush_instruction_cache(&pages);
        Ok(Self(pages))
    }

    pub(crate) fn address(&self) -> usize {
        self.0.as_ptr().expose_provenance()
    }
}

/// Must be called by a thread before it runs code that another thread has written. AArch64 may
/// otherwise run instructions that it fetched before the instruction cache was flushed.
#[allow(unsafe_code)]
pub(super) fn flush_pipeline() {
    #[cfg(target_arch = "aarch64")]
    // SAFETY: this barrier changes no register and no memory.
    unsafe {
        std::arch::asm!("isb", options(nostack, preserves_flags));
    }
}

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code)]
fn flush_instruction_cache(code: &[u8]) {
    unsafe extern "C" {
        #[cfg(target_os = "macos")]
        fn sys_icache_invalidate(start: *const u8, len: usize);
        #[cfg(not(target_os = "macos"))]
        fn __clear_cache(start: *const u8, end: *const u8);
    }
    // SAFETY: the range is mapped, and these functions change no byte of it.
    unsafe {
        #[cfg(target_os = "macos")]
        sys_icache_invalidate(code.as_ptr(), code.len());
        #[cfg(not(target_os = "macos"))]
        __clear_cache(code.as_ptr(), code.as_ptr_range().end);
    }
}
