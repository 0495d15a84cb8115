//! Unions and bit-fields, as values and in memory.

use super::function::{Life, Operand, Writer};
use super::types;
use levare::ir::{Op, Type, TypeKind};

impl Writer<'_, '_> {
    /// A value in which all that a field can read is initialised.
    pub fn new_overlay(&mut self, ty: Type) -> Operand {
        let fields = Vec::from_iter(types::overlaid(self.types(), ty).into_iter().map(|it| it.1));
        if let TypeKind::Union(_) = self.kind(ty) {
            let (blank, all) =
                (self.inst(Op::Uninit(ty), &[]), self.value(fields[0], Life::Lasting));
            return self.inst(Op::Insert(0), &[blank, all]);
        }
        let fields = self.value_list(&fields, Life::Lasting);
        self.inst(Op::Aggregate(ty), &fields)
    }

    /// `old`, with one field computed from another.
    pub fn changed_overlay(&mut self, old: Operand) -> Operand {
        let fields = types::overlaid(self.types(), old.ty);
        let [(from, _), (to, ty)] = [(); 2].map(|()| self.pick(&fields));
        let part = self.inst(Op::Extract(from), &[old]);
        let part = if part.ty == ty {
            self.derived(part, Life::Lasting)
        } else {
            self.value(ty, Life::Lasting)
        };
        self.inst(Op::Insert(to), &[old, part])
    }

    /// Writes one field of a value in a slot, and reads another.
    pub fn overlay_statement(&mut self) {
        let found = self.find(Life::Lasting, |types, ty| !types::overlaid(types, ty).is_empty());
        let whole = found.unwrap_or_else(|| {
            let ty = types::overlay(self.builder.types(), &mut self.random);
            self.new_overlay(ty)
        });
        let (slot, fields) = (self.builder.slot(whole.ty), types::overlaid(self.types(), whole.ty));
        let pointer = self.inst(Op::SlotAddr(slot), &[]);
        self.inst(Op::Store, &[pointer, whole]);
        let [(from, _), (to, ty)] = [(); 2].map(|()| self.pick(&fields));
        let part = self.value(ty, Life::Lasting);
        if self.types().bit_field(whole.ty, to).is_some() {
            self.inst(Op::StoreBits(to), &[pointer, part]);
        } else {
            let address = self.inst(Op::FieldAddr(to), &[pointer]);
            self.inst(Op::Store, &[address, part]);
        }
        if self.types().bit_field(whole.ty, from).is_some() {
            self.kept(Op::LoadBits(from), &[pointer]);
        }
        self.kept(Op::Load, &[pointer]);
    }
}
