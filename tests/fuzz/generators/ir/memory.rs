//! Slots, globals and the heap, reached through pointers that often alias.

use super::function::{Life, Operand, Statement, Writer};
use super::types::{self, MAX_SLICE};
use super::values::{is_record, is_sum};
use super::{Hazard, pick};
use levare::ir::{BinaryOp, CompareOp, Op, Type, TypeKind, Types};

impl Writer<'_, '_> {
    const MEMORY: &'static [(u32, Statement)] = &[
        (8, |w| w.load()),
        (10, |w| w.store()),
        (5, |w| w.field()),
        (5, |w| w.element()),
        (4, |w| w.global()),
        (3, |w| w.exchange()),
        (3, |w| w.pun()),
        (3, |w| w.bulk()),
        (2, |w| w.payload_in_place()),
        (2, |w| w.pointer_arithmetic()),
        (2, |w| {
            let sequence = w.sequence();
            let slice = w.subslice(sequence);
            w.keep(slice);
        }),
    ];

    pub fn memory_statement(&mut self) {
        self.weighted(Self::MEMORY)(self);
    }

    pub fn new_pointer(&mut self, pointee: Type, life: Life) -> Operand {
        let first = self.value(pointee, Life::Lasting);
        let pointer = if life == Life::Frame && !self.one_in(4) {
            let slot = self.builder.slot(pointee);
            self.inst(Op::SlotAddr(slot), &[])
        } else {
            let one = self.int(Type::USIZE, 1);
            self.inst(Op::Alloc(pointee), &[one])
        };
        if pointer.life == Life::Frame
            || !types::is_zeroable(self.types(), pointee)
            || self.one_in(2)
        {
            self.inst(Op::Store, &[pointer, first]);
        }
        pointer
    }

    pub fn new_slice(&mut self, element: Type, life: Life) -> Operand {
        if let Some(sequence) = self.find(life, |types, ty| {
            types::sequence(types, ty).is_some_and(|found| found.0 == element)
        }) {
            return self.subslice(sequence);
        }
        let (most, len) = (self.int(Type::USIZE, MAX_SLICE), self.input(Type::USIZE));
        let (len, value) =
            (self.binary(BinaryOp::Min, len, most), self.value(element, Life::Lasting));
        let first = self.inst(Op::Alloc(element), &[len]);
        self.inst(Op::Fill, &[first, value, len]);
        let ty = self.builder.types().slice(element);
        self.inst(Op::Aggregate(ty), &[first, len])
    }

    /// A pointer to a type that satisfies `accepts`, if the program has one.
    fn pointer_to(&mut self, accepts: fn(&Types, Type) -> bool) -> Option<Operand> {
        let found = self
            .find(Life::Frame, |types, ty| types.pointee(ty).is_some_and(|to| accepts(types, to)));
        if found.is_some() && !self.one_in(8) {
            return found;
        }
        let suitable: Vec<_> =
            self.world.types.iter().copied().filter(|&ty| accepts(self.types(), ty)).collect();
        let pointee = (!suitable.is_empty()).then(|| self.pick(&suitable))?;
        let pointer = self.new_pointer(pointee, Life::Frame);
        self.keep(pointer);
        Some(pointer)
    }

    fn pointer(&mut self) -> Operand {
        let pointer = self.pointer_to(|_, _| true).unwrap();
        if self.one_in(3)
            && self.risks(Hazard::Null)
            && types::size(self.types(), self.pointee(pointer)) > 0
        {
            let (null, condition) = (self.int(pointer.ty, 0), self.condition());
            let doubtful = self.inst(Op::Select, &[condition, null, pointer]);
            let value = self.inst(Op::Load, &[pointer]);
            self.inst(Op::Store, &[doubtful, value]);
        }
        pointer
    }

    fn pointee(&self, pointer: Operand) -> Type {
        self.types().pointee(pointer.ty).unwrap()
    }

    /// A slice, or a pointer to an array.
    pub fn sequence(&mut self) -> Operand {
        match self.find(Life::Frame, |types, ty| types::sequence(types, ty).is_some()) {
            Some(found) if !self.one_in(6) => found,
            _ => {
                let (element, len) = (self.any_type(), self.random.u64(1..=MAX_SLICE));
                let element = if self.one_in(3) || types::weight(self.types(), element) > 8 {
                    self.int_type()
                } else {
                    element
                };
                let array = self.builder.types().array(element, len);
                let new = if self.one_in(3) {
                    self.new_slice(element, Life::Frame)
                } else {
                    self.new_pointer(array, Life::Frame)
                };
                self.keep(new);
                new
            }
        }
    }

    /// The length of a sequence or a string.
    pub fn len(&mut self, sequence: Operand) -> Operand {
        match types::sequence(self.types(), sequence.ty) {
            Some((_, Some(len))) => self.int(Type::USIZE, len),
            _ => self.inst(Op::Extract(1), &[sequence]),
        }
    }

    /// A `usize` that is at most `most`.
    fn up_to(&mut self, most: Operand) -> Operand {
        let any = self.input_or_constant(Type::USIZE);
        match self.random.u8(..4) {
            0 => self.binary(BinaryOp::Min, any, most),
            1 => self.binary(BinaryOp::And, any, most),
            _ => {
                let count = self.with_int(BinaryOp::Add, most, 1);
                self.binary(BinaryOp::Rem, any, count)
            }
        }
    }

    /// A part of a sequence or a string, no longer than a slice may be.
    pub fn subslice(&mut self, sequence: Operand) -> Operand {
        let len = self.len(sequence);
        let start = if self.one_in(2) { self.int(Type::USIZE, 0) } else { self.up_to(len) };
        let longest = self.with_int(BinaryOp::Add, start, MAX_SLICE);
        let end = match self.random.u8(..3) {
            _ if self.risks(Hazard::Range) => self.up_to(longest),
            0 => {
                let room = self.binary(BinaryOp::Sub, len, start);
                let count = self.up_to(room);
                self.binary(BinaryOp::Add, start, count)
            }
            _ => len,
        };
        let end = self.binary(BinaryOp::Min, end, longest);
        self.inst(Op::Subslice, &[sequence, start, end])
    }

    fn load(&mut self) {
        let pointer = self.pointer();
        self.kept(Op::Load, &[pointer]);
    }

    fn store(&mut self) {
        let pointer = self.pointer();
        self.write_to(pointer);
    }

    fn write_to(&mut self, pointer: Operand) {
        let new = if self.one_in(2) {
            let old = self.inst(Op::Load, &[pointer]);
            self.derived(old, Life::Lasting)
        } else {
            self.value(self.pointee(pointer), Life::Lasting)
        };
        self.inst(Op::Store, &[pointer, new]);
    }

    /// Reads or writes through a pointer at once, which is what a fused instruction covers.
    pub fn access(&mut self, pointer: Operand) {
        if self.one_in(3) {
            self.keep(pointer);
        }
        if self.one_in(2) { self.kept(Op::Load, &[pointer]) } else { self.write_to(pointer) }
    }

    /// Swaps two values that may overlap, so each load must be a copy.
    fn exchange(&mut self) {
        let first = self.pointer();
        let second = self.value(first.ty, Life::Frame);
        let [a, b] = [first, second].map(|pointer| self.inst(Op::Load, &[pointer]));
        self.inst(Op::Store, &[first, b]);
        self.inst(Op::Store, &[second, a]);
        self.keep(a);
        self.keep(second);
    }

    fn field(&mut self) {
        let Some(mut pointer) = self.pointer_to(is_record) else { return };
        loop {
            let index = self.any_member(self.pointee(pointer));
            pointer = self.inst(Op::FieldAddr(index), &[pointer]);
            if !is_record(self.types(), self.pointee(pointer)) || self.one_in(2) {
                return self.access(pointer);
            }
        }
    }

    pub fn element(&mut self) {
        let sequence = self.sequence();
        self.index_into(sequence, Self::access);
    }

    /// Gives `then` the address of an element, behind a test that may or may not prove the index.
    pub fn index_into(&mut self, sequence: Operand, then: fn(&mut Self, Operand)) {
        let (len, is_risky) = (self.len(sequence), self.risks(Hazard::Index));
        let (index, is_inside) = if self.one_in(4) {
            // A signed test of a narrow index says nothing of negative ones.
            let (any, ty) = (self.input(Type::I8), self.pick(&[Type::I8, Type::I32]));
            let small = self.with_int(if is_risky { BinaryOp::Rem } else { BinaryOp::And }, any, 7);
            let [small, limit] = [small, len].map(|number| self.inst(Op::Convert(ty), &[number]));
            (
                self.inst(Op::Convert(Type::USIZE), &[small]),
                self.compare(CompareOp::Lt, small, limit),
            )
        } else {
            let index =
                if self.one_in(4) { self.input_or_constant(Type::USIZE) } else { self.up_to(len) };
            (index, self.compare(if is_risky { CompareOp::Le } else { CompareOp::Lt }, index, len))
        };
        self.when(is_inside, |w| {
            let element = w.inst(Op::ElementAddr, &[sequence, index]);
            then(w, element);
        });
    }

    /// A pointer to a constant is never kept, since any kept pointer may be written through.
    fn global(&mut self) {
        let global = pick(&mut self.random, &self.world.globals);
        let pointer = self.inst(Op::GlobalAddr(global), &[]);
        let read = |w: &mut Self, pointer| w.kept(Op::Load, &[pointer]);
        if self.builder.module().globals()[global].mutable {
            self.access(pointer);
        } else if types::sequence(self.types(), pointer.ty).is_some() {
            self.index_into(pointer, read);
        } else {
            read(self, pointer);
        }
    }

    /// Views some bytes of an object as another type.
    fn pun(&mut self) {
        let Some(pointer) = self.pointer_to(types::is_plain) else { return };
        let (any, size) = (self.any_type(), types::size(self.types(), self.pointee(pointer)));
        let ty = if types::is_plain(self.types(), any) { any } else { self.number_type() };
        let Some(room) = size.checked_sub(types::size(self.types(), ty)) else { return };
        let (room, fixed) = (self.int(Type::USIZE, room), self.random.u64(..=room));
        let offset = if self.one_in(3) { self.up_to(room) } else { self.int(Type::USIZE, fixed) };
        let bytes = self.inst(Op::Bitcast(Type::BYTE_POINTER), &[pointer]);
        let (start, to) =
            (self.inst(Op::Offset, &[bytes, offset]), self.builder.types().pointer(ty));
        let cast = self.pick(&[Op::Bitcast(to), Op::Convert(to)]);
        let punned = self.inst(cast, &[start]);
        self.access(punned);
    }

    fn bulk(&mut self) {
        let ([to, from], count) = if self.one_in(3) {
            let (to, count) = (self.pointer(), self.pick(&[0, 1, 1, 1]));
            ([to, self.value(to.ty, Life::Frame)], self.int(Type::USIZE, count))
        } else {
            let sequence = self.sequence();
            let first = self.subslice(sequence);
            let second = if self.one_in(3) {
                self.value(first.ty, Life::Frame)
            } else {
                self.subslice(sequence)
            };
            let [a, b] = [first, second].map(|slice| self.len(slice));
            (
                [first, second].map(|slice| self.inst(Op::Extract(0), &[slice])),
                self.binary(BinaryOp::Min, a, b),
            )
        };
        if self.one_in(3) {
            let value = self.value(self.pointee(to), Life::Lasting);
            self.inst(Op::Fill, &[to, value, count]);
        } else {
            self.inst(Op::Copy, &[to, from, count]);
        }
    }

    /// The address of a payload is never kept, since the variant may change under it.
    fn payload_in_place(&mut self) {
        let Some(pointer) = self.pointer_to(is_sum) else { return };
        let ((variant, tag, fields), actual) =
            (self.any_variant(self.pointee(pointer)), self.inst(Op::LoadTag, &[pointer]));
        self.when_tag_is(actual, tag, |w| {
            for field in 0..fields.len() as u32 {
                let address = w.inst(Op::PayloadAddr { variant, field }, &[pointer]);
                if w.one_in(2) { w.write_to(address) } else { w.kept(Op::Load, &[address]) }
            }
        });
    }

    /// Walks back from the end of a slice. Only the distance between two addresses is looked at.
    fn pointer_arithmetic(&mut self) {
        let sequence = self.sequence();
        let slice = self.subslice(sequence);
        let [first, len] = [0, 1].map(|field| self.inst(Op::Extract(field), &[slice]));
        let (end, op) = (self.inst(Op::Offset, &[first, len]), self.pick(CompareOp::ALL));
        self.kept(Op::Compare(op), &[first, end]);
        let [low, high] =
            [first, end].map(|pointer| self.inst(Op::Convert(Type::USIZE), &[pointer]));
        self.kept(Op::Binary(BinaryOp::Sub), &[high, low]);
        let is_filled = self.compare(CompareOp::Lt, first, end);
        self.when(is_filled, |w| {
            let end = if w.one_in(2) { end } else { w.inst(Op::Convert(end.ty), &[high]) };
            let back = w.int(Type::ISIZE, -1);
            let last = Operand { life: slice.life, ..w.inst(Op::Offset, &[end, back]) };
            w.access(last);
            let shorter = w.with_int(BinaryOp::Sub, len, 1);
            w.kept(Op::Insert(1), &[slice, shorter]);
        });
    }

    /// Lets a pointer, even one into the frame, escape into a slot and come back later.
    pub fn hold_in_slot(&mut self) {
        let held = self.pointer();
        let slot = self.builder.slot(held.ty);
        let holder = self.inst(Op::SlotAddr(slot), &[]);
        self.inst(Op::Store, &[holder, held]);
        let (condition, other) = (self.condition(), self.value(held.ty, Life::Frame));
        self.when(condition, |w| _ = w.inst(Op::Store, &[holder, other]));
        self.some_statements();
        let back = Operand { life: Life::Frame, ..self.inst(Op::Load, &[holder]) };
        self.access(back);
        if matches!(self.types().kind(self.pointee(held)), TypeKind::Bool | TypeKind::Int(_)) {
            self.kept(Op::Compare(CompareOp::Eq), &[back, held]);
        }
    }
}
