//! The slots of all entries, in pages that are freed when they empty.
//!
//! A freed slot first waits on a short stack, where steady churn reuses it at almost no cost. Beyond
//! that, allocation takes the lowest page with room. After a mass removal [`Slab::stragglers`] names
//! the entries that have to move for the high pages to empty.

use std::mem;
use std::ops::{Index, IndexMut};

#[cfg(any(test, feature = "_validate"))]
use super::ensure;
use super::paged::shrink_if_sparse;
use super::sketch::Tally;
use super::{Id, NONE};

const PAGE: usize = 1024;
/// Leaves the last page of indices unused, since the highest ones serve as markers.
const MAX_PAGES: usize = Id::MAX as usize / PAGE;

/// The most freed slots that wait for reuse before their pages learn of them.
const RECYCLE_LIMIT: u32 = 4096;

/// Where an entry is. The first three are linked lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Region {
    Window,
    Probation,
    Protected,
    /// The main region of the policies that sample their victims.
    Pool,
    /// Attached with weight zero, so never a victim.
    Weightless,
    Detached,
    /// Freed, but still counted by its page.
    Recycled,
    Free,
}

impl Region {
    #[inline]
    pub(super) fn is_attached(self) -> bool {
        !matches!(self, Self::Detached | Self::Recycled | Self::Free)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) weight: u64,
    pub(super) hash: u32,
    /// The colder neighbour in a list, or the position in the pool.
    pub(super) colder: Id,
    /// The warmer neighbour in a list, the next recycled slot, or the offset of the next free one.
    pub(super) warmer: Id,
    pub(super) tally: Tally,
    pub(super) region: Region,
}

impl Slot {
    #[inline]
    fn detached(hash: u32) -> Self {
        Self {
            weight: 0,
            hash,
            colder: NONE,
            warmer: NONE,
            tally: Tally::default(),
            region: Region::Detached,
        }
    }
}

const _: () = assert!(size_of::<Slot>() == 24);

struct Page {
    slots: Vec<Slot>,
    /// The offset of the first free slot.
    free: u32,
    live: u32,
}

impl Page {
    const EMPTY: Self = Self {
        slots: Vec::new(),
        free: NONE,
        live: 0,
    };
}

#[derive(Default)]
pub(super) struct Slab {
    pages: Vec<Page>,
    /// A bit for each page, set if it has room.
    open: Vec<u64>,
    /// No earlier word of `open` has a bit set.
    first_open: usize,
    /// The storage of the last page to empty, so that churn at a page's edge does not allocate.
    spare: Vec<Slot>,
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

    #[inline]
    pub(super) fn get(&self, id: Id) -> Option<&Slot> {
        self.pages
            .get(id as usize / PAGE)?
            .slots
            .get(id as usize % PAGE)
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
        let slot = Slot::detached(hash);
        let number = self.lowest_open_page();
        if self.pages[number].live == 0 {
            self.furnish(number);
        }
        let page = &mut self.pages[number];
        let offset = if let Some(free) = page.slots.get_mut(page.free as usize) {
            mem::replace(&mut page.free, mem::replace(free, slot).warmer) as usize
        } else {
            page.slots.push(slot);
            page.slots.len() - 1
        };
        page.live += 1;
        self.taken += 1;
        self.open[number / 64] &= !(u64::from(page.live as usize == PAGE) << (number % 64));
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
        self.pages.push(Page::EMPTY);
        self.open.resize(number / 64 + 1, 0);
        self.open[number / 64] |= 1 << (number % 64);
        self.first_open = number / 64;
        number
    }

    #[cold]
    fn furnish(&mut self, number: usize) {
        let mut slots = mem::take(&mut self.spare);
        // The first page grows by doubling, which keeps a small cache small.
        if number > 0 {
            slots.reserve_exact(PAGE);
        }
        self.pages[number].slots = slots;
        self.resident += 1;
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
        let page = &mut self.pages[number];
        let slot = &mut page.slots[offset];
        debug_assert_ne!(slot.region, Region::Free, "slot {id} is freed twice");
        slot.region = Region::Free;
        slot.warmer = mem::replace(&mut page.free, offset as u32);
        page.live -= 1;
        self.taken -= 1;
        self.open[number / 64] |= 1 << (number % 64);
        self.first_open = self.first_open.min(number / 64);
        if page.live == 0 {
            self.vacate(number);
        }
    }

    #[cold]
    fn vacate(&mut self, number: usize) {
        self.spare = mem::replace(&mut self.pages[number], Page::EMPTY).slots;
        self.spare.clear();
        self.resident -= 1;
        if self.taken == 0 {
            *self = Self::default();
            return;
        }
        while self.pages.last().is_some_and(|page| page.live == 0) {
            self.pages.pop();
            self.open[self.pages.len() / 64] &= !(1 << (self.pages.len() % 64));
        }
        self.open.truncate(self.pages.len().div_ceil(64));
        shrink_if_sparse(&mut self.pages);
        shrink_if_sparse(&mut self.open);
    }

    /// Whether the next allocation lands in a lower page than `id`.
    pub(super) fn has_room_below(&self, id: Id) -> bool {
        let mut words = self.open.iter().enumerate().skip(self.first_open);
        words
            .find(|(_, word)| **word != 0)
            .is_some_and(|(index, word)| {
                index * 64 + (word.trailing_zeros() as usize) < id as usize / PAGE
            })
    }

    /// Appends up to `limit` attached entries that lie beyond the pages a dense slab would need.
    /// Each search runs once from the top down, so repeated calls come to an end.
    pub(super) fn stragglers(&mut self, limit: usize, out: &mut Vec<(Id, u32)>) {
        self.tidy();
        let dense_pages = (self.live() as usize).div_ceil(PAGE);
        if self.search == 0 {
            if !self.is_sparse() || self.searched_at == self.live() {
                return;
            }
            self.search = self.pages.len() * PAGE;
        }
        let mut found = 0;
        while found < limit {
            if self.search <= dense_pages * PAGE {
                (self.search, self.searched_at) = (0, self.live());
                return;
            }
            self.search -= 1;
            let id = self.search as Id;
            match self.get(id) {
                Some(slot) if slot.region.is_attached() => {
                    out.push((id, slot.hash));
                    found += 1;
                }
                Some(_) => {}
                None => {
                    let number = self.search / PAGE;
                    let used = self.pages.get(number).map_or(0, |page| page.slots.len());
                    self.search = (number * PAGE + used).max(1);
                }
            }
        }
    }

    /// Every slot in use.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Id, &Slot)> {
        let pages = self.pages.iter().enumerate();
        pages
            .flat_map(|(number, page)| ((number * PAGE) as Id..).zip(&page.slots))
            .filter(|(_, slot)| !matches!(slot.region, Region::Recycled | Region::Free))
    }

    #[cfg(any(test, feature = "_validate"))]
    pub(super) fn validate(&self) -> Result<(), String> {
        for (number, page) in self.pages.iter().enumerate() {
            let live = page
                .slots
                .iter()
                .filter(|slot| slot.region != Region::Free)
                .count();
            ensure!(
                live == page.live as usize,
                "page {number} miscounts its {live} slots"
            );
            ensure!(
                live > 0 || page.slots.capacity() == 0,
                "empty page {number} holds memory"
            );
            let open = self.open[number / 64] >> (number % 64) & 1 == 1;
            ensure!(
                open == (live < PAGE),
                "page {number} is wrongly marked open or full"
            );
            ensure!(
                !open || number / 64 >= self.first_open,
                "open page {number} is skipped"
            );
            let mut next = page.free;
            for _ in live..page.slots.len() {
                let slot = page
                    .slots
                    .get(next as usize)
                    .filter(|slot| slot.region == Region::Free);
                next = slot
                    .ok_or_else(|| format!("page {number} has a broken free list"))?
                    .warmer;
            }
            ensure!(next == NONE, "the free list of page {number} does not end");
        }
        let taken: u64 = self.pages.iter().map(|page| u64::from(page.live)).sum();
        ensure!(
            taken == self.taken,
            "the slab counts {} slots of {taken}",
            self.taken
        );
        ensure!(
            self.iter().count() as u64 == self.live(),
            "the slab miscounts recycled slots"
        );
        let mut next = self.last_recycled;
        for _ in 0..self.recycled {
            let slot = self
                .get(next)
                .filter(|slot| slot.region == Region::Recycled);
            next = slot.ok_or("the stack of recycled slots is broken")?.warmer;
        }
        let resident = self.pages.iter().filter(|page| page.live > 0).count();
        ensure!(
            resident == self.resident,
            "the slab miscounts its {resident} pages"
        );
        Ok(())
    }
}

impl Index<Id> for Slab {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, id: Id) -> &Slot {
        &self.pages[id as usize / PAGE].slots[id as usize % PAGE]
    }
}

impl IndexMut<Id> for Slab {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut Slot {
        &mut self.pages[id as usize / PAGE].slots[id as usize % PAGE]
    }
}
