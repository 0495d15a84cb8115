//! An embeddable compile-time evaluator that yields the target's own bytes.
//!
//! Describe a program as an [`ir::Module`] for some [`ir::Target`], give it to an [`Evaluator`], and
//! read each result as a [`Value`]. The program runs in a sandbox, with budgets for time and memory.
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
//!
//! | To | Start at |
//! |---|---|
//! | Lower your own language | [`ir::FunctionBuilder`] |
//! | Let the program call your code | [`Evaluator::register`] |
//! | Write results as C, Rust or an object file | [`export`] |
//! | Store a compiled program, or share it between threads | [`Bytecode`] |
//! | Debug a program | [`debug`] |
//! | Play music | [`music`] |
//! | Compile Lev, Levare's own Rust-like language | The module `lev`, with the feature `lev` |
//! | Evaluate Lev from a `build.rs` | The module `build_script`, with the feature `lev` |
//!
//! The evaluator uses no file, stream or clock. The default features are those of the `levare`
//! command, so an embedder should turn them off. The manual, in the repository's `docs` folder,
//! lists the features and has a guide to embedding.

#![deny(unsafe_code)]

#[cfg(feature = "lev")]
pub mod build_script;
#[cfg(feature = "capi")]
#[allow(unsafe_code)]
mod capi;
#[cfg(feature = "cargo")]
pub mod cargo;
pub mod music;

pub use levare_eval::{
    Argument, Base, Bytecode, Call, Canceller, CheckMemory, DebugData, Dependency, Diagnostic,
    Elements, Engine, Entries, Error, Evaluator, Failure, Fields, HostCall, HostError,
    HostFunction, HostParam, HostResult, IntoHostFunction, InvalidValue, Jit, Keys, Label,
    LoadError, Location, Mark, NamedItem, Options, Place, Problem, Severity, SourceFile, Sources,
    Style, Threads, Value, ValueMut, View, Warning, debug, export,
};
pub use levare_ir as ir;
#[cfg(feature = "lev")]
pub use levare_lev as lev;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct ManualExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/checking.md")]
struct CheckingExamples;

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

#[cfg(doctest)]
#[doc = include_str!("../docs/realtime.md")]
struct RealTimeExamples;

#[cfg(all(doctest, feature = "music-files"))]
#[doc = include_str!("../docs/midi.md")]
struct MusicFileExamples;
