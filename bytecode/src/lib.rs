//! The optimiser, register allocator and bytecode of Levare.
//!
//! A [`Compiler`] takes a function from typed SSA to flat SSA (`lower`), through the optimiser
//! (`opt`), and then through instruction selection, register allocation and encoding (`codegen`) to
//! a [`Chunk`]. The instruction set is in `isa`. This crate does not know how code is run.
//!
//! It serves the `levare` crate, whose API is the stable one.
#![forbid(unsafe_code)]

mod call_counts;
mod chunk;
mod clip;
mod codegen;
mod compiler;
mod disassemble;
mod file;
mod flat;
mod isa;
mod lower;
mod opt;
mod runtime;
mod stored;
mod tiering;
mod verify;

pub use chunk::Chunk;
pub use clip::{Capacity, ClipCompiler, CompileOptions, CompiledClip};
pub use compiler::{Compiled, Compiler, Effort, Environment};
pub use disassemble::Symbols;
pub use file::{FileFormat, FormatError};
pub use isa::{
    Decoded, HookFamily, Instruction, Meaning, Number, Opcode, Operands, PackedNote, Rare, encode,
};
pub use opt::Pass;
pub use runtime::{
    FRAME_ALIGN, Failure, Leaf, Returns, Service, SignatureId, Site, SiteData, WideOp,
};
pub use verify::{Flaw, InvalidChunk};

/// What the expansion of [`for_each_opcode!`] needs in scope.
pub mod vocabulary {
    pub use crate::HookFamily;
    pub use levare_ir::scalar::Scalar::*;
    pub use levare_ir::{BinaryOp::*, CheckedOp, CompareOp::*, UnaryOp::*};
}
