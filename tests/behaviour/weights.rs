//! Promises 6, 7 and 8: extreme weights, no early eviction, and no starvation.

use larder::{Cache, Op, Policy, RemovalCause};

use crate::support::*;

#[test]
fn the_weigher_is_asked_once_per_write() {
    let calls = Count::default();
    let counted = calls.clone();
    let cache = Cache::builder()
        .max_capacity(1_000)
        .weigher(move |_: &u64, _: &u64| counted.bump() as u64 % 7 + 1)
        .build();
    for key in 0..500 {
        cache.insert(key, 0);
        cache.insert_with_ttl(key, 1, seconds(1_000));
        cache.compute(key, |_| Op::Put(2));
        cache.get_with(key + 500, || 3);
        cache.get(&key);
        cache.invalidate(&(key / 2));
    }
    cache.set_max_capacity(100);
    cache.invalidate_all();
    assert_eq!((calls.get(), cache.weighted_size()), (2_000, 0));
    cache.validate();
}

#[test]
fn weights_keep_all_64_bits() {
    for weight in [(1 << 32) + 1, (1 << 48) + 1, (1 << 63) + 1, u64::MAX] {
        for policy in POLICIES {
            let cache = weighed(u64::MAX, policy).build();
            cache.insert(1, weight);
            assert_balanced(&cache);
            assert_eq!(cache.weighted_size(), weight);
            cache.insert(1, weight - 1);
            assert_balanced(&cache);
            assert_eq!(cache.weighted_size(), weight - 1);
        }
    }
}

#[test]
fn no_sum_of_weights_overflows() {
    for policy in POLICIES {
        let cache = weighed(u64::MAX, policy).build();
        for key in 0..300 {
            cache.insert(key % 50, u64::MAX / (1 + key % 4));
        }
        assert_balanced(&cache);
        assert!(cache.entry_count() > 0);
    }

    let unbounded = Cache::builder().weigher(|_, weight| *weight).build();
    (0..10).for_each(|key| unbounded.insert(key, u64::MAX));
    unbounded.validate();
    assert_eq!(unbounded.entry_count(), 10);
    assert_eq!(unbounded.weighted_size(), u64::MAX);
    (0..10).for_each(|key| unbounded.insert(key, 1));
    assert_balanced(&unbounded);
    assert_eq!(unbounded.weighted_size(), 10);
}

#[test]
fn an_entry_heavier_than_the_capacity_is_rejected_and_takes_only_the_old_value_with_it() {
    for policy in POLICIES {
        let log = Log::default();
        let builder = weighed(100, policy).eviction_listener(log.listener());
        let cache = builder.build();
        (0..5).for_each(|key| cache.insert(key, 20));
        cache.insert(0, 101);
        assert_eq!(cache.get(&0), None);
        assert_balanced(&cache);
        assert_eq!(cache.weighted_size(), 80);
        let expected = [
            (0, 20, RemovalCause::Replaced),
            (0, 101, RemovalCause::Rejected),
        ];
        assert_eq!(log.take(), expected);
    }
}

#[test]
fn a_capacity_of_zero_keeps_nothing() {
    for policy in POLICIES {
        let cache = weighed(0, policy).build();
        cache.insert(1, 1);
        assert_eq!(cache.get_with(2, || 1), 1);
        assert_balanced(&cache);
        assert_eq!(cache.entry_count(), 0);
    }
}

#[test]
fn zero_weight_entries_are_never_evicted_for_size() {
    for policy in POLICIES {
        let cache = weighed(100, policy).build();
        (0..500).for_each(|key| cache.insert(key, 0));
        cache.insert(500, 50);
        cache.insert(500, 0);
        (1_000..5_000).for_each(|key| cache.insert(key, 1 + key % 100));
        cache.set_max_capacity(0);
        assert_eq!(sorted(&cache), Vec::from_iter((0..=500).map(|k| (k, 0))));

        cache.insert(0, 1);
        assert_balanced(&cache);
        assert_eq!(cache.get(&0), None, "it is no longer weightless");
    }
}

#[test]
fn zero_weight_entries_are_not_examined_as_victims() {
    let cache = weighed(100, Policy::default()).record_stats().build();
    (0..20_000).for_each(|key| cache.insert(key, 0));
    (20_000..21_000).for_each(|key| cache.insert(key, 1));
    assert_balanced(&cache);
    let examined = cache.stats().victims_examined;
    assert!((1..=2_000).contains(&examined), "{examined}");
}

#[test]
fn entries_that_add_up_to_the_capacity_all_fit() {
    let cases: [&[u64]; 7] = [
        &[10; 10],
        &[100],
        &[1; 100],
        &[99, 1],
        &[1, 99],
        &[1, 50, 0, 49],
        &[33, 33, 34],
    ];
    for policy in POLICIES {
        for weights in cases {
            for scale in [1, 1 << 40] {
                let cache = weighed(100 * scale, policy).build();
                let entries = Vec::from_iter((0..).zip(weights.iter().map(|w| w * scale)));
                entries.iter().for_each(|&(k, w)| cache.insert(k, w));
                assert_balanced(&cache);
                assert_eq!(sorted(&cache), entries, "{policy:?}");
            }
        }
    }
}

#[test]
fn nothing_is_evicted_while_overwrites_and_removals_stay_within_the_capacity() {
    for policy in POLICIES {
        let cache = weighed(10_000, policy).record_stats().build();
        let mut weights = [0; 64];
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..20_000 {
            let key = random.usize(..64);
            weights[key] = 0;
            let room = 10_000 - weights.iter().sum::<u64>();
            if random.u8(..3) == 0 {
                cache.invalidate(&(key as u64));
            } else {
                weights[key] = random.u64(..=room * 2).min(room);
                cache.insert(key as u64, weights[key]);
            }
            cache.get(&random.u64(..64));
        }
        assert_balanced(&cache);
        assert_eq!(cache.stats().evictions + cache.stats().rejections, 0);
        assert_eq!(cache.weighted_size(), weights.iter().sum::<u64>());
    }
}

#[test]
fn room_made_by_another_thread_is_used_without_evicting() {
    for policy in POLICIES {
        let cache = weighed(10_000, policy).build();
        (0..10_000).for_each(|key| cache.insert(key, 1));
        for key in 0..100 {
            let (remove, insert) = (|| cache.invalidate(&key), || cache.insert(!key, 1));
            if key % 2 == 0 {
                elsewhere(remove);
                insert();
            } else {
                remove();
                elsewhere(insert);
            }
            cache.run_pending_tasks();
            assert_eq!(cache.entry_count(), 10_000, "{policy:?}");
        }
        assert_balanced(&cache);
    }
}

/// Its victims stay as popular as it is, so together they always outweigh it.
#[test]
fn a_key_that_is_asked_for_again_and_again_gets_in_whatever_its_size() {
    const WANTED: u64 = u64::MAX;
    for policy in POLICIES {
        for weight in [1, 20, 300, 990, 1_000] {
            let cache = weighed(1_000, policy).build();
            let use_the_others = || {
                (0..200).for_each(|key| assert_eq!(cache.get_with(key, || 5), 5));
                cache.run_pending_tasks();
            };
            (0..30).for_each(|_| use_the_others());
            let got_in = (0..500).any(|_| {
                use_the_others();
                cache.get_with(WANTED, || weight);
                cache.run_pending_tasks();
                cache.contains_key(&WANTED)
            });
            assert!(got_in, "{policy:?} starves a key of weight {weight}");
            assert_balanced(&cache);
        }
    }
}

#[test]
fn a_heavy_key_gets_into_a_cache_that_is_at_most_half_full_without_it() {
    for policy in POLICIES {
        for (others, weight) in [(100, 600), (60, 800), (10, 990)] {
            let cache = weighed(1_000, policy).build();
            let got_in = (0..500).any(|round| {
                (0..others).for_each(|key| assert_eq!(cache.get_with(key, || 5), 5));
                if round >= 30 {
                    cache.get_with(u64::MAX, || weight);
                }
                cache.run_pending_tasks();
                cache.contains_key(&u64::MAX)
            });
            assert!(got_in, "{policy:?} starves a key of weight {weight}");
        }
    }
}

#[test]
fn a_large_key_gets_into_a_cache_whose_other_entries_are_no_longer_used() {
    for policy in POLICIES {
        let cache = weighed(10_000, policy).build();
        for _ in 0..20 {
            (0..10_000).for_each(|key| assert_eq!(cache.get_with(key, || 1), 1));
        }
        let loads = Count::default();
        for _ in 0..1_000 {
            cache.get_with(u64::MAX, || {
                loads.bump();
                9_000
            });
            cache.run_pending_tasks();
        }
        assert!(loads.get() < 200, "{policy:?}: {} loads", loads.get());
        assert_balanced(&cache);
    }
}
