//! The eviction listener.

use std::cell::Cell;
use std::sync::{Arc, Barrier, Weak};
use std::thread;

use larder::RemovalCause::{self, Expired, Explicit, Rejected, Replaced, Size};
use larder::{Cache, CacheBuilder, Op, Policy};

use crate::support::*;

/// A cache whose listener is given the cache.
fn reentrant(
    builder: CacheBuilder<u64, u64>,
    listener: impl Fn(&Cache<u64, u64>, u64, RemovalCause) + Send + Sync + 'static,
) -> Arc<Cache<u64, u64>> {
    Arc::new_cyclic(|cache: &Weak<Cache<u64, u64>>| {
        let cache = cache.clone();
        let listener = move |&key: &u64, _: &u64, cause| {
            if let Some(cache) = cache.upgrade() {
                listener(&cache, key, cause);
            }
        };
        builder.eviction_listener(listener).build()
    })
}

#[test]
fn each_way_of_leaving_is_told_once_with_its_cause() {
    let (cache, clock, log) =
        timed(|b| b.max_capacity(10).policy(Policy::lru()).weigher(|_, w| *w));
    let assert_heard = |expected: &[Removal]| {
        cache.validate();
        assert_eq!(log.take(), expected);
    };
    (0..8).for_each(|key| cache.insert(key, 1));
    cache.invalidate(&99);
    cache.compute(0, |_| Op::Keep);
    assert_heard(&[]);

    cache.remove(&0);
    cache.invalidate(&1);
    cache.compute(2, |_| Op::Remove);
    cache.retain(|key, _| *key != 3);
    assert_heard(&[0, 1, 2, 3].map(|key| (key, 1, Explicit)));

    cache.insert(5, 1);
    cache.compute(6, |_| Op::Put(2));
    cache.insert_with_ttl(7, 3, seconds(1));
    assert_heard(&[5, 6, 7].map(|key| (key, 1, Replaced)));

    clock.advance(seconds(1));
    assert_heard(&[(7, 3, Expired)]);
    cache.insert(8, 11);
    assert_heard(&[(8, 11, Rejected)]);
    cache.insert(9, 7);
    assert_heard(&[(4, 1, Size)]);
    cache.invalidate_all();
    assert_heard(&[(5, 1, Explicit), (6, 2, Explicit), (9, 7, Explicit)]);
}

#[test]
fn only_the_caches_own_removals_count_as_evictions() {
    let causes = [Explicit, Replaced, Expired, Size, Rejected];
    assert_eq!(
        causes.map(|c| c.was_evicted()),
        [false, false, true, true, true]
    );
}

#[test]
fn a_newcomer_that_loses_admission_is_told_as_rejected() {
    let (cache, _, log) = timed(|b| b.max_capacity(100));
    (0..1_000).for_each(|key| _ = cache.get_with(key % 100, || 0));
    (100..200).for_each(|key| cache.insert(key, 0));
    cache.validate();
    let heard = log.take();
    let rejected = heard.iter().filter(|r| r.0 >= 100 && r.2 == Rejected);
    assert_eq!(heard.len(), 100);
    assert!(rejected.count() >= 50, "{heard:?}");
}

#[test]
fn a_lone_writer_has_told_of_its_own_removal_when_it_returns() {
    let (cache, _, log) = timed(|builder| builder);
    cache.insert(1, 10);
    cache.insert(1, 11);
    assert_eq!(log.take(), [(1, 10, Replaced)]);
    cache.invalidate(&1);
    assert_eq!(log.take(), [(1, 11, Explicit)]);
    cache.validate();
}

#[test]
fn reads_never_call_the_listener() {
    let (cache, clock, log) = timed(|b| b.policy(Policy::lru()));
    (0..500).for_each(|key| cache.insert(key, 0));
    cache.insert_with_ttl(500, 0, seconds(1));
    clock.advance(seconds(5));
    (0..10_000).for_each(|key| _ = cache.get(&(key % 501)));
    assert_eq!(log.take(), []);
    cache.validate();
    assert_eq!(log.take(), [(500, 0, Expired)]);
}

#[test]
fn dropping_the_cache_tells_of_entries_that_left_but_not_of_those_it_holds() {
    let (cache, _, log) = timed(|builder| builder);
    (0..3).for_each(|key| cache.insert(key, 0));
    cache.validate();
    elsewhere(|| cache.invalidate(&1));
    drop(cache);
    assert_eq!(log.take(), [(1, 0, Explicit)]);
}

#[test]
fn the_entry_is_gone_when_the_listener_hears_of_it() {
    let absent = Count::default();
    let counted = absent.clone();
    let cache = reentrant(weighed(10, Policy::default()), move |cache, key, _| {
        if !cache.contains_key(&key) {
            counted.bump();
        }
    });
    (0..100).for_each(|key| cache.insert(key, 1));
    assert_balanced(&cache);
    assert_eq!(absent.get(), 90);
}

#[test]
fn a_listener_may_put_back_or_reload_the_key_that_left() {
    without_hanging(|| {
        let cache = reentrant(Cache::builder(), |cache, key, _| match key {
            1 => cache.insert(key, 11),
            _ => _ = cache.get_with(key, || 21),
        });
        cache.insert(1, 10);
        cache.insert(2, 20);
        cache.invalidate(&1);
        cache.invalidate(&2);
        cache.validate();
        assert_eq!(sorted(&cache), [(1, 11), (2, 21)]);
    });
}

#[test]
fn a_listener_that_inserts_on_every_eviction_is_not_reentered_and_holds_no_caller_for_ever() {
    thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
    without_hanging(|| {
        let (calls, nested, stop) = (Count::default(), Count::default(), Count::default());
        let counts = (calls.clone(), nested.clone(), stop.clone());
        let cache = reentrant(weighed(10, Policy::default()), move |cache, _, _| {
            let (calls, nested, stop) = &counts;
            if DEPTH.replace(DEPTH.get() + 1) > 0 {
                nested.bump();
            }
            let key = 1_000 + calls.bump() as u64;
            if stop.get() == 0 {
                cache.insert(key, 1);
            }
            DEPTH.set(DEPTH.get() - 1);
        });
        (0..20).for_each(|key| cache.insert(key, 1));
        cache.run_pending_tasks();
        stop.bump();
        assert_balanced(&cache);
        assert!(calls.get() > 20);
        assert_eq!(nested.get(), 0);
    });
}

#[test]
fn a_listener_may_write_more_than_the_buffers_hold_and_hears_of_all_of_it() {
    without_hanging(|| {
        let calls = Count::default();
        let counted = calls.clone();
        let cache = reentrant(weighed(100, Policy::default()), move |cache, _, _| {
            if counted.bump() == 1 {
                (1..=5_000).for_each(|key| cache.insert(key, 1));
                cache.invalidate_all();
            }
        });
        cache.insert(0, 1);
        cache.invalidate(&0);
        assert_balanced(&cache);
        assert_eq!((calls.get(), cache.entry_count()), (5_001, 0));
    });
}

#[test]
fn a_blocked_listener_holds_up_no_other_thread() {
    without_hanging(|| {
        let gate = Arc::new(Barrier::new(2));
        let inside = Arc::clone(&gate);
        let cache = reentrant(weighed(100, Policy::default()), move |_, key, _| {
            if key == 0 {
                inside.wait();
                inside.wait();
            }
        });
        cache.insert(0, 1);
        thread::scope(|scope| {
            scope.spawn(|| cache.invalidate(&0));
            gate.wait();
            (1..5_000).for_each(|key| cache.insert(key, 1));
            cache.run_pending_tasks();
            gate.wait();
        });
        assert_balanced(&cache);
        assert_eq!(cache.entry_count(), 100);
    });
}
