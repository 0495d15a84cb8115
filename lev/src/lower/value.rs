//! Expressions that compute: literals, operators, conversions, assignments and calls.

use levare_ir::{self as ir, CheckedOp, CompareOp, Type, Value};

use super::Lowerer;
use super::place::Place;
use crate::hir::{Callee, Conversion, ExprId, ExprKind};
use crate::syntax::ast::{BinaryOp, Comparison, Mutability, UnaryOp};
use crate::ty::Head;

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn value(&mut self, expr: ExprId) -> Value {
        self.at(expr, |this| this.compute(expr))
    }

    /// Evaluates `expr` for its effects. A read through a raw pointer is one, as it may be a fault.
    pub(super) fn discard(&mut self, expr: ExprId) {
        match self.body.exprs[self.body.storage_root(expr)].kind {
            ExprKind::Deref(pointer)
                if self.body.exprs[pointer].ty.is_thin_raw_pointer()
                    && !self.body.exprs[expr].ty.is_unsized() =>
            {
                self.value(expr);
            }
            _ => self.ignore(expr),
        }
    }

    /// As `let _ = expr`, which does not read a place.
    pub(super) fn ignore(&mut self, expr: ExprId) {
        if self.body.exprs[expr].kind.is_place() {
            self.place(expr);
        } else {
            self.at(expr, |this| this.execute(expr));
        }
    }

    fn compute(&mut self, expr: ExprId) -> Value {
        let ty = self.type_of(expr);
        match self.body.exprs[expr].kind {
            ExprKind::Zeroed => self.builder.undef(ty),
            ExprKind::Int(bits) if ty == Type::U128 => self.builder.u128(bits as u128),
            ExprKind::Int(value) => self.builder.int(ty, value),
            ExprKind::Float(value) if ty == Type::F32 => self.builder.f32(value.single),
            ExprKind::Float(value) => self.builder.f64(value.double),
            ExprKind::Str(text) => self.builder.str(text),
            ExprKind::Bytes(bytes) => {
                let global = self.builder.module_mut().literal(bytes, self.body.exprs[expr].span);
                self.builder.global_addr(global)
            }
            ExprKind::FunctionPointer(instance) => self.builder.func_addr(self.func(instance)),
            ExprKind::Construct { .. } | ExprKind::Array(_) | ExprKind::Repeat(_) => {
                self.aggregate(expr)
            }
            ExprKind::Borrow(place) => {
                self.promoted(expr, place).unwrap_or_else(|| self.pointer_to(place))
            }
            ExprKind::Unary(op, operand) => self.unary(op, operand),
            ExprKind::Binary(op, left, right) => {
                let (a, b) = (self.value(left), self.value(right));
                self.binary(op, a, b, left)
            }
            ExprKind::Compare(op, left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                self.builder.compare(compare_op(op), left, right)
            }
            ExprKind::Convert(conversion, operand) => self.convert(conversion, operand, expr),
            ExprKind::Call(callee, args) => self.call(expr, callee, args),
            kind if kind.is_place() => {
                let place = self.place(expr);
                self.read(place)
            }
            _ => self.execute(expr).unwrap_or_else(|| self.builder.undef(ty)),
        }
    }

    /// Static promotion: a shared borrow of an array of literals points to a constant global.
    fn promoted(&mut self, borrow: ExprId, place: ExprId) -> Option<Value> {
        match (self.body.exprs[borrow].ty.as_reference()?, self.body.exprs[place].kind) {
            ((Mutability::Shared, _), ExprKind::Temporary(_, value)) => self.static_array(value),
            _ => None,
        }
    }

    fn unary(&mut self, op: UnaryOp, operand: ExprId) -> Value {
        let value = self.value(operand);
        match op {
            UnaryOp::Neg if self.body.exprs[operand].ty.is_integer() => {
                let zero = self.builder.int(self.type_of(operand), 0);
                self.may_overflow(CheckedOp::Sub, zero, value)
            }
            UnaryOp::Neg => self.builder.unary(ir::UnaryOp::Neg, value),
            UnaryOp::Not => self.builder.unary(ir::UnaryOp::Not, value),
        }
    }

    fn may_overflow(&mut self, op: CheckedOp, left: Value, right: Value) -> Value {
        match self.overflow_checks {
            true => self.builder.checked(op, left, right),
            false => self.builder.warn_on_overflow(op, left, right),
        }
    }

    /// `left op right`, where `left` has the type of `operand`.
    fn binary(&mut self, op: BinaryOp, left: Value, right: Value, operand: ExprId) -> Value {
        let (wrapping, checked) = match op {
            BinaryOp::Add => (ir::BinaryOp::Add, Some(CheckedOp::Add)),
            BinaryOp::Sub => (ir::BinaryOp::Sub, Some(CheckedOp::Sub)),
            BinaryOp::Mul => (ir::BinaryOp::Mul, Some(CheckedOp::Mul)),
            BinaryOp::Shl => (ir::BinaryOp::Shl, Some(CheckedOp::Shl)),
            BinaryOp::Shr => (ir::BinaryOp::Shr, Some(CheckedOp::Shr)),
            BinaryOp::Div => (ir::BinaryOp::Div, None),
            BinaryOp::Rem => (ir::BinaryOp::Rem, None),
            BinaryOp::And => (ir::BinaryOp::And, None),
            BinaryOp::Or => (ir::BinaryOp::Or, None),
            BinaryOp::Xor => (ir::BinaryOp::Xor, None),
        };
        match checked.filter(|_| self.body.exprs[operand].ty.is_integer()) {
            Some(checked) => self.may_overflow(checked, left, right),
            None => self.builder.binary(wrapping, left, right),
        }
    }

    fn convert(&mut self, conversion: Conversion, operand: ExprId, expr: ExprId) -> Value {
        let (value, ty) = (self.value(operand), self.type_of(expr));
        match conversion {
            Conversion::Cast if self.is_wide_pointer(expr) => self.reinterpret(value, ty),
            Conversion::Cast => {
                let number = if self.body.exprs[operand].ty.is_enum() {
                    self.builder.tag(value)
                } else if self.is_wide_pointer(operand) {
                    self.builder.extract(0, value)
                } else {
                    value
                };
                self.builder.convert(ty, number)
            }
            Conversion::Never => {
                self.builder.unreachable();
                self.never(expr)
            }
            Conversion::Unsize => self.builder.unsize(value),
            Conversion::Erase(Some(adapter)) => {
                let parts = [
                    self.reinterpret(value, Type::BYTE_POINTER),
                    self.builder.func_addr(self.func(adapter)),
                ];
                self.builder.aggregate(ty, &parts)
            }
            Conversion::ToObject(Some(vtable)) => {
                let vtable = self.instances[vtable].global.expect("globals are declared first");
                let parts = [value, self.builder.global_addr(vtable)];
                let parts = parts.map(|part| self.reinterpret(part, Type::BYTE_POINTER));
                self.builder.aggregate(ty, &parts)
            }
            Conversion::Erase(None)
            | Conversion::ToObject(None)
            | Conversion::Reify
            | Conversion::Into => {
                unreachable!("instance resolution replaces these")
            }
        }
    }

    fn is_wide_pointer(&self, expr: ExprId) -> bool {
        let ty = self.body.exprs[expr].ty;
        ty.is_raw_pointer() && !ty.is_thin_raw_pointer()
    }

    pub(super) fn assign(&mut self, op: Option<BinaryOp>, target: ExprId, source: ExprId) {
        if let ExprKind::Repeat(element) = self.body.exprs[source].kind {
            let element = self.value(element);
            if let Place::Memory(address) = self.place(target) {
                return self.fill(address, element, source);
            }
            let address = self.scratch(self.type_of(source));
            self.fill(address, element, source);
            let (value, place) = (self.builder.load(address), self.place(target));
            return self.write(place, value);
        }
        let (mut value, place) = (self.value(source), self.place(target));
        if let Some(op) = op {
            let old = self.read(place);
            value = self.binary(op, old, value, target);
        }
        self.write(place, value);
    }

    fn call(&mut self, expr: ExprId, callee: Callee<'a>, args: &[ExprId]) -> Value {
        let mut values = Vec::with_capacity(args.len() + 1);
        let is_tail = self.plan.tail_calls.contains(&expr);
        let code = match callee {
            Callee::Value(code) if self.body.exprs[code].ty.head == Head::Signature => {
                Some(self.value(code))
            }
            Callee::Value(object) => {
                let object = self.value(object);
                values.push(self.builder.extract(0, object));
                Some(self.builder.extract(1, object))
            }
            _ => None,
        };
        values.extend(args.iter().map(|&arg| self.value(arg)));
        match (callee, code) {
            (Callee::Intrinsic(intrinsic, generics), _) => {
                return self.intrinsic(intrinsic, generics.args, &values, expr);
            }
            (Callee::Instance(instance), _) if !is_tail => {
                return self.builder.call(self.func(instance), &values);
            }
            (Callee::Instance(instance), _) => self.builder.tail_call(self.func(instance), &values),
            (_, Some(code)) if !is_tail => return self.builder.call_indirect(code, &values),
            (_, code) => {
                self.builder.tail_call_indirect(code.expect("the callee is a value"), &values)
            }
        }
        self.never(expr)
    }
}

fn compare_op(op: Comparison) -> CompareOp {
    match op {
        Comparison::Eq => CompareOp::Eq,
        Comparison::Ne => CompareOp::Ne,
        Comparison::Lt => CompareOp::Lt,
        Comparison::Le => CompareOp::Le,
        Comparison::Gt => CompareOp::Gt,
        Comparison::Ge => CompareOp::Ge,
    }
}
