//! One load per key: loaders, waiters, and the writes that overtake them.

use loom::future::block_on;

use crate::harness::*;

fn get_with_async(cache: &Cache, value: u32) -> u32 {
    block_on(cache.get_with_async(10.into(), async { value.into() })).number()
}

/// An empty cache in which key 10 is being loaded.
fn loading(result: Result<u32, Failure>) -> (Cache, Loading) {
    let cache = holding(builder(), &[]);
    let load = Loading::begin(&cache, 10, result);
    (cache, load)
}

#[test]
fn two_callers_share_one_load() {
    check([1, 2], || {
        let cache = holding(builder(), &[]);
        let (a, b) = race(&cache, |c| get_with(c, 1), |c| get_with(c, 2));
        assert_eq!((b, settled(&cache)), (a, vec![(10, a)]));
        a
    });
}

#[test]
fn a_caller_who_arrives_as_a_load_completes_does_not_load_again() {
    check([(Ok(1), 1)], || {
        let (cache, load) = loading(Ok(1));
        let values = race(
            &cache,
            |c| unfenced(c, || load.finish()),
            |c| get_with(c, 2),
        );
        assert_eq!(settled(&cache), [(10, 1)]);
        values
    });
}

#[test]
fn a_waiting_task_is_woken() {
    check([(Ok(1), 1)], || {
        let (cache, load) = loading(Ok(1));
        let values = race(&cache, |_| load.finish(), |c| get_with_async(c, 2));
        assert_eq!(settled(&cache), [(10, 1)]);
        values
    });
}

#[test]
fn a_waiting_task_that_is_dropped_as_the_load_ends_leaves_nothing() {
    check([vec![(10, 1)]], || {
        let (cache, load) = loading(Ok(1));
        let waiter = Loading::begin(&cache, 10, Ok(2));
        race(&cache, |_| load.finish(), |_| drop(waiter)).0.unwrap();
        settled(&cache)
    });
}

#[test]
fn a_read_during_a_load_sees_nothing_or_the_value() {
    check([None, Some(1)], || {
        let (cache, load) = loading(Ok(1));
        race(&cache, |_| load.finish(), |c| get(c, 10)).1
    });
}

#[test]
fn an_insert_during_a_load_wins() {
    check([Ok(1)], || {
        let (cache, load) = loading(Ok(1));
        let (loaded, _) = race(&cache, |_| load.finish(), |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        loaded
    });
}

#[test]
fn an_insert_as_a_load_begins_wins() {
    check([1, 2], || {
        let cache = holding(builder(), &[]);
        let (value, _) = race(&cache, |c| get_with(c, 1), |c| insert(c, 10, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

#[test]
fn an_invalidation_during_a_load_wins() {
    check([Ok(1)], || {
        let (cache, load) = loading(Ok(1));
        let (loaded, _) = race(&cache, |_| load.finish(), |c| c.invalidate(&10));
        assert_eq!(settled(&cache), []);
        loaded
    });
}

#[test]
fn invalidate_all_during_a_load_wins() {
    check([Ok(1)], || {
        let (cache, load) = loading(Ok(1));
        let (loaded, _) = race(&cache, |_| load.finish(), Cache::invalidate_all);
        assert_eq!(settled(&cache), []);
        loaded
    });
}

#[test]
fn a_caller_after_an_invalidation_never_gets_the_overtaken_value() {
    check([(Ok(1), 2)], || {
        let (cache, load) = loading(Ok(1));
        cache.invalidate(&10);
        let values = race(&cache, |_| load.finish(), |c| get_with(c, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        values
    });
}

#[test]
fn a_caller_after_an_invalidation_does_not_wait_for_a_load_that_hangs() {
    check([2], || {
        let (cache, load) = loading(Ok(1));
        let invalidate_and_load = |c: &Cache| {
            c.invalidate(&10);
            get_with(c, 2)
        };
        let (value, _) = race(&cache, invalidate_and_load, Cache::run_pending_tasks);
        assert_eq!(load.finish(), Ok(1));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

#[test]
fn a_caller_who_joins_a_load_as_it_is_detached_is_woken_or_loads() {
    check([(1, vec![]), (2, vec![(10, 2)])], || {
        let (cache, load) = loading(Ok(1));
        let detach_and_finish = |c: &Cache| {
            c.invalidate(&10);
            load.finish()
        };
        let (_, value) = race(&cache, detach_and_finish, |c| get_with(c, 2));
        (value, settled(&cache))
    });
}

#[test]
fn a_waiting_thread_takes_over_an_abandoned_load() {
    check([2], || {
        let (cache, load) = loading(Ok(1));
        let (_, value) = race(&cache, |_| drop(load), |c| get_with(c, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

#[test]
fn a_waiting_task_takes_over_an_abandoned_load() {
    check([2], || {
        let (cache, load) = loading(Ok(1));
        let (_, value) = race(&cache, |_| drop(load), |c| get_with_async(c, 2));
        assert_eq!(settled(&cache), [(10, 2)]);
        value
    });
}

#[test]
fn an_error_reaches_a_waiter_and_is_not_cached() {
    check([(Err(Failure), vec![]), (Ok(2), vec![(10, 2)])], || {
        let (cache, load) = loading(Err(Failure));
        let try_get = |c: &Cache| numbers(c.try_get_with(10.into(), || Ok(2.into())));
        let (failed, result) = race(&cache, |_| load.finish(), try_get);
        assert_eq!(failed, Err(Failure));
        (result, settled(&cache))
    });
}

#[test]
#[allow(clippy::mutable_key_type)]
fn bulk_loads_in_opposite_orders_do_not_wait_for_each_other() {
    check_stalls([[1, 1], [1, 2], [2, 2]], || {
        let cache = holding(builder(), &[]);
        let get_all = |keys: [u32; 2], value: u32| {
            move |c: &Cache| {
                let load = |missing: Vec<_>| missing.into_iter().map(|key| (key, value.into()));
                let values = c.get_all_with(keys.map(Tracked::from), load);
                [10, 20].map(|key| values[&key.into()].number())
            }
        };
        let (a, b) = race(&cache, get_all([10, 20], 1), get_all([20, 10], 2));
        assert_eq!(a, b);
        a
    });
}
