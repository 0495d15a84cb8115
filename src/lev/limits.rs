//! Bounds on what a program may ask of the compiler, and the guard for the host's stack.

/// How deeply brackets, blocks, prefix operators, types and patterns may nest.
pub(super) const MAX_NESTING: usize = 1024;

/// How many files may each be a module of the one before.
pub(super) const MAX_MODULE_DEPTH: usize = 256;

/// How often one generic function may appear in a chain of instantiations.
pub(super) const MAX_RECURSIVE_INSTANCES: usize = 100;

/// How many names a type may have when written out in full.
pub(super) const MAX_TYPE_WEIGHT: u32 = 1 << 16;

/// Runs one level of a recursion, on a new stack segment if the current one is nearly full.
pub(super) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, level)
}

/// Like [`with_stack`], for work outside this module tree that knows nothing of the guard.
pub(super) fn with_ample_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(2 << 20, 8 << 20, work)
}
