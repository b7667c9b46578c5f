//! What was just written can be read and is counted, unless it can never fit.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use larder::{Cache, CacheBuilder, ManualClock};

use crate::forms::*;
use crate::support::*;

#[track_caller]
fn assert_seen<V: Value>(cache: &Cache<u64, V>, key: u64, context: impl std::fmt::Debug) {
    let seen = sightings(cache, key);
    assert!(!seen.contains(&false), "key {key}, {context:?}: {seen:?}");
}

/// Fills a cache with keys from 0 that every policy prefers to a newcomer.
fn fill_with_favourites<V: Value>(cache: &Cache<u64, V>, count: u64, value: V) {
    for _ in 0..4 {
        (0..count).for_each(|key| _ = cache.get_with(key, || value.clone()));
        cache.run_pending_tasks();
    }
}

#[test]
fn a_cache_of_one_has_the_key_that_was_written_last() {
    let cache = Cache::new(1);
    cache.insert(0, 0);
    cache.insert(1, 10);
    assert_needs_no_load(&cache, 1, 10);
    cache.validate();
}

#[test]
fn an_entry_of_any_weight_that_fits_can_be_read_in_a_full_cache() {
    for policy in POLICIES {
        for (capacity, weight) in [
            (1, 1),
            (2, 1),
            (2, 2),
            (10, 1),
            (100, 51),
            (500, 10),
            (500, 500),
        ] {
            let cache = weighed(capacity, policy).build();
            fill_with_favourites(&cache, capacity, 1);
            for (key, write) in (1_000..1_200).zip(Vec::from_iter(Write::all()).iter().cycle()) {
                write.run(&cache, key, weight);
                assert_seen(&cache, key, (policy, capacity, weight, write));
                assert!(cache.weighted_size() <= capacity);
            }
            assert_balanced(&cache);
        }
    }
}

#[test]
fn a_value_that_is_heavier_than_the_one_it_replaces_can_be_read() {
    for policy in POLICIES {
        for write in Write::replacing() {
            for weight in [2, 30, 100] {
                let cache = weighed(100, policy).build();
                fill_with_favourites(&cache, 99, 1);
                cache.insert(1_000, 1);
                cache.run_pending_tasks();
                write.run(&cache, 1_000, weight);
                assert_seen(&cache, 1_000, (policy, write, weight));
                assert_balanced(&cache);
            }
        }
    }
}

#[test]
fn all_that_a_bulk_load_wrote_can_be_read_and_so_can_the_next_writes() {
    for policy in POLICIES {
        for write in Write::all() {
            let (census, builder) = (Census::default(), Cache::builder().policy(policy));
            let cache = builder.max_capacity(4).build();
            let load = |keys: Vec<u64>| keys.into_iter().map(|key| (key, census.token()));
            fill_with_favourites(&cache, 4, census.token());
            cache.get_all_with(10..14, load);
            (10..14).for_each(|key| assert_seen(&cache, key, policy));
            cache.get_all_with(20..40, load);
            for key in 100..130 {
                write.run(&cache, key, census.token());
                assert_seen(&cache, key, (policy, write));
            }
            cache.validate();
        }
    }
}

/// Destructors, a listener, expiry and `maintain_on_reads` each bring maintenance forward.
#[test]
fn no_setting_takes_an_entry_out_before_the_next_write() {
    type Builder = CacheBuilder<u64, Token>;
    let settings: [fn(Builder) -> Builder; 5] = [
        |builder| builder,
        |builder| builder.eviction_listener(|_, _, _| {}),
        |builder| builder.time_to_live(seconds(10_000)),
        |builder| builder.time_to_idle(seconds(10_000)).record_stats(),
        |builder| builder.time_to_live(seconds(10_000)).maintain_on_reads(),
    ];
    for policy in POLICIES {
        for (number, configure) in settings.into_iter().enumerate() {
            for capacity in [1, 3, 50] {
                let (census, clock) = (Census::default(), ManualClock::new());
                let builder = Cache::builder().max_capacity(capacity).policy(policy);
                let cache = configure(builder.clock(clock.clone())).build();
                fill_with_favourites(&cache, capacity, census.token());
                for (key, write) in (1_000..).zip(Write::all()) {
                    write.run(&cache, key, census.token());
                    // Enough reads of others to fill any buffer.
                    (0..600).for_each(|other| _ = cache.get(&(other % capacity)));
                    clock.advance(seconds(1));
                    assert!(cache.entry_count() <= capacity);
                    assert_seen(&cache, key, (policy, number, capacity, write));
                }
                cache.validate();
            }
        }
    }
}

#[test]
fn an_entry_heavier_than_the_capacity_is_never_seen_by_any_thread() {
    for policy in POLICIES {
        for (capacity, weight) in [(0, 1), (10, 11), (1 << 50, (1 << 50) + 1), (10, u64::MAX)] {
            let (cache, is_over) = (weighed(capacity, policy).build(), AtomicBool::new(false));
            race(2, |thread| {
                if thread == 0 {
                    for _ in 0..20 {
                        Write::all().for_each(|write| write.run(&cache, 1, weight));
                    }
                    return is_over.store(true, SeqCst);
                }
                wait_until(|| {
                    assert!(!sightings(&cache, 1).contains(&true), "{policy:?}");
                    assert_eq!((cache.iter().count(), cache.entry_count()), (0, 0));
                    is_over.load(SeqCst)
                });
            });
            for write in Write::all() {
                write.run(&cache, 1, weight);
                assert!(!sightings(&cache, 1).contains(&true), "{write:?}");
            }
            assert_balanced(&cache);
        }
    }
}

#[test]
fn a_capacity_of_zero_gives_no_hit_on_two_threads() {
    for policy in POLICIES {
        let built = Cache::builder()
            .max_capacity(0)
            .policy(policy)
            .record_stats()
            .build();
        let lowered = Cache::builder().policy(policy).record_stats().build();
        lowered.set_max_capacity(0);
        for cache in [built, lowered] {
            race(2, |_| {
                for key in (0..3_000_u64).map(|round| round % 3) {
                    cache.insert(key, key);
                    assert_eq!(cache.get(&key), None);
                    assert_eq!(cache.get_with(key, || key), key);
                }
            });
            assert_eq!(cache.stats().hits, 0);
            cache.validate();
        }
    }
}

#[test]
fn the_totals_follow_each_write_without_run_pending_tasks() {
    for policy in POLICIES {
        for capacity in [100, 1 << 30] {
            let cache = weighed(capacity, policy).build();
            let totals = || (cache.entry_count(), cache.weighted_size());
            for (write, remove) in Write::all().zip(Vec::from_iter(Remove::all()).iter().cycle()) {
                for key in 1..=5 {
                    write.run(&cache, key, 3);
                    assert_eq!(totals(), (key, 3 * key), "{write:?}");
                }
                for (weight, replace) in (0..).zip(Write::replacing()) {
                    replace.run(&cache, 5, weight);
                    assert_eq!(totals(), (5, 12 + weight), "{replace:?}");
                }
                (1..=4).for_each(|key| elsewhere(|| cache.invalidate(&key)));
                assert_eq!(totals(), (1, 6));
                remove.run(&cache, 5);
                assert_eq!(totals(), (0, 0), "{remove:?}");
            }
            cache.validate();
        }
    }
}

#[test]
fn the_totals_count_queued_weights_of_any_size() {
    for weight in [1 << 32, 1 << 48, 1 << 50, 1 << 60] {
        let cache = Cache::<u64, u64>::builder()
            .weigher(|_, weight| *weight)
            .build();
        for key in 1..=5 {
            cache.insert(key, weight);
            assert_eq!(
                (cache.entry_count(), cache.weighted_size()),
                (key, key * weight)
            );
        }
        cache.invalidate(&1);
        assert_eq!(cache.weighted_size(), 4 * weight);
        cache.validate();
    }
}

#[test]
fn the_count_is_right_where_the_weights_overflow() {
    let cache = Cache::<u64, ()>::builder().weigher(|_, _| u64::MAX).build();
    for key in 1..=70_000 {
        cache.insert(key, ());
        assert_eq!(cache.entry_count(), key);
    }
    assert_eq!(cache.weighted_size(), u64::MAX);
}

#[test]
fn entries_of_weight_zero_all_count_while_others_wait_to_be_evicted() {
    for policy in POLICIES {
        let cache = weighed(10, policy).build();
        (0..100).for_each(|key| cache.insert(key, 0));
        for key in 100..110 {
            cache.insert(key, 10);
            assert_eq!((cache.entry_count(), cache.weighted_size()), (101, 10));
        }
    }
}

#[test]
fn the_totals_stay_within_the_capacity_while_threads_write() {
    for policy in POLICIES {
        for capacity in [1, 10, 1_000] {
            let counted = Cache::builder()
                .max_capacity(capacity)
                .policy(policy)
                .build();
            for cache in [counted, weighed(capacity, policy).build()] {
                race(3, |thread| {
                    let mut random = fastrand::Rng::with_seed(thread);
                    for _ in 0..3_000 {
                        cache.insert(random.u64(..2 * capacity), random.u64(1..5));
                        cache.invalidate(&random.u64(..8 * capacity));
                        assert!(cache.entry_count() <= capacity, "{cache:?}");
                        assert!(cache.weighted_size() <= capacity, "{cache:?}");
                    }
                });
                cache.validate();
            }
        }
    }
}
