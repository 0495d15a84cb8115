//! An embeddable compile-time evaluator that yields the target's own bytes.
//!
//! Describe a program as an [`ir::Module`] for some [`ir::Target`], hand it to an [`Evaluator`], and
//! read each result as a [`Value`]. The library touches no file, stream or clock.

mod diagnostic;
mod evaluator;
mod source;
mod value;

pub use levare_ir as ir;

pub use diagnostic::{Diagnostic, Label, Severity, Style};
pub use evaluator::{Argument, Call, Dependency, Engine, Error, Evaluator, Failure, Options};
pub use source::{Location, SourceFile, Sources};
pub use value::{Elements, Entries, Fields, InvalidValue, Problem, Value, View};
