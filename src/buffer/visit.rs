//! A thread's access to its own lane.

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;

use super::thread::{self, Lease};
use super::{Drainer, HIT_RING, Habits, Hit, Lane, Lanes, WRITE_RING, Write};
use crate::node::{Pool, Unlinked};
use crate::reclaim::{Brief, Guard, Pin};
use crate::stats::Counters;
use crate::sync::unlikely;

/// Proof that a lane is the calling thread's. It is not `Send`, and lasts for one call at most.
pub(crate) struct Visit<'a> {
    lanes: &'a Lanes,
    lane: &'a Lane,
    /// Held by an exiting thread, which is no longer resident.
    lease: Option<Lease>,
}

impl<'a> Visit<'a> {
    #[inline]
    pub(super) fn new(lanes: &'a Lanes, lane: &'a Lane, lease: Option<Lease>) -> Self {
        Self { lanes, lane, lease }
    }

    #[inline]
    pub(crate) fn pin(&self) -> Pin<'_> {
        self.lane.participant.enter(self.lease.is_some())
    }

    /// The cheapest guard, for a single lookup. Where it is not to be had, use [`pin`](Self::pin).
    #[inline(always)]
    pub(crate) fn pin_briefly(&self) -> Option<Brief<'_>> {
        let lane = self.lease.is_none().then_some(self.lane)?;
        lane.section.enter(&self.lanes.periods, &lane.participant)
    }

    /// Begins a grace period for brief guards. `usual_batch` is the size that batches have now.
    pub(crate) fn begin_period(&self, period: u64, usual_batch: Option<usize>) {
        self.lanes
            .periods
            .begin(period, usual_batch, || self.threads());
    }

    /// Whether this thread holds a guard, further up its stack.
    pub(crate) fn is_guarded(&self) -> bool {
        self.lane.section.is_entered() || self.lane.participant.is_pinned()
    }

    /// Whether no brief guard is older than a period that has begun.
    pub(crate) fn are_sections_past(&self, period: u64) -> bool {
        self.lanes.iter().all(|lane| lane.section.is_past(period))
    }

    pub(crate) fn thread(&self) -> usize {
        self.lane.thread
    }

    /// How many threads can hold guards.
    pub(crate) fn threads(&self) -> usize {
        self.lanes.count.load(Relaxed)
    }

    #[inline]
    pub(crate) fn counters(&self) -> &Counters {
        &self.lane.counters
    }

    #[inline]
    pub(crate) fn habits(&self) -> &Habits {
        &self.lane.habits
    }

    /// Queues a hit and returns how many are queued, unless the ring is full.
    #[inline]
    pub(crate) fn push_hit(&self, hit: Hit) -> Option<usize> {
        let len = self.lane.hits.len();
        (len < HIT_RING).then(|| {
            // SAFETY: only the lane's owner pushes, and the ring has room.
            unsafe { self.lane.hits.push(hit) };
            len + 1
        })
    }

    /// Takes this thread's own hits. `take` must not unwind.
    pub(crate) fn drain_hits(&self, _: &mut Drainer, take: impl FnMut(Hit)) {
        // SAFETY: the drainer excludes other consumers, and a hit may be read twice.
        unsafe { self.lane.hits.drain(&mut Each(take)) }
    }

    /// Queues a write and returns how many are queued. While the ring is full it calls `wait`.
    #[inline(always)]
    pub(crate) fn push_write(&self, mut write: Write, wait: impl Fn()) -> usize {
        let lane = self.lane;
        let mut len = lane.writes.len();
        while len == WRITE_RING {
            unlikely();
            wait();
            len = lane.writes.len();
        }
        let charge = write.charge();
        write.hits_before = lane.hits.tail() as u16;
        // SAFETY: only the lane's owner pushes, and the ring has room.
        unsafe { lane.writes.push(write) };
        lane.writes.charge(charge);
        len + 1
    }

    /// The weight that this thread's queued writes keep in memory.
    #[inline]
    pub(crate) fn queued_weight(&self) -> u64 {
        self.lane.writes.weight()
    }

    pub(crate) fn is_write_ring_full(&self) -> bool {
        self.lane.writes.len() == WRITE_RING
    }

    /// Changes whenever this thread's writes are drained.
    #[inline]
    pub(crate) fn drained_writes(&self) -> u32 {
        self.lane.writes.head()
    }

    /// What [`drained_writes`](Self::drained_writes) is once nothing is queued.
    pub(crate) fn pushed_writes(&self) -> u32 {
        self.lane.writes.tail()
    }

    /// This thread's spare node memory, which is of the cache's kind.
    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.lane.pool
    }

    /// Drops a node's key and value, which runs users' code, and recycles its memory.
    ///
    /// # Safety
    /// The node is this cache's, and no other thread can still hold it.
    #[inline(always)]
    pub(crate) unsafe fn destroy(&self, node: Unlinked) {
        let kind = &self.lanes.kind;
        // SAFETY: the caller vouches for the node, and the pool is of the cache's kind.
        unsafe {
            let husk = kind.empty(node);
            kind.recycle(husk, &self.lane.pool);
        }
    }

    pub(crate) fn is_pool_half_full(&self) -> bool {
        self.lanes.kind.is_half_full(&self.lane.pool)
    }

    /// Frees this thread's spare node memory, unless it is next to nothing.
    pub(crate) fn trim_pool(&self) {
        if !self.lane.pool.is_small() {
            // SAFETY: the pool is of the cache's kind.
            unsafe { self.lanes.kind.release(&self.lane.pool) }
        }
    }

    /// Says that this thread's guards may last long, until the result is dropped.
    #[inline]
    pub(crate) fn lend(&self) -> Loan<'a> {
        let guards = &self.lane.lent_guards;
        guards.store(guards.load(Relaxed) + 1, Relaxed);
        Loan(self.lane)
    }

    /// Pins for as long as the user likes, even into the thread's exit.
    #[inline]
    pub(crate) fn hold(self) -> HeldGuard<'a> {
        HeldGuard {
            guard: ManuallyDrop::new(self.lane.participant.enter(self.lease.is_some())),
            _loan: self.lend(),
            _lease: Lease::take(),
        }
    }
}

/// Keeps writers from waiting for a thread's guards.
pub(crate) struct Loan<'a>(&'a Lane);

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        let guards = &self.0.lent_guards;
        guards.store(guards.load(Relaxed) - 1, Relaxed);
    }
}

/// Passes on whatever it is extended with.
struct Each<F>(F);

impl<T, F: FnMut(T)> Extend<T> for Each<F> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(&mut self.0);
    }
}

/// A guard that keeps its lane, so that it may be stored in a thread-local.
pub(crate) struct HeldGuard<'a> {
    guard: ManuallyDrop<Pin<'a>>,
    _loan: Loan<'a>,
    _lease: Lease,
}

impl<'a> HeldGuard<'a> {
    #[inline]
    pub(crate) fn guard(&self) -> &Guard<'a> {
        &self.guard
    }
}

impl Drop for HeldGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let guard = unsafe { ManuallyDrop::take(&mut self.guard) };
        if thread::is_exiting() {
            guard.drop_late();
        }
    }
}
