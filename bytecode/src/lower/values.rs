//! Moves typed values between words and memory, and takes them apart and puts them together.

use super::{Lowering, Shape, one};
use crate::Leaf;
use crate::flat::{Op, SlotData, Value, Values};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, Endian, Member, Type};

impl Lowering<'_> {
    /// The address of a new slot.
    pub(super) fn temporary(&mut self, ty: Type) -> Value {
        let layout = self.layout(ty);
        let slot = self.out.slots.push(SlotData { size: layout.size, align: layout.align });
        self.out.floating(Op::Slot(slot))
    }

    /// The address of a new slot that holds the bytes at `address`.
    pub(super) fn duplicate(&mut self, ty: Type, address: Value) -> Value {
        let copy = self.temporary(ty);
        self.store(ty, copy, &[address]);
        copy
    }

    /// Loads the value at `address`. A value that lives in memory is not copied, so it aliases
    /// those bytes.
    pub(super) fn borrow(&mut self, ty: Type, address: Value) -> Values {
        let Shape::Words(leaves) = self.shape(ty) else { return one(address) };
        let load = |leaf: &Leaf| {
            let address = self.displace(address, leaf.offset);
            self.emit(Op::Load(leaf.scalar), &[address])
        };
        leaves.iter().map(load).collect()
    }

    pub(super) fn store(&mut self, ty: Type, address: Value, value: &[Value]) {
        match self.shape(ty) {
            Shape::Words(leaves) => {
                for (leaf, &word) in leaves.iter().zip(value) {
                    let address = self.displace(address, leaf.offset);
                    self.emit(Op::Store(leaf.scalar), &[address, word]);
                }
            }
            Shape::Memory => {
                let size = self.out.constant(self.layout(ty).size);
                let pointers = self.shapes.pointers(self.types(), ty);
                self.emit(Op::Copy(pointers), &[address, value[0], size]);
            }
        }
    }

    pub(super) fn zeroed(&mut self, ty: Type) -> Values {
        let zero = self.out.constant(0);
        if let Shape::Words(leaves) = self.shape(ty) {
            return Values::from_elem(zero, leaves.len());
        }
        let (address, size) = (self.temporary(ty), self.out.constant(self.layout(ty).size));
        self.emit(Op::Fill(Scalar::U8), &[address, zero, size]);
        one(address)
    }

    /// A part of `whole`, a value of type `ty`.
    pub(super) fn part(&mut self, ty: Type, whole: &[Value], part: Member) -> Values {
        let Shape::Words(leaves) = self.shape(ty) else {
            let address = self.displace(whole[0], part.offset);
            return self.borrow(part.ty, address);
        };
        let wanted = self.leaves_of(part);
        let read = |inner: Leaf| {
            let (index, shift) = self.position(&leaves, inner);
            let word = self.shift(BinaryOp::Shr, whole[index], shift);
            self.reinterpret(word, leaves[index].scalar, inner.scalar)
        };
        wanted.into_iter().map(read).collect()
    }

    /// A value of type `ty` with the given parts. Any others come from `base`, or are unspecified.
    pub(super) fn assemble(
        &mut self,
        ty: Type,
        base: Option<&[Value]>,
        parts: &[(Member, Values)],
    ) -> Values {
        let Shape::Words(leaves) = self.shape(ty) else {
            let address = match base {
                Some(base) => self.duplicate(ty, base[0]),
                None => self.temporary(ty),
            };
            for (part, value) in parts {
                let address = self.displace(address, part.offset);
                self.store(part.ty, address, value);
            }
            return one(address);
        };
        // A field of a struct owns its words, but the fields of a variant may share one.
        let mut words = vec![None; leaves.len()];
        for (part, value) in parts {
            for (inner, &word) in self.leaves_of(*part).into_iter().zip(value) {
                let (index, shift) = self.position(&leaves, inner);
                let outer = leaves[index];
                let word = self.reinterpret(
                    word,
                    inner.scalar,
                    if inner == outer { inner.scalar } else { inner.scalar.unsigned() },
                );
                let word = self.shift(BinaryOp::Shl, word, shift);
                words[index] = Some(match words[index] {
                    Some(others) => {
                        self.emit(Op::Binary(BinaryOp::Or, Scalar::U64), &[others, word])
                    }
                    None => word,
                });
            }
        }
        let zero = self.out.constant(0);
        words
            .iter()
            .enumerate()
            .map(|(index, word)| word.unwrap_or(base.map_or(zero, |base| base[index])))
            .collect()
    }

    /// Truncates or extends `word`, which is normalised for `from`, to be normalised for `to`.
    pub(super) fn reinterpret(&mut self, word: Value, from: Scalar, to: Scalar) -> Value {
        let as_int = |scalar: Scalar| if scalar.is_float() { scalar.unsigned() } else { scalar };
        let (from, to) = (as_int(from), as_int(to));
        if from.words_fit(to) { word } else { self.emit(Op::Convert(from, to), &[word]) }
    }

    pub(super) fn displace(&mut self, address: Value, offset: u64) -> Value {
        if offset == 0 {
            return address;
        }
        let offset = self.out.constant(offset);
        self.emit(Op::Binary(BinaryOp::Add, Scalar::U64), &[address, offset])
    }

    /// The address of the element at `index`, computed in 64 bits.
    pub(super) fn element(&mut self, base: Value, element: Type, index: Value) -> Value {
        let distance = self.scale(index, self.layout(element).size);
        match self.out.as_constant(distance) {
            Some(offset) => self.displace(base, offset),
            None => self.emit(Op::Binary(BinaryOp::Add, Scalar::U64), &[base, distance]),
        }
    }

    /// The size in bytes of `count` values of type `ty`. It saturates, so an overflow exceeds any
    /// memory.
    pub(super) fn byte_count(&mut self, ty: Type, count: Value) -> Value {
        let size = self.layout(ty).size;
        if let Some(count) = self.out.as_constant(count) {
            return self.out.constant(count.saturating_mul(size));
        }
        let product = self.scale(count, size);
        if self.address_scalar().max_word().checked_mul(size).is_some() {
            return product;
        }
        let (size, most) = (self.out.constant(size), self.out.constant(u64::MAX));
        let overflows = self.emit(Op::Overflows(CheckedOp::Mul, Scalar::U64), &[count, size]);
        self.emit(Op::Select, &[overflows, most, product])
    }

    fn scale(&mut self, count: Value, size: u64) -> Value {
        match self.out.as_constant(count) {
            Some(count) => self.out.constant(count.wrapping_mul(size)),
            None if size == 1 => count,
            None => {
                let size = self.out.constant(size);
                self.emit(Op::Binary(BinaryOp::Mul, Scalar::U64), &[count, size])
            }
        }
    }

    fn shift(&mut self, op: BinaryOp, word: Value, bits: u64) -> Value {
        if bits == 0 {
            return word;
        }
        let bits = self.out.constant(bits);
        self.emit(Op::Binary(op, Scalar::U64), &[word, bits])
    }

    /// The scalars of a part of a value that lives in words, at their offsets in that value.
    fn leaves_of(&mut self, part: Member) -> Vec<Leaf> {
        let Shape::Words(leaves) = self.shape(part.ty) else {
            unreachable!("the parts of words are words")
        };
        leaves.iter().map(|leaf| Leaf { offset: part.offset + leaf.offset, ..*leaf }).collect()
    }

    /// The index of the leaf that contains `inner`, and the bit offset of `inner` within it.
    fn position(&self, leaves: &[Leaf], inner: Leaf) -> (usize, u64) {
        let index = leaves.partition_point(|leaf| leaf.end() <= inner.offset);
        let bytes = match self.module.target().endian() {
            Endian::Little => inner.offset - leaves[index].offset,
            Endian::Big => leaves[index].end() - inner.end(),
        };
        (index, bytes * 8)
    }
}
