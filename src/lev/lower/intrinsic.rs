//! The instructions that the prelude's intrinsics stand for.

use levare_ir::{self as ir, FloatType, Op, Type, TypeKind, Value};

use super::Lowerer;
use crate::lev::defs::Adt;
use crate::lev::hir::ExprId;
use crate::lev::intrinsic::Intrinsic;
use crate::lev::layout::ir_type_of;
use crate::lev::ty::Ty;

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        generics: &[Ty<'a>],
        args: &[Value],
        call: ExprId,
    ) -> Value {
        let result = self.type_of(call);
        let op = match intrinsic {
            Intrinsic::Unary(op) => Op::Unary(op),
            Intrinsic::Binary(op) => Op::Binary(op),
            Intrinsic::Overflows(op) => Op::Overflows(op),
            Intrinsic::MulAdd => Op::MulAdd,
            Intrinsic::Allocate => Op::Alloc(ir_type_of(generics[0])),
            Intrinsic::Offset => Op::Offset,
            Intrinsic::CopyElements => Op::Copy,
            Intrinsic::FillElements => Op::Fill,
            Intrinsic::StartOf => Op::Extract(0),
            Intrinsic::Len => Op::Extract(1),
            Intrinsic::SliceAt => Op::Aggregate(result),
            Intrinsic::SameText => Op::StrEq,
            Intrinsic::Print(stream) => Op::Print(stream),
            Intrinsic::FormatFloat(style) => Op::FormatFloat(style),
            Intrinsic::ParseFloat if ir_type_of(generics[0]) == Type::F32 => {
                Op::ParseFloat(FloatType::F32)
            }
            Intrinsic::ParseFloat => Op::ParseFloat(FloatType::F64),
            Intrinsic::Reinterpret => return self.reinterpret(args[0], result),
            Intrinsic::Transmute => return self.transmute(args[0], result),
            Intrinsic::Runtime(raise @ ir::Intrinsic::Raise) => {
                self.builder.intrinsic(raise, args);
                self.builder.unreachable();
                return self.never(call);
            }
            Intrinsic::Runtime(intrinsic) => Op::Intrinsic(intrinsic),
            Intrinsic::Signal(signal) => Op::Signal(signal),
            Intrinsic::Watch => {
                self.announce_place(args[0], args[1]);
                return self.builder.undef(result);
            }
            Intrinsic::Statement => {
                self.announce_statement();
                return self.builder.undef(result);
            }
            Intrinsic::Discriminant => {
                let tag = self.builder.load_tag(args[0]);
                return self.builder.convert(result, tag);
            }
            Intrinsic::VariantName => {
                return self
                    .variant_name(generics[0].as_adt().expect("linking names the rest"), args[0]);
            }
            Intrinsic::Panic => {
                self.builder.panic(args[0]);
                return self.never(call);
            }
            Intrinsic::Fed
            | Intrinsic::TypeId
            | Intrinsic::TypeName
            | Intrinsic::Arity
            | Intrinsic::HasCapabilities
            | Intrinsic::Adapter(_)
            | Intrinsic::SizeOf
            | Intrinsic::AlignOf
            | Intrinsic::OwnsHeap
            | Intrinsic::Zeroed
            | Intrinsic::DefaultVariant => {
                unreachable!("linking evaluates these")
            }
        };
        self.builder.inst(op, args)
    }

    /// The target's bytes for `value`, read as a `ty`.
    fn transmute(&mut self, value: Value, ty: Type) -> Value {
        let (from, to) = (self.builder.type_of(value), self.builder.types().pointer(ty));
        let written = self.scratch(from);
        self.builder.store(written, value);
        let read = self.builder.convert(to, written);
        self.builder.load(read)
    }

    /// The same bits as another type: a scalar of the same size, or a string for a slice of bytes.
    pub(super) fn reinterpret(&mut self, value: Value, ty: Type) -> Value {
        match self.builder.module().types().kind(ty) {
            _ if self.builder.type_of(value) == ty => value,
            TypeKind::Str | TypeKind::Slice(_) => {
                let parts = [self.builder.slice_pointer(value), self.builder.slice_len(value)];
                self.builder.aggregate(ty, &parts)
            }
            _ => self.builder.bitcast(ty, value),
        }
    }

    /// The name of the variant that the enum at `address` is.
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
