//! Levare's answers: the cases as IR types, and their values as functions.

use super::Answer;
use super::generate::{Sample, Shape};
use levare::ir::{
    EnumDef, Field, Func, FunctionBuilder, Module, Op, Signature, StructDef, Tag, Target, Type,
    Types, Value, Variant,
};
use levare::{Evaluator, Options};

/// How the test function constructs its value.
#[derive(Clone, Copy, Debug)]
pub enum Method {
    /// As one aggregate, from its parts.
    Built,
    /// Scalar by scalar, in memory that held other bytes.
    Stored,
}

pub fn answers(
    shapes: &[Shape],
    samples: &[Sample],
    target: Target,
    options: Options,
    method: Method,
) -> Vec<Answer> {
    let mut module = Module::new(target);
    let mut types = Vec::new();
    for shape in shapes {
        types.push(define(module.types_mut(), shape, &types));
    }
    let mut evaluator = Evaluator::with_options(module, options);
    let answer = |(sample, &ty)| {
        let func = function(evaluator.module_mut(), &types, ty, sample, method);
        let bytes = evaluator.call(func, &[]).unwrap().bytes().unwrap();
        Answer { numbers: numbers(evaluator.module().types(), ty), bytes }
    };
    samples.iter().zip(&types).map(answer).collect()
}

fn define(types: &mut Types, shape: &Shape, earlier: &[Type]) -> Type {
    let fields =
        |parts: &[usize]| parts.iter().map(|&part| Field::positional(earlier[part])).collect();
    match shape {
        Shape::Bool => Type::BOOL,
        Shape::Char => Type::CHAR,
        Shape::Int(int) => (*int).into(),
        Shape::F32 => Type::F32,
        Shape::F64 => Type::F64,
        Shape::Str => Type::STR,
        Shape::Pointer => types.pointer(Type::I16),
        Shape::Function => types.function(Signature::new(&[], Type::UNIT)),
        Shape::Slice(element) => types.slice(earlier[*element]),
        Shape::Array(element, len) => types.array(earlier[*element], *len),
        Shape::Optional(value) => types.optional(earlier[*value]),
        Shape::Tuple(parts) => {
            types.tuple(&parts.iter().map(|&part| earlier[part]).collect::<Vec<_>>())
        }
        Shape::Struct { fields: parts, pack, align } => {
            let (ty, mut def) = (types.declare("S"), StructDef::new(fields(parts)));
            (def.pack, def.align) = (*pack, *align);
            types.define_struct(ty, def).map(|()| ty).unwrap()
        }
        Shape::Enum { tag, variants, align } => {
            let variants =
                variants.iter().map(|(tag, parts)| Variant::new("V", (*tag).into(), fields(parts)));
            let mut def = EnumDef::new(tag.unwrap_or(types.target().c_int()), variants.collect());
            def.align = *align;
            let ty = types.declare("E");
            types.define_enum(ty, def).map(|()| ty).unwrap()
        }
    }
}

fn numbers(types: &Types, ty: Type) -> Vec<u64> {
    let layout = types.layout(ty).unwrap();
    let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
    let tag = if let Some(Tag::Stored(tag)) = &layout.tag { Some(tag) } else { None };
    let offsets = layout.fields.iter().chain(payloads).chain(tag).map(|member| member.offset);
    [layout.size, layout.align].into_iter().chain(offsets).collect()
}

fn function(
    module: &mut Module,
    types: &[Type],
    ty: Type,
    sample: &Sample,
    method: Method,
) -> Func {
    let func = module.declare_function("case", Signature::new(&[], ty));
    let size = module.types().layout(ty).unwrap().size;
    let mut builder = FunctionBuilder::new(module, func);
    let value = match method {
        Method::Built => build(&mut builder, types, ty, sample),
        Method::Stored => {
            let slot = builder.slot(ty);
            let pointer = builder.slot_addr(slot);
            let bytes = builder.bitcast(Type::BYTE_POINTER, pointer);
            let (junk, size) = (builder.int(Type::U8, 0xa5), builder.int(Type::USIZE, size));
            builder.fill(bytes, junk, size);
            store(&mut builder, types, pointer, ty, sample);
            builder.load(pointer)
        }
    };
    builder.ret(value);
    builder.finish().map(|()| func).unwrap()
}

fn build(builder: &mut FunctionBuilder, types: &[Type], ty: Type, sample: &Sample) -> Value {
    let (op, parts) = match *sample {
        Sample::Bits(bits) => {
            (Op::Const(ty, builder.types().scalar(ty).unwrap().normalize(bits)), &[][..])
        }
        Sample::Float(float) => {
            let float = builder.f64(float);
            return builder.convert(ty, float);
        }
        Sample::Null => return builder.undef(ty),
        Sample::Parts(ref parts) => (Op::Aggregate(ty), &parts[..]),
        Sample::Variant(variant, ref parts) => (Op::Variant(ty, variant), &parts[..]),
    };
    let parts: Vec<_> =
        parts.iter().map(|(part, sample)| build(builder, types, types[*part], sample)).collect();
    builder.inst(op, &parts)
}

fn store(builder: &mut FunctionBuilder, types: &[Type], pointer: Value, ty: Type, sample: &Sample) {
    let (variant, parts) = match *sample {
        Sample::Parts(ref parts) => (None, parts),
        Sample::Variant(variant, ref parts) => {
            let blanks: Vec<_> =
                parts.iter().map(|&(part, _)| builder.undef(types[part])).collect();
            let blank = builder.variant(ty, variant, &blanks);
            builder.store(pointer, blank);
            (Some(variant), parts)
        }
        _ => {
            let value = build(builder, types, ty, sample);
            builder.store(pointer, value);
            return;
        }
    };
    for (field, (part, sample)) in (0..).zip(parts) {
        let op = variant.map_or(Op::FieldAddr(field), |variant| Op::PayloadAddr { variant, field });
        let address = builder.inst(op, &[pointer]);
        store(builder, types, address, types[*part], sample);
    }
}
