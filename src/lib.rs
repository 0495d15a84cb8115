//! An embeddable compile-time evaluator that yields the target's own bytes.
//!
//! Describe a program as an [`ir::Module`] for some [`ir::Target`], hand it to an [`Evaluator`], and
//! read each result as a [`Value`]. The library touches no file, stream or clock.
//!
//! ```
//! use levare::Evaluator;
//! use levare::ir::{FileId, Module, Target};
//!
//! let text = "lir 1
//!     fn @double(n: usize) -> usize {
//!         sum = add n, n
//!         return sum
//!     }";
//! let target = Target::from_triple("powerpc-unknown-linux-gnu")?;
//! let module = Module::parse(text, FileId::default(), Some(target))?;
//! let double = module.find_function("double").unwrap();
//! let mut evaluator = Evaluator::new(module);
//! assert_eq!(evaluator.call(double, &[129.into()])?.bytes()?, [0, 0, 1, 2]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(unsafe_code)]

#[cfg(feature = "lev")]
pub mod build_script;
#[cfg(feature = "capi")]
#[allow(unsafe_code)]
mod capi;
pub mod debug;
mod diagnostic;
mod evaluator;
pub mod export;
#[allow(unsafe_code)]
mod foreign;
mod host;
mod lbc;
#[cfg(feature = "lev")]
pub mod lev;
mod source;
mod stack;
mod threads;
mod value;

pub mod music;

pub use levare_ir as ir;

pub use diagnostic::{Diagnostic, Label, Severity, Style};
pub use evaluator::{
    Argument, Call, Canceller, Dependency, Engine, Error, Evaluator, Failure, Mark, Options,
};
pub use host::{
    HostCall, HostError, HostFunction, HostParam, HostResult, IntoHostFunction, Place, ValueMut,
};
pub use lbc::{Bytecode, DebugData, LoadError, NamedItem};
pub use source::{Location, SourceFile, Sources};
pub use threads::Threads;
pub use value::{Elements, Entries, Fields, InvalidValue, Keys, Problem, Value, View};

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct ManualExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/lbc.md")]
struct BytecodeExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/debugging.md")]
struct DebuggingExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/ir.md")]
struct IrExamples;

#[cfg(all(doctest, feature = "lev"))]
#[doc = include_str!("../docs/export.md")]
struct ExportExamples;
