use std::future::pending;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use tokio::sync::oneshot;

use super::subject::ops::compute::{CompResult, Op};
use super::subject::{Entry, future, sync};
use crate::support::is_pending;

fn parts(entry: Entry<String, u32>) -> (u32, bool, bool) {
    assert_eq!(entry.key(), "k");
    (
        *entry.value(),
        entry.is_fresh(),
        entry.is_old_value_replaced(),
    )
}

#[test]
fn entries_tell_whether_they_are_fresh() {
    let cache = sync::SegmentedCache::<String, u32>::new(10, 2);
    let key = || cache.entry_by_ref("k");
    assert!(key().or_optionally_insert_with(|| None).is_none());
    assert_eq!(*key().or_try_insert_with(|| Err("no")).unwrap_err(), "no");
    assert_eq!(parts(key().or_default()), (0, true, false));
    assert_eq!(parts(key().or_insert(1)), (0, false, false));
    assert_eq!(parts(key().or_insert_with(|| 2)), (0, false, false));
    assert_eq!(
        parts(key().or_insert_with_if(|| 3, |&old| old > 0)),
        (0, false, false)
    );
    assert_eq!(
        parts(key().or_insert_with_if(|| 4, |&old| old == 0)),
        (4, true, false)
    );
    assert_eq!(
        parts(key().and_upsert_with(|old| old.unwrap().value() + 1)),
        (5, true, true)
    );
    cache.invalidate("k");
    assert_eq!(parts(key().or_insert_with(|| 6)), (6, true, false));
}

#[test]
fn a_compute_reports_what_it_did() {
    let cache = sync::Cache::<String, u32>::new(10);
    let compute = |op| cache.entry("k".into()).and_compute_with(|_| op);
    assert!(matches!(compute(Op::Nop), CompResult::StillNone(key) if *key == "k"));
    assert!(matches!(compute(Op::Remove), CompResult::StillNone(_)));
    assert!(matches!(compute(Op::Put(1)), CompResult::Inserted(entry) if *entry.value() == 1));
    assert!(matches!(compute(Op::Put(2)), CompResult::ReplacedWith(entry) if *entry.value() == 2));
    assert!(
        cache
            .entry_by_ref("k")
            .and_try_compute_with(|_| Err(()))
            .is_err()
    );
    assert!(matches!(compute(Op::Nop), CompResult::Unchanged(entry) if *entry.value() == 2));
    assert!(matches!(compute(Op::Remove), CompResult::Removed(entry) if *entry.value() == 2));
    assert_eq!(cache.get("k"), None);
}

#[test]
fn a_hit_by_reference_clones_no_key() {
    #[derive(Hash, PartialEq, Eq)]
    struct Key;
    impl Clone for Key {
        fn clone(&self) -> Self {
            panic!("the key was cloned")
        }
    }

    let cache = sync::Cache::new(10);
    cache.insert(Key, 1);
    assert_eq!(cache.get_with_by_ref(&Key, || 2), 1);
    assert_eq!(
        cache.entry_by_ref(&Key).or_insert_with(|| 2).into_value(),
        1
    );
}

#[test]
fn computes_of_a_key_never_overlap_whatever_else_writes_it() {
    let (cache, is_inside, calls) = (
        sync::Cache::new(10),
        AtomicBool::new(false),
        AtomicU32::new(0),
    );
    let upsert = |_| {
        assert!(!is_inside.swap(true, SeqCst));
        cache.insert(1, 0);
        thread::yield_now();
        is_inside.store(false, SeqCst);
        calls.fetch_add(1, SeqCst) + 1
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..50).for_each(|_| _ = cache.entry(1).and_upsert_with(upsert)));
        }
    });
    assert_eq!(cache.get(&1), Some(150));
}

#[tokio::test]
async fn a_busy_key_is_skipped_or_awaited_until_its_compute_is_cancelled() {
    let cache = future::Cache::new(10);
    cache.insert(1, 1).await;
    let put = |_| async { Ok::<_, ()>(Op::Put(2)) };
    let mut first = Box::pin(cache.entry(1).and_compute_with(|_| pending()));
    assert!(is_pending(first.as_mut()));

    let skipped = cache.entry(1).and_try_compute_if_nobody_else(put).await;
    assert!(matches!(skipped, Ok(CompResult::Unchanged(entry)) if *entry.value() == 1));
    let mut second = pin!(
        cache
            .entry(1)
            .and_upsert_with(|old| async { old.unwrap().into_value() + 10 })
    );
    assert!(is_pending(second.as_mut()));

    drop(first);
    assert_eq!(second.await.into_value(), 11);
    let done = cache.entry(1).and_try_compute_if_nobody_else(put).await;
    assert!(matches!(done, Ok(CompResult::ReplacedWith(_))));
}

#[tokio::test]
async fn callers_share_a_load_and_its_error() {
    let cache = future::Cache::<u8, u8>::new(10);
    let (sender, receiver) = oneshot::channel();
    let mut loader = pin!(cache.try_get_with(1, async { receiver.await.unwrap() }));
    let mut waiter = pin!(cache.try_get_with(1, async { Err("the waiter's") }));
    assert!(is_pending(loader.as_mut()) && is_pending(waiter.as_mut()));
    sender.send(Err("the loader's")).unwrap();
    assert_eq!(*loader.await.unwrap_err(), "the loader's");
    assert_eq!(*waiter.await.unwrap_err(), "the loader's");
    assert_eq!(
        cache.optionally_get_with(1, async { Some(5) }).await,
        Some(5)
    );
}

#[tokio::test]
async fn callers_share_the_replacement_of_a_stale_value() {
    let cache = future::Cache::new(10);
    cache.insert(1, "old").await;
    let (sender, receiver) = oneshot::channel();
    let mut loader = pin!(
        cache
            .entry(1)
            .or_insert_with_if(async { receiver.await.unwrap() }, |_| true)
    );
    let mut waiter = pin!(
        cache
            .entry(1)
            .or_insert_with_if(async { "other" }, |_| true)
    );
    assert!(is_pending(loader.as_mut()) && is_pending(waiter.as_mut()));
    assert_eq!(cache.get(&1).await, Some("old"));
    sender.send("new").unwrap();
    let (loaded, shared) = (loader.await, waiter.await);
    assert!(loaded.is_fresh() && !shared.is_fresh());
    assert_eq!(
        (shared.into_value(), cache.get(&1).await),
        ("new", Some("new"))
    );
}

#[tokio::test]
async fn or_insert_and_computes_wait_for_no_load() {
    let cache = future::Cache::new(10);
    let mut load = pin!(cache.get_with(1, pending()));
    assert!(is_pending(load.as_mut()));
    assert!(
        cache
            .entry(1)
            .and_compute_with(|_| async { Op::Nop })
            .await
            .into_entry()
            .is_none()
    );
    assert!(cache.entry(1).or_insert(7).await.is_fresh());
}
