//! Hit ratios of real caches on named patterns of traffic, and with costs.

mod costs;
mod patterns;
mod replay;

use larder::{Admission, Eviction, Policy};
use patterns::Pattern;
use replay::{Weights, hit_ratio};

const CELLS: [(u64, Weights); 4] = [
    (200, Weights::Equal),
    (1000, Weights::Equal),
    (3000, Weights::Equal),
    (1000, Weights::Mixed),
];

/// Checks that the default policy is at most `allowed` points behind the better of its rivals.
fn assert_keeps_up(pattern: Pattern, allowed: f64) {
    let paper = Policy::paper(Admission::AggregatedVictims, Eviction::Slru);
    for (size, weights) in CELLS {
        let [ours, lru, paper] = [Policy::default(), Policy::lru(), paper]
            .map(|policy| hit_ratio(pattern, size, weights, policy));
        assert!(
            ours >= lru.max(paper) - allowed,
            "size {size}, {weights:?}: {ours:.1}, LRU {lru:.1}, the paper's {paper:.1}"
        );
    }
}

macro_rules! gallery {
    ($($pattern:ident: $allowed:literal,)*) => {$(
        #[test]
        fn $pattern() {
            assert_keeps_up(patterns::$pattern, $allowed);
        }
    )*};
}

// `docs/policy.md` gives the reason for each figure above 5.
gallery! {
    skewed: 5.0,
    hot_set_then_scan: 5.0,
    late_hot_set_then_scan: 5.0,
    second_hot_set_then_scan: 14.0,
    repeated_scans: 5.0,
    unread_writes: 0.0,
    receipts: 8.0,
    loop_just_too_large: 5.0,
    loop_twice_too_large: 5.0,
    sliding_set: 5.0,
    new_working_sets: 5.0,
    read_ahead: 5.0,
    alternating_phases: 5.0,
    pauses: 5.0,
    skewed_with_a_loop: 5.0,
    sliding_set_with_scans: 5.0,
    pauses_read_ahead_and_writes: 5.0,
}

#[test]
fn a_hot_set_survives_a_scan_whatever_the_goal() {
    let floors: [(Pattern, f64); 3] = [
        (patterns::hot_set_then_scan, 90.0),
        (patterns::late_hot_set_then_scan, 80.0),
        (patterns::second_hot_set_then_scan, 80.0),
    ];
    let policies = [
        Policy::hit_ratio(),
        Policy::byte_hit_ratio(),
        Policy::load_time(),
    ];
    for (pattern, floor) in floors {
        for (policy, weights) in policies
            .into_iter()
            .flat_map(|it| [(it, Weights::Equal), (it, Weights::Mixed)])
        {
            let left = hit_ratio(pattern, 2000, weights, policy);
            assert!(
                left >= floor,
                "{policy:?}, {weights:?}: {left:.1}% are left"
            );
        }
    }
}

#[test]
fn a_look_before_a_load_counts_as_one_request() {
    let [direct, looking] = [false, true].map(|looks| {
        let builder = larder::Cache::builder().max_capacity(500);
        let (cache, mut loads) = (builder.build_with_hasher(replay::hasher()), 0);
        let mut random = fastrand::Rng::with_seed(1);
        for key in (0..50_000).map(|_| patterns::zipf(&mut random, 50_000)) {
            if !looks || cache.get(&key).is_none() {
                cache.get_with(key, || loads += 1);
            }
        }
        loads
    });
    assert_eq!(looking, direct);
}

#[test]
fn a_miss_counts_once_whatever_follows_it() {
    type Cache = larder::Cache<u64, (), ahash::RandomState>;
    let sequels: [fn(&Cache); 4] = [
        |_| {},
        |cache| cache.insert(0, ()),
        |cache| cache.get_with(0, || ()),
        |cache| {
            cache.get(&1);
            cache.insert(0, ());
        },
    ];
    for sequel in sequels {
        let builder = larder::Cache::builder().max_capacity(1000);
        let cache = builder.build_with_hasher(replay::hasher());
        (2..600).for_each(|key| cache.insert(key, ()));
        for _ in 0..5 {
            cache.invalidate(&0);
            cache.run_pending_tasks();
            assert_eq!(cache.get(&0), None);
            sequel(&cache);
        }
        cache.insert(0, ());
        cache.run_pending_tasks();
        let saved = cache.snapshot().find(|saved| *saved.key() == 0);
        assert_eq!(saved.unwrap().frequency(), 5);
    }
}

#[test]
fn putting_a_deadline_off_makes_a_key_no_more_popular() {
    let (clock, second) = (
        larder::ManualClock::new(),
        std::time::Duration::from_secs(1),
    );
    let builder = larder::Cache::builder().max_capacity(1000);
    let cache = (builder.clock(clock.clone())).build_with_hasher(replay::hasher());
    (1..600).for_each(|key| cache.insert(key, ()));
    cache.run_pending_tasks();
    assert_eq!(cache.get(&0), None);
    for _ in 0..20 {
        cache.insert_with_ttl(0, (), 3 * second);
        clock.advance(2 * second);
        cache.run_pending_tasks();
    }
    let saved = cache.snapshot().find(|saved| *saved.key() == 0);
    assert_eq!(saved.unwrap().frequency(), 1);
}

#[test]
fn the_window_of_a_small_cache_settles_at_the_size_that_receipts_need() {
    for size in (160..=320).step_by(20) {
        let found = hit_ratio(patterns::receipts, size, Weights::Equal, Policy::default());
        assert!(found >= 90.0, "size {size}: {found:.1}% are found");
    }
}
