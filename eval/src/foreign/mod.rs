//! Calls into the host's C libraries.
//!
//! A host function called `levare.c:LIBRARY:SYMBOL` is one. `library` finds its code, `signature`
//! describes it to `libffi`, and `call` lends it the guest's memory.

#[cfg(feature = "ffi")]
mod call;
#[cfg(feature = "ffi")]
mod libffi;
#[cfg(feature = "ffi")]
mod library;
#[cfg(feature = "ffi")]
mod signature;

use crate::{HostError, HostFunction};
use levare_ir::{Func, Module};

/// What the name of a foreign function says.
#[derive(Clone, Copy)]
pub(crate) struct Import<'a> {
    /// Empty for the C library.
    pub(crate) library: &'a str,
    pub(crate) symbol: &'a str,
    /// If it is variadic, how many of its parameters are fixed.
    pub(crate) fixed: Option<usize>,
}

impl<'a> Import<'a> {
    pub(crate) fn parse(name: &'a str) -> Option<Self> {
        let (rest, last) = name.strip_prefix("levare.c:")?.rsplit_once(':')?;
        let fixed = last.parse().ok();
        let (library, symbol) = if fixed.is_some() { rest.rsplit_once(':')? } else { (rest, last) };
        Some(Self { library, symbol, fixed })
    }
}

/// Whether C may be called. Only an `unsafe` call can give leave.
#[derive(Clone, Copy, Default)]
pub(crate) struct Permission(bool);

impl Permission {
    pub(crate) fn is_given(self) -> bool {
        self.0
    }

    pub(crate) fn link(
        self,
        module: &Module,
        func: Func,
        import: Import<'_>,
    ) -> Result<HostFunction, HostError> {
        #[cfg(feature = "ffi")]
        if self.0 {
            return call::link(module, func, import);
        }
        #[cfg(not(feature = "ffi"))]
        let _ = (module, func, import.library, import.fixed);
        Err("foreign calls are not allowed".into())
    }
}

#[cfg(feature = "ffi")]
impl crate::Evaluator {
    /// Lets the guest, and its threads, load any library and call any C function, as long as the
    /// target is the host.
    ///
    /// # Safety
    /// The guest can then do whatever C can, and no budget holds inside a call. Each function must be
    /// declared as it is defined, be called as it requires, and keep no pointer that it is given
    /// beyond the call. Each library must be sound to load.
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
        self.linker.foreign = Permission(true);
    }
}
