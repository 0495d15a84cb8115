//! Targets, types, typed SSA and the reference walker of Levare.

mod span;

pub use span::{FileId, Span};
