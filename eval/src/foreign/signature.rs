//! How the guest's types are passed to C.

use super::libffi::{CType, Cif};
use crate::HostError;
use crate::value::size_of;
use levare_ir::scalar::Scalar;
use levare_ir::{FloatType, Signature, Tag, Type, TypeKind, Types};

/// The largest struct that is passed by value. libffi wants each element of an array listed.
const MAX_BY_VALUE: u64 = 1 << 16;

const POINTER: CType = CType::Primitive("pointer");

/// How an argument or the result is passed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Passing {
    /// As its bytes, with the pointers in them translated.
    Bytes,
    /// A string, or an optional one, as a `char *`.
    Text,
    /// A slice, as the pointer to its first element.
    Elements,
    /// A variadic `float`, as a `double`.
    Double,
    /// A small variadic integer or enum, as an `int`.
    Int(Scalar),
}

pub(super) struct Convention {
    pub(super) cif: Cif,
    pub(super) params: Vec<Passing>,
    pub(super) result: Passing,
}

impl Convention {
    pub(super) fn of(
        types: &Types,
        signature: &Signature,
        fixed: Option<usize>,
    ) -> Result<Self, HostError> {
        let params = signature.params.iter().enumerate().map(|(index, &ty)| {
            let is_variadic = fixed.is_some_and(|fixed| index >= fixed);
            Ok(match types.kind(ty) {
                _ if is_text(types, ty) => (Passing::Text, POINTER),
                TypeKind::Slice(_) => (Passing::Elements, POINTER),
                TypeKind::Float(FloatType::F32) if is_variadic => {
                    (Passing::Double, CType::Primitive("double"))
                }
                _ => match small_integer(types, ty).filter(|_| is_variadic) {
                    Some(scalar) => (Passing::Int(scalar), integer(Scalar::I32)),
                    None => (Passing::Bytes, by_value(types, ty)?),
                },
            })
        });
        let (params, c_params): (_, Vec<_>) = params.collect::<Result<_, HostError>>()?;
        let (result, c_result) = match signature.result {
            ty if is_text(types, ty) => (Passing::Text, POINTER),
            ty if size_of(types, ty) == 0 => (Passing::Bytes, CType::Primitive("void")),
            ty => (Passing::Bytes, by_value(types, ty)?),
        };
        Ok(Self { cif: Cif::new(&c_params, fixed, &c_result)?, params, result })
    }
}

fn is_text(types: &Types, ty: Type) -> bool {
    matches!(types.kind(ty), TypeKind::Str | TypeKind::Optional(Type::STR))
}

/// The scalar of a type that C promotes to `int`.
fn small_integer(types: &Types, ty: Type) -> Option<Scalar> {
    let scalar = match types.kind(ty) {
        TypeKind::Enum(def) => types.scalar(def.tag.into()),
        TypeKind::Int(_) | TypeKind::Bool => types.scalar(ty),
        _ => None,
    };
    scalar.filter(|scalar| scalar.size() < 4 && scalar.size() == size_of(types, ty))
}

fn by_value(types: &Types, ty: Type) -> Result<CType, HostError> {
    let refuse = |why: &str| Err(format!("a `{}` {why}", types.display(ty)).into());
    let layout = types.layout(ty)?;
    let fields = match (types.kind(ty), layout.tag) {
        _ if layout.size == 0 => return refuse("has no size, so C has no such type"),
        _ if layout.size > MAX_BY_VALUE => {
            return refuse(&format!(
                "is too large to pass by value: the limit is {MAX_BY_VALUE} bytes"
            ));
        }
        (TypeKind::Bool, _) => return Ok(integer(Scalar::U8)),
        (TypeKind::Char, _) => return Ok(integer(Scalar::U32)),
        (TypeKind::Int(_), _) => match types.scalar(ty) {
            Some(scalar) => return Ok(integer(scalar)),
            None => return refuse("is too wide for libffi, so pass a pointer to it"),
        },
        (TypeKind::Float(FloatType::F32), _) => return Ok(CType::Primitive("float")),
        (TypeKind::Float(FloatType::F64), _) => return Ok(CType::Primitive("double")),
        (TypeKind::Pointer(_) | TypeKind::Function(_), _) | (_, Some(Tag::NonNull)) => {
            return Ok(POINTER);
        }
        (TypeKind::Enum(def), _) if layout.size == size_of(types, def.tag.into()) => {
            return by_value(types, def.tag.into());
        }
        (_, Some(Tag::Stored(_))) | (TypeKind::Union(_), _) => {
            return refuse("holds a union, so pass a pointer to it");
        }
        _ if layout.has_bit_fields() => return refuse("has bit-fields, so pass a pointer to it"),
        (TypeKind::Struct(def), _) if def.pack.or(def.align).is_some() => {
            return refuse("is packed or aligned, so pass a pointer to it");
        }
        (&TypeKind::Array(element, len), _) => vec![by_value(types, element)?; len as usize],
        _ => {
            let sized = layout.fields.iter().filter(|field| size_of(types, field.ty) > 0);
            sized.map(|field| by_value(types, field.ty)).collect::<Result<_, _>>()?
        }
    };
    Ok(CType::Struct(fields))
}

fn integer(scalar: Scalar) -> CType {
    let names = match scalar.signed() == scalar {
        true => ["sint8", "sint16", "sint32", "sint64"],
        false => ["uint8", "uint16", "uint32", "uint64"],
    };
    CType::Primitive(names[scalar.size().ilog2() as usize])
}
