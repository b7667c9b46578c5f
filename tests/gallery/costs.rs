//! The policies that weigh what a miss costs.

use std::time::Duration;

use larder::{Cache, CacheBuilder, ManualClock, Policy};

use crate::patterns::zipf;
use crate::replay::hasher;

type Costs = fn(u64) -> u64;
type Numbers = Cache<u64, u64, ahash::RandomState>;

const SIZE: u64 = 500;

/// 1, 10 and 100 for 70%, 25% and 5% of the keys.
fn uneven(key: u64) -> u64 {
    match hasher().hash_one(!key) % 100 {
        0..70 => 1,
        70..95 => 10,
        _ => 100,
    }
}

fn builder() -> CacheBuilder<u64, u64> {
    Cache::builder().max_capacity(SIZE)
}

fn told(costs: Costs) -> Numbers {
    (builder().miss_cost(move |&key, _| costs(key))).build_with_hasher(hasher())
}

fn timed() -> (Numbers, ManualClock) {
    let clock = ManualClock::new();
    let builder = builder().policy(Policy::load_time()).clock(clock.clone());
    (builder.build_with_hasher(hasher()), clock)
}

fn blind() -> Numbers {
    builder().build_with_hasher(hasher())
}

fn load(cache: &Numbers, clock: &ManualClock, key: u64, microseconds: u64) -> bool {
    let mut is_hit = true;
    cache.get_with(key, || {
        is_hit = false;
        clock.advance(Duration::from_micros(microseconds));
        key
    });
    is_hit
}

/// The percent of the cost of skewed traffic that hits save. A load takes its cost in microseconds.
fn saved(cache: &Numbers, clock: &ManualClock, costs: Costs) -> f64 {
    let (mut random, mut saved, mut asked) = (fastrand::Rng::with_seed(2), 0, 0);
    for _ in 0..100 * SIZE {
        let key = zipf(&mut random, 100 * SIZE);
        saved += costs(key) * u64::from(load(cache, clock, key, costs(key)));
        asked += costs(key);
    }
    100.0 * saved as f64 / asked as f64
}

#[test]
fn knowing_the_costs_saves_more_of_them() {
    let (by_time, clock) = timed();
    let [blind, told, timed] =
        [blind(), told(uneven), by_time].map(|it| saved(&it, &clock, uneven));
    assert!(
        told.min(timed) > blind + 3.0,
        "{told:.1} and {timed:.1} against {blind:.1}"
    );
}

#[test]
fn equal_costs_give_the_default_hit_ratio_whatever_they_are() {
    let (by_time, clock) = timed();
    let expected = saved(&blind(), &clock, |_| 1);
    for cache in [told(|_| 0), told(|_| 1), told(|_| u64::MAX), by_time] {
        let ratio = saved(&cache, &clock, |_| 1);
        assert!(
            (ratio - expected).abs() <= 0.5,
            "{ratio:.2} against {expected:.2}"
        );
    }
}

#[test]
fn the_extremes_of_cost_are_told_apart() {
    let cache = told(|key| if key % 8 == 0 { u64::MAX } else { 0 });
    let keys = || 0..4 * SIZE;
    for key in keys().cycle().take(40 * SIZE as usize) {
        cache.get_with(key, || key);
    }
    let kept = keys().step_by(8).filter(|key| cache.contains_key(key));
    assert_eq!(kept.count() as u64, SIZE / 2);
}

/// Loops over four times the capacity, and returns the percent of every eighth key that is kept.
fn eighths_kept(cache: &Numbers, rounds: u64, request: impl Fn(u64)) -> u64 {
    (0..rounds * 4 * SIZE).for_each(|step| request(step % (4 * SIZE)));
    let kept = (0..4 * SIZE)
        .step_by(8)
        .filter(|key| cache.contains_key(key));
    100 * kept.count() as u64 / (SIZE / 2)
}

#[test]
fn an_overwrite_keeps_the_time_that_its_predecessor_took() {
    let (cache, clock) = timed();
    let kept = eighths_kept(&cache, 10, |key| {
        load(&cache, &clock, key, if key % 8 == 0 { 1000 } else { 10 });
        cache.insert(key, 0);
    });
    assert!(kept >= 95, "{kept}%");
}

#[test]
fn a_bulk_load_shares_its_time_among_its_keys() {
    let (cache, clock) = timed();
    // Seven keys take 300 microseconds together, and the eighth takes 200 alone.
    let kept = eighths_kept(&cache, 10, |key| match key % 8 {
        0 => _ = load(&cache, &clock, key, 200),
        1 => {
            let load_all = |missing: Vec<u64>| {
                clock.advance(Duration::from_micros(300) * missing.len() as u32 / 7);
                missing.into_iter().map(|key| (key, key))
            };
            cache.get_all_with(key..key + 7, load_all);
        }
        _ => {}
    });
    // If each of the seven were charged the whole time, hardly any eighth would be kept.
    assert!(kept >= 70, "{kept}%");
}

#[test]
fn one_freak_load_does_not_keep_an_entry_for_ever() {
    let (cache, clock) = timed();
    let freak = u64::MAX;
    load(&cache, &clock, freak, 3_600_000_000);
    saved(&cache, &clock, |_| 100);
    saved(&cache, &clock, |_| 100);
    assert!(!cache.contains_key(&freak));
}

#[test]
#[should_panic(expected = "miss_cost")]
fn a_policy_that_cannot_use_costs_is_refused() {
    drop(builder().miss_cost(|_, _| 1).policy(Policy::lru()).build());
}
