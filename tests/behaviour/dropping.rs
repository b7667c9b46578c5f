//! Promise 10: removed values are dropped by `run_pending_tasks`, and all with the last handle.

use std::sync::{Arc, Barrier};
use std::thread;

use larder::{Cache, ManualClock, Op};

use crate::support::*;

/// Has threads do `work`, and runs `check` while they are idle but alive.
fn with_idle_threads<T: Clone + Send>(
    handle: T,
    work: impl Fn(T, u64) + Sync,
    check: impl FnOnce(T),
) {
    const THREADS: usize = 4;
    let (idle, work) = (&Barrier::new(THREADS + 1), &work);
    thread::scope(|scope| {
        let mut keep_alive = Vec::new();
        for number in 0..THREADS as u64 {
            let (alive, released) = std::sync::mpsc::channel::<()>();
            keep_alive.push(alive);
            let handle = handle.clone();
            scope.spawn(move || {
                work(handle, number);
                idle.wait();
                released.recv().ok();
            });
        }
        idle.wait();
        check(handle);
    });
}

#[test]
fn run_pending_tasks_drops_what_idle_threads_removed() {
    for count in [1, 3, 100, 3_000] {
        let census = Census::default();
        with_idle_threads(
            Cache::new(1 << 20),
            |cache, thread| {
                for key in thread * count..(thread + 1) * count {
                    cache.insert(key, census.token());
                    cache.insert(key, census.token());
                    cache.get(&key);
                    cache.invalidate(&key);
                }
            },
            |cache| {
                cache.run_pending_tasks();
                assert_eq!(census.alive(), 0, "of {count} a thread");
                cache.validate();
            },
        );
    }
}

#[test]
fn run_pending_tasks_drops_values_however_they_left() {
    let (census, clock) = (Census::default(), ManualClock::new());
    let cache = Cache::builder()
        .max_capacity(10)
        .clock(clock.clone())
        .eviction_listener(|_, _, _| {})
        .build();
    let assert_held = |count: usize| {
        cache.run_pending_tasks();
        assert_eq!((census.alive(), cache.iter().count()), (count, count));
    };
    (0..5).for_each(|key| cache.insert(key, census.token()));
    cache.remove(&0);
    assert_held(4);
    cache.compute(1, |_| Op::Remove);
    assert_held(3);
    cache.retain(|key, _| *key != 2);
    assert_held(2);
    cache.insert_with_ttl(3, census.token(), seconds(1));
    clock.advance(seconds(1));
    assert_held(1);
    cache.get_with(9, || {
        cache.invalidate(&9);
        census.token()
    });
    assert_held(1);
    (10..100).for_each(|key| cache.insert(key, census.token()));
    assert_held(10);
    cache.invalidate_all();
    assert_eq!(census.alive(), 0);
    cache.validate();
}

#[test]
fn dropping_the_last_handle_drops_every_key_and_value_while_its_threads_live_on() {
    let census = Census::default();
    with_idle_threads(
        Cache::new(500),
        |cache, thread| {
            for round in 0..1_001 {
                let key = || (thread * 1_000 + round % 300, census.token());
                cache.insert(key(), census.token());
                cache.get(&key());
                if round % 7 == 0 {
                    cache.invalidate(&key());
                }
            }
        },
        |cache| {
            let last = cache.clone();
            drop(cache);
            assert!(census.alive() > 0);
            // Validating would drain the buffers, whose contents must be dropped as well.
            drop(last);
            assert_eq!(census.alive(), 0);
        },
    );
}

#[test]
fn dropping_the_last_handle_drops_the_closures() {
    let census = Census::default();
    let tokens = [(); 3].map(|()| census.token());
    let [weigher, rule, listener] = tokens;
    let cache = Cache::builder()
        .weigher(move |_: &u8, _: &u8| Arc::strong_count(&weigher) as u64)
        .expire_after(move |_, _| Some(seconds(Arc::strong_count(&rule) as u64)))
        .eviction_listener(move |_, _, _| drop(listener.clone()))
        .build();
    cache.insert(1, 1);
    cache.validate();
    assert_eq!(census.alive(), 3);
    drop(cache);
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_guard_delays_only_its_own_caches_values_and_only_while_it_is_held() {
    let (guarded, free) = (Census::default(), Census::default());
    let (cache, other) = (Cache::new(10), Cache::new(10));
    cache.insert(1, guarded.token());
    other.insert(1, free.token());
    let pinned = cache.pin();
    assert!(pinned.get(&1).is_some());
    elsewhere(|| cache.invalidate_all());
    other.invalidate_all();
    assert_eq!((guarded.alive(), free.alive()), (1, 0));
    drop(pinned);
    elsewhere(|| cache.run_pending_tasks());
    assert_eq!(guarded.alive(), 0);
    cache.validate();
    other.validate();
}

#[test]
fn a_kept_iterator_or_a_slow_loader_delays_no_drop() {
    let census = Census::default();
    let cache = Cache::new(10);
    cache.insert(0, None);
    let mut entries = cache.iter();
    assert!(entries.next().is_some());
    cache.get_with(1, || {
        elsewhere(|| {
            cache.insert(2, Some(census.token()));
            cache.invalidate(&2);
            cache.run_pending_tasks();
        });
        assert_eq!(census.alive(), 0);
        None
    });
    cache.validate();
}

#[test]
fn a_slow_writer_does_not_wait_for_a_batch_to_drop_what_it_replaces() {
    let (census, clock) = (Census::default(), ManualClock::new());
    let cache = Cache::builder().clock(clock.clone()).build();
    for _ in 0..300 {
        cache.insert("settings", census.token());
        assert!(census.alive() <= 2);
        clock.advance(seconds(1));
    }
    for _ in 0..300 {
        cache.insert("a", census.token());
        cache.insert("b", census.token());
        cache.invalidate("a");
        cache.invalidate("b");
        assert!(census.alive() <= 4);
        clock.advance(seconds(1));
    }
    cache.validate();
}
