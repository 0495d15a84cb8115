//! Room on the host's stack, for the little that recurses.

/// Runs `work`, which may follow a type [`MAX_DEPTH`](levare_ir::Types::MAX_DEPTH) levels deep.
///
/// With `stack-growth`, it moves to a new stack segment if the current one is nearly full. That is a
/// feature because it needs a C compiler to build.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    cfg_select! {
        feature = "stack-growth" => {
            let needed = if cfg!(debug_assertions) { 1 << 20 } else { 192 << 10 };
            stacker::maybe_grow(needed, 2 << 20, work)
        }
        _ => { work() }
    }
}
