//! `background_maintenance`.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, ThreadId};
use std::time::Duration;

use larder::{Cache, ManualClock, RemovalCause};

use crate::process::in_own_process;
use crate::support::*;

const OFTEN: Duration = Duration::from_millis(1);

/// The background thread may still be inside the listener, or hold what it is about to drop.
fn validate_when_quiet<K, V>(cache: &Cache<K, V>) {
    wait_until(|| catch_unwind(AssertUnwindSafe(|| cache.validate())).is_ok());
}

#[test]
fn an_idle_cache_expires_notifies_and_drops() {
    let (census, clock) = (Census::default(), ManualClock::new());
    let (tell, told) = mpsc::channel();
    let cache = Cache::builder()
        .clock(clock.clone())
        .background_maintenance(OFTEN)
        .eviction_listener(move |&key, _, cause| tell.send((key, cause)).unwrap())
        .build();
    cache.insert_with_ttl(1, census.token(), seconds(60));
    // The thread outlives any handle but the last.
    drop(cache.clone());
    clock.advance(seconds(60));
    assert_eq!(told.recv_timeout(PATIENCE), Ok((1, RemovalCause::Expired)));
    wait_until(|| census.alive() == 0);
    validate_when_quiet(&cache);
}

#[test]
fn the_values_and_the_listener_are_dropped_when_the_last_handle_is_gone() {
    let (listeners, values, calls) = (Census::default(), Census::default(), Count::default());
    let (token, counted, clock) = (listeners.token(), calls.clone(), ManualClock::new());
    let cache = Cache::builder()
        .clock(clock.clone())
        .background_maintenance(OFTEN)
        .eviction_listener(move |_, _, _| _ = (&token, counted.bump()))
        .build();
    cache.insert(1, values.token());
    cache.insert_with_ttl(2, values.token(), seconds(1));
    clock.advance(seconds(1));
    wait_until(|| calls.get() == 1 && values.alive() == 1);
    validate_when_quiet(&cache);
    drop(cache);
    assert_eq!((listeners.alive(), values.alive()), (0, 0));
}

#[test]
fn any_interval_works_and_dropping_does_not_wait_it_out() {
    without_hanging(|| {
        for interval in [Duration::ZERO, seconds(86_400), Duration::MAX] {
            let cache = Cache::builder().background_maintenance(interval).build();
            cache.insert(1, 10);
            validate_when_quiet(&cache);
            assert_eq!(cache.entry_count(), 1);
        }
    });
}

#[test]
fn the_thread_survives_a_panicking_listener() {
    let (calls, clock) = (Count::default(), ManualClock::new());
    let counted = calls.clone();
    let cache = Cache::builder()
        .clock(clock.clone())
        .background_maintenance(OFTEN)
        .eviction_listener(move |_, _, _| panic!("call {}", counted.bump()))
        .build();
    (1..=3).for_each(|key| cache.insert_with_ttl(key, (), seconds(key)));
    for expired in 1..=3 {
        clock.advance(seconds(1));
        wait_until(|| calls.get() == expired);
    }
    validate_when_quiet(&cache);
}

/// Notes the thread that drops it.
struct Witness(Arc<Mutex<Vec<ThreadId>>>);

impl Drop for Witness {
    fn drop(&mut self) {
        self.0.lock().unwrap().push(thread::current().id());
    }
}

/// Has the background expire a value in each of 100 caches, and counts the threads that did so.
fn threads_that_maintain(listens: bool) -> usize {
    let (clock, threads) = (ManualClock::new(), Arc::<Mutex<Vec<_>>>::default());
    let caches = Vec::from_iter((1..=100).map(|number| {
        let mut builder = Cache::builder().clock(clock.clone());
        if listens {
            builder = builder.eviction_listener(|_, _, _| {});
        }
        let cache = builder.background_maintenance(OFTEN * number).build();
        cache.insert_with_ttl(0_u64, Witness(Arc::clone(&threads)), seconds(1));
        cache
    }));
    clock.advance(seconds(2));
    wait_until(|| threads.lock().unwrap().len() == caches.len());
    HashSet::<_>::from_iter(threads.lock().unwrap().drain(..)).len()
}

#[test]
fn all_caches_share_one_thread_and_a_second_stands_in_for_listeners() {
    in_own_process(|| {
        assert_eq!(threads_that_maintain(false), 1);
        // A thread that is preempted in a listener looks like a slow one, and brings in another.
        assert!(threads_that_maintain(true) <= 10);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn the_thread_ends_with_the_last_cache_and_comes_back_with_the_next() {
    in_own_process(|| {
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let before = threads();
        for listens in [false, true, false] {
            threads_that_maintain(listens);
            wait_until(|| threads() == before);
        }
    });
}

#[test]
fn blocked_listeners_hold_up_no_other_cache() {
    without_hanging(|| {
        let (clock, entered) = (ManualClock::new(), Count::default());
        let gate = Arc::new(Mutex::new(()));
        let closed = gate.lock().unwrap();
        let blocked = [(); 3].map(|()| {
            let (gate, entered) = (Arc::clone(&gate), entered.clone());
            let cache = Cache::<u64, u64>::builder()
                .clock(clock.clone())
                .background_maintenance(OFTEN)
                .eviction_listener(move |_, _, _| drop((entered.bump(), gate.lock())))
                .build();
            cache.insert_with_ttl(1, 1, seconds(1));
            cache
        });
        clock.advance(seconds(2));
        wait_until(|| entered.get() == blocked.len());
        threads_that_maintain(false);
        threads_that_maintain(true);
        drop(closed);
    });
}

#[test]
fn a_long_interval_delays_no_cache_with_a_short_one() {
    let slow = Cache::<u64, u64>::builder()
        .background_maintenance(seconds(86_400))
        .build();
    threads_that_maintain(false);
    slow.validate();
}
