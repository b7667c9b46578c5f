//! Blocks of memory, cut into cells of one size.
//!
//! A node cannot be moved, so one survivor keeps its block. Cells therefore come from the fullest
//! block, which lets the others empty, and an empty block is freed at once.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::Arc;

use super::free_list::FreeList;
use super::region::{HUGE_PAGE, Regions};

/// A block is a quarter of what there is already, up to this many bytes.
const LARGE_BLOCK: usize = 64 << 10;
/// From this many bytes on, blocks are huge pages. The last is half empty on average.
const HUGE_FROM: usize = 8 * HUGE_PAGE;
const CACHE_LINE: usize = 64;

pub(super) struct Block {
    regions: Arc<Regions>,
    start: NonNull<u8>,
    layout: Layout,
    cells: usize,
    /// The cells from this one on have never been handed out.
    untouched: usize,
    returned: FreeList,
}

impl Block {
    /// Allocates what [`Blocks::next_layout`] has asked for.
    pub(super) fn new(regions: &Arc<Regions>, layout: Layout) -> Self {
        Self {
            regions: Arc::clone(regions),
            start: regions.allocate(layout),
            layout,
            cells: 0,
            untouched: 0,
            returned: FreeList::default(),
        }
    }

    fn in_use(&self) -> usize {
        self.untouched - self.returned.len()
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it so, and no cell of a dropped block is used again.
        unsafe { self.regions.deallocate(self.start, self.layout) }
    }
}

/// Dropping this frees every block, in use or not.
pub(super) struct Blocks {
    cell: Layout,
    /// In the order of their addresses.
    blocks: Vec<Block>,
    /// The position of the block that cells come from until it is full.
    current: Option<usize>,
    cells: usize,
}

// SAFETY: the blocks are plain memory, which this owns.
unsafe impl Send for Blocks {}

impl Blocks {
    /// `cell` has room for a pointer, and its size is a multiple of its alignment.
    pub(super) fn new(cell: Layout) -> Self {
        Self {
            cell,
            blocks: Vec::new(),
            current: None,
            cells: 0,
        }
    }

    /// How many cells there are, in use or not.
    pub(super) fn cells(&self) -> usize {
        self.cells
    }

    /// Hands out at least one cell and at most `most`, all from one block, unless all are in use.
    pub(super) fn take(&mut self, most: usize) -> Option<FreeList> {
        let position = self.current.or_else(|| self.fullest())?;
        let block = &mut self.blocks[position];
        let mut taken = FreeList::default();
        let fresh = most.saturating_sub(block.returned.len());
        let fresh = block.untouched..block.cells.min(block.untouched + fresh);
        block.untouched = fresh.end;
        // SAFETY: the cells lie in the block and nobody has them. It is not freed while they are out.
        unsafe {
            for index in fresh.rev() {
                taken.push(block.start.add(index * self.cell.size()));
            }
            for cell in std::iter::from_fn(|| block.returned.pop()).take(most) {
                taken.push(cell);
            }
        }
        self.current = (block.in_use() < block.cells).then_some(position);
        Some(taken)
    }

    fn fullest(&self) -> Option<usize> {
        let with_room = self.blocks.iter().enumerate();
        let with_room = with_room.filter(|(_, block)| block.in_use() < block.cells);
        let share = |block: &Block| (block.in_use() as u32 * 1024) / block.cells as u32;
        Some(with_room.max_by_key(|(_, block)| share(block))?.0)
    }

    /// The layout for one more block.
    pub(super) fn next_layout(&self) -> Layout {
        let (cell, held) = (self.cell.size(), self.cells * self.cell.size());
        let size = match held {
            HUGE_FROM.. => HUGE_PAGE,
            _ => (held / 4).clamp(4 * cell, LARGE_BLOCK) / cell * cell,
        };
        let layout = Layout::from_size_align(size, self.cell.align().max(CACHE_LINE));
        layout.expect("a block is small")
    }

    /// The block has a layout from [`next_layout`](Self::next_layout).
    pub(super) fn add(&mut self, mut block: Block) {
        block.cells = block.layout.size() / self.cell.size();
        self.cells += block.cells;
        let position = self
            .blocks
            .partition_point(|other| other.start < block.start);
        self.blocks.insert(position, block);
        self.current = Some(position);
    }

    /// Moves the blocks that this leaves empty to `emptied`.
    ///
    /// # Safety
    /// The cells came from this one's [`take`](Self::take).
    pub(super) unsafe fn give_back(&mut self, mut cells: FreeList, emptied: &mut Vec<Block>) {
        while let Some(cell) = cells.pop() {
            self.current = None;
            let position = self.blocks.partition_point(|block| block.start <= cell) - 1;
            let block = &mut self.blocks[position];
            // SAFETY: the cell is this block's, and the list has given it up.
            unsafe { block.returned.push(cell) };
            if block.in_use() == 0 {
                self.cells -= block.cells;
                emptied.push(self.blocks.remove(position));
            }
        }
        if self.blocks.capacity() > 4 * self.blocks.len() + 4 {
            self.blocks.shrink_to_fit();
        }
    }
}

#[cfg(all(test, not(larder_loom)))]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn take(blocks: &mut Blocks, count: usize) -> Vec<NonNull<u8>> {
        let mut cells = Vec::new();
        while cells.len() < count {
            match blocks.take((count - cells.len()).min(50)) {
                Some(mut taken) => cells.extend(std::iter::from_fn(|| taken.pop())),
                None => blocks.add(Block::new(&Arc::default(), blocks.next_layout())),
            }
        }
        cells
    }

    fn give_back(blocks: &mut Blocks, cells: impl IntoIterator<Item = NonNull<u8>>) {
        let mut list = FreeList::default();
        // SAFETY: the tests give back only what they have taken, once.
        unsafe {
            cells.into_iter().for_each(|cell| list.push(cell));
            blocks.give_back(list, &mut Vec::new());
        }
    }

    #[test]
    fn cells_are_aligned_and_never_overlap_and_all_blocks_go_with_the_last() {
        let mut random = fastrand::Rng::with_seed(1);
        for (size, align, most) in [(24, 8, 20_000), (40, 8, 20_000), (512, 256, 50_000)] {
            let mut blocks = Blocks::new(Layout::from_size_align(size, align).unwrap());
            let mut held = Vec::new();
            for _ in 0..6 {
                held.extend(take(&mut blocks, most / 2 + random.usize(..most / 2)));
                let sorted = BTreeSet::from_iter(held.iter().map(|cell| cell.addr().get()));
                assert_eq!(sorted.len(), held.len());
                assert!(sorted.iter().all(|address| address % align == 0));
                assert!(sorted.iter().is_sorted_by(|&a, &b| a + size <= *b));
                random.shuffle(&mut held);
                let kept = random.usize(..held.len());
                give_back(&mut blocks, held.drain(kept..));
            }
            give_back(&mut blocks, held);
            assert_eq!((blocks.cells(), blocks.blocks.len()), (0, 0));
        }
    }

    #[test]
    fn scattered_survivors_gather_in_few_blocks_as_they_are_replaced() {
        let mut blocks = Blocks::new(Layout::new::<[u64; 4]>());
        let mut held = take(&mut blocks, 100_000);
        fastrand::Rng::with_seed(2).shuffle(&mut held);
        give_back(&mut blocks, held.drain(5_000..));
        assert!(blocks.cells() > 90_000);
        for cell in held {
            take(&mut blocks, 1);
            give_back(&mut blocks, [cell]);
        }
        assert!(blocks.cells() < 10_000, "{}", blocks.cells());
    }
}
