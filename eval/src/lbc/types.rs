//! The type table of a bytecode file. Only definitions are stored: layouts are worked out again.

use super::format::Extension;
use super::load::{Flaw, require};
use levare_ir::{
    Collection, EnumDef, Field, Notation, Signature, StructDef, Type, TypeKind, Types, UnionDef,
    Variant,
};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

type Fields = Vec<(Option<String>, u32)>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum StoredType {
    Pointer(u32),
    Function(Vec<u32>, u32),
    Tuple(Vec<u32>),
    Array(u32, u64),
    Slice(u32),
    Optional(u32),
    Named(String, Option<Box<Definition>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Definition {
    Struct {
        fields: Fields,
        pack: Option<u64>,
        align: Option<u64>,
        collection: Option<String>,
    },
    Enum(StoredEnum),
    /// An enum whose tag stands for a C `enum`.
    CEnum(StoredEnum),
    /// A union, or a struct that has bit-fields. `bits` has an entry for each field.
    Record {
        is_union: bool,
        fields: Fields,
        bits: Vec<Option<u32>>,
        pack: Option<u64>,
        align: Option<u64>,
        collection: Option<String>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredEnum {
    tag: u32,
    variants: Vec<(String, i128, Fields)>,
    align: Option<u64>,
}

pub(crate) fn numbers(types: &[Type]) -> Vec<u32> {
    types.iter().map(|ty| ty.as_u32()).collect()
}

pub(crate) fn store(types: &Types) -> Vec<StoredType> {
    let primitives = Types::new(types.target().clone()).iter().len();
    types.iter().skip(primitives).map(|ty| store_one(types, ty)).collect()
}

pub(crate) fn notations(types: &Types) -> impl Iterator<Item = Extension> {
    let stored = |ty: Type, it: Notation| Extension::Notation(ty.as_u32(), it.name().to_owned());
    types.iter().filter_map(move |ty| Some(stored(ty, types.kind(ty).notation()?)))
}

#[deny(clippy::wildcard_enum_match_arm)]
fn store_one(types: &Types, ty: Type) -> StoredType {
    let fields =
        |fields: &[Field]| fields.iter().map(|f| (f.name.clone(), f.ty.as_u32())).collect();
    let kind = types.kind(ty);
    let record = |collection: Option<Collection>| Definition::Record {
        is_union: matches!(kind, TypeKind::Union(_)),
        fields: fields(kind.fields()),
        bits: kind.fields().iter().map(|field| field.bits).collect(),
        pack: kind.pack(),
        align: kind.min_align(),
        collection: collection.map(|role| role.name().to_owned()),
    };
    let definition = match kind {
        TypeKind::Pointer(pointee) => return StoredType::Pointer(pointee.as_u32()),
        TypeKind::Function(Signature { params, result, .. }) => {
            return StoredType::Function(numbers(params), result.as_u32());
        }
        TypeKind::Tuple(parts) => return StoredType::Tuple(numbers(parts)),
        TypeKind::Array(element, len) => return StoredType::Array(element.as_u32(), *len),
        TypeKind::Slice(element) => return StoredType::Slice(element.as_u32()),
        TypeKind::Optional(value) => return StoredType::Optional(value.as_u32()),
        TypeKind::Struct(def) if def.fields.iter().any(|field| field.bits.is_some()) => {
            Some(record(def.collection))
        }
        TypeKind::Union(_) => Some(record(None)),
        TypeKind::Struct(def) => Some(Definition::Struct {
            fields: fields(&def.fields),
            pack: def.pack,
            align: def.align,
            collection: def.collection.map(|role| role.name().to_owned()),
        }),
        TypeKind::Enum(def) => {
            Some(if def.is_c_enum { Definition::CEnum } else { Definition::Enum }(StoredEnum {
                tag: Type::from(def.tag).as_u32(),
                variants: (def.variants.iter())
                    .map(|variant| {
                        (variant.name.clone(), variant.discriminant, fields(&variant.fields))
                    })
                    .collect(),
                align: def.align,
            }))
        }
        TypeKind::Declared => None,
        TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) | TypeKind::Float(_) | TypeKind::Str => {
            unreachable!("the primitives come first")
        }
        _ => unreachable!("the lint above sees that each has its arm"),
    };
    StoredType::Named(types.name(ty).unwrap_or_default().to_owned(), definition.map(Box::new))
}

pub(crate) fn find(types: &Types, id: u32) -> Result<Type, Flaw> {
    require(types.contains(Type::from_u32(id)), "it names a type that does not exist")?;
    Ok(Type::from_u32(id))
}

pub(crate) fn find_all(types: &Types, ids: &[u32]) -> Result<Vec<Type>, Flaw> {
    ids.iter().map(|&id| find(types, id)).collect()
}

/// Adds `stored` to a new type table, and checks that each type gets its original id.
pub(crate) fn restore(
    types: &mut Types,
    stored: &[StoredType],
    extensions: &[Extension],
) -> Result<(), Flaw> {
    let mut notations = FxHashMap::default();
    for extension in extensions {
        if let Extension::Notation(id, name) = extension {
            let notation = Notation::from_name(name).ok_or("a type has an unknown notation")?;
            notations.insert(Type::from_u32(*id), notation);
        }
    }
    let mut definitions = Vec::new();
    for stored in stored {
        let id = types.iter().len();
        let ty = match stored {
            StoredType::Pointer(pointee) => types.pointer(find(types, *pointee)?),
            StoredType::Function(params, result) => {
                types.function(Signature::new(&find_all(types, params)?, find(types, *result)?))
            }
            StoredType::Tuple(parts) => types.tuple(&find_all(types, parts)?),
            StoredType::Array(element, len) => types.array(find(types, *element)?, *len),
            StoredType::Slice(element) => types.slice(find(types, *element)?),
            StoredType::Optional(value) => types.optional(find(types, *value)?),
            StoredType::Named(name, definition) => {
                let ty = types.declare(name);
                definitions.extend(definition.as_deref().map(|definition| (ty, definition)));
                ty
            }
        };
        require(ty.as_u32() as usize == id, "its types are out of order")?;
    }
    definitions
        .into_iter()
        .try_for_each(|(ty, definition)| define(types, ty, definition, notations.get(&ty).copied()))
}

fn define(
    types: &mut Types,
    ty: Type,
    definition: &Definition,
    notation: Option<Notation>,
) -> Result<(), Flaw> {
    let field = |(name, id): &(Option<String>, u32)| {
        let ty = find(types, *id)?;
        Ok(name.as_ref().map_or(Field::positional(ty), |name| Field::named(name, ty)))
    };
    let restore = |fields: &Fields| fields.iter().map(field).collect::<Result<_, Flaw>>();
    let defined = match definition {
        Definition::Record { is_union: true, fields, bits, pack, align, .. } => {
            let mut def = UnionDef::new(with_bits(restore(fields)?, bits));
            (def.pack, def.align) = (*pack, *align);
            types.define_union(ty, def)
        }
        Definition::Struct { fields, pack, align, collection }
        | Definition::Record { fields, pack, align, collection, .. } => {
            let bits =
                if let Definition::Record { bits, .. } = definition { &bits[..] } else { &[] };
            let mut def = StructDef::new(with_bits(restore(fields)?, bits));
            (def.pack, def.align) = (*pack, *align);
            let role = |name| Collection::from_name(name).ok_or("a struct has an unknown role");
            def.collection = collection.as_deref().map(role).transpose()?;
            def.notation = notation;
            types.define_struct(ty, def)
        }
        Definition::Enum(stored) | Definition::CEnum(stored) => {
            let StoredEnum { tag, variants, align } = stored;
            let &TypeKind::Int(tag) = types.kind(find(types, *tag)?) else {
                return Err("the tag of an enum is no integer".into());
            };
            let variants = variants.iter().map(|(name, discriminant, fields)| {
                Ok(Variant::new(name, *discriminant, restore(fields)?))
            });
            let mut def = EnumDef::new(tag, variants.collect::<Result<_, Flaw>>()?);
            (def.align, def.is_c_enum) = (*align, matches!(definition, Definition::CEnum(_)));
            def.notation = notation;
            types.define_enum(ty, def)
        }
    };
    defined.map_err(|error| format!("the type `{}` is invalid: {error}", types.display(ty)))
}

fn with_bits(mut fields: Vec<Field>, bits: &[Option<u32>]) -> Vec<Field> {
    fields.iter_mut().zip(bits).for_each(|(field, &bits)| field.bits = bits);
    fields
}
