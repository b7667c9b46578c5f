//! Garbage that readers may still hold, in batches that wait for a grace period.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::Signal;
use crate::RemovalCause;
use crate::buffer::Visit;
use crate::node::{NodeRef, Unlinked};
use crate::sync::{AtomicU8, AtomicU64};
use crate::table::Rubble;

/// Entries that the listener has yet to hear of. Two parties hold them, the thread that tells the
/// listener and a batch, and whichever is done last destroys them. A slow listener therefore
/// holds no guard and delays no other garbage.
pub(crate) struct Notices(Arc<SharedNotices>);

struct SharedNotices {
    entries: Vec<(Unlinked, RemovalCause)>,
    parties: AtomicU8,
}

impl Notices {
    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = (NodeRef<'_>, RemovalCause)> {
        let entries = self.0.entries.iter();
        entries.map(|(node, cause)| (node.node(), *cause))
    }

    /// Ends this party's interest. For the last party, the nodes are ripe.
    pub(crate) fn finish(self, destroy: &mut impl FnMut(Unlinked)) {
        // AcqRel pairs with the other party's call: its accesses precede the destruction.
        if self.0.parties.fetch_sub(1, AcqRel) == 1 {
            for (node, _) in &self.0.entries {
                // SAFETY: this runs once, and the original tokens are never used again.
                destroy(unsafe { Unlinked::new(node.node()) });
            }
        }
    }
}

/// Garbage that shares one grace period.
#[derive(Default)]
pub(crate) struct Batch {
    nodes: Vec<Unlinked>,
    notices: Vec<Notices>,
    pub(crate) rubble: Vec<Rubble>,
    items: usize,
    weight: u64,
    period: u64,
}

impl Batch {
    pub(crate) fn items(&self) -> usize {
        self.items
    }

    /// Hands over every node that the listener is done with.
    pub(crate) fn finish(self, destroy: &mut impl FnMut(Unlinked)) {
        for node in self.nodes {
            destroy(node);
        }
        for notices in self.notices {
            notices.finish(destroy);
        }
    }
}

/// A grace period, which can be watched without the lock.
pub(crate) struct Period {
    elapsed: Arc<AtomicU64>,
    /// Periods are numbered from 1, and end in order.
    pub(crate) number: u64,
}

impl Period {
    /// Whether the period with this number, of the same cache, is over. A late reader's stale note
    /// can turn a yes back into a no, which only delays.
    pub(crate) fn has_elapsed(&self, number: u64, visit: &Visit<'_>) -> bool {
        has_elapsed(&self.elapsed, number, visit)
    }
}

fn has_elapsed(elapsed: &AtomicU64, period: u64, visit: &Visit<'_>) -> bool {
    // Acquire pairs with `Signal::raise`.
    let is_over = || elapsed.load(Acquire) >= period;
    if cfg!(feature = "crossbeam-epoch") {
        for _ in (0..2).take_while(|_| !is_over()) {
            visit.pin().hasten();
        }
    }
    is_over() && visit.are_sections_past(period)
}

/// The open batch, and the sealed ones in order of age.
pub(crate) struct Limbo {
    open: Batch,
    sealed: VecDeque<Batch>,
    sealed_weight: u128,
    /// The latest grace period to have begun, and to have ended.
    begun: u64,
    elapsed: Arc<AtomicU64>,
}

impl Limbo {
    pub(crate) fn new() -> Self {
        Self {
            open: Batch::default(),
            sealed: VecDeque::new(),
            sealed_weight: 0,
            begun: 0,
            elapsed: Arc::new(AtomicU64::new(0)),
        }
    }

    #[inline]
    fn count(&mut self, items: usize, weight: u64) {
        self.open.items += items;
        self.open.weight = self.open.weight.saturating_add(weight);
    }

    #[inline]
    pub(crate) fn retire(&mut self, node: Unlinked, weight: u64) {
        self.count(1, weight);
        self.open.nodes.push(node);
    }

    pub(crate) fn retire_rubble(&mut self, rubble: Rubble) {
        self.count(rubble.buckets(), 0);
        self.open.rubble.push(rubble);
    }

    /// Retires entries, and returns the listener's share in them.
    pub(crate) fn retire_notices(&mut self, entries: Vec<(Unlinked, RemovalCause)>) -> Notices {
        for (node, _) in &entries {
            self.count(1, node.node().weight());
        }
        let shared = Arc::new(SharedNotices {
            entries,
            parties: AtomicU8::new(2),
        });
        self.open.notices.push(Notices(Arc::clone(&shared)));
        Notices(shared)
    }

    pub(crate) fn open_items(&self) -> usize {
        self.open.items
    }

    /// Whether the open batch has reached either limit.
    pub(crate) fn is_due(&self, items: usize, weight: u64) -> bool {
        self.open.items >= items || self.open.weight > weight
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.open.items == 0 && self.sealed.is_empty()
    }

    /// The grace period of the newest sealed batch.
    pub(crate) fn latest_period(&self) -> Period {
        Period {
            elapsed: Arc::clone(&self.elapsed),
            number: self.sealed.back().map_or(0, |batch| batch.period),
        }
    }

    /// Whether one batch at most is sealed, and it weighs no more than this.
    pub(crate) fn is_one_batch_within(&self, weight: u64) -> bool {
        self.sealed.len() <= 1 && self.sealed_weight <= weight.into()
    }

    pub(crate) fn sealed_weight(&self) -> u128 {
        self.sealed_weight
    }

    /// Closes the open batch and begins a grace period for it and for all before it. `is_due`
    /// says that the batch has reached a limit, so that the next is likely to be as large.
    pub(crate) fn seal(&mut self, visit: &Visit<'_>, is_due: bool) {
        // Only seize may hold a signal back until there is another. crossbeam-epoch runs a few
        // per flush, in order, so needless ones would keep later garbage waiting.
        let is_needless = cfg!(feature = "crossbeam-epoch") && self.open.items == 0;
        if is_needless || self.is_empty() {
            return;
        }
        self.begun += 1;
        if self.open.items > 0 {
            visit.begin_period(self.begun, is_due.then_some(self.open.items));
            let mut batch = mem::take(&mut self.open);
            self.open.nodes.reserve(batch.nodes.len().min(4096));
            batch.period = self.begun;
            self.sealed_weight += u128::from(batch.weight);
            self.sealed.push_back(batch);
        }
        let signal = Signal {
            elapsed: Arc::clone(&self.elapsed),
            period: self.begun,
        };
        visit.pin().after_grace(signal, visit.threads());
    }

    /// The oldest batch, if no reader can still hold any of it.
    pub(crate) fn take_ripe(&mut self, visit: &Visit<'_>) -> Option<Batch> {
        if !has_elapsed(&self.elapsed, self.sealed.front()?.period, visit) {
            return None;
        }
        let batch = self.sealed.pop_front()?;
        self.sealed_weight -= u128::from(batch.weight);
        Some(batch)
    }

    /// Gives back the memory of empty queues.
    pub(crate) fn shrink(&mut self) {
        if self.is_empty() {
            self.open.nodes.shrink_to(64);
            self.sealed.shrink_to(4);
        }
    }

    /// Everything, ripe or not, for a cache that has no readers left.
    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = Batch> + '_ {
        self.sealed.drain(..).chain([mem::take(&mut self.open)])
    }
}
