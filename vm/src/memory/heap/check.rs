//! Validates a heap from a snapshot, so that the allocator and the collector can rely on it.

use std::ops::Range;

use super::{BLOCK_SIZES, Heap, Page, Run};

impl Heap {
    /// The addresses of all its pages.
    pub(in crate::memory) fn addresses(&self) -> Range<u64> {
        self.first_address..self.address_of(self.pages.len())
    }

    /// Whether this is a valid heap for the same target as the empty heap `fresh`, in a memory of
    /// `extent` bytes.
    pub(in crate::memory) fn is_consistent(&self, fresh: &Self, extent: usize) -> bool {
        (self.first_address, self.page_bits) == (fresh.first_address, fresh.page_bits)
            && (self.pages.len() as u64) << self.page_bits == extent as u64
            && self.has_whole_objects()
            && self.has_free_pages_in_order()
            && self.runs.iter().enumerate().all(|(class, &run)| self.holds_run(class, run))
            && (self.unswept.iter().enumerate())
                .all(|(class, pages)| pages.iter().all(|&(page, _)| self.holds_blocks(class, page)))
    }

    /// The extent of the block or the large object that `address` is in.
    pub(in crate::memory) fn object_at(&self, address: u64) -> Option<Range<u64>> {
        let page = self.page_of(address)?;
        let page = if let Page::Continued { first } = self.pages[page] { first } else { page };
        let start = self.address_of(page);
        match self.pages[page] {
            Page::Cells { class, .. } => {
                let size = BLOCK_SIZES[usize::from(class)];
                let block = address - (address - start) % size;
                Some(block..block + size).filter(|block| block.end <= self.address_of(page + 1))
            }
            Page::Large { count, .. } => Some(start..self.address_of(page + count)),
            Page::Free | Page::Continued { .. } => None,
        }
    }

    fn has_whole_objects(&self) -> bool {
        let mut large = 0..0;
        let all_fit = self.pages.iter().enumerate().all(|(page, kind)| match *kind {
            Page::Continued { first } => large.contains(&page) && first == large.start,
            _ if large.contains(&page) => false,
            Page::Large { count, .. } => {
                large = page..page.saturating_add(count);
                count > 0
            }
            Page::Cells { class, .. } => usize::from(class) < BLOCK_SIZES.len(),
            Page::Free => true,
        });
        all_fit && large.end <= self.pages.len()
    }

    fn has_free_pages_in_order(&self) -> bool {
        let is_free = |stretch: &Range<usize>| {
            let pages = self.pages.get(stretch.clone());
            pages.is_some_and(|pages| pages.iter().all(|page| matches!(page, Page::Free)))
        };
        self.free.is_sorted_by(|higher, lower| lower.end <= higher.start)
            && self.free.iter().all(is_free)
    }

    fn holds_run(&self, class: usize, Run { next, end }: Run) -> bool {
        let is_in = |page| {
            let is_block_edge =
                |address: u64| (address - self.address_of(page)).is_multiple_of(BLOCK_SIZES[class]);
            self.holds_blocks(class, page)
                && (next..=self.address_of(page + 1)).contains(&end)
                && is_block_edge(next)
                && is_block_edge(end)
        };
        next == end || self.page_of(next).is_some_and(is_in)
    }

    fn holds_blocks(&self, class: usize, page: usize) -> bool {
        matches!(self.pages.get(page), Some(&Page::Cells { class: own, .. }) if usize::from(own) == class)
    }

    fn page_of(&self, address: u64) -> Option<usize> {
        let page = usize::try_from(address.checked_sub(self.first_address)? >> self.page_bits);
        page.ok().filter(|&page| page < self.pages.len())
    }
}
