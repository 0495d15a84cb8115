//! Bounds on what a program may ask of the compiler, and the guard for the host's stack.

use std::cell::Cell;

use levare_eval::{Diagnostic, Evaluator, Sources};

/// How many bytes of text the files of a program may have together.
pub(super) const MAX_SOURCE_SIZE: usize = Sources::MAX_FILE_SIZE;
/// How many bytes the files that a program includes may have together.
pub const MAX_INCLUDED_SIZE: usize = 256 << 20;
/// How many tokens one file may have. Parsing dense text takes about fifty times its size in
/// memory.
pub(super) const MAX_TOKENS: usize = 16_000_000;
/// How many files a program may be made of.
pub(super) const MAX_FILES: usize = 10_000;
/// How deeply brackets, blocks, prefix operators, types and patterns may nest.
pub(super) const MAX_NESTING: usize = 1024;

/// How deeply module files may nest.
pub(super) const MAX_MODULE_DEPTH: usize = 256;

/// How deeply macro calls may nest, each in the expansion of the one before.
pub(super) const MAX_EXPANSION_DEPTH: usize = 1024;
/// How many tokens the macro calls of one crate may read and write together.
pub(super) const MAX_EXPANDED_TOKENS: usize = 16_000_000;
/// What each macro call adds to that count, for the memory that it keeps.
pub(super) const TOKENS_PER_EXPANSION: usize = 32;
/// How deeply the repetitions in a macro's definition may nest.
pub(super) const MAX_REPETITION_DEPTH: usize = 64;
/// How often a crate is parsed, to find the macros that it uses before it defines them.
pub(super) const MAX_PASSES: usize = 8;

/// How often one generic function may appear in a chain of instantiations.
pub(super) const MAX_RECURSIVE_INSTANCES: usize = 100;

/// How long a chain of trait goals may be, in which each is needed to prove the one before it.
pub(super) const MAX_PROOF_DEPTH: u16 = 256;

/// How many times `Deref` may be applied to one value.
pub(super) const MAX_AUTODEREF: usize = 128;

/// How many names a type may have when written out in full.
pub(super) const MAX_TYPE_WEIGHT: u32 = 1 << 16;

/// How deeply the parts of a computed type may nest.
pub(super) const MAX_COMPUTED_DEPTH: usize = 256;
/// The checker's recursion limit, in expressions and types. Each link in a chain of operators,
/// method calls or aliases is one level, and uses stack space.
pub(super) const MAX_CHAIN: usize = 1 << 17;
/// How many generic parameters an item may declare.
pub(super) const MAX_GENERICS: usize = 256;
/// How many names the path of a `use` may have.
pub(super) const MAX_IMPORT_PATH: usize = 64;
/// How many errors are reported, and how many warnings. A stage may stop once it has exceeded this.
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
    /// The fixed cost of instantiating a generic item. Its nodes are charged separately.
    Instance = 400,
}

/// The remaining fuel of one compilation. Limiting the source size is not enough, because generics,
/// aliases, default arguments and imports can each expand a short text enormously.
pub(super) struct Budget(Cell<u64>);

impl Budget {
    pub fn new(nodes: u64) -> Self {
        Self(Cell::new(nodes.saturating_mul(Work::Node as u64).saturating_add(1)))
    }

    /// Starts again with this many `nodes`.
    pub fn refill(&self, nodes: u64) {
        self.0.set(Self::new(nodes).0.get());
    }

    /// Counts `work` this many `times`.
    pub fn spend(&self, work: Work, times: usize) {
        self.0.set(self.0.get().saturating_sub((work as u64).saturating_mul(times as u64)));
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

/// Keeps the first [`MAX_ERRORS`] errors and as many warnings. If there are more of either, a final
/// one says so.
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

/// Runs one level of a recursion, on a new stack segment if the current one is nearly full.
#[inline]
pub(super) fn ensure_stack<T>(level: impl FnOnce() -> T) -> T {
    Evaluator::ensure_stack(128 << 10, level)
}

/// Like [`ensure_stack`], with more room, for calls into other crates that recurse without checking
/// the stack.
pub(super) fn ensure_large_stack<T>(work: impl FnOnce() -> T) -> T {
    Evaluator::ensure_stack(2 << 20, work)
}
