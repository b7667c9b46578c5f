//! A cache per tenant stays small, however many threads use it.

use std::sync::Barrier;

use larder::Cache;

use crate::meter::Meter;
use crate::{KIB, POLICIES};

/// What moka 0.12 allocates for such a cache on one thread. On more threads it takes no less.
const MOKA: usize = 42 * KIB;

#[test]
fn a_thousand_caches_of_ten_entries_stay_small_on_many_threads() {
    for threads in [1, 16, 64] {
        let meter = Meter::start();
        let build = |policy| Cache::builder().max_capacity(10).policy(policy).build();
        let caches = Vec::from_iter(POLICIES.into_iter().cycle().take(1_000).map(build));
        // A thread that has ended would leave its buffers to the next.
        let all_done = Barrier::new(threads);
        meter.on_threads(threads, |_| {
            for cache in &caches {
                (0..10_u64).for_each(|key| cache.insert(key, key));
                (0..20).for_each(|key| _ = cache.get(&(key % 10)));
            }
            all_done.wait();
        });
        let held = meter.held();
        assert!(held <= 1_000 * MOKA, "{held} bytes on {threads} threads");
        caches.iter().for_each(Cache::validate);
    }
}
