//! Stack growth: recursion continues on a new stack segment when the current one is nearly full.

/// Runs `work`, which may recurse over a type [`MAX_DEPTH`](levare_ir::Types::MAX_DEPTH) levels deep.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    ensure(if cfg!(debug_assertions) { 1 << 20 } else { 192 << 10 }, work)
}

/// Runs `work` with at least `bytes` of free stack, if the stack can grow.
#[inline]
pub(crate) fn ensure<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    maybe_grow(bytes, work)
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
