//! The slots of all entries, in pages that are freed when they empty.
//!
//! A freed slot first waits on a short stack, where steady churn reuses it at almost no cost. Beyond
//! that, allocation takes the lowest page with room.

mod stragglers;
#[cfg(any(test, feature = "_validate"))]
mod validate;

use std::ops::{Index, IndexMut, Range};
use std::{array, mem};

use super::Id;
use super::paged::shrink_if_sparse;
use super::slot::{Region, Slot};

const PAGE: usize = if cfg!(larder_loom) { 4 } else { 256 };
/// Leaves the last page of indices unused, since the highest ones serve as markers.
const MAX_PAGES: usize = Id::MAX as usize / PAGE;
/// The most freed slots that wait for reuse before their pages learn of them.
const RECYCLE_LIMIT: u32 = 4096;

/// A fixed length spares every access a bounds check.
type Page = Box<[Slot; PAGE]>;

/// How much of a page is in use.
#[derive(Clone, Copy, Default)]
struct Usage {
    /// The offset of the first free slot, or `PAGE`.
    free: u16,
    live: u16,
}

#[derive(Default)]
pub(super) struct Slab {
    /// `None` where no slot is in use.
    pages: Vec<Option<Page>>,
    usage: Vec<Usage>,
    /// A bit for each page, set if it has room.
    open: Vec<u64>,
    /// No earlier word of `open` has a bit set.
    first_open: usize,
    /// The number of pages that hold a live slot.
    resident: usize,
    /// The number of slots that the pages count as in use.
    taken: u64,
    /// The top of the stack of recycled slots, and its height.
    last_recycled: Id,
    recycled: u32,
    /// The search for stragglers goes on below this index; zero when there is no search.
    search: usize,
    /// `live()` when the last search ended. Entries that refused to move are left alone until it changes.
    searched_at: u64,
}

impl Slab {
    pub(super) fn live(&self) -> u64 {
        self.taken - u64::from(self.recycled)
    }

    #[inline(always)]
    pub(super) fn get(&self, id: Id) -> Option<&Slot> {
        let page = self.pages.get(id as usize / PAGE)?.as_ref()?;
        Some(&page[id as usize % PAGE])
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, id: Id) -> Option<&mut Slot> {
        let page = self.pages.get_mut(id as usize / PAGE)?.as_mut()?;
        Some(&mut page[id as usize % PAGE])
    }

    #[inline]
    pub(super) fn allocate(&mut self, hash: u32) -> Id {
        if self.recycled == 0 {
            return self.allocate_lowest(hash);
        }
        let id = self.last_recycled;
        self.last_recycled = mem::replace(&mut self[id], Slot::detached(hash)).warmer;
        self.recycled -= 1;
        id
    }

    /// Allocates in the lowest page with room.
    #[inline(never)]
    pub(super) fn allocate_lowest(&mut self, hash: u32) -> Id {
        let number = self.lowest_open_page();
        let page = self.pages[number].get_or_insert_with(free_page);
        let usage = &mut self.usage[number];
        let offset = usize::from(usage.free);
        usage.free = mem::replace(&mut page[offset], Slot::detached(hash)).warmer as u16;
        self.resident += usize::from(usage.live == 0);
        usage.live += 1;
        self.taken += 1;
        self.open[number / 64] &= !(u64::from(usize::from(usage.live) == PAGE) << (number % 64));
        (number * PAGE + offset) as Id
    }

    #[inline]
    fn lowest_open_page(&mut self) -> usize {
        while let Some(&word) = self.open.get(self.first_open) {
            if word != 0 {
                return self.first_open * 64 + word.trailing_zeros() as usize;
            }
            self.first_open += 1;
        }
        self.add_page()
    }

    #[cold]
    fn add_page(&mut self) -> usize {
        let number = self.pages.len();
        assert!(
            number < MAX_PAGES,
            "a cache holds at most {} entries",
            MAX_PAGES * PAGE
        );
        self.pages.push(None);
        self.usage.push(Usage::default());
        self.open.resize(number / 64 + 1, 0);
        self.open[number / 64] |= 1 << (number % 64);
        self.first_open = number / 64;
        number
    }

    /// Frees a slot that is likely to be needed again soon.
    #[inline]
    pub(super) fn recycle(&mut self, id: Id) {
        if self.recycled == RECYCLE_LIMIT {
            return self.free(id);
        }
        let below = self.last_recycled;
        let slot = &mut self[id];
        debug_assert_eq!(slot.region, Region::Detached, "slot {id} is freed twice");
        (slot.region, slot.warmer) = (Region::Recycled, below);
        self.last_recycled = id;
        self.recycled += 1;
    }

    fn is_sparse(&self) -> bool {
        self.resident > 2 * (self.live() as usize).div_ceil(PAGE)
    }

    /// Hands the recycled slots back to their pages if the slab is mostly empty.
    pub(super) fn tidy(&mut self) {
        if self.search > 0 || self.is_sparse() {
            for _ in 0..mem::take(&mut self.recycled) {
                let id = self.last_recycled;
                self.last_recycled = self[id].warmer;
                self.free(id);
            }
        }
    }

    #[inline(never)]
    pub(super) fn free(&mut self, id: Id) {
        let (number, offset) = (id as usize / PAGE, id as usize % PAGE);
        let next = mem::replace(&mut self.usage[number].free, offset as u16);
        let slot = &mut self[id];
        debug_assert_ne!(slot.region, Region::Free, "slot {id} is freed twice");
        (slot.region, slot.warmer) = (Region::Free, next.into());
        self.usage[number].live -= 1;
        self.taken -= 1;
        self.open[number / 64] |= 1 << (number % 64);
        self.first_open = self.first_open.min(number / 64);
        if self.usage[number].live == 0 {
            self.vacate(number);
        }
    }

    #[cold]
    fn vacate(&mut self, number: usize) {
        (self.pages[number], self.usage[number]) = (None, Usage::default());
        self.resident -= 1;
        if self.taken == 0 {
            *self = Self::default();
            return;
        }
        while self.pages.last().is_some_and(Option::is_none) {
            self.pages.pop();
            self.open[self.pages.len() / 64] &= !(1 << (self.pages.len() % 64));
        }
        self.usage.truncate(self.pages.len());
        self.open.truncate(self.pages.len().div_ceil(64));
        shrink_if_sparse(&mut self.pages);
        shrink_if_sparse(&mut self.usage);
        shrink_if_sparse(&mut self.open);
    }

    /// Every slot in use.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Id, &Slot)> {
        self.iter_pages(0..self.pages())
    }

    pub(super) fn pages(&self) -> usize {
        self.pages.len()
    }

    /// The slots in use in some of the pages.
    pub(super) fn iter_pages(&self, numbers: Range<usize>) -> impl Iterator<Item = (Id, &Slot)> {
        let pages = self.pages.iter().enumerate();
        pages
            .take(numbers.end)
            .skip(numbers.start)
            .filter_map(|(number, page)| Some(((number * PAGE) as Id..).zip(page.as_deref()?)))
            .flatten()
            .filter(|(_, slot)| !matches!(slot.region, Region::Recycled | Region::Free))
    }
}

#[cold]
fn free_page() -> Page {
    Box::new(array::from_fn(|offset| Slot {
        warmer: offset as Id + 1,
        region: Region::Free,
        ..Slot::detached(0)
    }))
}

impl Index<Id> for Slab {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, id: Id) -> &Slot {
        self.get(id).expect("an id in use has a page")
    }
}

impl IndexMut<Id> for Slab {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut Slot {
        self.get_mut(id).expect("an id in use has a page")
    }
}
