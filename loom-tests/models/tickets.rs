//! An overwrite inherits its key's ticket, while a pass queues, uses or drops that ticket. `settled`
//! fails for an entry that is left without one, or whose ticket is due after its deadline.

use std::time::Duration;

use larder::ManualClock;

use crate::harness::*;

const LIFE: Duration = Duration::from_secs(10);

#[test]
fn an_entry_that_is_removed_as_its_ticket_is_drained_is_freed_once() {
    check([Some(1)], || {
        let cache = holding(builder(), &[]);
        insert(&cache, 10, 1);
        let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 10));
        assert_eq!(settled(&cache), []);
        removed
    });
}

#[test]
fn an_overwrite_inherits_a_ticket_that_is_being_drained() {
    check([vec![(10, 2)]], || {
        let cache = holding(builder(), &[]);
        insert(&cache, 10, 1);
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        settled(&cache)
    });
}

#[test]
fn an_exact_policy_hears_of_an_overwrite_before_the_first_ticket() {
    check_stalls([vec![(10, 1)], vec![(10, 2)]], || {
        let cache = holding(lru(1000), &[]);
        let insert_and_drain = |c: &Cache| {
            insert(c, 10, 2);
            c.run_pending_tasks();
        };
        race(&cache, |c| insert(c, 10, 1), insert_and_drain);
        settled(&cache)
    });
}

#[test]
fn the_default_policy_evicts_the_value_that_has_inherited_its_victims_ticket() {
    check_stalls([1], || {
        let cache = holding(builder().max_capacity(1), &[10]);
        insert(&cache, 20, 1);
        // The policy may choose either key.
        let overwrite_both = |c: &Cache| [10, 20].map(|key| insert(c, key, 2));
        race(&cache, Cache::run_pending_tasks, overwrite_both);
        settled(&cache).len()
    });
}

/// A full cache whose next maintenance evicts key 10. Odd values weigh 1, and even ones their number.
fn about_to_evict(heard: &Heard) -> Cache {
    let weigh = |value: u32| if value % 2 == 1 { 1 } else { value.into() };
    let builder = lru(1001).weigher(move |_, value| weigh(value.number()));
    let cache = holding(heard.listen(builder).initial_capacity(4), &[10]);
    insert(&cache, 20, 1000);
    cache.run_pending_tasks();
    insert(&cache, 30, 5);
    cache
}

/// What the listener hears when key 10 gets `value` during its eviction.
fn evict_against_overwrite(value: u32) -> String {
    let heard = Heard::default();
    let cache = about_to_evict(&heard);
    race(&cache, Cache::run_pending_tasks, move |c| {
        insert(c, 10, value)
    });
    assert_eq!(settled(&cache).len(), 2);
    heard.summary()
}

#[test]
fn eviction_against_an_overwrite_of_equal_weight_reports_each_value_once() {
    let expected = [
        "1 Size, 1000 Size",
        "1 Replaced, 3 Size",
        "1 Replaced, 1000 Size",
    ];
    check_stalls(expected.map(String::from), || evict_against_overwrite(3));
}

#[test]
fn eviction_against_a_heavier_overwrite_reports_each_value_once() {
    let expected = [
        "1 Size, 1000 Size",
        "1 Replaced, 2 Size",
        "1 Replaced, 1000 Size",
    ];
    check_stalls(expected.map(String::from), || evict_against_overwrite(2));
}

#[test]
fn eviction_against_a_removal_reports_the_value_once() {
    // A removal after the pass has added up the ledgers makes no room for that pass.
    let expected = [
        (None, "1 Size"),
        (Some(1), "1 Explicit"),
        (Some(1), "1 Explicit, 1000 Size"),
    ];
    check_stalls(
        expected.map(|(value, heard)| (value, heard.to_owned())),
        || {
            let heard = Heard::default();
            let cache = about_to_evict(&heard);
            let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 10));
            // A removal that fails still delivers a notice that it has stood in the way of.
            let summary = heard.summary();
            assert!(settled(&cache).contains(&(30, 5)));
            (removed, summary)
        },
    );
}

#[test]
fn a_value_that_inherits_a_due_ticket_expires_at_its_own_deadline() {
    check_stalls([Some(LIFE)], || {
        let clock = ManualClock::new();
        let cache = holding(builder().time_to_live(LIFE).clock(clock.clone()), &[10]);
        clock.advance(LIFE);
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        let left = cache.remaining_ttl(&10);
        clock.advance(LIFE);
        assert_eq!(settled(&cache), []);
        left
    });
}

/// The next pass sweeps the ticket of key 10, since the other five are stale.
fn about_to_sweep() -> Cache {
    let cache = holding(builder().time_to_live(LIFE).initial_capacity(8), &[10]);
    for key in [20, 30, 40, 50, 60] {
        insert(&cache, key, 1);
    }
    cache.run_pending_tasks();
    for key in [20, 30, 40, 50] {
        cache.invalidate(&key);
    }
    cache.run_pending_tasks();
    cache.invalidate(&60);
    cache
}

#[test]
fn the_sweep_keeps_a_ticket_that_is_being_inherited() {
    check_stalls([vec![(10, 2)]], || {
        let cache = about_to_sweep();
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        settled(&cache)
    });
}

#[test]
fn an_overwrite_that_brings_the_deadline_forward_during_a_sweep_gets_a_timer() {
    check_stalls([Some(LIFE / 2)], || {
        let cache = about_to_sweep();
        let shorten = |c: &Cache| c.insert_with_ttl(10.into(), 2.into(), LIFE / 2);
        race(&cache, Cache::run_pending_tasks, shorten);
        assert_eq!(settled(&cache), [(10, 2)]);
        cache.remaining_ttl(&10)
    });
}

#[test]
fn an_overwrite_that_inherits_a_ticket_which_was_put_off_gets_a_timer() {
    check_stalls([Some(LIFE), Some(4 * LIFE)], || {
        let cache = about_to_sweep();
        let put_the_ticket_off = |c: &Cache| {
            assert!(c.set_ttl(&10, 4 * LIFE));
            c.run_pending_tasks();
        };
        race(&cache, put_the_ticket_off, |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        cache.remaining_ttl(&10)
    });
}

#[test]
fn a_deadline_that_is_brought_forward_before_the_ticket_is_queued_gets_a_timer() {
    check([(false, Some(LIFE)), (true, Some(LIFE / 2))], || {
        let cache = holding(builder().time_to_live(LIFE), &[]);
        let (_, is_set) = race(&cache, |c| insert(c, 10, 1), |c| c.set_ttl(&10, LIFE / 2));
        assert_eq!(settled(&cache), [(10, 1)]);
        (is_set, cache.remaining_ttl(&10))
    });
}
