//! What a chunk is linked against, and how loading it can fail.

use cranelift_entity::{EntityRef, SecondaryMap};
use levare_bytecode::InvalidChunk;
use levare_ir::{Func, Global};

/// A chunk that a machine refuses.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    /// It does not pass the verifier.
    #[error(transparent)]
    Invalid(#[from] InvalidChunk),
    /// It names a function beyond those that were declared.
    #[error("the code names `{0}`, which does not exist")]
    UnknownFunction(Func),
    /// It names a global that has no address.
    #[error("the code names `{0}`, which has no address")]
    UnknownGlobal(Global),
}

/// The functions and globals that code may name.
#[derive(Default)]
pub(crate) struct Symbols {
    pub(crate) function_count: usize,
    pub(crate) globals: SecondaryMap<Global, Option<u64>>,
}

impl Symbols {
    pub(crate) fn global(&self, global: Global) -> Result<u64, LoadError> {
        self.globals[global].ok_or(LoadError::UnknownGlobal(global))
    }

    pub(crate) fn check_function(&self, func: Func) -> Result<(), LoadError> {
        if func.index() < self.function_count {
            Ok(())
        } else {
            Err(LoadError::UnknownFunction(func))
        }
    }
}
