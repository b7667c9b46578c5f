//! Loads that users run themselves: `get_and_refresh`, and an `Entry` as a load.

use std::sync::mpsc;
use std::time::Duration;

use crate::forms::*;
use crate::support::*;

#[test]
fn get_and_refresh_counts_one_lookup_and_hands_out_one_refresh() {
    let (start, started) = mpsc::channel();
    let (cache, clock, _) = timed(|builder| {
        let builder = builder.refresh_after(seconds(10)).record_stats();
        builder.refresh_in_background(move |entry| start.send(entry).unwrap())
    });
    assert_eq!(cache.get_and_refresh(&1), None);
    cache.insert(1, 10);
    assert_eq!(cache.get_and_refresh(&1), Some(10));
    assert!(started.try_recv().is_err());
    clock.advance(seconds(10));
    assert_eq!([1; 3].map(|key| cache.get_and_refresh(&key)), [Some(10); 3]);
    let stats = cache.stats();
    assert_eq!((stats.misses, stats.hits, stats.stale_hits), (1, 4, 3));
    assert!(started.try_recv().unwrap().insert(11));
    assert!(started.try_recv().is_err());
    cache.validate();
}

#[test]
fn without_a_background_get_and_refresh_leaves_the_refresh_to_a_loading_call() {
    let (cache, clock, _) = timed(|builder| builder.refresh_after(seconds(10)));
    cache.insert(1, 10);
    clock.advance(seconds(10));
    assert_eq!(cache.get_and_refresh(&1), Some(10));
    assert_eq!(cache.get_with(1, || 11), 11);
    cache.validate();
}

#[test]
fn a_started_load_is_counted_and_refreshes_a_value() {
    let (cache, clock, _) = timed(|builder| builder.refresh_after(seconds(50)).record_stats());
    cache.insert_with_ttl(1, 10, seconds(100));
    let [mut refresh, mut failure] = [1, 2].map(|key| cache.entry(key));
    refresh.start_load();
    failure.start_load();
    clock.advance(seconds(3));
    failure.fail_load();
    assert!(refresh.insert(11));
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(100)));
    clock.advance(seconds(3));
    drop(failure);
    let stats = cache.stats();
    assert_eq!(
        (stats.loads, stats.load_failures, stats.load_time),
        (2, 1, seconds(6))
    );
    cache.validate();
}

#[test]
fn a_failed_early_refresh_does_not_bring_the_next_one_forward() {
    let (cache, clock, _) = timed(|builder| builder.refresh_after(seconds(50)));
    cache.insert(1, 10);
    cache.entry(1).start_load();
    clock.advance(seconds(50) - NANOSECOND);
    assert_needs_no_load(&cache, 1, 10);
    clock.advance(NANOSECOND);
    assert_eq!(cache.get_with(1, || 11), 11);
    cache.validate();
}

#[test]
fn every_write_and_removal_overtakes_a_failed_load_without_waiting() {
    without_hanging(|| {
        let (cache, _, _) = timed(|builder| builder);
        let overtakes = |change: &dyn Fn()| {
            let mut entry = cache.entry(1);
            entry.fail_load();
            assert!(entry.is_current());
            change();
            !entry.is_current() && !entry.insert(0)
        };
        for write in Write::all() {
            assert!(overtakes(&|| write.run(&cache, 1, 10)), "{write:?}");
            assert_eq!(cache.remove(&1), Some(10));
        }
        for remove in Remove::all() {
            assert!(overtakes(&|| remove.run(&cache, 1)), "{remove:?}");
            cache.insert(1, 10);
            assert!(overtakes(&|| remove.run(&cache, 1)), "{remove:?}");
        }
        cache.validate();
    });
}

#[test]
fn a_failed_load_lets_its_waiters_go() {
    for form in Load::all().filter(|form| form.is_async) {
        let (cache, _, _) = timed(|builder| builder);
        let mut entry = cache.entry(1);
        let waiter = Task::waiting(form.future(&cache, 1, Box::pin(async { Ok(Some(10)) })));
        entry.fail_load();
        entry.fail_load();
        assert_eq!(waiter.finish(), Ok(Some(10)), "{form:?}");
        drop(entry);
        assert_eq!(cache.get(&1), Some(10));
        cache.validate();
    }
}

#[test]
fn without_a_refresh_age_a_started_load_gives_the_time_that_was_left() {
    let (cache, clock, _) = timed(|builder| builder);
    cache.insert_with_ttl(1, 10, seconds(100));
    cache.insert(2, 20);
    clock.advance(seconds(30));
    for (key, left) in [(1, seconds(70)), (2, Duration::MAX)] {
        let mut entry = cache.entry(key);
        entry.start_load();
        assert!(entry.insert(0));
        assert_eq!(cache.remaining_ttl(&key), Some(left));
    }
    cache.validate();
}

#[test]
fn the_policy_hears_of_a_miss_once_however_the_key_is_loaded() {
    let (cache, _, _) = timed(|builder| builder.max_capacity(1_000));
    (10..1_000).for_each(|key| cache.insert(key, 0));
    for _ in 0..3 {
        (1..=3).for_each(|key| cache.invalidate(&key));
        cache.get_with(1, || 1);
        cache.entry(2).insert(1);
        assert_eq!(cache.get_and_refresh(&3), None);
        let mut entry = cache.entry(3);
        entry.start_load();
        entry.insert(1);
        cache.run_pending_tasks();
    }
    let loaded = cache.snapshot().filter(|saved| *saved.value() == 1);
    assert_eq!(Vec::from_iter(loaded.map(|it| it.frequency())), [3; 3]);
    cache.validate();
}
