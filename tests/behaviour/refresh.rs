//! `refresh_after`.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_executor::block_on;
use larder::RemovalCause::{Explicit, Replaced};
use larder::{Cache, ManualClock};

use crate::forms::*;
use crate::support::*;

/// Key 1 has the value 10, is just due for a refresh, and expires in 90 seconds.
fn due() -> (Cache<u64, u64>, ManualClock, Log) {
    let (cache, clock, log) = timed(|b| b.refresh_after(seconds(10)).time_to_live(seconds(100)));
    cache.insert(1, 10);
    clock.advance(seconds(10) - NANOSECOND);
    assert_eq!(cache.get_with(1, no_load), 10);
    clock.advance(NANOSECOND);
    (cache, clock, log)
}

#[test]
fn the_first_caller_past_the_age_reloads_while_all_others_get_the_old_value() {
    without_hanging(|| {
        let (cache, _, log) = due();
        assert_eq!(cache.get(&1), Some(10));
        let refreshed = cache.get_with(1, || {
            assert_eq!(race(3, |_| cache.get_with(1, no_load)), [10; 3]);
            assert_eq!(block_on(cache.get_with_async(1, async { no_load() })), 10);
            assert_eq!(sorted(&cache), [(1, 10)]);
            11
        });
        assert_eq!((refreshed, cache.get_with(1, no_load)), (11, 11));
        cache.validate();
        assert_eq!(log.take(), [(1, 10, Replaced)]);
    });
}

#[test]
fn a_refresh_restarts_the_age_and_the_time_to_live() {
    let (cache, clock, _) = due();
    assert_eq!(block_on(cache.get_with_async(1, later(11))), 11);
    clock.advance(seconds(9));
    assert_eq!(cache.get_with(1, no_load), 11);
    clock.advance(seconds(90));
    cache.validate();
    assert_eq!(cache.get(&1), Some(11));
}

#[test]
fn a_failed_refresh_keeps_the_old_value_and_a_later_caller_tries_again() {
    let failures: [fn(&Cache<u64, u64>); 3] = [
        |cache| assert_eq!(cache.try_get_with(1, || Err("down")), Ok(10)),
        |cache| assert_eq!(panic_of(|| cache.get_with(1, || panic!("no"))), "no"),
        |cache| drop(Task::waiting(cache.get_with_async(1, pending()))),
    ];
    for fail in failures {
        let (cache, clock, log) = due();
        fail(&cache);
        cache.validate();
        assert_eq!((cache.get_with(1, no_load), log.take()), (10, vec![]));
        clock.advance(seconds(1));
        assert_eq!(cache.get_with(1, || 11), 11);
        cache.validate();
    }
}

#[test]
fn failed_refreshes_do_not_keep_a_value_beyond_its_deadline() {
    let (cache, clock, _) = due();
    assert_eq!(cache.try_get_with(1, || Err("down")), Ok(10));
    clock.advance(seconds(90));
    assert_eq!(cache.try_get_with(1, || Err("down")), Err(Arc::new("down")));
    cache.validate();
}

#[test]
fn a_refresh_that_fails_after_the_old_value_has_gone_returns_the_error() {
    type Ending = fn(&Cache<u64, u64>, &ManualClock);
    let endings: [Ending; 2] = [
        |_, clock| clock.advance(seconds(90)),
        |cache, _| cache.invalidate(&1),
    ];
    for end in endings {
        let (cache, clock, _) = due();
        let result = cache.try_get_with(1, || {
            end(&cache, &clock);
            Err("timed out")
        });
        assert_eq!(result, Err(Arc::new("timed out")));
        cache.validate();
    }
}

#[test]
fn a_write_during_a_refresh_wins() {
    type Write = fn(&Cache<u64, u64>);
    let writes: [(Write, Option<u64>); 3] = [
        (|cache| cache.insert(1, 20), Some(20)),
        (|cache| cache.invalidate(&1), None),
        (|cache| cache.invalidate_all(), None),
    ];
    for (write, kept) in writes {
        let (cache, _, _) = due();
        let refresh = Task::waiting(cache.get_with_async(1, later(11)));
        write(&cache);
        assert_eq!((refresh.finish(), cache.get(&1)), (11, kept));
        cache.validate();
    }
}

#[test]
fn a_caller_who_finds_the_value_expired_during_its_refresh_waits_for_the_refresh() {
    let (cache, clock, _) = due();
    let refresh = Task::waiting(cache.get_with_async(1, later(11)));
    clock.advance(seconds(90));
    let waiter = Task::waiting(cache.get_with_async(1, async { no_load() }));
    assert_eq!((refresh.finish(), waiter.finish()), (11, 11));
    cache.validate();
}

#[test]
fn a_bulk_load_refreshes_what_is_due_along_with_what_is_missing() {
    let (cache, _, _) = due();
    cache.insert(2, 20);
    let values = cache.get_all_with(1..=3, |keys| {
        assert_eq!(keys, [1, 3]);
        [(1, 11), (3, 30)]
    });
    assert_eq!(values, HashMap::from([(1, 11), (2, 20), (3, 30)]));
    cache.validate();
}

#[test]
fn an_age_of_zero_reloads_every_time() {
    let (cache, _, _) = timed(|b| b.refresh_after(Duration::ZERO));
    (0..5).for_each(|value| assert_eq!(cache.get_with(1, || value), value));
    assert_eq!(cache.get(&1), Some(4));
    cache.validate();
}

#[test]
fn a_refresh_that_finds_nothing_removes_the_value() {
    for form in Load::all().filter(Load::can_find_nothing) {
        let (cache, _, log) = due();
        assert_eq!(form.run(&cache, 1, &|| Ok(None)), Ok(None), "{form:?}");
        assert_eq!((cache.get(&1), cache.entry_count()), (None, 0));
        assert_eq!(log.take(), [(1, 10, Explicit)]);
        cache.validate();
    }
}

#[test]
fn a_refresh_that_finds_nothing_leaves_a_newer_value_alone() {
    for form in Load::all().filter(Load::can_find_nothing) {
        for write in Write::PLAIN {
            let (cache, _, _) = due();
            let result = form.run(&cache, 1, &|| {
                write.run(&cache, 1, 20);
                Ok(None)
            });
            assert_eq!(
                (result, cache.get(&1)),
                (Ok(None), Some(20)),
                "{form:?}, {write:?}"
            );
            cache.validate();
        }
    }
}

#[test]
fn failed_refreshes_back_off_up_to_the_interval_and_a_success_starts_over() {
    for age in [Duration::from_millis(160), seconds(10), seconds(3_600)] {
        for form in Load::all().filter(Load::can_fail) {
            let (cache, clock, _) = timed(|b| b.refresh_after(age));
            let calls = Count::default();
            let ask = || {
                let result = form.run(&cache, 1, &|| Err(Down).inspect_err(|_| _ = calls.bump()));
                assert_eq!(result, Ok(Some(10)), "{form:?}");
                calls.get()
            };
            // In sixteenths of the interval.
            let next_pause = || {
                let before = calls.get();
                (1..=16).find(|_| {
                    clock.advance(age / 16);
                    ask() > before
                })
            };
            cache.insert(1, 10);
            for _ in 0..2 {
                clock.advance(age);
                let before = calls.get();
                assert!((0..100).all(|_| ask() == before + 1));
                let pauses = Vec::from_iter((0..16).map(|_| next_pause().unwrap()));
                assert!(pauses.is_sorted(), "{pauses:?}");
                assert_eq!((pauses[0], pauses[15]), (1, 16));
                clock.advance(age);
                assert_eq!(form.get(&cache, 1, &|| 10), 10);
            }
            cache.validate();
        }
    }
}

#[test]
fn one_keys_failure_delays_no_other_keys_refresh() {
    let (cache, clock, _) = timed(|b| b.refresh_after(seconds(10)));
    (1..=3).for_each(|key| cache.insert(key, 10));
    clock.advance(seconds(10));
    let values = cache.try_get_all_with([1, 2], |_| Err::<[(u64, u64); 0], _>(Down));
    assert_eq!(values, Ok(HashMap::from([(1, 10), (2, 10)])));
    assert_eq!(
        [1, 2, 3].map(|key| cache.get_with(key, || 11)),
        [10, 10, 11]
    );
    cache.validate();
}

#[test]
fn a_refresh_that_outlasts_the_old_value_is_kept() {
    type Ending = fn(&Cache<u64, u64>, &ManualClock);
    let endings: [Ending; 4] = [
        |cache, clock| {
            clock.advance(seconds(200));
            cache.run_pending_tasks();
        },
        |cache, clock| {
            clock.advance(seconds(200));
            (2..600).for_each(|key| cache.insert(2 + key % 3, key));
        },
        |cache, clock| {
            clock.advance(seconds(200));
            assert!(!sightings(cache, 1).contains(&true));
            assert!(!cache.set_ttl(&1, seconds(1)));
        },
        |cache, _| {
            [0, 100]
                .into_iter()
                .for_each(|size| cache.set_max_capacity(size))
        },
    ];
    for policy in POLICIES {
        for form in Load::with_loaders() {
            for end in endings {
                let (cache, clock, log) = timed(|b| {
                    let builder = b.max_capacity(100).policy(policy);
                    builder
                        .refresh_after(seconds(10))
                        .time_to_live(seconds(100))
                });
                cache.insert(1, 10);
                clock.advance(seconds(10));
                form.get(&cache, 1, &|| {
                    end(&cache, &clock);
                    11
                });
                cache.validate();
                assert_eq!(cache.get(&1), Some(11), "{form:?}");
                assert_eq!(cache.remaining_ttl(&1), Some(seconds(100)));
                let heard = Vec::from_iter(log.take().into_iter().filter(|heard| heard.0 == 1));
                assert!(
                    matches!(heard[..], [(1, 10, cause)] if cause.was_evicted()),
                    "{heard:?}"
                );
            }
        }
    }
}
