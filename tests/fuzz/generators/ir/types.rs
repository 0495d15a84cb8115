//! The types of a program, and what may safely be done with each.

use super::pick;
use fastrand::Rng;
use levare::ir::{EnumDef, Field, IntType, StructDef, Type, TypeKind, Types, UnionDef, Variant};

/// The length of the longest slice.
pub const MAX_SLICE: u64 = 8;

const MAX_WEIGHT: u64 = 90;

/// The integers that fit a word.
const NARROW: &[IntType] = IntType::ALL.split_at(10).0;

pub fn any_int(random: &mut Rng) -> Type {
    pick(random, NARROW).into()
}

pub fn scalars(random: &mut Rng) -> Vec<Type> {
    let (float, other) =
        (pick(random, &[Type::F32, Type::F64]), pick(random, &[Type::CHAR, Type::STR, Type::U8]));
    vec![Type::USIZE, Type::BOOL, any_int(random), any_int(random), float, other]
}

pub fn add_composites(types: &mut Types, known: &mut Vec<Type>, count: usize, random: &mut Rng) {
    let goal = known.len() + count;
    while known.len() < goal {
        let ty = composite(types, known, random);
        if weight(types, ty) <= MAX_WEIGHT && types.layout(ty).unwrap().size <= 400 {
            known.push(ty);
        }
    }
}

fn composite(types: &mut Types, known: &[Type], random: &mut Rng) -> Type {
    let parts =
        |random: &mut Rng| -> Vec<_> { (0..random.u8(..5)).map(|_| pick(random, known)).collect() };
    let fields = |random: &mut Rng| parts(random).into_iter().map(Field::positional).collect();
    let part = pick(random, known);
    match random.u8(..14) {
        0 => types.tuple(&parts(random)),
        1 | 2 => types.array(part, pick(random, &[0, 1, 2, 3, 4, 5, 8, 8])),
        3 => types.array(part, pick(random, &[16, 17, 33, 80])),
        4 => types.optional(part),
        5 => types.pointer(part),
        6 => types.slice(part),
        11 => pick(random, &[Type::I128, Type::U128]),
        12 | 13 => overlay(types, random),
        7 | 8 => {
            let (ty, mut def) = (types.declare("S"), StructDef::new(fields(random)));
            def.pack = pick(random, &[None, None, Some(1), Some(1), Some(2)]);
            def.align = (random.u8(..6) == 0).then_some(32);
            types.define_struct(ty, def).map(|()| ty).unwrap()
        }
        _ => {
            let (ty, tag) = (types.declare("E"), pick(random, NARROW));
            let (first, step) = pick(
                random,
                &[(0, 1), (0, 1), (7, 40), (if tag.is_signed() { -2 } else { 200 }, 1)],
            );
            let variants = (0..random.i128(1..5))
                .map(|n| Variant::new(&format!("V{n}"), first + n * step, fields(random)));
            types.define_enum(ty, EnumDef::new(tag, variants.collect())).map(|()| ty).unwrap()
        }
    }
}

/// A struct with bit-fields, or a union whose first member covers the others. Both hold only numbers.
pub fn overlay(types: &mut Types, random: &mut Rng) -> Type {
    let (ty, is_union) = (types.declare("O"), random.bool());
    let mut fields = Vec::new();
    for index in 0..random.u8(1..6) {
        let base = if random.u8(..8) == 0 { Type::I128 } else { any_int(random) };
        let (name, bits) = (format!("f{index}"), random.u32(1..=8 * size(types, base) as u32));
        fields.push(match random.u8(..6) {
            _ if index == 0 => Field::bit_field(&name, base, bits),
            0 => Field::padding(base, bits - 1),
            1 | 2 => Field::named(&name, base),
            _ => Field::bit_field(&name, base, bits.min(11)),
        });
    }
    let defined = if is_union {
        let largest = fields.iter().map(|field| size(types, field.ty)).max().unwrap();
        let word = pick(random, &[Type::U8, Type::U32, Type::U64]);
        fields
            .insert(0, Field::named("all", types.array(word, largest.div_ceil(size(types, word)))));
        types.define_union(ty, UnionDef::new(fields))
    } else {
        let mut def = StructDef::new(fields);
        def.pack = pick(random, &[None, None, Some(1)]);
        types.define_struct(ty, def)
    };
    defined.map(|()| ty).unwrap()
}

/// The index and the type of each named field of an [`overlay`]. Any other type has none.
pub fn overlaid(types: &Types, ty: Type) -> Vec<(u32, Type)> {
    let fields = types.kind(ty).fields().iter().take_while(|_| types.name(ty) == Some("O"));
    (0..).zip(fields).filter(|(_, it)| !it.is_padding()).map(|(index, it)| (index, it.ty)).collect()
}

/// The types of the fields of a record that is no overlay, or of the elements of an array.
pub fn members(types: &Types, ty: Type) -> Vec<Type> {
    (0..)
        .take_while(|_| overlaid(types, ty).is_empty())
        .map_while(|index| Some(types.member(ty, index)?.ty))
        .collect()
}

/// The tag and the fields of each variant.
pub fn variants(types: &Types, ty: Type) -> Vec<(i128, Vec<Type>)> {
    let layout = types.layout(ty).unwrap();
    let tag = |word| types.scalar(layout.tag.unwrap().ty()).unwrap().value(word);
    let variants = layout.variants.iter();
    variants
        .map(|variant| (tag(variant.tag), variant.fields.iter().map(|field| field.ty).collect()))
        .collect()
}

fn parts(types: &Types, ty: Type) -> Vec<Type> {
    let payloads = variants(types, ty).into_iter().flat_map(|(_, fields)| fields);
    members(types, ty).into_iter().chain(payloads).collect()
}

pub fn size(types: &Types, ty: Type) -> u64 {
    types.layout(ty).unwrap().size
}

/// The most scalars that can be reached from a value.
pub fn weight(types: &Types, ty: Type) -> u64 {
    match *types.kind(ty) {
        TypeKind::Pointer(pointee) => 1 + weight(types, pointee),
        TypeKind::Slice(element) => MAX_SLICE * weight(types, element),
        TypeKind::Str => MAX_SLICE,
        _ => parts(types, ty).into_iter().map(|part| weight(types, part)).sum::<u64>().max(1),
    }
}

pub fn has_pointers(types: &Types, ty: Type) -> bool {
    match *types.kind(ty) {
        TypeKind::Pointer(_) | TypeKind::Function(_) => true,
        TypeKind::Array(element, _) => has_pointers(types, element),
        _ => parts(types, ty).into_iter().any(|part| has_pointers(types, part)),
    }
}

/// Whether every byte is meaningful, and any bytes make a value.
pub fn is_plain(types: &Types, ty: Type) -> bool {
    match *types.kind(ty) {
        TypeKind::Int(_) | TypeKind::Float(_) => true,
        TypeKind::Array(element, _) => is_plain(types, element),
        TypeKind::Tuple(_) | TypeKind::Struct(_) => {
            let fields = members(types, ty);
            fields.iter().map(|&field| size(types, field)).sum::<u64>() == size(types, ty)
                && fields.iter().all(|&field| is_plain(types, field))
        }
        _ => false,
    }
}

/// Whether zero bytes make a value that is safe to use.
pub fn is_zeroable(types: &Types, ty: Type) -> bool {
    let all = |parts: &[Type]| parts.iter().all(|&part| is_zeroable(types, part));
    match types.kind(ty) {
        TypeKind::Pointer(_) | TypeKind::Function(_) => false,
        TypeKind::Enum(_) => {
            variants(types, ty).iter().any(|(tag, fields)| *tag == 0 && all(fields))
        }
        _ => all(&members(types, ty)),
    }
}

/// The element of a slice or of an array behind a pointer, and the array's length.
pub fn sequence(types: &Types, ty: Type) -> Option<(Type, Option<u64>)> {
    match (types.kind(ty), types.pointee(ty).map(|pointee| types.kind(pointee))) {
        (&TypeKind::Slice(element), _) => Some((element, None)),
        (_, Some(&TypeKind::Array(element, len))) => Some((element, Some(len))),
        _ => None,
    }
}
