//! The native tier's compiler: turns a region of a verified function into machine code, by way of
//! Cranelift. `dispatch::native` decides what to compile, and runs the result.
//!
//! `graph` finds the region's control flow, and `liveness` what each register is needed for.
//! `translate` then writes Cranelift IR in one forward pass, and `executable` maps the code.
//!
//! # Native code does only the common case
//! Whatever is rare makes it *exit*: it writes its registers back to the frame, and the interpreter
//! continues. Only the interpreter ever traps, ends a time slice or calls the collector.
//!
//! Wherever anything can look at the frames, they hold just what the interpreter would have left.
//! That includes dead registers, because the collector is conservative: a stale word keeps an object
//! alive, which changes later addresses and step counts.
//!
//! # Why the code is safe to run
//! It keeps the invariants of `dispatch`. It names only the registers and jump targets that the
//! verifier has checked, checks every guest address against the memory's extent, and makes the same
//! checks at a call as the interpreter does. It has no instruction that can raise a signal: a divisor
//! of 0 or -1 exits.

mod abi;
mod effects;
mod executable;
mod graph;
mod host;
mod liveness;
mod regions;
mod register_set;
mod translate;

pub(crate) use abi::{Callee, Environment, Exit, Helper, State, Trampoline};
pub(crate) use regions::Regions;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use executable::Executable;
use graph::Graph;
use host::Host;
use levare_bytecode::Instruction;
use liveness::Liveness;
use std::ops::Range;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

/// A part of a verified function, to be compiled.
pub(crate) struct Source {
    /// The whole function.
    pub(crate) code: Vec<Instruction>,
    pub(crate) region: Range<usize>,
    /// The X of each instruction of the region, with constants and globals resolved.
    pub(crate) resolved: Vec<u64>,
    pub(crate) window: u32,
    /// The address of the function's first cell.
    pub(crate) first_cell: usize,
}

/// The machine code of one region.
pub(crate) struct Compiled {
    pub(crate) code: Executable,
    /// The [`Trampoline`] that calls it.
    pub(crate) trampoline: Arc<Executable>,
    /// The instructions at which it can be entered. The code takes an index into this list.
    pub(crate) entries: Vec<usize>,
    /// It may be entered only with at least this many steps left.
    pub(crate) margin: i64,
}

/// Why a region has no machine code.
pub(crate) enum Refusal {
    /// The region starts on a path that can only trap, or Cranelift has rejected it.
    Region,
    /// The system has refused executable memory.
    System,
}

pub(crate) struct Compiler {
    host: Host,
    environment: Environment,
    /// Made on the compiling thread, since it takes much stack to make.
    context: Option<Box<Context>>,
    trampoline: Option<Arc<Executable>>,
}

/// A compile in progress. If this is dropped, its thread finishes alone and frees the code.
pub(crate) struct Compilation(JoinHandle<(Compiler, Result<Compiled, Refusal>)>);

impl Compilation {
    /// Waits for the code, and hands the compiler back. `None` if Cranelift has panicked.
    pub(crate) fn finish(self) -> Option<(Compiler, Result<Compiled, Refusal>)> {
        self.0.join().ok().inspect(|_| executable::flush_pipeline())
    }
}

impl Compiler {
    /// Unoptimised, some of Cranelift's functions have frames of hundreds of kilobytes.
    const STACK_SIZE: usize = 16 << 20;

    /// `None` if Cranelift cannot generate code for this processor.
    pub(crate) fn new(environment: Environment) -> Option<Self> {
        Some(Self { host: Host::detect()?, environment, context: None, trampoline: None })
    }

    /// Compiles on a thread of its own, so that the interpreter can continue meanwhile, and needs only
    /// a small stack. `None` if the system refuses a thread.
    pub(crate) fn start(mut self, source: Source) -> Option<Compilation> {
        let builder = thread::Builder::new().name("levare-jit".into()).stack_size(Self::STACK_SIZE);
        let work = move || {
            let outcome = self.compile(&source);
            (self, outcome)
        };
        builder.spawn(work).ok().map(Compilation)
    }

    fn compile(&mut self, source: &Source) -> Result<Compiled, Refusal> {
        let graph = Graph::new(source).ok_or(Refusal::Region)?;
        let context = self.context.get_or_insert_with(|| Box::new(Context::new()));
        let trampoline = match &self.trampoline {
            Some(trampoline) => trampoline.clone(),
            None => {
                translate::trampoline(&mut context.func, &self.host);
                self.trampoline.insert(Arc::new(emit(context, &self.host)?)).clone()
            }
        };
        let liveness = Liveness::new(source, &graph);
        let input = translate::Input {
            source,
            graph: &graph,
            liveness: &liveness,
            host: &self.host,
            environment: &self.environment,
        };
        let entries = translate::region(&mut context.func, input);
        Ok(Compiled {
            code: emit(context, &self.host)?,
            trampoline,
            entries,
            margin: graph.margin(),
        })
    }
}

/// Compiles and maps the context's function, and clears the context.
fn emit(context: &mut Context, host: &Host) -> Result<Executable, Refusal> {
    let code = match context.compile(&*host.isa, &mut ControlPlane::default()) {
        // A relocation would be a call into a library that nothing links.
        Ok(code) if code.buffer.relocs().is_empty() => {
            Executable::new(code.code_buffer()).map_err(|_| Refusal::System)
        }
        outcome => {
            debug_assert!(false, "Cranelift has rejected a region: {:?}", outcome.err());
            Err(Refusal::Region)
        }
    };
    context.clear();
    code
}
