//! The C interface. `levare.h` declares it, and states what callers must uphold.
//!
//! `exports` has the entry points, which only turn C's pointers into references, through `raw`.
//! The work is done in safe code, by `session`, `result`, `diagnostics` and `value`.

mod callbacks;
mod diagnostics;
mod exports;
mod raw;
mod result;
mod session;
mod value;

use crate::Diagnostic;
use std::ffi::CString;

/// `LevareStatus`
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
struct Status(u32);

impl Status {
    const OK: Self = Self(0);
    const FAILED: Self = Self(1);
    const MISUSE: Self = Self(2);
    const BUG: Self = Self(3);
}

/// Why an entry point did not succeed.
enum Refusal {
    Failed(Vec<Diagnostic>),
    Misuse(String),
}

type Outcome<T = ()> = Result<T, Refusal>;

impl From<Diagnostic> for Refusal {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Failed(vec![diagnostic])
    }
}

impl Refusal {
    fn misuse(message: impl ToString) -> Self {
        Self::Misuse(message.to_string())
    }

    fn into_parts(self) -> (Status, Vec<Diagnostic>) {
        match self {
            Self::Failed(diagnostics) => (Status::FAILED, diagnostics),
            Self::Misuse(message) => (Status::MISUSE, vec![Diagnostic::error(message)]),
        }
    }
}

/// Text for C, with any NUL in it spelled out.
fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).expect("no NUL is left")
}
