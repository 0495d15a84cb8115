//! `levare dump layout`

use levare::ir::{BitField, Field, Layout, Member, Tag, Type, TypeKind, Types};
use std::io::{self, Write};
use std::ops::Range;

/// Lists each named type, or each of `own`, with a line for every field and every run of padding.
pub(super) fn write(out: &mut dyn Write, types: &Types, own: Option<Vec<Type>>) -> io::Result<()> {
    let listed = own.unwrap_or_else(|| types.iter().collect());
    let named = listed.into_iter().filter_map(|ty| Some((ty, types.name(ty)?)));
    for (index, (ty, name)) in named.enumerate() {
        out.write_all(if index == 0 { b"" } else { b"\n" })?;
        match types.layout(ty) {
            Ok(layout) => Table { out, types, layout }.write(ty, name)?,
            Err(error) => writeln!(out, "{name}: no layout: {error}")?,
        }
    }
    Ok(())
}

struct Table<'a> {
    out: &'a mut dyn Write,
    types: &'a Types,
    layout: &'a Layout,
}

impl Table<'_> {
    fn write(&mut self, ty: Type, name: &str) -> io::Result<()> {
        let Layout { size, align, .. } = *self.layout;
        match (self.types.kind(ty), self.layout.tag) {
            (TypeKind::Struct(def), _) => {
                writeln!(self.out, "struct {name}: size {size}, align {align}")?;
                self.fields(0, &def.fields, &self.layout.fields)
            }
            (TypeKind::Union(def), _) => {
                writeln!(self.out, "union {name}: size {size}, align {align}")?;
                self.fields(0, &def.fields, &self.layout.fields)
            }
            (TypeKind::Enum(def), Some(Tag::Stored(tag))) => {
                writeln!(self.out, "enum {name}: size {size}, align {align}")?;
                let end = self.member(0, "tag", tag)?;
                def.variants.iter().zip(&self.layout.variants).try_for_each(|(variant, layout)| {
                    writeln!(self.out, "  {} = {}", variant.name, variant.discriminant)?;
                    self.fields(end, &variant.fields, &layout.fields)
                })
            }
            _ => unreachable!("a named type with a layout is a struct, a union or an enum"),
        }
    }

    /// Lists the fields and the padding from the offset `end` to the end of the type.
    fn fields(&mut self, mut end: u64, fields: &[Field], members: &[Member]) -> io::Result<()> {
        for (index, (field, &member)) in fields.iter().zip(members).enumerate() {
            let name = field.name.clone().unwrap_or_else(|| index.to_string());
            end = end.max(match self.layout.bit_field(index) {
                Some(bits) if bits.is_padding => end,
                Some(bits) => self.bit_field(end, &name, member, bits)?,
                None => self.member(end, &name, member)?,
            });
        }
        self.padding(end..self.layout.size)
    }

    /// Lists a member with the padding between `end` and it, and gives its own end.
    fn member(&mut self, end: u64, name: &str, member: Member) -> io::Result<u64> {
        self.padding(end..member.offset)?;
        let end = member.offset + self.types.layout(member.ty).map_err(io::Error::other)?.size;
        self.row(member.offset..end, &format!("{name}: {}", self.types.display(member.ty)))?;
        Ok(end)
    }

    /// As `member`, for a bit-field. Its bits count from the start of the type, in the order that the
    /// target fills them.
    fn bit_field(
        &mut self,
        end: u64,
        name: &str,
        bytes: Member,
        field: BitField,
    ) -> io::Result<u64> {
        self.padding(end..bytes.offset)?;
        let first = 8 * u128::from(bytes.offset) + u128::from(field.first_bit);
        let (ty, last) = (self.types.display(field.ty), first + u128::from(field.bits));
        let end = bytes.offset + field.size();
        self.row(bytes.offset..end, &format!("{name}: {ty}, bits {first}..{last}")).map(|()| end)
    }

    fn padding(&mut self, bytes: Range<u64>) -> io::Result<()> {
        if bytes.is_empty() { Ok(()) } else { self.row(bytes, "padding") }
    }

    fn row(&mut self, Range { start, end }: Range<u64>, what: &str) -> io::Result<()> {
        let width = self.layout.size.to_string().len();
        writeln!(self.out, "    {start:>width$}..{end:<width$}  {what}")
    }
}
