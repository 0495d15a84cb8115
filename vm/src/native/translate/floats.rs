//! Float operations. Those that the processor lacks are left to a helper.

use super::Translator;
use super::registers::{Content, type_of};
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use levare_bytecode::Rare;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CompareOp, UnaryOp};

impl Translator<'_> {
    /// `None` if the operation needs a helper.
    pub(super) fn float_operation(
        &mut self,
        operation: Rare,
        left: Content,
        right: Content,
    ) -> Option<Content> {
        match operation {
            Rare::Unary(op @ (UnaryOp::Neg | UnaryOp::Abs), scalar) => {
                Some(self.change_sign(op, scalar, left))
            }
            Rare::Unary(op, scalar) => self.float_unary(op, scalar, left),
            Rare::Binary(op, scalar) => self.float_binary(op, scalar, left, right),
            Rare::Compare(op, scalar) => {
                Some(Content::Exact(Scalar::U8, self.compare_floats(op, scalar, left, right)))
            }
            Rare::Convert(from, to) => Some(self.convert_float(from, to, left)),
            Rare::Checked(..) | Rare::Overflows(..) | Rare::MulHigh => None,
        }
    }

    /// These work on bits, and so keep a NaN as it is.
    fn change_sign(&mut self, op: UnaryOp, scalar: Scalar, operand: Content) -> Content {
        match self.exact(operand) {
            Content::Exact(own, float) if own == scalar => {
                let ins = self.cursor.ins();
                let result = if op == UnaryOp::Neg { ins.fneg(float) } else { ins.fabs(float) };
                Content::Exact(scalar, result)
            }
            operand => {
                let sign = 1 << (scalar.bits() - 1);
                let (op, mask) =
                    if op == UnaryOp::Neg { (BinaryOp::Xor, sign) } else { (BinaryOp::And, !sign) };
                self.binary(op, Scalar::U64, operand, Content::Constant(mask))
            }
        }
    }

    fn float_unary(&mut self, op: UnaryOp, scalar: Scalar, operand: Content) -> Option<Content> {
        let (float, ins) = (self.value(operand, scalar), self.cursor.ins());
        let result = match op {
            UnaryOp::Sqrt => ins.sqrt(float),
            _ if !self.input.host.can_round => return None,
            UnaryOp::Floor => ins.floor(float),
            UnaryOp::Ceil => ins.ceil(float),
            UnaryOp::Trunc => ins.trunc(float),
            UnaryOp::RoundTiesEven => ins.nearest(float),
            _ => return None,
        };
        Some(Content::Computed(scalar, result))
    }

    fn float_binary(
        &mut self,
        op: BinaryOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> Option<Content> {
        let (left, right) = (self.value(left, scalar), self.value(right, scalar));
        if matches!(op, BinaryOp::Min | BinaryOp::Max) {
            // The guest's minimum and maximum skip a NaN, and Cranelift's propagate it.
            let has_nan = self.cursor.ins().fcmp(FloatCC::Unordered, left, right);
            self.exit_if(has_nan);
        }
        let ins = self.cursor.ins();
        Some(match op {
            BinaryOp::Add => Content::Computed(scalar, ins.fadd(left, right)),
            BinaryOp::Sub => Content::Computed(scalar, ins.fsub(left, right)),
            BinaryOp::Mul => Content::Computed(scalar, ins.fmul(left, right)),
            BinaryOp::Div => Content::Computed(scalar, ins.fdiv(left, right)),
            BinaryOp::Min => Content::Exact(scalar, ins.fmin(left, right)),
            BinaryOp::Max => Content::Exact(scalar, ins.fmax(left, right)),
            _ => return None,
        })
    }

    pub(super) fn mul_add(&mut self, scalar: Scalar, result: u32, operands: [u32; 3]) {
        if !self.input.host.has_fma {
            return self.call_helper();
        }
        let operands = operands.map(|register| self.read_as(register, scalar));
        let [a, b, c] = operands.map(|content| self.value(content, scalar));
        let sum = self.cursor.ins().fma(a, b, c);
        self.write(result, Content::Computed(scalar, sum));
    }

    pub(super) fn compare_floats(
        &mut self,
        op: CompareOp,
        scalar: Scalar,
        left: Content,
        right: Content,
    ) -> Value {
        let code = match op {
            CompareOp::Eq => FloatCC::Equal,
            CompareOp::Ne => FloatCC::NotEqual,
            CompareOp::Lt => FloatCC::LessThan,
            CompareOp::Le => FloatCC::LessThanOrEqual,
            CompareOp::Gt => FloatCC::GreaterThan,
            CompareOp::Ge => FloatCC::GreaterThanOrEqual,
        };
        let (left, right) = (self.value(left, scalar), self.value(right, scalar));
        self.cursor.ins().fcmp(code, left, right)
    }

    fn convert_float(&mut self, from: Scalar, to: Scalar, operand: Content) -> Content {
        let (float, ins) = (self.value(operand, from), self.cursor.ins());
        let word = match to {
            _ if from == to => return operand,
            Scalar::F32 => return Content::Computed(to, ins.fdemote(type_of(to), float)),
            Scalar::F64 => return Content::Computed(to, ins.fpromote(type_of(to), float)),
            _ if to.is_signed() => ins.fcvt_to_sint_sat(I64, float),
            _ => ins.fcvt_to_uint_sat(I64, float),
        };
        if to.size() == 8 {
            return Content::word(word);
        }
        let (min, max) = (self.constant(to.min_word()), self.constant(to.max_word()));
        if !to.is_signed() {
            return Content::word(self.cursor.ins().umin(word, max));
        }
        let at_most_max = self.cursor.ins().smin(word, max);
        Content::word(self.cursor.ins().smax(at_most_max, min))
    }
}
