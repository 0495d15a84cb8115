//! Integer operations. `levare_ir::scalar` defines what each must give.

use super::Translator;
use super::registers::{Content, type_of};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};
use levare_bytecode::Rare;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};

/// The result of the last operation that was found not to overflow. In a constant, each arithmetic
/// instruction follows such a check of the same operands.
#[derive(Clone, Copy)]
pub(super) struct CheckedResult {
    op: BinaryOp,
    scalar: Scalar,
    operands: [Content; 2],
    result: Content,
}

pub(super) fn condition_code(op: CompareOp, scalar: Scalar) -> IntCC {
    let signed = match op {
        CompareOp::Eq => IntCC::Equal,
        CompareOp::Ne => IntCC::NotEqual,
        CompareOp::Lt => IntCC::SignedLessThan,
        CompareOp::Le => IntCC::SignedLessThanOrEqual,
        CompareOp::Gt => IntCC::SignedGreaterThan,
        CompareOp::Ge => IntCC::SignedGreaterThanOrEqual,
    };
    if scalar.is_signed() { signed } else { signed.unsigned() }
}

impl Translator<'_> {
    pub(super) fn integer_operation(
        &mut self,
        operation: Rare,
        left: Content,
        right: Content,
    ) -> Content {
        match operation {
            Rare::Unary(op, scalar) => self.unary(op, scalar, left),
            Rare::Binary(op, scalar) => self.binary(op, scalar, left, right),
            Rare::Checked(op, scalar) => {
                self.exit_on_overflow(op, scalar, left, right);
                self.binary(op.wrapping(), scalar, left, right)
            }
            Rare::Overflows(op, scalar) => {
                Content::Exact(Scalar::U8, self.overflows(op, scalar, left, right).0)
            }
            Rare::Compare(op, scalar) => {
                let flag = self.compare_integers(condition_code(op, scalar), left, right);
                Content::Exact(Scalar::U8, flag)
            }
            Rare::MulHigh => {
                let (left, right) = (self.word(left), self.word(right));
                Content::Exact(Scalar::U64, self.cursor.ins().umulhi(left, right))
            }
            Rare::Convert(from, to) if from == to => left,
            Rare::Convert(from, to) if to.is_float() => {
                let (word, ins) = (self.word(left), self.cursor.ins());
                let float = match from.is_signed() {
                    true => ins.fcvt_from_sint(type_of(to), word),
                    false => ins.fcvt_from_uint(type_of(to), word),
                };
                Content::Exact(to, float)
            }
            Rare::Convert(_, to) => self.normalize(left, to),
        }
    }

    fn normalize(&mut self, content: Content, scalar: Scalar) -> Content {
        match content {
            Content::Exact(own, _) if !own.is_float() && own.words_fit(scalar) => content,
            _ => Content::Exact(scalar, self.value(content, scalar)),
        }
    }

    fn unary(&mut self, op: UnaryOp, scalar: Scalar, operand: Content) -> Content {
        if op == UnaryOp::Abs && scalar.is_signed() {
            let word = self.word(operand);
            let magnitude = self.cursor.ins().iabs(word);
            return self.normalize(Content::word(magnitude), scalar);
        }
        let (value, ins) = (self.value(operand, scalar), self.cursor.ins());
        let result = match op {
            UnaryOp::Neg => ins.ineg(value),
            UnaryOp::Not => ins.bnot(value),
            UnaryOp::CountOnes => ins.popcnt(value),
            UnaryOp::LeadingZeros => ins.clz(value),
            UnaryOp::TrailingZeros => ins.ctz(value),
            UnaryOp::SwapBytes if scalar.size() > 1 => ins.bswap(value),
            UnaryOp::ReverseBits => ins.bitrev(value),
            _ => value,
        };
        Content::Exact(scalar, result)
    }

    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> Content {
        use BinaryOp::*;
        if let Some(result) = self.checked_result(op, scalar, left, right) {
            return result;
        }
        if matches!(op, Div | Rem | Min | Max | Shr) {
            let word = self.binary_on_words(op, scalar, left, right);
            return self.normalize(Content::word(word), scalar);
        }
        if let (Mul, Content::Constant(factor)) = (op, right)
            && scalar.unsigned().normalize(factor).is_power_of_two()
        {
            return self.binary(
                Shl,
                scalar,
                left,
                Content::Constant(factor.trailing_zeros().into()),
            );
        }
        // A bitwise operation keeps two narrow operands narrow, which saves extending them.
        let scalar = match (left, right) {
            (Content::Exact(own @ (Scalar::I32 | Scalar::U32), _), Content::Exact(other, _))
                if matches!(op, And | Or | Xor) && scalar.size() == 8 && own == other =>
            {
                own
            }
            _ => scalar,
        };
        let (left, right, ins) =
            (self.value(left, scalar), self.value(right, scalar), self.cursor.ins());
        let result = match op {
            Add => ins.iadd(left, right),
            Sub => ins.isub(left, right),
            Mul => ins.imul(left, right),
            And => ins.band(left, right),
            Or => ins.bor(left, right),
            Xor => ins.bxor(left, right),
            Shl => ins.ishl(left, right),
            RotateLeft => ins.rotl(left, right),
            RotateRight => ins.rotr(left, right),
            _ => left,
        };
        Content::Exact(scalar, result)
    }

    /// The operations whose low bits depend on the operands' high bits.
    fn binary_on_words(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> Value {
        let (left, is_signed) = (self.word(left), scalar.is_signed());
        let right = match op {
            BinaryOp::Div | BinaryOp::Rem => return self.divide(op, is_signed, left, right),
            BinaryOp::Shr if scalar.size() < 8 => self.shift_amount(right, scalar),
            _ => self.word(right),
        };
        let ins = self.cursor.ins();
        match (op, is_signed) {
            (BinaryOp::Min, true) => ins.smin(left, right),
            (BinaryOp::Min, false) => ins.umin(left, right),
            (BinaryOp::Max, true) => ins.smax(left, right),
            (BinaryOp::Max, false) => ins.umax(left, right),
            (_, true) => ins.sshr(left, right),
            (_, false) => ins.ushr(left, right),
        }
    }

    fn shift_amount(&mut self, amount: Content, scalar: Scalar) -> Value {
        let mask = scalar.bits() - 1;
        if let Content::Constant(amount) = amount {
            return self.constant(amount & u64::from(mask));
        }
        let amount = self.word(amount);
        self.cursor.ins().band_imm_u(amount, i64::from(mask))
    }

    fn checked_result(
        &self,
        op: BinaryOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> Option<Content> {
        let last = self.path.last_checked?;
        let is_same_type = last.scalar == scalar || last.scalar.size() == 8 && scalar.size() == 8;
        let has_same_operands = last.operands == [left, right]
            || last.operands == [right, left] && matches!(op, BinaryOp::Add | BinaryOp::Mul);
        (last.op == op && is_same_type && has_same_operands).then_some(last.result)
    }

    pub(super) fn exit_on_overflow(
        &mut self,
        op: CheckedOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) {
        let (overflows, result) = self.overflows(op, scalar, left, right);
        self.exit_if(overflows);
        self.path.last_checked = result.map(|result| CheckedResult {
            op: op.wrapping(),
            scalar,
            operands: [left, right],
            result: Content::word(result),
        });
    }

    /// Whether an operation on normalised words overflows and, unless it is a shift, its result if
    /// it does not. A comparison is used where one will do, since Cranelift fuses only those with a
    /// branch.
    fn overflows(
        &mut self,
        op: CheckedOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> (Value, Option<Value>) {
        use IntCC::*;
        let (a, b) = (self.word(left), self.word(right));
        let wrapped = match op {
            CheckedOp::Add => self.cursor.ins().iadd(a, b),
            CheckedOp::Sub => self.cursor.ins().isub(a, b),
            CheckedOp::Mul => self.cursor.ins().imul(a, b),
            CheckedOp::Shl | CheckedOp::Shr => {
                let bits = i64::from(scalar.bits());
                return (self.cursor.ins().icmp_imm_u(UnsignedGreaterThanOrEqual, b, bits), None);
            }
            _ => unreachable!("the test of every operation sees that each has its arm"),
        };
        if scalar.size() < 8 {
            let narrow = self.normalize(Content::word(wrapped), scalar);
            let narrow = self.word(narrow);
            return (self.cursor.ins().icmp(NotEqual, narrow, wrapped), Some(wrapped));
        }
        let ins = self.cursor.ins();
        let (result, flag) = match (op, scalar.is_signed(), right) {
            (CheckedOp::Mul, true, _) => ins.smul_overflow(a, b),
            (CheckedOp::Mul, false, _) => ins.umul_overflow(a, b),
            (CheckedOp::Add, false, _) => (wrapped, ins.icmp(UnsignedLessThan, wrapped, a)),
            (_, false, _) => (wrapped, ins.icmp(UnsignedLessThan, a, b)),
            (_, true, Content::Constant(step)) => {
                let should_rise = (step.cast_signed() >= 0) == (op == CheckedOp::Add);
                let code = if should_rise { SignedLessThan } else { SignedGreaterThan };
                (wrapped, ins.icmp(code, wrapped, a))
            }
            (CheckedOp::Add, true, _) => ins.sadd_overflow(a, b),
            (_, true, _) => ins.ssub_overflow(a, b),
        };
        (flag, Some(result))
    }

    /// Compares two words.
    pub(super) fn compare_integers(&mut self, code: IntCC, left: Content, right: Content) -> Value {
        if let (Content::Exact(scalar, value), Content::Constant(0)) = (left, right)
            && !scalar.is_float()
            && matches!(code, IntCC::Equal | IntCC::NotEqual)
        {
            return self.cursor.ins().icmp_imm_u(code, value, 0);
        }
        let (left, right) = (self.word(left), self.word(right));
        self.cursor.ins().icmp(code, left, right)
    }

    pub(super) fn select(&mut self, result: u32, condition: u32, if_true: u32, if_false: u32) {
        let [condition, if_true, if_false] =
            [condition, if_true, if_false].map(|register| self.read_exact(register));
        // Testing a comparison's own flag lets Cranelift fuse the two.
        let condition = match condition {
            Content::Exact(Scalar::U8, flag) => flag,
            _ => self.word(condition),
        };
        let (if_true, if_false) = (self.word(if_true), self.word(if_false));
        let chosen = self.cursor.ins().select(condition, if_true, if_false);
        self.write(result, Content::word(chosen));
    }

    pub(super) fn add_scaled(&mut self, result: u32, base: u32, index: u32, scale: i64) {
        let (base, index) = (self.read_word(base), self.read_word(index));
        let sum = self.scaled_sum(base, index, scale);
        self.write(result, Content::word(sum));
    }

    pub(super) fn scaled_sum(&mut self, base: Value, index: Value, scale: i64) -> Value {
        let offset = match scale {
            1 => index,
            2.. if scale.count_ones() == 1 => {
                self.cursor.ins().ishl_imm_u(index, i64::from(scale.ilog2()))
            }
            _ => self.cursor.ins().imul_imm_s(index, scale),
        };
        self.cursor.ins().iadd(base, offset)
    }

    pub(super) fn offset_by(&mut self, word: Value, offset: i64) -> Value {
        if offset == 0 { word } else { self.cursor.ins().iadd_imm_s(word, offset) }
    }
}
