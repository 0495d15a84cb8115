//! An embeddable compile-time evaluator.

mod diagnostic;
mod source;

pub use diagnostic::{Diagnostic, Label, Severity, Style};
pub use source::{Location, SourceFile, Sources};
