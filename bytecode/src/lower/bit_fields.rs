//! Reads and writes bit-fields, one byte at a time.
//!
//! Checked evaluation knows bytes, not bits. So a write makes all the bytes of its bit-field
//! initialised, and their other bits zero if they were not.

use super::wide::Pair;
use super::{Lowering, one};
use crate::flat::{Op, Value, Values};
use levare_ir::sanitizer::{Hook, Taint};
use levare_ir::scalar::Scalar;
use levare_ir::{self as ir, BinaryOp, BitField, Member, Type};
use std::collections::BTreeMap;

/// A struct or a union that has bit-fields.
#[derive(Clone, Copy)]
pub(super) enum Holder<'v> {
    /// The lowered form of a value.
    Value(&'v [Value]),
    /// The address of one.
    Address(Value),
    /// One that is being built, whose bytes are zero.
    New,
}

/// The bytes that writes have changed, by their offsets.
pub(super) type Changes = BTreeMap<u64, Value>;

impl Lowering<'_> {
    /// The value of the bit-field `index` of a `ty`.
    pub(super) fn read_bits(&mut self, ty: Type, holder: Holder, index: u32) -> Values {
        let (start, field) = self.bit_field(ty, index);
        let bytes = Vec::from_iter((0..field.size()).map(|it| self.byte(ty, holder, start + it)));
        for &taint in bytes.iter().filter_map(|byte| byte.get(1)) {
            self.hook(Hook::Number, &[taint]);
        }
        let mut halves = [self.out.constant(0); 2];
        for piece in field.pieces(self.module.target().endian()) {
            let byte = bytes[usize::from(piece.byte)][0];
            let bits = self.move_bits(byte, piece.byte_shift, piece.ones(), piece.value_shift % 64);
            let half = &mut halves[usize::from(piece.value_shift / 64)];
            *half = self.binary(BinaryOp::Or, *half, bits);
        }
        let last = usize::from(field.bits > 64);
        if field.is_signed {
            let spare = self.out.constant(u64::from(field.bits).wrapping_neg() % 64);
            let top = self.binary(BinaryOp::Shl, halves[last], spare);
            halves[last] = self.emit(Op::Binary(BinaryOp::Shr, Scalar::I64), &[top, spare]);
        }
        let [low, high] = halves;
        let pair = match field.ty.wide() {
            None => return one(low),
            Some(_) if last == 0 => self.extend(low, field.is_signed),
            Some(_) => Pair { low, high },
        };
        self.words_of(pair)
    }

    /// Adds to `changes` what writing `value` to the bit-field `index` of a `ty` does.
    pub(super) fn write_bits(
        &mut self,
        ty: Type,
        holder: Holder,
        (index, value): (u32, ir::Value),
        changes: &mut Changes,
    ) {
        if self.is_checked() {
            self.use_number(value);
        }
        let ((start, field), Pair { low, high }) = (self.bit_field(ty, index), self.pair(value));
        let mut written = [0; 17];
        field.write(&mut written, self.module.target().endian(), u128::MAX);
        for (offset, &mask) in (start..start + field.size()).zip(&written) {
            let old = match changes.get(&offset) {
                _ if mask == u8::MAX => self.out.constant(0),
                Some(&byte) => byte,
                None => self.initialised_byte(ty, holder, offset),
            };
            changes.insert(offset, self.move_bits(old, 0, !mask, 0));
        }
        for piece in field.pieces(self.module.target().endian()) {
            let half = if piece.value_shift < 64 { low } else { high };
            let bits = self.move_bits(half, piece.value_shift % 64, piece.ones(), piece.byte_shift);
            let byte = changes.entry(start + u64::from(piece.byte));
            byte.and_modify(|byte| *byte = self.binary(BinaryOp::Or, *byte, bits));
        }
    }

    /// The changed bytes as parts of their holder.
    pub(super) fn changed_parts(&mut self, changes: Changes) -> Vec<(Member, Values)> {
        let taint = self.is_checked().then(|| self.taint_constant(Taint::PLAIN));
        let part = |(offset, byte)| {
            (Member { ty: Type::U8, offset }, [byte].into_iter().chain(taint).collect())
        };
        changes.into_iter().map(part).collect()
    }

    pub(super) fn store_bits(&mut self, ty: Type, address: Value, index: u32, value: ir::Value) {
        let mut changes = Changes::new();
        self.write_bits(ty, Holder::Address(address), (index, value), &mut changes);
        for (member, byte) in self.changed_parts(changes) {
            let address = self.displace(address, member.offset);
            self.store(member.ty, address, &byte);
        }
    }

    fn bit_field(&self, ty: Type, index: u32) -> (u64, BitField) {
        let field = self.types().bit_field(ty, index).expect("the verifier has seen a bit-field");
        (self.member(ty, index).offset, field)
    }

    /// The word of the byte at `offset`, followed by its taint if it has one.
    fn byte(&mut self, ty: Type, holder: Holder, offset: u64) -> Values {
        match holder {
            Holder::Value(whole) => self.part(ty, whole, Member { ty: Type::U8, offset }),
            Holder::Address(address) => {
                let address = self.displace(address, offset);
                self.borrow(Type::U8, address)
            }
            Holder::New => one(self.out.constant(0)),
        }
    }

    /// That byte, or zero if it is uninitialised.
    fn initialised_byte(&mut self, ty: Type, holder: Holder, offset: u64) -> Value {
        let byte = self.byte(ty, holder, offset);
        let Some(&taint) = byte.get(1) else { return byte[0] };
        let (zero, flag) = (self.out.constant(0), self.taint_constant(Taint::uninit(1, None)));
        let is_uninit = self.binary(BinaryOp::And, taint, flag);
        let [byte, taint] =
            [byte[0], taint].map(|word| self.emit(Op::Select, &[is_uninit, zero, word]));
        self.hook(Hook::Number, &[taint]);
        byte
    }

    /// `(word >> from & mask) << to`
    fn move_bits(&mut self, word: Value, from: u8, mask: u8, to: u8) -> Value {
        let (low, mask) =
            (self.shift(BinaryOp::Shr, word, from.into()), self.out.constant(mask.into()));
        let bits = self.binary(BinaryOp::And, low, mask);
        self.shift(BinaryOp::Shl, bits, to.into())
    }
}
