//! Aggregates. Small ones are values; large ones are built where they will stay.

use levare_ir::{Type, Value};

use super::place::Place;
use super::{Lowerer, SMALL};
use crate::lev::hir::{ExprId, ExprKind};
use crate::lev::limits::with_stack;

impl Lowerer<'_, '_> {
    /// Whether `expr` makes an aggregate that is better stored piece by piece than held as a value.
    pub(super) fn is_built_in_memory(&self, expr: ExprId) -> bool {
        let is_large = || self.size_of(self.type_of(expr)) > SMALL;
        match self.body.exprs[expr].kind {
            ExprKind::Repeat(_) => true,
            ExprKind::Array(_) => is_large(),
            ExprKind::Construct { .. } => is_large() && !self.body.exprs[expr].ty.is_enum(),
            _ => false,
        }
    }

    /// Evaluates `expr` into memory that nothing in it can see.
    pub(super) fn build_at(&mut self, address: Value, expr: ExprId) {
        self.at(expr, |this| match this.body.exprs[expr].kind {
            ExprKind::Block(statements, Some(tail)) => {
                statements.iter().for_each(|&statement| this.discard(statement));
                this.build_at(address, tail);
            }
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
        let (ty, span) = (self.type_of(array), self.body.exprs[array].span);
        if self.is_literal(array) {
            let mut bytes = vec![0; self.size_of(ty) as usize];
            self.serialize(array, &mut bytes);
            let global = self.builder.module_mut().literal(&bytes, span);
            let (source, one) = (self.builder.global_addr(global), self.usize(1));
            let source = self.reinterpret(source, self.builder.type_of(address));
            self.builder.copy(address, source, one);
            return;
        }
        for (index, &element) in (0..).zip(elements) {
            let index = self.usize(index);
            let part = self.builder.element_addr(address, index);
            self.build_at(part, element);
        }
    }

    /// Whether `expr` is made of numbers, tuples, structs and arrays alone.
    fn is_literal(&self, expr: ExprId) -> bool {
        match self.body.exprs[expr].kind {
            ExprKind::Int(_) | ExprKind::Float(_) => true,
            ExprKind::Array(elements) => elements.iter().all(|&element| self.is_literal(element)),
            ExprKind::Construct { fields, .. } => {
                !self.body.exprs[expr].ty.is_enum()
                    && fields.iter().all(|&(_, field)| self.is_literal(field))
            }
            _ => false,
        }
    }

    /// Writes a literal as the target holds it, at the start of `bytes`.
    fn serialize(&self, expr: ExprId, bytes: &mut [u8]) {
        let (module, ty) = (self.builder.module(), self.type_of(expr));
        let mut part = |index: u32, part: ExprId| {
            let member = module.types().member(ty, index).expect("the aggregate has this part");
            with_stack(|| self.serialize(part, &mut bytes[member.offset as usize..]));
        };
        let word = match self.body.exprs[expr].kind {
            ExprKind::Array(elements) => {
                return (0..).zip(elements).for_each(|(index, &element)| part(index, element));
            }
            ExprKind::Construct { fields, .. } => {
                return fields.iter().for_each(|&(index, field)| part(index, field));
            }
            ExprKind::Int(value) => value as u64,
            ExprKind::Float(value) if ty == Type::F32 => value.single.to_bits().into(),
            ExprKind::Float(value) => value.double.to_bits(),
            _ => unreachable!("a literal holds nothing else"),
        };
        module.target().endian().write(&mut bytes[..self.size_of(ty) as usize], word);
    }

    pub(super) fn aggregate(&mut self, expr: ExprId) -> Value {
        let ty = self.type_of(expr);
        match self.body.exprs[expr].kind {
            ExprKind::Construct { variant, fields } if !self.is_built_in_memory(expr) => {
                let mut values: Vec<_> =
                    fields.iter().map(|&(index, field)| (index, self.value(field))).collect();
                values.sort_by_key(|&(index, _)| index);
                let values: Vec<_> = values.into_iter().map(|(_, value)| value).collect();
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
