//! Which entries stay, `hottest`, and `set_max_capacity`.

use larder::{Cache, Policy, RemovalCause};

use crate::support::*;

#[test]
fn a_cache_without_a_capacity_keeps_everything() {
    let cache = Cache::builder().initial_capacity(100).build();
    (0..50_000).for_each(|key| cache.insert(key, key));
    cache.validate();
    assert_eq!((cache.max_capacity(), cache.entry_count()), (None, 50_000));
    assert!((0..50_000).all(|key| cache.get(&key) == Some(key)));
}

#[test]
fn initial_capacity_is_only_a_hint() {
    let builder = weighed(10, Policy::default()).initial_capacity(usize::MAX);
    let cache = builder.build();
    (0..100).for_each(|key| cache.insert(key, 1));
    assert_balanced(&cache);
    assert_eq!(cache.entry_count(), 10);
}

#[test]
fn popular_entries_survive_a_scan_that_flushes_lru() {
    let survivors = |policy| {
        let cache = weighed(1_000, policy).build();
        for key in 0..20_000 {
            cache.get_with(key % 100, || 1);
            cache.get_with(1_000 + key, || 1);
        }
        (100_000..103_000).for_each(|key| cache.insert(key, 1));
        assert_balanced(&cache);
        (0..100).filter(|key| cache.contains_key(key)).count()
    };
    assert_eq!(survivors(Policy::lru()), 0);
    assert!(survivors(Policy::hit_ratio()) >= 90);
    assert!(survivors(Policy::byte_hit_ratio()) >= 90);
}

#[test]
fn get_is_an_access_and_peek_contains_key_and_iter_are_not() {
    let cache = weighed(4, Policy::lru()).build();
    (0..4).for_each(|key| cache.insert(key, 1));
    cache.get(&0);
    cache.pin().get(&1);
    cache.peek(&2);
    cache.contains_key(&2);
    assert_eq!(cache.iter().count(), 4);
    cache.insert(4, 1);
    assert_balanced(&cache);
    assert_eq!(sorted(&cache), [(0, 1), (1, 1), (3, 1), (4, 1)]);
}

#[test]
fn hottest_under_lru_is_the_order_of_use() {
    let cache = weighed(100, Policy::lru()).build();
    (0..4).for_each(|key| cache.insert(key, key + 1));
    cache.get(&1);
    assert_eq!(cache.hottest(0), []);
    assert_eq!(cache.hottest(2), [(1, 2), (3, 4)]);
    assert_eq!(cache.hottest(usize::MAX), [(1, 2), (3, 4), (2, 3), (0, 1)]);
    cache.validate();
}

#[test]
fn hottest_finds_the_popular_keys() {
    for policy in [Policy::hit_ratio(), Policy::byte_hit_ratio()] {
        let cache = weighed(1_000, policy).build();
        for key in 0..10_000 {
            cache.get_with(key % 20, || 1);
            cache.insert(1_000 + key, 1);
        }
        let hottest = cache.hottest(20);
        let popular = hottest.iter().filter(|(key, _)| *key < 20).count();
        assert!(popular >= 18, "{policy:?}: {hottest:?}");
        cache.validate();
    }
}

#[test]
fn hottest_finds_the_keys_that_were_read_in_a_cache_that_is_not_full() {
    for builder in [Cache::builder(), Cache::builder().max_capacity(10_000)] {
        let cache = builder.build();
        (0..1_000).for_each(|key| cache.insert(key, ()));
        for _ in 0..10 {
            (500..510).for_each(|key| assert!(cache.get(&key).is_some()));
        }
        let mut hottest = cache.hottest(10);
        hottest.sort_unstable();
        assert_eq!(hottest, Vec::from_iter((500..510).map(|key| (key, ()))));
        cache.validate();
    }
}

#[test]
fn hottest_can_list_every_entry_that_has_not_expired() {
    for policy in POLICIES {
        let (cache, clock, _) = timed(|b| b.policy(policy).weigher(|_, weight| *weight));
        (0..100).for_each(|key| cache.insert(key, key % 3));
        cache.insert_with_ttl(100, 1, seconds(1));
        clock.advance(seconds(1));
        let mut all = cache.hottest(100);
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter((0..100).map(|key| (key, key % 3))));
        cache.validate();
    }
}

#[test]
fn lowering_the_capacity_evicts_before_it_returns_and_no_more_than_it_must() {
    for policy in POLICIES {
        let log = Log::default();
        let builder = weighed(5_000, policy).eviction_listener(log.listener());
        let cache = builder.build();
        (0..5_000).for_each(|key| cache.insert(key, 1));
        cache.set_max_capacity(100);
        assert_eq!(cache.max_capacity(), Some(100));
        assert_eq!((cache.entry_count(), cache.iter().count()), (100, 100));
        let heard = log.take();
        assert_eq!(heard.len(), 4_900);
        assert!(heard.iter().all(|removal| removal.2 == RemovalCause::Size));
        assert_balanced(&cache);
    }
}

#[test]
fn lowering_the_capacity_keeps_the_popular_entries() {
    for policy in POLICIES {
        let cache = weighed(1_000, policy).build();
        for key in 0..10_000 {
            cache.get_with(key % 20, || 1);
            cache.insert(1_000 + key, 1);
        }
        cache.set_max_capacity(200);
        let kept = (0..20).filter(|key| cache.contains_key(key)).count();
        assert!(kept >= 18, "{policy:?} kept {kept}");
        assert_balanced(&cache);
    }
}

#[test]
fn raising_the_capacity_makes_all_the_new_room_usable() {
    for policy in POLICIES {
        let cache = weighed(100, policy).build();
        (0..1_000).for_each(|key| cache.insert(key, 1));
        cache.set_max_capacity(1_000);
        cache.insert(1_000, 500);
        (2_000..2_400).for_each(|key| cache.insert(key, 1));
        assert_balanced(&cache);
        assert_eq!(cache.weighted_size(), 1_000, "{policy:?}");
    }
}

#[test]
fn an_unbounded_or_unused_cache_can_be_given_a_capacity() {
    for held in [0, 1_000] {
        let cache = Cache::builder().build();
        (0..held).for_each(|key| cache.insert(key, 1));
        cache.set_max_capacity(10);
        (1_000..1_100).for_each(|key| cache.insert(key, 1));
        assert_balanced(&cache);
        assert_eq!(cache.entry_count(), 10);
    }
}
