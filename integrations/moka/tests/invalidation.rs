//! `invalidate_all` and `invalidate_entries_if`, which leave the removing to later calls.

use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::thread;

use larder_moka::future;
use larder_moka::notification::RemovalCause::{self, *};
use larder_moka::ops::compute::{CompResult, Op};
use larder_moka::sync::{Cache, CacheBuilder, SegmentedCache};
use tokio::sync::oneshot;

type Numbers = Cache<u32, u32>;
type Told = Arc<Mutex<Vec<(u32, u32, RemovalCause)>>>;

/// Too many for a test's few calls to sweep.
const MANY: u32 = 5_000;

const WAYS: [fn(&Numbers); 2] = [Numbers::invalidate_all, |cache| {
    cache.invalidate_entries_if(|_, &value| value == 0).unwrap();
}];

/// A cache of `count` zeros.
fn filled(builder: CacheBuilder<u32, u32, Numbers>, count: u32) -> (Numbers, Told) {
    let told = Told::default();
    let notes = told.clone();
    let cache = builder
        .support_invalidation_closures()
        .eviction_listener(move |key, value, cause| {
            notes.lock().unwrap().push((*key, value, cause))
        })
        .build();
    (0..count).for_each(|key| cache.insert(key, 0));
    cache.run_pending_tasks();
    (cache, told)
}

fn is_pending(future: Pin<&mut impl Future>) -> bool {
    future
        .poll(&mut Context::from_waker(Waker::noop()))
        .is_pending()
}

#[test]
fn the_call_removes_nothing_and_each_read_a_few() {
    for invalidate in WAYS {
        let (cache, told) = filled(Cache::builder(), MANY);
        invalidate(&cache);
        assert_eq!(told.lock().unwrap().len(), 0);
        for _ in 0..=MANY {
            let before = told.lock().unwrap().len();
            cache.get(&MANY);
            assert!(told.lock().unwrap().len() - before <= 128);
        }
        let mut told = told.lock().unwrap().clone();
        told.sort_by_key(|note| note.0);
        assert!(told.into_iter().eq((0..MANY).map(|key| (key, 0, Explicit))));
        assert_eq!(cache.entry_count(), 0);
    }
}

#[test]
fn no_method_serves_an_older_value() {
    for invalidate in WAYS {
        let (cache, told) = filled(Cache::builder(), MANY);
        invalidate(&cache);
        assert!((0..MANY).all(|key| !cache.contains_key(&key)));
        assert_eq!(cache.iter().count(), 0);
        assert_eq!((cache.get(&0), cache.remove(&1)), (None, None));
        assert_eq!(cache.get_with(2, || 1), 1);
        assert!(cache.entry(3).or_insert(1).is_fresh());
        assert!(cache.entry(4).or_insert_with_if(|| 1, |_| false).is_fresh());
        assert!(
            !cache
                .entry(5)
                .and_upsert_with(|_| 1)
                .is_old_value_replaced()
        );
        let unchanged = cache.entry(6).and_compute_with(|_| Op::Nop);
        assert!(matches!(unchanged, CompResult::StillNone(_)));
        cache.insert(7, 0);
        assert!(told.lock().unwrap().contains(&(7, 0, Explicit)));
        assert_eq!(cache.iter().count(), 5);

        cache.run_pending_tasks();
        assert_eq!((cache.entry_count(), cache.get(&7)), (5, Some(0)));
        let told = told.lock().unwrap();
        assert_eq!(told.len(), MANY as usize);
        assert!(told.iter().all(|note| note.2 == Explicit));
    }
}

#[test]
fn the_totals_follow_invalidate_all_at_once() {
    let cache = SegmentedCache::builder(4)
        .weigher(|_, &weight| weight)
        .build();
    (0..MANY).for_each(|key| cache.insert(key, 1 + key % 5));
    cache.invalidate_all();
    for count in 0..50 {
        assert_eq!(
            (cache.entry_count(), cache.weighted_size()),
            (count, 7 * count)
        );
        cache.insert(count as u32, 7);
    }
}

#[test]
fn invalid_entries_make_room_however_popular_they_were() {
    for invalidate in WAYS {
        let (cache, told) = filled(CacheBuilder::new(1000), 1000);
        (0..5000).for_each(|key| _ = cache.get(&(key % 1000)));
        invalidate(&cache);
        (1000..2000).for_each(|key| cache.insert(key, 1));
        cache.run_pending_tasks();
        assert!((1000..2000).all(|key| cache.contains_key(&key)));
        assert!(told.lock().unwrap().iter().all(|note| note.2 == Explicit));
    }
}

#[test]
fn an_invalid_entry_that_is_evicted_is_told_as_explicit() {
    for invalidate in WAYS {
        let builder = CacheBuilder::new(MANY.into())
            .eviction_policy(larder_moka::policy::EvictionPolicy::lru())
            .weigher(|_, &weight: &u32| weight.max(1));
        let (cache, told) = filled(builder, MANY);
        invalidate(&cache);
        cache.insert(MANY, MANY);
        cache.run_pending_tasks();
        let causes = Vec::from_iter(told.lock().unwrap().iter().map(|note| note.2));
        assert_eq!(causes, [Explicit; MANY as usize]);
    }
}

#[test]
fn an_invalidation_wins_over_a_load_and_a_reload() {
    for invalidate in WAYS {
        let (cache, told) = filled(Cache::builder(), 0);
        let overtaken = || {
            invalidate(&cache);
            cache.run_pending_tasks();
            0
        };
        assert_eq!((cache.get_with(1, overtaken), cache.get(&1)), (0, None));
        assert_eq!(*told.lock().unwrap(), []);

        cache.insert(2, 0);
        assert!(
            cache
                .entry(2)
                .or_insert_with_if(overtaken, |_| true)
                .is_fresh()
        );
        assert_eq!((cache.get(&2), cache.entry_count()), (None, 0));
    }
}

#[test]
fn a_load_that_matches_no_predicate_is_kept_however_many_there_were() {
    let (cache, _) = filled(Cache::builder(), 0);
    cache.get_with(1, || {
        (0..50_000).for_each(|_| WAYS[1](&cache));
        cache.run_pending_tasks();
        1
    });
    assert_eq!(cache.get(&1), Some(1));
}

#[tokio::test]
async fn after_invalidate_all_a_caller_does_not_wait_for_an_older_load() {
    let (cache, (finish, result)) = (future::Cache::new(10), oneshot::channel());
    let mut old = pin!(cache.get_with(1, async { result.await.unwrap() }));
    assert!(is_pending(old.as_mut()));
    cache.invalidate_all();
    assert_eq!(cache.get_with(1, async { "new" }).await, "new");
    finish.send("old").unwrap();
    assert_eq!((old.await, cache.get(&1).await), ("old", Some("new")));
}

#[tokio::test]
async fn a_matching_load_reaches_only_those_who_asked_before_the_predicate() {
    let cache = future::Cache::builder()
        .support_invalidation_closures()
        .build();
    let (finish, result) = oneshot::channel();
    let mut loader = pin!(cache.get_with(1, async { result.await.unwrap() }));
    let mut early = pin!(cache.get_with(1, async { "early" }));
    assert!(is_pending(loader.as_mut()) && is_pending(early.as_mut()));
    cache
        .invalidate_entries_if(|_, &value| value == "old")
        .unwrap();
    cache.run_pending_tasks().await;
    let mut late = pin!(cache.get_with(1, async { "late" }));
    assert!(is_pending(late.as_mut()));

    finish.send("old").unwrap();
    assert_eq!(
        [loader.await, early.await, late.await],
        ["old", "old", "late"]
    );
    assert_eq!(cache.get(&1).await, Some("late"));
}

#[tokio::test]
async fn run_pending_tasks_lets_other_tasks_run() {
    let cache = future::Cache::builder().build();
    for key in 0..MANY {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    assert!(is_pending(pin!(cache.run_pending_tasks())));
}

#[test]
fn a_predicate_and_its_values_are_dropped_once_it_is_applied() {
    let cache = Cache::builder().support_invalidation_closures().build();
    let token = Arc::new(());
    (0..MANY).for_each(|key| cache.insert(key, token.clone()));
    let held = token.clone();
    cache
        .invalidate_entries_if(move |_, value| Arc::ptr_eq(value, &held))
        .unwrap();
    cache.get(&0);
    cache.run_pending_tasks();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_predicate_that_panics_invalidates_that_entry() {
    let (cache, _) = filled(Cache::builder(), 3);
    cache
        .invalidate_entries_if(|&key, _| key == 1 && panic!())
        .unwrap();
    cache.run_pending_tasks();
    assert_eq!(
        [0, 1, 2].map(|key| cache.get(&key)),
        [Some(0), None, Some(0)]
    );
}

#[test]
fn racing_loads_never_bring_back_an_invalidated_version() {
    let ways: [fn(&Numbers, u32); 2] = [
        |cache, _| cache.invalidate_all(),
        |cache, version| _ = cache.invalidate_entries_if(move |_, &value| value < version),
    ];
    for (invalidate, has_listener) in ways.into_iter().flat_map(|way| [(way, false), (way, true)]) {
        let cache = match has_listener {
            true => filled(Cache::builder(), 0).0,
            false => Cache::builder().support_invalidation_closures().build(),
        };
        let (source, published) = (AtomicU32::new(0), AtomicU32::new(0));
        let is_over = AtomicBool::new(false);
        let read = || {
            for key in (0..4).cycle().take_while(|_| !is_over.load(SeqCst)) {
                let least = published.load(SeqCst);
                let load = || (source.load(SeqCst), thread::yield_now()).0;
                assert!(cache.get_with(key, load) >= least);
            }
        };
        thread::scope(|scope| {
            (0..3).for_each(|_| _ = scope.spawn(read));
            for version in 1..=300 {
                source.store(version, SeqCst);
                invalidate(&cache, version);
                published.store(version, SeqCst);
                cache.run_pending_tasks();
            }
            is_over.store(true, SeqCst);
        });
        cache.run_pending_tasks();
        assert_eq!(cache.entry_count(), cache.iter().count() as u64);
    }
}
