//! Reads and writes while chains move. Under loom the table starts with two home buckets, doubles
//! above one entry for each, and is moved two chains at a time: one such run by a write's
//! maintenance, and one by each insert of a new key.

use crate::harness::*;

/// The next maintenance doubles the table. One chain has an overflow bucket.
fn about_to_grow() -> Cache {
    let cache = holding(builder(), &[10, 11]);
    insert(&cache, 12, 1);
    cache
}

/// The next maintenance halves the table, whose last entry has been removed.
fn about_to_shrink() -> Cache {
    let cache = holding(builder(), &[10, 20, 30]);
    cache.invalidate(&20);
    cache.invalidate(&30);
    cache.run_pending_tasks();
    cache.invalidate(&10);
    cache
}

#[test]
fn a_read_during_growth_finds_its_entry() {
    check_stalls([Some(1)], || {
        race(&about_to_grow(), Cache::run_pending_tasks, |c| get(c, 12)).1
    });
}

#[test]
fn an_overwrite_during_growth_is_kept() {
    check_stalls([vec![(10, 2), (11, 1), (12, 1)]], || {
        let cache = about_to_grow();
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 10, 2));
        settled(&cache)
    });
}

#[test]
fn a_removal_during_growth_is_not_undone() {
    check_stalls([vec![(11, 1), (12, 1)]], || {
        let cache = about_to_grow();
        let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 10));
        assert_eq!(removed, Some(1));
        settled(&cache)
    });
}

#[test]
fn a_load_that_ends_during_shrinking_is_kept() {
    check([vec![(20, 2)]], || {
        let cache = about_to_shrink();
        let load = Loading::begin(&cache, 20, Ok(2));
        let (_, loaded) = race(&cache, Cache::run_pending_tasks, |_| load.finish());
        assert_eq!(loaded, Ok(2));
        settled(&cache)
    });
}

/// Overwrites key 20 three times. That garbage runs a pass, which starts a resize and moves its
/// first run only.
fn start_resize(cache: &Cache) {
    (0..3).for_each(|_| insert(cache, 20, 1));
}

/// Five entries in a table that is half way through doubling. The chains of 10 and 30 have yet
/// to move.
fn half_grown(fifth: u32) -> Cache {
    let cache = holding(builder(), &[10, 11, 20, 40]);
    insert(&cache, fifth, 1);
    start_resize(&cache);
    cache
}

fn move_a_run(cache: &Cache) {
    insert(cache, 50, 1);
}

#[test]
fn an_insert_into_a_moving_chain_is_kept() {
    check([(Some(2), 7)], || {
        let cache = half_grown(21);
        race(&cache, move_a_run, |c| insert(c, 30, 2));
        (get(&cache, 30), settled(&cache).len())
    });
}

#[test]
fn an_insert_that_extends_a_moving_chain_is_kept() {
    check_stalls([(Some(2), 7)], || {
        let cache = half_grown(30);
        race(&cache, move_a_run, |c| insert(c, 12, 2));
        (get(&cache, 12), settled(&cache).len())
    });
}

#[test]
fn the_last_of_two_movers_publishes_the_work_of_both() {
    check_stalls([12], || {
        let cache = holding(builder(), &[10, 20, 30, 40, 60, 70, 80, 90]);
        insert(&cache, 100, 1);
        start_resize(&cache);
        move_a_run(&cache);
        let move_and_read = |c: &Cache| {
            // Under a held guard a read has no fence of its own.
            let pinned = c.pin();
            insert(c, 41, 1);
            assert!(pinned.get(&10).is_some() && pinned.get(&30).is_some());
        };
        race(&cache, |c| insert(c, 21, 1), move_and_read);
        settled(&cache).len()
    });
}

#[test]
fn an_insert_into_chains_that_are_merging_is_kept() {
    check([vec![(30, 2), (50, 1)]], || {
        let cache = holding(builder(), &[10, 20, 30]);
        // The last of these runs the maintenance that starts the halving.
        for key in [10, 20, 30] {
            cache.invalidate(&key);
        }
        race(&cache, move_a_run, |c| insert(c, 30, 2));
        settled(&cache)
    });
}

#[test]
fn a_writer_joins_a_resize_that_has_just_begun() {
    check([6], || {
        let cache = holding(builder(), &[10, 20, 30, 40]);
        insert(&cache, 60, 1);
        race(&cache, start_resize, |c| insert(c, 80, 1));
        settled(&cache).len()
    });
}

#[test]
fn an_iterator_during_growth_yields_every_entry_once() {
    check_stalls([[10, 11, 20, 21, 40].map(|key| (key, 1)).to_vec()], || {
        let (_, mut seen) = race(&half_grown(21), move_a_run, entries);
        seen.retain(|&(key, _)| key != 50);
        seen
    });
}

#[test]
fn a_turn_that_is_taken_and_used_during_growth_is_kept() {
    check_stalls([vec![(10, 2), (11, 1), (12, 1)]], || {
        let cache = about_to_grow();
        let update = |c: &Cache| assert!(c.entry(10.into()).insert(2.into()));
        race(&cache, Cache::run_pending_tasks, update);
        settled(&cache)
    });
}

#[test]
fn a_turn_that_is_given_up_during_growth_leaves_its_entry() {
    check_stalls([vec![(10, 1), (11, 1), (12, 1)]], || {
        let cache = about_to_grow();
        let entry = cache.entry(10.into());
        race(&cache, Cache::run_pending_tasks, |_| drop(entry));
        settled(&cache)
    });
}
