//! An `Entry`: a turn at a key, whose placeholder holds the key's value meanwhile.

use crate::harness::*;

/// Adds one to key 10, where no value counts as 0.
fn increment(cache: &Cache) -> u32 {
    let entry = cache.entry(10.into());
    let count = entry.get().map_or(0, Tracked::into_number) + 1;
    assert!(entry.insert(count.into()));
    count
}

#[test]
fn two_entries_of_a_new_key_take_turns() {
    check([(1, 2), (2, 1)], || {
        let cache = holding(builder(), &[]);
        let counts = race(&cache, increment, increment);
        assert_eq!(settled(&cache), [(10, 2)]);
        counts
    });
}

#[test]
fn two_entries_of_a_held_key_take_turns() {
    check([(2, 3), (3, 2)], || {
        let cache = holding(builder(), &[10]);
        let counts = race(&cache, increment, increment);
        assert_eq!(settled(&cache), [(10, 3)]);
        counts
    });
}

#[test]
fn a_read_during_a_turn_never_misses() {
    check([Some(1), Some(2)], || {
        let cache = holding(builder(), &[10]);
        let (_, read) = race(&cache, increment, |c| get(c, 10));
        assert_eq!(settled(&cache), [(10, 2)]);
        read
    });
}

#[test]
fn a_placeholder_that_is_given_up_outlives_its_readers() {
    check([Some(1)], || {
        let cache = holding(builder(), &[10]);
        let entry = cache.entry(10.into());
        let give_up_and_free = |c: &Cache| {
            drop(entry);
            c.run_pending_tasks();
        };
        let (_, read) = race(&cache, give_up_and_free, |c| get(c, 10));
        assert_eq!(settled(&cache), [(10, 1)]);
        read
    });
}

#[test]
fn a_held_value_that_is_removed_outlives_its_readers() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let entry = cache.entry(10.into());
        let (_, read) = race(&cache, remove_and_free, |c| get(c, 10));
        assert!(!entry.insert(2.into()));
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_plain_write_wins_and_the_entry_says_whether_it_was_in_time() {
    check([(false, vec![1]), (true, vec![1, 2])], || {
        let heard = Heard::default();
        let cache = holding(heard.listen(builder()), &[10]);
        let entry = cache.entry(10.into());
        let (was_in_time, _) = race(&cache, |_| entry.insert(2.into()), |c| insert(c, 10, 3));
        assert_eq!(settled(&cache), [(10, 3)]);
        (was_in_time, heard.values())
    });
}

#[test]
fn a_waiter_gets_only_a_value_that_the_entry_has_inserted() {
    check([2], || {
        let cache = holding(builder(), &[]);
        let entry = cache.entry(10.into());
        let overtake = |c: &Cache| {
            c.invalidate(&10);
            assert!(!entry.insert(1.into()));
        };
        let (_, value) = race(&cache, overtake, |c| get_with(c, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

/// A turn at key 10, which the next maintenance evicts.
fn about_to_evict() -> (Cache, larder::Entry<Tracked, Tracked>) {
    let cache = holding(by_value(lru(1001)).initial_capacity(4), &[10]);
    let entry = cache.entry(10.into());
    insert(&cache, 20, 1000);
    cache.run_pending_tasks();
    insert(&cache, 30, 1);
    (cache, entry)
}

#[test]
fn eviction_of_the_held_value_leaves_the_turn() {
    // A value that comes before the eviction inherits the victim's ticket, and goes in its place.
    let expected = [vec![(10, 2), (30, 1)], vec![(20, 1000), (30, 1)]];
    check(expected, || {
        let (cache, entry) = about_to_evict();
        let (_, was_in_time) = race(&cache, Cache::run_pending_tasks, |_| entry.insert(2.into()));
        assert!(was_in_time);
        settled(&cache)
    });
}

#[test]
fn a_turn_that_is_given_up_does_not_bring_an_evicted_value_back() {
    check([vec![(20, 1000), (30, 1)]], || {
        let (cache, entry) = about_to_evict();
        race(&cache, Cache::run_pending_tasks, |_| drop(entry));
        settled(&cache)
    });
}

#[test]
fn a_caller_who_arrives_as_a_load_fails_does_not_wait_for_its_entry() {
    check([3], || {
        let cache = holding(builder(), &[]);
        let mut entry = cache.entry(10.into());
        let fail = |_: &Cache| {
            entry.fail_load();
            entry
        };
        let (entry, value) = race(&cache, fail, |c| get_with(c, 3));
        assert!(!entry.is_current());
        drop(entry);
        assert_eq!(settled(&cache), [(10, 3)]);
        value
    });
}
