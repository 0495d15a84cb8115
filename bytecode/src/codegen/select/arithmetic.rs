//! Selects arithmetic, comparisons and conversions.
//!
//! Each operation takes the best form that the opcode table has: with an immediate, on registers,
//! in 64 bits followed by a wrap, or as a `Rare` operation.

use super::{Selector, opcode};
use crate::codegen::virtual_code::Virtual;
use crate::flat::{Op, Value};
use crate::{Meaning, Opcode, Rare};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};

impl Selector<'_, '_> {
    pub(super) fn unary(&mut self, result: Virtual, op: UnaryOp, scalar: Scalar, arg: Value) {
        match op {
            UnaryOp::Not => self.binary_with_constant(
                result,
                BinaryOp::Xor,
                scalar,
                arg,
                scalar.normalize(u64::MAX),
            ),
            UnaryOp::Neg if !scalar.is_float() => {
                self.binary_with_constant(result, BinaryOp::Mul, scalar, arg, u64::MAX)
            }
            _ => {
                let ignores_sign = op.counts_bits() && scalar.size() == 8;
                let shared = if ignores_sign { Scalar::U64 } else { scalar };
                self.native_or_rare(
                    result,
                    Meaning::Unary(op, shared),
                    Rare::Unary(op, scalar),
                    &[arg],
                );
            }
        }
    }

    pub(super) fn binary(
        &mut self,
        result: Virtual,
        op: BinaryOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) {
        let commutes = op.is_bitwise() || matches!(op, BinaryOp::Add | BinaryOp::Mul);
        match (self.function.as_constant(left), self.function.as_constant(right)) {
            _ if scalar.is_float() => {}
            (_, Some(constant)) => {
                return self.binary_with_constant(result, op, scalar, left, constant);
            }
            (Some(constant), _) if commutes => {
                return self.binary_with_constant(result, op, scalar, right, constant);
            }
            _ if op == BinaryOp::Add && scalar.size() == 8 => {
                let fits = |scale: u64| scale != 1 && i32::try_from(scale.cast_signed()).is_ok();
                if let Some((base, index, scale)) = self.scaled_sum(left, right, fits) {
                    return self.apply(
                        Opcode::AddScaled,
                        Some(result),
                        &[base, index],
                        scale.cast_signed(),
                    );
                }
            }
            _ => {}
        }
        let operands = [self.register(left), self.register(right)];
        self.binary_on_registers(result, op, scalar, operands);
    }

    fn binary_on_registers(
        &mut self,
        result: Virtual,
        op: BinaryOp,
        scalar: Scalar,
        [left, right]: [Virtual; 2],
    ) {
        if let Some(opcode) = Opcode::find(Meaning::Binary(op, shared_scalar(op, scalar))) {
            self.plain(opcode, &[result, left, right], 0);
        } else {
            self.plain(
                Opcode::Rare,
                &[result, left, right],
                Rare::Binary(op, scalar).encode().into(),
            );
        }
    }

    fn binary_with_constant(
        &mut self,
        result: Virtual,
        op: BinaryOp,
        scalar: Scalar,
        left: Value,
        constant: u64,
    ) {
        let bits = u64::from(scalar.bits());
        let (op, constant) = match op {
            BinaryOp::Sub => (BinaryOp::Add, constant.wrapping_neg()),
            BinaryOp::RotateRight => (BinaryOp::RotateLeft, constant.wrapping_neg() % bits),
            _ if op.is_shift() => (op, constant % bits),
            _ => (op, constant),
        };
        if let (BinaryOp::Add, 8, Op::Slot(slot)) = (op, scalar.size(), self.function[left].op) {
            return self.add_constant(
                result,
                self.frame.address,
                self.frame.offset(slot).wrapping_add(constant),
            );
        }
        let left = self.register(left);
        let wraps = matches!(op, BinaryOp::Add | BinaryOp::Mul | BinaryOp::Shl);
        let form = match op {
            // Only the constant's low bits matter, so sign-extend them to get a small immediate.
            _ if wraps && scalar.size() < 4 => {
                let addend = scalar.signed().normalize(constant).cast_signed();
                return self.then_wrap(
                    result,
                    scalar,
                    Meaning::BinaryImm(op, Scalar::I64),
                    &[left],
                    addend,
                );
            }
            BinaryOp::And if constant > i32::MAX as u64 && constant <= u32::MAX.into() => {
                Scalar::U32
            }
            _ if op.is_bitwise() && scalar == Scalar::U32 && constant > i32::MAX as u64 => {
                Scalar::U32
            }
            // Dividing by -1 can overflow, which depends on the width.
            BinaryOp::Div | BinaryOp::Rem if constant == u64::MAX => scalar,
            BinaryOp::Div | BinaryOp::Rem | BinaryOp::Shr => widened(scalar),
            _ => shared_scalar(op, scalar),
        };
        let fits = form.normalize(constant as i32 as u64) == form.normalize(constant);
        match Opcode::find(Meaning::BinaryImm(op, form)) {
            Some(opcode) if fits => self.plain(opcode, &[result, left], (constant as i32).into()),
            _ => {
                let right = self.floating(Op::Const(constant));
                self.binary_on_registers(result, op, scalar, [left, right]);
            }
        }
    }

    /// Computes in 64 bits, and wraps the result to `scalar`.
    fn then_wrap(
        &mut self,
        result: Virtual,
        scalar: Scalar,
        wide: Meaning,
        args: &[Virtual],
        x: i64,
    ) {
        let unwrapped = self.fresh();
        self.plain(opcode(wide), &[&[unwrapped], args].concat(), x);
        self.plain(opcode(Meaning::Convert(Scalar::I64, scalar)), &[result, unwrapped], 0);
    }

    pub(super) fn checked(
        &mut self,
        result: Virtual,
        op: CheckedOp,
        scalar: Scalar,
        args: &[Value],
    ) {
        self.native_or_rare(result, Meaning::Checked(op, scalar), Rare::Checked(op, scalar), args);
    }

    pub(super) fn compare(
        &mut self,
        result: Virtual,
        op: CompareOp,
        scalar: Scalar,
        left: Value,
        right: Value,
    ) {
        let scalar = compared_as(op, scalar);
        if let Some(opcode) = Opcode::find(Meaning::CompareImm(op, scalar))
            && let Some(Ok(constant)) =
                self.function.as_constant(right).map(|it| i32::try_from(it.cast_signed()))
        {
            return self.apply(opcode, Some(result), &[left], constant.into());
        }
        let (op, args) = without_greater(op, [left, right]);
        self.native_or_rare(result, Meaning::Compare(op, scalar), Rare::Compare(op, scalar), &args);
    }

    pub(super) fn convert(&mut self, result: Virtual, from: Scalar, to: Scalar, arg: Value) {
        let meaning = match (from.is_float(), to.is_float()) {
            (false, false) if to.size() == 8 => Meaning::Move,
            (false, false) => Meaning::Convert(Scalar::I64, to),
            (false, true) if from != Scalar::U64 => Meaning::Convert(Scalar::I64, to),
            _ => Meaning::Convert(from, to),
        };
        self.native_or_rare(result, meaning, Rare::Convert(from, to), &[arg]);
    }

    fn native_or_rare(&mut self, result: Virtual, meaning: Meaning, rare: Rare, args: &[Value]) {
        match Opcode::find(meaning) {
            Some(opcode) => self.apply(opcode, Some(result), args, 0),
            None => self.rare(result, rare, args),
        }
    }

    pub(super) fn rare(&mut self, result: Virtual, rare: Rare, args: &[Value]) {
        let first = self.register(args[0]);
        let second = args.get(1).map_or(first, |&second| self.register(second));
        self.plain(Opcode::Rare, &[result, first, second], rare.encode().into());
    }
}

/// The scalar whose opcode for `op` also serves `scalar`.
fn shared_scalar(op: BinaryOp, scalar: Scalar) -> Scalar {
    match op {
        _ if scalar.is_float() => scalar,
        BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => Scalar::I64,
        BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Shl if scalar == Scalar::U64 => {
            Scalar::I64
        }
        BinaryOp::RotateLeft if scalar == Scalar::I64 => Scalar::U64,
        BinaryOp::Div | BinaryOp::Rem if !scalar.is_signed() => Scalar::U64,
        BinaryOp::Min | BinaryOp::Max => widened(scalar),
        _ => scalar,
    }
}

/// The scalar whose opcode for the comparison `op` also serves `scalar`.
pub(in crate::codegen) fn compared_as(op: CompareOp, scalar: Scalar) -> Scalar {
    match op {
        _ if scalar.is_float() => scalar,
        CompareOp::Eq | CompareOp::Ne => Scalar::I64,
        _ => widened(scalar),
    }
}

/// Rewrites `>` and `>=` by swapping the operands, since the table has neither on two registers.
pub(in crate::codegen) fn without_greater<T>(
    op: CompareOp,
    [left, right]: [T; 2],
) -> (CompareOp, [T; 2]) {
    if matches!(op, CompareOp::Gt | CompareOp::Ge) {
        (op.swapped(), [right, left])
    } else {
        (op, [left, right])
    }
}

fn widened(scalar: Scalar) -> Scalar {
    if scalar.is_signed() { Scalar::I64 } else { Scalar::U64 }
}
