//! Errors, timeouts, panics and `retry_after`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use larder::{Cache, Op};
use larder_tokio::{LoadError, LoadingCache};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_failure_reaches_every_caller_and_frees_the_key() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()).timeout(ms(500)));
        for (mood, error) in backend.failures() {
            backend.set(mood);
            let asked = backend.keys_asked();
            for caller in [1; 10].map(|key| spawn_get(&users, key)) {
                assert_eq!(caller.await.unwrap(), error);
            }
            assert_eq!((backend.keys_asked(), backend.under_way()), (asked + 1, 0));
        }
        backend.set(Mood::Gives(2));
        assert_eq!(users.get(&1).await, Ok(2));
        let failures = backend.failures().len() as u64;
        assert_eq!(users.cache().stats().load_failures, failures);
    }
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_failure_is_remembered_for_just_its_time() {
    for backend in Backend::both() {
        let builder = LoadingCache::builder(cache()).timeout(ms(500));
        let users = backend.serve(builder.retry_after(ms(1_000)));
        for (round, (mood, error)) in backend.failures().into_iter().enumerate() {
            backend.set(mood);
            assert_eq!(users.get(&1).await, error);
            assert_eq!(users.cache().stats().load_failures, round as u64 + 1);
            for _ in 0..1_000 {
                assert_eq!(at_once(&users, 1).await, error);
                sleep(ms(1)).await;
            }
            assert_eq!(backend.keys_asked(), round + 1);
        }
        assert_eq!(users.cache().entry_count(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn every_write_and_invalidation_clears_the_failure_of_its_key_alone() {
    // What is written expires at once, so a failure that was only hidden would show again.
    let changes: [fn(&Cache<u64, u64>); 8] = [
        |cache| cache.insert(1, 9),
        |cache| _ = cache.compute(1, |_| Op::Put(9)),
        |cache| _ = cache.entry(1).insert(9),
        |cache| _ = cache.get_with(1, || 9),
        |cache| cache.invalidate(&1),
        |cache| _ = cache.remove(&1),
        |cache| cache.entry(1).remove(),
        |cache| cache.retain_keys(|key| *key != 1),
    ];
    for change in changes {
        for backend in Backend::both() {
            let builder = LoadingCache::builder(cache().time_to_live(ms(0)));
            let users = backend.serve(builder.retry_after(Duration::MAX));
            backend.set(Mood::Fails);
            assert_eq!(tokio::join!(users.get(&1), users.get(&2)), (down(), down()));
            backend.set(Mood::Gives(2));
            change(users.cache());
            assert_eq!((users.get(&1).await, users.get(&2).await), (Ok(2), down()));
            users.cache().invalidate_all();
            assert_eq!(users.get(&2).await, Ok(2));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_failure_that_an_invalidation_has_overtaken_is_not_remembered() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()).retry_after(ms(9_000)));
        backend.set(Mood::Fails);
        let caller = spawn_get(&users, 1);
        sleep(ms(50)).await;
        backend.set(Mood::Gives(2));
        users.cache().invalidate(&1);
        assert_eq!(caller.await.unwrap(), down());
        assert_eq!(users.get(&1).await, Ok(2));
    }
}

#[tokio::test(start_paused = true)]
async fn remembered_failures_are_bounded_displace_no_value_and_are_freed() {
    let errors = Arc::new(());
    let source = Arc::downgrade(&errors);
    let users = LoadingCache::builder(cache().max_capacity(10))
        .retry_after(ms(1_000))
        .build(move |_| std::future::ready(Err(source.clone())));
    (0..10).for_each(|key| users.cache().insert(key, key));
    for key in (10..3_000).chain(2_000..3_000) {
        assert!(users.get(&key).await.is_err());
    }
    // The loader has one too.
    assert_eq!(Arc::weak_count(&errors), 1_000 + 1);
    assert_eq!(users.cache().stats().loads, 2_990);
    assert_eq!(users.cache().iter().count(), 10);
    sleep(ms(1_001)).await;
    assert_eq!(Arc::weak_count(&errors), 1);
}

#[tokio::test(start_paused = true)]
async fn get_all_returns_the_first_error_and_caches_the_other_values() {
    let users = LoadingCache::builder(cache()).build(|key: u64| async move {
        sleep(ms(key)).await;
        if key % 2 == 0 { Ok(key) } else { Err(key) }
    });
    let error = LoadError::Failed(Arc::new(3));
    assert_eq!(users.get_all([2, 3, 1, 50]).await, Err(error));
    sleep(ms(50)).await;
    assert_eq!(users.cache().entry_count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_panic_outside_the_loaders_future_fails_only_its_key() {
    let users = LoadingCache::builder(cache()).build(|key: u64| {
        assert_ne!(key, 1);
        async move { Ok(key) }
    });
    let outcomes: (Outcome, Outcome) = tokio::join!(users.get(&1), users.get(&2));
    assert_eq!(outcomes, (Err(LoadError::Panicked), Ok(2)));

    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache().weigher(|key, _| 1 / key)));
        let outcomes = tokio::join!(users.get(&0), users.get(&1));
        assert_eq!(outcomes, (Err(LoadError::Panicked), Ok(1)));
    }
}

#[tokio::test]
async fn an_anyhow_error_passes_through_the_question_mark_with_its_causes() {
    let users = LoadingCache::builder(cache())
        .build(|_| async { Err(anyhow!("refused").context("no database")) });
    let handler = async { anyhow::Ok(users.get(&1).await?) };
    let error = handler.await.unwrap_err();
    let error = error.downcast_ref::<LoadError<anyhow::Error>>().unwrap();
    assert_eq!(error.to_string(), "the load failed: no database");
    assert_eq!(
        format!("{error:#}"),
        "the load failed: no database: refused"
    );
}
