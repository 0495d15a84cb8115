//! Integer operations on normalised words.

use super::{Fault, Scalar, compare};
use crate::{BinaryOp, CompareOp, UnaryOp};

#[inline(always)]
pub(super) fn unary(op: UnaryOp, scalar: Scalar, word: u64) -> u64 {
    let spare = 64 - scalar.bits();
    let raw = scalar.unsigned().normalize(word);
    scalar.normalize(match op {
        UnaryOp::Neg => word.wrapping_neg(),
        UnaryOp::Abs if scalar.is_signed() => (word as i64).unsigned_abs(),
        UnaryOp::Not => !word,
        UnaryOp::CountOnes => raw.count_ones().into(),
        UnaryOp::LeadingZeros => (raw.leading_zeros() - spare).into(),
        UnaryOp::TrailingZeros => raw.trailing_zeros().min(scalar.bits()).into(),
        UnaryOp::SwapBytes => raw.swap_bytes() >> spare,
        UnaryOp::ReverseBits => raw.reverse_bits() >> spare,
        _ => word,
    })
}

#[inline(always)]
pub(super) fn binary(op: BinaryOp, scalar: Scalar, left: u64, right: u64) -> Result<u64, Fault> {
    let amount = right as u32 % scalar.bits();
    Ok(scalar.normalize(match op {
        BinaryOp::Add => left.wrapping_add(right),
        BinaryOp::Sub => left.wrapping_sub(right),
        BinaryOp::Mul => left.wrapping_mul(right),
        BinaryOp::Div => divide(scalar, left, right)?.0,
        BinaryOp::Rem => divide(scalar, left, right)?.1,
        BinaryOp::Min if compare(CompareOp::Lt, scalar, right, left) => right,
        BinaryOp::Max if compare(CompareOp::Gt, scalar, right, left) => right,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
        BinaryOp::Shl => left << amount,
        BinaryOp::Shr if scalar.is_signed() => (left as i64 >> amount) as u64,
        BinaryOp::Shr => left >> amount,
        BinaryOp::RotateLeft => rotate_left(scalar, left, amount),
        BinaryOp::RotateRight => rotate_left(scalar, left, amount.wrapping_neg()),
        _ => left,
    }))
}

/// The quotient and the remainder.
#[inline(always)]
fn divide(scalar: Scalar, left: u64, right: u64) -> Result<(u64, u64), Fault> {
    if right == 0 {
        Err(Fault::DivisionByZero)
    } else if !scalar.is_signed() {
        Ok((left / right, left % right))
    } else if right == u64::MAX && left == scalar.min_word() {
        Err(Fault::Overflow)
    } else {
        let (left, right) = (left as i64, right as i64);
        Ok((left.wrapping_div(right) as u64, left.wrapping_rem(right) as u64))
    }
}

#[inline(always)]
fn rotate_left(scalar: Scalar, word: u64, amount: u32) -> u64 {
    match scalar.size() {
        1 => (word as u8).rotate_left(amount).into(),
        2 => (word as u16).rotate_left(amount).into(),
        4 => (word as u32).rotate_left(amount).into(),
        _ => word.rotate_left(amount),
    }
}
