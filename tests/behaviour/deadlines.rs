//! Keeping, reading, changing and spreading deadlines, and deadlines on the system's clock.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use larder::RemovalCause::Expired;
use larder::{Cache, CacheBuilder, ManualClock, Op};

use crate::forms::*;
use crate::support::*;

type Builder = CacheBuilder<u64, u64>;

/// Caches whose entries have room for no time, for one and for all. None ends a value in a day.
fn caches() -> impl Iterator<Item = (Cache<u64, u64>, ManualClock)> {
    let settings: [fn(Builder) -> Builder; 5] = [
        |builder| builder,
        |builder| builder.max_capacity(100).record_stats(),
        |builder| builder.time_to_live(seconds(86_400)),
        |builder| builder.time_to_idle(seconds(86_400)),
        |builder| builder.refresh_after(seconds(86_400)),
    ];
    settings.into_iter().map(|configure| {
        let clock = ManualClock::new();
        (
            configure(Cache::builder().clock(clock.clone())).build(),
            clock,
        )
    })
}

fn count_request(cache: &Cache<u64, u64>) -> u64 {
    let count = cache.compute(1, |count| match count {
        None => Op::PutWithTtl(1, seconds(60)),
        Some(count) => Op::Update(count + 1),
    });
    count.unwrap()
}

#[test]
fn a_rate_limiters_window_ends_on_time_however_often_it_is_updated() {
    for (cache, clock) in caches() {
        for second in 0..180 {
            assert_eq!(count_request(&cache), second % 60 + 1);
            assert_eq!(cache.remaining_ttl(&1), Some(seconds(60 - second % 60)));
            clock.advance(seconds(1));
        }
        clock.advance(seconds(2));
        cache.validate();
        assert_eq!(cache.entry_count(), 0);
    }
}

#[test]
fn racing_updates_lose_neither_a_count_nor_the_deadline() {
    for (cache, clock) in caches() {
        count_request(&cache);
        clock.advance(seconds(10));
        race(3, |_| (0..1_000).for_each(|_| _ = count_request(&cache)));
        assert_eq!(
            (cache.get(&1), cache.remaining_ttl(&1)),
            (Some(3_001), Some(seconds(50)))
        );
        cache.validate();
    }
}

#[test]
fn update_is_put_without_an_old_value_and_put_starts_a_new_lifetime() {
    let (cache, clock, _) = timed(|b| b.time_to_live(seconds(60)));
    let left_after = |op: Op<u64>, wait: u64| {
        clock.advance(seconds(wait));
        cache.compute(1, |_| op);
        cache.remaining_ttl(&1).unwrap().as_secs()
    };
    assert_eq!(left_after(Op::Update(1), 0), 60);
    assert_eq!(left_after(Op::Update(2), 10), 50);
    assert_eq!(left_after(Op::Update(3), 50), 60);
    assert_eq!(left_after(Op::PutWithTtl(4, seconds(500)), 0), 500);
    assert_eq!(left_after(Op::Update(5), 100), 400);
    assert_eq!(left_after(Op::Put(6), 0), 60);
    cache.insert_with_ttl(1, 7, Duration::MAX);
    assert_eq!(left_after(Op::Update(8), 10), u64::MAX);
    cache.validate();
}

#[test]
fn remaining_ttl_is_the_nearer_deadline_and_neither_it_nor_set_ttl_is_a_read() {
    let (cache, clock, _) = timed(|b| b.time_to_idle(seconds(10)).record_stats());
    assert_eq!(
        (cache.remaining_ttl(&1), cache.set_ttl(&1, seconds(1))),
        (None, false)
    );
    cache.insert(1, 10);
    clock.advance(seconds(4));
    assert!(cache.set_ttl(&1, seconds(8)));
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(6)));
    assert_eq!((cache.stats().hits, cache.stats().misses), (0, 0));
    cache.get(&1);
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(8)));
    clock.advance(seconds(8));
    assert_eq!(
        (cache.remaining_ttl(&1), cache.set_ttl(&1, seconds(1))),
        (None, false)
    );
    cache.validate();
}

#[test]
fn set_ttl_moves_a_deadline_either_way_and_maintenance_follows() {
    for (first, second) in [(1_000, 5), (5, 1_000), (5, 5)] {
        for (cache, clock) in caches() {
            cache.insert(1, 10);
            for ttl in [first, second] {
                clock.advance(seconds(1));
                assert!(cache.set_ttl(&1, seconds(ttl)));
                cache.run_pending_tasks();
            }
            clock.advance(seconds(second) - NANOSECOND);
            cache.validate();
            assert_eq!(
                (cache.peek(&1), cache.remaining_ttl(&1)),
                (Some(10), Some(NANOSECOND))
            );
            clock.advance(NANOSECOND);
            assert!(!sightings(&cache, 1).contains(&true));
            clock.advance(seconds(2));
            cache.validate();
            assert_eq!(cache.entry_count(), 0);
        }
    }
}

#[test]
fn set_ttl_can_end_a_value_at_once_or_never_and_is_no_replacement() {
    let (cache, clock, log) = timed(|builder| builder);
    (1..=2).for_each(|key| cache.insert(key, 10));
    assert_eq!(cache.remaining_ttl(&1), Some(Duration::MAX));
    assert!(cache.set_ttl(&1, seconds(5)) && cache.set_ttl(&1, Duration::MAX));
    assert!(cache.set_ttl(&2, Duration::ZERO));
    assert_eq!(sorted(&cache), [(1, 10)]);
    clock.advance(seconds(1 << 30));
    cache.validate();
    assert_eq!(
        (cache.remaining_ttl(&1), log.take()),
        (Some(Duration::MAX), vec![(2, 10, Expired)])
    );
}

#[test]
fn an_update_keeps_a_deadline_that_was_set_while_it_decided() {
    for (cache, _) in caches() {
        cache.insert(1, 10);
        let mut is_first = true;
        cache.compute(1, |_| {
            assert!(!std::mem::take(&mut is_first) || elsewhere(|| cache.set_ttl(&1, seconds(5))));
            Op::Update(11)
        });
        assert_eq!(
            (cache.get(&1), cache.remaining_ttl(&1)),
            (Some(11), Some(seconds(5)))
        );
        cache.validate();
    }
}

#[test]
fn set_ttl_and_updates_that_race_undo_nothing_of_each_other() {
    for (cache, _) in caches() {
        cache.insert(1, 0);
        race(2, |thread| {
            for round in 1..=3_000 {
                if thread == 0 {
                    assert_eq!(count_request(&cache), round);
                } else {
                    assert!(cache.set_ttl(&1, seconds(round)));
                }
            }
        });
        assert_eq!(cache.remaining_ttl(&1), Some(seconds(3_000)));
        cache.validate();
    }
}

#[test]
fn jitter_spreads_every_kind_of_lifetime_evenly_and_only_shortens() {
    const TTL: Duration = seconds(1_000_000);
    type Writer = Box<dyn Fn(&Cache<u64, u64>, u64)>;
    let mut writers = Vec::from_iter(Write::all().map(|write| {
        Box::new(move |cache: &Cache<u64, u64>, key: u64| write.run(cache, key, 0)) as Writer
    }));
    writers.push(Box::new(|cache, key| {
        cache.insert_with_ttl(key, 0, seconds(1));
        cache.set_ttl(&key, TTL);
    }));
    let rules: [fn(Builder) -> Builder; 2] = [
        |b| b.time_to_live(TTL),
        |b| b.expire_after(|_, _| Some(TTL)),
    ];
    for (number, write) in writers.iter().enumerate() {
        for (rule, keys) in rules.into_iter().zip([1, u64::MAX]) {
            let (cache, _, _) = timed(|builder| rule(builder).ttl_jitter(0.1));
            let fifths = BTreeSet::from_iter((0..200).map(|round| {
                cache.invalidate(&(round % keys));
                write(&cache, round % keys);
                let cut = TTL - cache.remaining_ttl(&(round % keys)).unwrap();
                cut.as_secs() / 20_000
            }));
            // A given fifth stays empty once in 10^19 runs.
            assert_eq!(Vec::from_iter(fifths), [0, 1, 2, 3, 4], "writer {number}");
            cache.validate();
        }
    }
}

#[test]
fn jitter_leaves_alone_a_kept_deadline_and_a_value_that_never_expires() {
    let (cache, _, _) = timed(|b| b.ttl_jitter(1.0));
    cache.insert(2, 20);
    count_request(&cache);
    let left = cache.remaining_ttl(&1);
    (0..100).for_each(|_| _ = count_request(&cache));
    assert_eq!(
        [1, 2].map(|key| cache.remaining_ttl(&key)),
        [left, Some(Duration::MAX)]
    );
    cache.validate();

    let (cache, _, _) = timed(|b| b.ttl_jitter(0.0));
    count_request(&cache);
    assert_eq!(cache.remaining_ttl(&1), Some(seconds(60)));
}

#[test]
fn a_jitter_that_is_no_share_is_refused_by_name() {
    for share in [-0.1, 1.5, f64::NAN, f64::INFINITY] {
        let message = panic_of(|| Builder::default().ttl_jitter(share));
        assert!(message.contains("ttl_jitter") && message.contains(&share.to_string()));
    }
}

/// The deadline lies between the instants before and after the write, plus the lifetime. So a
/// delay on this thread can weaken the test, but not fail it.
#[test]
fn on_the_system_clock_a_value_is_served_until_its_deadline_and_never_after() {
    let with = |builder: Builder, write: &dyn Fn(&Cache<u64, u64>)| {
        let cache = builder.build();
        write(&cache);
        cache
    };
    for ttl in [1, 3, 7, 20, 270].map(Duration::from_millis) {
        let start = Instant::now();
        let caches = [
            with(Cache::builder().time_to_live(ttl), &|cache| {
                cache.insert(1, 10)
            }),
            with(
                Cache::builder().time_to_live(ttl).record_stats(),
                &|cache| _ = cache.get_with(1, || 10),
            ),
            with(Cache::builder().time_to_idle(seconds(3_600)), &|cache| {
                cache.insert_with_ttl(1, 10, ttl)
            }),
            with(Cache::builder(), &|cache| {
                _ = cache.entry(1).insert_with_ttl(10, ttl)
            }),
            with(Cache::builder().time_to_live(seconds(3_600)), &|cache| {
                cache.insert(1, 10);
                cache.set_ttl(&1, ttl);
            }),
        ];
        let (earliest, latest) = (start + ttl, Instant::now() + ttl);
        loop {
            let is_over = Instant::now() >= latest;
            let mut seen = Vec::from_iter(caches.iter().flat_map(|cache| sightings(cache, 1)));
            seen.extend(
                caches
                    .iter()
                    .map(|cache| cache.optionally_get_with(1, || None).is_some()),
            );
            assert!(
                Instant::now() >= earliest || !seen.contains(&false),
                "early: {seen:?}"
            );
            if is_over {
                break assert!(!seen.contains(&true), "late: {seen:?}");
            }
        }
        caches.iter().for_each(Cache::validate);
    }
}

#[test]
fn on_the_system_clock_no_value_is_served_after_its_time_to_idle() {
    for idle in [1, 7, 30, 270].map(Duration::from_millis) {
        let cache = Builder::default().time_to_idle(idle).build();
        (0..4).for_each(|key| cache.insert(key, 10));
        thread::sleep(idle / 4);
        (0..4).for_each(|key| _ = cache.get(&key));
        thread::sleep(idle);
        for (key, read) in (0..).zip(Read::ALL) {
            assert_eq!(read.run(&cache, key), None, "{read:?} after {idle:?}");
        }
        cache.validate();
    }
}

#[test]
fn on_the_system_clock_a_read_extends_the_time_to_idle() {
    let (idle, pause) = (seconds(20), Duration::from_millis(100));
    let cache = Builder::default().time_to_idle(idle).build();
    cache.insert(1, 10);
    thread::sleep(pause);
    let start = Instant::now();
    cache.get(&1);
    let left = cache.remaining_ttl(&1).unwrap();
    assert!(
        left <= idle && left + start.elapsed() > idle - pause / 2,
        "{left:?}"
    );
    cache.validate();
}
