//! The names of the passes, and a record of those that have changed something.

use std::cell::Cell;

macro_rules! passes {
    ($($name:ident)*) => {
        /// A pass of the optimiser. `docs/optimiser.md` says what each does.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs)]
        pub enum Pass { $($name),* }

        impl Pass {
            /// Every pass.
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

passes! {
    Sroa Gvn JumpThreading RedundantPhis MergeBlocks BypassEmptyBlocks RangePropagation Inline TailRecursion RecursiveInlining
    FullUnroll Peel PartialEscape JoinLoops Licm AliasVersioning BoundsVersioning LoopIdiom PartialUnroll Rotate ExitTest IfConversion TailDuplication Sink Schedule
}

#[derive(Default)]
pub(super) struct UsedPasses(Cell<u32>);

impl UsedPasses {
    /// Records `pass` if `changed` is true, and returns `changed`.
    pub(super) fn note(&self, pass: Pass, changed: bool) -> bool {
        self.0.update(|bits| bits | u32::from(changed) << pass as u32);
        changed
    }

    pub(super) fn contains(&self, pass: Pass) -> bool {
        self.0.get() >> pass as u32 & 1 != 0
    }
}
