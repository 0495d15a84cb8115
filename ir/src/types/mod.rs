//! The interned type table of one target.

mod bit_field;
mod display;
mod kind;
mod layout;
mod record;
mod undo;

pub use bit_field::BitField;
pub use kind::{
    Collection, EnumDef, Field, FloatType, IntType, Notation, Signature, StructDef, TypeKind,
    UnionDef, Variant,
};
pub use layout::{Layout, Member, Tag, VariantLayout};
pub(crate) use undo::TypesCheckpoint;

use crate::Target;
use crate::scalar::{Scalar, Wide};
use cranelift_entity::PrimaryMap;
use rustc_hash::{FxHashMap, FxHashSet};
use undo::{Change, Journal};

/// A type in a [`Types`] table. Two types are the same exactly when their ids are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Type(u32);
id_impl!(Type, "type");

impl Type {
    /// The result of building a type from another table's type. No table has this id, so using it
    /// is an error.
    const FOREIGN: Self = Self(u32::MAX);

    // Stored code counts on the ids of the other primitives and of the types that follow them, so
    // these two lie beyond any table. They still fit the 28 bits that the VM's heap has for a type.

    /// `i128`
    pub const I128: Self = Self(0x0fff_fff0);
    /// `u128`
    pub const U128: Self = Self(0x0fff_fff1);

    /// Which 128-bit integer it is, if it is one.
    #[doc(hidden)]
    #[inline]
    pub fn wide(self) -> Option<Wide> {
        match self {
            Self::I128 => Some(Wide::I128),
            Self::U128 => Some(Wide::U128),
            _ => None,
        }
    }
}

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
    #[error("the alignment {0} is not a power of two up to 2^{max}", max = Types::MAX_ALIGN.ilog2())]
    BadAlignment(u64),
    /// The named variant's discriminant is outside the range of the tag.
    #[error("the discriminant of `{0}` does not fit the tag")]
    DiscriminantOutOfRange(String),
    /// The named variant has the discriminant of an earlier one.
    #[error("the discriminant of `{0}` is already taken")]
    DuplicateDiscriminant(String),
    /// It, or a part of it, came from another table.
    #[error("it belongs to another module")]
    Foreign,
    /// An enum's tag is a 128-bit integer.
    #[error("the tag of an enum has at most 64 bits")]
    WideTag,
    /// A bit-field breaks a rule of C.
    #[error("the bit-field `{name}` {reason}")]
    #[non_exhaustive]
    BadBitField {
        /// Its name, or its index if it has none.
        name: String,
        /// What is wrong with it.
        reason: &'static str,
    },
}

/// Every type of a module, with its layout on the module's target.
///
/// Structs, unions and enums are nominal: [`declare`](Self::declare) one, then define it. In between it can
/// be part of any other type, so definitions may come in any order and may be recursive.
///
/// An id from another table, and any type built from one, has the kind `Declared` and the layout
/// error [`TypeError::Foreign`].
///
/// ```
/// use levare_ir::{Field, StructDef, Target, Type, Types};
///
/// // struct Node { value: f64, next: ?*Node }
/// let mut types = Types::new(Target::from_triple("i686-unknown-linux-gnu")?);
/// let node = types.declare("Node");
/// let pointer = types.pointer(node);
/// let fields = vec![Field::named("value", Type::F64), Field::named("next", types.optional(pointer))];
/// types.define_struct(node, StructDef::new(fields))?;
/// let layout = types.layout(node)?;
/// assert_eq!((layout.size, layout.align, layout.fields[1].offset), (12, 4, 8));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Types {
    target: Target,
    entries: PrimaryMap<Type, Entry>,
    /// Those of [`Type::I128`] and [`Type::U128`].
    wide: Box<[Entry; 2]>,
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
    /// How many of its parts still lack a layout.
    awaited: usize,
}

impl Entry {
    fn new(kind: TypeKind, name: Option<Box<str>>) -> Self {
        Self { kind, name, layout: Err(TypeError::Incomplete), waiting: Vec::new(), awaited: 0 }
    }
}

impl Types {
    /// How deeply values may nest. Code that follows fields may therefore recurse.
    pub const MAX_DEPTH: u32 = 256;

    /// The greatest alignment or packing, in bytes.
    pub const MAX_ALIGN: u64 = 1 << 29;

    /// A table that holds only the primitive types.
    pub fn new(target: Target) -> Self {
        let (entries, interned, journal) = Default::default();
        let wide = Box::new([IntType::I128, IntType::U128].map(|int| Entry {
            layout: Ok(Layout::plain(Wide::SIZE, target.int128_align(), 0)),
            ..Entry::new(TypeKind::Int(int), None)
        }));
        let mut types = Self { target, entries, wide, interned, has_packed: false, journal };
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

    /// Defines a declared type as a struct. A type that is too large or too deep is reported by
    /// [`layout`](Self::layout), since that may depend on later definitions.
    pub fn define_struct(&mut self, ty: Type, def: StructDef) -> Result<(), TypeError> {
        self.define_record(ty, TypeKind::Struct(def))
    }

    /// Defines a declared type as an untagged union.
    pub fn define_union(&mut self, ty: Type, def: UnionDef) -> Result<(), TypeError> {
        self.define_record(ty, TypeKind::Union(def))
    }

    fn define_record(&mut self, ty: Type, kind: TypeKind) -> Result<(), TypeError> {
        [kind.min_align(), kind.pack()].into_iter().try_for_each(check_alignment)?;
        bit_field::prepare(self, kind.fields())?;
        let is_packed = kind.pack().is_some();
        self.define(ty, kind).map(|()| self.has_packed |= is_packed)
    }

    /// Defines a declared type as an enum or a tagged union.
    pub fn define_enum(&mut self, ty: Type, def: EnumDef) -> Result<(), TypeError> {
        check_alignment(def.align)?;
        let range = self.scalar(def.tag.into()).ok_or(TypeError::WideTag)?.range();
        let mut taken = FxHashSet::default();
        for variant in &def.variants {
            bit_field::refuse(&variant.fields)?;
            if !range.contains(&variant.discriminant) {
                return Err(TypeError::DiscriminantOutOfRange(variant.name.clone()));
            }
            if !taken.insert(variant.discriminant as u64) {
                return Err(TypeError::DuplicateDiscriminant(variant.name.clone()));
            }
        }
        self.define(ty, TypeKind::Enum(def))
    }

    /// What kind of type `ty` is.
    #[inline]
    pub fn kind(&self, ty: Type) -> &TypeKind {
        self.entry(ty).map_or(&TypeKind::Declared, |entry| &entry.kind)
    }

    /// The name of a nominal type.
    pub fn name(&self, ty: Type) -> Option<&str> {
        self.entries.get(ty)?.name.as_deref()
    }

    /// The size, alignment and offsets of `ty`.
    #[inline]
    pub fn layout(&self, ty: Type) -> Result<&Layout, TypeError> {
        match self.entry(ty) {
            Some(entry) => entry.layout.as_ref().map_err(Clone::clone),
            None => Err(TypeError::Foreign),
        }
    }

    /// Whether `ty` is the id of one of its types.
    #[doc(hidden)]
    pub fn contains(&self, ty: Type) -> bool {
        self.entry(ty).is_some()
    }

    #[inline]
    fn entry(&self, ty: Type) -> Option<&Entry> {
        self.entries.get(ty).or_else(|| Some(&self.wide[ty.wide()? as usize]))
    }

    /// Every type but `i128` and `u128`, oldest first. Their ids count up from zero.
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

    /// The field `index` of a struct, union, tuple, slice or string, or that element of an array.
    /// For a bit-field, it gives the bytes that hold it: see [`Layout::bit_field`].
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

    /// The bit-field at `index` in a struct or a union, if that is one.
    #[doc(hidden)]
    pub fn bit_field(&self, ty: Type, index: u32) -> Option<BitField> {
        self.layout(ty).ok()?.bit_field(index as usize)
    }

    /// The type of the value that the [member](Self::member) holds. A bit-field without a name holds
    /// none.
    pub(crate) fn field_type(&self, ty: Type, index: u32) -> Option<Type> {
        match self.bit_field(ty, index) {
            Some(bit_field) => (!bit_field.is_padding).then_some(bit_field.ty),
            None => Some(self.member(ty, index)?.ty),
        }
    }

    /// The indices of the fields that the `count` operands of an `aggregate` give.
    #[doc(hidden)]
    pub fn operand_indices(&self, ty: Type, count: usize) -> impl Iterator<Item = u32> {
        let fields = self.kind(ty).fields();
        (0..)
            .filter(|&index| !fields.get(index as usize).is_some_and(Field::is_padding))
            .take(count)
    }

    /// How `ty` is held in a register, if it is a `bool`, a `char`, a pointer or a number of at most
    /// 64 bits.
    #[doc(hidden)]
    pub fn scalar(&self, ty: Type) -> Option<Scalar> {
        Some(match self.kind(ty) {
            TypeKind::Bool => Scalar::U8,
            TypeKind::Char => Scalar::U32,
            TypeKind::Int(int) if ty.wide().is_none() => int.scalar(&self.target),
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
            if !kind.mentions().all(|part| self.contains(part)) {
                return Type::FOREIGN;
            }
            let ty = self.push(kind.clone(), None);
            self.interned.insert(kind, ty);
            self.lay_out_when_ready(ty);
            ty
        })
    }

    fn push(&mut self, kind: TypeKind, name: Option<Box<str>>) -> Type {
        self.entries.push(Entry::new(kind, name))
    }

    fn define(&mut self, ty: Type, kind: TypeKind) -> Result<(), TypeError> {
        if kind.parts().iter().chain([&ty]).any(|&part| !self.contains(part)) {
            return Err(TypeError::Foreign);
        }
        if *self.kind(ty) != TypeKind::Declared {
            return Err(TypeError::AlreadyDefined);
        }
        self.entries[ty].kind = kind;
        self.journal.record(ty, || Change::Defined);
        self.lay_out_when_ready(ty);
        Ok(())
    }

    /// Lays out `ty` if all its parts have layouts, and then the types that were waiting for it.
    /// Otherwise queues it on the incomplete parts.
    fn lay_out_when_ready(&mut self, ty: Type) {
        let mut parts = self.kind(ty).parts();
        parts.retain(|part| matches!(self.layout(*part), Err(TypeError::Incomplete)));
        self.entries[ty].awaited = parts.len();
        let mut ready = Vec::from_iter(parts.is_empty().then_some(ty));
        for part in parts {
            self.entries[part].waiting.push(ty);
            self.journal.record(part, || Change::Awaited);
        }
        while let Some(ty) = ready.pop() {
            self.entries[ty].layout = layout::compute(self, ty);
            let waiting = std::mem::take(&mut self.entries[ty].waiting);
            for &whole in &waiting {
                self.entries[whole].awaited -= 1;
                ready.extend((self.entries[whole].awaited == 0).then_some(whole));
            }
            self.journal.record(ty, || Change::LaidOut(waiting));
        }
    }
}

pub(crate) fn check_alignment(align: Option<u64>) -> Result<(), TypeError> {
    match align {
        Some(align) if !align.is_power_of_two() || align > Types::MAX_ALIGN => {
            Err(TypeError::BadAlignment(align))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests;
