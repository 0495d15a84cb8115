//! Rust closures as host functions.

use super::HostFunction;
use crate::evaluator::context_of;
use crate::evaluator::linker::{Answer, Code, Implementation, Inputs, nth};
use crate::memory::{Address, GuestMemory};
use crate::{Argument, HostError, Problem, Value, View};
use levare_ir::{Module, Signature, Type};
use std::cell::RefCell;
use std::rc::Rc;

/// What can be [registered](crate::Evaluator::register): a [`HostFunction`], or a closure of up to eight
/// [`HostParam`]s that gives a [`HostResult`]. Its parameters need their types written out.
///
/// Before them it may take `&mut T`, which is the evaluator's [context](crate::Evaluator::set_context).
///
/// No other crate can implement this trait, [`HostParam`] or [`HostResult`].
pub trait IntoHostFunction<Shape> {
    #[doc(hidden)]
    fn into_host_function(self, _: Seal) -> HostFunction;
}

impl IntoHostFunction<Self> for HostFunction {
    fn into_host_function(self, _: Seal) -> Self {
        self
    }
}

/// A parameter of a closure: an integer, a float, `bool`, `char`, `&str` or `String`.
pub trait HostParam {
    /// The same type, borrowing from guest memory if it borrows.
    type Read<'a>;
    #[doc(hidden)]
    const TYPE: Type;
    #[doc(hidden)]
    fn read(passed: Passed<'_>) -> Result<Self::Read<'_>, HostError>;
}

/// The result of a closure: `()`, an integer, a float, `bool`, `char`, `&'static str` or `String`,
/// or a `Result` of one whose error converts to a [`HostError`].
pub trait HostResult {
    #[doc(hidden)]
    const TYPE: Type;
    #[doc(hidden)]
    fn deliver(self, module: &Module) -> Result<Answer, HostError>;
}

/// Seals the traits that mention it, since no other crate can name it. `Passed` and `Answer` do the
/// same.
pub struct Seal;

/// An argument as the engine passes it.
pub struct Passed<'a> {
    pub(super) module: &'a Module,
    pub(super) memory: Option<&'a dyn GuestMemory>,
    pub(super) word: u64,
}

macro_rules! scalars {
    ($($rust:ty: $ty:ident, |$word:ident| $read:expr, |$value:ident, $module:pat_param| $deliver:expr;)*) => {$(
        impl HostParam for $rust {
            type Read<'a> = Self;
            const TYPE: Type = Type::$ty;

            #[inline]
            fn read(Passed { word: $word, .. }: Passed<'_>) -> Result<Self, HostError> {
                Ok($read)
            }
        }

        impl HostResult for $rust {
            const TYPE: Type = Type::$ty;

            #[inline]
            fn deliver(self, $module: &Module) -> Result<Answer, HostError> {
                let $value = self;
                Ok(Answer::Word($deliver))
            }
        }
    )*};
}

scalars! {
    i8: I8, |word| word as i8, |int, _| int as u64;
    i16: I16, |word| word as i16, |int, _| int as u64;
    i32: I32, |word| word as i32, |int, _| int as u64;
    i64: I64, |word| word as i64, |int, _| int as u64;
    u8: U8, |word| word as u8, |int, _| int.into();
    u16: U16, |word| word as u16, |int, _| int.into();
    u32: U32, |word| word as u32, |int, _| int.into();
    u64: U64, |word| word, |int, _| int;
    // These two may have a different width on the target than on the host.
    isize: ISIZE, |word| (word as i64).try_into()?, |int, module| fit(module, int.into(), Type::ISIZE)?;
    usize: USIZE, |word| word.try_into()?, |int, module| fit(module, int.into(), Type::USIZE)?;
    f32: F32, |word| f32::from_bits(word as u32), |float, _| float.to_bits().into();
    f64: F64, |word| f64::from_bits(word), |float, _| float.to_bits();
    bool: BOOL, |word| word != 0, |flag, _| flag.into();
    char: CHAR, |word| (word as u32).try_into()?, |char, _| char.into();
}

macro_rules! wide_integers {
    ($($rust:ty: $ty:ident;)*) => {$(
        impl HostParam for $rust {
            type Read<'a> = Self;
            const TYPE: Type = Type::$ty;

            fn read(Passed { module, memory, word }: Passed<'_>) -> Result<Self, HostError> {
                let value = Value::at(module, memory.ok_or(Problem::Dangling)?, Type::$ty, Address(word))?;
                Ok(value.number()?.integer() as Self)
            }
        }

        impl HostResult for $rust {
            const TYPE: Type = Type::$ty;

            fn deliver(self, _: &Module) -> Result<Answer, HostError> {
                Ok(Answer::Wide(Type::$ty, self.into()))
            }
        }
    )*};
}

wide_integers! {
    i128: I128;
    u128: U128;
}

/// Whether the engines pass a closure's parameter or result of the type `ty` by its address.
fn is_in_memory(ty: Type) -> bool {
    matches!(ty, Type::STR | Type::I128 | Type::U128)
}

fn fit(module: &Module, value: Argument<'_>, ty: Type) -> Result<u64, HostError> {
    value.word(module.types(), ty).ok_or_else(|| value.misfit(module.types(), ty))
}

impl HostParam for &str {
    type Read<'a> = &'a str;
    const TYPE: Type = Type::STR;

    fn read(Passed { module, memory, word }: Passed<'_>) -> Result<&str, HostError> {
        let view = Value::at(module, memory.ok_or(Problem::Dangling)?, Type::STR, Address(word))
            .map(Value::read);
        match view.and_then(|view| view.map_err(|invalid| invalid.problem)) {
            Ok(View::Str(text)) => Ok(text),
            Ok(_) => Err("a string that was passed to the host lies outside the evaluator".into()),
            Err(problem) => Err(format!("a string that was passed to the host {problem}").into()),
        }
    }
}

impl HostParam for String {
    type Read<'a> = Self;
    const TYPE: Type = Type::STR;

    fn read(passed: Passed<'_>) -> Result<Self, HostError> {
        <&str>::read(passed).map(str::to_owned)
    }
}

impl HostResult for () {
    const TYPE: Type = Type::UNIT;

    #[inline]
    fn deliver(self, _: &Module) -> Result<Answer, HostError> {
        Ok(Answer::Word(0))
    }
}

impl HostResult for &'static str {
    const TYPE: Type = Type::STR;

    fn deliver(self, _: &Module) -> Result<Answer, HostError> {
        Ok(Answer::Text(self.into()))
    }
}

impl HostResult for String {
    const TYPE: Type = Type::STR;

    fn deliver(self, _: &Module) -> Result<Answer, HostError> {
        Ok(Answer::Text(self.into()))
    }
}

impl<T: HostResult, E: Into<HostError>> HostResult for Result<T, E> {
    const TYPE: Type = T::TYPE;

    fn deliver(self, module: &Module) -> Result<Answer, HostError> {
        self.map_err(Into::into)?.deliver(module)
    }
}

/// A closure cannot call the guest, so it is never entered twice and may be `FnMut`.
macro_rules! closures {
    (@ [$($context:ident)?] $($param:ident $index:literal)*) => {
        impl<F, R: HostResult, $($context: 'static,)? $($param: HostParam),*>
            IntoHostFunction<(($($context,)?), ($($param,)*), R)> for F
        where
            F: FnMut($(&mut $context,)? $($param),*) -> R + 'static,
            F: for<'a> FnMut($(&mut $context,)? $($param::Read<'a>),*) -> R,
        {
            #[allow(unused_variables, reason = "a closure may have no parameters")]
            fn into_host_function(self, _: Seal) -> HostFunction {
                /// Selects the second bound on `F`, whose parameters can borrow from guest memory.
                fn lend<'a, R: HostResult, $($context: 'static,)? $($param: HostParam),*>(
                    closure: &mut impl FnMut($(&mut $context,)? $($param::Read<'a>),*) -> R,
                    Inputs { module, memory, words, context }: Inputs<'a>,
                ) -> Result<Answer, HostError> {
                    let first = usize::from(is_in_memory(R::TYPE));
                    let result = closure(
                        $(context_of::<$context>(context)?,)?
                        $($param::read(Passed { module, memory, word: nth(words, first + $index) })?),*
                    );
                    result.deliver(module)
                }
                let closure = RefCell::new(self);
                let code = Rc::new(move |inputs: Inputs<'_>| {
                    lend::<R, $($context,)? $($param),*>(&mut *closure.borrow_mut(), inputs)
                });
                let needs_memory = [$($param::TYPE,)* R::TYPE].into_iter().any(is_in_memory);
                HostFunction(Implementation {
                    signature: Some(Signature::new(&[$($param::TYPE),*], R::TYPE)),
                    code: if needs_memory { Code::InMemory(code) } else { Code::Scalar(code) },
                })
            }
        }
    };
    ($([$($params:tt)*])*) => {$(
        closures!(@ [] $($params)*);
        closures!(@ [Context] $($params)*);
    )*};
}

closures! {
    []
    [P0 0]
    [P0 0 P1 1]
    [P0 0 P1 1 P2 2]
    [P0 0 P1 1 P2 2 P3 3]
    [P0 0 P1 1 P2 2 P3 3 P4 4]
    [P0 0 P1 1 P2 2 P3 3 P4 4 P5 5]
    [P0 0 P1 1 P2 2 P3 3 P4 4 P5 5 P6 6]
    [P0 0 P1 1 P2 2 P3 3 P4 4 P5 5 P6 6 P7 7]
}
