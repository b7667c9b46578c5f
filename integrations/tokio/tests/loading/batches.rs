//! `build_batched`.

use std::collections::HashMap;
use std::time::Duration;

use larder_tokio::{LoadError, LoadingCache};
use tokio::time::{Instant, sleep};

use crate::support::*;

fn sizes(backend: &Backend) -> Vec<usize> {
    backend.calls().iter().map(Vec::len).collect()
}

#[tokio::test(start_paused = true)]
async fn full_batches_leave_at_once_and_the_rest_after_the_longest_wait() {
    let (backend, start) = (Backend::new(true), Instant::now());
    let users = backend.serve(LoadingCache::builder(cache()));
    let callers = Vec::from_iter((0..1_001).map(|key| spawn_get(&users, key)));
    sleep(ms(4)).await;
    assert_eq!(sizes(&backend), [100; 10]);
    let late = spawn_get(&users, 2_000);
    for caller in callers.into_iter().chain([late]) {
        assert_eq!(caller.await.unwrap(), Ok(1));
    }
    assert_eq!(
        (&sizes(&backend)[10..], start.elapsed()),
        (&[2][..], ms(105))
    );
}

#[tokio::test(start_paused = true)]
async fn refreshes_share_batches_with_misses() {
    let backend = Backend::new(true);
    let users = backend.serve(LoadingCache::builder(cache().refresh_after(ms(1_000))));
    (0..150).for_each(|key| users.cache().insert(key, 0));
    sleep(ms(1_000)).await;
    let values = users.get_all(0..250).await.unwrap();
    assert!((0..250).all(|key| values[&key] == u64::from(key >= 150)));
    assert_eq!(sizes(&backend), [100, 100, 50]);
    assert!((0..250).all(|key| users.cache().get(&key) == Some(1)));
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_invalidated_waits_for_its_earlier_batch() {
    for delay in [ms(2), ms(50)] {
        let backend = Backend::new(true);
        let users = backend.serve(LoadingCache::builder(cache()));
        let mut callers = vec![spawn_get(&users, 1)];
        sleep(delay).await;
        for _ in 0..40 {
            users.cache().invalidate(&1);
            callers.push(spawn_get(&users, 1));
            sleep(ms(10)).await;
            assert!(backend.under_way() <= 1);
        }
        for caller in callers {
            assert_eq!(caller.await.unwrap(), Ok(1));
        }
        assert!(sizes(&backend).iter().all(|&size| size == 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_is_not_twice_in_a_batch_that_gathers_for_long() {
    let backend = Backend::new(true);
    let served = backend.clone();
    let users = LoadingCache::builder(cache()).build_batched(usize::MAX, ms(9_000), move |keys| {
        served.clone().answer(keys)
    });
    let early = spawn_get(&users, 1);
    sleep(ms(1)).await;
    users.cache().invalidate(&1);
    assert_eq!((users.get(&1).await, early.await.unwrap()), (Ok(1), Ok(1)));
    assert_eq!(backend.calls(), [[1]]);
    assert_eq!(users.cache().get(&1), Some(1));
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_left_out_is_missing_and_an_extra_one_is_ignored() {
    let users: Users = LoadingCache::builder(cache())
        .build_batched(9, ms(0), |_| async { Ok(HashMap::from([(1, 1), (7, 7)])) });
    assert_eq!(users.get_all([1, 2]).await, Ok(HashMap::from([(1, 1)])));
    assert_eq!(users.get(&2).await, Err(LoadError::Missing));
    users.cache().insert(3, 3);
    users.refresh(&3);
    sleep(ms(5)).await;
    assert_eq!(Vec::from_iter(users.cache().iter()), [(1, 1)]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_may_wait_for_ever_to_fill() {
    let builder = LoadingCache::builder(cache()).timeout(Duration::MAX);
    let users = builder.build_batched(2, Duration::MAX, |keys| Backend::new(true).answer(keys));
    assert_eq!(tokio::join!(users.get(&1), users.get(&2)), (Ok(1), Ok(1)));
}

#[test]
#[should_panic = "most_keys of at least 1"]
fn batches_without_room_are_refused() {
    LoadingCache::builder(cache()).build_batched(0, ms(1), |keys| Backend::new(true).answer(keys));
}
