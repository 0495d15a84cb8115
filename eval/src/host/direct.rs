//! Calls of scalar closures, which the machine makes from inside its dispatch loop.

use super::plain::{Answer, Inputs};
use super::{Code, HostError, Linker};
use crate::Canceller;
use levare_ir::{Func, Module};
use levare_vm::DirectCalls;
use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// How a host function has failed.
pub(crate) enum Fault {
    Error(HostError),
    Panic(Box<dyn Any + Send>),
}

impl Fault {
    #[inline]
    pub(crate) fn catch<T>(code: impl FnOnce() -> Result<T, HostError>) -> Result<T, Self> {
        panic::catch_unwind(AssertUnwindSafe(code)).map_err(Self::Panic)?.map_err(Self::Error)
    }
}

/// The parts of an evaluator that such calls need.
pub(crate) struct Direct<'a> {
    pub(crate) linker: &'a Linker,
    pub(crate) module: &'a Module,
    pub(crate) context: &'a mut Option<Box<dyn Any>>,
    pub(crate) canceller: &'a Canceller,
    /// Set if the machine has stopped for a call that was made, and has failed.
    pub(crate) fault: Option<Fault>,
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
