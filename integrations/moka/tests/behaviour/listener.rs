use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use super::subject::notification::RemovalCause::{self, *};
use super::subject::sync::{Cache, CacheBuilder};
use crate::support::{Log, eventually};

type Builder = CacheBuilder<u32, u32, Cache<u32, u32>>;
type Told = Log<(u32, u32, RemovalCause)>;

fn listened(builder: Builder) -> (Cache<u32, u32>, Told) {
    let (log, notes) = Log::pair();
    let builder =
        builder.eviction_listener(move |key, value, cause| notes.push((*key, value, cause)));
    (builder.build(), log)
}

#[test]
fn a_write_tells_the_listener_before_it_returns() {
    let (cache, log) = listened(Cache::builder());
    cache.insert(1, 10);
    cache.insert(1, 11);
    assert_eq!(log.take(), [(1, 10, Replaced)]);
    assert_eq!(cache.remove(&1), Some(11));
    assert_eq!(log.take(), [(1, 11, Explicit)]);
}

#[test]
fn bulk_invalidation_is_told_as_explicit() {
    let (cache, log) = listened(Cache::builder().support_invalidation_closures());
    cache.insert(1, 10);
    cache.insert(2, 20);
    cache.run_pending_tasks();
    cache.invalidate_entries_if(|&key, _| key == 1).unwrap();
    cache.run_pending_tasks();
    assert_eq!(log.take(), [(1, 10, Explicit)]);
    cache.invalidate_all();
    cache.run_pending_tasks();
    assert_eq!(log.take(), [(2, 20, Explicit)]);
}

#[test]
fn a_rejection_is_told_as_size() {
    let (cache, log) = listened(CacheBuilder::new(10).weigher(|_, &weight| weight));
    cache.insert(0, 11);
    cache.run_pending_tasks();
    assert_eq!(log.take(), [(0, 11, Size)]);

    (0..100).for_each(|key| cache.insert(key, 1));
    cache.run_pending_tasks();
    assert_eq!(
        Vec::from_iter(log.take().iter().map(|note| note.2)),
        [Size; 90]
    );
}

#[test]
fn reads_alone_run_maintenance() {
    let (expiring, expired) = listened(Cache::builder().time_to_live(Duration::from_millis(10)));
    let (full, evicted) = listened(CacheBuilder::new(2));
    expiring.insert(1, 10);
    (0..3).for_each(|key| full.insert(key, key));
    eventually(|| {
        assert_eq!((expiring.get(&9), full.get(&9)), (None, None));
        expired.len() == 1 && evicted.len() == 1
    });
    assert_eq!(expired.take(), [(1, 10, Expired)]);
}

#[test]
fn a_listener_that_panics_is_not_called_again() {
    let (log, notes) = Log::pair();
    let cache = Cache::builder()
        .eviction_listener(move |_, value, _| {
            notes.push(value);
            assert_ne!(value, 1);
        })
        .build();
    (0..5).for_each(|value| cache.insert("key", value));
    assert_eq!((log.take(), cache.get("key")), (vec![0, 1], Some(4)));
}

#[test]
fn reads_alone_evict_what_does_not_fit() {
    let cache = CacheBuilder::new(12).weigher(|_, &weight| weight).build();
    cache.insert(1, 9);
    cache.get_with(2, || 9);
    eventually(|| cache.get(&1).is_some() != cache.get(&2).is_some());
}

#[test]
fn what_does_not_fit_is_evicted_while_a_key_is_overwritten() {
    for light in [0, 1] {
        let cache = CacheBuilder::new(12).weigher(|_, &weight| weight).build();
        cache.insert(0, light);
        cache.insert(1, 9);
        cache.insert(2, 9);
        eventually(|| {
            cache.insert(0, light);
            cache.get(&1).is_none() || cache.get(&2).is_none()
        });
    }
}

#[test]
fn reads_alone_evict_after_a_value_has_grown() {
    let cache = CacheBuilder::new(12).weigher(|_, &weight| weight).build();
    cache.insert(1, 9);
    cache.insert(2, 1);
    cache.run_pending_tasks();
    cache.insert(2, 9);
    eventually(|| cache.get(&1).is_some() != cache.get(&2).is_some());
}

#[test]
fn a_listeners_load_shares_one_that_is_under_way() {
    for outcome in [Ok(1), Err("down")] {
        let (slot, (results, notes)) = (Arc::new(OnceLock::<Cache<u32, u32>>::new()), Log::pair());
        let (own, (arrive, arrived)) = (Arc::downgrade(&slot), mpsc::channel());
        let builder = Cache::builder().eviction_listener(move |_, _, _| {
            arrive.send(()).unwrap();
            let result = own
                .upgrade()
                .unwrap()
                .get()
                .unwrap()
                .try_get_with(7, || Ok(2));
            notes.push(result);
        });
        let cache = slot.get_or_init(|| builder.build());
        cache.insert(1, 1);
        let loaded = thread::scope(|scope| {
            cache.try_get_with(7, || {
                scope.spawn(|| cache.invalidate(&1));
                arrived.recv().unwrap();
                thread::sleep(Duration::from_millis(100));
                outcome
            })
        });
        // A listener that was slow to ask has missed the error, and loads for itself.
        let heard = results.take().pop().unwrap();
        assert!(heard == loaded || loaded.is_err() && heard == Ok(2));
        assert_eq!(cache.get(&7), heard.ok());
    }
}
