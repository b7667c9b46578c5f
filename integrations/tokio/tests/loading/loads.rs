//! Hits, misses, impatient callers, and writes during a load.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll, Waker};

use larder::{Cache, ManualClock};
use larder_tokio::{LoadError, LoadingCache};
use tokio::time::{sleep, timeout};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn callers_share_one_load_and_each_counts_once() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()));
        for caller in [1; 100].map(|key| spawn_get(&users, key)) {
            assert_eq!(caller.await.unwrap(), Ok(1));
        }
        assert_eq!(at_once(&users, 1).await, Ok(1));
        assert_eq!(backend.calls(), [[1]]);
        let stats = users.cache().stats();
        assert_eq!((stats.misses, stats.hits), (100, 1));
        assert_eq!((stats.loads, stats.load_failures), (1, 0));
        assert!((ms(100)..=ms(105)).contains(&stats.load_time));
    }
}

#[tokio::test(start_paused = true)]
async fn a_load_outlives_impatient_callers() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()));
        for request in 0..100 {
            let outcome = timeout(ms(40), users.get(&1)).await;
            assert_eq!(outcome.ok(), (request >= 2).then_some(Ok(1)));
        }
        assert_eq!(backend.calls(), [[1]]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_caller_may_be_cancelled_at_every_await() {
    for (polls, pause) in (0..5).flat_map(|polls| [0, 3, 60].map(|pause| (polls, ms(pause)))) {
        for backend in Backend::both() {
            let users = backend.serve(LoadingCache::builder(cache()));
            // Key 3 has to wait for this claim.
            let mut claim = Some(users.cache().entry(3));
            let mut calls = Box::pin(async { tokio::join!(users.get(&1), users.get_all(1..4)) });
            for _ in 0..polls {
                if poll_fn(|context| Poll::Ready(calls.as_mut().poll(context).is_ready())).await {
                    break;
                }
                sleep(pause).await;
                claim = None;
            }
            drop((calls, claim));
            sleep(ms(300)).await;
            assert_eq!(users.cache().entry_count(), if polls == 0 { 0 } else { 3 });
            assert_eq!(users.get_all(1..4).await.unwrap().len(), 3);
            assert_eq!(backend.keys_asked(), 3);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_during_a_load_wins() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()));
        let caller = spawn_get(&users, 1);
        sleep(ms(50)).await;
        users.cache().insert(1, 9);
        assert_eq!(at_once(&users, 1).await, Ok(9));
        assert_eq!(caller.await.unwrap(), Ok(1));
        assert_eq!(at_once(&users, 1).await, Ok(9));
    }
}

#[tokio::test(start_paused = true)]
async fn callers_after_an_invalidation_get_a_new_load_even_if_the_old_one_hangs() {
    for mood in [Mood::Gives(1), Mood::Fails, Mood::Hangs] {
        for backend in Backend::both() {
            let users = backend.serve(LoadingCache::builder(cache()).retry_after(ms(9_000)));
            backend.set(mood);
            let early = spawn_get(&users, 1);
            sleep(ms(50)).await;
            backend.set(Mood::Gives(2));
            users.cache().invalidate(&1);
            assert_eq!(tokio::join!(users.get(&1), users.get(&1)), (Ok(2), Ok(2)));
            assert_eq!((users.cache().get(&1), backend.keys_asked()), (Some(2), 2));
            early.abort();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn loads_through_the_inner_cache_are_shared_both_ways() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()).timeout(ms(1_000)));
        let entry = users.cache().entry(1);
        let caller = spawn_get(&users, 1);
        assert_eq!(users.get(&2).await, Ok(1));
        entry.insert(9);
        assert_eq!(caller.await.unwrap(), Ok(9));

        users.refresh(&3);
        assert_eq!(users.cache().get_with_async(3, async { 9 }).await, 1);

        let _kept = users.cache().entry(4);
        assert_eq!(users.get(&4).await, Err(LoadError::TimedOut));
        assert_eq!(backend.calls(), [[2], [3]]);
    }
}

#[tokio::test(start_paused = true)]
async fn callers_get_a_value_that_the_cache_does_not_admit() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache().max_capacity(0)));
        assert_eq!(tokio::join!(users.get(&1), users.get(&1)), (Ok(1), Ok(1)));
        assert_eq!((users.cache().get(&1), backend.keys_asked()), (None, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn get_all_looks_each_key_up_once_and_loads_them_together() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()));
        users.cache().insert(1, 9);
        let values = timeout(ms(150), users.get_all([2, 1, 2, 3, 1, 3])).await;
        assert_eq!(values, Ok(Ok(HashMap::from([(1, 9), (2, 1), (3, 1)]))));
        assert_eq!(users.get_all([]).await, Ok(HashMap::new()));
        let stats = users.cache().stats();
        assert_eq!((stats.hits, stats.misses, backend.keys_asked()), (1, 2, 2));
    }
}

#[tokio::test]
async fn the_builders_clock_and_listener_stay() {
    let (clock, (tell, heard)) = (ManualClock::new(), std::sync::mpsc::channel());
    let cache = Cache::builder().clock(clock.clone()).time_to_live(ms(10));
    let cache = cache.eviction_listener(move |key, _, _| tell.send(*key).unwrap());
    let users = LoadingCache::builder(cache).build(|key: u64| async move { io::Result::Ok(key) });
    users.get(&1).await.unwrap();
    clock.advance(ms(10));
    users.get(&1).await.unwrap();
    assert_eq!(Vec::from_iter(heard.try_iter()), [1]);
}

#[tokio::test]
async fn a_loader_may_ask_for_other_keys_but_not_its_own() {
    let handle = Arc::new(OnceLock::<Users>::new());
    let weak = Arc::downgrade(&handle);
    let users = LoadingCache::builder(cache()).build(move |key: u64| {
        let users = Weak::upgrade(&weak).unwrap().get().unwrap().clone();
        async move {
            match key {
                0 => Ok(0),
                99 => users.get(&99).await.map_err(|_| "unreachable"),
                _ => Ok(key + users.get(&(key - 1)).await.unwrap()),
            }
        }
    });
    let users = handle.get_or_init(|| users);
    assert_eq!(users.get(&10).await, Ok(55));
    assert_eq!(users.get(&99).await, Err(LoadError::Panicked));
}

#[tokio::test(start_paused = true)]
async fn a_hit_allocates_and_spawns_nothing_even_during_a_refresh() {
    let cache = Cache::builder().time_source(|| tokio::time::Instant::now().into_std());
    let users = LoadingCache::builder(cache.refresh_after(ms(10)))
        .build(|_: String| std::future::pending::<io::Result<u64>>());
    users.cache().insert("stale".to_owned(), 1);
    sleep(ms(10)).await;
    users.cache().insert("fresh".to_owned(), 1);
    users.get("stale").await.unwrap();

    let allocations = allocation_counter::measure(|| {
        for key in ["fresh", "stale"].iter().cycle().take(10_000) {
            let polled = pin!(users.get(*key)).poll(&mut Context::from_waker(Waker::noop()));
            assert!(matches!(polled, Poll::Ready(Ok(1))));
        }
    });
    let runtime = tokio::runtime::Handle::current().metrics();
    assert_eq!((allocations.count_total, runtime.num_alive_tasks()), (0, 1));
}
