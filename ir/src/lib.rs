//! Targets, types, typed SSA and the reference walker of Levare.
//!
//! A front end describes its types in a [`Module`]'s [`Types`], declares functions and globals, and
//! fills each function in with a [`FunctionBuilder`], or has [`Module::parse`] read it all from text.
//! [`decision`] compiles its pattern matching. `levare::Evaluator` runs the result.
//!
//! ```
//! use levare_ir::{FunctionBuilder, GlobalDef, Init, Module, Signature, Span, Target, Type};
//!
//! // const WORDS: [usize; 2] = [7, 7];
//! let mut module = Module::new(Target::from_triple("msp430-none-elf")?);
//! let ty = module.types_mut().array(Type::USIZE, 2);
//! let init = module.declare_function("WORDS", Signature::new(&[], ty));
//! let mut builder = FunctionBuilder::new(&mut module, init);
//! let seven = builder.int(Type::USIZE, 7);
//! let words = builder.aggregate(ty, &[seven, seven]);
//! builder.ret(words);
//! builder.finish()?;
//! module.add_global(GlobalDef::constant("WORDS", ty, Init::Computed(init), Span::default()));
//! assert_eq!(module.verify(), Ok(()));
//! assert_eq!(module.types().layout(ty)?.size, 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Ids
//! A [`Type`], [`Func`] or [`Global`] is a number that means something only to the module that made
//! it, as a [`Value`], [`Block`], [`Slot`] or [`Variable`] does to its builder. One from elsewhere is
//! an error if its number is unused, and otherwise names whatever has that number.
//!
//! # Stability
//! What these pages show keeps working in later releases. Items that they hide serve Levare's other
//! crates, and may change in any release. So may the `serde` form of any type, and the wording of
//! any message.
//!
//! An enum that may gain variants is `#[non_exhaustive]`. Where Levare must handle them all, it puts
//! `#[deny(clippy::wildcard_enum_match_arm)]` on the match, which then fails if `_` hides one that
//! exists. You can do the same.
#![forbid(unsafe_code)]

#[macro_use]
mod id;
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
mod stored;
mod target;
mod text;
mod trap;
mod types;
mod typing;
mod verify;
mod violation;
mod walker;

pub mod clip;
pub mod decision;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod sanitizer;
#[doc(hidden)]
pub mod scalar;
#[doc(hidden)]
pub mod sort;

pub use body::{Block, Edge, Slot, Value};
pub use builder::{BuildError, FunctionBuilder, Variable};
pub use event::{Event, EventKind, OutOfRange, Parameter, Signal, Tempo};
pub use host::{Delivery, Host, Limits, Stream};
pub use id::{Table, TableIter};
pub use intrinsic::Intrinsic;
pub use module::{Func, Function, Global, GlobalDef, Init, Module};
pub use op::{BinaryOp, CheckedOp, CompareOp, FloatStyle, UnaryOp};
pub use span::{FileId, Span};
pub use target::{Alignments, Endian, PointerWidth, Target, UnknownTarget};
pub use text::ParseError;
pub use trap::{Frame, Trap, TrapKind};
pub use types::{
    BitField, Collection, EnumDef, Field, FloatType, IntType, Layout, Member, Notation, Signature,
    StructDef, Tag, Type, TypeError, TypeKind, Types, UnionDef, Variant, VariantLayout,
};
pub use verify::{Item, VerifyError};
pub use violation::{Violation, ViolationKind};

// The in-memory form of code, and the walker that runs it.
#[doc(hidden)]
pub use {
    body::{BlockData, Body, Callee, Exit, Inst},
    op::Op,
    target::{Arch, BitFieldAbi, ObjectFormat, Platform, nearest},
    walker::Walker,
};
