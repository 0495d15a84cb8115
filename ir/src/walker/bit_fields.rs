//! Reads and writes bit-fields.
//!
//! Checked evaluation knows bytes, not bits. So a write makes all the bytes of its bit-field
//! initialised, and their other bits zero if they were not.

use super::checks::Checking;
use super::control::{Run, Trapping};
use super::datum::{Datum, Shadow};
use crate::sanitizer::{Byte, Hook, Taint};
use crate::{BitField, Member, Type, Value};

impl Run<'_> {
    /// The bytes that hold the bit-field `index` of a `whole`, and its place among them.
    pub(super) fn bit_field(&self, whole: Type, index: u32) -> Option<(Member, BitField)> {
        Some((self.member(whole, index), self.types().bit_field(whole, index)?))
    }

    fn bit_field_behind(&self, pointer: Value, index: u32) -> (u64, Member, BitField) {
        let found = self.bit_field(self.pointee(pointer), index);
        let (bytes, field) = found.expect("verified IR has a bit-field here");
        (self.advance(self.word(pointer), bytes.offset, 1), bytes, field)
    }

    pub(super) fn read_bits(&self, field: BitField, bytes: &[u8]) -> Datum {
        self.integer(field.ty, field.read(bytes, self.types().target().endian()))
    }

    pub(super) fn load_bits(&self, pointer: Value, index: u32) -> Trapping<Datum> {
        let (address, _, field) = self.bit_field_behind(pointer, index);
        Ok(self.read_bits(field, self.walker.memory.bytes(address, field.size())?))
    }

    pub(super) fn store_bits(&mut self, pointer: Value, index: u32, value: Value) -> Trapping {
        let (address, _, field) = self.bit_field_behind(pointer, index);
        let (bits, endian) = (self.bits(value), self.types().target().endian());
        let bytes = self.walker.memory.bytes_mut(address, field.size())?;
        field.write(bytes, endian, bits);
        Ok(())
    }

    /// Writes a bit-field in `whole`, which is a copy of the bytes of `base` if there is one.
    pub(super) fn put_bits(
        &self,
        whole: &mut [u8],
        base: Option<Value>,
        (member, field): (Member, BitField),
        value: Value,
    ) {
        let bytes = &mut whole[self.range(member)];
        if let Some(Shadow::Bytes(shadow)) = base.map(|base| self.get(base).shadow()) {
            clear_uninit(bytes, &shadow[self.range(member)]);
        }
        field.write(bytes, self.types().target().endian(), self.bits(value));
    }

    pub(super) fn check_load_bits(&mut self, pointer: Value, index: u32) -> Checking {
        let (address, bytes, _) = self.bit_field_behind(pointer, index);
        self.check_payloads(pointer)?;
        self.check_access(false, pointer, bytes.offset, bytes.ty, 1)?;
        let shadow = self.shadow_at(address, bytes.ty)?;
        self.use_bytes(&shadow)
    }

    pub(super) fn check_store_bits(
        &mut self,
        pointer: Value,
        index: u32,
        value: Value,
    ) -> Checking {
        let (address, bytes, field) = self.bit_field_behind(pointer, index);
        self.check_access(true, pointer, bytes.offset, bytes.ty, 1)?;
        let shadow = self.shadow_at(address, bytes.ty)?;
        self.check_write_of_bits(field, &shadow, value)?;
        if let Shadow::Bytes(shadow) = &shadow {
            clear_uninit(self.walker.memory.bytes_mut(address, field.size())?, shadow);
        }
        self.hook(Hook::Fill, &[address, Taint::PLAIN.0, field.size()]).map(drop)
    }

    /// Checks `value`, and the bits that share bytes with its bit-field, whose shadow is `old`.
    pub(super) fn check_write_of_bits(
        &mut self,
        field: BitField,
        old: &Shadow,
        value: Value,
    ) -> Checking {
        self.use_number(value)?;
        let Shadow::Bytes(old) = old else { return Ok(()) };
        let ends = [(0, field.first_bit), (old.len() - 1, (field.first_bit + field.bits) % 8)];
        let shared = ends.into_iter().filter(|&(_, bit)| bit != 0).map(|(index, _)| old[index]);
        self.use_bytes(&Shadow::Bytes(shared.filter(|it| !matches!(it, Byte::Uninit(_))).collect()))
    }

    /// Checks that each byte with this shadow is a number.
    pub(super) fn use_bytes(&mut self, shadow: &Shadow) -> Checking {
        let Shadow::Bytes(bytes) = shadow else { return Ok(()) };
        bytes.iter().try_for_each(|&byte| {
            self.hook(Hook::Number, &[Taint::from_bytes([byte], self.pointer_size()).0]).map(drop)
        })
    }
}

fn clear_uninit(bytes: &mut [u8], shadow: &[Byte]) {
    let uninit = bytes.iter_mut().zip(shadow).filter(|(_, it)| matches!(it, Byte::Uninit(_)));
    uninit.for_each(|(byte, _)| *byte = 0);
}
