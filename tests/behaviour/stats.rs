//! `stats`.

use std::future::pending;

use larder::RemovalCause::{Expired, Explicit, Rejected, Replaced, Size};
use larder::{Cache, Op, Policy, Stats};

use crate::support::*;

#[test]
fn nothing_is_counted_unless_asked_for() {
    let cache = Cache::new(10);
    (0..1_000).for_each(|key| _ = cache.get_with(key % 20, || 0));
    cache.validate();
    assert_eq!(cache.stats(), Stats::default());
    assert_eq!(cache.stats().hit_ratio(), 0.0);
}

#[test]
fn each_lookup_is_one_hit_or_one_miss() {
    let (cache, clock, _) = timed(|b| b.record_stats().weigher(|_, weight| *weight));
    let figures = || {
        let stats = cache.stats();
        (stats.hits, stats.misses, stats.bytes_hit)
    };
    cache.get(&1);
    assert_eq!(figures(), (0, 1, 0));
    cache.get_with(1, || 100);
    cache.insert_with_ttl(2, 7, seconds(1));
    assert_eq!(figures(), (0, 2, 0));
    cache.get(&1);
    cache.pin().get(&2);
    cache.get_with(1, no_load);
    assert_eq!(figures(), (3, 2, 207));
    clock.advance(seconds(1));
    cache.get_all_with([1, 2, 3], |_| []);
    assert_eq!(figures(), (4, 4, 307));

    cache.peek(&1);
    cache.contains_key(&9);
    cache.compute(1, |_| Op::Keep);
    cache.hottest(cache.iter().count());
    cache.remove(&1);
    assert_eq!(figures(), (4, 4, 307));
    assert_eq!(cache.stats().hit_ratio(), 0.5);
    cache.validate();
}

#[test]
fn loads_are_counted_and_timed_however_they_end() {
    let (cache, clock, _) = timed(|b| b.record_stats());
    let take = |time| {
        clock.advance(seconds(time));
        0
    };
    cache.get_with(1, || take(1));
    cache.get_all_with([2, 3], |_| [(2, take(2)), (3, 0)]);
    cache.try_get_with(4, || Err(take(4))).unwrap_err();
    cache.optionally_get_with(4, || None);
    panic_of(|| cache.get_with(4, || panic!("after {}", take(8))));
    let loader = Task::waiting(cache.get_with_async(4, pending()));
    let waiter = Task::waiting(cache.get_with_async(4, pending()));
    take(16);
    drop((waiter, loader));
    take(32);
    let stats = cache.stats();
    assert_eq!((stats.loads, stats.load_failures), (6, 4));
    assert_eq!(stats.load_time, seconds(31));
    cache.validate();
}

#[test]
fn removals_are_counted_by_the_cause_that_the_listener_hears() {
    let (cache, clock, log) = timed(|b| b.record_stats().max_capacity(100));
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..10_000 {
        let key = random.u64(..400);
        match random.u8(..10) {
            0 => cache.invalidate(&key),
            1 => clock.advance(seconds(1)),
            _ => cache.insert_with_ttl(key, 0, seconds(random.u64(..100))),
        }
    }
    cache.validate();
    let (stats, heard) = (cache.stats(), log.take());
    for (cause, counted) in [
        (Explicit, stats.invalidations),
        (Replaced, stats.replacements),
        (Expired, stats.expirations),
        (Size, stats.evictions),
        (Rejected, stats.rejections),
    ] {
        let told = heard.iter().filter(|removal| removal.2 == cause).count();
        assert!(counted > 0, "{cause:?}");
        assert_eq!(counted, told as u64, "{cause:?}");
    }
}

#[test]
fn victims_are_examined_only_once_the_cache_is_full() {
    let cache = weighed(100, Policy::default()).record_stats().build();
    (0..100).for_each(|key| cache.insert(key, 1));
    cache.validate();
    assert_eq!(cache.stats().victims_examined, 0);
    (100..200).for_each(|key| cache.insert(key, 1));
    cache.validate();
    assert!(cache.stats().victims_examined > 0);
}

#[test]
fn reads_are_dropped_only_while_another_thread_is_in_maintenance() {
    let cache = weighed(5_000, Policy::lru()).record_stats().build();
    (0..5_000).for_each(|key| cache.insert(key, 1));
    let read_all = || (0..5_000).for_each(|key| assert_eq!(cache.get(&key), Some(1)));
    read_all();
    assert_eq!(cache.stats().dropped_reads, 0);

    race(2, |thread| {
        wait_until(|| {
            match thread {
                0 => read_all(),
                _ => drop(cache.hottest(5_000)),
            }
            cache.stats().dropped_reads > 0
        });
    });
    assert!(cache.stats().dropped_reads < cache.stats().hits);
    cache.validate();
}

#[test]
fn no_count_is_lost_among_threads_or_when_they_end() {
    let cache = weighed(100, Policy::default()).record_stats().build();
    cache.insert(0, 3);
    for _ in 0..5 {
        race(4, |_| (0..10_000).for_each(|n| _ = cache.get(&(n % 2))));
    }
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses), (100_000, 100_000));
    assert_eq!(stats.bytes_hit, 300_000);
    cache.validate();
}
