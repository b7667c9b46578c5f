//! What the cache promises about weights, room and admission.

use super::*;

#[test]
fn nothing_is_evicted_until_the_capacity_is_exceeded() {
    let fillings: [&[u64]; 4] = [&[10; 10], &[100], &[1, 99], &[60, 1, 1, 38]];
    for (policy, weights) in THRIFTY
        .into_iter()
        .flat_map(|policy| fillings.map(|w| (policy, w)))
    {
        let mut cache = Driver::new(policy, 100);
        for (key, &weight) in (0..).zip(weights) {
            assert_eq!(cache.insert(key, weight), []);
        }
        assert!(cache.table.weight == 100);
        assert_ne!(cache.insert(99, 1), []);
    }
}

#[test]
fn room_freed_by_removal_is_reused_without_evictions() {
    for policy in THRIFTY {
        let mut cache = Driver::new(policy, 1000);
        (0..20_000).for_each(|step| _ = cache.request(step / 2 + step % 2 * 100, 1));
        let gone: Vec<u64> = (0..20_000)
            .filter(|&key| key % 2 == 0 && cache.holds(key))
            .collect();
        gone.iter().for_each(|&key| cache.remove(key));
        assert!(gone.len() > 300);
        for key in gone {
            assert_eq!(cache.insert(key + 50_000, 1), []);
        }
        assert_eq!(cache.table.weight, 1000);
    }
}

#[test]
fn an_overwrite_heavier_than_the_capacity_removes_only_that_entry() {
    for policy in all_policies() {
        let mut cache = Driver::new(policy, 100);
        (0..5).for_each(|key| _ = cache.insert(key, 10));
        assert_eq!(cache.insert(2, 101), [2]);
        assert_eq!((cache.table.count, cache.table.weight), (4, 40));
    }
}

#[test]
fn the_largest_weights_add_up_without_overflow() {
    for policy in all_policies() {
        let mut cache = Driver::new(policy, 0);
        cache.set_capacity(None);
        (0..3).for_each(|key| assert_eq!(cache.insert(key, u64::MAX), []));
        assert_eq!(cache.table.weight, 3 * i128::from(u64::MAX));
    }
}

#[test]
fn weightless_entries_survive_and_are_never_examined() {
    for policy in all_policies() {
        let examined = [0, 500].map(|weightless| {
            let mut cache = Driver::new(policy, 50);
            (0..weightless).for_each(|key| _ = cache.insert(key, 0));
            (1000..2000).for_each(|key| _ = cache.insert(key, 1));
            assert!((0..weightless).all(|key| cache.holds(key)));
            cache.evictor.victims_examined()
        });
        assert_eq!(examined[0], examined[1]);
    }
}

#[test]
fn capacities_zero_and_one_hold_that_many() {
    for (policy, capacity) in all_policies().flat_map(|policy| [(policy, 0), (policy, 1)]) {
        let mut cache = Driver::new(policy, capacity);
        for key in 0..100 {
            cache.request(key % 7, 1);
            assert_eq!(cache.table.count, capacity, "{policy:?}");
        }
    }
}

#[test]
fn a_key_asked_for_again_and_again_gets_in_whatever_its_size() {
    for policy in ADAPTIVE {
        for weight in [1, 30, 500, 995, 1000] {
            let mut cache = Driver::new(policy, 1000);
            let mut round = || {
                // Every hit is recorded, so the residents stay at the highest frequency.
                for key in 0..1000 {
                    cache.request(key, 1).then(|| cache.hit(key));
                }
                (0..20).any(|_| cache.request(5000, weight))
            };
            assert!(
                (0..5).any(|_| round()),
                "{policy:?} starves a weight of {weight}"
            );
        }
    }
}

#[test]
fn victims_that_all_collide_do_not_shut_newcomers_out() {
    for policy in ADAPTIVE {
        let mut cache = Driver::new(policy, 100);
        cache.hasher = |_| 7;
        (0..1000).for_each(|key| _ = cache.request(key, 1));
        (0..100).for_each(|_| (5000..5050).for_each(|key| _ = cache.request(key, 1)));
        let held = (5000..5050).filter(|&key| cache.holds(key)).count();
        assert!(held >= 45, "{policy:?} holds {held} of the 50 keys in use");
    }
}

#[test]
fn accesses_to_a_colliding_key_do_not_inflate_a_resident() {
    let mut cache = Driver::new(Policy::hit_ratio(), 100);
    (0..100).for_each(|key| _ = cache.insert(key, 1));
    (0..50).for_each(|_| cache.count(hash_of(0)));
    (0..2).for_each(|_| cache.hit(95));
    assert_eq!(cache.insert(100, 1), [0]);
}

#[test]
fn lru_evicts_exactly_the_least_recently_used() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut cache = Driver::new(Policy::lru(), 200);
    let mut order: Vec<(u64, u64)> = Vec::new();
    for _ in 0..5000 {
        let (key, weight) = (random.u64(..40), random.u64(1..30));
        let old = order
            .iter()
            .position(|entry| entry.0 == key)
            .map(|at| order.remove(at));
        if let Some(entry) = old.filter(|_| random.bool()) {
            assert!(cache.request(key, weight));
            order.push(entry);
            continue;
        }
        order.push((key, weight));
        let mut expected = Vec::new();
        while order.iter().map(|entry| entry.1).sum::<u64>() > 200 {
            expected.push(order.remove(0).0);
        }
        assert_eq!(cache.insert(key, weight), expected);
    }
    let recent = order.iter().rev().take(5).map(|entry| entry.0);
    assert_eq!(cache.hottest(5), Vec::from_iter(recent));
}

#[test]
fn a_stale_hit_reorders_nothing() {
    let mut cache = Driver::new(Policy::lru(), 2);
    (0..2).for_each(|key| _ = cache.insert(key, 1));
    cache.count(hash_of(0));
    assert_eq!(cache.insert(2, 1), [0]);
}

#[test]
fn lowering_the_capacity_keeps_the_entries_that_were_hit() {
    for policy in THRIFTY {
        let mut cache = Driver::new(policy, 2000);
        (0..2000).for_each(|key| _ = cache.insert(key, 1));
        (0..300).for_each(|key| assert!(cache.request(key, 1)));
        cache.set_capacity(Some(500));
        let steps = std::iter::from_fn(|| cache.evictor.is_trimming().then(|| cache.evict(10)));
        assert_eq!(steps.flatten().count(), 1500);
        assert!((0..300).all(|key| cache.holds(key)), "{policy:?}");
    }
}

#[test]
fn one_insertion_moves_few_entries_however_many_were_hit() {
    for (policy, weight) in ADAPTIVE.into_iter().flat_map(|p| [(p, 1), (p, 2)]) {
        let mut cache = Driver::new(policy, 10_000);
        (0..10_000).for_each(|key| _ = cache.insert(key, 1));
        (0..10_000).for_each(|key| assert!(cache.request(key, 1)));
        cache.insert(10_000, weight);
        let promoted = cache.weight_in(Region::Protected);
        assert!((1..=32).contains(&promoted), "{policy:?}: {promoted}");
    }
}

#[test]
fn a_write_leaves_an_outstanding_trim_to_the_trimmer() {
    for policy in all_policies() {
        let mut cache = Driver::new(policy, 2000);
        (0..2000).for_each(|key| _ = cache.insert(key, 1));
        cache.set_capacity(Some(100));
        assert_eq!(cache.insert(9000, 1).len(), 1);
        assert_eq!(
            (cache.evict(1899).len(), cache.evictor.is_trimming()),
            (1899, true)
        );
        assert_eq!(
            (cache.evict(1899).len(), cache.evictor.is_trimming()),
            (1, false)
        );
    }
}

/// The percentage of new keys that are gone when their batch, a twentieth of the capacity, is read.
fn lost_from_batches(policy: Policy, entries: u64, weight: fn(u64) -> u64, heat: u64) -> u64 {
    let capacity = (0..entries).map(weight).sum();
    let mut cache = Driver::new(policy, capacity);
    let use_residents = |cache: &mut Driver| {
        (0..entries * heat)
            .for_each(|step| _ = cache.request(step % entries, weight(step % entries)));
    };
    (0..entries).for_each(|key| _ = cache.insert(key, weight(key)));
    (0..5).for_each(|_| use_residents(&mut cache));
    let (mut next, mut lost) = (entries, 0);
    for _ in 0..50 {
        let (first, mut room) = (next, capacity / 20);
        while weight(next) <= room {
            room -= weight(next);
            cache.insert(next, weight(next));
            next += 1;
        }
        lost += (first..next)
            .filter(|&key| !cache.holds(key) || !cache.request(key, 0))
            .count() as u64;
        use_residents(&mut cache);
    }
    100 * lost / (next - entries)
}

#[test]
fn a_batch_of_a_twentieth_of_a_small_cache_can_be_read_back() {
    let weights: [fn(u64) -> u64; 3] = [|_| 1, |_| 1000, |key| 1 + u64::from(hash_of(!key) % 100)];
    for (policy, entries) in ADAPTIVE
        .into_iter()
        .flat_map(|p| [50, 100, 500, 4000].map(|n| (p, n)))
    {
        for (kind, heat) in (0..3).flat_map(|kind| [(kind, 0), (kind, 1)]) {
            let lost = lost_from_batches(policy, entries, weights[kind], heat);
            assert!(
                lost <= 10,
                "{policy:?}, {entries} entries, weights {kind}, heat {heat}: {lost}%"
            );
        }
    }
}
