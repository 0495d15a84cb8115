//! Division by an immediate, as a multiplication by its reciprocal.
//!
//! A 64-bit `div` takes up to 90 cycles on many processors. Loading computes the multiplier and the
//! shift of Granlund and Montgomery's "Division by Invariant Integers using Multiplication", and
//! keeps them in the cell: the multiplier in X, the divisor in Y, and the shift in C.

use super::cell::Cell;
use super::form::Field;
use levare_bytecode::{Instruction, Meaning};
use levare_ir::BinaryOp;

/// The multiplier of a divisor below 2. It leaves the division to the slow path.
const NO_RECIPROCAL: u64 = 0;

/// Rewrites the cell of `instruction`, if that divides by an immediate.
pub(super) fn prepare(instruction: Instruction, cell: &mut Cell) {
    let Meaning::BinaryImm(BinaryOp::Div | BinaryOp::Rem, scalar) = instruction.opcode.meaning()
    else {
        return;
    };
    (cell.x, cell.y) = (NO_RECIPROCAL, instruction.x);
    if let Ok(divisor @ 2..) = u32::try_from(instruction.x) {
        let shift = (divisor - 1).ilog2();
        let precision = u64::BITS + shift + u32::from(!scalar.is_signed());
        // For an unsigned division the multiplier has 65 bits, and `quotient` adds the top one.
        cell.x = ((1u128 << precision) / u128::from(divisor) + 1) as u64;
        cell.registers[Field::C as usize] = shift as u8;
    }
}

/// `dividend` divided by the cell's Y, rounded towards zero, if the cell has a reciprocal.
#[inline(always)]
pub(super) fn quotient(cell: &Cell, is_signed: bool, dividend: u64) -> Option<u64> {
    let (multiplier, shift) = (cell.x, cell.register(Field::C) as u32);
    if multiplier == NO_RECIPROCAL {
        return None;
    }
    Some(if is_signed {
        let (multiplier, dividend) = (multiplier as i64, dividend as i64);
        let high = ((multiplier as i128).wrapping_mul(dividend as i128) >> 64) as i64;
        high.wrapping_add(dividend).wrapping_shr(shift).wrapping_sub(dividend >> 63) as u64
    } else {
        let high = ((multiplier as u128).wrapping_mul(dividend as u128) >> 64) as u64;
        (dividend.wrapping_sub(high) >> 1).wrapping_add(high).wrapping_shr(shift)
    })
}
