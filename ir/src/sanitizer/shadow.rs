//! Shadow memory: the state of each byte of guest memory, and the origin of each pointer in it.

use super::taint::{Byte, Origin};
use super::{Site, Tables, Taint};
use crate::{Endian, Target, TrapKind};
use std::ops::Range;

/// The state of one byte. The states are chosen so that or-ing many together summarises them.
pub(super) mod state {
    pub const PLAIN: u8 = 0;
    /// The low three bits count from the pointer's lowest address.
    pub const ADDRESS: u8 = 0x08;
    pub const UNINIT: u8 = 0x10;
    /// Unchecked code wrote it, so only its object's type can say whether it is part of a pointer.
    pub const UNKNOWN: u8 = 0x20;
    /// The host wrote it, perhaps as another type than its object's.
    pub const FROM_HOST: u8 = UNKNOWN | 1;
    /// Unchecked code has run since. The rest of the state holds only if the byte is unchanged.
    pub const STALE: u8 = 0x40;
    /// A byte with any of these must be settled before it is read: see `adopt`.
    pub const UNSETTLED: u8 = UNKNOWN | STALE;
}

/// Spare states after the last, so that the states of any scalar can be read as one word.
const SLACK: usize = 8;
const PAGE_SIZE: usize = 1024;
/// Marks an entry of `origins` that holds a site. No pointer's origin has all these bits.
const SITE: u32 = !Origin::INDEX_MASK;

#[derive(Clone, Debug)]
pub(super) struct Shadow {
    first_address: u64,
    pub(super) endian: Endian,
    pointer_size_log2: u8,
    /// The states of a whole pointer, as a little-endian word.
    pointer_states: u64,
    states: Vec<u8>,
    /// For each pointer-sized granule, the origin of the pointer that starts in it. If none does, the
    /// site that its uninitialised bytes came from.
    origins: Vec<u32>,
    /// For each page, whether it may have states that are neither stale nor unknown.
    is_dirty: Vec<bool>,
    /// What each stale byte held when it became stale.
    saved: Vec<u8>,
}

impl Shadow {
    pub(super) fn new(target: &Target) -> Self {
        let size = target.address().size();
        let states = std::array::from_fn(|index| state::ADDRESS | index as u8);
        Self {
            first_address: target.first_address(),
            endian: target.endian(),
            pointer_size_log2: size.ilog2() as u8,
            pointer_states: u64::from_le_bytes(states) & word_mask(size as u8),
            states: Vec::new(),
            origins: Vec::new(),
            is_dirty: Vec::new(),
            saved: Vec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn pointer_size(&self) -> u8 {
        1 << self.pointer_size_log2
    }

    pub(super) fn first_address(&self) -> u64 {
        self.first_address
    }

    /// How many bytes of guest memory it covers.
    pub(super) fn len(&self) -> usize {
        self.states.len().saturating_sub(SLACK)
    }

    /// The indices of the `len` bytes at `address`, if it covers them.
    #[inline]
    pub(super) fn range(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let start = usize::try_from(address.checked_sub(self.first_address)?).ok()?;
        let end = start.checked_add(usize::try_from(len).ok()?)?;
        (end.checked_add(SLACK)? <= self.states.len()).then_some(start..end)
    }

    pub(super) fn address_at(&self, index: usize) -> u64 {
        self.first_address + index as u64
    }

    /// Covers guest memory up to the address `end`.
    pub(super) fn grow(&mut self, end: u64) -> Result<(), TrapKind> {
        let len = (end - self.first_address) as usize;
        if len <= self.len() {
            return Ok(());
        }
        let len = len.next_multiple_of(PAGE_SIZE) + SLACK;
        let granules = len >> self.pointer_size_log2;
        let has_room = self.states.try_reserve(len - self.states.len()).is_ok()
            && self.origins.try_reserve(granules - self.origins.len()).is_ok();
        if !has_room {
            return Err(TrapKind::HostOutOfMemory);
        }
        self.states.resize(len, state::UNKNOWN);
        self.origins.resize(granules, 0);
        self.is_dirty.resize(len / PAGE_SIZE + 1, false);
        Ok(())
    }

    /// The taint of the scalar at `address`, if it is a plain number, a whole pointer or all padding.
    #[inline(always)]
    pub(super) fn quick_get(&self, address: u64, size: u8) -> Option<Taint> {
        let index = usize::try_from(address.wrapping_sub(self.first_address)).ok()?;
        let states = u64::from_le_bytes(*self.states.get(index..)?.first_chunk()?);
        match states & word_mask(size) {
            0 => Some(Taint::PLAIN),
            states if states == self.pointer_states && size == self.pointer_size() => {
                Some(Origin(*self.origins.get(index >> self.pointer_size_log2)?).into())
            }
            _ => None,
        }
    }

    /// Sets the taint of the scalar at `address`, if it is a plain number or a whole pointer.
    #[inline(always)]
    pub(super) fn quick_put(&mut self, address: u64, size: u8, taint: Taint) -> Option<()> {
        let index = usize::try_from(address.wrapping_sub(self.first_address)).ok()?;
        let is_pointer_sized = size == self.pointer_size();
        // The slack must stay unknown, and a word that starts before it reaches no further.
        let states = self.states.get_mut(index..)?.first_chunk_mut::<{ 2 * SLACK }>()?;
        let states = states.first_chunk_mut()?;
        let mut wanted = 0;
        if taint != Taint::PLAIN {
            let origin = taint.whole().filter(|_| is_pointer_sized)?;
            *self.origins.get_mut(index >> self.pointer_size_log2)? = origin.0;
            wanted = self.pointer_states;
        }
        let (old, mask) = (u64::from_le_bytes(*states), word_mask(size));
        if old & mask != wanted {
            *states = (old & !mask | wanted).to_le_bytes();
            *self.is_dirty.get_mut(index / PAGE_SIZE)? = true;
            *self.is_dirty.get_mut((index + SLACK) / PAGE_SIZE)? = true;
        }
        Some(())
    }

    /// Its part of the [`Tables`].
    #[inline]
    pub(super) fn tables(&self) -> Tables {
        Tables {
            states: self.states.as_ptr().expose_provenance(),
            state_limit: self.states.len().saturating_sub(2 * SLACK - 1),
            pointer_states: self.pointer_states,
            origins: self.origins.as_ptr().expose_provenance(),
            origin_count: self.origins.len(),
            ..Tables::default()
        }
    }

    pub(super) fn states(&self, range: Range<usize>) -> &[u8] {
        &self.states[range]
    }

    /// The states in `range`, or-ed together.
    #[inline]
    pub(super) fn summary(&self, range: Range<usize>) -> u8 {
        self.states[range].iter().fold(0, |all, state| all | state)
    }

    /// The taint of a scalar. Stale states count as they are, and unknown ones as plain.
    pub(super) fn get(&self, range: Range<usize>) -> Taint {
        let bytes = range.map(|index| self.byte(index));
        match self.endian {
            Endian::Little => Taint::from_bytes(bytes, self.pointer_size()),
            Endian::Big => Taint::from_bytes(bytes.rev(), self.pointer_size()),
        }
    }

    pub(super) fn put(&mut self, range: Range<usize>, taint: Taint) {
        if taint == Taint::uninit(range.len() as u8, taint.uninit_site()) {
            return self.fill_uninit(range, taint.uninit_site());
        }
        let mut bytes = taint.bytes(self.pointer_size());
        let bytes = &mut bytes[..range.len()];
        if self.endian == Endian::Big {
            bytes.reverse();
        }
        self.set_bytes(range.start, bytes);
    }

    pub(super) fn byte(&self, index: usize) -> Byte {
        let state = self.states[index];
        if state & state::UNINIT != 0 {
            let entry = self.origins[index >> self.pointer_size_log2];
            Byte::Uninit(Site::nonzero(entry & !SITE).filter(|_| entry & SITE == SITE))
        } else if state & state::ADDRESS != 0 {
            let place = state & 7;
            let start = index.checked_sub(place.into());
            let entry = start.map(|start| self.origins[start >> self.pointer_size_log2]);
            // The pointer's first byte may not have been copied along with this one.
            let origin = entry.filter(|&it| it != 0 && it & SITE != SITE).map(Origin);
            Byte::Address { origin: origin.unwrap_or(Origin::MIXED), index: self.reorder(place) }
        } else {
            Byte::Plain
        }
    }

    /// Sets the bytes from `start` on, which are in the order of their addresses.
    pub(super) fn set_bytes(&mut self, start: usize, bytes: &[Byte]) {
        self.fill(start..start + bytes.len(), state::PLAIN);
        for (index, &byte) in (start..).zip(bytes) {
            match byte {
                Byte::Plain => {}
                Byte::Uninit(site) => {
                    self.states[index] = state::UNINIT;
                    self.set_site(index >> self.pointer_size_log2, site);
                }
                Byte::Address { origin, index: significance } => {
                    let place = self.reorder(significance);
                    self.states[index] = state::ADDRESS | place;
                    if place == 0 {
                        self.origins[index >> self.pointer_size_log2] = origin.0;
                    }
                }
            }
        }
    }

    /// Converts between a byte's place in a pointer by address and by significance.
    fn reorder(&self, place: u8) -> u8 {
        if self.endian == Endian::Little { place } else { self.pointer_size() - 1 - place }
    }

    fn set_site(&mut self, granule: usize, site: Option<Site>) {
        let states =
            &self.states[granule << self.pointer_size_log2..][..self.pointer_size().into()];
        if !states.iter().any(|&it| it & !state::STALE == state::ADDRESS) {
            self.origins[granule] = SITE | site.map_or(0, Site::as_u32);
        }
    }

    #[inline]
    pub(super) fn fill(&mut self, range: Range<usize>, state: u8) {
        self.touch(&range);
        self.states[range].fill(state);
    }

    /// As [`fill`](Self::fill), with a state that cannot go stale.
    pub(super) fn unsettle(&mut self, range: Range<usize>, state: u8) {
        self.states[range].fill(state);
    }

    pub(super) fn fill_uninit(&mut self, range: Range<usize>, site: Option<Site>) {
        if range.is_empty() {
            return;
        }
        let [first, last] = [range.start, range.end - 1].map(|it| it >> self.pointer_size_log2);
        self.fill(range, state::UNINIT);
        self.set_site(first, site);
        if first < last {
            self.origins[first + 1..last].fill(SITE | site.map_or(0, Site::as_u32));
            self.set_site(last, site);
        }
    }

    /// Copies settled states. The two ranges may overlap.
    pub(super) fn copy(&mut self, to: usize, from: Range<usize>) {
        let (len, size) = (from.len(), usize::from(self.pointer_size()));
        if self.summary(from.clone()) == state::PLAIN {
            return self.fill(to..to + len, state::PLAIN);
        }
        // Granules that line up are copied whole, and the rest byte by byte.
        let lead = if to % size == from.start % size { to.wrapping_neg() % size } else { len };
        let lead = lead.min(len);
        let body = (len - lead) / size * size;
        let bytes = |range: Range<usize>| Vec::from_iter(range.map(|index| self.byte(index)));
        let head = bytes(from.start..from.start + lead);
        let tail = bytes(from.start + lead + body..from.end);
        let (source, destination) = (from.start + lead, to + lead);
        self.touch(&(to..to + len));
        self.states.copy_within(source..source + body, destination);
        self.origins.copy_within(source / size..(source + body) / size, destination / size);
        self.set_bytes(to, &head);
        self.set_bytes(destination + body, &tail);
    }

    #[inline]
    fn touch(&mut self, range: &Range<usize>) {
        // The shadow has no pages until an object has a size.
        if let Some(pages) = self.is_dirty.get_mut(range.start / PAGE_SIZE..=range.end / PAGE_SIZE)
        {
            pages.fill(true);
        }
    }

    /// The address and origin of every pointer, stale or not.
    pub(super) fn pointers(&self) -> impl Iterator<Item = (u64, Origin)> {
        let any_address = u64::from_ne_bytes([state::ADDRESS; 8]);
        let words = self.states.as_chunks::<8>().0.iter().enumerate();
        words
            .filter(move |&(_, &word)| u64::from_ne_bytes(word) & any_address != 0)
            .flat_map(|(number, _)| number * 8..number * 8 + 8)
            .filter(|&index| self.states[index] & !state::STALE == state::ADDRESS)
            .map(|it| (self.address_at(it), Origin(self.origins[it >> self.pointer_size_log2])))
    }

    /// Prepares for unchecked code, which may change any of `memory` without notice.
    pub(super) fn make_stale(&mut self, memory: &[u8]) {
        let mut next_page = 0;
        while let Some(distance) = self.is_dirty[next_page..].iter().position(|&is_dirty| is_dirty)
        {
            let page = next_page + distance;
            (self.is_dirty[page], next_page) = (false, page + 1);
            self.saved.resize(self.states.len(), 0);
            for index in page * PAGE_SIZE..((page + 1) * PAGE_SIZE).min(self.len()) {
                match (self.states[index], memory.get(index)) {
                    (state, _) if state & state::UNSETTLED != 0 => {}
                    // Writing a byte that was uninitialised need not change it.
                    (state::UNINIT, _) | (_, None) => self.states[index] = state::UNKNOWN,
                    (state, Some(&byte)) => {
                        (self.states[index], self.saved[index]) = (state | state::STALE, byte);
                    }
                }
            }
        }
    }

    /// Whether any stale byte from `start` on differs from `bytes`, which memory holds now.
    pub(super) fn has_changed(&self, start: usize, bytes: &[u8]) -> bool {
        let differs = |(index, byte): (usize, &u8)| {
            self.states[index] & state::STALE != 0 && self.saved[index] != *byte
        };
        (start..).zip(bytes).any(differs)
    }

    /// Takes the stale states in `range` back into use if `is_valid`, and else makes them unknown.
    pub(super) fn refresh(&mut self, range: Range<usize>, is_valid: bool) {
        self.touch(&range);
        for state in self.states[range].iter_mut().filter(|it| **it & state::STALE != 0) {
            *state = if is_valid { *state & !state::STALE } else { state::UNKNOWN };
        }
    }
}

/// The low `size` bytes of a word, for a size from 1 to 8.
#[inline(always)]
fn word_mask(size: u8) -> u64 {
    u64::MAX.wrapping_shr(64u32.wrapping_sub(8 * u32::from(size)))
}
