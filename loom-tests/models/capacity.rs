//! At the edge of the capacity: what was just written can be read, and what cannot fit is never seen.

use crate::harness::*;

/// A cache whose one entry leaves no room for a heavier one.
fn full() -> Cache {
    let cache = holding(by_value(builder().max_capacity(100)), &[]);
    insert(&cache, 10, 60);
    cache.run_pending_tasks();
    cache
}

/// No pass has made room for key 20 yet, and the next one refuses it.
fn overfull() -> Cache {
    let cache = full();
    insert(&cache, 20, 90);
    assert!(cache.contains_key(&10) && cache.contains_key(&20));
    cache
}

#[test]
fn the_latest_write_can_be_read_while_another_thread_reads() {
    check([Some(90)], || {
        let cache = full();
        let write_and_read = |c: &Cache| {
            // The second of these runs a pass, for the first.
            insert(c, 30, 90);
            insert(c, 20, 90);
            get(c, 20)
        };
        let (read, _) = race(&cache, write_and_read, |c| get(c, 10));
        assert_eq!(settled(&cache).len(), 1);
        read
    });
}

#[test]
fn an_entry_without_room_is_removed_or_evicted_once() {
    // A removal after the pass has added up the ledgers makes no room for that pass.
    let kept = vec![(10, 60)];
    let expected = [(None, kept.clone()), (Some(90), kept), (Some(90), vec![])];
    check_stalls(expected, || {
        let cache = overfull();
        let (_, removed) = race(&cache, Cache::run_pending_tasks, |c| remove(c, 20));
        (removed, settled(&cache))
    });
}

#[test]
fn an_overwrite_of_an_entry_without_room_does_not_escape_the_capacity() {
    check_stalls([1], || {
        let cache = overfull();
        race(&cache, Cache::run_pending_tasks, |c| insert(c, 20, 90));
        settled(&cache).len()
    });
}

#[test]
fn a_value_that_is_too_heavy_is_never_read_and_takes_the_old_one_with_it() {
    check([None, Some(1)], || {
        let heard = Heard::default();
        let cache = holding(heard.listen(by_value(lru(100))), &[10]);
        let (_, read) = race(&cache, |c| insert(c, 10, 101), |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        assert_eq!(heard.summary(), "1 Replaced, 101 Rejected");
        read
    });
}

#[test]
fn a_loaded_value_that_is_too_heavy_reaches_only_its_waiters() {
    check_stalls([(6401, vec![]), (2, vec![(10, 2)])], || {
        let cache = holding(by_value(lru(6400)), &[]);
        let load = Loading::begin(&cache, 10, Ok(6401));
        let read_and_load = |c: &Cache| {
            assert_eq!(get(c, 10), None);
            get_with(c, 2)
        };
        let (_, value) = race(&cache, |_| load.finish(), read_and_load);
        (value, settled(&cache))
    });
}

#[test]
fn the_count_of_entries_never_exceeds_the_capacity() {
    check([1], || {
        let cache = holding(lru(1), &[10]);
        race(&cache, |c| insert(c, 20, 2), Cache::entry_count).1
    });
}
