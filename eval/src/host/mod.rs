//! Functions that the embedder implements, and how the guest's declarations are linked to them.
//!
//! Linking is by name, once, when an evaluation can first reach the declaration. A call then costs
//! one index into a table.

mod call;
mod direct;
mod plain;
mod write;

pub use call::HostCall;
pub(crate) use direct::{Direct, Fault};
pub use plain::{HostParam, HostResult, IntoHostFunction};
pub use write::{Place, ValueMut};

use crate::evaluator::Address;
use crate::foreign::{Import, Permission};
use crate::{Evaluator, Value, debug, threads};
use cranelift_entity::SecondaryMap;
use levare_ir::{Func, Limits, Module, Signature, TrapKind, Type, Types};
use plain::{Answer, Inputs, Seal, nth};
use rustc_hash::FxHashMap;
use std::fmt;
use std::rc::Rc;

/// Why a host function failed. It becomes a trap at the guest's call, with the error's message.
///
/// A [`TrapKind`](levare_ir::TrapKind) is raised as it is, and a trap from a call back into the guest
/// goes on with its reason and its call stack.
pub type HostError = Box<dyn std::error::Error>;

/// Each reads the arguments of the call in progress.
#[derive(Clone)]
enum Code {
    /// A closure of scalars, which the engine can call without stopping.
    Scalar(Rc<Plain>),
    /// A closure that takes or gives a string.
    Text(Rc<Plain>),
    Raw(Rc<Raw>),
}

type Plain = dyn Fn(Inputs<'_>) -> Result<Answer, HostError>;

type Raw = dyn Fn(&mut HostCall<'_>) -> Result<(), HostError>;

type Resolver = dyn FnMut(&Module, Func) -> Result<Option<HostFunction>, HostError>;

/// The implementation of a host function, to [register](Evaluator::register).
#[derive(Clone)]
pub struct HostFunction {
    /// `None` suits every declaration.
    signature: Option<Signature>,
    code: Code,
}

impl HostFunction {
    /// A closure over scalars and strings: see [`IntoHostFunction`].
    pub fn new<Shape>(closure: impl IntoHostFunction<Shape>) -> Self {
        closure.into_host_function(Seal)
    }

    /// A function of any one signature, which works on guest memory in place and may call the guest.
    /// That can lead to another call of `code`, so it keeps any state in the [context](HostCall::context).
    pub fn raw(
        signature: Signature,
        code: impl Fn(&mut HostCall<'_>) -> Result<(), HostError> + 'static,
    ) -> Self {
        Self { signature: Some(signature), ..Self::generic(code) }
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
        Self { signature: None, code: Code::Raw(Rc::new(code)) }
    }
}

impl fmt::Debug for HostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostFunction").field("signature", &self.signature).finish_non_exhaustive()
    }
}

/// The host functions of an evaluator.
#[derive(Default)]
pub(crate) struct Linker {
    by_name: FxHashMap<String, HostFunction>,
    resolvers: Vec<Box<Resolver>>,
    links: SecondaryMap<Func, Option<Code>>,
    pub(crate) foreign: Permission,
}

impl Linker {
    /// Finds the code of a verified host function, or says why there is none.
    pub(crate) fn link(&mut self, module: &Module, func: Func) -> Result<(), HostError> {
        let (types, declared) = (module.types(), &module.functions()[func]);
        let function = self.find(module, func).ok_or("the host has no such function")??;
        if let Some(given) = function.signature.filter(|given| *given != declared.signature) {
            let (declared, given) = (types.display(declared.ty), spell(types, &given));
            return Err(
                format!("it is declared as `{declared}`, but the host's is `{given}`").into()
            );
        }
        self.links[func] = Some(function.code);
        Ok(())
    }

    /// Levare's own functions come before the resolvers, which may answer to any name. Where C
    /// may not be called, a resolver can stand in for it.
    fn find(&mut self, module: &Module, func: Func) -> Option<Result<HostFunction, HostError>> {
        let name = &module.functions()[func].name;
        let own = || threads::resolve(name).or_else(|| debug::resolve(name));
        if let Some(function) = self.by_name.get(name).cloned().or_else(own) {
            return Some(Ok(function));
        }
        let import = Import::parse(name);
        let is_open = import.is_none() || !self.foreign.is_given();
        let resolvers = self.resolvers.iter_mut().filter(|_| is_open);
        let answer = resolvers.map(|resolver| resolver(module, func)).find_map(Result::transpose);
        answer.or_else(|| Some(self.foreign.link(module, func, import?)))
    }

    pub(crate) fn unlink(&mut self, func: Func) {
        self.links[func] = None;
    }
}

/// The signature's types may be of another module.
fn spell(types: &Types, signature: &Signature) -> String {
    let spell = |&ty: &Type| match ty.as_u32() as usize >= types.iter().len() {
        true => ty.to_string(),
        false => types.display(ty).to_string(),
    };
    let params: Vec<_> = signature.params.iter().map(spell).collect();
    format!("fn({}) -> {}", params.join(", "), spell(&signature.result))
}

impl Evaluator {
    /// Runs the host function that the engine has stopped for, and gives the word of its result.
    pub(crate) fn answer(&mut self, func: Func) -> Result<u64, HostError> {
        let closure = match self.linker.links[func].as_ref().ok_or(TrapKind::BadFunctionPointer)? {
            Code::Scalar(closure) | Code::Text(closure) => closure,
            Code::Raw(code) => {
                let code = code.clone();
                return self.nested(|evaluator| {
                    let mut call = HostCall::new(evaluator, func);
                    code(&mut call)?;
                    call.finish()
                });
            }
        };
        let (module, context) = (&self.module, &mut self.context);
        let (memory, words) = (Some(&*self.backend), self.backend.host_args());
        let (answer, room) = (closure(Inputs { module, memory, words, context }), nth(words, 0));
        self.charge_for_bytes(self.text_passed_to(func));
        match answer? {
            Answer::Word(word) => Ok(word),
            Answer::Text(text) => {
                self.charge_for_bytes(text.len());
                self.value_mut(Place::new(Type::STR, room))?.set(&*text).map(|()| 0)
            }
        }
    }

    /// How many bytes the strings have that the closure `func` has been given.
    fn text_passed_to(&self, func: Func) -> usize {
        let Signature { params, result, .. } = &self.module.functions()[func].signature;
        let words = self.backend.host_args().iter().skip(usize::from(*result == Type::STR));
        let texts = params.iter().zip(words).filter(|&(&ty, _)| ty == Type::STR);
        let len = |(&ty, &word)| {
            let text = Value::at(&self.module, &*self.backend, ty, Address(word));
            text.and_then(Value::contents).map_or(0, |bytes| bytes.all.raw.len())
        };
        texts.map(len).sum()
    }

    /// Counts the copying or checking of `len` bytes. The engine notices if that spends the budget.
    #[doc(hidden)]
    pub fn charge_for_bytes(&mut self, len: usize) {
        self.backend.charge(len as u64 / Limits::BYTES_PER_STEP);
    }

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
        self.linker.by_name.insert(name.to_owned(), function.into_host_function(Seal));
    }

    /// Has `resolver` asked, after any earlier ones, for each host function whose name is not
    /// [registered](Self::register). It answers `None` for one that is not its own.
    pub fn add_resolver(
        &mut self,
        resolver: impl FnMut(&Module, Func) -> Result<Option<HostFunction>, HostError> + 'static,
    ) {
        self.linker.resolvers.push(Box::new(resolver));
    }
}
