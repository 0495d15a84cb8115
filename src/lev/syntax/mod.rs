//! From text to syntax trees. Nothing here knows about names, types or the IR.

pub(super) mod ast;
mod format;
mod lexer;
pub(super) mod literal;
mod parser;

pub(super) use parser::{Origin, parse_expression, parse_file};
