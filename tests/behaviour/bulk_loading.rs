//! `get_all_with`.

use std::collections::HashMap;
use std::future::pending;

use larder::{Cache, Policy};

use crate::forms::Down;
use crate::support::*;

fn tenfold(keys: Vec<u64>) -> Vec<(u64, u64)> {
    keys.into_iter().map(|key| (key, key * 10)).collect()
}

#[test]
fn one_call_loads_all_that_is_missing_and_each_key_once() {
    let cache = Cache::new(10);
    cache.insert(2, 0);
    let mut calls = Vec::new();
    let values = cache.get_all_with([3, 2, 1, 3], |missing| {
        calls.push(missing.clone());
        tenfold(missing)
    });
    assert_eq!(calls, [[3, 1]]);
    assert_eq!(values, HashMap::from([(1, 10), (2, 0), (3, 30)]));
    assert_eq!(cache.get_all_with(1..=3, |_| no_load::<Vec<_>>()), values);
    assert!(cache.get_all_with([], |_| no_load::<Vec<_>>()).is_empty());
    cache.validate();
}

#[test]
fn keys_left_out_are_absent_and_pairs_not_asked_for_are_ignored() {
    let cache = Cache::new(10);
    let values = cache.get_all_with([1, 2], |_| [(1, 10), (7, 70)]);
    assert_eq!(values, HashMap::from([(1, 10)]));
    assert_eq!(sorted(&cache), [(1, 10)]);
    cache.validate();
}

#[test]
fn all_values_are_returned_even_if_few_fit() {
    let cache = Cache::builder().max_capacity(3).build();
    let values = cache.get_all_with(0..2_000, tenfold);
    assert_eq!(values, HashMap::from_iter(tenfold((0..2_000).collect())));
    cache.validate();
    assert_eq!(cache.entry_count(), 3);
}

#[test]
fn a_key_that_another_caller_is_loading_is_waited_for() {
    without_hanging(|| {
        let cache = Cache::new(10);
        let mut other = Some(Task::waiting(cache.get_with_async(1, later(7))));
        let values = cache.get_all_with([1, 2], |missing| {
            assert_eq!(missing, [2]);
            other.take().unwrap().finish();
            tenfold(missing)
        });
        assert_eq!(values, HashMap::from([(1, 7), (2, 20)]));
        cache.validate();
    });
}

#[test]
fn a_key_whose_other_load_is_abandoned_is_loaded_in_a_second_call() {
    without_hanging(|| {
        let cache = Cache::new(10);
        let mut other = Some(Task::waiting(cache.get_with_async(1, pending())));
        let mut calls = Vec::new();
        let values = cache.get_all_with([1, 2], |missing| {
            other = None;
            calls.push(missing.clone());
            tenfold(missing)
        });
        assert_eq!(calls, [[2], [1]]);
        assert_eq!(values, HashMap::from([(1, 10), (2, 20)]));
        cache.validate();
    });
}

#[test]
fn single_callers_wait_for_a_bulk_load_and_take_over_what_it_leaves_out() {
    let cache = Cache::new(10);
    let mut waiters = Vec::new();
    cache.get_all_with([1, 2], |_| {
        let wait = |key| Task::waiting(cache.get_with_async(key, async { 0 }));
        waiters.extend(elsewhere(|| [1, 2].map(wait)));
        [(1, 10)]
    });
    assert_eq!(
        Vec::from_iter(waiters.into_iter().map(Task::finish)),
        [10, 0]
    );
    cache.validate();
}

#[test]
fn a_write_during_a_bulk_load_wins_for_its_key_alone() {
    let cache = Cache::new(10);
    let values = cache.get_all_with(1..=3, |missing| {
        cache.insert(1, 0);
        cache.invalidate(&2);
        tenfold(missing)
    });
    assert_eq!(values, HashMap::from([(1, 10), (2, 20), (3, 30)]));
    assert_eq!(sorted(&cache), [(1, 0), (3, 30)]);
    cache.validate();
}

#[test]
fn a_panic_in_a_bulk_load_releases_every_key() {
    without_hanging(|| {
        let cache = weighed(1_000, Policy::default()).build();
        let broken = |_| -> Vec<_> { panic!("broken") };
        assert_eq!(panic_of(|| cache.get_all_with(0..5, broken)), "broken");
        assert_balanced(&cache);
        assert_eq!(elsewhere(|| cache.get_all_with(0..5, tenfold)).len(), 5);
        assert_balanced(&cache);
    });
}

#[test]
fn an_error_reaches_the_waiters_of_every_key_and_nothing_is_cached() {
    let cache = Cache::<u64, u64>::new(100);
    cache.insert(0, 0);
    let failure = |_| later(Err::<Vec<(u64, u64)>, _>(Down));
    let bulk = Task::waiting(cache.try_get_all_with_async(0..3, failure));
    let single = Task::waiting(cache.try_get_with_async(1, async { no_load::<Result<_, Down>>() }));
    let other = Task::waiting(
        cache.try_get_all_with_async([2], |_| async { no_load::<Result<Vec<_>, Down>>() }),
    );
    assert_eq!(bulk.finish(), Err(Down.into()));
    assert_eq!(
        (single.finish(), other.finish()),
        (Err(Down.into()), Err(Down.into()))
    );
    assert_eq!(sorted(&cache), [(0, 0)]);
    cache.validate();
}

#[test]
fn dropping_a_bulk_future_releases_every_key() {
    let cache = Cache::<u64, u64>::new(100);
    let hung = Task::waiting(cache.get_all_with_async(0..3, |_| std::future::pending::<Vec<_>>()));
    let waiter = Task::waiting(
        cache.get_all_with_async(1..3, |keys| async { keys.into_iter().map(|key| (key, 1)) }),
    );
    drop(hung);
    assert_eq!((waiter.finish().len(), cache.get_with(0, || 2)), (2, 2));
    cache.validate();
}

#[test]
fn overlapping_bulk_loads_on_tokio_load_each_key_once() {
    let (cache, loaded) = (Cache::<u64, u64>::new(1_000), Count::default());
    on_tokio(16, move |task| {
        let (cache, loaded) = (cache.clone(), loaded.clone());
        async move {
            let mut keys = Vec::from_iter(0..200);
            fastrand::Rng::with_seed(task).shuffle(&mut keys);
            for keys in keys.chunks(20) {
                let values = cache.get_all_with_async(keys.to_vec(), |missing| {
                    missing.iter().for_each(|_| _ = loaded.bump());
                    later(Vec::from_iter(
                        missing.into_iter().map(|key| (key, key + 1)),
                    ))
                });
                let values = values.await;
                assert!(keys.iter().all(|key| values[key] == key + 1));
            }
            assert_eq!(loaded.get(), 200);
        }
    });
}
