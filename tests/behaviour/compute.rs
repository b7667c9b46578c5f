//! `compute`, `retain` and `invalidate_all`.

use larder::{Cache, Op, Policy};

use crate::support::*;

#[test]
fn compute_sees_the_old_value_and_returns_the_new() {
    let cache = Cache::new(10);
    let steps = [
        (None, Op::Keep, None),
        (None, Op::Remove, None),
        (None, Op::Put(1), Some(1)),
        (Some(1), Op::Keep, Some(1)),
        (Some(1), Op::Put(2), Some(2)),
        (Some(2), Op::Remove, None),
    ];
    for (old, op, new) in steps {
        let mut seen = Vec::new();
        let result = cache.compute("key", |value| {
            seen.push(value.copied());
            op
        });
        assert_eq!((seen, result, cache.get("key")), (vec![old], new, new));
    }
    cache.validate();
}

#[test]
fn compute_decides_again_if_any_write_gets_in_first() {
    for (old, interloper) in [(None, Some(5)), (Some(1), Some(5)), (Some(1), None)] {
        let cache = weighed(1_000, Policy::default()).build();
        old.inspect(|&value| cache.insert(1, value));
        let mut seen = Vec::new();
        let result = cache.compute(1, |value| {
            seen.push(value.copied());
            if seen.len() == 1 {
                elsewhere(|| match interloper {
                    Some(value) => cache.insert(1, value),
                    None => cache.invalidate(&1),
                });
            }
            Op::Put(value.unwrap_or(&0) + 100)
        });
        assert_eq!(seen, [old, interloper]);
        assert_eq!(result, Some(interloper.unwrap_or(0) + 100));
        assert_eq!(cache.get(&1), result);
        assert_balanced(&cache);
    }
}

#[test]
fn compute_does_not_remove_a_value_that_it_has_not_seen() {
    let cache = Cache::new(10);
    cache.insert(1, "bad");
    let result = cache.compute(1, |value| match value {
        Some(&"bad") => {
            elsewhere(|| cache.insert(1, "good"));
            Op::Remove
        }
        _ => Op::Keep,
    });
    assert_eq!((result, cache.get(&1)), (Some("good"), Some("good")));
    cache.validate();
}

#[test]
fn writes_to_other_keys_do_not_make_compute_decide_again() {
    let cache = Cache::builder().build();
    cache.insert(0, 1);
    let calls = Count::default();
    cache.compute(0, |_| {
        assert_eq!(calls.bump(), 1);
        elsewhere(|| (1..10_000).for_each(|key| cache.insert(key, 1)));
        Op::Put(2)
    });
    assert_eq!(cache.get(&0), Some(2));
    cache.validate();
}

#[test]
fn retain_asks_once_about_each_entry_and_removes_the_refused() {
    let cache = weighed(1 << 30, Policy::default()).build();
    (0..10_000).for_each(|key| cache.insert(key, key % 10));
    let mut asked = Vec::new();
    cache.retain(|&key, &value| {
        asked.push(key);
        value == 3
    });
    asked.sort_unstable();
    assert_eq!(asked, Vec::from_iter(0..10_000));
    let kept = (0..1_000).map(|tens| (tens * 10 + 3, 3));
    assert_eq!(sorted(&cache), Vec::from_iter(kept));
    assert_balanced(&cache);
}

#[test]
fn retain_does_not_remove_a_newer_value_for_what_was_said_of_the_older() {
    let cache = Cache::new(10);
    cache.insert(1, "bad");
    cache.retain(|_, &value| {
        elsewhere(|| cache.insert(1, "good"));
        value == "good"
    });
    assert_eq!(cache.get(&1), Some("good"));
    cache.validate();
}

#[test]
fn invalidate_all_empties_the_cache_and_leaves_all_its_room_usable() {
    for policy in POLICIES {
        let cache = weighed(1_000, policy).build();
        cache.invalidate_all();
        (0..5_000).for_each(|key| cache.insert(key % 1_500, key % 3));
        cache.invalidate_all();
        assert_eq!((cache.entry_count(), cache.iter().count()), (0, 0));
        (0..100).for_each(|key| cache.insert(key, 10));
        assert_balanced(&cache);
        assert_eq!(cache.weighted_size(), 1_000);
    }
}
