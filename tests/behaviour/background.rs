//! `background_maintenance`.

use std::sync::mpsc;
use std::time::Duration;

use larder::{Cache, ManualClock, RemovalCause};

use crate::support::*;

const OFTEN: Duration = Duration::from_millis(1);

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
    cache.validate();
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
    cache.validate();
    drop(cache);
    assert_eq!((listeners.alive(), values.alive()), (0, 0));
}

#[test]
fn any_interval_works_and_dropping_does_not_wait_it_out() {
    without_hanging(|| {
        for interval in [Duration::ZERO, seconds(86_400), Duration::MAX] {
            let cache = Cache::builder().background_maintenance(interval).build();
            cache.insert(1, 10);
            cache.validate();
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
    cache.validate();
}
