//! Moves typed values between words and memory, and takes them apart and puts them together.

use super::{Lowering, Shape, one};
use crate::Leaf;
use crate::flat::{Op, SlotData, Value, Values};
use levare_ir::sanitizer::{Hook, Taint};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, Endian, Member, Type};

impl Lowering<'_> {
    /// The address of a new slot.
    pub(super) fn temporary(&mut self, ty: Type) -> Value {
        let layout = self.layout(ty);
        // The shadow records one site for each pointer-sized granule, so checked slots share none.
        let granule = if self.is_checked() { self.address_scalar().size() } else { 1 };
        let slot =
            self.out.slots.push(SlotData { size: layout.size, align: layout.align.max(granule) });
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
        let (mut words, mut taints) = (Values::new(), Values::new());
        for leaf in leaves.iter() {
            let address = self.displace(address, leaf.offset);
            if self.is_checked() {
                taints.push(self.hook(Hook::Get(leaf.size()), &[address]));
            }
            words.push(self.emit(Op::Load(leaf.scalar), &[address]));
        }
        words.extend(taints);
        words
    }

    pub(super) fn store(&mut self, ty: Type, address: Value, value: &[Value]) {
        match self.shape(ty) {
            Shape::Words(leaves) => {
                for (index, (leaf, &word)) in leaves.iter().zip(value).enumerate() {
                    let address = self.displace(address, leaf.offset);
                    if let Some(&taint) = value.get(leaves.len() + index) {
                        self.hook(Hook::Put(leaf.size()), &[address, taint]);
                    }
                    self.emit(Op::Store(leaf.scalar), &[address, word]);
                }
            }
            Shape::Memory => {
                let size = self.out.constant(self.layout(ty).size);
                let pointers = self.shapes.pointers(self.types(), ty);
                if self.is_checked() {
                    self.copy_shadow(ty, [address, value[0], size]);
                }
                self.emit(Op::Copy(pointers), &[address, value[0], size]);
            }
        }
        if self.is_checked() {
            self.clear_padding(ty, address);
        }
    }

    pub(super) fn zeroed(&mut self, ty: Type) -> Values {
        self.zeros(ty, |_| Taint::PLAIN)
    }

    /// Its bytes are zero all the same, so that unchecked code gives the same result on every run.
    pub(super) fn uninit(&mut self, ty: Type) -> Values {
        self.zeros(ty, |size| Taint::uninit(size, None))
    }

    /// A value whose bytes are zero. `taint` gives the taint of a word of some size.
    fn zeros(&mut self, ty: Type, taint: fn(u8) -> Taint) -> Values {
        let zero = self.out.constant(0);
        if let Shape::Words(leaves) = self.shape(ty) {
            let mut words = Values::from_elem(zero, leaves.len());
            if self.is_checked() {
                words.extend(leaves.iter().map(|leaf| self.taint_constant(taint(leaf.size()))));
            }
            return words;
        }
        let (address, size) = (self.temporary(ty), self.out.constant(self.layout(ty).size));
        if self.is_checked() {
            let taint = self.taint_constant(taint(1));
            self.hook(Hook::Fill, &[address, taint, size]);
            if self.layout(ty).holds_union {
                self.hook(Hook::ForgetMembers, &[address, size]);
            }
        }
        self.emit(Op::Fill(Scalar::U8), &[address, zero, size]);
        one(address)
    }

    /// A part of `whole`, a value of type `ty`.
    pub(super) fn part(&mut self, ty: Type, whole: &[Value], part: Member) -> Values {
        let Shape::Words(leaves) = self.shape(ty) else {
            let address = self.displace(whole[0], part.offset);
            return self.borrow(part.ty, address);
        };
        let (mut words, mut taints) = (Values::new(), Values::new());
        for inner in self.leaves_of(part) {
            let (index, shift) = self.position(&leaves, inner);
            let word = self.shift(BinaryOp::Shr, whole[index], shift);
            words.push(self.reinterpret(word, leaves[index].scalar, inner.scalar));
            match whole.get(leaves.len() + index) {
                Some(&taint) if inner.size() < leaves[index].size() => {
                    let part = Hook::Part { offset: shift as u8 / 8, size: inner.size() };
                    taints.push(self.hook(part, &[taint]));
                }
                taint => taints.extend(taint.copied()),
            }
        }
        words.extend(taints);
        words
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
            if self.is_checked() && base.is_none() {
                self.mark_as_padding(address, 0, self.layout(ty).size);
            }
            for (part, value) in parts {
                let address = self.displace(address, part.offset);
                self.store(part.ty, address, value);
            }
            return one(address);
        };
        // A field of a struct owns its words, but those of a variant or a union may share one.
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
                let others = words[index].or(base.map(|base| base[index]));
                words[index] = Some(match others.filter(|_| inner.size() < outer.size()) {
                    Some(others) if base.is_some() => {
                        let kept = !(inner.scalar.unsigned().max_word() << shift);
                        let kept = self.out.constant(kept);
                        let others = self.binary(BinaryOp::And, others, kept);
                        self.binary(BinaryOp::Or, others, word)
                    }
                    Some(others) => self.binary(BinaryOp::Or, others, word),
                    None => word,
                });
            }
        }
        let zero = self.out.constant(0);
        let unassigned = |index: usize| base.map_or(zero, |base| base[index]);
        let mut words: Values = words
            .iter()
            .enumerate()
            .map(|(index, word)| word.unwrap_or(unassigned(index)))
            .collect();
        if self.is_checked() {
            words.extend(self.assemble_taints(&leaves, base, parts));
        }
        words
    }

    /// The taints of the words that [`assemble`](Self::assemble) gives. What is unspecified is padding.
    fn assemble_taints(
        &mut self,
        leaves: &[Leaf],
        base: Option<&[Value]>,
        parts: &[(Member, Values)],
    ) -> Values {
        let mut taints: Values = match base {
            Some(base) => base[leaves.len()..].into(),
            None => leaves
                .iter()
                .map(|leaf| self.taint_constant(Taint::uninit(leaf.size(), None)))
                .collect(),
        };
        for (part, value) in parts {
            for (inner, &taint) in self.leaves_of(*part).into_iter().zip(&value[value.len() / 2..])
            {
                let (index, shift) = self.position(leaves, inner);
                let merge = Hook::Merge { offset: shift as u8 / 8, size: inner.size() };
                let is_whole = inner.size() == leaves[index].size();
                taints[index] =
                    if is_whole { taint } else { self.hook(merge, &[taints[index], taint]) };
            }
        }
        taints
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

    pub(super) fn shift(&mut self, op: BinaryOp, word: Value, bits: u64) -> Value {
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
