//! A sparse array indexed by id, in pages that are freed when they empty.

use std::mem;
use std::ops::{Index, IndexMut};

use super::paged_vec::shrink_if_sparse;
pub(crate) use crate::id::Id;

/// The end of a list, or no entry.
pub(crate) const NONE: Id = Id::MAX;

pub(super) const PAGE: usize = if cfg!(larder_loom) { 4 } else { 256 };

/// The owner knows which ids are in use. Any other reads as `T::default()`, or as `None`.
#[derive(Default)]
pub(crate) struct IdMap<T> {
    /// A page with no id in use is empty. The first grows as needed, so a small cache stays small.
    pages: Vec<Box<[T]>>,
    /// The number of ids in use in each page.
    counts: Vec<u16>,
    pages_in_use: usize,
    len: usize,
}

impl<T: Default> IdMap<T> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn pages_in_use(&self) -> usize {
        self.pages_in_use
    }

    /// Every id in use is below this.
    pub(super) fn end(&self) -> usize {
        self.pages.len() * PAGE
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: Id) -> Option<&T> {
        self.pages.get(id as usize / PAGE)?.get(id as usize % PAGE)
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        let page = self.pages.get_mut(id as usize / PAGE)?;
        page.get_mut(id as usize % PAGE)
    }

    /// The values of the page that holds `id`.
    pub(super) fn page_mut(&mut self, id: Id) -> &mut [T] {
        let page = self.pages.get_mut(id as usize / PAGE);
        page.map_or(&mut [], |page| page)
    }

    /// Takes an unused id into use.
    #[inline(always)]
    pub(crate) fn insert(&mut self, id: Id, value: T) {
        match self.get_mut(id) {
            Some(place) => *place = value,
            None => *self.extend_to(id) = value,
        }
        self.counts[id as usize / PAGE] += 1;
        self.len += 1;
    }

    #[cold]
    fn extend_to(&mut self, id: Id) -> &mut T {
        let number = id as usize / PAGE;
        if number >= self.pages.len() {
            self.pages.reserve_exact(usize::from(self.pages.is_empty()));
            self.pages.resize_with(number + 1, Box::default);
            self.counts.resize(number + 1, 0);
        }
        let mut page = mem::take(&mut self.pages[number]).into_vec();
        self.pages_in_use += usize::from(page.is_empty());
        let length = (id as usize + id as usize / 4 + 2).min(PAGE);
        page.reserve_exact(length - page.len());
        page.resize_with(length, T::default);
        self.pages[number] = page.into();
        &mut self[id]
    }

    /// Takes an id out of use.
    #[inline(always)]
    pub(crate) fn remove(&mut self, id: Id) -> T {
        let value = mem::take(&mut self[id]);
        let count = &mut self.counts[id as usize / PAGE];
        *count -= 1;
        self.len -= 1;
        if *count == 0 {
            self.free_page(id as usize / PAGE);
        }
        value
    }

    #[cold]
    fn free_page(&mut self, number: usize) {
        self.pages[number] = Box::default();
        self.pages_in_use -= 1;
        let last = self.counts.iter().rposition(|&count| count > 0);
        self.pages.truncate(last.map_or(0, |last| last + 1));
        self.counts.truncate(self.pages.len());
        shrink_if_sparse(&mut self.pages);
        shrink_if_sparse(&mut self.counts);
    }
}

impl<T: Default> Index<Id> for IdMap<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: Id) -> &T {
        self.get(id).expect("an id in use has a page")
    }
}

impl<T: Default> IndexMut<Id> for IdMap<T> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut T {
        self.get_mut(id).expect("an id in use has a page")
    }
}
