//! RIFF, the container of `.rmi` files and SoundFonts.

use std::ops::Range;

/// The size of a file's own head: `RIFF`, a size and a form type.
pub(crate) const HEAD: usize = 12;

/// The tag of each chunk in `range`, and where its head says that its data is. That may go beyond
/// the range.
pub(crate) fn chunks(
    bytes: &[u8],
    mut range: Range<usize>,
) -> impl Iterator<Item = (&[u8], Range<usize>)> {
    std::iter::from_fn(move || {
        let (tag, rest) = bytes.get(range.clone())?.split_at_checked(4)?;
        let (start, size) = (range.start + 8, u32::from_le_bytes(*rest.first_chunk()?) as usize);
        let end = start.saturating_add(size);
        // A chunk of odd size is padded.
        range.start = end.saturating_add(size % 2);
        Some((tag, start..end))
    })
}
