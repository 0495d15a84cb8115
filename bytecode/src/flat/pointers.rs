//! Pointer maps for copied bytes.
//!
//! The collector finds only whole pointers, so no pass may spread one over several values.

use levare_ir::scalar::Scalar;

/// The offsets at which a pointer may start. Only the first 64 pointer-sized words are tracked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Pointers {
    /// Bit `n` is set if a pointer may start at `n` times the size of the scalar.
    Aligned(Scalar, u64),
    Anywhere,
}

impl Pointers {
    pub(crate) const NONE: Self = Self::Aligned(Scalar::U64, 0);

    /// Adds the pointers of a part that starts at `offset`.
    pub(crate) fn with(self, part: Self, offset: u64) -> Self {
        match (self, part) {
            (_, Self::Aligned(_, 0)) => self,
            (Self::Aligned(_, own), Self::Aligned(scalar, others))
                if offset.is_multiple_of(scalar.size()) =>
            {
                let words = u32::try_from(offset / scalar.size()).unwrap_or(u32::MAX);
                Self::Aligned(scalar, own | others.unbounded_shl(words))
            }
            _ => Self::Anywhere,
        }
    }

    /// The map of an array of `count` such values, `stride` bytes apart.
    pub(crate) fn repeated(self, stride: u64, count: u64) -> Self {
        (1..count.min(u64::BITS.into()))
            .fold(self, |all, index| all.with(self, index.saturating_mul(stride)))
    }

    /// The offset and the scalar of each pointer in the first `length` bytes, or `None` if they are
    /// unknown.
    pub(crate) fn within(self, length: u64) -> Option<impl Iterator<Item = (u64, Scalar)>> {
        let Self::Aligned(scalar, mask) = self else { return None };
        let words = length / scalar.size();
        let marked = (0..words).filter(move |word| mask >> word & 1 == 1);
        (words <= u64::BITS.into()).then(|| marked.map(move |word| (word * scalar.size(), scalar)))
    }
}
