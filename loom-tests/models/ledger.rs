//! Each thread counts what it links and unlinks, and a pass adds that up. `settled` compares the sum
//! with the table.

use crate::harness::*;

#[test]
fn a_removal_that_is_counted_before_its_insertion_leaves_nothing_behind() {
    check([(None, vec![(10, 1)]), (Some(1), vec![])], || {
        let cache = holding(builder(), &[]);
        let (_, removed) = race(&cache, |c| insert(c, 10, 1), |c| remove(c, 10));
        (removed, settled(&cache))
    });
}

#[test]
fn overwrites_counted_in_either_order_leave_the_weight_of_the_last() {
    check([2, 3], || {
        let cache = holding(by_value(builder()), &[10]);
        race(&cache, |c| insert(c, 10, 2), |c| insert(c, 10, 3));
        let [(10, value)] = settled(&cache)[..] else {
            panic!("the key has no value, or two");
        };
        assert_eq!(cache.weighted_size(), value.into());
        value
    });
}

/// A cache that is exactly full, and would evict key 20 first.
fn full() -> Cache {
    let cache = holding(by_value(lru(1000)).initial_capacity(4), &[]);
    insert(&cache, 20, 999);
    insert(&cache, 10, 1);
    cache.run_pending_tasks();
    cache
}

#[test]
fn an_insert_into_the_room_that_another_thread_made_evicts_nothing() {
    check([vec![(20, 999), (30, 1)]], || {
        let cache = full();
        let (tell, removed) = signal();
        let remove_first = move |c: &Cache| {
            c.invalidate(&10);
            tell();
        };
        let insert_then = move |c: &Cache| {
            removed();
            insert(c, 30, 1);
            c.run_pending_tasks();
        };
        race(&cache, remove_first, insert_then);
        settled(&cache)
    });
}

#[test]
fn a_pass_counts_no_insert_without_the_removal_that_made_room_for_it() {
    check_stalls([vec![(20, 999), (30, 1)]], || {
        let cache = full();
        let exchange = |c: &Cache| {
            unfenced(c, || {
                c.invalidate(&10);
                insert(c, 30, 1);
            });
        };
        race(&cache, Cache::run_pending_tasks, exchange);
        settled(&cache)
    });
}
