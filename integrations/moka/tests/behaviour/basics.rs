use std::panic::catch_unwind;
use std::sync::Arc;
use std::time::Duration;

use super::subject::policy::EvictionPolicy;
use super::subject::sync::{Cache, CacheBuilder, SegmentedCache};
use super::subject::{Equivalent, PredicateError, future};
use crate::support::{HOUR, Log};

#[test]
fn settings_can_be_read_back() {
    let cache: SegmentedCache<u8, u8> = CacheBuilder::new(50)
        .name("users")
        .time_to_live(2 * HOUR)
        .segments(3)
        .time_to_idle(HOUR)
        .build();
    let policy = cache.policy();
    assert_eq!(cache.name(), Some("users"));
    assert_eq!(
        (policy.max_capacity(), policy.num_segments()),
        (Some(50), 4)
    );
    assert_eq!(
        (policy.time_to_live(), policy.time_to_idle()),
        (Some(2 * HOUR), Some(HOUR))
    );

    let plain = future::Cache::<u8, u8>::builder().build().policy();
    assert_eq!(
        (
            plain.max_capacity(),
            plain.num_segments(),
            plain.time_to_live()
        ),
        (None, 1, None)
    );
}

#[test]
fn impossible_settings_panic() {
    let limit = 1000 * 365 * 24 * HOUR;
    let beyond = limit + Duration::from_secs(1);
    let builder = Cache::<u8, u8>::builder;
    assert!(catch_unwind(|| builder().time_to_live(beyond).build()).is_err());
    assert!(catch_unwind(|| builder().time_to_idle(beyond).build()).is_err());
    assert!(catch_unwind(|| builder().segments(0)).is_err());

    let cache = builder().time_to_live(limit).build();
    cache.insert(1, 1);
    assert_eq!(cache.get(&1), Some(1));
}

#[test]
fn capacity_zero_holds_nothing() {
    let (log, notes) = Log::pair();
    let cache = CacheBuilder::new(0)
        .weigher(|_, _| 0)
        .eviction_listener(move |key, _, _| notes.push(key))
        .build();
    cache.insert(1, 1);
    assert_eq!(cache.get_with(2, || 2), 2);
    assert_eq!(cache.entry(3).or_insert(3).into_value(), 3);
    assert_eq!(cache.entry(4).and_upsert_with(|_| 4).into_value(), 4);
    assert!((1..=4).all(|key| cache.get(&key).is_none()));
    cache.run_pending_tasks();
    assert_eq!(
        (cache.entry_count(), cache.iter().count(), log.len()),
        (0, 0, 0)
    );
}

#[test]
fn lru_evicts_the_least_recently_used_by_weight() {
    let cache = CacheBuilder::new(30)
        .eviction_policy(EvictionPolicy::lru())
        .weigher(|_, &weight| weight)
        .build();
    for key in ['a', 'b', 'c'] {
        cache.insert(key, 10);
    }
    cache.run_pending_tasks();
    cache.get(&'a');
    cache.run_pending_tasks();
    cache.insert('d', 15);
    cache.run_pending_tasks();
    let mut keys: Vec<char> = cache.iter().map(|(key, _)| *key).collect();
    keys.sort();
    assert_eq!((keys, cache.weighted_size()), (vec!['a', 'd'], 25));
}

#[test]
fn keys_need_not_be_clone_and_are_found_by_equivalents() {
    #[derive(Debug, Hash, PartialEq, Eq)]
    struct Key(String);
    #[derive(Hash)]
    struct KeyRef<'a>(&'a str);
    impl Equivalent<Key> for KeyRef<'_> {
        fn equivalent(&self, key: &Key) -> bool {
            self.0 == key.0
        }
    }

    let cache = Cache::new(10);
    cache.insert(Key("a".into()), 1);
    assert_eq!(format!("{cache:?}"), r#"{Key("a"): 1}"#);
    assert_eq!(Vec::from_iter(&cache), [(Arc::new(Key("a".into())), 1)]);
    assert_eq!(
        (cache.get(&KeyRef("a")), cache.get(&KeyRef("b"))),
        (Some(1), None)
    );
    assert_eq!(cache.remove(&KeyRef("a")), Some(1));
    assert!(!cache.contains_key(&KeyRef("a")));
}

#[test]
fn a_predicate_needs_support_and_removes_only_earlier_matches() {
    let refused = Cache::<u8, u8>::new(10).invalidate_entries_if(|_, _| true);
    assert!(matches!(
        refused,
        Err(PredicateError::InvalidationClosuresDisabled)
    ));

    let cache = Cache::builder().support_invalidation_closures().build();
    (0..4).for_each(|key| cache.insert(key, key));
    let first = cache
        .invalidate_entries_if(|_, value| value % 2 == 0)
        .unwrap();
    std::thread::sleep(Duration::from_millis(1));
    cache.insert(2, 20);
    assert_eq!(
        [0, 1, 2, 3].map(|key| cache.get(&key)),
        [None, Some(1), Some(20), Some(3)]
    );
    assert_ne!(cache.invalidate_entries_if(|_, _| false).unwrap(), first);
}

#[test]
fn a_predicate_leaves_other_keys_loads_alone() {
    let cache = Cache::builder().support_invalidation_closures().build();
    cache.get_with(1, || {
        cache.invalidate_entries_if(|&key, _| key == 2).unwrap();
        "one"
    });
    assert_eq!(cache.get(&1), Some("one"));
}

#[test]
fn a_removed_value_is_dropped_with_the_cache_still_alive() {
    let (cache, value) = (Cache::new(10), Arc::new(()));
    cache.entry(1).and_upsert_with(|_| value.clone());
    cache.invalidate(&1);
    crate::support::eventually(|| {
        cache.run_pending_tasks();
        Arc::strong_count(&value) == 1
    });
}

#[test]
fn an_iterator_skips_what_is_removed_meanwhile() {
    let cache = Cache::new(100);
    (0..50).for_each(|key| cache.insert(key, key));
    let mut entries = cache.iter();
    assert!(entries.next().is_some());
    (0..50).for_each(|key| cache.invalidate(&key));
    assert_eq!(entries.count(), 0);
}
