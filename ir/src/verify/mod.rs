//! The IR verifier. The walker, the optimiser and the VM rely on its invariants without checking
//! them.
//!
//! In a verified function:
//! - every type, value, block, slot, function and global that it names exists;
//! - its signature, values and slots have layouts on the target;
//! - the entry block's parameters are those of the signature, and no edge leads to that block;
//! - every value is defined once, at a place that dominates each of its uses;
//! - every instruction obeys the typing rule of its [`Op`](crate::Op);
//! - every edge passes its block one value of the right type for each parameter;
//! - a branch tests a `bool`, a panic gives a `str`, and a return or a tail call yields the
//!   signature's result;
//! - a switch tests an integer, `char` or `bool`, against distinct values of that type.
//!
//! A verified global has a layout, and an initialiser that yields exactly one value of its type.
//! Its alignment is a power of two. No symbol or section is empty or has a control character.

mod function;
mod references;

pub use references::Item;

use crate::types::check_alignment;
use crate::typing::{Checked, Mismatch, Rules, missing};
use crate::{Block, Body, Func, Function, Global, GlobalDef, Init, Module, Signature, Span};
use cranelift_entity::EntitySet;
use std::fmt;

/// A broken rule of the IR.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct VerifyError {
    /// The function or global at fault.
    pub item: Item,
    /// Its name.
    pub name: String,
    /// The block at fault.
    pub block: Option<Block>,
    /// What messages call that block.
    label: Option<Box<str>>,
    /// The instruction or exit at fault, as IR text.
    pub instruction: Option<String>,
    /// What is wrong.
    pub message: String,
    /// The source location of the fault, if there is one. A function without a body has none.
    pub span: Option<Span>,
}

impl VerifyError {
    /// How many errors verifying reports before it stops.
    pub const MAX_REPORTED: usize = 100;

    fn new(module: &Module, item: Item, mismatch: Mismatch, span: Option<Span>) -> Self {
        let name = module.name_of(item);
        Self { item, name, block: None, label: None, instruction: None, message: mismatch.0, span }
    }
}

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid IR in `{}`", self.name)?;
        if let Some(label) = &self.label {
            write!(f, ", {label}")?;
        }
        if let Some(instruction) = &self.instruction {
            write!(f, ", at `{instruction}`")?;
        }
        write!(f, ": {}", self.message)
    }
}

impl Module {
    /// Verifies every global, and every function that is defined or called. An evaluator does
    /// this by itself for all that it runs.
    ///
    /// ```
    /// use levare_ir::{FileId, Module};
    ///
    /// let module = Module::parse("lir 1\nfn @f() -> u8 { return true }", FileId::default(), None)?;
    /// assert_eq!(module.verify().unwrap_err()[0].message, "expected `u8`, found `bool`");
    /// # Ok::<(), levare_ir::ParseError>(())
    /// ```
    pub fn verify(&self) -> Result<(), Vec<VerifyError>> {
        self.verify_all(true)
    }

    /// As [`verify`](Self::verify), but a function may be called without being defined.
    pub fn verify_definitions(&self) -> Result<(), Vec<VerifyError>> {
        self.verify_all(false)
    }

    fn verify_all(&self, needs_callees: bool) -> Result<(), Vec<VerifyError>> {
        let globals = self.globals().keys().map(Item::Global);
        let defined = self.functions().iter().filter(|(_, function)| function.is_defined());
        let mut errors = Vec::new();
        let mut reported = EntitySet::new();
        for item in globals.chain(defined.map(|(func, _)| Item::Func(func))) {
            errors.extend(self.verify_item(item).err().into_iter().flatten());
            for (target, span) in self.references(item) {
                if let Item::Func(func) = target
                    && self.functions().get(func).is_some_and(|function| !function.is_defined())
                    && needs_callees
                    && errors.len() < VerifyError::MAX_REPORTED
                    && self.calls(item, func)
                    && reported.insert(func)
                {
                    errors.push(VerifyError::new(self, target, undefined(), Some(span)));
                }
            }
            if errors.len() >= VerifyError::MAX_REPORTED {
                errors.truncate(VerifyError::MAX_REPORTED);
                break;
            }
        }
        conclude(errors)
    }

    /// Verifies one function, which must be defined, but not those that it calls.
    pub fn verify_function(&self, func: Func) -> Result<(), Vec<VerifyError>> {
        let refuse = |mismatch| Err(vec![VerifyError::new(self, Item::Func(func), mismatch, None)]);
        match self.functions().get(func).map(|function| &function.body) {
            Some(Some(body)) => conclude(function::check(self, func, body)),
            Some(None) => refuse(undefined()),
            None => refuse(missing(func)),
        }
    }

    /// Verifies one global, but not the body of its initialiser.
    pub fn verify_global(&self, global: Global) -> Result<(), Vec<VerifyError>> {
        let def = self.globals().get(global);
        def.ok_or_else(|| missing(global)).and_then(|def| self.check_global(def)).map_err(|error| {
            vec![VerifyError::new(self, Item::Global(global), error, def.map(|def| def.span))]
        })
    }

    /// Verifies a function or a global.
    #[doc(hidden)]
    pub fn verify_item(&self, item: Item) -> Result<(), Vec<VerifyError>> {
        match item {
            Item::Func(func) => self.verify_function(func),
            Item::Global(global) => self.verify_global(global),
        }
    }

    fn check_global(&self, def: &GlobalDef) -> Checked {
        let rules = Rules { module: self, body: &Body::default() };
        let size = rules.layout(def.ty)?.size;
        check_alignment(def.align).map_err(|error| Mismatch(error.to_string()))?;
        check_link_name("section", def.section.as_deref())?;
        check_link_name("symbol", def.symbol.as_deref())?;
        match def.init {
            Init::Bytes(ref bytes) if bytes.len() as u64 != size => Err(Mismatch(format!(
                "the initialiser has {} bytes, but `{}` has {size}",
                bytes.len(),
                self.types().display(def.ty)
            ))),
            Init::Zero | Init::Bytes(_) | Init::Extern => Ok(()),
            Init::Computed(func) => {
                let function = self.functions().get(func).ok_or_else(|| missing(func))?;
                check_signature(&rules, function)?;
                if function.signature == Signature::new(&[], def.ty) {
                    return Ok(());
                }
                let wanted = format!("an initialiser `fn() -> {}`", self.types().display(def.ty));
                Err(rules.expected(&wanted, function.ty))
            }
        }
    }
}

fn check_signature(rules: &Rules<'_>, function: &Function) -> Checked {
    check_link_name("symbol", function.symbol.as_deref())?;
    let Signature { params, result } = &function.signature;
    params.iter().chain([result, &function.ty]).try_for_each(|&ty| rules.layout(ty).map(drop))
}

fn check_link_name(what: &str, name: Option<&str>) -> Checked {
    match name {
        Some(name) if name.is_empty() || name.contains(char::is_control) => {
            Err(Mismatch(format!("{name:?} cannot be the name of a {what}")))
        }
        _ => Ok(()),
    }
}

fn undefined() -> Mismatch {
    Mismatch("the function is declared but not defined".into())
}

fn conclude(errors: Vec<VerifyError>) -> Result<(), Vec<VerifyError>> {
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

#[cfg(test)]
mod tests;
