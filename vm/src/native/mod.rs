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
pub(crate) use executable::Executable;
pub(crate) use regions::Regions;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use graph::Graph;
use host::Host;
use levare_bytecode::Instruction;
use liveness::Liveness;
use std::ops::Range;
use std::thread;

/// A part of a verified function, to be compiled.
pub(crate) struct Source<'a> {
    /// The whole function.
    pub(crate) code: &'a [Instruction],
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
    /// The instructions at which it can be entered. The code takes an index into this list.
    pub(crate) entries: Vec<usize>,
    /// It may be entered only with at least this many steps left.
    pub(crate) margin: i64,
}

/// Why a region has no machine code.
pub(crate) enum Refusal {
    /// The region starts on a path that can only trap, or Cranelift has rejected it.
    Region,
    /// The system has refused executable memory, or a thread.
    System,
}

pub(crate) struct Compiler {
    host: Host,
    environment: Environment,
    /// Made on the compiling thread, since it takes much stack to make.
    context: Option<Box<Context>>,
    trampoline: Option<Executable>,
}

impl Compiler {
    /// Unoptimised, some of Cranelift's functions have frames of hundreds of kilobytes.
    const STACK_SIZE: usize = 16 << 20;

    /// `None` if Cranelift cannot generate code for this processor.
    pub(crate) fn new(environment: Environment) -> Option<Self> {
        Some(Self { host: Host::detect()?, environment, context: None, trampoline: None })
    }

    /// The address of the [`Trampoline`], once anything has been compiled.
    pub(crate) fn trampoline(&self) -> Option<usize> {
        self.trampoline.as_ref().map(Executable::address)
    }

    /// Compiles on a thread of its own, and waits for it, because the caller's stack may be small.
    pub(crate) fn compile(&mut self, source: &Source) -> Result<Compiled, Refusal> {
        thread::scope(|scope| {
            let builder = thread::Builder::new().name("levare-jit".into());
            let work = || self.compile_here(source);
            let thread = builder.stack_size(Self::STACK_SIZE).spawn_scoped(scope, work);
            thread.ok().and_then(|thread| thread.join().ok()).unwrap_or(Err(Refusal::System))
        })
    }

    fn compile_here(&mut self, source: &Source) -> Result<Compiled, Refusal> {
        let graph = Graph::new(source).ok_or(Refusal::Region)?;
        let context = self.context.get_or_insert_with(|| Box::new(Context::new()));
        if self.trampoline.is_none() {
            translate::trampoline(&mut context.func, &self.host);
            self.trampoline = Some(emit(context, &self.host)?);
        }
        let liveness = Liveness::new(source, &graph);
        let input = translate::Input {
            source,
            graph: &graph,
            liveness: &liveness,
            host: &self.host,
            environment: &self.environment,
        };
        let entries = translate::region(&mut context.func, input);
        Ok(Compiled { code: emit(context, &self.host)?, entries, margin: graph.margin() })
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
