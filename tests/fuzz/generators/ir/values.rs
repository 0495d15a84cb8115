//! Values of any type, and what can be done with aggregates outside memory.

use super::function::{Life, Operand, Writer};
use super::{Hazard, types};
use levare::ir::{CompareOp, Op, Type, TypeKind, Types};

impl Writer<'_, '_> {
    /// A value whose pointers last at least as long as `life`.
    pub fn value(&mut self, ty: Type, life: Life) -> Operand {
        match self.find(life, |_, found| found == ty) {
            Some(found) if !self.one_in(5) => found,
            _ => self.new_value(ty, life),
        }
    }

    pub fn value_list(&mut self, types: &[Type], life: Life) -> Vec<Operand> {
        types.iter().map(|&ty| self.value(ty, life)).collect()
    }

    pub fn new_value(&mut self, ty: Type, life: Life) -> Operand {
        if self.one_in(12) && types::is_zeroable(self.types(), ty) {
            return self.inst(Op::Undef(ty), &[]);
        }
        match self.kind(ty) {
            _ if ty.wide().is_some() => self.wide_input(ty),
            _ if !types::overlaid(self.types(), ty).is_empty() => self.new_overlay(ty),
            TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) | TypeKind::Float(_) => {
                self.input_or_constant(ty)
            }
            TypeKind::Pointer(pointee) => self.new_pointer(pointee, life),
            TypeKind::Slice(element) => self.new_slice(element, life),
            TypeKind::Str => self.literal(),
            TypeKind::Function(_) => {
                let leaf = super::pick(&mut self.random, &self.world.leaves);
                self.inst(Op::FuncAddr(leaf), &[])
            }
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                let (variant, _, fields) = self.any_variant(ty);
                let fields = self.value_list(&fields, life);
                self.inst(Op::Variant(ty, variant), &fields)
            }
            TypeKind::Array(element, len @ 6..) => {
                let few = self.value_list(&[element; 3], life);
                let elements: Vec<_> = (0..len).map(|_| self.pick(&few)).collect();
                self.inst(Op::Aggregate(ty), &elements)
            }
            _ => {
                let fields = self.value_list(&types::members(self.types(), ty), life);
                self.inst(Op::Aggregate(ty), &fields)
            }
        }
    }

    /// A value like `old`, and where possible computed from it.
    pub fn derived(&mut self, old: Operand, life: Life) -> Operand {
        match self.kind(old.ty) {
            _ if old.ty.wide().is_some() => self.wide_computed(old),
            _ if !types::overlaid(self.types(), old.ty).is_empty() => self.changed_overlay(old),
            TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) | TypeKind::Float(_) => {
                self.computed(old)
            }
            TypeKind::Slice(_) => self.subslice(old),
            _ if is_record(self.types(), old.ty) && !self.one_in(3) => {
                let index = self.any_member(old.ty);
                let part = self.inst(Op::Extract(index), &[old]);
                let part = self.derived(part, life);
                self.inst(Op::Insert(index), &[old, part])
            }
            _ => self.value(old.ty, life),
        }
    }

    pub fn any_member(&mut self, ty: Type) -> u32 {
        self.random.u32(..types::members(self.types(), ty).len() as u32)
    }

    /// The index, the tag and the fields of a variant.
    pub fn any_variant(&mut self, ty: Type) -> (u32, i128, Vec<Type>) {
        let mut variants = types::variants(self.types(), ty);
        let index = self.random.u32(..variants.len() as u32);
        let (tag, fields) = variants.swap_remove(index as usize);
        (index, tag, fields)
    }

    pub fn aggregate_statement(&mut self) {
        let ty = self.any_type();
        let whole = self.value(ty, Life::Frame);
        let result = match self.random.u8(..6) {
            0 => {
                let (condition, other) = (self.condition(), self.value(ty, Life::Frame));
                self.inst(Op::Select, &[condition, whole, other])
            }
            1 => self.derived(whole, Life::Frame),
            _ if is_sum(self.types(), ty) => return self.read_payload(whole),
            2..5 if is_record(self.types(), ty) => {
                let index = self.any_member(ty);
                self.inst(Op::Extract(index), &[whole])
            }
            _ => self.new_value(ty, Life::Frame),
        };
        self.keep(result);
    }

    fn read_payload(&mut self, sum: Operand) {
        let (variant, tag, fields) = self.any_variant(sum.ty);
        let read = |w: &mut Self| {
            (0..fields.len() as u32)
                .for_each(|field| w.kept(Op::Payload { variant, field }, &[sum]))
        };
        if self.risks(Hazard::Variant) {
            return read(self);
        }
        let actual = self.inst(Op::Tag, &[sum]);
        self.when_tag_is(actual, tag, |w| {
            read(w);
            w.arithmetic();
        });
    }

    pub fn when_tag_is(&mut self, actual: Operand, tag: i128, write: impl FnOnce(&mut Self)) {
        self.keep(actual);
        let expected = self.int(actual.ty, tag);
        let is_variant = self.compare(CompareOp::Eq, actual, expected);
        self.when(is_variant, write);
    }
}

/// Whether `ty` is a struct, a tuple or an array, with at least one member.
pub fn is_record(types: &Types, ty: Type) -> bool {
    !matches!(types.kind(ty), TypeKind::Slice(_) | TypeKind::Str)
        && !types::members(types, ty).is_empty()
}

pub fn is_sum(types: &Types, ty: Type) -> bool {
    matches!(types.kind(ty), TypeKind::Optional(_) | TypeKind::Enum(_))
}
