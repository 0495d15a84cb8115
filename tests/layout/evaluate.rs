//! Levare's answers: the cases as IR types, and their values as functions.

use super::Answer;
use super::generate::{Sample, Shape, Width};
use levare::export::Export;
use levare::ir::{
    EnumDef, Field, Func, FunctionBuilder, Global, GlobalDef, Init, Module, Op, Signature, Span,
    StructDef, Tag, Target, Type, TypeKind, Types, UnionDef, Value, Variant,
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
    let (module, cases) = module(shapes, samples, target, method);
    let mut evaluator = Evaluator::with_options(module, options);
    let answer = |(ty, func, constant)| {
        let numbers = numbers(evaluator.module().types(), ty);
        // Only a constant is checked, and so knows which bytes of a union are padding.
        let value = match evaluator.module().types().layout(ty).unwrap().holds_union {
            true => evaluator.global(constant),
            false => evaluator.call(func, &[]),
        };
        Answer { numbers, bytes: value.unwrap().bytes().unwrap() }
    };
    cases.into_iter().map(answer).collect()
}

/// The export of every value, called `V0`, `V1` and so on.
pub fn export(shapes: &[Shape], samples: &[Sample], target: Target) -> Export {
    let (module, cases) = module(shapes, samples, target, Method::Built);
    let names = Vec::from_iter((0..cases.len()).map(|index| format!("V{index}")));
    let roots = Vec::from_iter(names.iter().zip(cases).map(|(name, case)| (name.as_str(), case.2)));
    Evaluator::new(module).export(&roots).unwrap()
}

/// For each case, its type, the function that gives its value, and a constant of that.
fn module(
    shapes: &[Shape],
    samples: &[Sample],
    target: Target,
    method: Method,
) -> (Module, Vec<(Type, Func, Global)>) {
    let (mut module, mut types) = (Module::new(target), Vec::new());
    for shape in shapes {
        types.push(define(module.types_mut(), shape, &types));
    }
    let case = |(sample, &ty)| {
        let func = function(&mut module, &types, ty, sample, method);
        (
            ty,
            func,
            module.add_global(GlobalDef::constant("V", ty, Init::Computed(func), Span::default())),
        )
    };
    let cases = samples.iter().zip(&types).map(case).collect();
    (module, cases)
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
        Shape::Record { is_union, fields, pack, align } => {
            let field = |(index, &(part, width))| match width {
                Width::Whole => Field::named(&format!("f{index}"), earlier[part]),
                Width::Bits(bits) => Field::bit_field(&format!("f{index}"), earlier[part], bits),
                Width::Unnamed(bits) => Field::padding(earlier[part], bits),
            };
            let (ty, fields) = (types.declare("R"), fields.iter().enumerate().map(field).collect());
            let defined = if *is_union {
                let mut def = UnionDef::new(fields);
                (def.pack, def.align) = (*pack, *align);
                types.define_union(ty, def)
            } else {
                let mut def = StructDef::new(fields);
                (def.pack, def.align) = (*pack, *align);
                types.define_struct(ty, def)
            };
            defined.map(|()| ty).unwrap()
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
    let whole = layout.fields.iter().enumerate().filter(|it| layout.bit_field(it.0).is_none());
    let offsets = whole.map(|it| it.1).chain(payloads).chain(tag).map(|member| member.offset);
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
            let word = builder.types().scalar(ty).map(|scalar| scalar.normalize(bits as u64));
            (Op::constant(ty, word.map_or(bits, u128::from)), &[][..])
        }
        Sample::Variant(member, ref parts)
            if matches!(builder.types().kind(ty), TypeKind::Union(_)) =>
        {
            let value = build(builder, types, types[parts[0].0], &parts[0].1);
            return builder.union(ty, member, value);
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
        Sample::Variant(member, ref parts)
            if matches!(builder.types().kind(ty), TypeKind::Union(_)) =>
        {
            let blank = builder.uninit(ty);
            builder.store(pointer, blank);
            return store_field(builder, types, pointer, member, &parts[0]);
        }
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
    let indices = Vec::from_iter(builder.types().operand_indices(ty, parts.len()));
    for (field, part) in indices.into_iter().zip(parts) {
        match variant {
            Some(variant) => {
                let address = builder.payload_addr(variant, field, pointer);
                store(builder, types, address, types[part.0], &part.1);
            }
            None => store_field(builder, types, pointer, field, part),
        }
    }
}

fn store_field(
    builder: &mut FunctionBuilder,
    types: &[Type],
    pointer: Value,
    index: u32,
    (part, sample): &(usize, Sample),
) {
    let whole = builder.module().types().pointee(builder.type_of(pointer)).unwrap();
    if builder.types().bit_field(whole, index).is_some() {
        let value = build(builder, types, types[*part], sample);
        builder.store_bits(index, pointer, value);
    } else {
        let address = builder.field_addr(index, pointer);
        store(builder, types, address, types[*part], sample);
    }
}
