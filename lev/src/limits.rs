//! Bounds on what a program may ask of the compiler, and the guard for the host's stack.

use std::cell::Cell;

use levare_eval::{Diagnostic, Sources};

/// How many bytes of text the files of a program may have together.
pub(super) const MAX_SOURCE_SIZE: usize = Sources::MAX_FILE_SIZE;
/// How many bytes the files that a program includes may have together.
pub const MAX_INCLUDED_SIZE: usize = 256 << 20;
/// How many tokens one file may have. Dense text takes some fifty times its size to parse.
pub(super) const MAX_TOKENS: usize = 16_000_000;
/// How many files a program may be made of.
pub(super) const MAX_FILES: usize = 10_000;
/// How deeply brackets, blocks, prefix operators, types and patterns may nest.
pub(super) const MAX_NESTING: usize = 1024;

/// How many files may each be a module of the one before.
pub(super) const MAX_MODULE_DEPTH: usize = 256;

/// How often one generic function may appear in a chain of instantiations.
pub(super) const MAX_RECURSIVE_INSTANCES: usize = 100;

/// How many names a type may have when written out in full.
pub(super) const MAX_TYPE_WEIGHT: u32 = 1 << 16;

/// How deeply the parts of a computed type may nest.
pub(super) const MAX_COMPUTED_DEPTH: usize = 256;
/// How many expressions and types may each wait for the next to be checked. Every link of a chain
/// of operators, methods or aliases is one, and holds a part of the stack.
pub(super) const MAX_CHAIN: usize = 1 << 17;
/// How many generic parameters an item may declare.
pub(super) const MAX_GENERICS: usize = 256;
/// How many names the path of a `use` may have.
pub(super) const MAX_IMPORT_PATH: usize = 64;
/// How many errors are reported, and how many warnings. A stage may stop once it has one more.
pub(super) const MAX_ERRORS: usize = 100;
/// The default of [`Options::max_nodes`](super::Options::max_nodes).
pub(super) const MAX_NODES: u64 = 8_000_000;

/// What is counted against a [`Budget`], each with its cost.
#[derive(Clone, Copy)]
pub(super) enum Work {
    /// Looking at one part of a type, or at one variable.
    Step = 1,
    /// Making an expression, a pattern or a type, or importing a name.
    Node = 4,
    /// Compiling an instance of a generic item, apart from its nodes.
    Instance = 400,
}

/// What is left of the work that one compilation may do. Generics, aliases, default arguments and
/// imports can each multiply a short text, so no limit on the text bounds it.
pub(super) struct Budget(Cell<u64>);

impl Budget {
    pub fn new(nodes: u64) -> Self {
        Self(Cell::new(nodes.saturating_mul(Work::Node as u64).saturating_add(1)))
    }

    /// Counts `work` this many `times`.
    pub fn spend(&self, work: Work, times: usize) {
        self.0.set(self.0.get().saturating_sub((work as u64).saturating_mul(times as u64)));
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

/// The first [`MAX_ERRORS`] errors and as many warnings. The next of each says that there are more.
pub(super) fn truncate_diagnostics(diagnostics: Vec<Diagnostic>) -> Vec<Diagnostic> {
    let mut counts = [0, 0];
    let keep = |diagnostic: Diagnostic| {
        let count = &mut counts[usize::from(diagnostic.is_error())];
        *count += 1;
        if *count != MAX_ERRORS + 1 {
            return (*count <= MAX_ERRORS).then_some(diagnostic);
        }
        let mut more = match diagnostic.is_error() {
            true => Diagnostic::error(format!("too many errors: only {MAX_ERRORS} are shown")),
            false => Diagnostic::warning(format!("too many warnings: only {MAX_ERRORS} are shown")),
        };
        more.span = diagnostic.span;
        Some(more)
    };
    diagnostics.into_iter().filter_map(keep).collect()
}

/// The size of a new segment of the stack. Only what is used of it takes memory.
const SEGMENT: usize = 16 << 20;

/// Runs one level of a recursion, on a new stack segment if the current one is nearly full.
#[inline]
pub(super) fn ensure_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, SEGMENT, level)
}

/// Like [`ensure_stack`], for work outside this module tree that knows nothing of the guard.
pub(super) fn ensure_large_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(2 << 20, SEGMENT, work)
}
