//! Promises 4 and 11: memory follows the entries held, whatever the capacity, hasher or history.

use std::hash::{BuildHasherDefault, Hasher};
use std::time::Duration;

use larder::{Cache, ManualClock};

use crate::meter::Meter;
use crate::{IDLE, KIB, POLICIES};

/// A loose limit on what an entry of two words costs. The benchmarks have the real figure.
const PER_ENTRY: usize = 256;

#[test]
fn an_empty_cache_takes_at_most_8_kib_whatever_its_capacity_and_features() {
    for policy in POLICIES {
        for capacity in [0, 1_000, 1 << 40, u64::MAX] {
            let meter = Meter::start();
            let cache = Cache::<u64, [u8; 4096]>::builder()
                .max_capacity(capacity)
                .policy(policy)
                .weigher(|_, _| 1)
                .time_to_live(Duration::from_secs(60))
                .time_to_idle(Duration::from_secs(60))
                .eviction_listener(|_, _, _| {})
                .build();
            cache.get(&1);
            cache.invalidate(&1);
            cache.run_pending_tasks();
            assert!((1..=8 * KIB).contains(&meter.held()), "{}", meter.held());
            cache.validate();
        }
    }
}

/// A new thread has its parent's name until it takes its own.
#[cfg(target_os = "linux")]
#[test]
fn a_cache_starts_no_thread_unless_asked_to() {
    const PARENT: &str = "thread-counter";
    let threads = || {
        let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = tasks.flat_map(|task| std::fs::read_to_string(task.path().join("comm")));
        let is_ours = |name: &String| name.trim() == PARENT || name.starts_with("larder");
        names.filter(is_ours).count()
    };
    let test = move || {
        let builder = || Cache::builder().time_to_live(Duration::from_secs(60));
        let cache = builder().eviction_listener(|_, _, _| {}).build();
        (0..1_000).for_each(|key| cache.insert(key, key));
        cache.validate();
        assert!(threads() <= 1);
        let _with_thread = builder().background_maintenance(Duration::MAX).build();
        // A listing can skip a thread when another test's ends.
        assert!((0..100).any(|_| threads() == 2));
    };
    let parent = std::thread::Builder::new().name(PARENT.to_owned());
    parent.spawn(test).unwrap().join().unwrap();
}

#[test]
fn memory_follows_the_entries_and_not_the_capacity() {
    for policy in POLICIES {
        let meter = Meter::start();
        let builder = Cache::builder().max_capacity(1 << 50).policy(policy);
        let cache = builder.weigher(|_, _| 1 << 30).build();
        for entries in [10, 1_000, 100_000] {
            (0..entries).for_each(|key| cache.insert(key, key));
            cache.run_pending_tasks();
            let peak = meter.take_peak();
            assert!(peak <= IDLE + entries * PER_ENTRY, "{peak} for {entries}");
        }
        cache.validate();
    }
}

#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn finish(&self) -> u64 {
        42
    }

    fn write(&mut self, _: &[u8]) {}
}

#[test]
fn a_constant_hasher_takes_memory_linear_in_the_entries() {
    let meter = Meter::start();
    let cache = Cache::builder().build_with_hasher(BuildHasherDefault::<Constant>::new());
    for entries in [100, 1_000, 4_000] {
        (0..entries).for_each(|key| cache.insert(key, key));
        cache.run_pending_tasks();
        let peak = meter.take_peak();
        assert!(peak <= IDLE + entries * PER_ENTRY, "{peak} for {entries}");
        assert_eq!(cache.entry_count(), entries as u64);
    }
    cache.invalidate_all();
    assert!(meter.held() <= IDLE, "{}", meter.held());
    cache.validate();
}

/// Runs `step` with ever new numbers, and compares the peak of a late stretch with an early one's.
#[track_caller]
fn assert_levels_off(meter: &Meter, stretch: usize, mut step: impl FnMut(usize)) {
    (0..stretch).for_each(&mut step);
    let early = meter.take_peak();
    (stretch..5 * stretch).for_each(&mut step);
    let late = meter.take_peak();
    assert!(late <= early + early / 4, "from {early} to {late} bytes");
}

#[test]
fn memory_levels_off_under_endless_eviction() {
    for policy in POLICIES {
        let meter = Meter::start();
        let builder = Cache::builder().max_capacity(10_000).policy(policy);
        let cache = builder.weigher(|key, _| 1 + *key as u64 % 9).build();
        assert_levels_off(meter, 50_000, |n| {
            cache.insert(n, n);
            cache.get_with(n % 1_000, || n);
        });
        cache.validate();
    }
}

#[test]
fn memory_levels_off_under_endless_eviction_with_a_constant_hasher() {
    let meter = Meter::start();
    let builder = Cache::builder().max_capacity(100);
    let cache = builder.build_with_hasher(BuildHasherDefault::<Constant>::new());
    assert_levels_off(meter, 10_000, |n| cache.insert(n, n));
    cache.validate();
}

#[test]
fn memory_levels_off_under_endless_overwrites_and_removals_in_an_unbounded_cache() {
    let meter = Meter::start();
    let cache = Cache::builder().eviction_listener(|_, _, _| {}).build();
    assert_levels_off(meter, 30_000, |n| {
        cache.insert(n + 1_000, n);
        cache.insert_with_ttl(n + 500, n, Duration::from_secs(3_600));
        cache.invalidate(&n);
    });
    cache.validate();
}

#[test]
fn memory_levels_off_when_only_expiry_removes_entries() {
    let meter = Meter::start();
    let clock = ManualClock::new();
    let builder = Cache::builder().time_to_idle(Duration::from_secs(2));
    let cache = builder.clock(clock.clone()).build();
    assert_levels_off(meter, 50_000, |n| {
        clock.advance(Duration::from_millis(1));
        cache.insert(n, n);
        cache.get(&n.saturating_sub(1_000));
    });
    cache.validate();
}

#[test]
fn memory_levels_off_as_threads_come_and_go() {
    let meter = Meter::start();
    let cache = Cache::new(100);
    let visit = |n| meter.on_threads(1, |_| (0..20).for_each(|key| cache.insert(key + n, n)));
    (0..1_000).for_each(visit);
    cache.validate();
    // Threads of other tests make these take turns in several places, but not in hundreds.
    assert!(meter.held() <= 32 * IDLE, "{}", meter.held());
}

/// A removal leaves its entry's ticket behind, and so does an overwrite that changes its deadline.
#[test]
fn memory_levels_off_under_endless_removals_and_churn_with_a_long_time_to_live() {
    const DAY: Duration = Duration::from_secs(86_400);
    type Step = fn(&Cache<usize, usize>, usize);
    let steps: [Step; 4] = [
        |cache, n| cache.insert(n, n),
        |cache, n| {
            cache.insert(n + 1_000, n);
            cache.invalidate(&n);
        },
        |cache, n| {
            cache.invalidate(&(n % 1_000));
            cache.get_with(n % 1_000, || n);
        },
        |cache, n| cache.insert_with_ttl(n % 1_000, n, DAY - Duration::from_millis(n as u64)),
    ];
    for policy in [POLICIES[0], POLICIES[2]] {
        for (index, step) in steps.into_iter().enumerate() {
            // The first step needs eviction, which spares entries of weight zero.
            for weight in [1, 0].into_iter().filter(|&it| it > 0 || index > 0) {
                let meter = Meter::start();
                let builder = Cache::builder().max_capacity(2_000).policy(policy);
                let cache = builder
                    .weigher(move |_, _| weight)
                    .time_to_live(DAY)
                    .build();
                assert_levels_off(meter, 15_000, |n| step(&cache, n));
                cache.validate();
            }
        }
    }
}
