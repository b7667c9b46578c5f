//! The statistics of a loader's call.

use std::marker::PhantomData;
use std::ops::Deref;

use crate::store::Store;

/// Counts a call of a loader when dropped: as a failure, unless it is stopped with a success.
pub(crate) struct Stopwatch<K, V, R: Deref<Target = Store<K, V>>> {
    store: R,
    /// `None` once counted, or if the cache keeps no statistics.
    started: Option<u64>,
    types: PhantomData<fn(K, V)>,
}

impl<K, V, R: Deref<Target = Store<K, V>>> Stopwatch<K, V, R> {
    #[inline]
    pub(crate) fn start(store: R) -> Self {
        Self {
            started: store.records_stats().then(|| time(&store).unwrap_or(0)),
            store,
            types: PhantomData,
        }
    }

    /// Returns the time, if it had to take that.
    #[inline]
    pub(crate) fn stop(mut self, has_succeeded: bool) -> Option<u64> {
        self.count(has_succeeded)
    }

    #[cold]
    fn count_failure(&mut self) {
        self.count(false);
    }

    #[inline(always)]
    fn count(&mut self, has_succeeded: bool) -> Option<u64> {
        let started = self.started.take()?;
        let (now, local) = (time(&self.store), self.store.local());
        let counters = local.counters();
        counters.loads.add(1);
        counters.load_failures.add((!has_succeeded).into());
        counters.load_time.add(now?.saturating_sub(started));
        now
    }
}

#[inline]
fn time<K, V>(store: &Store<K, V>) -> Option<u64> {
    let clock = &store.clock;
    clock.is_available().then(|| clock.now())
}

impl<K, V, R: Deref<Target = Store<K, V>>> Drop for Stopwatch<K, V, R> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.started.is_some() {
            self.count_failure();
        }
    }
}
