//! What readers may still hold, in batches that wait for a grace period.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;

use crate::buffer::Stripes;
use crate::memory::RetiredMagazine;
use crate::node::{NodeAllocator, Unlinked};
use crate::table::RetiredBuckets;

/// Garbage that shares one grace period.
#[derive(Default)]
struct Batch {
    nodes: Vec<Unlinked>,
    buckets: Vec<RetiredBuckets>,
    magazines: Vec<RetiredMagazine>,
    items: usize,
    weight: u64,
    period: u64,
}

/// Garbage that no reader holds. Dropping this leaks its nodes.
#[derive(Default)]
pub(super) struct Ripe {
    nodes: Vec<Unlinked>,
    magazines: Vec<RetiredMagazine>,
}

impl Ripe {
    pub(super) fn len(&self) -> usize {
        self.nodes.len() + self.magazines.len()
    }

    fn add(&mut self, batch: &mut Batch) {
        if self.nodes.is_empty() {
            mem::swap(&mut self.nodes, &mut batch.nodes);
        }
        self.nodes.append(&mut batch.nodes);
        self.magazines.append(&mut batch.magazines);
    }

    /// Runs users' destructors.
    ///
    /// # Safety
    /// The garbage is of the allocator's cache.
    pub(super) unsafe fn destroy(self, allocator: &NodeAllocator) {
        let mut destroyer = allocator.destroyer();
        // SAFETY: the grace period is over, and the caller vouches for the allocator.
        unsafe {
            for (position, node) in self.nodes.iter().enumerate() {
                if let Some(later) = self.nodes.get(position + 8) {
                    crate::prefetch::prefetch_to_write(later.node().pointer().as_ptr());
                }
                if let Some(node) = Unlinked::new(node.node()).unless_untold() {
                    destroyer.destroy(node);
                }
            }
            if let Some(arena) = allocator.arena() {
                self.magazines
                    .into_iter()
                    .for_each(|magazine| arena.take_back(magazine));
            }
        }
    }
}

/// The open batch, and the sealed ones in order of age.
#[derive(Default)]
pub(super) struct Garbage {
    open: Batch,
    sealed: VecDeque<Batch>,
    sealed_weight: u128,
    /// Large arrays past their grace period, which are freed a segment at a time.
    arrays: Vec<RetiredBuckets>,
}

impl Garbage {
    #[inline]
    pub(super) fn retire(&mut self, node: Unlinked, weight: u64) {
        self.open.items += 1;
        self.open.weight = self.open.weight.saturating_add(weight);
        self.open.nodes.push(node);
    }

    pub(super) fn retire_buckets(&mut self, buckets: RetiredBuckets) {
        self.open.items += buckets.buckets();
        self.open.buckets.push(buckets);
    }

    pub(super) fn retire_magazine(&mut self, magazine: RetiredMagazine) {
        self.open.items += 1;
        self.open.magazines.push(magazine);
    }

    /// The number of things in the open batch, and their weight.
    pub(super) fn open(&self) -> (usize, u64) {
        (self.open.items, self.open.weight)
    }

    /// Whether nothing waits for a grace period.
    pub(super) fn is_empty(&self) -> bool {
        self.open.items == 0 && self.sealed.is_empty()
    }

    /// The newest grace period, if the sealed batches weigh more than this.
    pub(super) fn period_if_over(&self, weight: u64) -> Option<u64> {
        let newest = self
            .sealed
            .back()
            .filter(|_| self.sealed_weight > weight.into());
        newest.map(|batch| batch.period)
    }

    /// Closes the open batch and begins its grace period. `is_full` says that the batch has reached
    /// a limit, so that the next is likely to be as large.
    pub(super) fn seal(&mut self, stripes: &Stripes, is_full: bool) {
        if self.open.items == 0 {
            return;
        }
        let mut batch = mem::take(&mut self.open);
        batch.period = stripes.begin_period(is_full.then_some(batch.items));
        if is_full {
            self.open.nodes.reserve(batch.nodes.len().min(4096));
        }
        self.sealed_weight += u128::from(batch.weight);
        self.sealed.push_back(batch);
    }

    /// Takes the batches that no reader can still hold, until it has `enough` things.
    pub(super) fn take_ripe(&mut self, stripes: &Stripes, enough: usize) -> Ripe {
        let mut ripe = Ripe::default();
        let is_ripe = |batch: &Batch| stripes.has_elapsed(batch.period);
        while ripe.len() < enough && self.sealed.front().is_some_and(is_ripe) {
            let mut batch = self.sealed.pop_front().unwrap_or_default();
            self.sealed_weight -= u128::from(batch.weight);
            ripe.add(&mut batch);
            self.arrays
                .extend(batch.buckets.into_iter().filter(RetiredBuckets::is_large));
        }
        if self.sealed.is_empty() {
            self.sealed.shrink_to(4);
        }
        ripe
    }

    /// Frees a segment of an old array, and tells whether more remain.
    pub(super) fn free_one_segment(&mut self) -> bool {
        if self
            .arrays
            .last_mut()
            .is_some_and(|array| !array.free_one_segment())
        {
            self.arrays.pop();
        }
        !self.arrays.is_empty()
    }

    /// Everything, ripe or not.
    ///
    /// # Safety
    /// The cache has no readers left.
    pub(super) unsafe fn take_all(&mut self) -> Ripe {
        let mut ripe = Ripe::default();
        for mut batch in self.sealed.drain(..).chain([mem::take(&mut self.open)]) {
            ripe.add(&mut batch);
        }
        ripe
    }
}
