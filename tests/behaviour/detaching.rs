//! A write detaches its key's load: the cache does not keep the result, and nobody new waits for it.

use std::future::pending;

use larder::Cache;

use crate::forms::*;
use crate::support::*;

/// Key 1 has no value, or one that is due for a refresh.
fn caches() -> impl Iterator<Item = (Cache<u64, u64>, bool)> {
    let settings = POLICIES
        .into_iter()
        .flat_map(|policy| [(policy, false), (policy, true)]);
    settings.map(|(policy, is_refresh)| {
        let (cache, clock, _) = timed(|b| {
            b.max_capacity(100)
                .policy(policy)
                .refresh_after(seconds(10))
        });
        if is_refresh {
            cache.insert(1, 10);
            clock.advance(seconds(10));
        }
        (cache, is_refresh)
    })
}

#[test]
fn after_a_removal_a_caller_loads_for_itself_while_the_old_load_hangs() {
    without_hanging(|| {
        for (hung, next) in Load::with_loaders()
            .zip(Load::all().skip(2))
            .chain(Load::all().zip(Load::all()))
        {
            for remove in Remove::PLAIN {
                for (cache, is_refresh) in caches() {
                    let old = hung.get(&cache, 1, &|| {
                        remove.run(&cache, 1);
                        assert_eq!(elsewhere(|| next.get(&cache, 1, &|| 12)), 12);
                        11
                    });
                    // An `Entry` that finds a value does not load.
                    let expected = if is_refresh && !hung.has_loader() {
                        (10, 10)
                    } else {
                        (11, 12)
                    };
                    assert_eq!(
                        (old, cache.peek(&1).unwrap()),
                        expected,
                        "{hung:?}, {remove:?}"
                    );
                    cache.validate();
                }
            }
        }
    });
}

#[test]
fn after_a_write_no_caller_waits_for_the_old_load() {
    without_hanging(|| {
        for hung in Load::with_loaders() {
            for write in Write::PLAIN {
                for (cache, is_refresh) in caches() {
                    hung.get(&cache, 1, &|| {
                        write.run(&cache, 1, 20);
                        if is_refresh && matches!(write, Write::Update) {
                            // An update leaves the value as due for a refresh as it was.
                            assert_eq!(elsewhere(|| cache.get_with(1, || 20)), 20);
                        }
                        elsewhere(|| assert_needs_no_load(&cache, 1, 20));
                        11
                    });
                    assert_eq!(cache.get(&1), Some(20), "{hung:?}, {write:?}");
                    cache.validate();
                }
            }
        }
    });
}

#[test]
fn a_forgotten_future_blocks_its_key_only_until_that_is_invalidated() {
    without_hanging(|| {
        for form in Load::all().filter(|form| form.is_async) {
            for remove in Remove::PLAIN {
                // Leaked, like the future that borrows it, but where a leak checker finds both.
                static FORGOTTEN: std::sync::Mutex<Vec<Task<'static, Answer<u64>>>> =
                    std::sync::Mutex::new(Vec::new());
                let cache = &*Box::leak(Box::new(Cache::<u64, u64>::new(10)));
                let task = Task::waiting(form.future(cache, 1, Box::pin(pending())));
                FORGOTTEN.lock().unwrap().push(task);
                remove.run(cache, 1);
                assert_eq!(form.get(cache, 1, &|| 12), 12, "{form:?}, {remove:?}");
                assert_eq!((sorted(cache), cache.entry_count()), (vec![(1, 12)], 1));
            }
        }
    });
}

#[test]
fn the_old_and_the_new_load_each_serve_their_own_waiters_whichever_ends_first() {
    for form in Load::with_loaders().filter(|form| form.is_async) {
        for old_ends_first in [false, true] {
            let cache = Cache::<u64, u64>::new(10);
            let start = |value| {
                let owner = Task::waiting(form.future(&cache, 1, Box::pin(later(Ok(Some(value))))));
                let waiter = Task::waiting(form.future(&cache, 1, Box::pin(async { no_load() })));
                (value, owner, waiter)
            };
            let old = start(11);
            cache.invalidate(&1);
            let new = start(12);
            for (value, owner, waiter) in if old_ends_first {
                [old, new]
            } else {
                [new, old]
            } {
                assert_eq!([owner.finish(), waiter.finish()], [Ok(Some(value)); 2]);
                assert_ne!(cache.get(&1), Some(11));
            }
            assert_eq!(cache.get(&1), Some(12));
            cache.validate();
        }
    }
}

#[test]
fn a_tenants_key_that_is_loading_does_not_appear_after_retain() {
    for form in Load::with_loaders() {
        for (cache, _) in caches() {
            (2..10).for_each(|key| cache.insert(key, key));
            let loaded = form.get(&cache, 1, &|| {
                elsewhere(|| cache.retain(|key, _| *key >= 8));
                11
            });
            assert_eq!(
                (loaded, sorted(&cache)),
                (11, vec![(8, 8), (9, 9)]),
                "{form:?}"
            );
            cache.validate();
        }
    }
}

#[test]
fn retain_spares_the_refresh_of_a_value_that_it_keeps_and_of_no_other() {
    for (is_kept, left) in [(true, Some(11)), (false, None)] {
        for (cache, _) in caches().filter(|(_, is_refresh)| *is_refresh) {
            let (refresh, mut calls) = (Task::waiting(cache.get_with_async(1, later(11))), 0);
            cache.retain(|_, value| (calls += 1, *value == 10 && is_kept).1);
            assert_eq!((refresh.finish(), cache.get(&1), calls), (11, left, 1));
            cache.validate();
        }
    }
}

#[test]
fn retain_keys_spares_the_loads_and_refreshes_of_the_keys_that_it_keeps() {
    for (cache, _) in caches() {
        let loads = [1, 2, 3].map(|key| Task::waiting(cache.get_with_async(key, later(11))));
        cache.insert(4, 40);
        cache.insert(5, 50);
        cache.retain_keys(|key| [1, 2, 5].contains(key));
        assert_eq!(loads.map(Task::finish), [11; 3]);
        assert_eq!(sorted(&cache), [(1, 11), (2, 11), (5, 50)]);
        cache.validate();
    }
}
