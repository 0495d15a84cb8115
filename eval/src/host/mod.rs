//! Host functions: the typed API with which the embedder implements what the guest declares.

mod call;
mod closure;

pub use call::HostCall;
pub use closure::{HostParam, HostResult, IntoHostFunction};

use crate::evaluator::linker::{Code, Implementation};
use crate::{Evaluator, HostError};
use closure::Seal;
use levare_ir::{Func, Module, Signature};
use std::fmt;
use std::rc::Rc;

/// The implementation of a host function, to [register](Evaluator::register).
#[derive(Clone)]
pub struct HostFunction(pub(crate) Implementation);

impl HostFunction {
    /// A closure over scalars and strings: see [`IntoHostFunction`].
    pub fn new<Shape>(closure: impl IntoHostFunction<Shape>) -> Self {
        closure.into_host_function(Seal)
    }

    /// A function with the given signature, which works on guest memory in place and may call back
    /// into the guest. A callback can re-enter `code`, so keep mutable state in the
    /// [context](HostCall::context).
    pub fn raw(
        signature: Signature,
        code: impl Fn(&mut HostCall<'_>) -> Result<(), HostError> + 'static,
    ) -> Self {
        Self(Implementation { signature: Some(signature), ..Self::generic(code).0 })
    }

    /// A [`raw`](Self::raw) function that takes whatever signature the guest declares.
    ///
    /// ```
    /// # use levare::{Evaluator, HostFunction, ir::{FileId, Module}};
    /// let module = Module::parse("lir 1\nfn @show(x: f32) -> str host", FileId::default(), None)?;
    /// let show = module.find_function("show").unwrap();
    /// let mut evaluator = Evaluator::new(module);
    /// evaluator.register("show", HostFunction::generic(|call| {
    ///     let text = call.arg(0)?.to_string();
    ///     call.set_result(text.as_str())
    /// }));
    /// assert_eq!(evaluator.call(show, &[0.5f32.into()])?.to_string(), r#""0.5""#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn generic(code: impl Fn(&mut HostCall<'_>) -> Result<(), HostError> + 'static) -> Self {
        let code = move |evaluator: &mut Evaluator, func| HostCall::run(evaluator, func, &code);
        Self(Implementation { signature: None, code: Code::Raw(Rc::new(code)) })
    }
}

impl fmt::Debug for HostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostFunction").field("signature", &self.0.signature).finish_non_exhaustive()
    }
}

impl Evaluator {
    /// Implements the [host functions](Module::declare_host_function) that are called `name`.
    ///
    /// An evaluation that can reach a host function with no implementation, or with one of another
    /// signature, is an [error](crate::Error::Link) before any of it runs. A declaration that has
    /// been linked keeps its implementation if the name is registered again.
    ///
    /// ```
    /// # use levare::{Evaluator, ir::{FileId, Module}};
    /// let module = Module::parse("lir 1\nfn @count(text: str) -> u32 host", FileId::default(), None)?;
    /// let count = module.find_function("count").unwrap();
    /// let mut evaluator = Evaluator::new(module);
    /// evaluator.register("count", |text: &str| u32::try_from(text.split(' ').count()));
    /// assert_eq!(evaluator.call(count, &["one two".into()])?.to_string(), "2");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn register<Shape>(&mut self, name: &str, function: impl IntoHostFunction<Shape>) {
        self.linker.by_name.insert(name.to_owned(), function.into_host_function(Seal).0);
    }

    /// Adds a resolver, which is asked for each host function whose name is not
    /// [registered](Self::register). It returns `None` for a function that it does not know.
    /// Resolvers are asked in the order that they were added.
    pub fn add_resolver(
        &mut self,
        mut resolver: impl FnMut(&Module, Func) -> Result<Option<HostFunction>, HostError> + 'static,
    ) {
        self.linker.resolvers.push(Box::new(move |module, func| {
            resolver(module, func).transpose().map(|found| found.map(|function| function.0))
        }));
    }
}
