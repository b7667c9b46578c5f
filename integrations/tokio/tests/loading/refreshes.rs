//! Stale values, and `refresh`.

use std::sync::mpsc;

use larder_tokio::{LoadError, LoadingCache};
use tokio::time::sleep;

use crate::support::*;

/// Key 1 has the value 0, is just due for a refresh, and expires in 9 seconds.
async fn due(backend: &Backend, configure: impl FnOnce(Builder) -> Builder) -> Users {
    let cache = cache().refresh_after(ms(1_000)).time_to_live(ms(10_000));
    let users = backend.serve(configure(LoadingCache::builder(cache)));
    users.cache().insert(1, 0);
    sleep(ms(1_000)).await;
    users
}

#[tokio::test(start_paused = true)]
async fn a_stale_value_is_returned_at_once_and_refreshed_once() {
    for backend in Backend::both() {
        let users = due(&backend, |builder| builder).await;
        for _ in 0..50 {
            assert_eq!(at_once(&users, 1).await, Ok(0));
            sleep(ms(1)).await;
        }
        sleep(ms(100)).await;
        assert_eq!(at_once(&users, 1).await, Ok(1));
        let stats = users.cache().stats();
        assert_eq!((stats.hits, stats.stale_hits, stats.misses), (51, 50, 0));
        assert_eq!((stats.loads, backend.keys_asked()), (1, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_refresh_is_observed_and_keeps_the_value_until_it_expires() {
    for (mood, error) in Backend::new(false).failures() {
        for backend in Backend::both() {
            let (tell, heard) = mpsc::channel();
            let observe = move |key: &u64, error: &LoadError<_>| {
                tell.send((*key, Err(error.clone()))).unwrap();
                panic!("the observer panics too");
            };
            let users = due(&backend, |b| b.timeout(ms(200)).on_refresh_error(observe)).await;
            backend.set(mood);
            for _ in 0..900 {
                assert_eq!(at_once(&users, 1).await, Ok(0));
                sleep(ms(10)).await;
            }
            assert_eq!(users.get(&1).await, error);
            let refreshes = backend.keys_asked() - 1;
            assert!((5..15).contains(&refreshes), "{refreshes}");
            let heard = Vec::from_iter(heard.try_iter());
            assert_eq!(heard, vec![(1, error.clone()); refreshes]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn retry_after_holds_refreshes_back_too() {
    for backend in Backend::both() {
        let users = due(&backend, |builder| builder.retry_after(ms(3_000))).await;
        backend.set(Mood::Fails);
        for _ in 0..300 {
            assert_eq!(at_once(&users, 1).await, Ok(0));
            sleep(ms(10)).await;
        }
        assert_eq!(backend.keys_asked(), 1);
        backend.set(Mood::Gives(2));
        sleep(ms(110)).await;
        assert_eq!(at_once(&users, 1).await, Ok(0));
        sleep(ms(110)).await;
        assert_eq!(at_once(&users, 1).await, Ok(2));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refresh_that_hangs_blocks_nobody_once_the_value_has_expired() {
    for is_requested in [false, true] {
        for backend in Backend::both() {
            let users = due(&backend, |builder| builder).await;
            backend.set(Mood::Hangs);
            if is_requested {
                users.refresh(&1);
            }
            assert_eq!(at_once(&users, 1).await, Ok(0));
            sleep(ms(9_000)).await;
            backend.set(Mood::Gives(2));
            assert_eq!(users.get(&1).await, Ok(2));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_during_a_refresh_wins() {
    for backend in Backend::both() {
        let users = due(&backend, |builder| builder).await;
        assert_eq!(users.get(&1).await, Ok(0));
        users.cache().insert(1, 9);
        sleep(ms(200)).await;
        assert_eq!((users.get(&1).await, backend.keys_asked()), (Ok(9), 1));
    }
}

#[tokio::test(start_paused = true)]
async fn refresh_loads_a_fresh_a_missing_and_a_failed_key_once_each() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache()).retry_after(ms(9_000)));
        users.cache().insert(1, 0);
        backend.set(Mood::Fails);
        assert_eq!(users.get(&3).await, down());
        backend.set(Mood::Gives(2));
        [1, 2, 3, 1, 2, 3].iter().for_each(|key| users.refresh(key));
        assert_eq!(at_once(&users, 1).await, Ok(0));
        assert_eq!(tokio::join!(users.get(&2), users.get(&3)), (Ok(2), Ok(2)));
        assert_eq!((users.get(&1).await, backend.keys_asked()), (Ok(2), 4));
    }
}

#[tokio::test(start_paused = true)]
async fn refresh_renews_a_values_own_lifetime() {
    for backend in Backend::both() {
        let users = backend.serve(LoadingCache::builder(cache().refresh_after(ms(9_000))));
        users.cache().insert_with_ttl(1, 0, ms(1_000));
        users.refresh(&1);
        sleep(ms(1_050)).await;
        assert_eq!(users.cache().get(&1), Some(1));
        sleep(ms(100)).await;
        assert_eq!(users.cache().get(&1), None);
    }
}
