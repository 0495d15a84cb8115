//! Lowers one instruction.

use super::bit_fields::{Changes, Holder};
use super::{Lowering, one};
use crate::flat::{Callee, Op, Slot, Value, Values};
use crate::{Failure, Opcode, Service};
use cranelift_entity::EntityRef;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use levare_ir::{self as ir, BinaryOp, CompareOp, Member, Tag, Type, TypeKind};

/// A slice, a string or an array behind a pointer.
struct Sequence {
    start: Value,
    len: Value,
    element: Type,
}

impl Lowering<'_> {
    pub(super) fn inst(&mut self, inst: &ir::Inst) -> Values {
        let (body, args) = (self.body, &inst.args[..]);
        let (ty, type_of) = (body.values[inst.result], |index: usize| body.values[args[index]]);
        let mut values: smallvec::SmallVec<[Values; 3]> =
            args.iter().map(|&arg| Values::from_slice(&self.lowered[arg])).collect();
        if inst.op.is_arithmetic() {
            if let Some(wide) = type_of(0).wide().or(ty.wide()) {
                return self.wide_inst(inst, wide);
            } else if args.len() == 2 && type_of(1).wide().is_some() {
                values[1] = one(self.shift_amount(args[1]));
            }
        }
        let word = |index: usize| values[index][0];
        let on_scalars = |this: &mut Self, op: &dyn Fn(Scalar) -> Op| {
            let words: Values = values.iter().map(|value| value[0]).collect();
            this.emit(op(this.scalar(type_of(0))), &words)
        };
        one(match inst.op {
            ir::Op::Const(_, bits) => self.out.constant(bits),
            ir::Op::WideConst(_, words) => {
                let pair = self.constant_pair(words);
                return self.words_of(pair);
            }
            ir::Op::Undef(_) => return self.zeroed(ty),
            ir::Op::Uninit(_) => return self.uninit(ty),
            ir::Op::Str(global) => {
                let len = self.layout(self.module.globals()[global].ty).size;
                return Values::from_slice(&[
                    self.out.floating(Op::Global(global)),
                    self.out.constant(len),
                ]);
            }

            ir::Op::Unary(ir::UnaryOp::Not) if ty == Type::BOOL => {
                self.compare(CompareOp::Eq, Scalar::U8, word(0), 0)
            }
            ir::Op::Unary(op) => on_scalars(self, &|scalar| Op::Unary(op, scalar)),
            ir::Op::Binary(op) => on_scalars(self, &|scalar| Op::Binary(op, scalar)),
            ir::Op::Checked(op) => on_scalars(self, &|scalar| Op::Checked(op, scalar)),
            ir::Op::Warn(op) => {
                if self.checks.warnings {
                    self.hook(Hook::Overflow(op, self.scalar(ty)), &[word(0), word(1)]);
                }
                on_scalars(self, &|scalar| Op::Binary(op.wrapping(), scalar))
            }
            ir::Op::Overflows(op) => on_scalars(self, &|scalar| Op::Overflows(op, scalar)),
            ir::Op::MulAdd => on_scalars(self, &Op::MulAdd),
            ir::Op::Compare(op) => on_scalars(self, &|scalar| Op::Compare(op, scalar)),
            ir::Op::Convert(_) | ir::Op::Bitcast(_) => {
                let (from, to) = (self.scalar(type_of(0)), self.scalar(ty));
                if inst.op == ir::Op::Convert(ty)
                    && from != to
                    && (from.is_float() || to.is_float())
                {
                    self.emit(Op::Convert(from, to), &[word(0)])
                } else {
                    self.reinterpret(word(0), from, to)
                }
            }
            ir::Op::Select => {
                let pairs = values[1].iter().zip(&values[2]);
                return pairs
                    .map(|(&if_true, &if_false)| {
                        self.emit(Op::Select, &[word(0), if_true, if_false])
                    })
                    .collect();
            }

            ir::Op::SlotAddr(slot) => self.out.floating(Op::Slot(Slot::new(slot.index()))),
            ir::Op::GlobalAddr(global) => self.out.floating(Op::Global(global)),
            ir::Op::FuncAddr(func) => self.out.constant(func.address()),
            ir::Op::Alloc(element) => {
                let bytes = self.byte_count(element, word(0));
                self.emit(Op::Alloc { align: self.layout(element).align, element }, &[bytes])
            }
            ir::Op::Load if self.in_memory(ty) && !self.elision.borrowed.contains(&inst.result) => {
                self.duplicate(ty, word(0))
            }
            ir::Op::Load => return self.borrow(ty, word(0)),
            ir::Op::Store => {
                if !self.elision.destinations.contains_key(&args[1]) {
                    self.store(type_of(1), word(0), &values[1]);
                }
                return Values::new();
            }
            ir::Op::Copy => {
                let element = self.pointee(type_of(0));
                let bytes = self.byte_count(element, word(2));
                let each = self.shapes.pointers(self.types(), element);
                let pointers = each.repeated(self.layout(element).size, u64::MAX);
                self.emit(Op::Copy(pointers), &[word(0), word(1), bytes]);
                return Values::new();
            }
            ir::Op::Fill => {
                self.fill(type_of(1), word(0), &values[1], word(2));
                return Values::new();
            }

            ir::Op::Aggregate(_) => {
                let indices = self.types().operand_indices(ty, args.len());
                return self.with_fields(ty, None, indices.zip(args.iter().copied()));
            }
            ir::Op::Extract(index) if self.types().bit_field(type_of(0), index).is_some() => {
                return self.read_bits(type_of(0), Holder::Value(&values[0]), index);
            }
            ir::Op::Extract(index) => {
                return self.part(type_of(0), &values[0], self.member(type_of(0), index));
            }
            ir::Op::Insert(index) => {
                return self.with_fields(ty, Some(&values[0]), [(index, args[1])].into_iter());
            }
            ir::Op::FieldAddr(index) => {
                self.displace(word(0), self.member(self.pointee(type_of(0)), index).offset)
            }
            ir::Op::LoadBits(index) => {
                return self.read_bits(self.pointee(type_of(0)), Holder::Address(word(0)), index);
            }
            ir::Op::StoreBits(index) => {
                self.store_bits(self.pointee(type_of(0)), word(0), index, args[1]);
                return Values::new();
            }
            ir::Op::ElementAddr => {
                let Sequence { start, len, element } = self.sequence(type_of(0), &values[0]);
                self.emit(Op::CheckIndex, &[word(1), len]);
                self.element(start, element, word(1))
            }
            ir::Op::Subslice => return self.subslice(type_of(0), &values[0], word(1), word(2)),
            ir::Op::Offset => {
                let address = self.element(word(0), self.pointee(ty), word(1));
                self.reinterpret(address, Scalar::U64, self.address_scalar())
            }
            ir::Op::StrEq => self.strings_equal(&values[0], &values[1]),

            ir::Op::Variant(_, variant) => return self.variant(ty, variant, values.into_vec()),
            ir::Op::Tag => self.tag(type_of(0), |this, tag| this.part(type_of(0), &values[0], tag)),
            ir::Op::LoadTag => self.tag(self.pointee(type_of(0)), |this, tag| {
                let address = this.displace(word(0), tag.offset);
                this.borrow(tag.ty, address)
            }),
            ir::Op::Payload { variant, field } => {
                return self.payload(type_of(0), &values[0], variant, field);
            }
            ir::Op::PayloadAddr { variant, field } => {
                let variant = &self.layout(self.pointee(type_of(0))).variants[variant as usize];
                self.displace(word(0), variant.fields[field as usize].offset)
            }

            ir::Op::Call(callee) => return self.call(callee, args, inst.result),
            ir::Op::Intrinsic(intrinsic) => return self.intrinsic(intrinsic, args, ty),
            ir::Op::Signal(signal) => {
                return self.call_for_words(
                    Callee::Opcode(Opcode::Signal, signal as u8),
                    &self.bare_words(args),
                    ty,
                );
            }
            ir::Op::CallHost(func) => {
                return self.call_for_words(Callee::Host(func), &self.bare_words(args), ty);
            }
            ir::Op::Print(stream) => {
                self.service(Service::Print(stream), &values[0][..2]);
                return Values::new();
            }
            ir::Op::FormatFloat(style) => {
                let call = self.service(
                    Service::FormatFloat(style, self.scalar(type_of(1))),
                    &self.bare_words(args),
                );
                self.emit(Op::Result(0, self.address_scalar()), &[call])
            }
            ir::Op::ParseFloat(float) => {
                let float = self.scalar(float.into());
                let call = self.service(Service::ParseFloat(float), &values[0][..2]);
                return [Op::Result(0, float), Op::Result(1, Scalar::U8)]
                    .map(|op| self.emit(op, &[call]))[..]
                    .into();
            }
        })
    }

    /// A `ty` whose `fields` have the given values. Any others come from `base`.
    fn with_fields(
        &mut self,
        ty: Type,
        base: Option<&[Value]>,
        fields: impl Iterator<Item = (u32, ir::Value)>,
    ) -> Values {
        let (mut parts, mut changes) = (Vec::new(), Changes::new());
        for (index, value) in fields {
            if self.types().bit_field(ty, index).is_some() {
                let holder = base.map_or(Holder::New, Holder::Value);
                self.write_bits(ty, holder, (index, value), &mut changes);
            } else {
                parts.push((self.member(ty, index), self.lowered[value].clone()));
            }
        }
        parts.extend(self.changed_parts(changes));
        self.assemble(ty, base, &parts)
    }

    fn fill(&mut self, ty: Type, to: Value, value: &[Value], count: Value) {
        if let Some(scalar) = self.types().scalar(ty) {
            self.emit(Op::Fill(scalar), &[to, value[0], count]);
        } else if value.iter().all(|&word| self.out.as_constant(word) == Some(0)) {
            let (zero, bytes) = (self.out.constant(0), self.byte_count(ty, count));
            self.emit(Op::Fill(Scalar::U8), &[to, zero, bytes]);
        } else {
            let pattern = if self.in_memory(ty) { value[0] } else { self.temporary(ty) };
            if !self.in_memory(ty) {
                self.store(ty, pattern, value);
            }
            let size = self.out.constant(self.layout(ty).size);
            self.service(Service::Repeat, &[to, pattern, size, count]);
        }
    }

    fn sequence(&mut self, ty: Type, value: &[Value]) -> Sequence {
        let (element, len) = match *self.types().kind(self.types().pointee(ty).unwrap_or(ty)) {
            TypeKind::Array(element, len) => (element, self.out.constant(len)),
            TypeKind::Slice(element) => (element, value[1]),
            _ => (Type::U8, value[1]),
        };
        Sequence { start: value[0], len, element }
    }

    fn subslice(&mut self, ty: Type, value: &[Value], from: Value, to: Value) -> Values {
        let Sequence { start, len, element } = self.sequence(ty, value);
        self.emit(Op::CheckRange, &[from, to, len]);
        let start = self.element(start, element, from);
        Values::from_slice(&[start, self.emit(Op::Binary(BinaryOp::Sub, Scalar::U64), &[to, from])])
    }

    /// Compares the bytes only if the lengths agree, which they seldom do.
    fn strings_equal(&mut self, left: &[Value], right: &[Value]) -> Value {
        let same_len = self.emit(Op::Compare(CompareOp::Eq, Scalar::U64), &[left[1], right[1]]);
        let (compare, done) = (self.out.add_block(), self.out.add_block());
        let edge = |block, args: &[Value]| crate::flat::Edge { block, args: args.into() };
        let no = self.out.constant(0);
        self.end_block(crate::flat::Exit::Branch(
            same_len,
            [edge(compare, &[]), edge(done, &[no])],
        ));
        self.block = compare;
        if self.is_checked() {
            [left, right]
                .into_iter()
                .for_each(|text| _ = self.hook(Hook::DefinedBytes, &text[..2]));
        }
        let same_bytes = self.emit(Op::BytesEqual, &[left[0], right[0], right[1]]);
        self.end_block(crate::flat::Exit::Jump(edge(done, &[same_bytes])));
        self.block = done;
        self.out.add_param(done, Scalar::U8)
    }

    fn variant(&mut self, ty: Type, variant: u32, fields: Vec<Values>) -> Values {
        let layout = self.layout(ty);
        let variant = &layout.variants[variant as usize];
        let mut parts: Vec<_> = variant.fields.iter().copied().zip(fields).collect();
        if let Some(Tag::Stored(tag)) = layout.tag {
            let mut words = one(self.out.constant(variant.tag));
            words.extend(self.is_checked().then(|| self.out.constant(0)));
            parts.push((tag, words));
        } else if parts.is_empty() {
            return self.zeroed(ty);
        } else if !self.is_checked() || self.module.functions()[self.func].is_trusted {
            // Checked code that may wrap null must give the same result at every level.
            self.emit(Op::Assume, &parts[0].1[..1]);
        }
        self.assemble(ty, None, &parts)
    }

    /// The tag of a value of type `sum`. `read` reads a part of that value.
    fn tag(&mut self, sum: Type, read: impl FnOnce(&mut Self, Member) -> Values) -> Value {
        let layout = self.layout(sum);
        if let Some(Tag::Stored(tag)) = layout.tag {
            return read(self, tag)[0];
        }
        let pointer = read(self, layout.variants[1].fields[0])[0];
        self.compare(CompareOp::Ne, Scalar::U64, pointer, 0)
    }

    fn payload(&mut self, sum: Type, value: &[Value], variant: u32, field: u32) -> Values {
        let variant = &self.layout(sum).variants[variant as usize];
        let tag = self.tag(sum, |this, tag| this.part(sum, value, tag));
        if matches!(self.types().kind(sum), TypeKind::Optional(_)) {
            self.emit(Op::Check(Failure::UnwrapNone), &[tag]);
        } else {
            let matches = self.compare(CompareOp::Eq, Scalar::U64, tag, variant.tag);
            self.emit(Op::Check(Failure::WrongVariant), &[matches]);
        }
        self.part(sum, value, variant.fields[field as usize])
    }

    pub(super) fn compare(
        &mut self,
        op: CompareOp,
        scalar: Scalar,
        word: Value,
        constant: u64,
    ) -> Value {
        let constant = self.out.constant(constant);
        self.emit(Op::Compare(op, scalar), &[word, constant])
    }

    fn scalar(&self, ty: Type) -> Scalar {
        self.types().scalar(ty).expect("the verifier has seen that this is a scalar")
    }

    pub(super) fn pointee(&self, pointer: Type) -> Type {
        self.types().pointee(pointer).expect("the verifier has seen that this is a pointer")
    }

    pub(super) fn member(&self, whole: Type, index: u32) -> Member {
        self.types().member(whole, index).expect("the verifier has seen that this field exists")
    }
}
