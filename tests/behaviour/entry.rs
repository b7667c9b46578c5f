//! `Entry`: a turn at one key.

use std::sync::mpsc;

use futures_executor::block_on;
use larder::RemovalCause::{Explicit, Replaced};
use larder::{Cache, Entry};

use crate::forms::*;
use crate::support::*;

#[test]
fn an_entry_reads_inserts_and_removes() {
    let (cache, clock, log) = timed(|b| b.time_to_live(seconds(60)));
    let entry = cache.entry(1);
    assert_eq!(
        (entry.key(), entry.get(), cache.entry_count()),
        (&1, None, 0)
    );
    assert_eq!(format!("{entry:?}"), "Entry { key: 1, .. }");
    // The lifetime starts with the insert.
    clock.advance(seconds(30));
    assert!(entry.insert(10));
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(60)));

    let entry = block_on(cache.entry_async(1));
    assert_eq!((entry.get(), cache.entry_count()), (Some(10), 1));
    assert!(entry.insert_with_ttl(11, seconds(100)));
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(100)));
    cache.entry(1).remove();
    cache.entry(2).remove();
    assert_eq!(sorted(&cache), []);
    assert_eq!(log.take(), [(1, 10, Replaced), (1, 11, Explicit)]);
    cache.validate();
}

#[test]
fn an_entry_can_give_a_deadline_in_a_cache_without_expiry() {
    let clock = larder::ManualClock::new();
    let cache = Cache::<u64, u64>::builder().clock(clock.clone()).build();
    cache.insert(1, 10);
    (1..=2).for_each(|key| assert!(cache.entry(key).insert_with_ttl(11, seconds(5))));
    assert_eq!(sorted(&cache), [(1, 11), (2, 11)]);
    clock.advance(seconds(5));
    cache.validate();
    assert_eq!(sorted(&cache), []);
}

#[test]
fn dropping_an_entry_changes_nothing_and_lets_the_next_caller_in() {
    let (cache, clock, log) = timed(|b| b.time_to_live(seconds(60)).record_stats());
    cache.insert(1, 10);
    clock.advance(seconds(10));
    for key in [1, 2] {
        let first = cache.entry(key);
        let second = Task::waiting(cache.entry_async(key));
        let impatient = Task::waiting(cache.entry_async(key));
        drop((impatient, first));
        assert_eq!(second.finish().get(), (key == 1).then_some(10));
    }
    cache.validate();
    assert_eq!(
        (cache.remaining_ttl(&1), log.take()),
        (Some(seconds(50)), vec![])
    );
    assert_eq!((cache.entry_count(), cache.stats().load_failures), (1, 0));
}

#[test]
fn readers_never_wait_for_an_entry() {
    without_hanging(|| {
        let cache = Cache::<u64, u64>::new(10);
        cache.insert(1, 10);
        let held = [cache.entry(1), cache.entry(2)];
        elsewhere(|| {
            assert!(!sightings(&cache, 1).contains(&false));
            assert!(!sightings(&cache, 2).contains(&true));
            Load::with_loaders().for_each(|form| assert_eq!(form.get(&cache, 1, &no_load), 10));
            assert_eq!(
                (sorted(&cache), cache.hottest(5)),
                (vec![(1, 10)], vec![(1, 10)])
            );
            assert_eq!(cache.snapshot().count(), 1);
        });
        assert_eq!(held.map(|entry| entry.insert(11)), [true; 2]);
        cache.validate();
    });
}

#[test]
fn loaders_wait_for_an_entry_and_get_what_it_inserts_even_if_the_cache_does_not_keep_it() {
    for form in Load::with_loaders().filter(|form| form.is_async) {
        for capacity in [0, 10] {
            let cache = Cache::<u64, u64>::new(capacity);
            let entry = cache.entry(1);
            let waiter = Task::waiting(form.future(&cache, 1, Box::pin(async { no_load() })));
            elsewhere(|| assert!(entry.insert(10)));
            assert_eq!(waiter.finish(), Ok(Some(10)), "{form:?}");
            cache.validate();
        }
    }
}

#[test]
fn a_waiting_loader_takes_over_from_an_entry_that_inserts_nothing() {
    let endings: [fn(Entry<u64, u64>); 3] = [drop, Entry::remove, |entry| {
        panic_of(|| {
            let _held = entry;
            panic!("no")
        });
    }];
    for form in Load::all().filter(|form| form.is_async) {
        for end in endings {
            let cache = Cache::new(10);
            let entry = cache.entry(1);
            let waiter = Task::waiting(form.future(&cache, 1, Box::pin(async { Ok(Some(11)) })));
            end(entry);
            assert_eq!(
                (waiter.finish(), cache.get(&1)),
                (Ok(Some(11)), Some(11)),
                "{form:?}"
            );
            cache.validate();
        }
    }
}

#[test]
fn an_entry_waits_for_a_load_and_sees_its_value() {
    for form in Load::all().filter(|form| form.is_async) {
        let cache = Cache::<u64, u64>::new(10);
        let load = Task::waiting(form.future(&cache, 1, Box::pin(later(Ok(Some(10))))));
        let entry = Task::waiting(cache.entry_async(1));
        assert_eq!(
            (load.finish(), entry.finish().get()),
            (Ok(Some(10)), Some(10))
        );
        cache.validate();
    }
}

#[test]
fn a_plain_write_wins_over_an_entry() {
    for old in [None, Some(10)] {
        let check = |write: &dyn Fn(&Cache<u64, u64>), kept: Option<u64>| {
            let (cache, _, log) = timed(|builder| builder);
            let endings: [fn(Entry<u64, u64>); 3] = [
                |entry| assert!(!entry.insert(11)),
                |entry| assert!(!entry.insert_with_ttl(11, seconds(1))),
                Entry::remove,
            ];
            for end in endings {
                cache.invalidate(&1);
                old.inspect(|&old| cache.insert(1, old));
                let entry = cache.entry(1);
                write(&cache);
                assert_eq!(entry.get(), kept);
                end(entry);
                assert_eq!(cache.get(&1), kept);
            }
            cache.validate();
            assert!(log.take().iter().all(|&(_, value, _)| value != 11));
        };
        for write in Write::PLAIN {
            check(&|cache| write.run(cache, 1, 20), Some(20));
        }
        for remove in Remove::PLAIN {
            check(&|cache| remove.run(cache, 1), None);
        }
    }
}

#[test]
fn nobody_gets_a_value_that_an_entry_was_too_late_to_insert() {
    let cache = Cache::<u64, u64>::new(10);
    let entry = cache.entry(1);
    let waiter = Task::waiting(cache.get_with_async(1, async { no_load() }));
    cache.insert(1, 20);
    assert!(!entry.insert(11));
    assert_eq!(waiter.finish(), 20);
    cache.validate();
}

#[test]
fn expiry_and_eviction_are_no_writes() {
    let (cache, clock, _) = timed(|b| b.time_to_live(seconds(60)));
    let endings: [&dyn Fn(); 2] = [&|| clock.advance(seconds(60)), &|| {
        cache.set_max_capacity(0)
    }];
    for end in endings {
        cache.insert(1, 10);
        let entry = cache.entry(1);
        end();
        cache.set_max_capacity(10);
        assert_eq!(entry.get(), None);
        assert!(entry.insert(11));
        assert_eq!(cache.get(&1), Some(11));
    }
    cache.validate();
}

#[test]
fn an_entry_holds_no_guard_and_may_outlive_every_handle_and_its_thread() {
    let (census, cache) = (Census::default(), Cache::<u64, Token>::new(10_000));
    cache.insert(1, census.token());
    let entry = elsewhere(|| cache.entry(1));
    (2..5_000).for_each(|key| cache.insert(key, census.token()));
    cache.retain(|key, _| *key == 1);
    assert_eq!(census.alive(), 1);
    drop(cache);
    assert!(entry.get().is_some());
    elsewhere(|| entry.insert(census.token()));
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_loader_that_asks_for_its_own_keys_entry_panics_at_once() {
    without_hanging(|| {
        let cache = Cache::<u64, u64>::new(10);
        let message = panic_of(|| cache.get_with(1, || cache.entry(1).get().unwrap_or(0)));
        assert!(message.contains("its own key"), "{message}");
        cache.validate();
    });
}

#[test]
fn threads_that_take_turns_lose_no_increment() {
    without_hanging(|| {
        for policy in POLICIES {
            let cache = Cache::<u64, u64>::builder()
                .max_capacity(10)
                .policy(policy)
                .build();
            race(4, |_| {
                for key in (0..2_000).map(|round| round % 2) {
                    let entry = cache.entry(key);
                    let count = entry.get().unwrap_or(0);
                    assert!(entry.insert(count + 1));
                }
            });
            assert_eq!(sorted(&cache), [(0, 4_000), (1, 4_000)]);
            cache.validate();
        }
    });
}

#[test]
fn tasks_that_await_in_their_turns_lose_no_increment() {
    let cache = Cache::<u64, u64>::new(10);
    let shared = cache.clone();
    on_tokio(20, move |_| {
        let cache = shared.clone();
        async move {
            for _ in 0..50 {
                let entry = cache.entry_async(1).await;
                let count = later(entry.get().unwrap_or(0)).await;
                assert!(
                    tokio::spawn(async move { entry.insert(count + 1) })
                        .await
                        .unwrap()
                );
            }
        }
    });
    assert_eq!(cache.get(&1), Some(1_000));
    cache.validate();
}

#[test]
fn a_load_in_a_spawned_task_outlives_its_impatient_caller() {
    on_tokio(1, |_| async {
        let cache = Cache::<u64, u64>::new(10);
        let (answer, answered) = tokio::sync::oneshot::channel();
        let ((started, has_started), shared) = (mpsc::channel(), cache.clone());
        let caller = tokio::spawn(async move {
            let entry = shared.entry_async(1).await;
            let load = tokio::spawn(async move { entry.insert(answered.await.unwrap()) });
            started.send(()).unwrap();
            load.await
        });
        tokio::task::spawn_blocking(move || has_started.recv())
            .await
            .unwrap()
            .unwrap();
        caller.abort();
        assert!(caller.await.unwrap_err().is_cancelled());
        answer.send(10).unwrap();
        assert_eq!(cache.get_with_async(1, async { no_load() }).await, 10);
    });
}
