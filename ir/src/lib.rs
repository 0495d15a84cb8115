//! Targets, types, typed SSA and the reference walker of Levare.
//!
//! A front end describes its types in a [`Module`]'s [`Types`], declares functions and globals, and
//! fills each function in with a [`FunctionBuilder`]. This crate knows nothing of bytecode.
#![forbid(unsafe_code)]

#[macro_use]
mod named;

mod body;
mod builder;
mod event;
mod host;
mod host_function;
mod intrinsic;
mod module;
mod op;
mod span;
mod target;
mod text;
mod trap;
mod types;
mod typing;
mod verify;
mod walker;

pub mod clip;
pub mod decision;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod scalar;

pub use body::{Block, BlockData, Body, Callee, Edge, Exit, Inst, Slot, Value};
pub use builder::{BuildError, FunctionBuilder, Variable};
pub use event::{Event, EventKind, OutOfRange, Parameter, Signal, Tempo};
pub use host::{Delivery, Host, Limits, Stream};
pub use intrinsic::Intrinsic;
pub use module::{Func, Function, Global, GlobalDef, Init, Module};
pub use op::{BinaryOp, CheckedOp, CompareOp, FloatStyle, Op, UnaryOp};
pub use span::{FileId, Span};
pub use target::{Alignments, Endian, PointerWidth, Target, UnknownTarget};
pub use text::ParseError;
pub use trap::{Frame, Trap, TrapKind};
pub use types::{
    Collection, EnumDef, Field, FloatType, IntType, Layout, Member, Signature, StructDef, Tag,
    Type, TypeError, TypeKind, Types, Variant, VariantLayout,
};
pub use typing::Mismatch;
pub use verify::{Item, VerifyError};
pub use walker::Walker;
