//! The scalars that an embedder passes to a function.

use super::Error;
use levare_ir::{Func, Module, Type, TypeKind, Types};
use std::fmt;

/// An argument of [`Evaluator::call`](crate::Evaluator::call). Rust's scalars convert with `into`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Argument {
    /// For a parameter of any integer type that can hold it.
    Int(i128),
    /// For an `f32`.
    F32(f32),
    /// For an `f64`.
    F64(f64),
    /// For a `bool`.
    Bool(bool),
    /// For a `char`.
    Char(char),
}

macro_rules! conversions {
    ($($variant:ident: $($ty:ty),*;)*) => {$($(
        impl From<$ty> for Argument {
            fn from(value: $ty) -> Self {
                Self::$variant(value as _)
            }
        }
    )*)*};
}

conversions! {
    Int: i8, i16, i32, i64, isize, u8, u16, u32, u64, usize;
    F32: f32;
    F64: f64;
    Bool: bool;
    Char: char;
}

impl Argument {
    /// The normalised word, if this is a value of `ty`.
    fn word(self, types: &Types, ty: Type) -> Option<u64> {
        match (self, ty) {
            (Self::Int(int), _) if matches!(types.kind(ty), TypeKind::Int(_)) => {
                types.scalar(ty)?.range().contains(&int).then_some(int as u64)
            }
            (Self::F32(float), Type::F32) => Some(float.to_bits().into()),
            (Self::F64(float), Type::F64) => Some(float.to_bits()),
            (Self::Bool(flag), Type::BOOL) => Some(flag.into()),
            (Self::Char(char), Type::CHAR) => Some(char.into()),
            _ => None,
        }
    }
}

impl fmt::Display for Argument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(int) => write!(f, "{int}"),
            Self::F32(float) => write!(f, "{float:?}f32"),
            Self::F64(float) => write!(f, "{float:?}f64"),
            Self::Bool(flag) => write!(f, "{flag}"),
            Self::Char(char) => write!(f, "{char:?}"),
        }
    }
}

/// The words to call the verified function `func` with.
pub(super) fn encode(module: &Module, func: Func, args: &[Argument]) -> Result<Vec<u64>, Error> {
    let (types, function) = (module.types(), &module.functions()[func]);
    let params = &function.signature.params;
    let refuse = |message| Error::Arguments { function: function.name.clone(), message };
    if args.len() != params.len() {
        let plural = if params.len() == 1 { "" } else { "s" };
        return Err(refuse(format!(
            "it takes {} argument{plural}, not {}",
            params.len(),
            args.len()
        )));
    }
    let words = (1..).zip(args.iter().zip(params)).map(|(position, (arg, &ty))| {
        arg.word(types, ty).ok_or_else(|| {
            refuse(format!("argument {position} must be a `{}`, not {arg}", types.display(ty)))
        })
    });
    words.collect()
}
