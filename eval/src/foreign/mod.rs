//! Calls into the host's C libraries.
//!
//! A host function called `levare.c:LIBRARY:SYMBOL` is such a call. `library` finds its code,
//! `signature` describes it to `libffi`, and `call` makes the call.

#[cfg(feature = "ffi")]
mod call;
#[cfg(feature = "ffi")]
mod libffi;
#[cfg(feature = "ffi")]
mod library;
#[cfg(feature = "ffi")]
mod signature;

use crate::evaluator::linker::{Builtins, Resolution};
use crate::import::Import;
use levare_ir::{Func, Module};

/// Refuses foreign functions. It comes after the embedder's resolvers, so one can stand in for C.
pub(crate) struct Forbidden;

impl Builtins for Forbidden {
    fn fallback(&self, module: &Module, func: Func) -> Resolution {
        let import = Import::parse(&module.functions()[func].name);
        import.map(|_| Err("foreign calls are not allowed".into()))
    }

    fn display_name<'a>(&self, name: &'a str) -> Option<&'a str> {
        Some(Import::parse(name)?.symbol)
    }
}

/// Links foreign functions to C. Only the `unsafe` call below may install it.
#[cfg(feature = "ffi")]
struct Allowed;

#[cfg(feature = "ffi")]
impl Builtins for Allowed {
    fn resolve(&self, module: &Module, func: Func) -> Resolution {
        let import = Import::parse(&module.functions()[func].name)?;
        Some(call::link(module, func, import).map(|function| function.0))
    }
}

#[cfg(feature = "ffi")]
impl crate::Evaluator {
    /// Lets the guest, and its threads, load any library and call any C function, as long as the
    /// target is the host.
    ///
    /// # Safety
    /// The guest can then do whatever C can, and no budget applies inside a call. Each function
    /// must be declared as it is defined, must be called as it requires, and must not keep a
    /// pointer that it is given after the call. Each library must be sound to load.
    ///
    /// ```
    /// # use levare::{Evaluator, ir::{FileId, Module}};
    /// let text = r#"lir 1
    ///     fn @"levare.c::strlen"(str) -> usize host"#;
    /// let module = Module::parse(text, FileId::default(), None)?;
    /// let strlen = module.find_function("levare.c::strlen").unwrap();
    /// let mut evaluator = Evaluator::new(module);
    /// // SAFETY: The only foreign function is `strlen`, and it is declared as C has it.
    /// unsafe { evaluator.allow_foreign_calls() };
    /// # #[cfg(unix)]
    /// assert_eq!(evaluator.call(strlen, &["four".into()])?.to_string(), "4");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub unsafe fn allow_foreign_calls(&mut self) {
        self.linker.builtins.push(&Allowed);
    }
}
