//! What readers may still hold, in batches that wait for a grace period.

use std::collections::VecDeque;
use std::mem;

use crate::local::Taken;
use crate::node::{Arena, FreeList, Unlinked};
use crate::table::RetiredBuckets;

/// Garbage that shares one grace period.
#[derive(Default)]
struct Batch {
    nodes: Vec<Unlinked>,
    buckets: Vec<RetiredBuckets>,
    /// What was taken from the threads' supplies.
    droppable: Vec<Taken<Vec<Unlinked>>>,
    cells: Vec<Taken<FreeList>>,
    /// The number of things other than `nodes`.
    others: usize,
    weight: u64,
    period: u64,
}

/// The open batch, the sealed ones in order of age, and what is past its grace period.
#[derive(Default)]
pub(super) struct Garbage {
    open: Batch,
    sealed: VecDeque<Batch>,
    sealed_weight: u128,
    /// When the oldest sealed batch first made a writer wait.
    blocked_since: Option<u64>,
    /// The rest of the latest batch whose period is over, and the mean weight of its nodes.
    droppable: Vec<Unlinked>,
    mean_weight: u64,
    /// Large arrays past their grace period, which are freed a segment at a time.
    arrays: Vec<RetiredBuckets>,
}

impl Garbage {
    #[inline(always)]
    pub(super) fn retire(&mut self, node: Unlinked) {
        self.open.nodes.push(node);
    }

    #[inline(always)]
    pub(super) fn add_weight(&mut self, weight: u64) {
        self.open.weight = self.open.weight.saturating_add(weight);
    }

    pub(super) fn retire_buckets(&mut self, buckets: RetiredBuckets) {
        self.open.others += buckets.buckets();
        self.open.buckets.push(buckets);
    }

    pub(super) fn retire_droppable(&mut self, nodes: Taken<Vec<Unlinked>>) {
        self.open.others += 1;
        self.open.droppable.push(nodes);
    }

    pub(super) fn retire_cells(&mut self, cells: Taken<FreeList>) {
        self.open.others += 1;
        self.open.cells.push(cells);
    }

    /// The number of things in the open batch, and their weight.
    #[inline]
    pub(super) fn open(&self) -> (usize, u64) {
        (self.open.nodes.len() + self.open.others, self.open.weight)
    }

    /// Whether nothing waits for a grace period, or to be dropped.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.open().0 == 0 && self.sealed.is_empty() && self.droppable.is_empty()
    }

    /// If the sealed batches weigh more than this, returns the newest grace period, and the time
    /// since which the oldest has been in the way.
    #[inline]
    pub(super) fn blockage(
        &mut self,
        weight: u64,
        now: impl FnOnce() -> u64,
    ) -> Option<(u64, u64)> {
        let newest = self.sealed.back()?;
        (self.sealed_weight > weight.into())
            .then(|| (newest.period, *self.blocked_since.get_or_insert_with(now)))
    }

    /// Closes the open batch, with a period that has begun since its last retirement. `is_usual`
    /// says that the next batch is likely to be as large.
    pub(super) fn seal(&mut self, period: u64, is_usual: bool) {
        let mut batch = mem::take(&mut self.open);
        batch.period = period;
        if batch.nodes.is_empty() {
            // Otherwise the room that was kept for its nodes would stay as the droppable list.
            batch.nodes = Vec::new();
        }
        if is_usual {
            self.open.nodes.reserve(batch.nodes.len().min(4096));
        }
        self.sealed_weight += u128::from(batch.weight);
        self.sealed.push_back(batch);
    }

    /// Gives back the room that was kept for the open batch.
    pub(super) fn tidy(&mut self) {
        self.open.nodes.shrink_to_fit();
    }

    /// Opens the batches whose period is over, until it has `enough` nodes. It keeps the nodes of
    /// the last as [droppable](Self::droppable), and returns all older ones.
    ///
    /// # Safety
    /// `has_elapsed` is right, and the arena is that of the garbage's cache.
    #[inline]
    pub(super) unsafe fn collect(
        &mut self,
        has_elapsed: impl Fn(u64) -> bool,
        arena: Option<&Arena>,
        enough: usize,
    ) -> Vec<Unlinked> {
        let mut older = Vec::new();
        while older.len() < enough && self.sealed.front().is_some_and(|it| has_elapsed(it.period)) {
            let batch = self.sealed.pop_front().unwrap_or_default();
            self.sealed_weight -= u128::from(batch.weight);
            self.blocked_since = None;
            self.mean_weight = batch.weight / batch.nodes.len().max(1) as u64;
            append(&mut older, mem::replace(&mut self.droppable, batch.nodes));
            (self.arrays).extend(batch.buckets.into_iter().filter(RetiredBuckets::is_large));
            // SAFETY: the period is over, and the caller vouches for the arena.
            unsafe {
                for nodes in batch.droppable {
                    append(&mut older, nodes.into_inner());
                }
                for cells in batch.cells.into_iter().map(|cells| cells.into_inner()) {
                    if let Some(arena) = arena {
                        arena.give_back(cells);
                    }
                }
            }
            if self.sealed.is_empty() {
                self.sealed.shrink_to(4);
            }
        }
        older
    }

    /// The nodes that can be dropped at any time, and their mean weight.
    #[inline]
    pub(super) fn droppable(&mut self) -> (&mut Vec<Unlinked>, u64) {
        (&mut self.droppable, self.mean_weight)
    }

    /// Frees a segment of an old array, and tells whether more remain.
    #[inline]
    pub(super) fn free_one_segment(&mut self) -> bool {
        if (self.arrays.last_mut()).is_some_and(|array| !array.free_one_segment()) {
            self.arrays.pop();
        }
        !self.arrays.is_empty()
    }

    /// All nodes, whether their period is over or not.
    ///
    /// # Safety
    /// The cache has no readers left, and its arena is about to be dropped.
    pub(super) unsafe fn take_all(&mut self) -> Vec<Unlinked> {
        self.seal(0, false);
        // SAFETY: without readers every period is over, and the free cells go with their arena.
        let mut nodes = unsafe { self.collect(|_| true, None, usize::MAX) };
        nodes.append(&mut self.droppable);
        nodes
    }
}

/// Copies nothing if `nodes` is empty.
pub(super) fn append(nodes: &mut Vec<Unlinked>, mut more: Vec<Unlinked>) {
    match nodes.is_empty() {
        true => *nodes = more,
        false => nodes.append(&mut more),
    }
}
