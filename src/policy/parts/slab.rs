//! Values under ids of its own choosing, which it keeps low so that high pages can be freed.

use std::mem;
use std::ops::{Index, IndexMut};

use super::id_map::{Id, IdMap, PAGE};
use crate::prefetch::prefetch_to_write;

/// The most released ids that wait for reuse before their pages learn of them.
const MOST_RECYCLED: usize = 1024;
/// The highest ids serve as markers.
const MOST_IDS: usize = Id::MAX as usize - 255;

#[derive(Default)]
pub(super) struct Slab<T> {
    values: IdMap<T>,
    /// Released ids that keep their values. Steady churn reuses them at almost no cost.
    recycled: Vec<Id>,
    /// A bit for each id that is in use or recycled.
    taken: Vec<u64>,
    /// Every earlier word of `taken` is full.
    first_open: usize,
    /// The search for stragglers goes on below this id; zero when there is no search.
    search: usize,
    /// The length when the last search ended. No new one begins until that changes.
    searched_at: usize,
}

impl<T: Default> Slab<T> {
    pub(super) fn len(&self) -> usize {
        self.values.len() - self.recycled.len()
    }

    #[inline(always)]
    pub(super) fn values(&self) -> &IdMap<T> {
        &self.values
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        self.values.get_mut(id)
    }

    pub(super) fn page_mut(&mut self, id: Id) -> &mut [T] {
        self.values.page_mut(id)
    }

    /// An id, with the value that it was recycled with or else the default.
    #[inline]
    pub(super) fn allocate(&mut self) -> (Id, &mut T) {
        let coming = self.recycled.iter().nth_back(4);
        if let Some(value) = coming.and_then(|&id| self.values.get(id)) {
            prefetch_to_write(value);
        }
        let id = self.recycled.pop();
        let id = id.unwrap_or_else(|| self.insert_lowest(T::default()));
        (id, &mut self.values[id])
    }

    #[inline(never)]
    pub(super) fn insert_lowest(&mut self, value: T) -> Id {
        let id = self.lowest_free();
        assert!(id < MOST_IDS, "a cache holds at most {MOST_IDS} entries");
        self.taken.resize(self.taken.len().max(id / 64 + 1), 0);
        self.taken[id / 64] |= 1 << (id % 64);
        self.values.insert(id as Id, value);
        id as Id
    }

    fn lowest_free(&mut self) -> usize {
        while self.taken.get(self.first_open) == Some(&u64::MAX) {
            self.first_open += 1;
        }
        let word = self.taken.get(self.first_open).unwrap_or(&0);
        self.first_open * 64 + word.trailing_ones() as usize
    }

    /// Whether [`Self::insert_lowest`] would use a lower page than that of `id`.
    pub(super) fn has_room_below(&mut self, id: Id) -> bool {
        self.lowest_free() / PAGE < id as usize / PAGE
    }

    /// Gives up an id that is likely to be needed again soon.
    #[inline]
    pub(super) fn recycle(&mut self, id: Id) {
        if self.recycled.len() < MOST_RECYCLED {
            self.recycled.push(id);
        } else {
            self.remove(id);
        }
    }

    #[inline(never)]
    pub(super) fn remove(&mut self, id: Id) {
        self.values.remove(id);
        let word = id as usize / 64;
        debug_assert!(
            self.taken[word] >> (id % 64) & 1 == 1,
            "{id} is freed twice"
        );
        self.taken[word] &= !(1 << (id % 64));
        self.first_open = self.first_open.min(word);
    }

    fn is_sparse(&self) -> bool {
        self.values.pages_in_use() > 2 * self.len().div_ceil(PAGE)
    }

    /// Frees the recycled ids if the slab is mostly empty.
    pub(super) fn tidy(&mut self) {
        if self.search > 0 || self.is_sparse() {
            for id in mem::take(&mut self.recycled) {
                self.remove(id);
            }
        }
        let words = self.values.end().div_ceil(64);
        if self.taken.len() > 2 * words {
            self.taken.truncate(words);
            self.taken.shrink_to_fit();
        }
    }

    /// The next id that lies beyond the pages that a dense slab would need, if this one is sparse.
    /// Each search runs once from the top down, so repeated calls come to an end.
    pub(super) fn next_straggler(&mut self) -> Option<Id> {
        if self.search == 0 {
            if !self.is_sparse() || self.searched_at == self.len() {
                return None;
            }
            self.search = self.values.end();
        }
        while self.search > self.len().next_multiple_of(PAGE) {
            self.search -= 1;
            match self.taken.get(self.search / 64).unwrap_or(&0) {
                0 => self.search -= self.search % 64,
                word if word >> (self.search % 64) & 1 == 1 => return Some(self.search as Id),
                _ => {}
            }
        }
        (self.search, self.searched_at) = (0, self.len());
        None
    }
}

impl<T: Default> Index<Id> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: Id) -> &T {
        &self.values[id]
    }
}

impl<T: Default> IndexMut<Id> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.values[id]
    }
}
