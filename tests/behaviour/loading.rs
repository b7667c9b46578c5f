//! `get_with` and its by-reference, fallible and optional forms.
//!
//! A test that needs something to happen during a load does it from inside the loader. One that
//! needs a caller to be waiting polls a [`Task`], since nothing shows that a thread has blocked.

use std::borrow::Borrow;
use std::sync::{Arc, Barrier};
use std::thread;

use larder::{Cache, Op, Policy};

use crate::support::*;

#[test]
fn every_form_loads_on_a_miss_and_not_on_a_hit() {
    let cache = Cache::<String, u8>::new(10);
    for load in [|| 1, no_load] {
        let (ok, some) = (|| Ok::<_, ()>(load()), || Some(load()));
        assert_eq!(cache.get_with("a".into(), load), 1);
        assert_eq!(cache.get_with_by_ref("b", load), 1);
        assert_eq!(cache.try_get_with("c".into(), ok), Ok(1));
        assert_eq!(cache.try_get_with_by_ref("d", ok), Ok(1));
        assert_eq!(cache.optionally_get_with("e".into(), some), Some(1));
        assert_eq!(cache.optionally_get_with_by_ref("f", some), Some(1));
    }
    cache.validate();
    assert_eq!(cache.entry_count(), 6);
}

#[test]
fn the_by_ref_forms_make_an_owned_key_only_on_a_miss() {
    #[derive(Hash, PartialEq, Eq)]
    struct Name;
    #[derive(Hash, PartialEq, Eq)]
    struct Owned(Name);
    impl Borrow<Name> for Owned {
        fn borrow(&self) -> &Name {
            &self.0
        }
    }
    impl ToOwned for Name {
        type Owned = Owned;
        fn to_owned(&self) -> Owned {
            panic!("copied")
        }
    }

    let cache = Cache::new(10);
    assert_eq!(panic_of(|| cache.get_with_by_ref(&Name, || 1)), "copied");
    cache.insert(Owned(Name), 1);
    assert_eq!(cache.get_with_by_ref(&Name, no_load), 1);
    assert_eq!(cache.try_get_with_by_ref::<_, ()>(&Name, no_load), Ok(1));
    assert_eq!(cache.optionally_get_with_by_ref(&Name, no_load), Some(1));
    cache.validate();
}

#[test]
fn threads_that_miss_together_share_one_load() {
    without_hanging(|| {
        let cache = Cache::builder().record_stats().build();
        let values = race(8, |thread| {
            cache.get_with(1, || {
                wait_until(|| cache.stats().misses == 8);
                thread
            })
        });
        assert_eq!(values, [cache.get(&1).unwrap(); 8]);
        assert_eq!(cache.stats().loads, 1);
        cache.validate();
    });
}

#[test]
fn a_slow_loader_blocks_only_the_callers_of_its_own_key() {
    without_hanging(|| {
        let cache = weighed(50, Policy::default()).build_with_hasher(Colliding::default());
        cache.get_with(0, || {
            elsewhere(|| {
                assert_eq!(cache.get(&0), None);
                (1..500).for_each(|key| assert_eq!(cache.get_with(key, || 1), 1));
                cache.run_pending_tasks();
                assert_eq!(cache.entry_count(), 50);
            });
            1
        });
        assert_balanced(&cache);
    });
}

#[test]
fn a_load_survives_the_table_growing_and_shrinking_around_it() {
    let cache = Cache::builder().build();
    let mut waiter = None;
    cache.get_with(0, || {
        (1..20_000).for_each(|key| cache.insert(key, key));
        (1..20_000).for_each(|key| cache.invalidate(&key));
        cache.run_pending_tasks();
        let wait = || Task::waiting(cache.get_with_async(0, async { no_load() }));
        waiter = Some(elsewhere(wait));
        7
    });
    assert_eq!(waiter.unwrap().finish(), 7);
    assert_eq!(sorted(&cache), [(0, 7)]);
    cache.validate();
}

#[test]
fn a_loader_may_load_other_keys() {
    fn fibonacci(cache: &Cache<u64, u64>, n: u64) -> u64 {
        cache.get_with(n, || match n {
            0 | 1 => n,
            _ => fibonacci(cache, n - 1) + fibonacci(cache, n - 2),
        })
    }
    without_hanging(|| {
        let cache = Cache::builder().record_stats().build();
        let results = race(4, |_| fibonacci(&cache, 80));
        assert_eq!(results, [23_416_728_348_467_685; 4]);
        assert_eq!(cache.stats().loads, 81);
        cache.validate();
    });
}

#[test]
fn a_loader_that_loads_its_own_key_panics_at_once() {
    without_hanging(|| {
        let cache = Cache::new(10);
        let own_key = || cache.get_with(1, || 0);
        let loaders: [&dyn Fn() -> u8; 5] = [
            &own_key,
            &|| cache.get_with(2, own_key),
            &|| cache.get_all_with([1], |_| [(1, 0)])[&1],
            &|| futures_executor::block_on(cache.get_with_async(1, async { 0 })),
            &|| cache.entry(1).get().unwrap_or(0),
        ];
        for loader in loaders {
            let message = panic_of(|| cache.get_with(1, loader));
            assert!(message.contains("its own key"), "{message}");
            assert_eq!(sorted(&cache), []);
        }
        cache.validate();
    });
}

#[test]
fn a_loader_may_load_the_same_key_in_another_cache() {
    let (near, far) = (Cache::new(10), Cache::new(10));
    assert_eq!(near.get_with(1, || far.get_with(1, || 5) + 1), 6);
    near.validate();
    far.validate();
}

#[test]
fn a_write_during_a_load_wins_and_the_loaders_caller_gets_the_loaded_value() {
    type Write = fn(&Cache<u64, u64>);
    let writes: [(Write, Option<u64>); 7] = [
        (|cache| cache.insert(1, 2), Some(2)),
        (|cache| _ = cache.compute(1, |_| Op::Put(2)), Some(2)),
        (|cache| cache.invalidate(&1), None),
        (|cache| assert_eq!(cache.remove(&1), None), None),
        (|cache| _ = cache.compute(1, |_| Op::Remove), None),
        (|cache| cache.invalidate_all(), None),
        (
            |cache| {
                cache.insert(1, 2);
                cache.invalidate(&1);
            },
            None,
        ),
    ];
    without_hanging(move || {
        for (write, kept) in writes {
            let (cache, _, log) = timed(|builder| builder);
            let loaded = cache.get_with(1, || {
                elsewhere(|| write(&cache));
                assert_eq!(cache.get(&1), kept);
                99
            });
            assert_eq!((loaded, cache.get(&1)), (99, kept));
            cache.validate();
            assert!(log.take().iter().all(|removal| removal.1 != 99));
        }
    });
}

#[test]
fn a_caller_who_arrives_after_an_invalidation_does_not_get_the_overtaken_value() {
    let cache = Cache::new(10);
    let loader = Task::waiting(cache.get_with_async(1, later("stale")));
    let early = Task::waiting(cache.get_with_async(1, async { no_load() }));
    cache.invalidate(&1);
    let late = futures_executor::block_on(cache.get_with_async(1, async { "fresh" }));
    assert_eq!((loader.finish(), early.finish()), ("stale", "stale"));
    assert_eq!((late, cache.get(&1)), ("fresh", Some("fresh")));
    cache.validate();
}

#[test]
fn a_caller_who_arrives_after_an_insert_gets_it_without_waiting_for_the_load() {
    let cache = Cache::new(10);
    cache.get_with(1, || {
        cache.insert(1, "inserted");
        assert_eq!(cache.get_with(1, no_load), "inserted");
        "loaded"
    });
    cache.validate();
}

#[test]
fn an_error_reaches_the_waiters_and_is_not_cached() {
    let cache = Cache::<u8, u8>::new(10);
    let wait = || Task::waiting(cache.try_get_with_async::<&str>(1, async { no_load() }));
    let mut waiters = Vec::new();
    let result = cache.try_get_with(1, || {
        waiters.extend([elsewhere(wait), elsewhere(wait)]);
        Err("down")
    });
    let error = result.unwrap_err();
    for waiter in waiters {
        assert!(Arc::ptr_eq(&waiter.finish().unwrap_err(), &error));
    }
    assert_eq!(cache.try_get_with(1, || Ok::<_, &str>(5)), Ok(5));
    cache.validate();
}

#[test]
fn an_error_reaches_blocked_threads() {
    without_hanging(|| {
        let cache = Cache::<u8, u8>::new(10);
        // A thread that comes too late loads for itself, so this goes on until one has waited.
        wait_until(|| {
            let errors = race(4, |thread| {
                let load = || {
                    (0..10).for_each(|_| thread::yield_now());
                    Err(thread)
                };
                *cache.try_get_with(1, load).unwrap_err()
            });
            errors != [0, 1, 2, 3]
        });
        cache.validate();
    });
}

#[test]
fn none_reaches_the_waiters_and_is_not_cached() {
    let cache = Cache::new(10);
    let loader = Task::waiting(cache.optionally_get_with_async(1, later(None)));
    let waiter = Task::waiting(cache.optionally_get_with_async(1, async { no_load() }));
    assert_eq!((loader.finish(), waiter.finish()), (None, None));
    assert_eq!(cache.optionally_get_with(1, || Some(5)), Some(5));
    cache.validate();
}

#[test]
fn a_waiter_that_cannot_return_the_error_loads_for_itself() {
    let cache = Cache::new(10);
    let loader = Task::waiting(cache.try_get_with_async(1, later(Err("down"))));
    let other_error = Task::waiting(cache.try_get_with_async(1, async { Err(404) }));
    let infallible = Task::waiting(cache.get_with_async(1, async { 5 }));
    assert_eq!(loader.finish(), Err(Arc::new("down")));
    assert_eq!(other_error.finish(), Err(Arc::new(404)));
    assert_eq!((infallible.finish(), cache.get(&1)), (5, Some(5)));
    cache.validate();
}

#[test]
fn when_the_loader_panics_exactly_one_waiting_thread_takes_over() {
    without_hanging(|| {
        let cache = Cache::builder().record_stats().build();
        let loading = Barrier::new(5);
        let values = race(5, |thread| {
            if thread == 0 {
                let doomed = || {
                    loading.wait();
                    wait_until(|| cache.stats().misses == 5);
                    panic!("broken")
                };
                assert_eq!(panic_of(|| cache.get_with(1, doomed)), "broken");
            } else {
                loading.wait();
            }
            cache.get_with(1, || thread)
        });
        assert_eq!(values, [cache.get(&1).unwrap(); 5]);
        assert_eq!((cache.stats().loads, cache.stats().load_failures), (2, 1));
        cache.validate();
    });
}

#[test]
fn waiters_get_a_value_that_the_cache_does_not_keep() {
    let too_small = weighed(10, Policy::default());
    let too_brief = Cache::builder().time_to_live(seconds(0));
    for cache in [too_small.build(), too_brief.build()] {
        let loader = Task::waiting(cache.get_with_async(1, later(11)));
        let waiter = Task::waiting(cache.get_with_async(1, async { no_load() }));
        assert_eq!(loader.finish(), 11);
        cache.run_pending_tasks();
        assert_eq!((cache.get(&1), waiter.finish()), (None, 11));
        cache.validate();
    }
}
