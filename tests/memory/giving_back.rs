//! Shrinking, clearing, expiring and dropping give memory back.

use std::time::Duration;

use larder::{Cache, ManualClock, Policy};

use crate::meter::Meter;
use crate::{IDLE, KIB, POLICIES};

const ENTRIES: u64 = 100_000;
const LIFETIME: Duration = Duration::from_secs(60);

/// Fills a cache, has `shrink` reduce it to `left` entries, and checks that they hold at most five
/// times their share of the memory.
#[track_caller]
fn assert_gives_back(policy: Policy, left: u64, shrink: impl Fn(&Cache<u64, u64>, &ManualClock)) {
    let meter = Meter::start();
    let clock = ManualClock::new();
    let cache = Cache::builder()
        .max_capacity(ENTRIES)
        .policy(policy)
        .time_to_live(LIFETIME)
        .clock(clock.clone())
        .build();
    (0..ENTRIES).for_each(|key| cache.insert(key, key));
    cache.run_pending_tasks();
    let full = meter.held();
    shrink(&cache, &clock);
    let (held, share) = (meter.held(), (full as u64 * left / ENTRIES) as usize);
    assert!(held <= IDLE + 5 * share, "{policy:?}: {held} of {full}");
    assert_eq!(cache.entry_count(), left);
    cache.validate();
}

#[test]
fn invalidate_all_gives_memory_back() {
    for policy in POLICIES {
        assert_gives_back(policy, 0, |cache, _| cache.invalidate_all());
    }
}

#[test]
fn lowering_the_capacity_gives_memory_back() {
    for policy in POLICIES {
        assert_gives_back(policy, 1_000, |cache, _| cache.set_max_capacity(1_000));
    }
}

/// A node cannot move, so each survivor keeps its block until it is written again.
#[test]
fn scattered_survivors_keep_only_the_nodes_around_them_and_not_for_long() {
    let meter = Meter::start();
    let cache = Cache::builder().time_to_live(LIFETIME).build();
    (0..ENTRIES).for_each(|key| cache.insert(key, key));
    cache.run_pending_tasks();
    let share = meter.held() / 100;
    cache.retain(|key, _| key % 100 == 0);
    let nodes = 41 * ENTRIES as usize;
    assert!(meter.held() <= IDLE + 5 * share + nodes, "{}", meter.held());

    (0..ENTRIES / 100).for_each(|n| cache.insert(100 * n, n));
    cache.run_pending_tasks();
    assert!(meter.held() <= IDLE + 5 * share, "{}", meter.held());
    cache.validate();
}

#[test]
fn idle_threads_keep_no_memory_in_a_cache_that_was_cleared() {
    let meter = Meter::start();
    let cache = Cache::new(ENTRIES);
    meter.on_threads(4, |thread| {
        let mut random = fastrand::Rng::with_seed(thread as u64);
        (0..ENTRIES).for_each(|n| cache.insert(random.u64(..2 * ENTRIES), n));
    });
    cache.invalidate_all();
    assert!(meter.held() <= 3 * IDLE, "{}", meter.held());
    cache.validate();
}

#[test]
fn expiry_gives_memory_back() {
    assert_gives_back(Policy::default(), 0, |cache, clock| {
        clock.advance(LIFETIME);
        cache.run_pending_tasks();
    });
}

#[test]
fn ordinary_writes_give_memory_back_without_run_pending_tasks() {
    assert_gives_back(Policy::default(), 3_000, |cache, _| {
        (3_000..ENTRIES).for_each(|key| cache.invalidate(&key));
        (0..ENTRIES).for_each(|n| cache.insert(n % 3_000, n));
    });
}

#[test]
fn dropping_a_cache_frees_everything_even_with_work_pending() {
    let meter = Meter::start();
    let builder = Cache::builder().max_capacity(5_000).time_to_idle(LIFETIME);
    let cache = builder.eviction_listener(|_, _, _| {}).build();
    meter.on_threads(4, |thread| {
        for n in 0..10_001 {
            cache.insert(n.to_string(), vec![thread; 100]);
            cache.get_with((n / 2).to_string(), || vec![thread; 100]);
        }
    });
    drop(cache);
    // The threads may have lengthened the process's lists of thread numbers.
    assert!(meter.held() <= KIB, "{}", meter.held());
}

#[test]
fn caches_that_come_and_go_leave_nothing_with_the_thread() {
    let meter = Meter::start();
    for _ in 0..1_000 {
        let cache = Cache::new(10);
        (0..30).for_each(|key| cache.insert(key, key));
        cache.validate();
    }
    assert!(meter.held() <= KIB, "{}", meter.held());
}

#[test]
fn runs_of_huge_pages_come_back_when_their_entries_leave() {
    let meter = Meter::start();
    let cache = Cache::builder().build();
    meter.on_threads(2, |thread| {
        (0..ENTRIES / 2).for_each(|n| cache.insert(2 * n + thread as u64, [0_u64; 61]));
    });
    let nodes = ENTRIES as usize * 512;
    assert!(
        (nodes..nodes + nodes / 4).contains(&meter.held()),
        "{}",
        meter.held()
    );
    cache.invalidate_all();
    assert!(meter.held() <= 2 * IDLE, "{}", meter.held());
    cache.validate();
}
