//! When writers ask for a pass.
//!
//! Under load, events and garbage wait until there is enough for a batch. Under light load that
//! would take long, so a *sweep*, a pass that frees all it can, is due at once for a value with a
//! destructor, within a budget, and four times a second for entries that expire.

use std::sync::atomic::Ordering::Relaxed;

use crate::buffer::{Local, WRITE_RING};
use crate::clock::Clock;
use crate::node::HEAVY;
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, sized};

/// The queued writes at which a writer asks for a pass: in a tiny cache, and in any other.
const SMALLEST_BATCH: usize = sized(2, 3);
pub(super) const LARGEST_BATCH: usize = sized(WRITE_RING / 2, 3);

const MILLISECOND: u64 = 1_000_000;
const SWEEP_INTERVAL: u64 = 250 * MILLISECOND;
/// Each sweep on demand is paid off in this time, which allows about a thousand a second.
const SWEEP_COST: u64 = 900_000;

/// Why a sweep is asked for. The number is how many may be unpaid before it is refused.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    /// A call has removed or replaced a value.
    Removal = 2048,
    /// A loader is about to start, and might need what some earlier value still holds.
    Load = 1024,
}

/// Every write reads this, and it seldom changes.
pub(super) struct Pace {
    /// The weight that may wait in the rings, and the threads that share it.
    allowance: AtomicU64,
    writers: AtomicU64,
    batch: AtomicUsize,
    next_sweep: AtomicU64,
    /// When the sweeps on demand so far are paid off.
    debt: AtomicU64,
    /// Whether any removed value has yet to be dropped.
    has_garbage: AtomicBool,
}

fn allowance(capacity: Option<u64>) -> u64 {
    (capacity.unwrap_or(u64::MAX) / 64).min(HEAVY - 1)
}

impl Pace {
    pub(super) fn new(capacity: Option<u64>) -> Self {
        Self {
            allowance: AtomicU64::new(allowance(capacity)),
            writers: AtomicU64::new(0),
            batch: AtomicUsize::new(SMALLEST_BATCH),
            next_sweep: AtomicU64::new(0),
            debt: AtomicU64::new(0),
            has_garbage: AtomicBool::new(false),
        }
    }

    pub(super) fn set_capacity(&self, capacity: u64) {
        self.allowance.store(allowance(Some(capacity)), Relaxed);
    }

    #[cold]
    pub(super) fn add_writer(&self) {
        self.writers.fetch_add(1, Relaxed);
    }

    pub(super) fn writers(&self) -> u64 {
        self.writers.load(Relaxed)
    }

    /// The weight that may be retired and not yet freed.
    pub(super) fn garbage_allowance(&self) -> u64 {
        self.allowance.load(Relaxed).saturating_mul(2)
    }

    #[inline(always)]
    pub(super) fn batch(&self) -> usize {
        self.batch.load(Relaxed)
    }

    /// Lets batches, and with them the rings, follow the cache's size and each writer's traffic.
    pub(super) fn fit_batch(&self, entries: u64, writes: u64) {
        let wanted = (entries / 4).max(writes / self.writers().max(1) / 32);
        let batch = wanted.clamp(SMALLEST_BATCH as u64, LARGEST_BATCH as u64) as usize;
        if batch != self.batch() {
            self.batch.store(batch, Relaxed);
        }
    }

    /// Whether a thread that has this many writes queued should try to run a pass.
    #[inline(always)]
    pub(super) fn is_pass_due(&self, local: Local<'_>, queued: usize) -> bool {
        queued >= self.batch() || self.is_over_share(local, 2)
    }

    /// Whether a thread must wait for a pass.
    pub(super) fn is_pass_overdue(&self, local: Local<'_>) -> bool {
        local.is_write_ring_full() || self.is_over_share(local, 1)
    }

    /// Whether a thread's queued weight exceeds the given fraction of its share.
    #[inline(always)]
    fn is_over_share(&self, local: Local<'_>, fraction: u64) -> bool {
        let parts = self.writers() * fraction;
        local.queued_weight().saturating_mul(parts) > self.allowance.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn is_sweep_due(&self, now: u64) -> bool {
        now >= self.next_sweep.load(Relaxed)
    }

    pub(super) fn plan_sweep(&self, now: u64) {
        self.next_sweep
            .store(now.saturating_add(SWEEP_INTERVAL), Relaxed);
    }

    #[inline]
    pub(super) fn can_afford(&self, demand: Demand, clock: &Clock) -> bool {
        let unpaid = self.debt.load(Relaxed).saturating_sub(clock.earliest());
        unpaid < demand as u64 * SWEEP_COST || !clock.is_available()
    }

    /// Racing threads may pay once for two sweeps, which does no harm.
    pub(super) fn pay_for_sweep(&self, clock: &Clock) {
        let debt = self.debt.load(Relaxed).max(clock.earliest());
        self.debt.store(debt.saturating_add(SWEEP_COST), Relaxed);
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
