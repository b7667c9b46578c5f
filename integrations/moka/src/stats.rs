//! Counting lookups and loads.
//!
//! larder's own counts of these would be wrong here. A load looks its key up a second time, a lookup
//! may find an invalidated value, and a loaded value that is not to be kept travels as an error.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use larder::Stats;

/// Threads are dealt out to this many sets of counters, so that they seldom share one.
const STRIPES: usize = 32;

#[derive(Default)]
#[repr(align(128))]
struct Stripe {
    hits: AtomicU64,
    misses: AtomicU64,
    bytes_hit: AtomicU64,
    loads: AtomicU64,
    load_failures: AtomicU64,
    load_nanos: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Counters(Box<[Stripe; STRIPES]>);

impl Counters {
    fn own(&self) -> &Stripe {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static INDEX: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        &self.0[INDEX.with(|index: &usize| *index)]
    }

    /// Counts a hit on an entry of this weight, or a miss.
    pub(crate) fn count_lookup(&self, weight: Option<u64>) {
        let own = self.own();
        match weight {
            Some(weight) => {
                own.hits.fetch_add(1, Relaxed);
                own.bytes_hit.fetch_add(weight, Relaxed)
            }
            None => own.misses.fetch_add(1, Relaxed),
        };
    }

    /// Puts these counts in the place of larder's.
    pub(crate) fn correct(&self, mut stats: Stats) -> Stats {
        let sum = |counter: fn(&Stripe) -> &AtomicU64| {
            let counts = self.0.iter().map(|stripe| counter(stripe).load(Relaxed));
            counts.fold(0, u64::saturating_add)
        };
        stats.hits = sum(|stripe| &stripe.hits);
        stats.misses = sum(|stripe| &stripe.misses);
        stats.bytes_hit = sum(|stripe| &stripe.bytes_hit);
        stats.loads = sum(|stripe| &stripe.loads);
        stats.load_failures = sum(|stripe| &stripe.load_failures);
        stats.load_time = Duration::from_nanos(sum(|stripe| &stripe.load_nanos));
        stats
    }
}

/// Times one call of a loader, if the cache keeps statistics. To drop it is to count a failure.
pub(crate) struct Stopwatch<'a>(Option<(&'a Counters, Instant)>);

impl<'a> Stopwatch<'a> {
    #[inline]
    pub(crate) fn start(counters: Option<&'a Counters>) -> Self {
        Self(counters.map(|counters: &Counters| (counters, Instant::now())))
    }

    /// Counts the load that gave this result.
    #[inline]
    pub(crate) fn stop<V, E>(mut self, result: Result<V, E>) -> Result<V, E> {
        self.count(result.is_err());
        result
    }

    /// Counts the load that gave this value.
    pub(crate) fn succeed<V>(mut self, value: V) -> V {
        self.count(false);
        value
    }

    #[inline]
    fn count(&mut self, has_failed: bool) {
        if let Some((counters, start)) = self.0.take() {
            let own = counters.own();
            own.loads.fetch_add(1, Relaxed);
            own.load_failures.fetch_add(has_failed.into(), Relaxed);
            (own.load_nanos).fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        }
    }
}

impl Drop for Stopwatch<'_> {
    #[inline]
    fn drop(&mut self) {
        self.count(true);
    }
}
