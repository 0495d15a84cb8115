//! C's layout rules.

use crate::{EnumDef, Field, Type, TypeError, TypeKind, Types};

/// Where a type's bytes lie on the target.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The size in bytes, a multiple of the alignment.
    pub size: u64,
    /// The alignment in bytes, a power of two.
    pub align: u64,
    /// The fields of a struct, tuple, slice or string.
    pub fields: Box<[Member]>,
    /// How an enum or an optional tells its variants apart.
    pub tag: Option<Tag>,
    /// The variants of an enum or an optional.
    pub variants: Box<[VariantLayout]>,
    depth: u32,
    /// The alignment that packing cannot reduce.
    required_align: u64,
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
        TypeKind::Tuple(fields) => rules.record(fields, None, None)?,
        TypeKind::Struct(def) => rules.record(&types_of(&def.fields), def.pack, def.align)?,
        &TypeKind::Array(element, len) => rules.array(element, len)?,
        &TypeKind::Slice(element) => {
            let pointer =
                types.find(&TypeKind::Pointer(element)).expect("interned along with the slice");
            rules.record(&[pointer, Type::USIZE], None, None)?
        }
        TypeKind::Str => rules.record(&[Type::BYTE_POINTER, Type::USIZE], None, None)?,
        &TypeKind::Optional(value) => rules.optional(value)?,
        TypeKind::Enum(def) => rules.tagged_union(def)?,
        _ => {
            let scalar = types.scalar(ty).ok_or(TypeError::Incomplete)?;
            Layout::plain(scalar.size(), types.target.align_of(scalar), 0)
        }
    };
    if layout.depth > Types::MAX_DEPTH { Err(TypeError::TooDeep) } else { Ok(layout) }
}

fn types_of(fields: &[Field]) -> Vec<Type> {
    fields.iter().map(|field| field.ty).collect()
}

impl Layout {
    fn plain(size: u64, align: u64, depth: u32) -> Self {
        let (fields, variants) = Default::default();
        Self {
            size,
            align,
            fields,
            tag: None,
            variants,
            depth,
            required_align: 1,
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
        fields: &[Type],
        pack: Option<u64>,
        min_align: Option<u64>,
    ) -> Result<Layout, TypeError> {
        let mut record = Layout::plain(0, min_align.unwrap_or(1), 1);
        let mut members = Vec::new();
        for &ty in fields {
            let field = self.types.layout(ty)?;
            let align = field.align.min(pack.unwrap_or(u64::MAX)).max(field.required_align);
            let offset = record.size.next_multiple_of(align);
            members.push(Member { ty, offset });
            record.size = self.fit(offset.checked_add(field.size))?;
            record.align = record.align.max(align);
            record.required_align = record.required_align.max(field.required_align);
            record.is_inhabited &= field.is_inhabited;
            record.depth = record.depth.max(field.depth + 1);
        }
        record.size = self.fit(record.size.checked_next_multiple_of(record.align))?;
        Ok(Layout { fields: members.into(), ..self.with_required_align(record, min_align) })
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
            ..Layout::plain(size, element.align, element.depth + 1)
        })
    }

    fn optional(&self, value: Type) -> Result<Layout, TypeError> {
        let (record, tag) =
            if matches!(self.types.kind(value), TypeKind::Pointer(_) | TypeKind::Function(_)) {
                (self.record(&[value], None, None)?, Tag::NonNull)
            } else {
                let record = self.record(&[value, Type::BOOL], None, None)?;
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
        let header = self.record(&[tag.ty], None, None)?;
        let payloads = (def.variants.iter())
            .map(|variant| self.record(&types_of(&variant.fields), None, None))
            .collect::<Result<Vec<_>, _>>()?;
        let largest = |measure: fn(&Layout) -> u64| payloads.iter().map(measure).max();
        let union_align = largest(|payload| payload.align).unwrap_or(1);
        let union_size = largest(|payload| payload.size).unwrap_or(0).next_multiple_of(union_align);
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
        let max = self.types.target.max_object_size();
        size.filter(|&size| size <= max).ok_or(TypeError::TooLarge { max })
    }
}
