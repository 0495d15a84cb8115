//! Word operations against Rust's own types.

use super::*;

/// Words that sit at the edges of every width, and some in between.
fn samples() -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(7);
    let edges = [0, 3, 7, 8, 15, 16, 31, 32, 63]
        .into_iter()
        .flat_map(|shift| [(1 << shift) - 1, 1 << shift, !0 << shift]);
    edges.chain((0..8).map(|_| random.u64(..))).collect()
}

macro_rules! agrees_with_rust {
    ($($test:ident: $int:ty, $scalar:expr;)*) => {$(
        #[test]
        fn $test() {
            let (scalar, word) = ($scalar, |int: $int| int as i128 as u64);
            let ints: Vec<$int> = samples().into_iter().map(|sample| sample as $int).collect();
            for &a in &ints {
                let unary = |op| unary(op, scalar, word(a));
                assert_eq!(unary(UnaryOp::Neg), word(a.wrapping_neg()));
                assert_eq!(unary(UnaryOp::Abs), word(i128::from(a).unsigned_abs() as $int));
                assert_eq!(unary(UnaryOp::Not), word(!a));
                assert_eq!(unary(UnaryOp::CountOnes), a.count_ones().into());
                assert_eq!(unary(UnaryOp::LeadingZeros), a.leading_zeros().into());
                assert_eq!(unary(UnaryOp::TrailingZeros), a.trailing_zeros().into());
                assert_eq!(unary(UnaryOp::SwapBytes), word(a.swap_bytes()));
                assert_eq!(unary(UnaryOp::ReverseBits), word(a.reverse_bits()));
                assert_eq!(convert(scalar, Scalar::F32, word(a)), (a as f32).to_bits().into());
                assert_eq!(convert(scalar, Scalar::F64, word(a)), (a as f64).to_bits());
                for &wider in &Scalar::ALL[..8] {
                    assert!(!scalar.words_fit(wider) || wider.normalize(word(a)) == word(a));
                }
                for &b in &ints {
                    let binary = |op| binary(op, scalar, word(a), word(b)).ok();
                    assert_eq!(binary(BinaryOp::Add), Some(word(a.wrapping_add(b))));
                    assert_eq!(binary(BinaryOp::Sub), Some(word(a.wrapping_sub(b))));
                    assert_eq!(binary(BinaryOp::Mul), Some(word(a.wrapping_mul(b))));
                    assert_eq!(binary(BinaryOp::Div), a.checked_div(b).map(word));
                    assert_eq!(binary(BinaryOp::Rem), a.checked_rem(b).map(word));
                    assert_eq!(binary(BinaryOp::Min), Some(word(a.min(b))));
                    assert_eq!(binary(BinaryOp::Max), Some(word(a.max(b))));
                    assert_eq!(binary(BinaryOp::Shl), Some(word(a.wrapping_shl(b as u32))));
                    assert_eq!(binary(BinaryOp::Shr), Some(word(a.wrapping_shr(b as u32))));
                    assert_eq!(binary(BinaryOp::RotateLeft), Some(word(a.rotate_left(b as u32))));
                    assert_eq!(binary(BinaryOp::RotateRight), Some(word(a.rotate_right(b as u32))));
                    let checked = |op| checked(op, scalar, word(a), word(b)).ok();
                    assert_eq!(checked(CheckedOp::Add), a.checked_add(b).map(word));
                    assert_eq!(checked(CheckedOp::Sub), a.checked_sub(b).map(word));
                    assert_eq!(checked(CheckedOp::Mul), a.checked_mul(b).map(word));
                    let amount = u32::try_from(i128::from(b)).ok();
                    assert_eq!(checked(CheckedOp::Shl), amount.and_then(|amount| a.checked_shl(amount)).map(word));
                    assert_eq!(compare(CompareOp::Lt, scalar, word(a), word(b)), a < b);
                }
            }
            for float in [0.0, -0.9, 1.5, 300.7, -300.7, 3e9, -3e9, 1e19, -1e30, f64::INFINITY, f64::NAN] {
                assert_eq!(convert(Scalar::F64, scalar, float.to_bits()), word(float as $int));
                assert_eq!(convert(Scalar::F32, scalar, (float as f32).to_bits().into()), word(float as f32 as $int));
            }
        }
    )*};
}

agrees_with_rust! {
    i8_agrees: i8, Scalar::I8;
    i16_agrees: i16, Scalar::I16;
    i32_agrees: i32, Scalar::I32;
    i64_agrees: i64, Scalar::I64;
    u8_agrees: u8, Scalar::U8;
    u16_agrees: u16, Scalar::U16;
    u32_agrees: u32, Scalar::U32;
    u64_agrees: u64, Scalar::U64;
}

#[test]
fn a_computed_nan_is_the_positive_quiet_one() {
    assert_eq!(binary(BinaryOp::Div, Scalar::F64, 0, 0), Ok(0x7FF8_0000_0000_0000));
    assert_eq!(unary(UnaryOp::Sqrt, Scalar::F32, (-1f32).to_bits().into()), 0x7FC0_0000);
    assert_eq!(convert(Scalar::F64, Scalar::F32, u64::MAX), 0x7FC0_0000);
}

#[test]
fn min_and_max_skip_a_nan_and_order_the_zeros() {
    let apply = |op, a: f64, b: f64| binary(op, Scalar::F64, a.to_bits(), b.to_bits());
    assert_eq!(apply(BinaryOp::Min, f64::NAN, 2.0), Ok(2f64.to_bits()));
    assert_eq!(apply(BinaryOp::Max, 2.0, f64::NAN), Ok(2f64.to_bits()));
    assert_eq!(apply(BinaryOp::Min, 0.0, -0.0), Ok((-0f64).to_bits()));
    assert_eq!(apply(BinaryOp::Max, -0.0, 0.0), Ok(0f64.to_bits()));
}
