//! Statistics: per-thread counters, and the snapshot that users get.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::cause::RemovalCause;
use crate::sync::AtomicU64;

/// What a cache has done since it was built. All figures are zero unless it was built with
/// [`record_stats`](crate::CacheBuilder::record_stats).
///
/// Removals are counted when maintenance sees them, so call
/// [`run_pending_tasks`](crate::Cache::run_pending_tasks) first for exact figures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Lookups that found a value. `peek`, `contains_key` and `compute` are not lookups.
    pub hits: u64,
    /// Lookups that found none, including those that then loaded or waited for a load.
    pub misses: u64,
    /// The total weight of the hits: bytes, if the weigher gives bytes. A single hit adds less
    /// than 2⁴⁸.
    pub bytes_hit: u64,
    /// Calls of a loader, whatever their result. A bulk load is one.
    pub loads: u64,
    /// The loads that gave an error or `None`, panicked or were dropped.
    pub load_failures: u64,
    /// The time that the loads took together, by the cache's clock.
    pub load_time: Duration,
    /// Entries that left as [`RemovalCause::Explicit`].
    pub invalidations: u64,
    /// Entries that left as [`RemovalCause::Replaced`].
    pub replacements: u64,
    /// Entries that left as [`RemovalCause::Expired`].
    pub expirations: u64,
    /// Entries that left as [`RemovalCause::Size`].
    pub evictions: u64,
    /// Entries that left as [`RemovalCause::Rejected`].
    pub rejections: u64,
    /// Entries that the policy considered as victims, whether it evicted or spared them.
    pub victims_examined: u64,
    /// Lookups that the policy did not hear of, because the reader's buffer was full.
    pub dropped_reads: u64,
    /// The hits that served a value past the age at which it is
    /// [refreshed](crate::CacheBuilder::refresh_after). They rise while a backend is slow or down.
    pub stale_hits: u64,
}

impl Stats {
    /// The share of lookups that were hits, from 0 to 1. It is 0 before the first lookup.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits as f64 + self.misses as f64).max(1.0)
    }
}

/// A counter that one thread at a time writes, so it needs no read-modify-write.
pub(crate) struct Counter(AtomicU64);

impl Default for Counter {
    fn default() -> Self {
        Self(AtomicU64::new(0))
    }
}

impl Counter {
    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Stops at the maximum.
    #[inline(always)]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get().saturating_add(amount), Relaxed);
    }

    /// Adds or subtracts, wrapping around, and returns the result.
    #[inline(always)]
    pub(crate) fn change(&self, by: i64) -> u64 {
        let changed = self.get().wrapping_add_signed(by);
        self.0.store(changed, Relaxed);
        changed
    }
}

/// What one thread counts.
#[derive(Default)]
#[repr(C)]
pub(crate) struct ThreadCounters {
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) bytes_hit: Counter,
    pub(crate) stale_hits: Counter,
    pub(crate) loads: Counter,
    pub(crate) load_failures: Counter,
    pub(crate) load_time: Counter,
    pub(crate) dropped_reads: Counter,
}

/// What maintenance counts.
#[derive(Default)]
pub(crate) struct MaintenanceCounters {
    pub(crate) removals: [Counter; RemovalCause::ALL.len()],
    pub(crate) victims_examined: Counter,
}

impl Stats {
    pub(crate) fn sum<'a>(
        maintenance: &MaintenanceCounters,
        threads: impl Iterator<Item = &'a ThreadCounters>,
    ) -> Self {
        let removals = |cause: RemovalCause| maintenance.removals[cause as usize].get();
        let mut stats = Self {
            invalidations: removals(RemovalCause::Explicit),
            replacements: removals(RemovalCause::Replaced),
            expirations: removals(RemovalCause::Expired),
            evictions: removals(RemovalCause::Size),
            rejections: removals(RemovalCause::Rejected),
            victims_examined: maintenance.victims_examined.get(),
            ..Self::default()
        };
        for thread in threads {
            for (total, counter) in [
                (&mut stats.hits, &thread.hits),
                (&mut stats.misses, &thread.misses),
                (&mut stats.bytes_hit, &thread.bytes_hit),
                (&mut stats.stale_hits, &thread.stale_hits),
                (&mut stats.loads, &thread.loads),
                (&mut stats.load_failures, &thread.load_failures),
                (&mut stats.dropped_reads, &thread.dropped_reads),
            ] {
                *total = total.saturating_add(counter.get());
            }
            stats.load_time += Duration::from_nanos(thread.load_time.get());
        }
        stats
    }
}
