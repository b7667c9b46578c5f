//! A vector kept in pages, so that growing never copies more than a page and shrinking frees memory.

use std::ops::{Index, IndexMut};

const PAGE: usize = 512;

pub(crate) struct PagedVec<T> {
    /// Full pages, then at most one partly filled page, then at most one empty page.
    pages: Vec<Vec<T>>,
    len: usize,
}

impl<T> Default for PagedVec<T> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            len: 0,
        }
    }
}

impl<T> PagedVec<T> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        self.pages.get(index / PAGE)?.get(index % PAGE)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.pages.get_mut(index / PAGE)?.get_mut(index % PAGE)
    }

    pub(crate) fn push(&mut self, value: T) {
        let page = self.len / PAGE;
        if page == self.pages.len() {
            // The first page grows by doubling, which keeps a small cache small.
            self.pages.reserve_exact(usize::from(page == 0));
            self.pages
                .push(Vec::with_capacity(if page == 0 { 1 } else { PAGE }));
        }
        self.pages[page].push(value);
        self.len += 1;
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        let page = self.len / PAGE;
        let value = self.pages[page].pop();
        self.pages.truncate(page + 1);
        shrink_if_sparse(&mut self.pages);
        if page == 0 {
            shrink_if_sparse(&mut self.pages[0]);
        }
        value
    }
}

impl<T> Index<usize> for PagedVec<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for PagedVec<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE][index % PAGE]
    }
}

/// Gives back a vector's spare room once three quarters of it are unused.
pub(crate) fn shrink_if_sparse<T>(vector: &mut Vec<T>) {
    if vector.capacity() > 4 * vector.len().max(2) {
        vector.shrink_to(vector.len().next_power_of_two());
    }
}
