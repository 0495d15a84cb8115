//! Aggregates. Small ones are SSA values, and large ones are built in place at their destination.

use levare_ir::{GlobalDef, Init, Value};

use super::place::Place;
use super::{Lowerer, SMALL, literal_bytes};
use crate::hir::{Expr, ExprId, ExprKind};

impl Lowerer<'_, '_> {
    /// Whether `expr` makes an aggregate that is better stored piece by piece than held as a value.
    pub(super) fn is_built_in_memory(&self, expr: ExprId) -> bool {
        let is_large = || self.size_of(self.type_of(expr)) > SMALL;
        match self.body.exprs[expr].kind {
            ExprKind::Repeat(_) => true,
            ExprKind::Array(_) => is_large(),
            ExprKind::Construct { .. } => {
                let ty = self.body.exprs[expr].ty;
                is_large() && !ty.is_enum() && !ty.is_union()
            }
            _ => false,
        }
    }

    /// Evaluates `expr` directly into `address`, which `expr` must not be able to read.
    pub(super) fn build_at(&mut self, address: Value, expr: ExprId) {
        self.at(expr, |this| match this.body.exprs[expr].kind {
            ExprKind::Block(statements, Some(tail)) => this.in_scope(|this| {
                statements.iter().for_each(|&statement| this.discard(statement));
                this.build_at(address, tail);
            }),
            ExprKind::Repeat(element) => {
                let element = this.value(element);
                this.fill(address, element, expr);
            }
            ExprKind::Array(elements) if this.is_built_in_memory(expr) => {
                this.build_array(address, elements, expr)
            }
            ExprKind::Construct { fields, .. } if this.is_built_in_memory(expr) => {
                for &(index, field) in fields {
                    let part = this.builder.field_addr(index, address);
                    this.build_at(part, field);
                }
            }
            _ => {
                let value = this.value(expr);
                this.builder.store(address, value);
            }
        });
    }

    /// Fills the array at `address`, which has the type of `array`.
    pub(super) fn fill(&mut self, address: Value, element: Value, array: ExprId) {
        let elements = self.builder.unsize(address);
        let first = self.builder.slice_pointer(elements);
        let count = self.usize(self.body.exprs[array].ty.array_length().unwrap_or(0));
        self.builder.fill(first, element, count);
    }

    fn build_array(&mut self, address: Value, elements: &[ExprId], array: ExprId) {
        if let Some(source) = self.static_array(array) {
            let one = self.usize(1);
            self.builder.copy(address, source, one);
            return;
        }
        for (index, &element) in (0..).zip(elements) {
            let index = self.usize(index);
            let part = self.builder.element_addr(address, index);
            self.build_at(part, element);
        }
    }

    /// The address of a constant that holds `expr`, if that is an array of literals.
    pub(super) fn static_array(&mut self, expr: ExprId) -> Option<Value> {
        let Expr { kind: ExprKind::Array(_), span, .. } = self.body.exprs[expr] else {
            return None;
        };
        let bytes = literal_bytes(self.builder.module(), self.body, expr)?;
        let def = GlobalDef::constant("", self.type_of(expr), Init::Bytes(bytes.into()), span);
        let global = self.builder.module_mut().add_global(def);
        Some(self.builder.global_addr(global))
    }

    pub(super) fn aggregate(&mut self, expr: ExprId) -> Value {
        let ty = self.type_of(expr);
        match self.body.exprs[expr].kind {
            ExprKind::Construct { fields: &[(index, member)], .. }
                if self.body.exprs[expr].ty.is_union() =>
            {
                let member = self.value(member);
                self.builder.union(ty, index, member)
            }
            ExprKind::Construct { variant, fields } if !self.is_built_in_memory(expr) => {
                // Evaluate the fields in source order, but pass them in declaration order.
                let mut values = vec![None; fields.len()];
                for &(index, field) in fields {
                    values[index as usize] = Some(self.value(field));
                }
                let values: Vec<_> =
                    values.iter().map(|value| value.expect("every field is given once")).collect();
                match self.body.exprs[expr].ty.is_enum() {
                    true => self.builder.variant(ty, variant, &values),
                    false => self.builder.aggregate(ty, &values),
                }
            }
            ExprKind::Array(elements) if !self.is_built_in_memory(expr) => {
                let values: Vec<_> = elements.iter().map(|&element| self.value(element)).collect();
                self.builder.aggregate(ty, &values)
            }
            _ => {
                let address = self.scratch(ty);
                self.build_at(address, expr);
                self.read(Place::Memory(address))
            }
        }
    }
}
