//! Races on the runtime with several threads.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use larder::Cache;
use larder_tokio::{LoadError, LoadingCache};
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;

use crate::support::*;

/// Only ever turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn racing_callers_load_each_key_once_whether_it_fails_or_not() {
    for mood in [Mood::Gives(1), Mood::Fails] {
        for backend in Backend::both() {
            backend.set(mood);
            let users = backend.serve(LoadingCache::builder(cache()).retry_after(Duration::MAX));
            for caller in Vec::from_iter((0..2_000).map(|call| spawn_get(&users, call / 8))) {
                let outcome = timeout(PATIENCE, caller).await.unwrap().unwrap();
                assert_eq!(outcome.is_ok(), matches!(mood, Mood::Gives(_)));
            }
            assert_eq!(backend.keys_asked(), 250);
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn a_thousand_tasks_make_ten_full_batches() {
    let backend = Backend::new(true);
    let served = backend.clone();
    let users = LoadingCache::builder(cache())
        .build_batched(100, PATIENCE, move |keys| served.clone().answer(keys));
    for caller in Vec::from_iter((0..1_000).map(|key| spawn_get(&users, key))) {
        assert_eq!(caller.await.unwrap(), Ok(1));
    }
    assert_eq!(
        Vec::from_iter(backend.calls().iter().map(Vec::len)),
        [100; 10]
    );
}

/// Values and errors both carry the backend's version as the load began.
#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn no_caller_gets_a_value_or_an_error_from_before_its_invalidation() {
    for is_batched in [false, true] {
        let version = Arc::new(AtomicU64::new(0));
        let source = Arc::clone(&version);
        let read = move || {
            let seen = source.load(SeqCst);
            async move {
                yield_now().await;
                if seen % 3 == 0 { Err(seen) } else { Ok(seen) }
            }
        };
        let cache = Cache::builder().refresh_after(Duration::from_micros(50));
        let builder = LoadingCache::builder(cache).retry_after(ms(2));
        let users = match is_batched {
            false => builder.build(move |_| read()),
            true => builder.build_batched(2, ms(0), move |keys: Vec<u64>| {
                let seen = read();
                async move {
                    let seen = seen.await?;
                    Ok(HashMap::from_iter(keys.into_iter().map(|key| (key, seen))))
                }
            }),
        };
        let mut tasks = JoinSet::new();
        for seed in 0..6 {
            let (users, version) = (users.clone(), Arc::clone(&version));
            tasks.spawn(async move {
                let (mut random, mut floors) = (fastrand::Rng::with_seed(seed), [0; 3]);
                for _ in 0..500 {
                    let key = random.u64(..3);
                    match random.u8(..4) {
                        0 => {
                            floors[key as usize] = version.fetch_add(1, SeqCst) + 1;
                            users.cache().invalidate(&key);
                        }
                        1 => users.refresh(&key),
                        2 => drop(timeout(ms(0), users.get(&key)).await),
                        _ => {}
                    }
                    let seen = match users.get(&key).await {
                        Ok(seen) => seen,
                        Err(LoadError::Failed(seen)) => *seen,
                        Err(other) => panic!("{other}"),
                    };
                    assert!(seen >= floors[key as usize]);
                }
            });
        }
        timeout(PATIENCE, tasks.join_all()).await.unwrap();
    }
}
