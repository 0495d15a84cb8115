//! Stack growth: recursion continues on a new stack segment when the current one is nearly full.

use crate::Evaluator;

/// Runs `work`, which may recurse over a type [`MAX_DEPTH`](levare_ir::Types::MAX_DEPTH) levels deep.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    Evaluator::ensure_stack(if cfg!(debug_assertions) { 1 << 20 } else { 192 << 10 }, work)
}

impl Evaluator {
    /// Runs `work` on this thread with at least `bytes` of free stack, on a new stack segment if
    /// need be. A front end can call this at each level of a recursion over its input.
    ///
    /// The stack grows only with the feature `lev`. Without it, this just calls `work`.
    #[inline]
    pub fn ensure_stack<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
        maybe_grow(bytes, work)
    }
}

cfg_select! {
    any(not(feature = "stack-growth"), miri) => {
        fn maybe_grow<T>(_bytes: usize, work: impl FnOnce() -> T) -> T {
            work()
        }
    }
    all(
        any(target_os = "linux", target_os = "macos"),
        any(target_arch = "x86_64", target_arch = "aarch64"),
    ) => {
        mod segments;
        use segments::maybe_grow;
    }
    _ => {
        #[inline]
        fn maybe_grow<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
            stacker::maybe_grow(bytes, bytes.saturating_add(2 << 20).saturating_mul(2), work)
        }
    }
}
