//! Room on the host's stack, for the little that recurses.

/// Runs `work`, which may follow a type [`MAX_DEPTH`](levare_ir::Types::MAX_DEPTH) levels deep.
///
/// Where Lev has brought the means, a stack that is short of room is left for a new one. Those need
/// an assembler for the host, which a build without Lev should not.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    cfg_select! {
        feature = "lev" => {
            let needed = if cfg!(debug_assertions) { 1 << 20 } else { 192 << 10 };
            stacker::maybe_grow(needed, 2 << 20, work)
        }
        _ => { work() }
    }
}
