//! Nothing is freed under a reader, and everything is freed in the end.

use crate::harness::*;

#[test]
fn a_removed_value_outlives_its_reader() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let (_, read) = race(&cache, remove_and_free, |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_readers_next_guard_ends_its_last() {
    check([(None, None), (Some(1), None), (Some(1), Some(1))], || {
        let cache = holding(builder(), &[10]);
        let (_, reads) = race(&cache, remove_and_free, |c| (get(c, 10), get(c, 10)));
        assert_eq!(settled(&cache), []);
        reads
    });
}

#[test]
fn an_overwritten_value_outlives_a_borrow_of_it() {
    check([(1, 1), (1, 2), (2, 2)], || {
        let cache = holding(builder(), &[10]);
        let overwrite_and_free = |c: &Cache| {
            insert(c, 10, 2);
            c.run_pending_tasks();
        };
        let borrow_twice = |c: &Cache| {
            let pinned = c.pin();
            let (first, second) = (pinned.get(&10).unwrap(), pinned.get(&10).unwrap());
            (first.number(), second.number())
        };
        let (_, read) = race(&cache, overwrite_and_free, borrow_twice);
        assert_eq!(settled(&cache), [(10, 2)]);
        read
    });
}

#[test]
fn a_node_outlives_the_write_that_links_it() {
    check([vec![], vec![(10, 1)]], || {
        let cache = holding(builder(), &[]);
        race(&cache, remove_and_free, |c| insert(c, 10, 1));
        settled(&cache)
    });
}

#[test]
fn a_queued_hit_on_a_freed_node_is_harmless() {
    check([None, Some(1)], || {
        let cache = holding(builder().max_capacity(1000), &[10]);
        let free_and_insert = |c: &Cache| {
            remove_and_free(c);
            insert(c, 20, 2);
        };
        let (_, read) = race(&cache, free_and_insert, |c| get(c, 10));
        assert_eq!(settled(&cache), [(20, 2)]);
        read
    });
}

#[test]
fn the_last_handle_drops_what_any_thread_has_queued() {
    check([0], || {
        let cache = holding(builder(), &[10]);
        race(&cache, |c| insert(c, 10, 2), |c| c.invalidate(&10));
        drop(cache);
        Tracked::alive()
    });
}

#[test]
fn one_maintenance_frees_everything_however_many_ran_under_a_guard() {
    check([vec![]], || {
        let cache = holding(builder(), &[10, 20]);
        let pinned = cache.pin();
        cache.invalidate(&10);
        for _ in 0..40 {
            cache.run_pending_tasks();
        }
        cache.invalidate(&20);
        drop(pinned);
        settled(&cache)
    });
}

#[test]
fn a_borrow_outlasts_a_guard_within_its_own() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let borrow_across_a_read = |c: &Cache| {
            let pinned = c.pin();
            let borrowed = pinned.get(&10);
            get(c, 20);
            borrowed.map(Tracked::number)
        };
        let (_, read) = race(&cache, remove_and_free, borrow_across_a_read);
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_borrow_outlasts_the_guard_that_was_taken_before_its_own() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let drop_out_of_order = |c: &Cache| {
            let (first, second) = (c.pin(), c.pin());
            let borrowed = second.get(&10);
            drop(first);
            borrowed.map(Tracked::number)
        };
        let (_, read) = race(&cache, remove_and_free, drop_out_of_order);
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_removed_value_outlives_a_walk() {
    check_stalls([vec![], vec![(10, 1)]], || {
        let cache = holding(builder(), &[10]);
        let (_, seen) = race(&cache, remove_and_free, entries);
        assert_eq!(settled(&cache), []);
        seen
    });
}
