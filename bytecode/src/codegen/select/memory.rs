//! Selects loads and stores, absorbing as much of the address as an instruction can compute.

use super::{Selector, opcode};
use crate::codegen::virtual_code::{Virtual, Virtuals};
use crate::flat::{Op, Value};
use crate::{Meaning, Number, Opcode};
use levare_ir::BinaryOp;
use levare_ir::scalar::Scalar;

/// The most constant additions that are folded into one address. The limit keeps long chains
/// linear.
const MAX_FOLDED_OFFSETS: usize = 8;

impl Selector<'_, '_> {
    pub(super) fn load(&mut self, result: Virtual, scalar: Scalar, address: Value) {
        let scalar =
            if scalar.is_signed() && scalar.size() < 8 { scalar } else { scalar.unsigned() };
        self.access(
            [Meaning::Load(scalar), Meaning::LoadIndexed(scalar)],
            result,
            address,
            scalar.size(),
        );
    }

    pub(super) fn store(&mut self, scalar: Scalar, address: Value, word: Value) {
        let (scalar, word) = (scalar.unsigned(), self.register(word));
        self.access(
            [Meaning::Store(scalar), Meaning::StoreIndexed(scalar)],
            word,
            address,
            scalar.size(),
        );
    }

    pub(super) fn check_index(&mut self, index: Value, len: Value) {
        let index = self.unwrapped(index).unwrap_or(index);
        match self.function.as_constant(len).map(i32::try_from) {
            Some(Ok(len)) => self.apply(Opcode::CheckIndexImm, None, &[index], len.into()),
            _ => self.apply(Opcode::CheckIndex, None, &[index, len], 0),
        }
    }

    /// The operand of `value`, if `value` only truncates it to pointer width. Accesses and index
    /// checks truncate by themselves.
    fn unwrapped(&self, value: Value) -> Option<Value> {
        let Op::Convert(from, to) = self.function[value].op else { return None };
        (!from.is_float() && to == self.function.address).then(|| self.function[value].args[0])
    }

    fn access(
        &mut self,
        [direct, indexed]: [Meaning; 2],
        data: Virtual,
        address: Value,
        size: u64,
    ) {
        let (mut base, mut displacement) = self.fold_offsets(address, 0, 1);
        let mut index = None;
        if let Some((sum_base, scaled, _)) = self.as_scaled_sum(base, |scale| scale == size) {
            (base, displacement) = self.fold_offsets(sum_base, displacement, 1);
            let folded;
            (folded, displacement) = self.fold_offsets(scaled, displacement, size);
            index = Some(folded);
        }
        let base = match self.function[base].op {
            Op::Slot(slot) if let Some(sum) = displace(displacement, self.frame.offset(slot)) => {
                displacement = sum;
                self.frame.address
            }
            _ => self.register(base),
        };
        let mut registers = Virtuals::from_slice(&[data, base]);
        registers.extend(index.map(|index| self.register(index)));
        self.plain(
            opcode(if index.is_some() { indexed } else { direct }),
            &registers,
            displacement,
        );
    }

    /// Folds the constants that are added to `value`, each times `scale`, into `displacement`, and
    /// drops truncations to pointer width. It stops at an edge argument such as `i + 1`, so that
    /// the old `i` need not stay live.
    fn fold_offsets(&self, mut value: Value, mut displacement: i64, scale: u64) -> (Value, i64) {
        let address = self.function.address;
        let keeps_address = |scalar: Scalar| !scalar.is_float() && scalar.size() >= address.size();
        for _ in 0..MAX_FOLDED_OFFSETS {
            match (self.function[value].op, &self.function[value].args[..]) {
                _ if self.passed.contains(value) => break,
                _ if let Some(whole) = self.unwrapped(value) => value = whole,
                (Op::Binary(BinaryOp::Add, scalar), &[rest, addend])
                    if keeps_address(scalar)
                        && let Some(addend) = self.function.as_constant(addend)
                        && let addend = scalar.signed().normalize(addend)
                        && let Some(sum) = displace(displacement, addend.wrapping_mul(scale)) =>
                {
                    (value, displacement) = (rest, sum);
                }
                _ => break,
            }
        }
        (value, displacement)
    }

    /// `value` as `base + index * scale`, for a scale that `accepts` takes.
    pub(super) fn as_scaled_sum(
        &self,
        value: Value,
        accepts: impl Fn(u64) -> bool,
    ) -> Option<(Value, Value, u64)> {
        let (left, right) = self.as_wide(value, BinaryOp::Add)?;
        self.scaled_sum(left, right, accepts)
    }

    pub(super) fn scaled_sum(
        &self,
        left: Value,
        right: Value,
        accepts: impl Fn(u64) -> bool,
    ) -> Option<(Value, Value, u64)> {
        let with_constant = |value, op| {
            let (index, amount) = self.as_wide(value, op)?;
            Some((index, self.function.as_constant(amount)?))
        };
        let scaled = |(base, value)| {
            let shifted = || {
                with_constant(value, BinaryOp::Shl).map(|(index, bits)| (index, 1 << (bits % 64)))
            };
            with_constant(value, BinaryOp::Mul)
                .or_else(shifted)
                .map(|(index, scale)| (base, index, scale))
        };
        // A slot makes the better base, since its offset is free.
        let (left, right) = if matches!(self.function[right].op, Op::Slot(_)) {
            (right, left)
        } else {
            (left, right)
        };
        let mut readings = [(left, right), (right, left)].into_iter().filter_map(scaled).peekable();
        // If the sum has a product with another scale, leave it whole: it is one `AddScaled`, which
        // other accesses may share.
        let unscaled = readings.peek().is_none().then_some((left, right, 1));
        readings.chain(unscaled).find(|&(_, _, scale)| accepts(scale))
    }
}

fn displace(displacement: i64, by: u64) -> Option<i64> {
    Some(displacement.wrapping_add(by.cast_signed()))
        .filter(|sum| sum.unsigned_abs() < Number::MAX_DISPLACEMENT.into())
}
