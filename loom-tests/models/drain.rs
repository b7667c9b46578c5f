//! Who drains a thread's writes, and when it must wait. No model here calls `run_pending_tasks`
//! before it looks.

use larder::{ManualClock, Policy};

use crate::harness::*;

/// A lone writer asks for a pass once it has added a weight of 100, and waits for one above 200.
fn weighted() -> Builder {
    by_value(lru(6400))
}

/// Overfills the ring of hits, which makes the reader take the lock.
fn read_often(cache: &Cache) {
    for _ in 0..3 {
        assert_eq!(get(cache, 10), Some(1));
    }
}

/// Whether the write after a heavy one has made room for that, by the end of a race with `rival`.
fn heavy_write_evicts(rival: fn(&Cache)) -> bool {
    let cache = holding(weighted().initial_capacity(4), &[]);
    insert(&cache, 30, 6300);
    insert(&cache, 10, 1);
    cache.run_pending_tasks();
    let write_twice = |c: &Cache| {
        insert(c, 20, 300);
        insert(c, 40, 1);
    };
    race(&cache, rival, write_twice);
    !cache.contains_key(&30)
}

#[test]
fn a_write_waits_until_the_heavy_one_before_it_has_room() {
    check_stalls([true], || heavy_write_evicts(read_often));
}

#[test]
fn a_pass_credits_no_weight_without_taking_its_write() {
    check_stalls([true], || heavy_write_evicts(Cache::run_pending_tasks));
}

#[test]
fn a_writer_with_a_full_ring_waits_and_loses_nothing() {
    check([vec![(10, 1), (20, 5)]], || {
        let cache = holding(builder().policy(Policy::lru()), &[10]);
        let overfill = |c: &Cache| (1..=5).for_each(|value| insert(c, 20, value));
        race(&cache, read_often, overfill);
        settled(&cache)
    });
}

#[test]
fn a_writer_who_waits_for_a_reader_frees_nothing_under_it() {
    check([None, Some(300)], || {
        let cache = holding(weighted(), &[]);
        insert(&cache, 10, 300);
        let (_, read) = race(&cache, |c| c.invalidate(&10), |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        read
    });
}

/// Key 10, in a cache that drops removed values promptly. Under loom that takes a manual clock.
fn prompt() -> Cache {
    holding(builder().clock(ManualClock::new()), &[10])
}

/// The keys and values that exist as a loader of key 10 starts, its own key among them.
fn alive_at_load(cache: &Cache) -> u32 {
    let count = || Tracked::from(Tracked::alive() as u32);
    cache.get_with(10.into(), count).number()
}

#[test]
fn a_removed_value_is_dropped_at_once_or_after_a_reader_before_the_next_load() {
    check([0, 2], || {
        let cache = prompt();
        race(&cache, |c| c.invalidate(&10), |c| c.contains_key(&10));
        let left = Tracked::alive();
        assert_eq!(alive_at_load(&cache), 1);
        left
    });
}

#[test]
fn a_value_removed_during_a_pass_is_dropped_before_the_next_load() {
    check([1], || {
        let cache = prompt();
        race(&cache, |c| c.invalidate(&10), Cache::run_pending_tasks);
        alive_at_load(&cache)
    });
}
