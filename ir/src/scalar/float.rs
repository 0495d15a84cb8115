//! Float operations on words, with the same bits on every host.
//!
//! Hosts disagree on the sign and payload of a NaN, so any computed NaN becomes the positive quiet
//! one. They also disagree on what IEEE 754 leaves inexact, so that comes from `libm`.

use super::Scalar;
use crate::{BinaryOp, FloatStyle};

macro_rules! float_semantics {
    ($module:ident, $float:ty, $bits:ty, $quiet_nan:literal) => {
        pub(super) mod $module {
            use super::Scalar;
            use crate::{BinaryOp, UnaryOp};

            type Libm = libm::Libm<$float>;
            const SIGN: u64 = 1 << (<$bits>::BITS - 1);

            #[inline(always)]
            pub fn read(word: u64) -> $float {
                <$float>::from_bits(word as $bits)
            }

            #[inline(always)]
            pub fn write(float: $float) -> u64 {
                if float.is_nan() {
                    std::hint::cold_path();
                    return $quiet_nan;
                }
                float.to_bits().into()
            }

            #[inline(always)]
            pub fn from_int(from: Scalar, word: u64) -> u64 {
                let float = if from.is_signed() { word as i64 as $float } else { word as $float };
                float.to_bits().into()
            }

            #[inline(always)]
            pub fn unary(op: UnaryOp, word: u64) -> u64 {
                let x = read(word);
                write(match op {
                    UnaryOp::Neg => return word ^ SIGN,
                    UnaryOp::Abs => return word & !SIGN,
                    UnaryOp::Sqrt => x.sqrt(),
                    UnaryOp::Floor => x.floor(),
                    UnaryOp::Ceil => x.ceil(),
                    UnaryOp::Trunc => x.trunc(),
                    UnaryOp::Round => x.round(),
                    UnaryOp::RoundTiesEven => x.round_ties_even(),
                    UnaryOp::Cbrt => Libm::cbrt(x),
                    UnaryOp::Sin => Libm::sin(x),
                    UnaryOp::Cos => Libm::cos(x),
                    UnaryOp::Tan => Libm::tan(x),
                    UnaryOp::Asin => Libm::asin(x),
                    UnaryOp::Acos => Libm::acos(x),
                    UnaryOp::Atan => Libm::atan(x),
                    UnaryOp::Sinh => Libm::sinh(x),
                    UnaryOp::Cosh => Libm::cosh(x),
                    UnaryOp::Tanh => Libm::tanh(x),
                    UnaryOp::Asinh => Libm::asinh(x),
                    UnaryOp::Acosh => Libm::acosh(x),
                    UnaryOp::Atanh => Libm::atanh(x),
                    UnaryOp::Exp => Libm::exp(x),
                    UnaryOp::Exp2 => Libm::exp2(x),
                    UnaryOp::ExpM1 => Libm::expm1(x),
                    UnaryOp::Ln => Libm::log(x),
                    UnaryOp::Log2 => Libm::log2(x),
                    UnaryOp::Log10 => Libm::log10(x),
                    UnaryOp::Ln1p => Libm::log1p(x),
                    _ => return word,
                })
            }

            #[inline(always)]
            pub fn binary(op: BinaryOp, left: u64, right: u64) -> u64 {
                match op {
                    BinaryOp::Copysign => left & !SIGN | right & SIGN,
                    _ => write(compute(op, left, right)),
                }
            }

            #[inline(always)]
            pub fn number(op: BinaryOp, left: u64, right: u64) -> Option<u64> {
                let float = compute(op, left, right);
                if op as u8 == BinaryOp::Copysign as u8 || float.is_nan() {
                    return None;
                }
                Some(float.to_bits().into())
            }

            #[inline(always)]
            fn compute(op: BinaryOp, left: u64, right: u64) -> $float {
                let (x, y) = (read(left), read(right));
                match op {
                    BinaryOp::Add => x + y,
                    BinaryOp::Sub => x - y,
                    BinaryOp::Mul => x * y,
                    BinaryOp::Div => x / y,
                    BinaryOp::Rem => Libm::fmod(x, y),
                    // Rust leaves the order of the two zeros open; here -0 is the lesser.
                    BinaryOp::Min if x == y => read(left | right),
                    BinaryOp::Max if x == y => read(left & right),
                    BinaryOp::Min if y < x || x.is_nan() => y,
                    BinaryOp::Max if y > x || x.is_nan() => y,
                    BinaryOp::Pow => Libm::pow(x, y),
                    BinaryOp::Atan2 => Libm::atan2(x, y),
                    BinaryOp::Hypot => Libm::hypot(x, y),
                    _ => x,
                }
            }

            pub fn mul_add(a: u64, b: u64, c: u64) -> u64 {
                write(Libm::fma(read(a), read(b), read(c)))
            }
        }
    };
}

float_semantics!(single, f32, u32, 0x7FC0_0000);
float_semantics!(double, f64, u64, 0x7FF8_0000_0000_0000);

/// The fast path of [`binary`](super::binary) on floats. Returns `None` if the result is a NaN or
/// the operation is `Copysign`. Branching on that has lower latency than selecting between the
/// result and the canonical NaN.
#[inline(always)]
pub fn ordinary_float(op: BinaryOp, scalar: Scalar, left: u64, right: u64) -> Option<u64> {
    match scalar {
        Scalar::F32 => single::number(op, left, right),
        _ => double::number(op, left, right),
    }
}

/// [`Op::MulAdd`](crate::Op::MulAdd)
pub fn mul_add(scalar: Scalar, a: u64, b: u64, c: u64) -> u64 {
    if scalar == Scalar::F32 { single::mul_add(a, b, c) } else { double::mul_add(a, b, c) }
}

/// The text of [`Op::FormatFloat`](crate::Op::FormatFloat).
pub fn format_float(style: FloatStyle, scalar: Scalar, word: u64, precision: i32) -> String {
    /// Rust's formatter refuses more digits than this.
    const MAX_PRECISION: usize = u16::MAX as usize - 1;
    fn format<F>(style: FloatStyle, float: F, precision: i32) -> String
    where
        F: std::fmt::Display + std::fmt::Debug + std::fmt::LowerExp,
    {
        match (style, usize::try_from(precision).map(|digits| digits.min(MAX_PRECISION))) {
            (FloatStyle::Display, Err(_)) => format!("{float}"),
            (FloatStyle::Debug, Err(_)) => format!("{float:?}"),
            (FloatStyle::Exponent, Err(_)) => format!("{float:e}"),
            (FloatStyle::Display | FloatStyle::Debug, Ok(digits)) => format!("{float:.digits$}"),
            (FloatStyle::Exponent, Ok(digits)) => format!("{float:.digits$e}"),
        }
    }
    if scalar == Scalar::F32 {
        format(style, single::read(word), precision)
    } else {
        format(style, double::read(word), precision)
    }
}

/// [`Op::ParseFloat`](crate::Op::ParseFloat)
pub fn parse_float(scalar: Scalar, text: &[u8]) -> Option<u64> {
    let text = str::from_utf8(text).ok()?;
    if scalar == Scalar::F32 {
        text.parse().ok().map(single::write)
    } else {
        text.parse().ok().map(double::write)
    }
}
