//! Evaluates the functions and globals of a module, on demand.

mod argument;
mod checking;
mod direct;
mod drive;
mod driven_call;
mod engine;
mod error;
mod function_tables;
mod hooks;
mod hot_spots;
pub(crate) mod linker;
mod loaded;
mod marks;
mod on_demand;
mod outcome;
mod prepare;
mod report;
mod sampler;
mod speculation;
mod statuses;
mod threading;
mod value_mut;
mod vm;

pub use argument::Argument;
pub use checking::{CheckMemory, Warning};
pub use drive::Canceller;
pub use drive::panic_message;
pub(crate) use driven_call::DrivenCall;
pub(crate) use error::entry_span;
pub use error::{Call, Dependency, Error, Failure};
pub(crate) use hooks::{ThreadHook, TrapHook};
pub use hot_spots::HotSpot;
pub use levare_vm::Jit;
pub use linker::HostError;
pub use marks::Mark;
pub(crate) use sampler::{Sampler, Samples};
pub(crate) use threading::Template;
pub use value_mut::ValueMut;

use crate::memory::Address;
use crate::{Bytecode, Value};
use drive::{Budget, Scope};
use engine::{Backend, Program};
use levare_ir::sanitizer::Checks;
use levare_ir::{Func, Global, Host, Item, Limits, Module, Stream};
use linker::{Builtins, Linker};
use marks::History;
use outcome::{Request, Suspension};
use statuses::Statuses;
use std::any::{Any, type_name};
use std::fmt;
use std::ops::ControlFlow;
use std::rc::Rc;

type Supplier = dyn Fn(&mut Evaluator, Func) -> Result<(), HostError>;

/// A module, and the machine that holds its globals and runs its functions.
///
/// Code is verified when an evaluation can first reach it, and each global is initialised once.
/// An error ends one evaluation and leaves the evaluator ready for the next.
///
/// A panic in a host function becomes the trap [`HostPanic`](levare_ir::TrapKind::HostPanic). A
/// panic in the [`Host`], a supplier or a resolver unwinds to the caller. Both end the evaluation
/// as an error would, so the evaluator can be used again.
///
/// Ids and [places](crate::Place) are plain numbers. Using one from another evaluator, or from
/// before a [reset](Self::reset), is an error if the number is unused here. Otherwise it refers to
/// whatever has that number now.
pub struct Evaluator {
    pub(crate) module: Module,
    bytecode: Option<Bytecode>,
    options: Options,
    host: Box<dyn AnyHost>,
    pub(crate) linker: Linker,
    pub(crate) context: Option<Box<dyn Any>>,
    supplier: Option<Rc<Supplier>>,
    canceller: Canceller,
    /// The engine that `backend` and `statuses` belong to.
    engine: Engine,
    pub(crate) backend: Box<dyn Backend>,
    statuses: Statuses,
    /// Whether the objects of `bytecode` are in the engine's memory.
    has_objects: bool,
    history: History,
    /// The engine's step count at the start of the embedder's latest request.
    first_step: u64,
    budget: Budget,
    scope: Scope,
    /// The globals that are being initialised and the functions being supplied, outermost first.
    unfinished: Vec<Item>,
    suspension: Option<Suspension>,
    warnings: Vec<Warning>,
    /// For a worker thread, the checks of the evaluation that started it.
    inherited_checks: Checks,
    /// While a cycle of globals is initialised, the error to give if one needs its own value.
    cycle: Option<Error>,
    /// Why something that the last evaluation needed on demand could not be made ready.
    demand_error: Option<Error>,
    /// Makes the first thread's hook. `None` if the embedder has not allowed threads.
    pub(crate) first_thread: Option<Box<dyn Fn() -> Box<dyn ThreadHook>>>,
    /// Present once the outermost evaluation has used threads.
    pub(crate) thread: Option<Box<dyn ThreadHook>>,
    /// Whether the guest's output ends in an unfinished line, which other threads must not
    /// interrupt.
    pub(crate) is_mid_line: bool,
    pub(crate) debugger: Option<Box<dyn TrapHook>>,
    pub(crate) sampler: Sampler,
}

/// The settings of an [`Evaluator`]. Each can be changed between evaluations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The engine that runs the code. Changing it discards the values of all globals.
    pub engine: Engine,
    /// Whether to optimise the code that is compiled from now on. The walker ignores this.
    pub optimize: bool,
    /// Whether to optimise every function before it first runs, instead of only those where that is
    /// likely to pay off. Off by default.
    pub optimize_eagerly: bool,
    /// When the VM compiles to machine code. The walker ignores this.
    pub jit: Jit,
    /// The budgets. Every call and every initialiser has the whole step budget to itself.
    pub limits: Limits,
    /// Whether to collect garbage at every allocation: slow, but it exposes a lost pointer at once.
    pub collect_always: bool,
    /// How deeply raw host functions and suppliers may nest by calling back into the guest. Each
    /// level uses the host's own stack, so the default is 64.
    pub nesting: u32,
    /// When to check for undefined behaviour in the use of memory.
    pub check_memory: CheckMemory,
    /// Whether [warnings](Evaluator::take_warnings) are errors, and a checked access must be aligned.
    pub strict: bool,
    /// Whether a function without a definition is an error only when it is called, as in C++, and
    /// not as soon as an evaluation can reach a call of it.
    pub allow_undefined_functions: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (engine, limits) = Default::default();
        Self {
            engine,
            optimize: true,
            optimize_eagerly: false,
            jit: Jit::Auto,
            limits,
            collect_always: false,
            nesting: 64,
            check_memory: CheckMemory::Auto,
            strict: false,
            allow_undefined_functions: false,
        }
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
    /// The constructor behind the public ones, which are in `crate::builtins`.
    pub(crate) fn assemble(
        module: Module,
        bytecode: Option<Bytecode>,
        options: Options,
        builtins: Vec<&'static dyn Builtins>,
    ) -> Self {
        Self {
            backend: engine::start(options.engine, &module),
            engine: options.engine,
            module,
            options,
            host: Box::new(Silence),
            linker: Linker { builtins, ..Linker::default() },
            context: None,
            supplier: None,
            canceller: Canceller(Default::default()),
            bytecode,
            statuses: Statuses::default(),
            has_objects: false,
            history: History::default(),
            first_step: 0,
            budget: Budget::default(),
            scope: Scope::default(),
            unfinished: Vec::new(),
            suspension: None,
            warnings: Vec::new(),
            inherited_checks: Checks::default(),
            cycle: None,
            demand_error: None,
            first_thread: None,
            thread: None,
            is_mid_line: false,
            debugger: None,
            sampler: Sampler::default(),
        }
    }

    /// The module.
    pub fn module(&self) -> &Module {
        &self.module
    }

    /// The module, so that items can be added. Do not replace it: another module needs another
    /// evaluator.
    pub fn module_mut(&mut self) -> &mut Module {
        self.expect_additions();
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

    /// Sets the [`Host`], which receives the guest's output and may cancel an evaluation.
    pub fn set_host(&mut self, host: impl Host + 'static) {
        self.host = Box::new(host);
    }

    /// The host, if it is an `H`.
    pub fn host_mut<H: Host + 'static>(&mut self) -> Option<&mut H> {
        (&mut *self.host as &mut dyn Any).downcast_mut()
    }

    /// Sets the value that every host function and the supplier can reach, such as a compiler's state.
    pub fn set_context(&mut self, context: impl Any) {
        self.context = Some(Box::new(context));
    }

    /// The context, if it is a `T`.
    pub fn context_mut<T: Any>(&mut self) -> Option<&mut T> {
        self.context.as_mut()?.downcast_mut()
    }

    /// Sets the supplier: a callback that defines a declared function when an evaluation can first
    /// reach it. To supply a constant, supply the function that
    /// [computes](levare_ir::Init::Computed) it.
    ///
    /// The supplier may declare more items and run other evaluations. If it fails, the evaluation
    /// ends, and the next evaluation that needs the function asks again.
    pub fn set_supplier(
        &mut self,
        supplier: impl Fn(&mut Self, Func) -> Result<(), HostError> + 'static,
    ) {
        self.supplier = Some(Rc::new(supplier));
    }

    /// A handle that stops this evaluator from another thread.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// Calls `func`, after initialising every global that it can reach. The result and everything
    /// it points to stay alive long enough to be passed to the next call.
    pub fn call(&mut self, func: Func, args: &[Argument]) -> Result<Value<'_>, Error> {
        self.begin();
        self.verify(Item::Func(func))?;
        let held = self.backend.host_roots().len();
        let request = Request::Call(func, self.encode(func, args)?);
        let outcome = self.fulfil(&request);
        if self.suspension.is_none() {
            self.backend.host_roots().truncate(held);
        }
        self.conclude(outcome, request)
    }

    /// Verifies everything that `func` can reach and initialises the globals among it, without
    /// calling `func`. Use it to give constants different limits from the call.
    pub fn prepare(&mut self, func: Func) -> Result<(), Error> {
        self.ready(Item::Func(func)).map(drop)
    }

    /// The present value of `global`, which is initialised if this is its first use.
    pub fn global(&mut self, global: Global) -> Result<Value<'_>, Error> {
        self.ready(Item::Global(global))
    }

    /// How many steps the latest evaluation took, including the initialisers that it ran.
    pub fn steps(&self) -> u64 {
        self.backend.steps() - self.first_step
    }

    /// How many steps have run as machine code since the engine was started.
    #[doc(hidden)]
    pub fn native_steps(&self) -> u64 {
        self.backend.machine().map_or(0, |machine| machine.native_steps())
    }

    pub(crate) fn is_ready(&self, item: Item) -> bool {
        self.statuses.is_ready(item)
    }

    /// The address of `global`, if it is initialised.
    pub(crate) fn address_of(&self, global: Global) -> Option<Address> {
        self.statuses.address(global)
    }

    /// Runs `work` on this thread with at least `bytes` of free stack, on a new stack segment if
    /// need be. A front end can call this at each level of a recursion over its input.
    ///
    /// The stack grows only with the feature `lev`. Without it, this just calls `work`.
    #[inline]
    pub fn ensure_stack<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
        crate::stack::ensure(bytes, work)
    }

    /// The current value of `global`, if it is initialised. Unlike `global`, this runs nothing.
    #[doc(hidden)]
    pub fn value_of(&self, global: Global) -> Option<Value<'_>> {
        let ty = self.module.globals().get(global)?.ty;
        let value = Value::at(&self.module, &*self.backend, ty, self.address_of(global)?).ok()?;
        Some(value.held_by(global))
    }

    pub(crate) fn ready(&mut self, item: Item) -> Result<Value<'_>, Error> {
        self.begin();
        let outcome = self.fulfil(&Request::Ready(item));
        self.conclude(outcome, Request::Ready(item))
    }

    fn begin(&mut self) {
        self.drop_leftovers();
        if self.scope.nesting == 0 {
            if self.engine != self.options.engine {
                self.engine = self.options.engine;
                self.backend = engine::start(self.engine, &self.module);
                self.statuses.forget_all();
                self.has_objects = false;
            }
            self.backend.host_roots().clear();
            self.first_step = self.backend.steps();
        }
        self.backend.configure(&self.module, &self.options);
    }
}

pub(crate) fn context_of<T: Any>(context: &mut Option<Box<dyn Any>>) -> Result<&mut T, HostError> {
    let found = context.as_mut().and_then(|context| context.downcast_mut());
    found.ok_or_else(|| format!("the evaluator's context is not a `{}`", type_name::<T>()).into())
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
