//! The evaluator of Levare, with its values, host functions, exports and bytecode files.
//!
//! Depend on `levare`, which re-exports everything documented here.
#![deny(unsafe_code)]

pub mod debug;
mod diagnostic;
mod evaluator;
pub mod export;
#[allow(unsafe_code)]
mod foreign;
mod host;
mod lbc;
pub mod music;
mod player;
mod source;
mod stack;
mod threads;
mod value;

pub use diagnostic::{Diagnostic, Label, Severity, Style};
#[doc(hidden)]
pub use evaluator::panic_message;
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
