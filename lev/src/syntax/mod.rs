//! From text to syntax trees. Nothing here knows about names, types or the IR.

mod arena;
pub(super) mod ast;
mod format;
mod lexer;
pub(super) mod literal;
pub(super) mod outline;
mod parser;
mod scanner;

pub(super) use parser::{Origin, parse_expression, parse_file};
