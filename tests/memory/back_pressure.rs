//! Promise 9: what is pending or retired weighs about a sixteenth of the capacity at most.
//!
//! In most tests writers take turns, which makes the peak repeatable.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex};

use larder::{Cache, CacheBuilder, Op};

use crate::meter::Meter;
use crate::{IDLE, KIB, POLICIES};

const CAPACITY: usize = 32 << 20;

type Blobs = Cache<usize, Vec<u8>>;

fn by_bytes() -> CacheBuilder<usize, Vec<u8>> {
    let builder = Cache::builder().max_capacity(CAPACITY as u64);
    builder.weigher(|_, blob: &Vec<u8>| blob.capacity() as u64)
}

/// Its clones are empty, so only the cache's own copy takes memory.
fn blob(size: usize) -> Vec<u8> {
    Vec::with_capacity(size)
}

/// Writes ten times the capacity, and checks that no more than the bound was ever held beyond
/// the `live` bytes that the cache may keep.
#[track_caller]
fn assert_bounded(
    builder: impl Fn() -> CacheBuilder<usize, Vec<u8>>,
    live: impl Fn(usize) -> usize,
    write: impl Fn(&Blobs, usize, Vec<u8>) + Sync,
) {
    for writers in [1, 4] {
        for size in [32 * KIB, 256 * KIB, 4096 * KIB] {
            let meter = Meter::start();
            let cache = builder().build();
            let (turn, round) = (Mutex::new(0), Barrier::new(writers));
            meter.on_threads(writers, |_| {
                for _ in 0..10 {
                    for _ in 0..CAPACITY / size / writers {
                        let mut count = turn.lock().unwrap();
                        *count += 1;
                        write(&cache, *count, blob(size));
                    }
                    round.wait();
                }
            });
            let bookkeeping = writers * IDLE + CAPACITY / size * 256;
            let bound = CAPACITY / 16 + 2 * writers * size + bookkeeping;
            let excess = meter.take_peak().saturating_sub(live(size));
            assert!(excess <= bound, "{writers} × {size}: {excess} > {bound}");
            cache.validate();
        }
    }
}

#[test]
fn a_flood_of_heavy_inserts_stays_within_the_bound() {
    for policy in POLICIES {
        assert_bounded(|| by_bytes().policy(policy), |_| CAPACITY, Cache::insert);
    }
}

#[test]
fn a_flood_of_heavy_loads_with_a_listener_stays_within_the_bound() {
    assert_bounded(
        || by_bytes().eviction_listener(|_, _, _| {}),
        |_| CAPACITY,
        |cache, key, blob| drop(cache.get_with(key, || blob)),
    );
}

#[test]
fn overwritten_values_stay_within_the_bound() {
    assert_bounded(
        by_bytes,
        |size| size,
        |cache, _, blob| cache.insert(0, blob),
    );
}

#[test]
fn removed_values_stay_within_the_bound() {
    assert_bounded(
        by_bytes,
        |_| 0,
        |cache, key, blob| {
            cache.insert(key, blob);
            cache.compute(key, |_| Op::Remove);
        },
    );
}

#[test]
fn loads_that_a_write_overtakes_stay_within_the_bound() {
    assert_bounded(
        by_bytes,
        |_| 0,
        |cache, key, blob| {
            cache.get_with(key, || {
                cache.invalidate(&key);
                blob
            });
        },
    );
}

#[test]
fn writers_wait_for_one_that_is_preempted_inside_a_call() {
    const SIZE: usize = 32 * KIB;
    const WRITERS: usize = 8;
    let peak = || {
        let meter = Meter::start();
        let cache = by_bytes().build();
        let keys = AtomicUsize::new(0);
        meter.on_threads(WRITERS, |_| {
            for _ in 0..25_000 {
                cache.insert(keys.fetch_add(1, Ordering::Relaxed), blob(SIZE));
            }
        });
        cache.validate();
        meter.take_peak()
    };
    // Writers give up on a thread that an overloaded machine does not run, so a try may fail.
    assert!((0..5).any(|_| peak() <= CAPACITY + CAPACITY / 8));
}

#[test]
fn values_heavier_than_the_capacity_do_not_pile_up() {
    let meter = Meter::start();
    let cache = by_bytes().build();
    (0..200).for_each(|key| cache.insert(key, blob(CAPACITY + 1)));
    assert!(meter.take_peak() <= 2 * CAPACITY + IDLE);
    cache.validate();
}

#[test]
fn what_a_guard_held_back_is_freed_by_later_writes() {
    const SIZE: usize = 64 * KIB;
    let meter = Meter::start();
    let cache = by_bytes().build();
    let overwrite = || (0..1_000).for_each(|_| cache.insert(0, blob(SIZE)));
    let pinned = cache.pin();
    meter.on_threads(1, |_| overwrite());
    assert!(meter.held() > CAPACITY);
    drop(pinned);
    overwrite();
    assert!(meter.held() <= CAPACITY / 16 + 5 * SIZE + 2 * IDLE);
    cache.validate();
}
