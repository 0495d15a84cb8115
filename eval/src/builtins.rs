//! The public constructors of an [`Evaluator`], which plug in Levare's own host functions.
//!
//! They are here so that the evaluator need not know of threads, the debugger or foreign calls.

use crate::evaluator::linker::Builtins;
use crate::{Bytecode, Evaluator, Options, debug, foreign, threads};
use levare_ir::Module;

const BUILTINS: [&dyn Builtins; 3] = [&threads::Calls, &debug::Reports, &foreign::Forbidden];

impl Evaluator {
    /// An evaluator with the default options, which discards what the guest prints.
    pub fn new(module: Module) -> Self {
        Self::with_options(module, Options::default())
    }

    /// An evaluator that discards what the guest prints.
    pub fn with_options(module: Module, options: Options) -> Self {
        Self::assemble(module, None, options, BUILTINS.into())
    }

    /// An evaluator of a compiled program, with its own memory. Host functions are linked by name
    /// as usual, and its module can be extended. Only [`Engine::Vm`](crate::Engine::Vm) runs bytecode.
    pub fn load(bytecode: &Bytecode, options: Options) -> Self {
        Self::assemble(bytecode.module().clone(), Some(bytecode.clone()), options, BUILTINS.into())
    }
}
