//! Promise 1: a read allocates nothing, and does none of the writers' work.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, LazyLock};
use std::thread;
use std::time::Duration;

use larder::{Cache, ManualClock, Policy};

use crate::harness::{race, without_hanging};
use crate::parts::policies;

/// What the calling thread has done.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Deeds {
    allocations: u64,
    drops: u64,
    notices: u64,
}

const NONE: Deeds = Deeds {
    allocations: 0,
    drops: 0,
    notices: 0,
};

thread_local! {
    static DEEDS: Cell<Deeds> = const { Cell::new(NONE) };
    static ON_ALLOCATION: Cell<Option<fn()>> = const { Cell::new(None) };
}

fn note(deed: fn(&mut Deeds) -> &mut u64) {
    let mut deeds = DEEDS.get();
    *deed(&mut deeds) += 1;
    DEEDS.set(deeds);
}

fn deeds_of(work: impl FnOnce()) -> Deeds {
    DEEDS.set(NONE);
    work();
    DEEDS.get()
}

struct Counting;

// SAFETY: this is the system's allocator, and neither counting nor the hook unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(|deeds| &mut deeds.allocations);
        if let Some(hook) = ON_ALLOCATION.take() {
            hook();
            ON_ALLOCATION.set(Some(hook));
        }
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Only the cache's own copy counts its drop.
struct Value {
    is_original: bool,
}

const VALUE: Value = Value { is_original: true };

impl Clone for Value {
    fn clone(&self) -> Self {
        Self { is_original: false }
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        if self.is_original {
            note(|deeds| &mut deeds.drops);
        }
    }
}

fn build(policy: Policy, capacity: u64, clock: &ManualClock) -> Cache<u32, Value> {
    Cache::builder()
        .max_capacity(capacity)
        .policy(policy)
        .time_to_idle(Duration::from_secs(60))
        .clock(clock.clone())
        .record_stats()
        .eviction_listener(|_, _, _| note(|deeds| &mut deeds.notices))
        .build()
}

fn read_every_way(cache: &Cache<u32, Value>, keys: u32) {
    for key in 0..keys {
        black_box((cache.get(&key), cache.peek(&key), cache.contains_key(&key)));
        black_box(cache.pin().get(&key).is_some());
    }
}

#[test]
fn writes_show_in_every_count() {
    let cache = build(Policy::default(), 10, &ManualClock::new());
    let deeds = deeds_of(|| {
        (0..100).for_each(|key| cache.insert(key, VALUE));
        cache.run_pending_tasks();
    });
    assert!(deeds.allocations > 0);
    assert_eq!((deeds.drops, deeds.notices), (90, 90));
}

#[test]
fn reads_allocate_nothing_under_any_policy() {
    for policy in policies() {
        for entries in [1, 100, 3000] {
            let cache = build(policy, 2000, &ManualClock::new());
            (0..entries).for_each(|key| cache.insert(key, VALUE));
            let read = || {
                cache.get(&0);
                deeds_of(|| (0..20_000 / entries).for_each(|_| read_every_way(&cache, entries + 1)))
            };
            let deeds = thread::scope(|scope| scope.spawn(read).join().unwrap());
            assert_eq!(deeds, NONE, "{policy:?} with {entries} entries");
            assert!(cache.stats().hits > 10_000);
        }
    }
}

#[test]
fn reads_leave_pending_evictions_expiry_and_garbage_to_writers() {
    for policy in [Policy::hit_ratio(), Policy::lru()] {
        let clock = ManualClock::new();
        let cache = build(policy, 5000, &clock);
        (0..6000).for_each(|key| cache.insert(key, VALUE));
        cache.run_pending_tasks();
        (6000..6010).for_each(|key| cache.insert(key, VALUE));
        let before = (cache.entry_count(), cache.iter().count());
        assert_eq!(before, (5000, 5010), "ten evictions are pending");

        assert_eq!(deeds_of(|| read_every_way(&cache, 6010)), NONE);
        assert_eq!((cache.entry_count(), cache.iter().count()), before);
        clock.advance(Duration::from_secs(60));
        assert_eq!(deeds_of(|| read_every_way(&cache, 6010)), NONE);
        let deeds = deeds_of(|| cache.run_pending_tasks());
        assert_eq!((deeds.drops, deeds.notices), (5010, 5010));
    }
}

/// The reclamation libraries run their callbacks on whichever thread leaves a guard last.
#[test]
fn the_last_reader_to_leave_drops_no_garbage() {
    let cache = build(Policy::default(), 10, &ManualClock::new());
    cache.insert(0, VALUE);
    let pinned = cache.pin();
    let churn = || (0..3000).for_each(|key| cache.insert(key, VALUE));
    thread::scope(|scope| scope.spawn(churn).join().unwrap());
    let leave = || {
        drop(pinned);
        read_every_way(&cache, 3000);
    };
    assert_eq!(deeds_of(leave), NONE);
    assert!(deeds_of(|| cache.run_pending_tasks()).drops >= 2990);
}

#[test]
fn reads_do_none_of_the_work_of_a_writer_that_grows_and_churns_the_cache() {
    for policy in [Policy::hit_ratio(), Policy::lru()] {
        let cache = build(policy, 4000, &ManualClock::new());
        let (start, is_done) = (Barrier::new(2), AtomicBool::new(false));
        cache.insert(0, VALUE);
        thread::scope(|scope| {
            let reader = scope.spawn(|| {
                cache.get(&0);
                start.wait();
                deeds_of(|| {
                    while !is_done.load(Relaxed) {
                        read_every_way(&cache, 6000);
                    }
                })
            });
            let writer = scope.spawn(|| {
                start.wait();
                for _ in 0..5 {
                    (0..12_000).for_each(|key| cache.insert(key % 6000, VALUE));
                    cache.invalidate_all();
                }
            });
            let written = writer.join();
            is_done.store(true, Relaxed);
            assert_eq!(reader.join().unwrap(), NONE, "{policy:?}");
            written.unwrap();
        });
    }
}

#[test]
fn an_allocator_may_read_a_cache_while_its_thread_writes_and_exits() {
    static CACHE: LazyLock<Cache<u32, u32>> = LazyLock::new(|| Cache::new(100));
    CACHE.insert(0, 0);
    without_hanging(|| {
        race(16, |thread| {
            ON_ALLOCATION.set(Some(|| _ = CACHE.get(&0)));
            drop(black_box(Box::new(thread)));
            (0..thread as u32 * 100).for_each(|key| CACHE.insert(key, key));
        });
    });
    CACHE.validate();
    assert_eq!(CACHE.entry_count(), 100);
}
