//! What each instruction does, apart from calls.

use super::control::{Run, Trapping, obey};
use super::datum::{Bytes, Datum, is_slice};
use super::layout;
use crate::sanitizer::{Hook, Interrupt};
use crate::scalar::{self, Scalar, Wide};
use crate::{
    FloatStyle, FloatType, Global, Inst, Layout, Member, Op, Stream, Tag, TrapKind, Type, TypeKind,
    Types, UnaryOp, Value,
};
use std::ops::Range;

impl<'a> Run<'a> {
    pub(super) fn execute(&mut self, inst: &Inst) -> Trapping<Datum> {
        use Datum::{Empty, Word};
        let (args, ty) = (&inst.args[..], self.type_of(inst.result));
        let word = |index: usize| self.word(args[index]);
        let operand = || self.scalar(self.type_of(args[0]));
        if inst.op.is_arithmetic()
            && let Some(wide) = self.type_of(args[0]).wide().or(ty.wide())
        {
            return self.execute_wide(inst, wide);
        }
        let second = || self.second_word(args[1]);
        Ok(match inst.op {
            Op::Const(_, bits) => Word(bits),
            Op::WideConst(_, words) => self.integer(ty, Wide::join(words)),
            Op::Undef(_) | Op::Uninit(_) => self.zeroed(ty)?,
            Op::Str(global) => {
                let len = self.layout(self.module.globals()[global].ty).size;
                Datum::Slice { address: self.global_address(global), len }
            }

            Op::Unary(UnaryOp::Not) if ty == Type::BOOL => Word((word(0) == 0).into()),
            Op::Unary(op) => Word(scalar::unary(op, operand(), word(0))),
            Op::Binary(op) => Word(scalar::binary(op, operand(), word(0), second())?),
            Op::Checked(op) => Word(scalar::checked(op, operand(), word(0), second())?),
            Op::Warn(op) => {
                let (scalar, left, right) = (operand(), word(0), second());
                self.hook(Hook::Overflow(op, scalar), &[left, right])
                    .map_err(Interrupt::into_trap)?;
                Word(scalar::binary(op.wrapping(), scalar, left, right)?)
            }
            Op::Overflows(op) => Word(scalar::overflows(op, operand(), word(0), second()).into()),
            Op::MulAdd => Word(scalar::mul_add(operand(), word(0), word(1), word(2))),
            Op::Compare(op) => Word(scalar::compare(op, operand(), word(0), word(1)).into()),
            Op::Convert(_) => Word(scalar::convert(operand(), self.scalar(ty), word(0))),
            Op::Bitcast(_) => Word(self.scalar(ty).normalize(word(0))),
            Op::Select => self.get(if word(0) != 0 { args[1] } else { args[2] }).clone(),

            Op::SlotAddr(slot) => Word(self.slot_address(slot)),
            Op::GlobalAddr(global) => Word(self.global_address(global)),
            Op::FuncAddr(func) => Word(self.walker.expose(func)),
            Op::Alloc(element) => {
                let layout = self.layout(element);
                Word(self.allocate(
                    layout.size.saturating_mul(word(0)),
                    layout.align,
                    Some(element),
                )?)
            }
            Op::Load => self.load(word(0), ty)?,
            Op::Store => self.fill(word(0), args[1], 1).map(|()| Empty)?,
            Op::Copy => self.copy(args[0], word(1), word(2)).map(|()| Empty)?,
            Op::Fill => self.fill(word(0), args[1], word(2)).map(|()| Empty)?,

            Op::Aggregate(_) => self.aggregate(ty, args)?,
            Op::Extract(index) => self.extract(args[0], index)?,
            Op::Insert(index) => self.insert(args[0], index, args[1])?,
            Op::FieldAddr(index) => {
                Word(self.advance(word(0), self.member(self.pointee(args[0]), index).offset, 1))
            }
            Op::LoadBits(index) => self.load_bits(args[0], index)?,
            Op::StoreBits(index) => self.store_bits(args[0], index, args[1]).map(|()| Empty)?,
            Op::ElementAddr => Word(self.element_address(args[0], word(1))?),
            Op::Subslice => self.subslice(args[0], word(1), word(2))?,
            Op::Offset => {
                Word(self.advance(word(0), self.layout(self.pointee(args[0])).size, word(1)))
            }
            Op::StrEq => Word(self.strings_equal(args[0], args[1])?.into()),

            Op::Variant(_, variant) => self.variant(ty, variant, args)?,
            Op::Tag => Word(self.tag(args[0])),
            Op::LoadTag => Word(self.load_tag(word(0), self.pointee(args[0]))?),
            Op::Payload { variant, field } => self.payload(args[0], variant, field)?,
            Op::PayloadAddr { variant, field } => {
                let member = self.payload_member(self.pointee(args[0]), variant, field);
                Word(self.advance(word(0), member.offset, 1))
            }

            Op::Call(_) | Op::CallHost(_) | Op::Intrinsic(_) | Op::Signal(_) => {
                unreachable!("it may transfer control")
            }
            Op::Print(stream) => self.print(stream, args[0]).map(|()| Empty)?,
            Op::FormatFloat(style) => Word(self.format_float(style, args[0], args[1], word(2))?),
            Op::ParseFloat(float) => self.parse_float(float, args[0], ty)?,
        })
    }

    pub(super) fn load(&mut self, address: u64, ty: Type) -> Trapping<Datum> {
        let size = self.layout(ty).size;
        if self.has_image(ty) {
            self.walker.memory.bytes(address, size)?;
            self.admit(size)?;
        }
        Ok(self.walker.ledger.decode(self.types(), ty, self.walker.memory.bytes(address, size)?))
    }

    pub(super) fn store(&mut self, address: u64, ty: Type, value: &Datum) -> Trapping {
        let (layout, endian) = (self.layout(ty), self.types().target().endian());
        self.walker.memory.note_write(address, layout.align);
        self.walker.memory.bytes_mut(address, layout.size).map(|to| value.encode(to, endian))
    }

    fn fill(&mut self, to: u64, value: Value, count: u64) -> Trapping {
        let (ty, datum) = (self.type_of(value), self.get(value).clone());
        let size = self.layout(ty).size;
        let len = size.saturating_mul(count);
        if count > 1 {
            self.walker.memory.bytes(to, len)?;
        }
        if len > 0 {
            self.store(to, ty, &datum)?;
        }
        // Each copy doubles what has been filled.
        let mut filled = size;
        while filled < len {
            self.walker.memory.copy(to + filled, to, filled.min(len - filled))?;
            filled *= 2;
        }
        self.bulk(len);
        Ok(())
    }

    fn copy(&mut self, to: Value, from: u64, count: u64) -> Trapping {
        let (element, to) = (self.layout(self.pointee(to)), self.word(to));
        let len = element.size.saturating_mul(count);
        self.walker.memory.note_write(to, element.align);
        self.walker.memory.copy(to, from, len)?;
        self.bulk(len);
        Ok(())
    }

    fn zeroed(&mut self, ty: Type) -> Trapping<Datum> {
        if self.has_image(ty) {
            return self.blank(ty).map(|bytes| self.walker.ledger.image(bytes));
        }
        Ok(self.walker.ledger.decode(self.types(), ty, &[]))
    }

    fn aggregate(&mut self, ty: Type, parts: &[Value]) -> Trapping<Datum> {
        if is_slice(self.types(), ty) {
            return Ok(Datum::Slice { address: self.word(parts[0]), len: self.word(parts[1]) });
        }
        let mut bytes = self.blank(ty)?;
        for (index, &part) in self.types().operand_indices(ty, parts.len()).zip(parts) {
            match self.bit_field(ty, index) {
                Some(field) => self.put_bits(&mut bytes, None, field, part),
                None => self.put(&mut bytes, self.member(ty, index), self.get(part)),
            }
        }
        Ok(self.walker.ledger.image(bytes))
    }

    fn extract(&mut self, whole: Value, index: u32) -> Trapping<Datum> {
        match *self.get(whole).bare() {
            Datum::Slice { address, len } => Ok(Datum::Word([address, len][index as usize])),
            _ if let Some((bytes, field)) = self.bit_field(self.type_of(whole), index) => {
                Ok(self.read_bits(field, &self.get(whole).image()[self.range(bytes)]))
            }
            _ => self.part(whole, self.member(self.type_of(whole), index)),
        }
    }

    fn insert(&mut self, whole: Value, index: u32, part: Value) -> Trapping<Datum> {
        if let Datum::Slice { address, len } = *self.get(whole).bare() {
            let mut fields = [address, len];
            fields[index as usize] = self.word(part);
            return Ok(Datum::Slice { address: fields[0], len: fields[1] });
        }
        let ty = self.type_of(whole);
        let mut bytes = self.blank(ty)?;
        bytes.copy_from_slice(self.get(whole).image());
        match self.bit_field(ty, index) {
            Some(field) => self.put_bits(&mut bytes, Some(whole), field, part),
            None => self.put(&mut bytes, self.member(ty, index), self.get(part)),
        }
        Ok(self.walker.ledger.image(bytes))
    }

    fn element_address(&self, sequence: Value, index: u64) -> Trapping<u64> {
        let (address, len, stride) = self.sequence(sequence);
        if index >= len {
            return Err(TrapKind::IndexOutOfBounds { index, len });
        }
        Ok(self.advance(address, stride, index))
    }

    fn subslice(&self, sequence: Value, start: u64, end: u64) -> Trapping<Datum> {
        let (address, len, stride) = self.sequence(sequence);
        if start > end || end > len {
            return Err(TrapKind::RangeOutOfBounds { start, end, len });
        }
        Ok(Datum::Slice { address: self.advance(address, stride, start), len: end - start })
    }

    /// The address, the count and the size of a sequence's elements.
    fn sequence(&self, sequence: Value) -> (u64, u64, u64) {
        let types = self.types();
        let ((address, len), element) = match *types.kind(self.type_of(sequence)) {
            TypeKind::Str => (self.get(sequence).slice(), Type::U8),
            TypeKind::Slice(element) => (self.get(sequence).slice(), element),
            _ => match *types.kind(self.pointee(sequence)) {
                TypeKind::Array(element, len) => ((self.word(sequence), len), element),
                _ => unreachable!("verified IR has a sequence here"),
            },
        };
        (address, len, self.layout(element).size)
    }

    fn strings_equal(&mut self, left: Value, right: Value) -> Trapping<bool> {
        let len = self.get(left).slice().1;
        if len != self.get(right).slice().1 {
            return Ok(false);
        }
        let are_equal = self.text(left)? == self.text(right)?;
        self.bulk(len);
        Ok(are_equal)
    }

    fn variant(&mut self, ty: Type, variant: u32, fields: &[Value]) -> Trapping<Datum> {
        let mut bytes = self.blank_variant(ty, variant)?;
        for (index, &field) in (0..).zip(fields) {
            self.put(&mut bytes, self.payload_member(ty, variant, index), self.get(field));
        }
        Ok(self.walker.ledger.image(bytes))
    }

    /// The bytes of a variant whose fields are zero.
    fn blank_variant(&mut self, ty: Type, variant: u32) -> Trapping<Bytes> {
        let (layout, mut bytes) = (self.layout(ty), self.blank(ty)?);
        if let Some(Tag::Stored(tag)) = layout.tag {
            self.put(&mut bytes, tag, &Datum::Word(layout.variants[variant as usize].tag));
        }
        Ok(bytes)
    }

    fn tag(&self, sum: Value) -> u64 {
        let ty = self.type_of(sum);
        let member = self.tag_member(ty);
        self.decode_tag(ty, &self.get(sum).image()[self.range(member)])
    }

    pub(super) fn load_tag(&self, address: u64, sum: Type) -> Trapping<u64> {
        let member = self.tag_member(sum);
        let address = self.advance(address, member.offset, 1);
        Ok(self.decode_tag(sum, self.walker.memory.bytes(address, self.layout(member.ty).size)?))
    }

    /// The scalar that tells the variants of `sum` apart.
    pub(super) fn tag_member(&self, sum: Type) -> Member {
        match self.layout(sum).tag {
            Some(Tag::Stored(member)) => member,
            _ => self.payload_member(sum, 1, 0),
        }
    }

    fn decode_tag(&self, sum: Type, bytes: &[u8]) -> u64 {
        let word = self.walker.ledger.decode(self.types(), self.tag_member(sum).ty, bytes).word();
        if self.is_optional(sum) { (word != 0).into() } else { word }
    }

    fn payload(&mut self, sum: Value, variant: u32, field: u32) -> Trapping<Datum> {
        let ty = self.type_of(sum);
        if self.tag(sum) == self.layout(ty).variants[variant as usize].tag {
            self.part(sum, self.payload_member(ty, variant, field))
        } else if self.is_optional(ty) {
            Err(TrapKind::UnwrapNone)
        } else {
            Err(TrapKind::WrongVariant)
        }
    }

    fn print(&mut self, stream: Stream, text: Value) -> Trapping {
        let (address, len) = self.get(text).slice();
        obey(self.host.print(stream, self.walker.memory.bytes(address, len)?))?;
        self.bulk(len);
        Ok(())
    }

    fn format_float(
        &mut self,
        style: FloatStyle,
        buffer: Value,
        float: Value,
        precision: u64,
    ) -> Trapping<u64> {
        let scalar = self.scalar(self.type_of(float));
        let text = scalar::format_float(style, scalar, self.word(float), precision as i32);
        let ((address, room), len) = (self.get(buffer).slice(), text.len() as u64);
        self.walker.memory.write(address, &text.as_bytes()[..len.min(room) as usize])?;
        self.bulk(len);
        Ok(self.scalar(Type::USIZE).normalize(len))
    }

    fn parse_float(&mut self, float: FloatType, text: Value, optional: Type) -> Trapping<Datum> {
        let parsed = scalar::parse_float(self.scalar(float.into()), self.text(text)?);
        self.bulk(self.get(text).slice().1);
        let mut bytes = self.blank_variant(optional, parsed.is_some().into())?;
        if let Some(word) = parsed {
            self.put(&mut bytes, self.payload_member(optional, 1, 0), &Datum::Word(word));
        }
        Ok(self.walker.ledger.image(bytes))
    }

    pub(super) fn text(&self, string: Value) -> Trapping<&[u8]> {
        let (address, len) = self.get(string).slice();
        self.walker.memory.bytes(address, len)
    }

    /// Zeroed bytes for a new value of the type `ty`.
    fn blank(&mut self, ty: Type) -> Trapping<Bytes> {
        let size = self.layout(ty).size;
        self.admit(size).map(|()| Bytes::from_elem(0, size as usize))
    }

    fn put(&self, whole: &mut [u8], member: Member, part: &Datum) {
        part.encode(&mut whole[self.range(member)], self.types().target().endian());
    }

    pub(super) fn part(&mut self, whole: Value, member: Member) -> Trapping<Datum> {
        if self.has_image(member.ty) {
            self.admit(self.layout(member.ty).size)?;
        }
        let bytes = &self.get(whole).image()[self.range(member)];
        Ok(self.walker.ledger.decode(self.types(), member.ty, bytes))
    }

    pub(super) fn range(&self, member: Member) -> Range<usize> {
        member.offset as usize..(member.offset + self.layout(member.ty).size) as usize
    }

    /// `address + stride * count`, wrapping as the target's pointers do.
    pub(super) fn advance(&self, address: u64, stride: u64, count: u64) -> u64 {
        self.types().target().address().normalize(address.wrapping_add(stride.wrapping_mul(count)))
    }

    fn global_address(&self, global: Global) -> u64 {
        self.walker.globals[global].expect("globals are placed before code that names them runs")
    }

    pub(super) fn types(&self) -> &'a Types {
        self.module.types()
    }

    pub(super) fn layout(&self, ty: Type) -> &'a Layout {
        layout(self.module, ty)
    }

    fn has_image(&self, ty: Type) -> bool {
        self.types().scalar(ty).is_none() && !is_slice(self.types(), ty)
    }

    fn is_optional(&self, ty: Type) -> bool {
        matches!(self.types().kind(ty), TypeKind::Optional(_))
    }

    fn scalar(&self, ty: Type) -> Scalar {
        self.types().scalar(ty).expect("verified IR has a scalar here")
    }

    pub(super) fn pointee(&self, pointer: Value) -> Type {
        self.types().pointee(self.type_of(pointer)).expect("verified IR has a pointer here")
    }

    pub(super) fn member(&self, whole: Type, index: u32) -> Member {
        self.types().member(whole, index).expect("verified IR names only fields that exist")
    }

    pub(super) fn payload_member(&self, sum: Type, variant: u32, field: u32) -> Member {
        self.layout(sum).variants[variant as usize].fields[field as usize]
    }
}
