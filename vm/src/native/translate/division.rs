//! Integer division. A constant divisor becomes a multiplication, by the method of Granlund and
//! Montgomery, "Division by Invariant Integers using Multiplication" (1994).

use super::Translator;
use super::registers::Content;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use levare_ir::BinaryOp;

impl Translator<'_> {
    /// The quotient or the remainder of two words.
    pub(super) fn divide(
        &mut self,
        op: BinaryOp,
        is_signed: bool,
        dividend: Value,
        divisor: Content,
    ) -> Value {
        let wants_remainder = op == BinaryOp::Rem;
        let Content::Constant(divisor @ 2..=0x7FFF_FFFF_FFFF_FFFF) = divisor else {
            let divisor = self.word(divisor);
            return self.divide_by_variable(wants_remainder, is_signed, dividend, divisor);
        };
        if wants_remainder && !is_signed && divisor.is_power_of_two() {
            return self.cursor.ins().band_imm_u(dividend, divisor.cast_signed() - 1);
        }
        let quotient = match is_signed {
            true => self.signed_quotient(dividend, divisor),
            false => self.unsigned_quotient(dividend, divisor),
        };
        match wants_remainder {
            true => self.scaled_sum(dividend, quotient, -divisor.cast_signed()),
            false => quotient,
        }
    }

    fn unsigned_quotient(&mut self, dividend: Value, divisor: u64) -> Value {
        let (shift, wide) = (divisor.ilog2(), u128::from(divisor));
        let multiplier = (1 << (64 + shift)) / wide + 1;
        let unshifted = if divisor.is_power_of_two() {
            dividend
        } else if multiplier * wide - (1 << (64 + shift)) <= 1 << shift {
            let multiplier = self.constant(multiplier as u64);
            self.cursor.ins().umulhi(dividend, multiplier)
        } else {
            // The multiplier needs 65 bits. The top one is added without overflow, by averaging.
            let low_bits = self.constant(((1 << (65 + shift)) / wide + 1) as u64);
            let high = self.cursor.ins().umulhi(dividend, low_bits);
            let difference = self.cursor.ins().isub(dividend, high);
            let half = self.cursor.ins().ushr_imm_u(difference, 1);
            self.cursor.ins().iadd(half, high)
        };
        self.cursor.ins().ushr_imm_u(unshifted, i64::from(shift))
    }

    fn signed_quotient(&mut self, dividend: Value, divisor: u64) -> Value {
        let shift = divisor.ilog2();
        let sign = self.cursor.ins().sshr_imm_u(dividend, 63);
        if divisor.is_power_of_two() {
            let bias = self.cursor.ins().ushr_imm_u(sign, i64::from(64 - shift));
            let biased = self.cursor.ins().iadd(dividend, bias);
            return self.cursor.ins().sshr_imm_u(biased, i64::from(shift));
        }
        // As a signed word, the multiplier is 2^64 too small. Adding the dividend makes up for that.
        let multiplier = self.constant(((1 << (64 + shift)) / u128::from(divisor) + 1) as u64);
        let high = self.cursor.ins().smulhi(dividend, multiplier);
        let unshifted = self.cursor.ins().iadd(high, dividend);
        let floor = self.cursor.ins().sshr_imm_u(unshifted, i64::from(shift));
        self.cursor.ins().isub(floor, sign)
    }

    /// Many processors divide 32-bit numbers several times as fast, so those get their own path.
    fn divide_by_variable(
        &mut self,
        wants_remainder: bool,
        is_signed: bool,
        dividend: Value,
        divisor: Value,
    ) -> Value {
        // The processor would raise a signal on zero, and might on -1.
        let shifted = self.offset_by(divisor, is_signed.into());
        let highest_bad = self.constant(is_signed.into());
        self.exit_if_compare(IntCC::UnsignedLessThanOrEqual, shifted, highest_bad);

        let [wide, done] = [(); 2].map(|()| self.new_block());
        let both = self.cursor.ins().bor(dividend, divisor);
        let high_bits = self.cursor.ins().ushr_imm_u(both, 32);
        self.leave_if(high_bits, wide);
        let [left, right] = [dividend, divisor].map(|word| self.cursor.ins().ireduce(I32, word));
        let narrow = self.hardware_divide(wants_remainder, false, left, right);
        let narrow = self.cursor.ins().uextend(I64, narrow);
        self.cursor.ins().jump(done, &[narrow.into()]);

        self.cursor.goto_bottom(wide);
        let result = self.hardware_divide(wants_remainder, is_signed, dividend, divisor);
        self.cursor.ins().jump(done, &[result.into()]);
        self.cursor.goto_bottom(done);
        self.cursor.func.dfg.append_block_param(done, I64)
    }

    fn hardware_divide(
        &mut self,
        wants_remainder: bool,
        is_signed: bool,
        dividend: Value,
        divisor: Value,
    ) -> Value {
        let ins = self.cursor.ins();
        match (wants_remainder, is_signed) {
            (false, false) => ins.udiv(dividend, divisor),
            (false, true) => ins.sdiv(dividend, divisor),
            (true, false) => ins.urem(dividend, divisor),
            (true, true) => ins.srem(dividend, divisor),
        }
    }
}
