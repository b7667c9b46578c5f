//! The arena: one cache's [`Blocks`], and a depot of lists of free cells in front of them.

use std::alloc::Layout;
use std::ops::RangeInclusive;
use std::ptr::NonNull;

use super::blocks::Blocks;
use super::free_list::FreeList;
use crate::sync::{Mutex, lock, sized};

/// The sizes of cell that an arena is for. Under loom that leaves out all but two models' nodes,
/// so that the others' allocator sees each of them freed.
const CELL_SIZES: RangeInclusive<usize> = sized(0, 1024)..=sized(512, 2048);
/// The most cells in a *magazine*, the list that a thread takes at a time. A small cache has smaller ones, and a tiny one none.
const MAGAZINE: usize = sized(64, 2);
/// The most lists in the depot: two batches of garbage.
const DEPOT: usize = sized(64, 1);

pub(crate) struct Arena(Mutex<Inner>);

struct Inner {
    blocks: Blocks,
    depot: Vec<FreeList>,
    /// Whether most cells are unused, so that freed ones should go straight back to their blocks.
    is_sparse: bool,
}

impl Inner {
    fn magazine_size(&self) -> usize {
        (self.blocks.cells() / 32).clamp(sized(1, MAGAZINE), MAGAZINE)
    }
}

impl Arena {
    /// Returns `None` for large cells, and under a sanitizer, which must see each node's lifetime.
    pub(crate) fn for_cells(cell: Layout) -> Option<Self> {
        let cell = cell.pad_to_align();
        (CELL_SIZES.contains(&cell.size()) && !cfg!(any(larder_asan, miri))).then(|| {
            Self(Mutex::new(Inner {
                blocks: Blocks::new(cell),
                depot: Vec::new(),
                is_sparse: false,
            }))
        })
    }

    /// At least one uninitialised cell. Each lasts until it is freed or the arena is dropped.
    pub(crate) fn take(&self) -> FreeList {
        let inner = &mut *lock(&self.0);
        let size = inner.magazine_size();
        inner.depot.pop().unwrap_or_else(|| inner.blocks.take(size))
    }

    /// Adds a cell to `freed`, after handing that list in if it would fill a magazine.
    ///
    /// # Safety
    /// The cell, which the caller gives up, and those in the list are this arena's.
    #[inline(always)]
    pub(crate) unsafe fn free(&self, cell: NonNull<u8>, freed: &mut FreeList) {
        // SAFETY: the caller vouches for the cells.
        unsafe {
            if freed.len() >= MAGAZINE {
                self.hand_in(std::mem::take(freed));
            }
            freed.push(cell);
        }
    }

    /// # Safety
    /// The cells are this arena's.
    pub(crate) unsafe fn hand_in(&self, cells: FreeList) {
        if cells.len() == 0 {
            return;
        }
        let inner = &mut *lock(&self.0);
        let is_usual = cells.len() <= inner.magazine_size();
        if is_usual && inner.depot.len() < DEPOT && !inner.is_sparse {
            inner.depot.push(cells);
        } else {
            // SAFETY: the caller vouches for the cells.
            unsafe { inner.blocks.give_back(cells) }
        }
    }

    /// Returns cells to their blocks, which may then be freed.
    ///
    /// # Safety
    /// The cells are this arena's.
    pub(crate) unsafe fn give_back(&self, cells: FreeList) {
        // SAFETY: the caller vouches for the cells.
        unsafe { lock(&self.0).blocks.give_back(cells) }
    }

    /// Tells whether there are far more cells than the `needed` ones. If so, it keeps none aside
    /// until it is next asked.
    pub(crate) fn shrink_towards(&self, needed: usize) -> bool {
        let inner = &mut *lock(&self.0);
        inner.is_sparse = inner.blocks.cells() / 2 > needed;
        if inner.is_sparse {
            for cells in std::mem::take(&mut inner.depot) {
                // SAFETY: the depot holds only this arena's cells.
                unsafe { inner.blocks.give_back(cells) }
            }
        }
        inner.is_sparse
    }
}
