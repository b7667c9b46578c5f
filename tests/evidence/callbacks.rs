//! Promises 2 and 12: no caller does everyone's callbacks or waits for them, and none is forgotten.

use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Barrier, Mutex, OnceLock, mpsc};
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use futures_executor::block_on;
use larder::{Cache, ManualClock, Policy};

use crate::harness::{race, without_hanging};

const MILLISECOND: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_secs(3_600);

thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

fn count_call() {
    CALLS.set(CALLS.get() + 1);
}

/// The callbacks that this thread runs during `call`.
fn calls_in(call: impl FnOnce()) -> u64 {
    CALLS.set(0);
    call();
    CALLS.get()
}

/// Runs a closure when it is dropped.
struct OnDrop(Box<dyn Fn() + Send + Sync>);

fn on_drop(destructor: impl Fn() + Send + Sync + 'static) -> Arc<OnDrop> {
    Arc::new(OnDrop(Box::new(destructor)))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// A cache whose listener is given the cache.
fn listening(
    listener: impl Fn(&Cache<u32, u32>, u32, u32) + Send + Sync + 'static,
) -> Arc<Cache<u32, u32>> {
    Arc::new_cyclic(|this: &std::sync::Weak<_>| {
        let this = this.clone();
        let listener = move |&key: &_, &value: &_, _| {
            this.upgrade().inspect(|cache| listener(cache, key, value));
        };
        Cache::builder().eviction_listener(listener).build()
    })
}

#[test]
fn the_writers_of_one_key_take_turns_at_the_listener() {
    let most_calls = || {
        let cache = listening(|_, _, _| {
            count_call();
            thread::sleep(MILLISECOND);
        });
        cache.insert(0, 0);
        let write = |value| calls_in(|| cache.insert(0, value));
        let calls = race(4, |_| Vec::from_iter((0..40).map(write))).concat();
        assert_eq!(calls.iter().sum::<u64>(), 160);
        calls.into_iter().max().unwrap()
    };
    // A call that an overloaded machine does not run counts as stuck, so a try may fail.
    assert!((0..10).any(|_| most_calls() <= 12));
}

#[test]
fn a_load_or_an_entry_waits_only_for_the_notices_that_came_before_it() {
    without_hanging(|| {
        for is_load in [false, true] {
            let gate = Arc::new(Barrier::new(2));
            let inside = Arc::clone(&gate);
            let cache = listening(move |_, _, _| _ = [inside.wait(), inside.wait()]);
            cache.insert(0, 0);
            thread::scope(|scope| {
                scope.spawn(|| cache.invalidate(&0));
                gate.wait();
                let mut call = pin!(async {
                    match is_load {
                        true => drop(cache.get_with_async(0, async { 9 }).await),
                        false => drop(cache.entry_async(0).await),
                    }
                });
                let poll = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                assert!(poll.is_pending());
                cache.insert(0, 1);
                cache.insert(0, 2);
                // The first call returns, and the second begins.
                _ = [gate.wait(), gate.wait()];
                block_on(call);
                gate.wait();
            });
            cache.validate();
        }
    });
}

#[test]
fn after_a_mass_expiry_a_write_runs_few_callbacks() {
    for policy in [Policy::default(), Policy::lru()] {
        for (listens, capacity) in [(true, 5_000), (true, 1 << 20), (false, 1 << 20)] {
            let clock = ManualClock::new();
            let builder = Cache::builder().max_capacity(capacity).policy(policy);
            let builder = builder.time_to_live(HOUR).clock(clock.clone());
            let cache = match listens {
                true => builder.eviction_listener(|_, _, _| count_call()).build(),
                false => builder.build(),
            };
            let insert = |key| cache.insert(key, on_drop(if listens { || () } else { count_call }));
            (0..5_000).for_each(insert);
            clock.advance(HOUR);
            let calls = Vec::from_iter((5_000..6_000).map(|key| calls_in(|| insert(key))));
            assert_eq!(calls.iter().sum::<u64>(), 5_000);
            let most = calls.into_iter().max().unwrap();
            assert!(
                most <= 64,
                "{most} calls: {policy:?}, {listens}, {capacity}"
            );
        }
    }
}

#[test]
fn whoever_has_nobody_to_hand_over_to_finishes_the_queue() {
    const WRITES: u32 = 1_028;
    without_hanging(|| {
        for listener_writes in [false, true] {
            let gate = Arc::new(Barrier::new(2));
            let inside = Arc::clone(&gate);
            let cache = listening(move |cache, key, value| {
                count_call();
                if (key, value) == (0, 0) {
                    _ = [inside.wait(), inside.wait()];
                }
                if key == 0 && listener_writes {
                    cache.insert(1, value);
                }
            });
            (0..2).for_each(|key| cache.insert(key, 0));
            let calls = thread::scope(|scope| {
                let stuck = scope.spawn(|| calls_in(|| cache.insert(0, 1)));
                gate.wait();
                (2..=WRITES).for_each(|value| cache.insert(0, value));
                gate.wait();
                stuck.join().unwrap()
            });
            assert_eq!(calls, u64::from(WRITES) << u8::from(listener_writes));
            cache.validate();
        }
    });
}

#[test]
fn a_call_tells_the_listener_of_all_that_the_listener_removes_for_it() {
    let cache = listening(|cache, key, _| {
        count_call();
        if key == 0 {
            (1..5_000).for_each(|key| cache.invalidate(&key));
        }
    });
    (0..5_000).for_each(|key| cache.insert(key, 0));
    assert_eq!(calls_in(|| cache.invalidate(&0)), 5_000);
    cache.validate();
}

#[test]
fn a_listener_that_overwrites_the_key_that_it_hears_of_holds_no_caller_for_ever() {
    without_hanging(|| {
        let cache = listening(|cache, key, value| {
            count_call();
            cache.insert(key, value);
        });
        cache.insert(0, 0);
        assert!((2..2_000).contains(&calls_in(|| cache.insert(0, 1))));
    });
}

/// Each value's grace period ends while the listener has it, so its destructor runs as part of the
/// notice that the other's load would wait for.
#[test]
fn the_destructors_of_two_caches_may_load_from_each_other() {
    without_hanging(|| {
        let caches = Arc::new(OnceLock::<[Cache<u8, Arc<OnDrop>>; 2]>::new());
        let (listeners, destructors) = (Arc::new(Barrier::new(3)), Arc::new(Barrier::new(2)));
        let make = |side: usize| {
            let gate = Arc::clone(&listeners);
            let listener = move |_: &_, _: &_, _| _ = [gate.wait(), gate.wait()];
            let cache = Cache::builder().eviction_listener(listener).build();
            let (caches, gate) = (Arc::clone(&caches), Arc::clone(&destructors));
            let load_from_the_other = move || {
                gate.wait();
                caches.get().unwrap()[1 - side].get_with(0, || on_drop(|| ()));
            };
            cache.insert(0, on_drop(load_from_the_other));
            cache
        };
        let both = caches.get_or_init(|| [0, 1].map(make));
        race(3, |index| match both.get(index) {
            Some(cache) => cache.invalidate(&0),
            None => {
                listeners.wait();
                both.iter().for_each(Cache::run_pending_tasks);
                listeners.wait();
            }
        });
        assert!(both.iter().all(|cache| cache.contains_key(&0)));
    });
}

/// Returns once a cache in the background has told its listener of an expiry.
fn await_an_expiry_in_the_background() {
    let (clock, (heard, hearing)) = (ManualClock::new(), mpsc::channel());
    let builder = Cache::builder().clock(clock.clone());
    let builder = builder.eviction_listener(move |_, _, _| heard.send(()).unwrap());
    let cache = builder.background_maintenance(MILLISECOND).build();
    cache.insert_with_ttl(0, 0, HOUR);
    clock.advance(HOUR);
    hearing.recv().unwrap();
}

#[test]
fn a_callback_that_is_blocked_in_the_background_holds_up_no_other_cache_and_no_drop() {
    without_hanging(|| {
        for listens in [false, true] {
            let (lock, (began, beginning)) = (Arc::new(Mutex::new(())), mpsc::channel());
            let held = lock.lock().unwrap();
            let (wanted, clock) = (Arc::clone(&lock), ManualClock::new());
            let callback = move || drop((began.send(()), wanted.lock()));
            let builder = Cache::builder().clock(clock.clone());
            let (builder, value) = match listens {
                true => (builder.eviction_listener(move |_, _, _| callback()), None),
                false => (builder, Some(on_drop(callback))),
            };
            let cache = builder.background_maintenance(MILLISECOND).build();
            cache.insert_with_ttl(0, value, HOUR);
            clock.advance(HOUR);
            beginning.recv().unwrap();
            await_an_expiry_in_the_background();
            drop(cache);
            drop(held);
            // The channel closes once the callback itself is dropped.
            assert!(beginning.recv().is_err());
        }
    });
}

#[test]
fn a_long_run_in_the_background_makes_way_for_other_caches() {
    const ENTRIES: u64 = 100_000;
    without_hanging(|| {
        let (origin, hours) = (Instant::now(), Arc::new(AtomicU64::new(0)));
        let is_slow = Arc::new(AtomicBool::new(false));
        let there = (Arc::clone(&hours), Arc::clone(&is_slow));
        // Each pass asks for the time, so this makes the run as long as that of a huge cache.
        let now = move || {
            if there.1.load(Relaxed) {
                thread::sleep(20 * MILLISECOND);
            }
            origin + HOUR * there.0.load(Relaxed) as u32
        };
        let builder = Cache::builder().time_to_live(HOUR).time_source(now);
        let large = builder.background_maintenance(MILLISECOND).build();
        (0..ENTRIES).for_each(|key| large.insert(key, ()));
        is_slow.store(true, Relaxed);
        hours.store(1, Relaxed);
        let await_fewer_than = |entries: u64| {
            while large.entry_count() >= entries {
                thread::sleep(MILLISECOND);
            }
        };
        await_fewer_than(ENTRIES);
        await_an_expiry_in_the_background();
        assert!(large.entry_count() > 0);
        is_slow.store(false, Relaxed);
        await_fewer_than(1);
    });
}
