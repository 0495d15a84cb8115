//! The evaluator of Levare, with its values, host functions, exports and bytecode files.
//!
//! Depend on `levare`, which re-exports everything documented here.

// The modules form layers, and each imports only from earlier ones:
//
// 1. `stack`, `memory`, `import`, `diagnostic`; then `source` and `value`; then `render` and `lbc`
// 2. `evaluator`
// 3. `host`, `export`, `aot`, `player`
// 4. `threads`, `debug`, `foreign`, which plug into the evaluator's linker and hooks
// 5. `builtins`, which makes an evaluator with those three plugged in

#![deny(unsafe_code)]

mod aot;
mod builtins;
pub mod debug;
mod diagnostic;
mod evaluator;
pub mod export;
#[allow(unsafe_code)]
mod foreign;
mod host;
mod import;
mod lbc;
mod memory;
pub mod music;
mod player;
mod render;
mod source;
mod stack;
mod threads;
mod value;

pub use diagnostic::{Diagnostic, Label, Severity, Style};
#[doc(hidden)]
pub use evaluator::panic_message;
pub use evaluator::{
    Argument, Call, Canceller, CheckMemory, Dependency, Engine, Error, Evaluator, Failure,
    HostError, Jit, Mark, Options, ValueMut, Warning,
};
pub use host::{HostCall, HostFunction, HostParam, HostResult, IntoHostFunction};
pub use lbc::{Bytecode, DebugData, LoadError, NamedItem};
pub use memory::Place;
pub use source::{Location, SourceFile, Sources};
pub use threads::Threads;
pub use value::{Base, Elements, Entries, Fields, InvalidValue, Keys, Problem, Value, View};
