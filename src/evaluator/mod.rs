//! Evaluates the functions and globals of a module, on demand.

mod argument;
mod drive;
mod engine;
mod error;
mod play;
mod prepare;
mod report;
mod vm;

pub use argument::Argument;
pub(crate) use engine::{Address, Backend, Program};
pub use error::{Call, Dependency, Error, Failure};
pub(crate) use play::Performance;

use crate::Value;
use levare_ir::{Func, Global, Host, Item, Limits, Module, Stream, Type};
use prepare::Statuses;
use std::any::Any;
use std::fmt;
use std::ops::ControlFlow;

/// A module, and the machine that holds its globals and runs its functions.
///
/// Code is verified when an evaluation can first reach it, and each global is initialised once.
/// An error ends one evaluation and leaves the evaluator ready for the next.
pub struct Evaluator {
    module: Module,
    options: Options,
    host: Box<dyn AnyHost>,
    /// The engine that `backend` and `statuses` belong to.
    engine: Engine,
    backend: Box<dyn Backend>,
    statuses: Statuses,
    steps: u64,
}

/// How to evaluate. Each may be changed between evaluations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// What runs the code. Changing it starts afresh, with no global initialised.
    pub engine: Engine,
    /// Whether to optimise the code that is compiled from now on. The walker compiles none.
    pub optimize: bool,
    /// The budgets. Every call and every initialiser has the whole step budget to itself.
    pub limits: Limits,
    /// Whether to collect garbage at every allocation: slow, but it exposes a lost pointer at once.
    pub collect_always: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (engine, limits) = Default::default();
        Self { engine, optimize: true, limits, collect_always: false }
    }
}

/// What runs the code. Engines agree on results and output, but count steps and memory differently.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Compiles to bytecode, and runs that.
    #[default]
    Vm,
    /// The reference interpreter of SSA.
    Walker,
}

impl Evaluator {
    /// An evaluator with the default options, which discards what the guest prints.
    pub fn new(module: Module) -> Self {
        Self::with_options(module, Options::default())
    }

    /// An evaluator that discards what the guest prints.
    pub fn with_options(module: Module, options: Options) -> Self {
        Self {
            backend: engine::start(options.engine, &module),
            engine: options.engine,
            module,
            options,
            host: Box::new(Silence),
            statuses: Statuses::default(),
            steps: 0,
        }
    }

    /// The module.
    pub fn module(&self) -> &Module {
        &self.module
    }

    /// The module, to add to. Another module needs another evaluator.
    pub fn module_mut(&mut self) -> &mut Module {
        &mut self.module
    }

    /// The options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The options, to change for later evaluations.
    pub fn options_mut(&mut self) -> &mut Options {
        &mut self.options
    }

    /// Sets who gets the guest's output, and may cancel an evaluation.
    pub fn set_host(&mut self, host: impl Host + 'static) {
        self.host = Box::new(host);
    }

    /// The host, if it is an `H`.
    pub fn host_mut<H: Host + 'static>(&mut self) -> Option<&mut H> {
        (&mut *self.host as &mut dyn Any).downcast_mut()
    }

    /// Calls `func`, after initialising every global that it can reach.
    pub fn call(&mut self, func: Func, args: &[Argument]) -> Result<Value<'_>, Error> {
        self.begin();
        self.verify(Item::Func(func))?;
        let words = argument::encode(&self.module, func, args)?;
        self.make_ready(Item::Func(func))?;
        let ty = self.module.functions()[func].signature.result;
        let result = (self.backend.reserve(&self.module, ty))
            .map_err(|kind| Error::trap(&self.module, kind.into(), None))?;
        self.run(func, &words, result).map_err(|trap| Error::trap(&self.module, trap, None))?;
        Ok(self.value(ty, result))
    }

    /// Verifies all that `func` can reach and initialises those globals, as a call first would.
    /// Constants can so be given other limits than the call.
    pub fn prepare(&mut self, func: Func) -> Result<(), Error> {
        self.begin();
        self.make_ready(Item::Func(func))
    }

    /// The present value of `global`, which is initialised if this is its first use.
    pub fn global(&mut self, global: Global) -> Result<Value<'_>, Error> {
        self.begin();
        self.make_ready(Item::Global(global))?;
        let address = self.place(global)?;
        Ok(self.value(self.module.globals()[global].ty, address))
    }

    /// How many steps the latest evaluation took, with those of the initialisers that it ran.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    fn begin(&mut self) {
        self.steps = 0;
        if self.engine != self.options.engine {
            self.engine = self.options.engine;
            self.backend = engine::start(self.engine, &self.module);
            self.statuses = Statuses::default();
        }
        self.backend.configure(&self.module, &self.options);
    }

    fn place(&mut self, global: Global) -> Result<Address, Error> {
        (self.backend.place_global(&self.module, global))
            .map_err(|kind| Error::trap(&self.module, kind.into(), Some(global)))
    }

    fn value(&self, ty: Type, address: Address) -> Value<'_> {
        Value::at(&self.module, &*self.backend, ty, address).expect("the engine made room for it")
    }
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Evaluator")
            .field("target", &self.module.target().name())
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}

trait AnyHost: Host + Any {}

impl<H: Host + Any> AnyHost for H {}

pub(crate) struct Silence;

impl Host for Silence {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}
