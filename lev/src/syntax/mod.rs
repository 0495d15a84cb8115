//! From text to syntax trees, with macros expanded and `cfg` applied. Nothing here knows about types,
//! the IR, or any names but those of macros and crates.

mod arena;
pub(super) mod ast;
pub(super) mod expand;
mod format;
mod lexer;
pub(super) mod literal;
pub(super) mod outline;
mod parser;
mod scanner;
pub(super) mod session;

pub(super) use parser::{Origin, is_library_macro, outline_file, parse_program};
