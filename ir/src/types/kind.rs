//! What types are made of.

use crate::scalar::{Scalar, Wide};
use crate::{Target, Type};
use smallvec::{SmallVec, smallvec};

/// The structure of a type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TypeKind {
    /// One byte, 0 or 1.
    Bool,
    /// A Unicode scalar value in four bytes.
    Char,
    /// A two's-complement integer.
    Int(IntType),
    /// An IEEE 754 number.
    Float(FloatType),
    /// The address of a value.
    Pointer(Type),
    /// The address of a function.
    Function(Signature),
    /// Laid out as a struct of these fields. The empty tuple is the unit type.
    Tuple(Box<[Type]>),
    /// An element type and a length.
    Array(Type, u64),
    /// Two fields: a pointer to the first element, and a `usize` length.
    Slice(Type),
    /// A slice of UTF-8 bytes.
    Str,
    /// Variant 0 is absent and variant 1 holds the value. Its tag is a `bool`.
    Optional(Type),
    /// A nominal record.
    Struct(StructDef),
    /// A nominal tag, followed by a union of its variants' fields if they have any.
    Enum(EnumDef),
    /// A nominal type that has no definition yet.
    Declared,
    /// A nominal, untagged union: its members share their bytes.
    Union(UnionDef),
}

impl TypeKind {
    /// The types that appear in this type's syntax. A nominal type has none, as it is written by
    /// name.
    pub(crate) fn mentions(&self) -> impl Iterator<Item = Type> {
        let (list, last): (&[Type], _) = match self {
            &(Self::Pointer(part)
            | Self::Optional(part)
            | Self::Slice(part)
            | Self::Array(part, _)) => (&[], Some(part)),
            Self::Tuple(fields) => (fields, None),
            Self::Function(signature) => (&signature.params, Some(signature.result)),
            _ => (&[], None),
        };
        list.iter().copied().chain(last)
    }

    /// The fields of a struct or the members of a union. Any other type has none.
    #[doc(hidden)]
    pub fn fields(&self) -> &[Field] {
        match self {
            Self::Struct(StructDef { fields, .. }) | Self::Union(UnionDef { fields, .. }) => fields,
            _ => &[],
        }
    }

    /// The packing of a struct or a union.
    #[doc(hidden)]
    pub fn pack(&self) -> Option<u64> {
        match *self {
            Self::Struct(StructDef { pack, .. }) | Self::Union(UnionDef { pack, .. }) => pack,
            _ => None,
        }
    }

    /// The minimum alignment that a struct, a union or an enum asks for.
    #[doc(hidden)]
    pub fn min_align(&self) -> Option<u64> {
        match *self {
            Self::Struct(StructDef { align, .. })
            | Self::Union(UnionDef { align, .. })
            | Self::Enum(EnumDef { align, .. }) => align,
            _ => None,
        }
    }

    /// The notation of a struct or an enum.
    #[doc(hidden)]
    pub fn notation(&self) -> Option<Notation> {
        match *self {
            Self::Struct(StructDef { notation, .. }) | Self::Enum(EnumDef { notation, .. }) => {
                notation
            }
            _ => None,
        }
    }

    /// The types held by value, which must be laid out first.
    pub(super) fn parts(&self) -> SmallVec<[Type; 4]> {
        match self {
            Self::Tuple(fields) => fields[..].into(),
            &Self::Array(part, _) | &Self::Optional(part) => smallvec![part],
            Self::Struct(StructDef { fields, .. }) | Self::Union(UnionDef { fields, .. }) => {
                fields.iter().map(|field| field.ty).collect()
            }
            Self::Enum(def) => def
                .variants
                .iter()
                .flat_map(|variant| &variant.fields)
                .map(|field| field.ty)
                .collect(),
            _ => SmallVec::new(),
        }
    }
}

named_enum! {
    /// The width and signedness of an integer.
    #[non_exhaustive]
    pub enum IntType {
        I8 "i8", I16 "i16", I32 "i32", I64 "i64", Isize "isize",
        U8 "u8", U16 "u16", U32 "u32", U64 "u64", Usize "usize",
        I128 "i128", U128 "u128",
    }
}

named_enum! {
    /// The width of a float.
    #[non_exhaustive]
    pub enum FloatType { F32 "f32", F64 "f64", }
}

impl IntType {
    /// Whether the type holds negative numbers.
    pub fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64 | Self::Isize | Self::I128)
    }

    /// How it is held in a word. For a 128-bit integer, that is its high word.
    pub(crate) fn scalar(self, target: &Target) -> Scalar {
        match self {
            Self::I8 => Scalar::I8,
            Self::I16 => Scalar::I16,
            Self::I32 => Scalar::I32,
            Self::I64 | Self::I128 => Scalar::I64,
            Self::Isize => target.address().signed(),
            Self::U8 => Scalar::U8,
            Self::U16 => Scalar::U16,
            Self::U32 => Scalar::U32,
            Self::U64 | Self::U128 => Scalar::U64,
            Self::Usize => target.address(),
        }
    }
}

impl From<IntType> for Type {
    fn from(int: IntType) -> Self {
        match int {
            IntType::I128 => Self::I128,
            IntType::U128 => Self::U128,
            // These primitives are interned in the order of `IntType`.
            _ => Self(Self::I8.0 + int as u32),
        }
    }
}

#[doc(hidden)]
impl From<Wide> for Type {
    fn from(wide: Wide) -> Self {
        if wide.is_signed() { Self::I128 } else { Self::U128 }
    }
}

impl From<FloatType> for Type {
    fn from(float: FloatType) -> Self {
        match float {
            FloatType::F32 => Self::F32,
            FloatType::F64 => Self::F64,
        }
    }
}

/// What a function takes and returns.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Signature {
    /// The parameters, all passed by value.
    pub params: Box<[Type]>,
    /// The result: [`Type::UNIT`] for none, a tuple for several.
    pub result: Type,
}

impl Signature {
    /// `fn(params) -> result`
    pub fn new(params: &[Type], result: Type) -> Self {
        Self { params: params.into(), result }
    }
}

/// A field of a struct or of a variant, or a member of a union.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Field {
    /// Absent in a tuple-like struct or variant.
    pub name: Option<String>,
    /// The field's type.
    pub ty: Type,
    /// The width in bits, if it is a bit-field.
    pub bits: Option<u32>,
}

impl Field {
    /// `name: ty`
    pub fn named(name: &str, ty: Type) -> Self {
        Self { name: Some(name.to_owned()), ty, bits: None }
    }

    /// A field known only by its position.
    pub fn positional(ty: Type) -> Self {
        Self { name: None, ty, bits: None }
    }

    /// C's `ty name : bits`, in a struct or a union. `ty` is an integer, `bool` or an enum without
    /// fields.
    pub fn bit_field(name: &str, ty: Type, bits: u32) -> Self {
        Self { bits: Some(bits), ..Self::named(name, ty) }
    }

    /// C's `ty : bits`, which holds no value and only moves the fields after it. `bits` may be 0.
    pub fn padding(ty: Type, bits: u32) -> Self {
        Self { bits: Some(bits), ..Self::positional(ty) }
    }

    /// Whether it is a bit-field without a name.
    pub fn is_padding(&self) -> bool {
        self.name.is_none() && self.bits.is_some()
    }
}

/// The definition of a struct.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct StructDef {
    /// The fields, in memory order.
    pub fields: Vec<Field>,
    /// The maximum alignment of any field: `Some(1)` is C's `packed`.
    pub pack: Option<u64>,
    /// The minimum alignment of the struct.
    pub align: Option<u64>,
    /// Set when the struct implements a collection, so that results show its contents.
    pub collection: Option<Collection>,
    /// How text shows a value, if not by its fields.
    pub notation: Option<Notation>,
}

impl StructDef {
    /// A plain C struct.
    pub fn new(fields: Vec<Field>) -> Self {
        Self { fields, pack: None, align: None, collection: None, notation: None }
    }
}

/// The definition of an untagged union.
///
/// ```
/// use levare_ir::{Field, Target, Type, Types, UnionDef};
///
/// let mut types = Types::new(Target::from_triple("wasm32-unknown-unknown")?);
/// let (word, bytes) = (types.declare("Word"), types.array(Type::U8, 5));
/// let members = vec![Field::named("number", Type::U32), Field::named("bytes", bytes)];
/// types.define_union(word, UnionDef::new(members))?;
/// assert_eq!(types.layout(word)?.size, 8);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct UnionDef {
    /// The members, which all start at its first byte.
    pub fields: Vec<Field>,
    /// The maximum alignment of any member.
    pub pack: Option<u64>,
    /// The minimum alignment of the union.
    pub align: Option<u64>,
}

impl UnionDef {
    /// A plain C union.
    pub fn new(fields: Vec<Field>) -> Self {
        Self { fields, pack: None, align: None }
    }
}

named_enum! {
    /// The collection that a struct implements. Its contents are the first slice or string reached
    /// by following first fields and pointers; other fields, such as a capacity, are private state.
    #[non_exhaustive]
    pub enum Collection {
        /// The elements of the slice.
        List "list",
        /// The slice's bytes, as UTF-8.
        Text "text",
        /// Elements whose first two fields are a key and its value. An element may also be an
        /// optional of such a record, and is skipped when absent. Or it may be a `List` of such
        /// records: a page, whose entries are read in turn.
        Map "map",
        /// Stored as a map is, but only the keys are shown.
        Set "set",
        /// The elements of the slice from an index on. The struct's second field is that index, or
        /// a pointer to it.
        Queue "queue",
        /// A C string: the bytes from the struct's own address up to a zero byte. It is read as
        /// text, or as bytes if they are not UTF-8, and a pointer to it is exported to C as a
        /// `const char *`.
        CText "c_text",
        /// A type-erased value, whose fields do not give its real type. It can be neither read nor
        /// exported.
        Erased "erased",
    }
}

named_enum! {
    /// How text shows a struct or an enum whose fields would mean little to a reader. It has no effect
    /// on JSON or on exports. A value that lacks the fields for its notation is shown as usual.
    ///
    /// The *contents of a cell* are what the first pointer points to that is reached through first
    /// fields.
    #[non_exhaustive]
    pub enum Notation {
        /// The only field.
        Transparent "transparent",
        /// `1..4`, from fields called `start` and `end`, either of which may be missing.
        Range "range",
        /// `1..=4`, likewise. A third field tells whether the range is exhausted.
        RangeInclusive "range_inclusive",
        /// `1.5s` or `20ms`, from a `u64` of seconds and a `u32` of nanoseconds.
        Duration "duration",
        /// A string, from a list of bytes that ends with a zero.
        CString "c_string",
        /// The name of the type with its generic arguments, as in `PhantomData<u8>`.
        Marker "marker",
        /// The contents of a cell.
        Atomic "atomic",
        /// `Mutex { data: 1, poisoned: false, .. }`, from the contents of a cell.
        Lock "lock",
        /// `OnceCell(1)` or `OnceCell(<uninit>)`, from a cell that contains an optional.
        Once "once",
        /// `(Weak)`, whatever it points to.
        Weak "weak",
    }
}

/// The definition of an enum or a tagged union.
///
/// ```
/// use levare_ir::{EnumDef, Field, IntType, Target, Type, Types, Variant};
///
/// let mut types = Types::new(Target::from_triple("wasm32-unknown-unknown")?);
/// let token = types.declare("Token");
/// let number = Variant::new("Number", 5, vec![Field::positional(Type::U32)]);
/// types.define_enum(token, EnumDef::new(IntType::U8, vec![Variant::new("End", 0, vec![]), number]))?;
/// assert_eq!(types.layout(token)?.variants[1].fields[0].offset, 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct EnumDef {
    /// The type that holds the discriminant. It has at most 64 bits.
    pub tag: IntType,
    /// The variants. Instructions name one by its index here.
    pub variants: Vec<Variant>,
    /// The minimum alignment of the enum.
    pub align: Option<u64>,
    /// Whether the tag stands for a C `enum`, whose width some targets leave to a compiler flag.
    /// It does not change the layout, which follows `tag`.
    pub is_c_enum: bool,
    /// How text shows a value, if not by its variant and fields.
    pub notation: Option<Notation>,
}

impl EnumDef {
    /// An enum with its natural alignment.
    pub fn new(tag: IntType, variants: Vec<Variant>) -> Self {
        Self { tag, variants, align: None, is_c_enum: false, notation: None }
    }
}

/// One alternative of an enum.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Variant {
    /// The variant's name.
    pub name: String,
    /// The value of the tag.
    pub discriminant: i128,
    /// The payload, laid out as a struct.
    pub fields: Vec<Field>,
}

impl Variant {
    /// `name(fields) = discriminant`
    pub fn new(name: &str, discriminant: i128, fields: Vec<Field>) -> Self {
        Self { name: name.to_owned(), discriminant, fields }
    }
}
