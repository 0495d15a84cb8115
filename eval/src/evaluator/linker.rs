//! Links the guest's declarations of host functions to their code, and calls that code.
//!
//! Linking is by name, and happens once, when an evaluation can first reach the declaration. A call
//! then costs one table lookup. A declaration that may stay undefined is tried again at its call.

use super::{Error, Evaluator, entry_span};
use crate::memory::{Address, GuestMemory, Place};
use crate::{Argument, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::runtime::is_returned_by_address;
use levare_ir::{Func, Item, Limits, Module, Signature, TrapKind, Type, Types};
use rustc_hash::FxHashMap;
use std::any::Any;
use std::borrow::Cow;
use std::rc::Rc;

/// Why a host function failed. It becomes a trap at the guest's call, with the error's message.
///
/// A [`TrapKind`] is raised unchanged. A trap from a callback into the guest keeps its reason and
/// its call stack.
pub type HostError = Box<dyn std::error::Error>;

/// What a declaration is linked to.
#[derive(Clone)]
pub(crate) struct Implementation {
    /// `None` accepts any declared signature.
    pub(crate) signature: Option<Signature>,
    pub(crate) code: Code,
}

/// The code of a host function, by calling convention.
#[derive(Clone)]
pub(crate) enum Code {
    /// A closure over scalars, which the VM can call without leaving its dispatch loop.
    Scalar(Rc<Closure>),
    /// A closure that takes or returns a string or a 128-bit integer, and so needs guest memory.
    InMemory(Rc<Closure>),
    /// Code that gets the whole evaluator, and returns the result word.
    Raw(Rc<Raw>),
}

type Closure = dyn Fn(Inputs<'_>) -> Result<Answer, HostError>;

type Raw = dyn Fn(&mut Evaluator, Func) -> Result<u64, HostError>;

/// What a closure is called with.
pub(crate) struct Inputs<'a> {
    pub(crate) module: &'a Module,
    /// `None` for a [`Code::Scalar`] that is called from the dispatch loop.
    pub(crate) memory: Option<&'a dyn GuestMemory>,
    pub(crate) words: &'a [u64],
    pub(crate) context: &'a mut Option<Box<dyn Any>>,
}

/// What a closure returns. It is `pub` only because a sealed trait mentions it.
pub enum Answer {
    Word(u64),
    Text(Cow<'static, str>),
    Wide(Type, Argument<'static>),
}

/// The argument word at `index`, or 0: code from a damaged file may pass too few.
#[inline]
pub(crate) fn nth(words: &[u64], index: usize) -> u64 {
    words.get(index).copied().unwrap_or(0)
}

/// A resolver's answer. `None` means that it does not know the function.
pub(crate) type Resolution = Option<Result<Implementation, HostError>>;

type Resolver = dyn FnMut(&Module, Func) -> Resolution;

/// A family of host functions that Levare itself provides. Worker threads inherit these.
pub(crate) trait Builtins: Sync {
    /// Asked before the embedder's resolvers, which may answer to any name.
    fn resolve(&self, _: &Module, _: Func) -> Resolution {
        None
    }

    /// Asked after the embedder's resolvers.
    fn fallback(&self, _: &Module, _: Func) -> Resolution {
        None
    }

    /// What a link error should call the function `name`, if not that.
    fn display_name<'a>(&self, _name: &'a str) -> Option<&'a str> {
        None
    }
}

/// The host functions of an evaluator.
#[derive(Default)]
pub(crate) struct Linker {
    pub(crate) by_name: FxHashMap<String, Implementation>,
    pub(crate) builtins: Vec<&'static dyn Builtins>,
    pub(crate) resolvers: Vec<Box<Resolver>>,
    pub(super) links: SecondaryMap<Func, Option<Code>>,
}

impl Linker {
    /// Finds the code of a verified host function, or says why there is none.
    pub(super) fn link(&mut self, module: &Module, func: Func) -> Result<(), HostError> {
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

    fn find(&mut self, module: &Module, func: Func) -> Resolution {
        let registered = self.by_name.get(&module.functions()[func].name).cloned().map(Ok);
        registered
            .or_else(|| self.builtins.iter().find_map(|it| it.resolve(module, func)))
            .or_else(|| self.resolvers.iter_mut().find_map(|resolver| resolver(module, func)))
            .or_else(|| self.builtins.iter().find_map(|it| it.fallback(module, func)))
    }

    pub(super) fn unlink(&mut self, func: Func) {
        self.links[func] = None;
    }
}

/// Formats `signature`, whose type ids may come from another module and be out of range.
fn spell(types: &Types, signature: &Signature) -> String {
    let spell = |&ty: &Type| match types.contains(ty) {
        true => types.display(ty).to_string(),
        false => ty.to_string(),
    };
    let params: Vec<_> = signature.params.iter().map(spell).collect();
    format!("fn({}) -> {}", params.join(", "), spell(&signature.result))
}

impl Evaluator {
    /// Turns the host's `error` about `func` into a link error. An [`Error`] is passed on unchanged.
    pub(super) fn link_error(&self, func: Func, error: HostError) -> Error {
        error.downcast().map(|error| *error).unwrap_or_else(|error| {
            let name = self.module.name_of(Item::Func(func));
            let shown = self.linker.builtins.iter().find_map(|it| it.display_name(&name));
            Error::Link {
                function: shown.unwrap_or(&name).to_owned(),
                message: error.to_string(),
                span: entry_span(&self.module, func),
            }
        })
    }

    /// Runs the host function that the engine has stopped for, and returns its result word.
    pub(super) fn answer(&mut self, func: Func) -> Result<u64, HostError> {
        if self.linker.links[func].is_none() && self.is_ready(Item::Func(func)) {
            let linked = self.linker.link(&self.module, func);
            linked.map_err(|error| self.link_error(func, error))?;
        }
        let closure = match self.linker.links[func].as_ref().ok_or(TrapKind::BadFunctionPointer)? {
            Code::Scalar(closure) | Code::InMemory(closure) => closure,
            Code::Raw(code) => {
                let code = code.clone();
                return self.nested(|evaluator| code(evaluator, func));
            }
        };
        let (module, context) = (&self.module, &mut self.context);
        let (memory, words) = (Some(&*self.backend as &dyn GuestMemory), self.backend.host_args());
        let (answer, room) = (closure(Inputs { module, memory, words, context }), nth(words, 0));
        self.charge_for_bytes(self.text_passed_to(func));
        match answer? {
            Answer::Word(word) => Ok(word),
            Answer::Wide(ty, int) => self.value_mut(Place::new(ty, room))?.set(int).map(|()| 0),
            Answer::Text(text) => {
                self.charge_for_bytes(text.len());
                self.value_mut(Place::new(Type::STR, room))?.set(&*text).map(|()| 0)
            }
        }
    }

    /// The total length of the string arguments in the current call of `func`.
    fn text_passed_to(&self, func: Func) -> usize {
        let Signature { params, result, .. } = &self.module.functions()[func].signature;
        let first = usize::from(is_returned_by_address(self.module.types(), *result));
        let words = self.backend.host_args().iter().skip(first);
        let texts = params.iter().zip(words).filter(|&(&ty, _)| ty == Type::STR);
        let len = |(&ty, &word)| {
            let text = Value::at(&self.module, &*self.backend, ty, Address(word));
            text.and_then(Value::contents).map_or(0, |bytes| bytes.all.raw.len())
        };
        texts.map(len).sum()
    }

    /// Charges steps for copying or checking `len` bytes. If that exceeds the budget, the engine
    /// traps when it continues.
    #[doc(hidden)]
    pub fn charge_for_bytes(&mut self, len: usize) {
        self.backend.charge(len as u64 / Limits::BYTES_PER_STEP);
    }
}
