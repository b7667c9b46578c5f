//! Statistics: per-thread counters, and the snapshot that users get.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::RemovalCause;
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
    /// Hits that the policy did not hear of, because the reader's buffer was full.
    pub dropped_reads: u64,
}

impl Stats {
    /// The share of lookups that were hits, from 0 to 1. It is 0 before the first lookup.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits as f64 + self.misses as f64).max(1.0)
    }

    pub(crate) fn plus(mut self, counters: &Counters) -> Self {
        let [
            invalidations,
            replacements,
            expirations,
            evictions,
            rejections,
        ] = &counters.removals;
        for (total, counter) in [
            (&mut self.hits, &counters.hits),
            (&mut self.misses, &counters.misses),
            (&mut self.bytes_hit, &counters.bytes_hit),
            (&mut self.loads, &counters.loads),
            (&mut self.load_failures, &counters.load_failures),
            (&mut self.invalidations, invalidations),
            (&mut self.replacements, replacements),
            (&mut self.expirations, expirations),
            (&mut self.evictions, evictions),
            (&mut self.rejections, rejections),
            (&mut self.victims_examined, &counters.victims_examined),
            (&mut self.dropped_reads, &counters.dropped_reads),
        ] {
            *total = total.saturating_add(counter.0.load(Relaxed));
        }
        self.load_time += Duration::from_nanos(counters.load_time.0.load(Relaxed));
        self
    }
}

/// A counter that one thread writes, so it needs no read-modify-write.
pub(crate) struct Counter(AtomicU64);

impl Default for Counter {
    fn default() -> Self {
        Self(AtomicU64::new(0))
    }
}

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0
            .store(self.0.load(Relaxed).saturating_add(amount), Relaxed);
    }
}

/// One thread's share of the [`Stats`].
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) bytes_hit: Counter,
    pub(crate) loads: Counter,
    pub(crate) load_failures: Counter,
    pub(crate) load_time: Counter,
    pub(crate) removals: [Counter; RemovalCause::ALL.len()],
    pub(crate) victims_examined: Counter,
    pub(crate) dropped_reads: Counter,
}
