//! `get_many`, and the cache as a collection.

use larder::Cache;

use crate::support::*;

#[test]
fn get_many_answers_in_order_for_any_number_of_keys_and_counts_each() {
    let (cache, clock, _) = timed(|b| b.record_stats());
    assert_eq!(Vec::from_iter(cache.get_many(&[1, 2])), [None; 2]);
    for key in 0..3_000 {
        cache.insert_with_ttl(key, key + 1, seconds(1 + key % 2));
    }
    clock.advance(seconds(1));
    let mut random = fastrand::Rng::with_seed(1);
    for count in [0, 1, 2, 31, 32, 33, 64, 65, 1_000] {
        let keys = Vec::from_iter((0..count).map(|_| random.u64(..4_000)));
        let expected = Vec::from_iter(
            keys.iter()
                .map(|key| (key % 2 == 1 && *key < 3_000).then_some(key + 1)),
        );
        let before = cache.stats();
        assert_eq!(cache.get_many(&keys).size_hint(), (count, Some(count)));
        assert_eq!(Vec::from_iter(cache.get_many(&keys)), expected);
        let pinned = cache.pin();
        assert_eq!(
            Vec::from_iter(pinned.get_many(&keys).map(|value| value.copied())),
            expected
        );
        let hits = expected.iter().flatten().count() as u64;
        assert_eq!(cache.stats().hits - before.hits, 2 * hits);
        assert_eq!(
            cache.stats().misses - before.misses,
            2 * (count as u64 - hits)
        );
    }
    cache.validate();
}

#[test]
fn get_many_takes_borrowed_and_endless_keys() {
    let cache = Cache::<String, String>::new(10);
    cache.insert("a".into(), "x".into());
    let found = cache.get_many(["a", "b"].into_iter().cycle()).take(100);
    assert_eq!(found.flatten().collect::<String>(), "x".repeat(50));
    cache.validate();
}

#[test]
fn get_many_restarts_the_time_to_idle() {
    let (cache, clock, _) = timed(|b| b.time_to_idle(seconds(10)));
    (1..=3).for_each(|key| cache.insert(key, 0));
    clock.advance(seconds(9));
    assert_eq!(cache.get_many([&1]).flatten().count(), 1);
    assert_eq!(cache.pin().get_many([&2]).flatten().count(), 1);
    clock.advance(seconds(9));
    assert_eq!(sorted(&cache), [(1, 0), (2, 0)]);
    cache.validate();
}

#[test]
fn a_half_read_get_many_delays_no_drop_and_may_be_held_across_an_await() {
    on_tokio(1, |_| async {
        let (census, cache) = (Census::default(), Cache::<u64, Token>::new(100));
        (1..=3).for_each(|key| cache.insert(key, census.token()));
        let mut values = cache.get_many(&[1, 2, 3]);
        assert!(values.next().unwrap().is_some());
        cache.invalidate(&1);
        assert_eq!(later(census.alive()).await, 2);
        assert_eq!(values.flatten().count(), 2);
    });
}

#[test]
fn the_default_cache_is_unbounded_and_a_reference_iterates() {
    let cache = Cache::<u64, u64>::default();
    (0..1_000).for_each(|key| cache.insert(key, 2));
    let mut sum = 0;
    for (_, value) in &cache {
        sum += value;
    }
    assert_eq!((sum, cache.max_capacity()), (2_000, None));
    cache.validate();
}
