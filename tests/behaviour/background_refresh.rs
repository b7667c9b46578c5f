//! `refresh_in_background`.

use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver};

use larder::RemovalCause::{Explicit, Replaced};
use larder::{Cache, Entry, ManualClock};

use crate::forms::*;
use crate::support::*;

type Started = Receiver<Entry<u64, u64>>;

/// Key 1 has the value 10, is just due for a refresh, and expires in 90 seconds.
fn due() -> (Cache<u64, u64>, ManualClock, Log, Started) {
    let (start, started) = mpsc::channel();
    let (cache, clock, log) = timed(|builder| {
        let builder = builder
            .refresh_after(seconds(10))
            .time_to_live(seconds(100));
        builder
            .record_stats()
            .refresh_in_background(move |entry| start.send(entry).unwrap())
    });
    assert_eq!(cache.get_with(1, || 10), 10);
    clock.advance(seconds(10) - NANOSECOND);
    assert_needs_no_load(&cache, 1, 10);
    clock.advance(NANOSECOND);
    assert!(!sightings(&cache, 1).contains(&false));
    assert!(started.try_recv().is_err());
    (cache, clock, log, started)
}

#[test]
fn every_loading_call_returns_the_old_value_and_one_entry_is_handed_out() {
    for form in Load::with_loaders() {
        let (cache, clock, log, started) = due();
        assert_eq!(form.get(&cache, 1, &no_load), 10);
        let entry = started.try_recv().unwrap();
        assert_eq!((entry.key(), entry.get()), (&1, Some(10)));
        clock.advance(seconds(30));
        assert_eq!(race(2, |_| form.get(&cache, 1, &no_load)), [10; 2]);
        assert!(entry.insert(11));
        assert_needs_no_load(&cache, 1, 11);
        assert!(started.try_recv().is_err(), "{form:?}");

        cache.validate();
        let stats = cache.stats();
        assert_eq!(
            (stats.loads, stats.load_failures, stats.load_time),
            (2, 0, seconds(30))
        );
        assert_eq!(cache.remaining_ttl(&1), Some(seconds(100)));
        assert_eq!(log.take(), [(1, 10, Replaced)]);
    }
}

#[test]
fn dropping_the_entry_is_a_failed_refresh_and_backs_off() {
    let (cache, clock, _, started) = due();
    for failures in 1..=3 {
        for _ in 0..100 {
            assert_eq!(cache.get_with(1, no_load), 10);
            started.try_iter().for_each(drop);
        }
        assert_eq!(cache.stats().load_failures, failures);
        clock.advance(seconds(10));
    }
    cache.validate();
}

#[test]
fn a_panic_in_the_closure_is_a_failed_refresh_that_the_caller_does_not_see() {
    let (cache, clock, _) = timed(|builder| {
        builder
            .refresh_after(seconds(10))
            .record_stats()
            .refresh_in_background(|_| panic!("no runtime"))
    });
    cache.insert(1, 10);
    clock.advance(seconds(10));
    assert_needs_no_load(&cache, 1, 10);
    assert_eq!(cache.stats().load_failures, 1);
    cache.validate();
}

#[test]
fn the_entry_can_remove_the_value_and_loses_to_a_write() {
    let (cache, _, log, started) = due();
    cache.get_with(1, no_load);
    started.try_recv().unwrap().remove();
    assert_eq!((cache.get(&1), log.take()), (None, vec![(1, 10, Explicit)]));
    cache.validate();

    let (cache, _, _, started) = due();
    cache.get_with(1, no_load);
    cache.insert(1, 20);
    assert!(!started.try_recv().unwrap().insert(11));
    assert_eq!(cache.get(&1), Some(20));
    cache.validate();
}

#[test]
fn once_the_old_value_is_gone_the_next_caller_loads_for_itself() {
    type Ending = fn(&Cache<u64, u64>, &ManualClock);
    let endings: [Ending; 3] = [
        |_, clock| clock.advance(seconds(90)),
        |cache, clock| (clock.advance(seconds(90)), cache.run_pending_tasks()).1,
        |cache, _| {
            [0, 10]
                .into_iter()
                .for_each(|size| cache.set_max_capacity(size))
        },
    ];
    for (form, end) in Load::all().flat_map(|form| endings.map(|end| (form, end))) {
        let (cache, clock, _, started) = due();
        cache.get_with(1, no_load);
        let hung = started.try_recv().unwrap();
        end(&cache, &clock);
        let loader = cache.clone();
        without_hanging(move || assert_eq!(form.get(&loader, 1, &|| 12), 12, "{form:?}"));
        assert_eq!((hung.insert(11), cache.get(&1)), (false, Some(12)));
        cache.validate();
    }
}

#[test]
fn a_refresh_that_nobody_has_overtaken_is_kept_though_the_old_value_is_gone() {
    let (cache, clock, _, started) = due();
    cache.get_with(1, no_load);
    clock.advance(seconds(90));
    cache.run_pending_tasks();
    assert_eq!(cache.get(&1), None);
    assert!(started.try_recv().unwrap().insert(11));
    assert_eq!(cache.get(&1), Some(11));
    cache.validate();
}

#[test]
fn a_bulk_load_hands_out_what_is_due_and_loads_only_what_is_missing() {
    let (cache, _, _, started) = due();
    let values = cache.get_all_with([1, 2], |keys| {
        assert_eq!(keys, [2]);
        [(2, 20)]
    });
    assert_eq!(values, HashMap::from([(1, 10), (2, 20)]));
    assert_eq!(
        Vec::from_iter(started.try_iter().map(|entry| *entry.key())),
        [1]
    );
    cache.validate();
}

#[test]
fn the_closure_may_insert_at_once_and_keeps_no_cache_alive() {
    let census = Census::default();
    let source = census.clone();
    let cache = Cache::<u64, Token>::builder()
        .refresh_after(seconds(0))
        .refresh_in_background(move |entry| assert!(entry.insert(source.token())))
        .build();
    let old = Token::default();
    cache.insert(1, Token::clone(&old));
    assert!(Token::ptr_eq(&cache.get_with(1, no_load), &old));
    assert!(Token::ptr_eq(&cache.get(&1).unwrap(), &census.token()));
    drop(cache);
    assert_eq!(census.alive(), 0);
}

#[test]
fn on_tokio_a_key_has_one_refresh_at_a_time_and_never_goes_back() {
    let (starts, ends, overlaps) = (Count::default(), Count::default(), Count::default());
    let overlapped = overlaps.clone();
    let cache = Cache::<u64, u64>::builder()
        .refresh_after(seconds(0))
        .refresh_in_background(move |entry| {
            if starts.bump() != ends.get() + 1 {
                overlapped.bump();
            }
            let ends = ends.clone();
            tokio::spawn(async move {
                let next = later(entry.get().unwrap() + 1).await;
                ends.bump();
                entry.insert(next)
            });
        })
        .build();
    cache.insert(1, 0);
    on_tokio(8, move |_| {
        let cache = cache.clone();
        async move {
            let mut seen = 0;
            while seen < 200 {
                let value = cache.get_with_async(1, async { no_load() }).await;
                assert!(value >= std::mem::replace(&mut seen, value));
                tokio::task::yield_now().await;
            }
        }
    });
    assert_eq!(overlaps.get(), 0);
}
