//! The slots of all entries, in pages that are freed when they empty.
//!
//! Allocation takes the lowest page with room, so churn drains the high pages by itself. After a
//! mass removal [`Slab::stragglers`] names the entries that have to move for the same effect.

use std::mem;
use std::ops::{Index, IndexMut};

use super::paged::shrink_if_sparse;
use super::sketch::Tally;
use super::{Id, NONE, ensure};

const PAGE: usize = 1024;
/// Leaves the last page of indices unused, since the highest ones serve as markers.
const MAX_PAGES: usize = Id::MAX as usize / PAGE;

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
    Free,
}

impl Region {
    #[inline]
    pub(super) fn is_attached(self) -> bool {
        !matches!(self, Self::Detached | Self::Free)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) weight: u64,
    pub(super) hash: u32,
    /// The colder neighbour in a list, or the position in the pool.
    pub(super) colder: Id,
    /// The warmer neighbour in a list, or the offset of the page's next free slot.
    pub(super) warmer: Id,
    pub(super) tally: Tally,
    pub(super) region: Region,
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
    live: u64,
    /// The search for stragglers goes on below this index; zero when there is no search.
    search: usize,
    /// `live` when the last search ended. Entries that refused to move are left alone until it changes.
    searched_at: u64,
}

impl Slab {
    pub(super) fn live(&self) -> u64 {
        self.live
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
        let slot = Slot {
            weight: 0,
            hash,
            colder: NONE,
            warmer: NONE,
            tally: Tally::default(),
            region: Region::Detached,
        };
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
        self.live += 1;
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

    #[inline]
    pub(super) fn free(&mut self, id: Id) {
        let (number, offset) = (id as usize / PAGE, id as usize % PAGE);
        let page = &mut self.pages[number];
        let slot = &mut page.slots[offset];
        debug_assert_ne!(slot.region, Region::Free, "slot {id} is freed twice");
        slot.region = Region::Free;
        slot.warmer = mem::replace(&mut page.free, offset as u32);
        page.live -= 1;
        self.live -= 1;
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
        if self.live == 0 {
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
        let dense_pages = (self.live as usize).div_ceil(PAGE);
        if self.search == 0 {
            if self.resident <= 2 * dense_pages || self.searched_at == self.live {
                return;
            }
            self.search = self.pages.len() * PAGE;
        }
        let mut found = 0;
        while found < limit {
            if self.search <= dense_pages * PAGE {
                (self.search, self.searched_at) = (0, self.live);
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

    /// Every slot that is not free.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Id, &Slot)> {
        let pages = self.pages.iter().enumerate();
        pages
            .flat_map(|(number, page)| ((number * PAGE) as Id..).zip(&page.slots))
            .filter(|(_, slot)| slot.region != Region::Free)
    }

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
        let live: u64 = self.pages.iter().map(|page| u64::from(page.live)).sum();
        ensure!(
            live == self.live,
            "the slab counts {} slots and holds {live}",
            self.live
        );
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
