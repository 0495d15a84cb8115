//! Places the fields of a struct or a union one after another, as the target's C compiler does.

use super::bit_field;
use crate::{BitField, BitFieldAbi, Field, Layout, Member, Type, TypeError, TypeKind, Types};

/// A struct or a union that is being laid out. Positions count bits, which a `u64` cannot.
pub(super) struct Record<'a> {
    types: &'a Types,
    is_union: bool,
    pack: Option<u64>,
    /// Its alignment and its other properties so far.
    layout: Layout,
    members: Vec<Member>,
    bit_fields: Vec<Option<BitField>>,
    /// The first bit that is free.
    end: u128,
    /// In Microsoft's layout, the storage unit that the previous field was put in.
    unit: Option<StorageUnit>,
}

#[derive(Clone, Copy)]
struct StorageUnit {
    /// In bytes.
    size: u64,
    /// How many of its bits are free. They are the last ones before [`Record::end`].
    free: u128,
}

impl<'a> Record<'a> {
    pub(super) fn new(types: &'a Types, is_union: bool, pack: Option<u64>) -> Self {
        let (layout, members, bit_fields) = (Layout::plain(0, 1, 1), Vec::new(), Vec::new());
        Self { types, is_union, pack, layout, members, bit_fields, end: 0, unit: None }
    }

    pub(super) fn add_fields(&mut self, fields: &[Field]) -> Result<(), TypeError> {
        fields.iter().enumerate().try_for_each(|(index, field)| match field.bits {
            Some(_) => self.add_bit_field(bit_field::check(self.types, field, index)?),
            None => self.add(field.ty),
        })
    }

    /// Adds a field that is no bit-field.
    pub(super) fn add(&mut self, ty: Type) -> Result<(), TypeError> {
        let field = self.types.layout(ty)?;
        let align = self.packed(field.align).max(field.required_align);
        let start = aligned(self.next_bit(), align);
        if start == 0 {
            let preferred = self.packed(field.preferred_align);
            self.layout.preferred_align = self.layout.preferred_align.max(preferred);
        }
        self.members.push(Member { ty, offset: self.fit(start / 8)? });
        self.occupy(start + bits(field.size), align);
        self.unit = None;
        let layout = &mut self.layout;
        layout.required_align = layout.required_align.max(field.required_align);
        layout.is_inhabited &= field.is_inhabited || self.is_union;
        layout.holds_union |= field.holds_union;
        Ok(())
    }

    fn add_bit_field(&mut self, field: BitField) -> Result<(), TypeError> {
        let declared = self.types.layout(field.ty)?;
        let start = match self.types.target.bit_fields() {
            BitFieldAbi::Microsoft => self.place_in_unit(field, declared),
            abi => self.place_next(field, declared, abi),
        };
        let field = BitField { first_bit: (start % 8) as u8, ..field };
        let bytes = self.types.find(&TypeKind::Array(Type::U8, field.size()));
        let ty = bytes.filter(|_| !field.is_padding).unwrap_or(Type::UNIT);
        self.bit_fields.resize(self.members.len(), None);
        self.bit_fields.push(Some(field));
        self.members.push(Member { ty, offset: self.fit(start / 8)? });
        Ok(())
    }

    /// The System V rule: a bit-field takes the next free bit, unless it would then cross a boundary
    /// that a whole value of its type could not. Packing lifts that restriction.
    fn place_next(&mut self, field: BitField, declared: &Layout, abi: BitFieldAbi) -> u128 {
        let (next, width) = (self.next_bit(), u128::from(field.bits));
        let (size, align) = self.storage_unit(field, declared);
        let is_aix = self.types.target.has_power_alignment();
        let (start, align) = if width == 0 {
            let align = align.max(if abi == BitFieldAbi::AppleArm32 { 4 } else { 1 });
            (aligned(next, align), if is_aix { self.packed(align) } else { align })
        } else if matches!(abi, BitFieldAbi::SystemV | BitFieldAbi::Aapcs) {
            let moves = next % bits(align) + width > bits(size) && self.pack.is_none();
            (if moves { aligned(next, align) } else { next }, self.packed(align))
        } else {
            (next, 1)
        };
        let aligns_record = !field.is_padding || abi != BitFieldAbi::SystemV || is_aix;
        self.occupy(start + width, if aligns_record { align } else { 1 });
        start
    }

    /// The size and the alignment of the type that System V's rule goes by. That is the declared
    /// one, except that AIX prefers `int`.
    fn storage_unit(&self, field: BitField, declared: &Layout) -> (u64, u64) {
        let target = &self.types.target;
        if !target.has_power_alignment() {
            return (declared.size, declared.align);
        }
        let size =
            if target.address().size() == 4 && field.bits <= 32 { 4 } else { declared.size.max(4) };
        (size, size)
    }

    /// Microsoft's rule: a bit-field reserves a whole value of its type, which the next ones share
    /// while they fit and their types have the same size.
    fn place_in_unit(&mut self, field: BitField, declared: &Layout) -> u128 {
        let (width, size) = (u128::from(field.bits), declared.size);
        if width == 0 {
            return self.end_unit(declared);
        }
        if let Some(unit) = self.unit.as_mut().filter(|it| it.size == size && width <= it.free)
            && !self.is_union
        {
            unit.free -= width;
            return self.end - unit.free - width;
        }
        let align = if self.is_union { 1 } else { self.packed(declared.align) };
        let start = aligned(self.next_bit(), align);
        self.occupy(start + bits(size), align);
        self.unit = Some(StorageUnit { size, free: bits(size) - width });
        start
    }

    /// Places a bit-field of width zero by Microsoft's rule, which ignores it unless it follows
    /// another bit-field. MinGW differs from MSVC in unions and under packing.
    fn end_unit(&mut self, declared: &Layout) -> u128 {
        let (unit, is_msvc) = (self.unit.take(), self.types.target.keeps_explicit_alignment());
        match unit {
            _ if self.is_union && !is_msvc => self.occupy(bits(1), 1),
            None => {}
            Some(_) if self.is_union => self.occupy(bits(declared.size), 1),
            Some(_) if is_msvc => {
                let align = self.packed(declared.align);
                self.occupy(aligned(self.end, align), align);
            }
            Some(unit) => {
                let unused = if unit.size == declared.size { unit.free } else { 0 };
                self.layout.size = self.layout.size.max((self.end / 8) as u64);
                self.end = aligned(self.end - unused, declared.align);
                self.occupy(self.end, declared.align);
            }
        }
        self.next_bit()
    }

    pub(super) fn finish(mut self, min_align: Option<u64>) -> Result<Layout, TypeError> {
        let sized = self.members.iter().filter_map(|member| self.types.layout(member.ty).ok());
        let (depth, count) = sized.fold((0, 0), |(depth, count), member| {
            (member.depth.max(depth), count + usize::from(member.size > 0))
        });
        self.layout.depth = depth + 1;
        self.layout.holds_union |= self.is_union && count > 1;
        self.layout.align = self.layout.align.max(min_align.unwrap_or(1));
        let end = self.end.max(bits(self.layout.size));
        let size =
            self.fit(aligned(end, self.layout.align.max(self.layout.preferred_align)) / 8)?;
        let (fields, bit_fields) = (self.members.into(), self.bit_fields.into());
        Ok(Layout { size, fields, bit_fields, ..self.layout })
    }

    fn next_bit(&self) -> u128 {
        if self.is_union { 0 } else { self.end }
    }

    fn occupy(&mut self, end: u128, align: u64) {
        self.end = self.end.max(end);
        self.layout.align = self.layout.align.max(align);
    }

    fn packed(&self, align: u64) -> u64 {
        align.min(self.pack.unwrap_or(u64::MAX))
    }

    fn fit(&self, size: u128) -> Result<u64, TypeError> {
        super::layout::fit(self.types, size.try_into().ok())
    }
}

fn bits(bytes: u64) -> u128 {
    8 * u128::from(bytes)
}

/// The first bit from `position` on that starts a multiple of `align` bytes.
fn aligned(position: u128, align: u64) -> u128 {
    position.next_multiple_of(bits(align))
}
