//! The optimiser, register allocator and bytecode of Levare.
//!
//! A function goes from typed SSA to flat SSA (`lower`), through the optimiser (`opt`), and then
//! through instruction selection, register allocation and encoding (`codegen`) to a chunk.
#![forbid(unsafe_code)]

mod flat;
mod lower;
mod opt;
mod runtime;

pub use runtime::{Failure, Leaf, Returns, Service, SignatureId, Site, SiteData};
