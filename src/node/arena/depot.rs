//! The arena: one cache's [`Blocks`], and a depot of lists of free cells in front of them.

use std::alloc::Layout;
use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::Arc;

use super::blocks::{Block, Blocks};
use super::free_list::FreeList;
use super::region::Regions;
use crate::sync::{Mutex, lock, sized};

/// The sizes of cell that an arena is for. Under loom that leaves out all but two models' nodes,
/// so that the others' allocator sees each of them freed.
const CELL_SIZES: RangeInclusive<usize> = sized(0, 1024)..=sized(512, 2048);
/// The most cells in a *magazine*, the list that a thread takes at a time. A small cache has smaller ones, and a tiny one none.
const MAGAZINE: usize = sized(64, 2);
/// The most lists in the depot: two batches of garbage.
const DEPOT: usize = sized(64, 1);

/// Blocks are allocated, faulted in and freed outside the mutex, since that can take milliseconds.
pub(crate) struct Arena {
    inner: Mutex<Inner>,
    regions: Arc<Regions>,
}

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

    fn take(&mut self) -> Option<FreeList> {
        let size = self.magazine_size();
        self.depot.pop().or_else(|| self.blocks.take(size))
    }
}

impl Arena {
    /// Returns `None` for large cells, and under a sanitizer, which must see each node's lifetime.
    pub(crate) fn for_cells(cell: Layout) -> Option<Self> {
        let cell = cell.pad_to_align();
        (CELL_SIZES.contains(&cell.size()) && !cfg!(any(larder_asan, miri))).then(|| Self {
            inner: Mutex::new(Inner {
                blocks: Blocks::new(cell),
                depot: Vec::new(),
                is_sparse: false,
            }),
            regions: Arc::default(),
        })
    }

    /// At least one uninitialised cell. Each lasts until it is freed or the arena is dropped.
    pub(crate) fn take(&self) -> FreeList {
        // If another thread has added a block meanwhile, this one is freed after the unlock.
        let mut new: Option<Block> = None;
        let mut inner = lock(&self.inner);
        loop {
            if let Some(cells) = inner.take() {
                return cells;
            } else if let Some(block) = new.take() {
                inner.blocks.add(block);
            } else {
                let layout = inner.blocks.next_layout();
                drop(inner);
                new = Some(Block::new(&self.regions, layout));
                inner = lock(&self.inner);
            }
        }
    }

    /// Runs `access` under the mutex, and afterwards frees the blocks that it has emptied.
    fn with_inner<R>(&self, access: impl FnOnce(&mut Inner, &mut Vec<Block>) -> R) -> R {
        let mut emptied = Vec::new();
        let result = access(&mut lock(&self.inner), &mut emptied);
        drop(emptied);
        result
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
        self.with_inner(|inner, emptied| {
            let is_usual = cells.len() <= inner.magazine_size();
            if is_usual && inner.depot.len() < DEPOT && !inner.is_sparse {
                inner.depot.push(cells);
            } else {
                // SAFETY: the caller vouches for the cells.
                unsafe { inner.blocks.give_back(cells, emptied) }
            }
        });
    }

    /// Returns cells to their blocks, which may then be freed.
    ///
    /// # Safety
    /// The cells are this arena's.
    pub(crate) unsafe fn give_back(&self, cells: FreeList) {
        // SAFETY: the caller vouches for the cells.
        self.with_inner(|inner, emptied| unsafe { inner.blocks.give_back(cells, emptied) });
    }

    /// Tells whether there are far more cells than the `needed` ones. If so, it keeps none aside
    /// until it is next asked.
    pub(crate) fn shrink_towards(&self, needed: usize) -> bool {
        self.with_inner(|inner, emptied| {
            inner.is_sparse = inner.blocks.cells() / 2 > needed;
            if inner.is_sparse {
                for cells in std::mem::take(&mut inner.depot) {
                    // SAFETY: the depot holds only this arena's cells.
                    unsafe { inner.blocks.give_back(cells, emptied) }
                }
            }
            inner.is_sparse
        })
    }
}
