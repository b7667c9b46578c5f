//! Promises 3 and 4: a key has the value last written to it, and is told from others by `Eq`.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use larder::{Cache, Equivalent, Op, Policy, RemovalCause};

use crate::support::*;

#[test]
fn an_insert_is_visible_to_the_next_get_even_in_a_full_cache() {
    for policy in POLICIES {
        let cache = weighed(1_000, policy).build();
        for key in 0..5_000 {
            cache.insert(key, 1);
            assert_eq!(cache.get(&key), Some(1), "{policy:?}");
        }
        assert_balanced(&cache);
    }
}

#[test]
fn every_way_of_reading_sees_the_last_write() {
    let cache = Cache::new(10);
    let read = || {
        let value = cache.get(&1);
        assert_eq!(cache.peek(&1), value);
        assert_eq!(cache.pin().get(&1).copied(), value);
        assert_eq!(cache.contains_key(&1), value.is_some());
        assert_eq!(cache.iter().next(), value.map(|value| (1, value)));
        value
    };
    assert_eq!(read(), None);
    assert_eq!(cache.remove(&1), None);
    cache.insert(1, 'a');
    assert_eq!(read(), Some('a'));
    cache.clone().insert(1, 'b');
    assert_eq!(read(), Some('b'));
    assert_eq!(cache.remove(&1), Some('b'));
    assert_eq!(read(), None);
    cache.insert(1, 'c');
    cache.invalidate(&1);
    assert_eq!(read(), None);
    cache.validate();
}

/// Threads buffer their events apart, so maintenance may meet these in any order.
#[test]
fn buffered_events_neither_remove_nor_resurrect_a_newer_value() {
    const STEPS: u32 = 5;
    let steps = [None, Some(1), Some(2)];
    for script in 0..3_usize.pow(STEPS) {
        for first_thread in 0..2 {
            let cache = weighed(1 << 20, Policy::default()).build();
            let mut last = None;
            for position in 0..STEPS {
                last = steps[script / 3_usize.pow(position) % 3];
                let write = || match last {
                    Some(weight) => cache.insert(7, weight),
                    None => cache.invalidate(&7),
                };
                if position % 2 == first_thread {
                    write();
                } else {
                    elsewhere(write);
                }
                assert_eq!(cache.get(&7), last);
            }
            cache.run_pending_tasks();
            assert_eq!(cache.get(&7), last, "script {script}");
            assert_balanced(&cache);
        }
    }
}

#[test]
fn the_rejection_of_an_old_value_spares_the_new_one() {
    let cache = weighed(1 << 20, Policy::default()).build();
    elsewhere(|| cache.insert(1, 1 << 21));
    cache.insert(1, 5);
    cache.run_pending_tasks();
    assert_eq!(cache.get(&1), Some(5));
    assert_balanced(&cache);
}

#[test]
fn a_borrowed_value_outlives_its_entry() {
    let cache = Cache::new(10);
    cache.insert(1, "first".to_owned());
    let pinned = cache.pin();
    let first = pinned.get(&1).unwrap();
    elsewhere(|| {
        (0..5_000).for_each(|round| cache.insert(1, format!("{round:5}")));
        cache.invalidate_all();
    });
    assert_eq!(first, "first");
    assert_eq!(pinned.get(&1), None);
    drop(pinned);
    cache.validate();
}

#[test]
fn a_constant_hasher_keeps_keys_apart() {
    let cache = Cache::builder().build_with_hasher(Colliding::default());
    let mut model = HashMap::new();
    let mut random = fastrand::Rng::with_seed(4);
    for value in 0..20_000_u64 {
        let key = random.u64(..300);
        match random.u8(..6) {
            0 | 1 => {
                cache.insert(key, value);
                model.insert(key, value);
            }
            2 => assert_eq!(cache.remove(&key), model.remove(&key)),
            3 => assert_eq!(
                cache.get_with(key, || value),
                *model.entry(key).or_insert(value)
            ),
            4 => assert_eq!(cache.compute(key, |_| Op::Keep), model.get(&key).copied()),
            _ => assert_eq!(cache.get(&key), model.get(&key).copied()),
        }
    }
    assert_eq!(cache.iter().collect::<HashMap<_, _>>(), model);
    cache.validate();
}

#[test]
fn eviction_under_a_constant_hasher_takes_the_right_entry() {
    let log = Log::default();
    let cache = weighed(50, Policy::lru())
        .eviction_listener(log.listener())
        .build_with_hasher(Colliding::default());
    (0..200).for_each(|key| cache.insert(key, 1));
    assert_balanced(&cache);
    assert_eq!(sorted(&cache), Vec::from_iter((150..200).map(|k| (k, 1))));
    let evicted = (0..150).map(|key| (key, 1, RemovalCause::Size));
    assert_eq!(log.take(), Vec::from_iter(evicted));
}

#[test]
fn loads_of_colliding_keys_are_separate() {
    let cache = Cache::builder().build_with_hasher(Colliding::default());
    let outer = cache.get_with(1, || {
        cache.invalidate(&3);
        cache.get_with(2, || 20) + 1
    });
    assert_eq!(outer, 21);
    assert_eq!(sorted(&cache), [(1, 21), (2, 20)]);
    cache.validate();
}

#[test]
fn keys_are_found_by_borrowed_and_equivalent_forms() {
    struct Parts<'a>(&'a str, u8);
    impl Hash for Parts<'_> {
        fn hash<H: Hasher>(&self, state: &mut H) {
            (self.0, self.1).hash(state);
        }
    }
    impl Equivalent<(String, u8)> for Parts<'_> {
        fn equivalent(&self, key: &(String, u8)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }

    let pairs = Cache::new(10);
    pairs.insert(("a".to_owned(), 1), 5);
    assert_eq!(pairs.get(&Parts("a", 1)), Some(5));
    assert_eq!(pairs.get(&Parts("a", 2)), None);
    assert_eq!(pairs.remove(&Parts("a", 1)), Some(5));
    pairs.validate();

    let names = Cache::new(10);
    names.insert("a".to_owned(), 5);
    assert_eq!(names.get("a"), Some(5));
    names.invalidate("a");
    assert!(!names.contains_key("a"));
    names.validate();
}

#[test]
fn keys_and_values_need_not_be_clone_or_take_any_space() {
    #[derive(Hash, PartialEq, Eq)]
    struct Unit;
    #[derive(Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);

    let cache = Cache::new(10);
    cache.insert(Unit, Aligned(9));
    let pinned = cache.pin();
    let value = pinned.get(&Unit).unwrap();
    assert_eq!(value, &Aligned(9));
    assert!(std::ptr::from_ref(value).is_aligned());
    drop(pinned);
    cache.retain(|_, value| value.0 != 9);
    assert!(!cache.contains_key(&Unit));
    cache.validate();
}
