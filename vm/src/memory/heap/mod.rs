//! The allocator. Each page is either divided into blocks of one size class, or is part of a large
//! object.
//!
//! Its bookkeeping is outside guest memory, where the guest cannot damage it. There are no free
//! lists: sweeping is lazy, and runs of unmarked blocks are handed out by bumping a pointer. Every
//! block is larger than its object, so that an address just past the end keeps the object alive,
//! and a [`Trailer`] fits.

mod check;
mod stored;

use super::Trailer;
use super::bytes::Bytes;
use levare_ir::{PointerWidth, Target, TrapKind};
use std::ops::Range;

/// The alignment of every block, and the step between the smallest sizes.
const GRANULE: u64 = 8;
const MAX_PAGE_SIZE: u64 = 4096;
/// The size classes. Each of the larger ones fills a page with little left over.
const BLOCK_SIZES: [u64; 28] = [
    8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 160, 192, 224, 272, 336,
    408, 512, 680, 816, 1024, 1360, 2048,
];
/// No collection is due until this many pages have been used since the last.
const MIN_PAGES_BETWEEN_COLLECTIONS: u64 = 256;

/// Contiguous zeroed blocks of one size class, to be handed out by bumping a pointer.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    next: u64,
    end: u64,
}

#[cfg(native)]
impl Run {
    pub(crate) const NEXT_OFFSET: usize = std::mem::offset_of!(Self, next);
    pub(crate) const END_OFFSET: usize = std::mem::offset_of!(Self, end);
}

impl Run {
    /// How many of the smallest sizes a handler can allocate by itself.
    pub(crate) const FAST_CLASSES: usize = 16;

    #[inline(always)]
    pub(crate) fn take_fast(
        runs: &mut [Self; Self::FAST_CLASSES],
        size: u64,
        align: u64,
    ) -> Option<u64> {
        runs[Self::fast_class(size, align)?].take(Self::small_block_size(size))
    }

    /// Which of the [`Self::FAST_CLASSES`] an object belongs to, if any.
    #[inline(always)]
    pub(crate) fn fast_class(size: u64, align: u64) -> Option<usize> {
        if !Self::is_small(size, align) {
            return None;
        }
        Some((Self::small_block_size(size) / GRANULE - 1) as usize)
    }

    /// Whether an object belongs to one of the [`Self::FAST_CLASSES`], and needs no padding before
    /// it.
    #[inline(always)]
    pub(super) fn is_small(size: u64, align: u64) -> bool {
        align <= GRANULE && size <= Self::FAST_CLASSES as u64 * GRANULE - Trailer::SIZE
    }

    #[inline(always)]
    pub(super) fn small_block_size(size: u64) -> u64 {
        (size + Trailer::SIZE).next_multiple_of(GRANULE)
    }

    #[inline(always)]
    fn take(&mut self, block_size: u64) -> Option<u64> {
        let address = self.next;
        if address == self.end {
            return None;
        }
        self.next = address.wrapping_add(block_size);
        Some(address)
    }
}

#[derive(Clone, Copy)]
enum Page {
    Free,
    Cells {
        class: u8,
        marks: Marks,
    },
    /// The first of the `count` pages of one object.
    Large {
        count: usize,
        is_marked: bool,
    },
    Continued {
        first: usize,
    },
}

/// One bit for each block of a page.
#[derive(Clone, Copy, Default, PartialEq)]
struct Marks([u64; (MAX_PAGE_SIZE / GRANULE / 64) as usize]);

impl Marks {
    /// The first block from `block` on whose mark is `is_marked`, or else `count`.
    fn next(&self, mut block: u64, is_marked: bool, count: u64) -> u64 {
        while block < count {
            let word = self.0[(block / 64) as usize];
            let wanted = (if is_marked { word } else { !word }) >> (block % 64);
            if wanted != 0 {
                return count.min(block + u64::from(wanted.trailing_zeros()));
            }
            block = (block / 64 + 1) * 64;
        }
        count
    }
}

#[derive(Clone)]
pub(super) struct Heap {
    first_address: u64,
    page_bits: u32,
    pages: Vec<Page>,
    /// Ranges of free pages, the lowest last.
    free: Vec<Range<usize>>,
    runs: [Run; BLOCK_SIZES.len()],
    /// For each size class, the pages left to sweep and the block to start from in each, the lowest
    /// page last.
    unswept: [Vec<(usize, u64)>; BLOCK_SIZES.len()],
    /// How many more bytes may be handed out before a collection is due.
    allowance: u64,
}

impl Heap {
    pub(super) fn new(target: &Target) -> Self {
        let page_size =
            if target.pointer_width() == PointerWidth::Bits16 { 256 } else { MAX_PAGE_SIZE };
        Self {
            first_address: target.first_address(),
            page_bits: page_size.ilog2(),
            pages: Vec::new(),
            free: Vec::new(),
            runs: Default::default(),
            unswept: Default::default(),
            allowance: MIN_PAGES_BETWEEN_COLLECTIONS * page_size,
        }
    }

    pub(super) fn page_size(&self) -> u64 {
        1 << self.page_bits
    }

    #[inline]
    pub(super) fn fast_runs(&mut self) -> &mut [Run; Run::FAST_CLASSES] {
        self.runs.first_chunk_mut().expect("the fast sizes are some of the sizes")
    }

    pub(super) fn is_collection_due(&self) -> bool {
        self.allowance == 0
    }

    /// A zeroed object.
    pub(super) fn allocate(
        &mut self,
        bytes: &mut Bytes,
        size: u64,
        align: u64,
    ) -> Result<u64, TrapKind> {
        let capacity =
            size.saturating_add(align.saturating_sub(GRANULE)).saturating_add(Trailer::SIZE);
        let class = BLOCK_SIZES.partition_point(|&block_size| block_size < capacity);
        let start = match BLOCK_SIZES.get(class) {
            Some(&block_size) if block_size <= self.page_size() / 2 => {
                self.allocate_block(bytes, class)?
            }
            _ => self.allocate_large(bytes, capacity)?,
        };
        Ok(start.next_multiple_of(align))
    }

    fn allocate_block(&mut self, bytes: &mut Bytes, class: usize) -> Result<u64, TrapKind> {
        let block_size = BLOCK_SIZES[class];
        let count = self.page_size() / block_size;
        loop {
            if let Some(address) = self.runs[class].take(block_size) {
                return Ok(address);
            }
            let (page, from) = match self.unswept[class].pop() {
                Some(unswept) => unswept,
                None => {
                    let page = self.take_pages(bytes, 1)?;
                    self.pages[page] = Page::Cells { class: class as u8, marks: Marks::default() };
                    (page, 0)
                }
            };
            let Page::Cells { marks, .. } = &self.pages[page] else {
                unreachable!("only pages of blocks are swept")
            };
            let start = marks.next(from, false, count);
            let end = marks.next(start, true, count);
            self.unswept[class].extend((end < count).then_some((page, end)));
            let [next, end] = [start, end].map(|block| self.address_of(page) + block * block_size);
            bytes.object(next..end).fill(0);
            self.allowance = self.allowance.saturating_sub(end - next);
            self.runs[class] = Run { next, end };
        }
    }

    fn allocate_large(&mut self, bytes: &mut Bytes, capacity: u64) -> Result<u64, TrapKind> {
        let (known, count) = (self.pages.len(), capacity.div_ceil(self.page_size()));
        let first = self.take_pages(bytes, count)?;
        let pages = first..first + count as usize;
        self.pages[pages.clone()].fill(Page::Continued { first });
        self.pages[first] = Page::Large { count: pages.len(), is_marked: false };
        self.allowance = self.allowance.saturating_sub(capacity);
        // Pages that are new are zero already.
        bytes.object(self.address_of(first)..self.address_of(pages.end.min(known))).fill(0);
        Ok(self.address_of(first))
    }

    /// Takes `count` contiguous pages, the lowest that are free or else new ones, and returns the
    /// first.
    fn take_pages(&mut self, bytes: &mut Bytes, count: u64) -> Result<usize, TrapKind> {
        if let Some(index) = self.free.iter().rposition(|stretch| stretch.len() as u64 >= count) {
            let first = self.free[index].start;
            self.free[index].start += count as usize;
            if self.free[index].is_empty() {
                self.free.remove(index);
            }
            return Ok(first);
        }
        bytes.grow(count.saturating_mul(self.page_size()))?;
        let first = self.pages.len();
        self.pages.resize(first + count as usize, Page::Free);
        Ok(first)
    }

    fn address_of(&self, page: usize) -> u64 {
        self.first_address + ((page as u64) << self.page_bits)
    }

    /// Discards the current runs. The next collection finds their blocks free again.
    pub(super) fn drop_runs(&mut self) {
        self.runs = Default::default();
    }

    pub(super) fn clear_marks(&mut self) {
        for page in &mut self.pages {
            match page {
                Page::Cells { marks, .. } => *marks = Marks::default(),
                Page::Large { is_marked, .. } => *is_marked = false,
                Page::Free | Page::Continued { .. } => {}
            }
        }
    }

    /// The block or the pages that `address` is in, unless they are known to be free.
    pub(super) fn block_in_use(&self, address: u64) -> Option<Range<u64>> {
        let object = self.object_at(address)?;
        let page = ((object.start - self.first_address) >> self.page_bits) as usize;
        let Page::Cells { class, marks } = &self.pages[page] else { return Some(object) };
        let block = (object.start - self.address_of(page)) / (object.end - object.start);
        let unswept = &self.unswept[usize::from(*class)];
        let listed = unswept.binary_search_by(|(other, _)| page.cmp(other));
        let is_unswept = listed.is_ok_and(|index| block >= unswept[index].1);
        (!is_unswept || marks.next(block, true, block + 1) == block).then_some(object)
    }

    /// Marks the object that contains `address`, and returns its extent if it was not marked
    /// before.
    #[inline]
    pub(super) fn mark(&mut self, address: u64) -> Option<Range<u64>> {
        let mut page =
            usize::try_from(address.wrapping_sub(self.first_address) >> self.page_bits).ok()?;
        if let Page::Continued { first } = *self.pages.get(page)? {
            page = first;
        }
        let (start, page_size) = (self.address_of(page), self.page_size());
        match &mut self.pages[page] {
            Page::Cells { class, marks } => {
                let block_size = BLOCK_SIZES[usize::from(*class)];
                let block = u64::from((address - start) as u32 / block_size as u32);
                let (word, bit) = (&mut marks.0[(block / 64) as usize], 1 << (block % 64));
                if *word & bit != 0 || (block + 1) * block_size > page_size {
                    return None;
                }
                *word |= bit;
                Some(start + block * block_size..start + (block + 1) * block_size - Trailer::SIZE)
            }
            Page::Large { count, is_marked } => (!std::mem::replace(is_marked, true))
                .then(|| start..start + *count as u64 * page_size),
            Page::Free | Page::Continued { .. } => None,
        }
    }

    /// Frees every unmarked object. The next collection is due when as much has been allocated as
    /// this one had to scan, so collecting takes a constant share of the time.
    pub(super) fn sweep(&mut self, bytes: &mut Bytes, scanned: u64) {
        self.drop_runs();
        self.free.clear();
        self.unswept.iter_mut().for_each(Vec::clear);
        for page in (0..self.pages.len()).rev() {
            if let Page::Cells { class, marks } = self.pages[page]
                && marks != Marks::default()
            {
                self.unswept[usize::from(class)].push((page, 0));
            } else if !self.is_in_marked_large(page) {
                self.pages[page] = Page::Free;
                match self.free.last_mut() {
                    Some(above) if above.start == page + 1 => above.start = page,
                    _ => self.free.push(page..page + 1),
                }
            }
        }
        // Free pages at the end go back to the budget.
        if self.free.first().is_some_and(|highest| highest.end == self.pages.len()) {
            self.pages.truncate(self.free.remove(0).start);
            bytes.truncate((self.pages.len() as u64) << self.page_bits);
        }
        self.allowance = scanned.max(MIN_PAGES_BETWEEN_COLLECTIONS * self.page_size());
    }

    fn is_in_marked_large(&self, page: usize) -> bool {
        let first = if let Page::Continued { first } = self.pages[page] { first } else { page };
        matches!(self.pages[first], Page::Large { is_marked: true, .. })
    }

    /// Overwrites every unmarked object, so that a pointer that the collector missed shows at its
    /// next use.
    pub(super) fn poison(&self, bytes: &mut Bytes) {
        const POISON: u8 = 0xDB;
        for (page, kind) in self.pages.iter().enumerate() {
            let start = self.address_of(page);
            if let Page::Cells { class, marks } = kind {
                let block_size = BLOCK_SIZES[usize::from(*class)];
                let count = self.page_size() / block_size;
                let mut block = 0;
                while block < count {
                    let free = marks.next(block, false, count);
                    block = marks.next(free, true, count);
                    bytes
                        .object(start + free * block_size..start + block * block_size)
                        .fill(POISON);
                }
            } else if !self.is_in_marked_large(page) {
                bytes.object(start..start + self.page_size()).fill(POISON);
            }
        }
    }
}
