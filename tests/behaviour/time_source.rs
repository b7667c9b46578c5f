//! `time_source`.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use larder::{Cache, CacheBuilder, ManualClock};

use crate::forms::*;
use crate::support::*;

/// A builder whose time the returned function sets, in seconds. It starts at 1,000.
fn sourced() -> (CacheBuilder<u64, u64>, impl Fn(u64) + Sync) {
    let origin = Instant::now();
    let time = Arc::new(Mutex::new(origin + seconds(1_000)));
    let shown = Arc::clone(&time);
    let builder = Cache::builder().time_source(move || *shown.lock().unwrap());
    let set = move |to| *time.lock().unwrap() = origin + seconds(to);
    (builder, set)
}

#[test]
fn expiry_refresh_age_and_load_time_follow_the_source() {
    for form in Load::with_loaders() {
        let (builder, set) = sourced();
        let builder = builder.refresh_after(seconds(10)).record_stats();
        let cache = builder.time_to_live(seconds(100)).build();
        form.get(&cache, 1, &|| (set(1_003), 10).1);
        assert_eq!(cache.stats().load_time, seconds(3));
        set(1_012);
        assert_needs_no_load(&cache, 1, 10);
        assert_eq!(cache.age(&1), Some(seconds(9)));
        set(1_013);
        assert_eq!(form.get(&cache, 1, &|| 11), 11, "{form:?}");
        set(1_112);
        assert_eq!(cache.remaining_ttl(&1), Some(seconds(1)));
        set(1_113);
        assert!(!sightings(&cache, 1).contains(&true));
        cache.validate();
        assert_eq!(cache.entry_count(), 0);
    }
}

#[test]
fn a_source_that_goes_back_breaks_nothing() {
    let (builder, set) = sourced();
    let builder = builder.refresh_after(seconds(10));
    let cache = builder.time_to_idle(seconds(100)).build();
    set(1_050);
    cache.insert(1, 10);
    set(0);
    assert_eq!(cache.age(&1), Some(Duration::ZERO));
    assert_needs_no_load(&cache, 1, 10);
    cache.validate();
    set(1_150);
    assert_eq!(cache.get(&1), None);
    cache.validate();
}

#[test]
fn the_later_of_a_clock_and_a_source_counts() {
    let ((builder, set), clock) = (sourced(), ManualClock::new());
    let by_clock = builder.clock(clock.clone()).build();
    let now = Instant::now();
    let by_source = Cache::builder().clock(clock.clone());
    let by_source = by_source.time_source(move || now).build();
    by_clock.insert_with_ttl(1, 10, seconds(60));
    by_source.insert_with_ttl(1, 10, seconds(60));
    set(2_000);
    clock.advance(seconds(20));
    assert_eq!(by_clock.remaining_ttl(&1), Some(seconds(40)));
    assert_eq!(by_source.remaining_ttl(&1), Some(seconds(60)));
}

#[test]
fn a_panic_in_the_source_reaches_no_caller() {
    let calls = Count::default();
    let source = move || {
        assert!(calls.bump() > 3, "no time yet");
        Instant::now()
    };
    let builder = Cache::builder().time_source(source);
    let cache = builder.time_to_live(seconds(10_000)).build();
    cache.insert(1, 10);
    assert_needs_no_load(&cache, 1, 10);
    cache.validate();
}
