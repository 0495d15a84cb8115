//! Reads and writes through C's pointers, refusing those that are plainly wrong.

use super::{Outcome, Refusal};
use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::slice;

/// An out-parameter.
pub(super) type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

/// `LevareBytes`
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Bytes {
    data: *const u8,
    size: usize,
}

impl Bytes {
    pub(super) fn of(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr(), size: bytes.len() }
    }

    /// # Safety
    /// As for [`list`].
    pub(super) unsafe fn get<'a>(self, what: &str) -> Outcome<&'a [u8]> {
        // SAFETY: the caller's promise.
        unsafe { list(self.data, self.size, what) }
    }

    /// # Safety
    /// As for [`list`].
    pub(super) unsafe fn text<'a>(self, what: &str) -> Outcome<&'a str> {
        // SAFETY: the caller's promise.
        utf8(unsafe { self.get(what) }?, what)
    }
}

pub(super) fn required<T>(pointer: Option<T>, what: &str) -> Outcome<T> {
    pointer.ok_or_else(|| Refusal::misuse(format!("`{what}` is null")))
}

/// # Safety
/// Unless `first` is null, `count` values must be there, and stay unchanged for `'a`.
pub(super) unsafe fn list<'a, T>(first: *const T, count: usize, what: &str) -> Outcome<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    required(Some(first).filter(|first| !first.is_null()), what)?;
    if !first.is_aligned() || count > isize::MAX as usize / size_of::<T>() {
        return Err(Refusal::misuse(format!("`{what}` is misaligned or impossibly long")));
    }
    // SAFETY: it is not null, aligned and short enough, and the caller promises the rest.
    Ok(unsafe { slice::from_raw_parts(first, count) })
}

/// # Safety
/// Unless `text` is null, it must end in a NUL and stay unchanged for `'a`.
pub(super) unsafe fn string<'a>(text: *const c_char, what: &str) -> Outcome<&'a str> {
    required(Some(text).filter(|text| !text.is_null()), what)?;
    // SAFETY: it is not null, and the caller promises the rest.
    utf8(unsafe { CStr::from_ptr(text) }.to_bytes(), what)
}

fn utf8<'a>(bytes: &'a [u8], what: &str) -> Outcome<&'a str> {
    str::from_utf8(bytes)
        .map_err(|error| Refusal::misuse(format!("`{what}` is not UTF-8 text: {error}")))
}
