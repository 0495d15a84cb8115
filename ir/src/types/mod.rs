//! The interned type table of one target.

mod display;
mod kind;
mod layout;
mod undo;

pub use kind::{
    Collection, EnumDef, Field, FloatType, IntType, Signature, StructDef, TypeKind, Variant,
};
pub use layout::{Layout, Member, Tag, VariantLayout};
pub(crate) use undo::TypesCheckpoint;

use crate::{Target, scalar::Scalar};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use undo::{Change, Journal};

/// A type in a [`Types`] table. Two types are the same exactly when their ids are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Type(u32);
entity_impl!(Type, "type");

/// Declares the types that every table starts with, so that they need no look-up.
macro_rules! primitives {
    ($($id:literal $name:ident $spelling:literal $kind:expr;)*) => {
        impl Type {
            $(#[doc = concat!("`", $spelling, "`")] pub const $name: Self = Self($id);)*
        }
        fn primitives() -> Vec<TypeKind> {
            vec![$($kind),*]
        }
    };
}

primitives! {
    0 UNIT "()" TypeKind::Tuple(Box::default());
    1 BOOL "bool" TypeKind::Bool;
    2 CHAR "char" TypeKind::Char;
    3 I8 "i8" TypeKind::Int(IntType::I8);
    4 I16 "i16" TypeKind::Int(IntType::I16);
    5 I32 "i32" TypeKind::Int(IntType::I32);
    6 I64 "i64" TypeKind::Int(IntType::I64);
    7 ISIZE "isize" TypeKind::Int(IntType::Isize);
    8 U8 "u8" TypeKind::Int(IntType::U8);
    9 U16 "u16" TypeKind::Int(IntType::U16);
    10 U32 "u32" TypeKind::Int(IntType::U32);
    11 U64 "u64" TypeKind::Int(IntType::U64);
    12 USIZE "usize" TypeKind::Int(IntType::Usize);
    13 F32 "f32" TypeKind::Float(FloatType::F32);
    14 F64 "f64" TypeKind::Float(FloatType::F64);
    15 BYTE_POINTER "*u8" TypeKind::Pointer(Type::U8);
    16 STR "str" TypeKind::Str;
}

/// Why a type cannot be defined, or has no layout.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TypeError {
    /// It holds, by value, a type that is only declared, or itself.
    #[error("its size is unknown: it contains itself, or a type that is not defined")]
    Incomplete,
    /// It is larger than the target's `isize::MAX`.
    #[error("it is too large for the target, whose largest value has {max} bytes")]
    TooLarge {
        /// The size of the largest value, in bytes.
        max: u64,
    },
    /// Its fields nest deeper than [`Types::MAX_DEPTH`].
    #[error("it nests more than {} levels deep", Types::MAX_DEPTH)]
    TooDeep,
    /// The type was not made by [`Types::declare`], or has been defined before.
    #[error("it is already defined")]
    AlreadyDefined,
    /// An alignment or a packing is out of range.
    #[error("the alignment {0} is not a power of two up to 2^29")]
    BadAlignment(u64),
    /// The named variant's discriminant is outside the range of the tag.
    #[error("the discriminant of `{0}` does not fit the tag")]
    DiscriminantOutOfRange(String),
    /// The named variant has the discriminant of an earlier one.
    #[error("the discriminant of `{0}` is already taken")]
    DuplicateDiscriminant(String),
    /// An id came from another table.
    #[error("it belongs to another module")]
    Foreign,
}

/// Every type of a module, with its layout on the module's target.
///
/// Structs and enums are nominal: [`declare`](Self::declare) one, then define it. In between it can
/// be part of any other type, so definitions may come in any order and may be recursive.
///
/// # Panics
/// Methods that return no `Result` panic if given a [`Type`] that this table did not make.
#[derive(Clone, Debug)]
pub struct Types {
    target: Target,
    entries: PrimaryMap<Type, Entry>,
    interned: FxHashMap<TypeKind, Type>,
    has_packed: bool,
    journal: Journal,
}

#[derive(Clone, Debug)]
struct Entry {
    kind: TypeKind,
    name: Option<Box<str>>,
    layout: Result<Layout, TypeError>,
    /// Types to lay out once this one is complete.
    waiting: Vec<Type>,
}

impl Types {
    /// How deeply values may nest. Code that follows fields may therefore recurse.
    pub const MAX_DEPTH: u32 = 256;

    /// A table that holds only the primitive types.
    pub fn new(target: Target) -> Self {
        let (entries, interned, journal) = Default::default();
        let mut types = Self { target, entries, interned, has_packed: false, journal };
        for kind in primitives() {
            types.intern(kind);
        }
        types
    }

    /// The target that layouts are computed for.
    pub fn target(&self) -> &Target {
        &self.target
    }

    /// `*pointee`
    pub fn pointer(&mut self, pointee: Type) -> Type {
        self.intern(TypeKind::Pointer(pointee))
    }

    /// A pointer to a function.
    pub fn function(&mut self, signature: Signature) -> Type {
        self.intern(TypeKind::Function(signature))
    }

    /// `(a, b, ...)`
    pub fn tuple(&mut self, fields: &[Type]) -> Type {
        self.intern(TypeKind::Tuple(fields.into()))
    }

    /// `[element; len]`
    pub fn array(&mut self, element: Type, len: u64) -> Type {
        self.intern(TypeKind::Array(element, len))
    }

    /// A pointer to some elements, with their count.
    pub fn slice(&mut self, element: Type) -> Type {
        self.pointer(element);
        self.intern(TypeKind::Slice(element))
    }

    /// A value that may be absent.
    pub fn optional(&mut self, value: Type) -> Type {
        self.intern(TypeKind::Optional(value))
    }

    /// A new nominal type, yet to be defined. Names need not be unique.
    pub fn declare(&mut self, name: &str) -> Type {
        self.push(TypeKind::Declared, Some(name.into()))
    }

    /// Defines a declared type as a struct.
    pub fn define_struct(&mut self, ty: Type, def: StructDef) -> Result<(), TypeError> {
        [def.align, def.pack].into_iter().try_for_each(check_alignment)?;
        self.has_packed |= def.pack.is_some();
        self.define(ty, TypeKind::Struct(def))
    }

    /// Defines a declared type as an enum or a tagged union.
    pub fn define_enum(&mut self, ty: Type, def: EnumDef) -> Result<(), TypeError> {
        check_alignment(def.align)?;
        let range = def.tag.scalar(&self.target).range();
        let mut taken = FxHashSet::default();
        for variant in &def.variants {
            if !range.contains(&variant.discriminant) {
                return Err(TypeError::DiscriminantOutOfRange(variant.name.clone()));
            }
            if !taken.insert(variant.discriminant) {
                return Err(TypeError::DuplicateDiscriminant(variant.name.clone()));
            }
        }
        self.define(ty, TypeKind::Enum(def))
    }

    /// What kind of type `ty` is.
    pub fn kind(&self, ty: Type) -> &TypeKind {
        &self.entries[ty].kind
    }

    /// The name of a nominal type.
    pub fn name(&self, ty: Type) -> Option<&str> {
        self.entries[ty].name.as_deref()
    }

    /// The size, alignment and offsets of `ty`.
    pub fn layout(&self, ty: Type) -> Result<&Layout, TypeError> {
        self.entries.get(ty).ok_or(TypeError::Foreign)?.layout.as_ref().map_err(Clone::clone)
    }

    /// Every type, oldest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Type> + use<> {
        self.entries.keys()
    }

    /// The type that `ty` points to, if it is a pointer.
    pub fn pointee(&self, ty: Type) -> Option<Type> {
        match *self.kind(ty) {
            TypeKind::Pointer(pointee) => Some(pointee),
            _ => None,
        }
    }

    /// The field `index` of a struct, tuple, slice or string, or that element of an array.
    pub fn member(&self, ty: Type, index: u32) -> Option<Member> {
        let layout = self.layout(ty).ok()?;
        match *self.kind(ty) {
            TypeKind::Array(element, len) => {
                let index = u64::from(index);
                (index < len).then(|| Member { ty: element, offset: layout.size / len * index })
            }
            _ => layout.fields.get(index as usize).copied(),
        }
    }

    /// How `ty` is held in a register, if it is a number, a `bool`, a `char` or a pointer.
    #[doc(hidden)]
    pub fn scalar(&self, ty: Type) -> Option<Scalar> {
        Some(match self.kind(ty) {
            TypeKind::Bool => Scalar::U8,
            TypeKind::Char => Scalar::U32,
            TypeKind::Int(int) => int.scalar(&self.target),
            TypeKind::Float(FloatType::F32) => Scalar::F32,
            TypeKind::Float(FloatType::F64) => Scalar::F64,
            TypeKind::Pointer(_) | TypeKind::Function(_) => self.target.address(),
            _ => return None,
        })
    }

    /// Whether a packed struct has ever been defined, so that a pointer may lie at any address.
    #[doc(hidden)]
    pub fn has_packed(&self) -> bool {
        self.has_packed
    }

    /// The id of a structural type, if it has one yet.
    pub(crate) fn find(&self, kind: &TypeKind) -> Option<Type> {
        self.interned.get(kind).copied()
    }

    fn intern(&mut self, kind: TypeKind) -> Type {
        self.find(&kind).unwrap_or_else(|| {
            let ty = self.push(kind.clone(), None);
            self.interned.insert(kind, ty);
            self.settle(ty);
            ty
        })
    }

    fn push(&mut self, kind: TypeKind, name: Option<Box<str>>) -> Type {
        self.entries.push(Entry {
            kind,
            name,
            layout: Err(TypeError::Incomplete),
            waiting: Vec::new(),
        })
    }

    fn define(&mut self, ty: Type, kind: TypeKind) -> Result<(), TypeError> {
        if kind.parts().iter().chain([&ty]).any(|&part| !self.entries.is_valid(part)) {
            return Err(TypeError::Foreign);
        }
        if self.entries[ty].kind != TypeKind::Declared {
            return Err(TypeError::AlreadyDefined);
        }
        self.entries[ty].kind = kind;
        self.journal.record(ty, || Change::Defined);
        self.settle(ty);
        Ok(())
    }

    /// Lays out `ty` and then whatever waited for it, or leaves it waiting for one of its parts.
    fn settle(&mut self, ty: Type) {
        let mut ready = vec![ty];
        while let Some(ty) = ready.pop() {
            let is_incomplete =
                |&part: &Type| matches!(self.entries[part].layout, Err(TypeError::Incomplete));
            // The last part is the likeliest to be defined last, which saves waking `ty` again.
            if let Some(part) = self.kind(ty).parts().into_iter().rfind(is_incomplete) {
                self.entries[part].waiting.push(ty);
                self.journal.record(part, || Change::Awaited);
            } else {
                self.entries[ty].layout = layout::compute(self, ty);
                self.journal.record(ty, || Change::LaidOut(self.entries[ty].waiting.clone()));
                ready.append(&mut self.entries[ty].waiting);
            }
        }
    }
}

fn check_alignment(align: Option<u64>) -> Result<(), TypeError> {
    match align {
        Some(align) if !align.is_power_of_two() || align > 1 << 29 => {
            Err(TypeError::BadAlignment(align))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn types(triple: &str) -> Types {
        Types::new(Target::from_triple(triple).unwrap())
    }

    fn holding(fields: &[Type]) -> StructDef {
        StructDef::new(fields.iter().map(|&ty| Field::positional(ty)).collect())
    }

    #[test]
    fn primitives_have_their_fixed_ids() {
        let types = types("avr-none");
        let spelled =
            [Type::UNIT, Type::ISIZE, Type::F64, Type::STR].map(|ty| types.display(ty).to_string());
        assert_eq!(spelled, ["()", "isize", "f64", "str"]);
    }

    #[test]
    fn definitions_may_come_in_any_order() {
        let mut types = types("i686-unknown-linux-gnu");
        let (outer, inner) = (types.declare("Outer"), types.declare("Inner"));
        let pair = types.array(inner, 2);
        types.define_struct(outer, holding(&[Type::U8, pair])).unwrap();
        assert_eq!(types.layout(outer), Err(TypeError::Incomplete));
        let back = types.pointer(outer);
        types.define_struct(inner, holding(&[back, Type::F64])).unwrap();
        assert_eq!(types.layout(outer).map(|layout| layout.size), Ok(4 + 2 * 12));
        assert_eq!(types.define_struct(inner, holding(&[])), Err(TypeError::AlreadyDefined));
    }

    #[test]
    fn a_type_that_holds_itself_has_no_layout() {
        let mut types = types("avr-none");
        let node = types.declare("Node");
        let next = types.optional(node);
        types.define_struct(node, holding(&[next])).unwrap();
        assert_eq!(types.layout(node), Err(TypeError::Incomplete));
    }

    #[test]
    fn size_is_limited_by_the_target() {
        let mut types = types("msp430-none-elf");
        let (fits, too_large) = (types.array(Type::U8, 32_767), types.array(Type::U16, 16_384));
        assert!(types.layout(fits).is_ok());
        assert_eq!(types.layout(too_large), Err(TypeError::TooLarge { max: 32_767 }));
        let uncountable = types.array(Type::UNIT, 65_536);
        assert_eq!(types.layout(uncountable), Err(TypeError::TooLarge { max: 32_767 }));
    }

    #[test]
    fn nesting_is_limited() {
        let mut types = types("avr-none");
        let deepest = (0..Types::MAX_DEPTH).fold(Type::U8, |ty, _| types.array(ty, 1));
        assert!(types.layout(deepest).is_ok());
        let too_deep = types.array(deepest, 1);
        assert_eq!(types.layout(too_deep), Err(TypeError::TooDeep));
    }
}
