//! Promise 10, and use of the cache while threads and the cache itself come to an end.

use std::any::Any;
use std::cell::RefCell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier, LazyLock, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use larder::{Cache, ManualClock};

use crate::harness::{race, without_hanging};
use crate::ledger::{Ledger, Token};

type Subject = Cache<u32, Token>;

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

thread_local! {
    static UNTIL_EXIT: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

fn keep_until_exit(object: impl Any) {
    UNTIL_EXIT.with_borrow_mut(|kept| kept.push(Box::new(object)));
}

/// Leaves `key` in an unbounded cache, and tells whether each call did what it should.
fn exercise(cache: &Subject, key: u32, ledger: &Arc<Ledger>) -> bool {
    cache.insert(key, ledger.token());
    let pinned = cache.pin();
    let borrowed = pinned.get(&key);
    let was_removed = cache.remove(&key).is_some();
    cache.run_pending_tasks();
    let was_borrowed = borrowed.inspect(|token| token.touch()).is_some();
    cache.get_with(key, || ledger.token());
    was_removed && was_borrowed && cache.get(&key).is_some()
}

#[track_caller]
fn assert_holds_only(cache: Subject, entries: u32, ledger: &Ledger) {
    cache.validate();
    assert_eq!(cache.entry_count(), entries.into());
    assert_eq!(ledger.alive(), entries.into());
    drop(cache);
    ledger.assert_each_dropped_once();
}

/// Destructors run in an order that depends on which thread-local was used first, so the cache's
/// own are gone for some of these threads, and were never made for others.
#[test]
fn thread_local_destructors_can_use_the_cache() {
    let (cache, ledger) = (Subject::builder().build(), Arc::<Ledger>::default());
    let successes = Arc::new(AtomicU32::new(0));
    for round in 0..50 {
        race(6, |thread| {
            let key = round * 6 + thread as u32;
            let shared = (cache.clone(), Arc::clone(&ledger), Arc::clone(&successes));
            assert!(thread % 3 != 0 || exercise(&cache, key, &ledger));
            keep_until_exit(OnDrop(move || {
                let (cache, ledger, successes) = &shared;
                successes.fetch_add(exercise(cache, key, ledger).into(), Relaxed);
            }));
            assert!(thread % 3 != 1 || exercise(&cache, key, &ledger));
        });
    }
    assert_eq!(successes.load(Relaxed), 300);
    assert_holds_only(cache, 300, &ledger);
}

#[test]
fn a_thread_local_destructor_can_make_and_drop_a_cache() {
    let ledger = Arc::<Ledger>::default();
    let (done, results) = mpsc::channel();
    race(2, |thread| {
        let (owned, done) = (Arc::clone(&ledger), done.clone());
        keep_until_exit(OnDrop(move || {
            done.send(exercise(&Cache::new(9), 0, &owned)).unwrap()
        }));
        let cache = Cache::new(9);
        assert!(thread == 0 || exercise(&cache, 0, &ledger));
        keep_until_exit(cache);
    });
    assert_eq!(Vec::from_iter(results.try_iter()), [true, true]);
    ledger.assert_each_dropped_once();
}

#[test]
fn a_guard_in_a_thread_local_protects_its_value_until_it_is_dropped() {
    static CACHE: LazyLock<Subject> = LazyLock::new(|| Subject::builder().build());
    let ledger = Arc::<Ledger>::default();
    let (done, alive) = mpsc::channel();
    race(1, |_| {
        // Used before the cache, so that it outlasts the cache's own thread-locals.
        keep_until_exit(());
        CACHE.insert(0, ledger.token());
        let (pinned, ledger, done) = (CACHE.pin(), Arc::clone(&ledger), done.clone());
        keep_until_exit(OnDrop(move || {
            let borrowed = pinned.get(&0);
            race(4, |_| CACHE.invalidate_all());
            done.send((borrowed.is_some(), ledger.alive())).unwrap();
        }));
    });
    assert_eq!(alive.try_recv(), Ok((true, 1)));
    CACHE.run_pending_tasks();
    ledger.assert_each_dropped_once();
}

#[test]
fn thousands_of_short_lived_threads_lose_no_write_and_leave_no_garbage() {
    let cache = Subject::builder().record_stats().build();
    let ledger = Arc::<Ledger>::default();
    for round in 0..250 {
        race(8, |thread| {
            let key = round * 8 + thread as u32;
            cache.insert(key, ledger.token());
            cache.insert(key, ledger.token());
            assert!(cache.get(&key).is_some());
        });
    }
    cache.run_pending_tasks();
    assert_eq!(
        (cache.stats().hits, cache.stats().replacements),
        (2000, 2000)
    );
    assert_holds_only(cache, 2000, &ledger);
}

/// Runs `check` while the threads that ran `work` are alive and idle.
fn beside_idle_threads(
    cache: Subject,
    work: fn(&Subject, u32, &Arc<Ledger>),
    check: fn(Subject, &Ledger),
) {
    let (ledger, idle) = (Arc::<Ledger>::default(), Barrier::new(5));
    thread::scope(|scope| {
        for thread in 0..4 {
            let (cache, ledger, idle) = (cache.clone(), &ledger, &idle);
            scope.spawn(move || {
                let _stay = OnDrop(|| _ = [idle.wait(), idle.wait()]);
                work(&{ cache }, thread, ledger);
            });
        }
        idle.wait();
        let _release = OnDrop(|| _ = idle.wait());
        check(cache, &ledger);
    });
}

/// Leaves 50 entries, and garbage at every stage on its way to being dropped.
fn churn(cache: &Subject, thread: u32, ledger: &Arc<Ledger>) {
    let key = |index: u32| thread * 100 + index % 100;
    (0..1500).for_each(|index| cache.insert(key(index), ledger.token()));
    (0..50).for_each(|index| cache.invalidate(&key(index)));
}

#[test]
fn run_pending_tasks_drops_what_idle_threads_removed() {
    beside_idle_threads(Subject::builder().build(), churn, |cache, ledger| {
        cache.run_pending_tasks();
        assert_eq!(ledger.alive(), 4 * 50);
    });
}

#[test]
fn the_last_handle_drops_everything_while_its_threads_live_on() {
    beside_idle_threads(Subject::builder().build(), churn, |cache, ledger| {
        drop(cache);
        ledger.assert_each_dropped_once();
    });
}

#[test]
fn a_listener_can_drop_the_last_handle_on_the_background_thread() {
    without_hanging(|| {
        let (ledger, clock) = (Arc::<Ledger>::default(), ManualClock::new());
        let last_handle = Arc::new(Mutex::new(None));
        let (listener_lives, listener_ends) = mpsc::channel::<()>();
        let slot = Arc::clone(&last_handle);
        let cache = Subject::builder()
            .clock(clock.clone())
            .background_maintenance(Duration::from_millis(1))
            .eviction_listener(move |_, token, _| {
                let _lives = &listener_lives;
                drop(slot.lock().unwrap().take());
                token.touch();
            })
            .build();
        (0..100).for_each(|key| cache.insert(key, ledger.token()));
        (0..10).for_each(|key| {
            cache.insert_with_ttl(100 + key, ledger.token(), Duration::from_secs(1))
        });
        *last_handle.lock().unwrap() = Some(cache);
        clock.advance(Duration::from_secs(1));
        // The cache drops its listener after its entries.
        assert!(listener_ends.recv().is_err());
        ledger.assert_each_dropped_once();
    });
}

#[test]
fn a_listener_can_drop_the_last_handle_of_another_cache() {
    let ledger = Arc::<Ledger>::default();
    let inner = Subject::builder().build();
    churn(&inner, 0, &ledger);
    let slot = Mutex::new(Some(inner));
    let outer = Cache::builder()
        .eviction_listener(move |_, _, _| drop(slot.lock().unwrap().take()))
        .build();
    outer.insert(0, 0);
    outer.invalidate(&0);
    ledger.assert_each_dropped_once();
}

#[test]
fn a_removed_value_can_own_a_handle_of_its_own_cache() {
    let ledger = Arc::<Ledger>::default();
    let cache = Cache::<u32, (Token, Box<dyn Any + Send + Sync>)>::new(10);
    cache.insert(0, (ledger.token(), Box::new(cache.clone())));
    cache.insert(1, (ledger.token(), Box::new(())));
    cache.invalidate(&0);
    cache.run_pending_tasks();
    drop(cache);
    ledger.assert_each_dropped_once();
}
