//! Many threads at once. Each test has more threads than a small machine has cores, so that some
//! are preempted in mid-operation.

use std::collections::HashSet;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use futures_executor::block_on;
use larder::{Cache, Op, Policy};

use crate::support::*;

const THREADS: u64 = 6;

fn counters<const N: usize>() -> [AtomicU64; N] {
    [const { AtomicU64::new(0) }; N]
}

/// Runs `work` on all threads but one, which repeats `meanwhile` until they are done.
fn race_beside(meanwhile: impl Fn() + Sync, work: impl Fn(u64) + Sync) {
    thread::scope(|scope| {
        let workers = scope.spawn(|| race(THREADS - 1, &work));
        while !workers.is_finished() {
            meanwhile();
        }
    });
}

#[test]
fn each_thread_reads_its_own_writes_while_the_table_grows_and_shrinks() {
    let cache = Cache::builder().build();
    race(THREADS, |thread| {
        let keys = || (0..5_000).map(|n| n * THREADS + thread);
        for round in 0..4 {
            for key in keys() {
                assert_eq!(cache.get(&key), None);
                cache.insert(key, round);
                assert_eq!(cache.get(&key), Some(round));
            }
            keys().for_each(|key| assert_eq!(cache.remove(&key), Some(round)));
        }
    });
    cache.validate();
    assert_eq!(cache.entry_count(), 0);
}

#[test]
fn no_reader_sees_a_value_older_than_the_last_finished_write() {
    for policy in POLICIES {
        let cache = Cache::builder()
            .max_capacity(40)
            .policy(policy)
            .weigher(|_, version: &u64| 1 + version % 3)
            .build();
        let oldest_allowed = counters::<48>();
        race(THREADS, |thread| {
            let mut random = Rng::with_seed(thread);
            for version in 1..20_000 {
                let own = random.usize(..8) * THREADS as usize + thread as usize;
                match random.u8(..4) {
                    0 => cache.invalidate(&own),
                    _ => cache.insert(own, version),
                }
                oldest_allowed[own].store(version, SeqCst);

                let any = random.usize(..48);
                let oldest = oldest_allowed[any].load(SeqCst);
                assert!(cache.get(&any).is_none_or(|seen| seen >= oldest));
            }
        });
        cache.validate();
    }
}

#[test]
fn a_key_that_is_only_overwritten_is_never_missing() {
    let cache = weighed(1 << 40, Policy::default()).build();
    (0..16).for_each(|key| cache.insert(key, 1));
    let look = || {
        let lasting = cache.iter().map(|(key, _)| key).filter(|key| *key < 16);
        let mut lasting = Vec::from_iter(lasting);
        lasting.sort_unstable();
        assert_eq!(lasting, Vec::from_iter(0..16));
    };
    race_beside(look, |thread| {
        for n in 0..20_000 {
            cache.insert(n % 16, 1 + n % 3);
            cache.insert(16 + n * THREADS + thread, 1);
            assert!(cache.contains_key(&((n + 5) % 16)));
        }
    });
    assert_balanced(&cache);
}

#[test]
fn compute_loses_no_update_even_to_removals() {
    let cache = Cache::builder().build();
    let taken = race(THREADS, |thread| {
        let mut taken = 0;
        for n in 0..20_000 {
            cache.compute(n % 3, |count| Op::Put(count.unwrap_or(&0) + 1));
            if n % 100 == thread {
                taken += cache.remove(&(n % 3)).unwrap_or(0);
            }
        }
        taken
    });
    let left = cache.iter().map(|(_, count)| count);
    assert_eq!(left.chain(taken).sum::<u64>(), THREADS * 20_000);
    cache.validate();
}

#[test]
fn threads_that_fill_the_cache_exactly_evict_nothing() {
    for policy in POLICIES {
        let cache = weighed(THREADS * 3_000, policy).record_stats().build();
        race(THREADS, |thread| {
            for n in 0..10_000 {
                if n >= 1_000 {
                    cache.invalidate(&((n - 1_000) * THREADS + thread));
                }
                cache.insert(n * THREADS + thread, 3);
            }
        });
        assert_balanced(&cache);
        assert_eq!(cache.entry_count(), THREADS * 1_000, "{policy:?}");
    }
}

#[test]
fn every_value_is_either_held_or_told_exactly_once() {
    const WRITES: u64 = 10_000;
    for policy in POLICIES {
        let (cache, clock, log) = timed(|b| {
            b.max_capacity(300)
                .policy(policy)
                .weigher(|_, value| value % 5)
                .time_to_idle(seconds(30))
        });
        race(THREADS, |thread| {
            let mut random = Rng::with_seed(thread);
            for value in thread * WRITES..(thread + 1) * WRITES {
                let key = random.u64(..300);
                match random.u8(..3) {
                    0 => cache.insert(key, value),
                    1 => cache.insert_with_ttl(key, value, seconds(random.u64(..20))),
                    _ => _ = cache.compute(key, |_| Op::Put(value)),
                }
                match random.u16(..1_000) {
                    0 => cache.invalidate_all(),
                    1 => cache.retain(|key, _| key % 2 == 0),
                    2 => cache.set_max_capacity(random.u64(..600)),
                    3..30 => clock.advance(seconds(1)),
                    30..200 => cache.invalidate(&random.u64(..300)),
                    _ => _ = cache.get(&random.u64(..300)),
                }
            }
        });
        cache.validate();
        let told = log.take().into_iter().map(|(_, value, _)| value);
        let mut values = Vec::from_iter(told.chain(cache.iter().map(|(_, value)| value)));
        values.sort_unstable();
        assert!(values.into_iter().eq(0..THREADS * WRITES), "{policy:?}");
    }
}

#[test]
fn a_caller_who_arrives_as_a_load_completes_does_not_load_again() {
    without_hanging(|| {
        let cache = Cache::builder().build();
        let loads = Count::default();
        let load = |key| {
            loads.bump();
            if key % 16 == 0 {
                thread::yield_now();
            }
            key
        };
        race(THREADS, |thread| {
            for key in 0..20_000_u64 {
                let value = match thread % 3 {
                    0 => cache.get_with(key, || load(key)),
                    1 => block_on(cache.get_with_async(key, async { load(key) })),
                    _ => {
                        let all = |keys: Vec<_>| keys.into_iter().map(|key| (key, load(key)));
                        cache.get_all_with([key, key ^ 1], all)[&key]
                    }
                };
                assert_eq!(value, key);
            }
        });
        assert_eq!(loads.get(), 20_000);
        cache.validate();
    });
}

#[test]
fn a_key_that_nobody_writes_never_has_two_loaders_at_once_whatever_else_happens() {
    without_hanging(|| {
        let (cache, clock, _) = timed(|b| {
            b.max_capacity(3)
                .refresh_after(seconds(1))
                .time_to_live(seconds(3))
        });
        let (loading, overlaps) = ([const { AtomicBool::new(false) }; 4], Count::default());
        race(THREADS, |thread| {
            let mut random = Rng::with_seed(thread);
            for _ in 0..8_000 {
                let (key, luck) = (random.u64(..4), random.u8(..));
                let load = || {
                    if loading[key as usize].swap(true, SeqCst) {
                        overlaps.bump();
                    }
                    if luck % 8 == 0 {
                        thread::yield_now();
                    }
                    loading[key as usize].store(false, SeqCst);
                    (luck % 3 > 0).then_some(key)
                };
                match random.u8(..10) {
                    0 => cache.invalidate(&(key + 4)),
                    1 => cache.insert(key + 4, key),
                    2 => clock.advance(seconds(1)),
                    3 if luck < 16 => cache.run_pending_tasks(),
                    _ => assert!(
                        cache
                            .optionally_get_with(key, load)
                            .is_none_or(|v| v == key)
                    ),
                }
            }
        });
        assert_eq!(overlaps.get(), 0);
        cache.validate();
    });
}

/// The usual way to keep a cache in step with a database: write there, then invalidate here.
#[test]
fn a_load_never_brings_back_what_was_invalidated() {
    without_hanging(|| {
        for refresh_after in [Duration::MAX, Duration::ZERO] {
            let cache = Cache::builder().refresh_after(refresh_after).build();
            let (database, invalidated) = (counters::<2>(), counters::<2>());
            race(THREADS, |thread| {
                let mut random = Rng::with_seed(thread);
                for _ in 0..10_000 {
                    let (key, luck) = (random.usize(..2), random.u8(..));
                    if luck < 64 {
                        let version = database[key].fetch_add(1, SeqCst) + 1;
                        match luck {
                            0..8 => cache.invalidate_all(),
                            _ => cache.invalidate(&key),
                        }
                        invalidated[key].fetch_max(version, SeqCst);
                    }
                    let oldest = invalidated[key].load(SeqCst);
                    let seen = cache.get_with(key, || {
                        let version = database[key].load(SeqCst);
                        if luck % 16 == 0 {
                            thread::yield_now();
                        }
                        version
                    });
                    assert!(seen >= oldest, "{seen} was invalidated by {oldest}");
                }
            });
            cache.validate();
        }
    });
}

#[test]
fn overlapping_bulk_loads_do_not_deadlock() {
    without_hanging(|| {
        let cache = Cache::new(8);
        race(THREADS, |thread| {
            let mut random = Rng::with_seed(thread);
            for _ in 0..1_000 {
                let keys = [(); 6].map(|()| random.u8(..24));
                let values = cache.get_all_with(keys, |missing| {
                    thread::yield_now();
                    missing.into_iter().map(|key| (key, key))
                });
                assert_eq!(values.len(), HashSet::from(keys).len());
                assert!(values.iter().all(|(key, value)| key == value));
            }
        });
        cache.validate();
    });
}

#[test]
fn tokio_tasks_that_are_cancelled_at_random_strand_no_waiter() {
    without_hanging(|| {
        let cache = Cache::new(4);
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(4).build().unwrap();
        let ask = |n: u64| {
            let cache = cache.clone();
            runtime.spawn(async move {
                for key in n..n + 20 {
                    let load = async { later(later(key % 16).await).await };
                    assert_eq!(cache.get_with_async(key % 16, load).await, key % 16);
                }
            })
        };
        for _ in 0..30 {
            let tasks = Vec::from_iter((0..100).map(ask));
            tasks.iter().step_by(2).for_each(|task| task.abort());
            for (n, task) in tasks.into_iter().enumerate() {
                let result = runtime.block_on(task);
                assert!(result.is_ok() || n % 2 == 0 && result.unwrap_err().is_cancelled());
            }
        }
        cache.validate();
    });
}

#[test]
fn no_value_is_returned_after_its_deadline_or_lost_before_it() {
    let (cache, clock, _) = timed(|builder| builder);
    // The clock's time in seconds is always between these two.
    let [at_least, at_most] = counters();
    let tick = || {
        at_most.fetch_add(1, SeqCst);
        clock.advance(seconds(1));
        at_least.fetch_add(1, SeqCst);
        cache.run_pending_tasks();
    };
    race_beside(tick, |thread| {
        let mut random = Rng::with_seed(thread);
        let mut deadlines = [(0, 0); 64];
        for _ in 0..20_000 {
            let (slot, lifetime) = (random.usize(..64), random.u64(..200));
            let key = slot as u64 * THREADS + thread;
            let (earliest, latest) = deadlines[slot];
            let before = at_least.load(SeqCst);
            match cache.get(&key) {
                Some(_) => assert!(before < latest),
                None => assert!(at_most.load(SeqCst) >= earliest),
            }
            cache.insert_with_ttl(key, 0, seconds(lifetime));
            deadlines[slot] = (before + lifetime, at_most.load(SeqCst) + lifetime);
        }
    });
    cache.validate();
}

#[test]
fn borrowed_values_stay_intact_and_all_are_dropped_in_the_end() {
    let census = Census::default();
    let cache = Cache::builder()
        .max_capacity(100)
        .background_maintenance(Duration::from_millis(1))
        .build();
    race(THREADS, |thread| {
        let mut random = Rng::with_seed(thread);
        for _ in 0..500 {
            let pinned = cache.pin();
            let keys = [(); 16].map(|()| random.u64(..200));
            let borrowed = keys.map(|key| pinned.get(&key));
            for key in keys {
                cache.insert(key, (vec![key; 8], census.token()));
            }
            for (key, value) in keys.into_iter().zip(borrowed) {
                assert!(value.is_none_or(|(copies, _)| *copies == [key; 8]));
            }
        }
    });
    wait_until(|| census.alive() == 100);
    cache.validate();
    drop(cache);
    assert_eq!(census.alive(), 0);
}

#[test]
fn colliding_keys_stay_apart_under_contention() {
    let cache = weighed(400, Policy::default()).build_with_hasher(Colliding::default());
    race(THREADS, |thread| {
        let mut random = Rng::with_seed(thread);
        for _ in 0..8_000 {
            let key = random.u64(..60);
            match random.u8(..4) {
                0 => cache.insert(key, key),
                1 => assert!(cache.remove(&key).is_none_or(|value| value == key)),
                2 => assert_eq!(cache.get_with(key, || key), key),
                _ => assert!(cache.get(&key).is_none_or(|value| value == key)),
            }
        }
    });
    assert_balanced(&cache);
}
