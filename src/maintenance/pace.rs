//! When a pass is due.
//!
//! Under load, tickets and garbage wait until there is enough for a batch. Under light load that
//! would take long. So a *flush*, a pass that frees all it can, is due at once for a value with a
//! destructor, within a budget, and four times a second for entries that expire.

use std::sync::atomic::Ordering::Relaxed;

use crate::expiry::Clock;
use crate::local::{GARBAGE_RING, Local, WRITE_RING};
use crate::sync::{AtomicBool, AtomicU32, AtomicU64, sized};

/// The queued writes at which a writer asks for a pass: in a tiny cache, and in any other.
const SMALLEST_BATCH: u64 = sized(2, 3) as u64;
pub(super) const LARGEST_BATCH: u64 = sized(WRITE_RING / 2, 3) as u64;
/// The same for nodes of garbage, as a multiple of that.
const GARBAGE_BATCHES: u64 = (GARBAGE_RING / WRITE_RING) as u64;
/// An allowance is small enough for a single heavy weight to exceed it.
const LARGEST_ALLOWANCE: u64 = 1 << 46;

const SECOND: u64 = 1_000_000_000;
const FLUSH_INTERVAL: u64 = SECOND / 4;

/// Why a flush is asked for. The number is how many a second may have before it is refused.
#[derive(Clone, Copy)]
pub(crate) enum Demand {
    /// A call has removed or replaced a value.
    Removal = 2048,
    /// A loader is about to start, and might need what some earlier value still holds.
    Load = 1024,
}

/// How soon a write has room made for its thread's earlier writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Usual,
    /// It is one of several that a single call makes, all of which should be there afterwards.
    Deferred,
}

/// Every write reads this, and it seldom changes.
pub(super) struct Pace {
    /// The capacity. Anything heavier is never linked.
    max_weight: AtomicU64,
    allowance: AtomicU64,
    /// The threads that have written lately, and share the allowance.
    writers: AtomicU64,
    batch: AtomicU64,
    next_flush: AtomicU64,
    /// The flushes on demand in the second that ends then.
    flushes: AtomicU32,
    second_ends: AtomicU64,
    /// Whether any removed value may have yet to be dropped.
    has_garbage: AtomicBool,
    /// What the policy last said of itself.
    is_curious: AtomicBool,
}

fn allowance(capacity: u64) -> u64 {
    (capacity / 64).min(LARGEST_ALLOWANCE)
}

impl Pace {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            max_weight: AtomicU64::new(capacity),
            allowance: AtomicU64::new(allowance(capacity)),
            writers: AtomicU64::new(0),
            batch: AtomicU64::new(SMALLEST_BATCH),
            next_flush: AtomicU64::new(0),
            flushes: AtomicU32::new(0),
            second_ends: AtomicU64::new(0),
            has_garbage: AtomicBool::new(false),
            is_curious: AtomicBool::new(false),
        }
    }

    pub(super) fn set_capacity(&self, capacity: u64) {
        self.max_weight.store(capacity, Relaxed);
        self.allowance.store(allowance(capacity), Relaxed);
    }

    #[inline(always)]
    pub(super) fn max_weight(&self) -> u64 {
        self.max_weight.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn allowance(&self) -> u64 {
        self.allowance.load(Relaxed)
    }

    #[cold]
    pub(super) fn add_writer(&self) {
        self.writers.fetch_add(1, Relaxed);
    }

    pub(super) fn remove_writers(&self, count: u64) {
        if count > 0 {
            self.writers.fetch_sub(count, Relaxed);
        }
    }

    /// A writer may be removed just before it has added itself, so the count can be below zero.
    #[inline(always)]
    pub(super) fn writers(&self) -> u64 {
        (self.writers.load(Relaxed) as i64).max(1) as u64
    }

    #[inline(always)]
    pub(super) fn batch(&self) -> u64 {
        self.batch.load(Relaxed)
    }

    /// Lets batches, and with them the rings, follow the cache's size and each writer's traffic.
    pub(super) fn fit_batch(&self, entries: u64, writes: u64) {
        let wanted = (entries / 4).max(writes / self.writers() / 32);
        let batch = wanted.clamp(SMALLEST_BATCH, LARGEST_BATCH);
        if batch != self.batch() {
            self.batch.store(batch, Relaxed);
        }
    }

    #[inline(always)]
    fn is_over_share(&self, weight: u64) -> bool {
        weight.saturating_mul(self.writers()) > self.allowance()
    }

    /// Whether a thread that adds an entry should first try to make room for its earlier ones.
    #[inline(always)]
    pub(super) fn is_eviction_due(&self, local: Local<'_>, urgency: Urgency) -> bool {
        let (writes, weight) = local.pending_writes();
        (writes >= self.batch() || self.is_over_share(weight))
            && match (urgency, local.is_in_callback()) {
                (Urgency::Usual, false) => true,
                // What a callback writes should not evict the write that led to it.
                (Urgency::Usual, true) => writes >= WRITE_RING as u64 || weight > self.max_weight(),
                (Urgency::Deferred, _) => weight > self.max_weight(),
            }
    }

    /// Whether it must wait until that is done.
    pub(super) fn is_eviction_overdue(&self, local: Local<'_>) -> bool {
        let (writes, weight) = local.pending_writes();
        writes >= WRITE_RING as u64 || self.is_over_share(weight.div_ceil(2))
    }

    /// Whether a thread should try to hand its garbage in.
    #[inline(always)]
    pub(super) fn is_collection_due(&self, local: Local<'_>) -> bool {
        let (nodes, weight) = local.pending_garbage();
        nodes >= GARBAGE_BATCHES * self.batch() || self.is_over_share(weight.saturating_mul(2))
    }

    /// Whether it must wait until that is done.
    pub(super) fn is_collection_overdue(&self, local: Local<'_>) -> bool {
        let (nodes, weight) = local.pending_garbage();
        nodes >= GARBAGE_RING as u64 || self.is_over_share(weight)
    }

    #[inline(always)]
    pub(super) fn is_flush_due(&self, now: u64) -> bool {
        now >= self.next_flush.load(Relaxed)
    }

    /// With entries left to expire, the next write goes on with them.
    pub(super) fn plan_flush(&self, now: u64, has_expired_left: bool) {
        let next = match has_expired_left {
            true => 0,
            false => now.saturating_add(FLUSH_INTERVAL),
        };
        if next != self.next_flush.load(Relaxed) {
            self.next_flush.store(next, Relaxed);
        }
    }

    #[inline]
    pub(super) fn can_afford(&self, demand: Demand, clock: &Clock) -> bool {
        self.flushes.load(Relaxed) < demand as u32
            || clock.earliest() >= self.second_ends.load(Relaxed)
            || !clock.is_available()
    }

    /// Racing threads may pay once for two flushes, which does no harm.
    pub(super) fn pay_for_flush(&self, clock: &Clock) {
        let (now, mut flushes) = (clock.earliest(), self.flushes.load(Relaxed));
        if now >= self.second_ends.load(Relaxed) {
            self.second_ends.store(now.saturating_add(SECOND), Relaxed);
            flushes = 0;
        }
        self.flushes.store(flushes.saturating_add(1), Relaxed);
    }

    #[inline(always)]
    pub(super) fn is_curious(&self) -> bool {
        self.is_curious.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_curiosity(&self, is_curious: bool) {
        if is_curious != self.is_curious() {
            self.is_curious.store(is_curious, Relaxed);
        }
    }

    #[inline]
    pub(super) fn has_garbage(&self) -> bool {
        self.has_garbage.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_garbage(&self, has_garbage: bool) {
        if has_garbage != self.has_garbage() {
            self.has_garbage.store(has_garbage, Relaxed);
        }
    }
}
