use std::time::Duration;

use larder::{ManualClock, Op, Policy};

use crate::meter::Meter;
use crate::*;

#[track_caller]
fn assert_predicts(cache: &Cache, capacity: u64, real: f64) {
    let predicted = cache.hit_ratio_at(capacity).unwrap();
    assert!(
        (predicted - real).abs() < 0.05,
        "{predicted} at {capacity}, but really {real}"
    );
}

/// Compares the curve with real caches on Zipf traffic. A millisecond passes between two requests,
/// and `meddle` follows each, with its number and a random key.
#[track_caller]
fn assert_matches_real_caches(
    capacity: u64,
    configure: impl Fn(Builder) -> Builder,
    meddle: impl Fn(&Cache, usize, u64),
) {
    let run = |builder: fn(Builder) -> Builder, room| {
        let clock = ManualClock::new();
        let cache = build(room, |it| builder(configure(it.clock(clock.clone()))));
        let (mut others, mut hits) = (zipf(10_001), 0);
        for (number, key) in zipf(10_000).take(32_000).enumerate() {
            clock.advance(Duration::from_millis(1));
            hits += u32::from(request(&cache, key) && number >= 16_000);
            meddle(&cache, number, others.next().unwrap());
        }
        (cache, f64::from(hits) / 16_000.0)
    };
    let (cache, _) = run(Builder::record_hit_curve, capacity);
    for other in [capacity / 4, capacity * 3 / 2, capacity * 4] {
        assert_predicts(&cache, other, run(|it| it, other).1);
    }
    cache.validate();
}

#[test]
fn the_curve_matches_real_caches_of_any_size_policy_and_weights() {
    assert_matches_real_caches(12, |it| it, |_, _, _| ());
    assert_matches_real_caches(400, |it| it.policy(Policy::lru()), |_, _, _| ());
    let weighed = |it: Builder| it.weigher(|key, _| key % 16);
    assert_matches_real_caches(3000, weighed, |_, _, _| ());
}

#[test]
fn the_curve_promises_no_hits_that_expiry_takes_away() {
    let second = Duration::from_secs(1);
    assert_matches_real_caches(300, |it| it.time_to_live(second), |_, _, _| ());
    assert_matches_real_caches(300, |it| it.time_to_idle(second), |_, _, _| ());
    let shorten = |cache: &Cache, _, key| _ = cache.set_ttl(&key, Duration::from_millis(5));
    assert_matches_real_caches(200, |it| it, shorten);
}

#[test]
fn the_curve_promises_no_hits_that_invalidation_takes_away() {
    let check = |meddle: fn(&Cache, usize, u64)| assert_matches_real_caches(200, |it| it, meddle);
    check(|cache, _, key| _ = cache.remove(&key));
    check(|cache, _, key| _ = cache.compute(key, |_| Op::Remove));
    check(|cache, number, _| _ = (number % 500 == 0).then(|| cache.invalidate_all()));
    check(|cache, number, key| {
        let third = (number as u64 + key) % 3;
        (number % 250 == 0).then(|| cache.retain(|key, _| key % 3 != third));
    });
}

#[test]
fn there_is_no_answer_without_a_curve_a_bound_or_enough_lookups_or_out_of_range() {
    let unbounded = larder::Cache::builder().record_hit_curve();
    let unbounded = unbounded.build_with_hasher(Default::default());
    for cache in [&build(100, |it| it), &unbounded] {
        serve(cache, uniform(200), 2000);
        assert_eq!([100, u64::MAX].map(|it| cache.hit_ratio_at(it)), [None; 2]);
    }
    unbounded.set_max_capacity(100);
    for cache in [recording(100, |it| it), unbounded] {
        serve(&cache, uniform(200), 100);
        assert_eq!(cache.hit_ratio_at(100), None);
        serve(&cache, uniform(200), 2000);
        let known = [24, 25, 400, 401].map(|it| cache.hit_ratio_at(it).is_some());
        assert_eq!(known, [false, true, true, false]);
    }
    let empty = recording(0, |it| it);
    serve(&empty, uniform(200), 2000);
    assert_eq!(empty.hit_ratio_at(0), Some(0.0));
}

#[test]
fn the_curve_follows_a_change_of_traffic_and_of_capacity() {
    let cache = recording(2000, |it| it);
    serve(&cache, uniform(8000), 100_000);
    assert_predicts(&cache, 4000, 0.5);
    cache.set_max_capacity(50);
    assert_eq!(cache.hit_ratio_at(100), None);
    serve(&cache, uniform(400), 20_000);
    assert_predicts(&cache, 100, 0.25);
    serve(&cache, uniform(125).map(|key| key + 10_000), 25_000);
    assert_predicts(&cache, 100, 0.8);
}

#[test]
fn a_cache_that_is_only_read_still_learns_what_less_room_would_cost_and_its_reads_allocate_nothing()
{
    let meter = Meter::start();
    let cache = recording(2000, |it| it.policy(Policy::lru()));
    serve(&cache, 0.., 2000);
    cache.run_pending_tasks();
    meter.take_peak();
    let held = meter.held();
    assert_eq!(serve(&cache, uniform(2000), 200_000), 1.0);
    assert_eq!(meter.take_peak(), held);
    assert_predicts(&cache, 1000, 0.5);
    assert_predicts(&cache, 8000, 1.0);
}

#[test]
fn a_very_hot_key_changes_nothing_whether_or_not_it_is_sampled() {
    for hot in 10_000..10_006 {
        let cache = recording(800, |it| it);
        serve(&cache, uniform(3200).flat_map(|key| [key, hot]), 60_000);
        assert_predicts(&cache, 200, 0.53);
        assert_predicts(&cache, 1600, 0.75);
    }
}

#[test]
fn threads_that_race_for_the_log_leave_the_curve_right() {
    let cache = recording(1000, |it| it.policy(Policy::lru()));
    std::thread::scope(|scope| {
        for thread in 0..3 {
            let cache = &cache;
            scope.spawn(move || {
                for round in 0..10 {
                    serve(cache, uniform(4000 + 10 * thread + round), 3000);
                    let answer = cache.hit_ratio_at(2000);
                    assert!(answer.is_none_or(|it| (0.0..=1.0).contains(&it)));
                }
            });
        }
    });
    serve(&cache, uniform(4000), 50_000);
    assert_predicts(&cache, 2000, 0.5);
    cache.validate();
}

#[test]
fn the_curve_takes_at_most_a_mebibyte_and_less_in_a_small_cache() {
    let peak = |entries: u64, configure: fn(Builder) -> Builder, policy| {
        let meter = Meter::start();
        let cache = build(entries * 8, |it| {
            let weighed = it.policy(policy).weigher(|key, _| 1 + key % 15);
            configure(weighed.time_to_live(Duration::from_secs(3600)))
        });
        let budget = larder::Budget::new(entries * 8);
        // A budget turns the farthest miniatures on. It refuses the cache without a curve.
        _ = budget.add(&cache);
        for (number, key) in uniform(100 * entries).take(60_000).enumerate() {
            request(&cache, key);
            (number % 2 == 0).then(|| cache.remove(&(key / 2)));
        }
        meter.take_peak()
    };
    for (entries, policy, most) in [
        (1000, Policy::default(), 1 << 20),
        (1000, Policy::lru(), 1 << 20),
        (10, Policy::default(), 320 << 10),
    ] {
        let cost =
            peak(entries, Builder::record_hit_curve, policy) - peak(entries, |it| it, policy);
        assert!(cost <= most, "{cost} bytes for {entries} entries");
    }
}
