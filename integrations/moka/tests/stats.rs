//! The statistics, which moka does not have.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::Duration;

use futures_util::FutureExt;
use larder_moka::ops::compute::Op;
use larder_moka::{Stats, future, sync};

/// Hits, misses, loads and failed loads.
fn counts(stats: Stats) -> [u64; 4] {
    [stats.hits, stats.misses, stats.loads, stats.load_failures]
}

/// Makes each kind of lookup twice, on a key of its own. `$wait` follows each call.
macro_rules! check_lookups {
    ($cache:expr, $init:expr $(, $wait:tt)?) => {{
        let cache = $cache;
        for round in 0..2 {
            cache.get(&0)$(.$wait)?;
            cache.insert(0, 0)$(.$wait)?;
            cache.get_with(1, $init(1))$(.$wait)?;
            cache.get_with_by_ref(&2, $init(2))$(.$wait)?;
            cache.entry(3).or_insert(3)$(.$wait)?;
            cache.entry_by_ref(&4).or_default()$(.$wait)?;
            cache.entry(5).or_insert_with($init(5))$(.$wait)?;
            cache.entry(6).or_insert_with_if($init(6), |_| false)$(.$wait)?;
            assert_eq!(counts(cache.stats()), [7 * round, 7, 4, 0]);
        }
        cache.entry(6).or_insert_with_if($init(7), |_| true)$(.$wait)?;
        assert!(cache.contains_key(&6) && cache.iter().count() == 7);
        assert_eq!(counts(cache.stats()), [7, 8, 5, 0]);
        assert_eq!(cache.stats().bytes_hit, 7);
    }};
}

#[tokio::test]
async fn each_lookup_counts_once_in_every_kind_of_cache() {
    let call = |value: u8| move || value;
    check_lookups!(sync::Cache::builder().record_stats().build(), call);
    let heard = sync::Cache::builder().eviction_listener(|_, _, _| {});
    check_lookups!(heard.record_stats().segments(4).build(), call);
    let cache = future::CacheBuilder::new(100).record_stats().build();
    check_lookups!(cache, std::future::ready::<u8>, await);
}

#[test]
fn nothing_is_counted_unless_that_is_asked_for() {
    let cache = sync::Cache::new(10);
    cache.get_with(1, || 1);
    cache.invalidate(&1);
    assert_eq!(cache.stats(), Stats::default());
}

#[test]
fn a_compute_is_no_lookup() {
    let cache = sync::Cache::builder().record_stats().build();
    cache.entry(1).and_upsert_with(|_| 1);
    cache.entry(1).and_compute_with(|_| Op::Nop);
    assert_eq!(counts(cache.stats()), [0; 4]);
}

#[test]
fn a_load_fails_by_an_error_by_none_by_a_panic_or_by_being_cancelled() {
    let cache = sync::Cache::<u8, u8>::builder().record_stats().build();
    cache.try_get_with(1, || Err("down")).unwrap_err();
    cache.optionally_get_with(1, || None);
    catch_unwind(AssertUnwindSafe(|| cache.get_with(1, || panic!()))).unwrap_err();
    assert_eq!(counts(cache.stats()), [0, 3, 3, 3]);

    let cache = future::Cache::<u8, u8>::builder().record_stats().build();
    cache.get_with(1, std::future::pending()).now_or_never();
    assert_eq!(counts(cache.stats()), [0, 1, 1, 1]);
}

#[test]
fn a_load_that_an_invalidation_outdates_is_timed_and_has_not_failed() {
    let cache = sync::Cache::builder().record_stats().build();
    let pause = Duration::from_millis(5);
    cache.get_with(1, || {
        cache.invalidate_all();
        thread::sleep(pause);
    });
    assert_eq!(counts(cache.stats()), [0, 1, 1, 0]);
    assert!(cache.stats().load_time >= pause);
}

#[test]
fn an_invalidated_value_is_a_miss_and_a_hit_adds_its_weight() {
    let builder = sync::Cache::builder().support_invalidation_closures();
    let cache = builder.weigher(|_, &value| value).record_stats().build();
    cache.insert(1, 10);
    cache.insert(2, 200);
    cache.get(&1);
    cache.invalidate_entries_if(|&key, _| key == 1).unwrap();
    assert_eq!((cache.get(&1), cache.get(&2)), (None, Some(200)));
    assert_eq!(counts(cache.stats()), [2, 1, 0, 0]);
    assert_eq!(cache.stats().bytes_hit, 210);
}

#[test]
fn entries_are_counted_by_why_they_left() {
    let cache = sync::CacheBuilder::new(10).record_stats().build();
    cache.insert(0, 0);
    cache.insert(0, 1);
    cache.invalidate(&0);
    (0..30).for_each(|key| cache.insert(key, key));
    cache.run_pending_tasks();
    cache.invalidate_all();
    cache.run_pending_tasks();
    let stats = cache.stats();
    assert_eq!((stats.replacements, stats.invalidations), (1, 11));
    assert_eq!(stats.evictions + stats.rejections, 20);
}

#[test]
fn threads_that_race_for_loads_count_each_call_once() {
    let cache = sync::Cache::builder().record_stats().build();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..1000).for_each(|key| cache.get_with(key, thread::yield_now)));
        }
    });
    let [hits, misses, loads, failures] = counts(cache.stats());
    assert_eq!((hits + misses, loads, failures), (4000, 1000, 0));
}
