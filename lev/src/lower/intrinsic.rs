//! The instructions that the prelude's intrinsics stand for.

use levare_ir::{self as ir, FloatType, Type, TypeKind, Value};

use super::Lowerer;
use crate::defs::Adt;
use crate::hir::ExprId;
use crate::intrinsic::Intrinsic;
use crate::layout::ir_type_of;
use crate::ty::Ty;

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        generics: &[Ty<'a>],
        args: &[Value],
        call: ExprId,
    ) -> Value {
        let result = self.type_of(call);
        let builder = &mut self.builder;
        match intrinsic {
            Intrinsic::Unary(op) => builder.unary(op, args[0]),
            Intrinsic::Binary(op) => builder.binary(op, args[0], args[1]),
            Intrinsic::Overflows(op) => builder.overflows(op, args[0], args[1]),
            Intrinsic::Uninit => builder.uninit(result),
            Intrinsic::MulAdd => builder.mul_add(args[0], args[1], args[2]),
            Intrinsic::Allocate => builder.alloc(ir_type_of(generics[0]), args[0]),
            Intrinsic::Offset => builder.offset(args[0], args[1]),
            Intrinsic::CopyElements => builder.copy(args[0], args[1], args[2]),
            Intrinsic::FillElements => builder.fill(args[0], args[1], args[2]),
            Intrinsic::StartOf => builder.slice_pointer(args[0]),
            Intrinsic::Len => builder.slice_len(args[0]),
            Intrinsic::SliceAt => builder.aggregate(result, args),
            Intrinsic::SameText => builder.str_eq(args[0], args[1]),
            Intrinsic::Print(stream) => builder.print(stream, args[0]),
            Intrinsic::FormatFloat(style) => builder.format_float(style, args[0], args[1], args[2]),
            Intrinsic::ParseFloat if ir_type_of(generics[0]) == Type::F32 => {
                builder.parse_float(FloatType::F32, args[0])
            }
            Intrinsic::ParseFloat => builder.parse_float(FloatType::F64, args[0]),
            Intrinsic::Reinterpret => self.reinterpret(args[0], result),
            Intrinsic::VTable => {
                let vtable = builder.extract(1, args[0]);
                self.reinterpret(vtable, result)
            }
            Intrinsic::Transmute => self.transmute(args[0], result),
            Intrinsic::Runtime(raise @ ir::Intrinsic::Raise) => {
                builder.intrinsic(raise, args);
                builder.unreachable();
                self.never(call)
            }
            Intrinsic::Runtime(intrinsic) => builder.intrinsic(intrinsic, args),
            Intrinsic::Signal(signal) => builder.signal(signal, args[0], args[1], args[2]),
            Intrinsic::Watch => {
                self.announce_place(args[0], args[1]);
                self.builder.undef(result)
            }
            Intrinsic::Statement => {
                self.announce_statement();
                self.builder.undef(result)
            }
            Intrinsic::Discriminant => {
                let tag = builder.load_tag(args[0]);
                builder.convert(result, tag)
            }
            Intrinsic::VariantName => self.variant_name(
                generics[0].as_adt().expect("instance resolution names the rest"),
                args[0],
            ),
            Intrinsic::Panic => {
                builder.panic(args[0]);
                self.never(call)
            }
            Intrinsic::Fed
            | Intrinsic::TypeId
            | Intrinsic::TypeName
            | Intrinsic::Arity
            | Intrinsic::HasCapabilities
            | Intrinsic::Adapter(_)
            | Intrinsic::SizeOf
            | Intrinsic::AlignOf
            | Intrinsic::HasUnsignedTag
            | Intrinsic::TagName
            | Intrinsic::VariantCount
            | Intrinsic::NeedsDrop
            | Intrinsic::OwnsHeap
            | Intrinsic::HasOwnClone
            | Intrinsic::Zeroed
            | Intrinsic::DefaultVariant => {
                unreachable!("instance resolution evaluates these")
            }
        }
    }

    /// The target's bytes for `value`, read as a `ty`.
    fn transmute(&mut self, value: Value, ty: Type) -> Value {
        let (from, types) = (self.builder.type_of(value), self.builder.module().types());
        let align = |ty| types.layout(ty).map_or(0, |layout| layout.align);
        let slot = self.scratch(if align(ty) > align(from) { ty } else { from });
        let [written, read] = [from, ty].map(|ty| {
            let pointer = self.builder.types().pointer(ty);
            if pointer == self.builder.type_of(slot) {
                slot
            } else {
                self.builder.convert(pointer, slot)
            }
        });
        self.builder.store(written, value);
        self.builder.load(read)
    }

    /// The same bits as another type: a scalar of the same size, or a slice or a string for another.
    pub(super) fn reinterpret(&mut self, value: Value, ty: Type) -> Value {
        match self.builder.module().types().kind(ty) {
            _ if self.builder.type_of(value) == ty => value,
            TypeKind::Str | TypeKind::Slice(_) => {
                let start =
                    self.builder.module().types().member(ty, 0).map_or(ty, |start| start.ty);
                let parts = [self.builder.slice_pointer(value), self.builder.slice_len(value)];
                let parts = [self.reinterpret(parts[0], start), parts[1]];
                self.builder.aggregate(ty, &parts)
            }
            _ => self.builder.bitcast(ty, value),
        }
    }

    /// The name of the active variant of the enum at `address`.
    fn variant_name(&mut self, adt: Adt<'a>, address: Value) -> Value {
        let types = self.builder.module().types();
        let tags: Vec<i128> =
            match types.pointee(self.builder.type_of(address)).map(|ty| types.kind(ty)) {
                Some(TypeKind::Enum(def)) => {
                    def.variants.iter().map(|variant| variant.discriminant).collect()
                }
                _ => vec![0, 1],
            };
        let (invalid, named) = (self.builder.block(), self.builder.block());
        let name = self.builder.variable(Type::STR);
        let cases: Vec<_> = tags.into_iter().map(|tag| (tag, self.builder.block())).collect();
        let tag = self.builder.load_tag(address);
        self.builder.switch(tag, cases.iter().copied(), invalid);
        self.builder.switch_to(invalid);
        self.builder.unreachable();
        for ((_, block), variant) in cases.into_iter().zip(&adt.syntax.variants) {
            self.builder.switch_to(block);
            let text = self.builder.str(variant.name.text);
            self.builder.set(name, text);
            self.builder.jump(named);
        }
        self.builder.switch_to(named);
        self.builder.get(name)
    }
}
