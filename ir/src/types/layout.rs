//! C's layout rules.

use super::record::Record;
use crate::{BitField, EnumDef, Field, Type, TypeError, TypeKind, Types};

/// Where a type's bytes lie on the target.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The size in bytes, a multiple of the alignment.
    pub size: u64,
    /// The alignment in bytes, a power of two.
    pub align: u64,
    /// The fields of a struct, tuple, slice or string, or the members of a union. That of a
    /// [bit-field](Self::bit_field) is the array of the bytes that hold it, which others may share,
    /// or `()` if it has no name.
    pub fields: Box<[Member]>,
    /// How an enum or an optional tells its variants apart.
    pub tag: Option<Tag>,
    /// The variants of an enum or an optional.
    pub variants: Box<[VariantLayout]>,
    /// An entry for each field up to the last bit-field.
    pub(super) bit_fields: Box<[Option<BitField>]>,
    pub(super) depth: u32,
    /// The alignment that packing cannot reduce.
    pub(super) required_align: u64,
    /// On AIX, a record that starts with an `f64` is padded as if it were aligned to 8 bytes.
    pub(super) preferred_align: u64,
    /// Whether it is, or holds by value, a union with more than one member that has a size.
    #[doc(hidden)]
    pub holds_union: bool,
    /// Whether the type has any value. An enum without variants has none, and neither has a type
    /// that must contain one.
    pub(crate) is_inhabited: bool,
}

/// A part of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    /// The part's type.
    pub ty: Type,
    /// Its distance in bytes from the start of the whole value.
    pub offset: u64,
}

/// What tells variants apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// An enum's discriminant, or an optional's flag.
    Stored(Member),
    /// An optional pointer, which is null when absent.
    NonNull,
}

impl Tag {
    /// The type of the tag when it is read.
    pub fn ty(self) -> Type {
        match self {
            Self::Stored(member) => member.ty,
            Self::NonNull => Type::BOOL,
        }
    }
}

/// Where one variant's bytes lie.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VariantLayout {
    /// The value of the tag, extended to 64 bits as the tag's type is.
    pub tag: u64,
    /// The payload.
    pub fields: Box<[Member]>,
}

/// Lays out `ty`, none of whose parts is incomplete.
pub(super) fn compute(types: &Types, ty: Type) -> Result<Layout, TypeError> {
    let rules = Rules { types };
    let layout = match types.kind(ty) {
        TypeKind::Tuple(fields) => rules.tuple(fields)?,
        TypeKind::Struct(def) => rules.record(&def.fields, false, def.pack, def.align)?,
        TypeKind::Union(def) => rules.record(&def.fields, true, def.pack, def.align)?,
        &TypeKind::Array(element, len) => rules.array(element, len)?,
        &TypeKind::Slice(element) => {
            let pointer =
                types.find(&TypeKind::Pointer(element)).expect("interned along with the slice");
            rules.tuple(&[pointer, Type::USIZE])?
        }
        TypeKind::Str => rules.tuple(&[Type::BYTE_POINTER, Type::USIZE])?,
        &TypeKind::Optional(value) => rules.optional(value)?,
        TypeKind::Enum(def) => rules.tagged_union(def)?,
        _ => {
            let scalar = types.scalar(ty).ok_or(TypeError::Incomplete)?;
            let is_preferred = ty == Type::F64 && types.target.has_power_alignment();
            Layout {
                preferred_align: if is_preferred { scalar.size() } else { 1 },
                ..Layout::plain(scalar.size(), types.target.align_of(scalar), 0)
            }
        }
    };
    if layout.depth > Types::MAX_DEPTH { Err(TypeError::TooDeep) } else { Ok(layout) }
}

/// Checks that a value of `size` bytes is not too large for the target.
pub(super) fn fit(types: &Types, size: Option<u64>) -> Result<u64, TypeError> {
    let max = types.target.max_object_size();
    size.filter(|&size| size <= max).ok_or(TypeError::TooLarge { max })
}

impl Layout {
    /// Where the field at `index` lies among its bytes, if it is a bit-field.
    #[inline]
    pub fn bit_field(&self, index: usize) -> Option<BitField> {
        *self.bit_fields.get(index)?
    }

    /// Whether any of its own fields is a bit-field.
    #[inline]
    pub fn has_bit_fields(&self) -> bool {
        !self.bit_fields.is_empty()
    }

    pub(super) fn plain(size: u64, align: u64, depth: u32) -> Self {
        let (fields, variants, bit_fields) = Default::default();
        Self {
            size,
            align,
            fields,
            tag: None,
            variants,
            bit_fields,
            depth,
            required_align: 1,
            preferred_align: 1,
            holds_union: false,
            is_inhabited: true,
        }
    }
}

struct Rules<'a> {
    types: &'a Types,
}

impl Rules<'_> {
    fn record(
        &self,
        fields: &[Field],
        is_union: bool,
        pack: Option<u64>,
        min_align: Option<u64>,
    ) -> Result<Layout, TypeError> {
        let mut record = Record::new(self.types, is_union, pack);
        record.add_fields(fields)?;
        Ok(self.with_required_align(record.finish(min_align)?, min_align))
    }

    fn tuple(&self, fields: &[Type]) -> Result<Layout, TypeError> {
        let mut record = Record::new(self.types, false, None);
        fields.iter().try_for_each(|&ty| record.add(ty))?;
        record.finish(None)
    }

    fn array(&self, element: Type, len: u64) -> Result<Layout, TypeError> {
        let element = self.types.layout(element)?;
        let countable = len <= self.types.target.address().max_word();
        let size = self.fit(element.size.checked_mul(len).filter(|_| countable))?;
        let (required_align, is_inhabited) =
            (element.required_align, len == 0 || element.is_inhabited);
        Ok(Layout {
            required_align,
            is_inhabited,
            preferred_align: element.preferred_align,
            holds_union: element.holds_union && len > 0,
            ..Layout::plain(size, element.align, element.depth + 1)
        })
    }

    fn optional(&self, value: Type) -> Result<Layout, TypeError> {
        let (record, tag) =
            if matches!(self.types.kind(value), TypeKind::Pointer(_) | TypeKind::Function(_)) {
                (self.tuple(&[value])?, Tag::NonNull)
            } else {
                let record = self.tuple(&[value, Type::BOOL])?;
                let flag = record.fields[1];
                (record, Tag::Stored(flag))
            };
        let absent = VariantLayout { tag: 0, fields: Box::default() };
        let present = VariantLayout { tag: 1, fields: record.fields[..1].into() };
        Ok(Layout {
            fields: Box::default(),
            tag: Some(tag),
            variants: [absent, present].into(),
            is_inhabited: true,
            ..record
        })
    }

    fn tagged_union(&self, def: &EnumDef) -> Result<Layout, TypeError> {
        let tag = Member { ty: def.tag.into(), offset: 0 };
        let header = self.tuple(&[tag.ty])?;
        let payloads = (def.variants.iter())
            .map(|variant| self.record(&variant.fields, false, None, None))
            .collect::<Result<Vec<_>, _>>()?;
        let largest = |measure: fn(&Layout) -> u64| payloads.iter().map(measure).max();
        let union_align = largest(|payload| payload.align).unwrap_or(1);
        let padded_to = largest(|payload| payload.preferred_align).unwrap_or(1).max(union_align);
        let union_size = largest(|payload| payload.size).unwrap_or(0).next_multiple_of(padded_to);
        let start = header.size.next_multiple_of(union_align);
        let align = header.align.max(union_align).max(def.align.unwrap_or(1));
        let size = self.fit(
            start.checked_add(union_size).and_then(|end| end.checked_next_multiple_of(align)),
        )?;
        let depth = payloads.iter().fold(header.depth, |depth, payload| depth.max(payload.depth));
        let variants = def.variants.iter().zip(&payloads).map(|(variant, payload)| VariantLayout {
            tag: variant.discriminant as u64,
            fields: payload
                .fields
                .iter()
                .map(|field| Member { offset: start + field.offset, ..*field })
                .collect(),
        });
        let layout = Layout {
            tag: Some(Tag::Stored(tag)),
            variants: variants.collect(),
            required_align: largest(|payload| payload.required_align).unwrap_or(1),
            is_inhabited: payloads.iter().any(|payload| payload.is_inhabited),
            holds_union: payloads.iter().any(|payload| payload.holds_union),
            ..Layout::plain(size, align, depth)
        };
        Ok(self.with_required_align(layout, def.align))
    }

    /// In Microsoft's ABI, a type with any `align` attribute keeps its full alignment inside a
    /// packed struct.
    fn with_required_align(&self, layout: Layout, min_align: Option<u64>) -> Layout {
        let is_required = min_align.is_some() && self.types.target.keeps_explicit_alignment();
        if is_required { Layout { required_align: layout.align, ..layout } } else { layout }
    }

    fn fit(&self, size: Option<u64>) -> Result<u64, TypeError> {
        fit(self.types, size)
    }
}
