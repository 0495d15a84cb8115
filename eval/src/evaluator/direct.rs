//! The fast path for host calls: the VM calls a scalar closure without leaving its dispatch loop.

use super::Canceller;
use super::linker::{Answer, Code, HostError, Inputs, Linker};
use levare_ir::{Func, Module};
use levare_vm::DirectCalls;
use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// How a host function has failed.
pub(super) enum Fault {
    Error(HostError),
    Panic(Box<dyn Any + Send>),
}

impl Fault {
    #[inline]
    pub(super) fn catch<T>(code: impl FnOnce() -> Result<T, HostError>) -> Result<T, Self> {
        panic::catch_unwind(AssertUnwindSafe(code)).map_err(Self::Panic)?.map_err(Self::Error)
    }
}

/// The parts of an evaluator that such calls need.
pub(super) struct Direct<'a> {
    pub(super) linker: &'a Linker,
    pub(super) module: &'a Module,
    pub(super) context: &'a mut Option<Box<dyn Any>>,
    pub(super) canceller: &'a Canceller,
    /// Set if a direct call failed. The machine then stops as it would for an ordinary host call.
    pub(super) fault: Option<Fault>,
}

impl DirectCalls for Direct<'_> {
    fn call(&mut self, func: Func, words: &[u64]) -> Option<u64> {
        let Some(Code::Scalar(closure)) = &self.linker.links[func] else { return None };
        if self.canceller.is_cancelled() {
            return None;
        }
        let inputs = Inputs { module: self.module, memory: None, words, context: self.context };
        match Fault::catch(|| closure(inputs)) {
            Ok(Answer::Word(word)) => Some(word),
            outcome => {
                self.fault = outcome.err();
                None
            }
        }
    }
}
