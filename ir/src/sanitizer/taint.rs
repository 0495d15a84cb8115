//! What is known about one scalar besides its value.

use super::Site;
use crate::Func;

/// What a pointer was derived from: an index into the table of objects, or a function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin(pub(super) u32);

impl Origin {
    /// A plain number or address.
    pub(super) const NONE: Self = Self(0);
    /// A word that unchecked code wrote to untyped memory. It is a number in arithmetic, and its
    /// address decides its object if it is dereferenced.
    pub(super) const UNKNOWN: Self = Self(1);
    /// Bytes of more than one pointer. Its address decides its object if it is dereferenced.
    pub(super) const MIXED: Self = Self(2);
    /// The lowest index that an object can have.
    pub(super) const FIRST_OBJECT: u32 = 3;

    pub(super) const INDEX_MASK: u32 = (1 << 29) - 1;
    const IN_PACKED: u32 = 1 << 29;
    const IN_WRONG_VARIANT: u32 = 1 << 30;
    const FUNCTION: u32 = 1 << 31;

    pub(super) fn function(self) -> Option<Func> {
        (self.0 & Self::FUNCTION != 0).then_some(Func::from_bits(self.0 & Self::INDEX_MASK))
    }

    /// The same origin without its flags.
    pub(super) fn bare(self) -> Self {
        Self(self.0 & (Self::INDEX_MASK | Self::FUNCTION))
    }

    /// Whether arithmetic may treat it as an ordinary number.
    pub(super) fn is_number(self) -> bool {
        matches!(self.bare(), Self::NONE | Self::UNKNOWN)
    }

    pub(super) fn is_in_packed(self) -> bool {
        self.0 & Self::IN_PACKED != 0
    }

    pub(super) fn is_in_wrong_variant(self) -> bool {
        self.0 & Self::IN_WRONG_VARIANT != 0
    }
}

/// The shadow of one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Byte {
    /// It is initialised, and is not part of a pointer.
    Plain,
    /// It is uninitialised. The site is that of the slot that it first belonged to; padding has none.
    Uninit(Option<Site>),
    /// It is part of a pointer.
    Address {
        /// The pointer's origin.
        origin: Origin,
        /// Which byte of the pointer it is, from the least significant.
        index: u8,
    },
}

/// The shadow of a scalar of up to eight bytes, packed into a word so that it can live in a register.
///
/// ```text
///  55     48 47      40 39      32 31                              0
/// |  shift  | address  |  uninit  |  origin, or the site of `uninit` |
/// ```
///
/// `uninit` and `address` have a bit for each byte, from the least significant. `shift` is where byte
/// zero of the pointer is or would be. The two common cases have no high bits: zero is a plain
/// number, and a bare origin is a whole pointer in the low bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Taint(pub u64);

impl From<Origin> for Taint {
    fn from(origin: Origin) -> Self {
        Self(origin.0.into())
    }
}

impl Taint {
    /// An initialised number, or an address that was made from one.
    pub const PLAIN: Self = Self(0);
    /// Or-ed into a pointer's taint, this allows unaligned access, as to a field of a packed struct.
    pub const IN_PACKED: Self = Self(Origin::IN_PACKED as u64);
    /// Or-ed into a pointer's taint, this forbids reading: the enum does not hold that variant.
    pub const IN_WRONG_VARIANT: Self = Self(Origin::IN_WRONG_VARIANT as u64);

    /// A pointer to `func`.
    pub fn of_function(func: Func) -> Self {
        Origin(Origin::FUNCTION | func.as_u32()).into()
    }

    /// A function pointer that the host made.
    pub(super) fn of_function_at(address: u64) -> Self {
        let func = Func::from_address(address).filter(|func| func.as_u32() <= Origin::INDEX_MASK);
        func.map_or(Self::PLAIN, Self::of_function)
    }

    /// `size` uninitialised bytes of the slot at `site`, or of padding.
    pub fn uninit(size: u8, site: Option<Site>) -> Self {
        Self::pack(site.map_or(0, Site::as_u32), low_bits(size), 0, 0)
    }

    fn pack(low: u32, uninit: u8, address: u8, shift: i8) -> Self {
        let high = u32::from_le_bytes([uninit, address, shift as u8, 0]);
        Self(u64::from(low) | u64::from(high) << 32)
    }

    /// The origin, if the scalar is a plain number or one whole pointer.
    #[inline]
    pub(super) fn whole(self) -> Option<Origin> {
        u32::try_from(self.0).ok().map(Origin)
    }

    pub(super) fn uninit_mask(self) -> u8 {
        (self.0 >> 32) as u8
    }

    fn address_mask(self) -> u8 {
        (self.0 >> 40) as u8
    }

    /// The origin of any pointer bytes in it.
    pub(super) fn origin(self) -> Origin {
        let is_site = self.address_mask() == 0 && self.uninit_mask() != 0;
        if is_site { Origin::NONE } else { Origin(self.0 as u32) }
    }

    /// Where its uninitialised bytes came from.
    pub(super) fn uninit_site(self) -> Option<Site> {
        Site::nonzero(self.0 as u32 & Origin::INDEX_MASK).filter(|_| self.address_mask() == 0)
    }

    /// The shadow of each byte, from the least significant.
    pub fn bytes(self, pointer_size: u8) -> [Byte; 8] {
        let is_whole_pointer = self.whole().is_some_and(|origin| origin != Origin::NONE);
        let address = if is_whole_pointer { low_bits(pointer_size) } else { self.address_mask() };
        std::array::from_fn(|position| match 1 << position {
            bit if self.uninit_mask() & bit != 0 => Byte::Uninit(self.uninit_site()),
            bit if address & bit != 0 => {
                let index = (position as u8).wrapping_sub((self.0 >> 48) as u8) % pointer_size;
                Byte::Address { origin: self.origin(), index }
            }
            _ => Byte::Plain,
        })
    }

    /// The reverse of [`bytes`](Self::bytes). Bytes of different pointers lose their origins.
    pub fn from_bytes(bytes: impl IntoIterator<Item = Byte>, pointer_size: u8) -> Self {
        let (mut uninit, mut address, mut site, mut pointer) = (0, 0, None, None);
        for (position, byte) in (0..8).zip(bytes) {
            match byte {
                Byte::Plain => {}
                Byte::Uninit(from) => (uninit, site) = (uninit | 1 << position, site.or(from)),
                Byte::Address { origin, index } => {
                    address |= 1 << position;
                    let this = (origin, position - index as i8);
                    let agrees = pointer.is_none_or(|other| other == this);
                    pointer = Some(if agrees { this } else { (Origin::MIXED, 0) });
                }
            }
        }
        match pointer {
            None => Self::pack(site.map_or(0, Site::as_u32), uninit, 0, 0),
            Some((origin, 0)) if uninit == 0 && address == low_bits(pointer_size) => origin.into(),
            Some((origin, shift)) => Self::pack(origin.0, uninit, address, shift),
        }
    }

    /// The taint of the `size` bytes that are `offset` bytes up from the least significant.
    pub(super) fn part(self, offset: u8, size: u8, pointer_size: u8) -> Self {
        if self.origin() == Origin::NONE {
            return self.with_uninit_mask(self.uninit_mask() >> offset & low_bits(size));
        }
        let bytes = self.bytes(pointer_size).into_iter().skip(offset.into()).take(size.into());
        Self::from_bytes(bytes, pointer_size)
    }

    /// The taint after those bytes are replaced by a scalar whose taint is `part`.
    pub(super) fn merge(self, part: Self, offset: u8, size: u8, pointer_size: u8) -> Self {
        if self.origin() == Origin::NONE && part.origin() == Origin::NONE {
            let mask = self.uninit_mask() & !(low_bits(size) << offset);
            let source = if part == Self::PLAIN { self } else { part };
            return source.with_uninit_mask(mask | part.uninit_mask() << offset);
        }
        let (mut bytes, part) = (self.bytes(pointer_size), part.bytes(pointer_size));
        let replaced = bytes.iter_mut().skip(offset.into()).take(size.into());
        replaced.zip(part).for_each(|(byte, new)| *byte = new);
        // As in shadow memory, one byte of a pointer holds the origin for all. So a pointer can be
        // overwritten by another piece by piece, in any order.
        for position in 0..bytes.len() {
            if let Byte::Address { index, .. } = bytes[position]
                && let Some(first) = position.checked_sub(index.into())
                && let Byte::Address { origin, index: 0 } = bytes[first]
            {
                bytes[position] = Byte::Address { origin, index };
            }
        }
        Self::from_bytes(bytes, pointer_size)
    }

    fn with_uninit_mask(self, mask: u8) -> Self {
        if mask == 0 { Self::PLAIN } else { Self::pack(self.0 as u32, mask, 0, 0) }
    }
}

fn low_bits(count: u8) -> u8 {
    !u8::MAX.unbounded_shl(count.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    const POINTER: Taint = Taint(7);

    #[test]
    fn a_pointer_that_is_taken_apart_and_put_together_keeps_its_origin() {
        for size in [2, 4, 8] {
            let rebuild =
                |whole: Taint, index| whole.merge(POINTER.part(index, 1, size), index, 1, size);
            assert_eq!((0..size).rev().fold(Taint::uninit(size, None), rebuild), POINTER);
        }
    }

    #[test]
    fn a_narrow_pointer_survives_in_the_high_half_of_a_word() {
        let word = Taint::uninit(8, None).merge(POINTER, 4, 4, 4);
        assert_eq!(word.part(4, 4, 4), POINTER);
        assert_eq!(word.part(0, 4, 4), Taint::uninit(4, None));
    }

    #[test]
    fn two_pointers_that_are_swapped_byte_by_byte_swap_their_origins() {
        let swap = |(left, right): (Taint, Taint), index| {
            let from = |taint: Taint| taint.part(index, 1, 8);
            (left.merge(from(right), index, 1, 8), right.merge(from(left), index, 1, 8))
        };
        assert_eq!((0..8).fold((POINTER, Taint(8)), swap), (Taint(8), POINTER));
        assert_eq!((0..8).rev().fold((POINTER, Taint(8)), swap), (Taint(8), POINTER));
    }
}
