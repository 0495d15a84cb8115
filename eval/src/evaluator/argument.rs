//! The values that an embedder passes to the guest.

use super::{Error, Evaluator};
use crate::{HostError, Place};
use levare_ir::{Func, TrapKind, Type, TypeKind, Types};
use smallvec::SmallVec;

/// One word for each parameter: a scalar, or the address of any other value.
pub(super) type Words = SmallVec<[u64; 8]>;

/// A value for the guest: an argument of [`Evaluator::call`], or the new value of a
/// [`ValueMut`](crate::ValueMut). It is checked against the expected type.
///
/// Rust's scalars and strings convert with `into`.
///
/// ```
/// # use levare::{Argument, Evaluator, ir::{FileId, Module}};
/// let text = "lir 1
///     fn @same(entry: (str, ?u8)) -> (str, ?u8) {
///         return entry
///     }";
/// let module = Module::parse(text, FileId::default(), None)?;
/// let same = module.find_function("same").unwrap();
/// let entry = Argument::Aggregate(&[Argument::Str("age"), Argument::Variant("Some", &[Argument::Int(7)])]);
/// assert_eq!(Evaluator::new(module).call(same, &[entry])?.to_string(), r#"("age", Some(7))"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Argument<'a> {
    /// For any integer type that can hold it.
    Int(i128),
    /// For an `f32`.
    F32(f32),
    /// For an `f64`.
    F64(f64),
    /// For a `bool`.
    Bool(bool),
    /// For a `char`.
    Char(char),
    /// For a `str`.
    Str(&'a str),
    /// For any type, its exact bytes on the target. For a slice, the bytes of its elements.
    Bytes(&'a [u8]),
    /// The fields of a struct or a tuple, or the elements of an array or a slice.
    Aggregate(&'a [Self]),
    /// A variant of an enum by name, or an optional's `Some` or `None`, with its fields. For a union,
    /// the name of a member, and its value as the only field.
    Variant(&'a str, &'a [Self]),
    /// For a pointer, a new object that holds this.
    Boxed(&'a Self),
    /// For a pointer, the address of a value of the right type.
    PointerTo(Place),
    /// A shallow copy of a value of the same type.
    CopyOf(Place),
    /// For a function pointer of the function's signature.
    Function(Func),
    /// As `Int`, for the numbers that only a `u128` holds too.
    U128(u128),
}

macro_rules! conversions {
    ($($variant:ident: $($ty:ty),*;)*) => {$($(
        impl From<$ty> for Argument<'_> {
            fn from(value: $ty) -> Self {
                Self::$variant(value as _)
            }
        }
    )*)*};
}

conversions! {
    Int: i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, usize;
    U128: u128;
    F32: f32;
    F64: f64;
    Bool: bool;
    Char: char;
}

impl<'a> From<&'a str> for Argument<'a> {
    fn from(text: &'a str) -> Self {
        Self::Str(text)
    }
}

impl Argument<'_> {
    pub(crate) fn misfit(self, types: &Types, ty: Type) -> HostError {
        format!("expected `{}`, not {}", types.display(ty), self.describe()).into()
    }

    pub(super) fn describe(self) -> String {
        match self {
            Self::Int(int) => int.to_string(),
            Self::U128(int) => int.to_string(),
            Self::F32(float) => format!("{float:?}f32"),
            Self::F64(float) => format!("{float:?}f64"),
            Self::Bool(flag) => flag.to_string(),
            Self::Char(char) => format!("{char:?}"),
            Self::Str(text) => format!("{text:?}"),
            Self::Bytes(bytes) => format!("{} bytes", bytes.len()),
            Self::Aggregate(parts) => format!("an aggregate of {} parts", parts.len()),
            Self::Variant(name, _) => format!("the variant `{name}`"),
            Self::Boxed(_) => "a pointer to a new object".into(),
            Self::PointerTo(_) => "a pointer to another type".into(),
            Self::CopyOf(_) => "a value of another type".into(),
            Self::Function(_) => "a function of another signature".into(),
        }
    }

    /// The bits, extended to 128, if this is an integer or a `bool` of the type `ty`.
    pub(super) fn bits(self, types: &Types, ty: Type) -> Option<u128> {
        match (self, ty) {
            (Self::Int(int), Type::I128) => Some(int.cast_unsigned()),
            (Self::Int(int), Type::U128) => int.try_into().ok(),
            (Self::U128(int), Type::I128) => i128::try_from(int).is_ok().then_some(int),
            (Self::U128(int), Type::U128) => Some(int),
            _ => Some(types.scalar(ty)?.value(self.word(types, ty)?).cast_unsigned()),
        }
    }

    /// The normalised word, if this is a scalar of the type `ty` that needs no memory.
    pub(crate) fn word(self, types: &Types, ty: Type) -> Option<u64> {
        match (self, ty) {
            (Self::Int(int), _) if matches!(types.kind(ty), TypeKind::Int(_)) => {
                types.scalar(ty)?.range().contains(&int).then_some(int as u64)
            }
            (Self::U128(int), _) => Self::Int(int.try_into().ok()?).word(types, ty),
            (Self::F32(float), Type::F32) => Some(float.to_bits().into()),
            (Self::F64(float), Type::F64) => Some(float.to_bits()),
            (Self::Bool(flag), Type::BOOL) => Some(flag.into()),
            (Self::Char(char), Type::CHAR) => Some(char.into()),
            (Self::PointerTo(place), _) if types.pointee(ty) == Some(place.ty()) => {
                Some(types.target().address().normalize(place.address()))
            }
            _ => None,
        }
    }
}

impl Evaluator {
    /// Converts `args` to the argument words of the verified function `func`. Whatever they point
    /// to is added to the host's GC roots.
    pub(super) fn encode(&mut self, func: Func, args: &[Argument]) -> Result<Words, Error> {
        let count = self.module.functions()[func].signature.params.len();
        if args.len() != count {
            let plural = if count == 1 { "" } else { "s" };
            let message = format!("it takes {count} argument{plural}, not {}", args.len());
            return Err(self.refuse_arguments(func, message));
        }
        let mut words = Words::new();
        for (index, &arg) in args.iter().enumerate() {
            let ty = self.module.functions()[func].signature.params[index];
            words.push(match (arg.word(self.module.types(), ty), arg) {
                (Some(word), Argument::PointerTo(_)) => {
                    self.backend.host_roots().push(word);
                    word
                }
                (Some(word), _) => word,
                (None, _) => self.build(arg, ty).map_err(|error| self.blame(func, index, error))?,
            });
        }
        Ok(words)
    }

    fn build(&mut self, arg: Argument, ty: Type) -> Result<u64, HostError> {
        let place = self.allocate(ty, 1)?;
        self.value_mut(place)?.set(arg)?;
        self.word_at(place)
    }

    fn blame(&self, func: Func, index: usize, error: HostError) -> Error {
        match (error.downcast_ref::<Error>(), error.downcast_ref::<TrapKind>()) {
            (Some(error), _) => error.clone(),
            (_, Some(kind)) => Error::trap(&self.module, kind.clone().into(), None),
            _ => self.refuse_arguments(func, format!("in argument {}, {error}", index + 1)),
        }
    }

    fn refuse_arguments(&self, func: Func, message: String) -> Error {
        Error::Arguments { function: self.module.functions()[func].name.clone(), message }
    }
}
