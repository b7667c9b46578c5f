use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::task::yield_now;

use super::subject::future::{Cache, CacheBuilder, FutureExt};
use super::subject::notification::RemovalCause::{self, *};
use crate::support::{Log, is_pending};

type Builder = CacheBuilder<u32, u32, Cache<u32, u32>>;
type Told = Log<(u32, u32, RemovalCause)>;

/// The listener yields once, and for key 0 also waits for a permit.
fn listened(builder: Builder) -> (Cache<u32, u32>, Told, Arc<Semaphore>) {
    let ((log, notes), gate) = (Log::pair(), Arc::new(Semaphore::new(0)));
    let permits = gate.clone();
    let builder = builder.async_eviction_listener(move |key, value, cause| {
        let (notes, permits) = (notes.clone(), permits.clone());
        async move {
            if *key == 0 {
                permits.acquire().await.unwrap().forget();
            }
            yield_now().await;
            notes.push((*key, value, cause));
        }
        .boxed()
    });
    (builder.build(), log, gate)
}

#[tokio::test]
async fn every_kind_of_write_awaits_it() {
    let (cache, log, _) = listened(Cache::builder());
    cache.insert(1, 10).await;
    cache.insert(1, 11).await;
    assert_eq!(log.take(), [(1, 10, Replaced)]);
    cache.entry(1).and_upsert_with(|_| async { 12 }).await;
    assert_eq!(log.take(), [(1, 11, Replaced)]);
    cache
        .entry(1)
        .or_insert_with_if(async { 13 }, |_| true)
        .await;
    assert_eq!(log.take(), [(1, 12, Replaced)]);
    assert_eq!(cache.remove(&1).await, Some(13));
    assert_eq!(log.take(), [(1, 13, Explicit)]);
}

#[tokio::test]
async fn run_pending_tasks_awaits_it_for_everything() {
    let (cache, log, _) = listened(Cache::builder());
    for key in 1..=300 {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    cache.run_pending_tasks().await;
    assert_eq!(log.len(), 300);
}

#[tokio::test]
async fn reads_alone_tell_it_of_expiry() {
    let (cache, log, _) = listened(Cache::builder().time_to_live(Duration::from_millis(10)));
    cache.insert(1, 10).await;
    let start = Instant::now();
    while log.len() == 0 && start.elapsed().as_secs() < 30 {
        cache.get(&2).await;
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert_eq!(log.take(), [(1, 10, Expired)]);
}

#[tokio::test]
async fn a_slow_call_holds_up_only_its_own_key() {
    let (cache, log, gate) = listened(Cache::builder());
    cache.insert(0, 1).await;
    let (mut first, mut second) = (pin!(cache.insert(0, 2)), pin!(cache.invalidate(&0)));
    assert!(is_pending(first.as_mut()) && is_pending(second.as_mut()));

    cache.insert(1, 10).await;
    cache.invalidate(&1).await;
    assert_eq!(log.take(), [(1, 10, Explicit)]);

    gate.add_permits(2);
    tokio::join!(second, first);
    assert_eq!(log.take(), [(0, 1, Replaced), (0, 2, Explicit)]);
}

#[tokio::test]
async fn a_cancelled_writes_call_is_resumed() {
    let (cache, log, gate) = listened(Cache::builder());
    cache.insert(0, 1).await;
    assert!(is_pending(pin!(cache.insert(0, 2))));
    gate.add_permits(1);
    cache.run_pending_tasks().await;
    assert_eq!(
        (log.take(), cache.get(&0).await),
        (vec![(0, 1, Replaced)], Some(2))
    );
}

#[tokio::test]
async fn it_may_write_to_its_cache() {
    static CACHE: OnceLock<Cache<u32, u32>> = OnceLock::new();
    let (log, notes) = Log::pair();
    let builder = Cache::builder().async_eviction_listener(move |key: Arc<u32>, _, _| {
        let notes = notes.clone();
        Box::pin(async move {
            CACHE.get().unwrap().invalidate(&(*key + 1)).await;
            notes.push(*key);
        })
    });
    let cache = CACHE.get_or_init(|| builder.build());
    for key in 0..3 {
        cache.insert(key, key).await;
    }
    cache.invalidate(&0).await;
    assert_eq!(log.take(), [2, 1, 0]);
}

#[tokio::test]
async fn after_a_panic_in_its_future_it_is_not_called_again() {
    let (log, notes) = Log::pair();
    let cache = Cache::builder()
        .async_eviction_listener(move |_, value, _| {
            notes.push(value);
            Box::pin(async move { assert_ne!(value, 1) })
        })
        .build();
    for value in 0..5 {
        cache.insert("key", value).await;
    }
    assert_eq!((log.take(), cache.get("key").await), (vec![0, 1], Some(4)));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn racing_writers_tell_it_of_each_value_once_and_in_order() {
    let (cache, log, _) = listened(Cache::builder());
    let writers = [1, 2, 3].map(|writer| {
        let cache = cache.clone();
        tokio::spawn(async move {
            for count in 0..200 {
                cache.insert(1, writer * 1000 + count).await;
                cache.get(&1).await;
            }
        })
    });
    for writer in writers {
        writer.await.unwrap();
    }
    cache.invalidate(&1).await;
    cache.run_pending_tasks().await;
    let told = log.take();
    for writer in [1, 2, 3] {
        let own = told.iter().filter(|note| note.1 / 1000 == writer);
        assert!(own.map(|note| note.1 % 1000).eq(0..200));
    }
}

#[tokio::test]
async fn reads_alone_evict_what_does_not_fit() {
    let (cache, log, _) = listened(CacheBuilder::new(12).weigher(|_, &weight| weight));
    cache.insert(1, 9).await;
    cache.insert(2, 9).await;
    let start = Instant::now();
    while log.len() == 0 && start.elapsed().as_secs() < 30 {
        cache.get(&1).await;
        cache.get(&2).await;
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert!(matches!(log.take()[..], [(_, 9, Size)]));
    assert_eq!(cache.iter().count(), 1);
}
