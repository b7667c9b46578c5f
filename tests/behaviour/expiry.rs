//! Time to live, time to idle, the per-entry rule and `insert_with_ttl`.

use std::time::{Duration, Instant};

use larder::RemovalCause::{Expired, Replaced};
use larder::{Cache, ManualClock, Op};

use crate::support::*;

/// Checks that key 1 lasts for exactly `lifetime` from now, without using it.
#[track_caller]
fn assert_lasts(cache: &Cache<u64, u64>, clock: &ManualClock, lifetime: Duration) {
    clock.advance(lifetime - NANOSECOND);
    cache.run_pending_tasks();
    assert!(cache.contains_key(&1), "it expired early");
    clock.advance(NANOSECOND);
    assert_eq!(cache.get(&1), None, "it expired late");
    cache.validate();
}

#[test]
fn every_kind_of_expiry_is_exact_to_the_nanosecond_at_every_scale() {
    for lifetime in (0..40).map(|power| Duration::from_nanos(3_u64.pow(power))) {
        let caches = [
            timed(|b| b.time_to_live(lifetime)),
            timed(|b| b.time_to_idle(lifetime)),
            timed(|b| b.expire_after(move |_, _| Some(lifetime))),
        ];
        for (cache, clock, log) in caches {
            clock.advance(lifetime / 7);
            cache.insert(1, 10);
            assert_lasts(&cache, &clock, lifetime);
            assert_eq!(log.take(), [(1, 10, Expired)]);
        }
        let (cache, clock, _) = timed(|builder| builder);
        cache.insert_with_ttl(1, 10, lifetime);
        assert_lasts(&cache, &clock, lifetime);
    }
}

#[test]
fn no_operation_sees_an_expired_entry_that_is_still_held() {
    let checks: [fn(&Cache<u64, u64>); 11] = [
        |cache| assert_eq!(cache.get(&1), None),
        |cache| assert_eq!(cache.pin().get(&1), None),
        |cache| assert_eq!(cache.peek(&1), None),
        |cache| assert!(!cache.contains_key(&1)),
        |cache| assert_eq!(cache.iter().next(), None),
        |cache| assert_eq!(cache.remove(&1), None),
        |cache| assert_eq!(cache.get_with(1, || 20), 20),
        |cache| assert_eq!(cache.get_all_with([1], |_| [(1, 20)])[&1], 20),
        |cache| assert_eq!(cache.compute(1, |_| Op::Keep), None),
        |cache| cache.retain(|_, _| panic!("it was shown")),
        |cache| cache.insert(1, 20),
    ];
    for check in checks {
        let (cache, clock, log) = timed(|b| b.time_to_live(seconds(5)));
        cache.insert(1, 10);
        cache.run_pending_tasks();
        clock.advance(seconds(5));
        check(&cache);
        cache.validate();
        assert_eq!(log.take(), [(1, 10, Expired)]);
    }
}

#[test]
fn a_write_restarts_the_time_to_live_and_a_read_does_not() {
    let (cache, clock, log) = timed(|b| b.time_to_live(seconds(10)));
    cache.insert(1, 10);
    cache.run_pending_tasks();
    clock.advance(seconds(6));
    cache.insert(1, 11);
    clock.advance(seconds(6));
    assert_eq!(cache.get(&1), Some(11));
    assert_eq!(cache.compute(1, |_| Op::Keep), Some(11));
    assert_lasts(&cache, &clock, seconds(4));
    assert_eq!(log.take(), [(1, 10, Replaced), (1, 11, Expired)]);
}

#[test]
fn a_loaded_entry_lives_from_the_end_of_its_load() {
    let (cache, clock, _) = timed(|b| b.time_to_live(seconds(10)));
    cache.get_with(1, || {
        clock.advance(seconds(60));
        10
    });
    assert_lasts(&cache, &clock, seconds(10));
}

#[test]
fn every_read_restarts_the_time_to_idle_but_peeking_does_not() {
    let (cache, clock, _) = timed(|b| b.time_to_idle(seconds(10)));
    cache.insert(1, 10);
    // More reads than any buffer holds, with no maintenance among the first half.
    for round in 0..2_000 {
        clock.advance(seconds(10) - NANOSECOND);
        if round > 1_000 {
            cache.run_pending_tasks();
        }
        let value = match round % 3 {
            0 => cache.get(&1),
            1 => cache.pin().get(&1).copied(),
            _ => Some(cache.get_with(1, no_load)),
        };
        assert_eq!(value, Some(10));
    }
    clock.advance(seconds(4));
    assert_eq!((cache.peek(&1), cache.iter().count()), (Some(10), 1));
    assert_eq!(cache.hottest(1), [(1, 10)]);
    cache.retain(|_, _| true);
    assert_lasts(&cache, &clock, seconds(6));
}

#[test]
fn reads_do_not_keep_an_entry_beyond_its_time_to_live() {
    let (cache, clock, _) = timed(|b| b.time_to_idle(seconds(10)).time_to_live(seconds(25)));
    cache.insert(1, 10);
    for _ in 0..3 {
        clock.advance(seconds(7));
        assert_eq!(cache.get(&1), Some(10));
    }
    assert_lasts(&cache, &clock, seconds(4));
}

#[test]
fn the_rule_decides_anew_for_each_value_within_the_time_to_live() {
    let rule = |_: &u64, &value: &u64| (value > 0).then(|| seconds(value));
    for (old, new, lifetime) in [(5, 50, 50), (50, 5, 5), (0, 5, 5), (5, 0, 99), (5, 500, 99)] {
        let (cache, clock, _) = timed(|b| b.expire_after(rule).time_to_live(seconds(99)));
        cache.insert(1, old);
        cache.run_pending_tasks();
        cache.insert(1, new);
        assert_lasts(&cache, &clock, seconds(lifetime));
        assert_eq!(cache.entry_count(), 0);
    }
}

#[test]
fn insert_with_ttl_overrides_the_time_to_live_and_the_rule_but_not_the_time_to_idle() {
    for (ttl, lifetime) in [(2, 2), (20, 20), (50, 30)] {
        let (cache, clock, _) = timed(|b| {
            b.time_to_live(seconds(10))
                .expire_after(|_, _| Some(seconds(5)))
                .time_to_idle(seconds(30))
        });
        cache.insert_with_ttl(1, 10, seconds(ttl));
        assert_lasts(&cache, &clock, seconds(lifetime));
    }
}

#[test]
fn a_deadline_belongs_to_the_value_and_not_to_the_key() {
    let (cache, clock, _) = timed(|builder| builder);
    (1..=3).for_each(|key| cache.insert_with_ttl(key, 10, seconds(5)));
    cache.insert(4, 10);
    cache.run_pending_tasks();
    cache.insert(1, 11);
    cache.compute(2, |_| Op::Put(11));
    cache.invalidate(&3);
    cache.insert(3, 11);
    cache.insert_with_ttl(4, 11, seconds(5));
    clock.advance(seconds(1_000));
    cache.validate();
    assert_eq!(sorted(&cache), [(1, 11), (2, 11), (3, 11)]);
    assert_eq!(cache.entry_count(), 3);
}

#[test]
fn a_duration_of_zero_expires_at_once() {
    let caches = [
        timed(|b| b.time_to_live(Duration::ZERO)),
        timed(|b| b.time_to_idle(Duration::ZERO)),
        timed(|b| b.expire_after(|_, _| Some(Duration::ZERO))),
    ];
    for (cache, _, log) in caches {
        cache.insert(1, 10);
        cache.insert_with_ttl(2, 20, Duration::ZERO);
        assert_eq!((cache.get(&1), cache.get(&2)), (None, None));
        cache.validate();
        assert_eq!(log.take(), [(1, 10, Expired), (2, 20, Expired)]);
    }
}

#[test]
fn the_longest_duration_never_ends() {
    let (cache, clock, _) = timed(|b| {
        b.time_to_live(Duration::MAX)
            .time_to_idle(Duration::MAX)
            .expire_after(|_, _| Some(Duration::MAX))
            .refresh_after(Duration::MAX)
    });
    clock.advance(seconds(1));
    cache.insert(1, 10);
    cache.insert_with_ttl(2, 20, Duration::MAX);
    cache.insert_with_ttl(3, 30, seconds(500 * 365 * 86_400));
    for _ in 0..2 {
        clock.advance(Duration::MAX);
        cache.validate();
        assert_eq!(cache.get_with(1, no_load), 10);
        assert_eq!(sorted(&cache), [(1, 10), (2, 20)]);
    }
}

#[test]
fn maintenance_frees_each_entry_within_a_second_of_its_deadline() {
    let (cache, clock, log) = timed(|builder| builder);
    (1..=5_000).for_each(|key| cache.insert_with_ttl(key, 0, seconds(key)));
    let mut freed = 0;
    for now in (7..5_010).step_by(7) {
        clock.advance(seconds(7));
        cache.run_pending_tasks();
        freed += log.take().len() as u64;
        assert!(((now - 1).min(5_000)..=now).contains(&freed), "at {now}");
    }
    cache.validate();
}

#[test]
fn an_occasional_write_frees_expired_entries_without_run_pending_tasks() {
    let (cache, clock, log) = timed(|b| b.time_to_live(seconds(10)));
    (0..20).for_each(|key| cache.insert(key, 0));
    clock.advance(seconds(12));
    cache.insert(20, 0);
    assert_eq!(log.take().len(), 20);
    cache.validate();
}

#[test]
fn expired_entries_go_before_live_ones_are_evicted() {
    for policy in POLICIES {
        for half in [5, 5_000] {
            let (cache, clock, log) = timed(|b| b.max_capacity(2 * half).policy(policy));
            (0..half).for_each(|key| cache.insert(key, 0));
            // These are newer and more popular, so the policy would keep them.
            for key in half..2 * half {
                cache.insert_with_ttl(key, 0, seconds(100));
                cache.get(&key);
            }
            cache.run_pending_tasks();
            clock.advance(seconds(100));
            (2 * half..3 * half).for_each(|key| cache.insert(key, 0));
            cache.validate();
            let expired = (half..2 * half).map(|key| (key, 0, Expired));
            assert!(log.take().into_iter().eq(expired), "{policy:?}, {half}");
        }
    }
}

/// A write does a bounded amount of work, so it may not get through all the extended timers.
#[test]
fn few_live_entries_are_evicted_while_thousands_of_extended_timers_hide_the_expired() {
    for policy in POLICIES {
        let (cache, clock, log) = timed(|b| {
            b.max_capacity(6_000)
                .policy(policy)
                .time_to_idle(seconds(100))
        });
        (0..5_000).for_each(|key| cache.insert(key, 0));
        clock.advance(seconds(50));
        (0..5_000).for_each(|key| assert!(cache.get(&key).is_some()));
        (5_000..6_000).for_each(|key| cache.insert_with_ttl(key, 0, seconds(60)));
        cache.run_pending_tasks();
        clock.advance(seconds(60));
        (6_000..7_000).for_each(|key| cache.insert(key, 0));
        cache.validate();
        let live = log.take().iter().filter(|r| r.2 != Expired).count();
        assert!(live <= 100, "{policy:?} evicted {live} live entries");
    }
}

#[test]
fn lowering_the_capacity_takes_expired_entries_first() {
    let (cache, clock, _) = timed(|builder| builder);
    (0..100).for_each(|key| cache.insert(key, 0));
    (100..3_000).for_each(|key| cache.insert_with_ttl(key, 0, seconds(1)));
    clock.advance(seconds(1));
    cache.set_max_capacity(100);
    assert_eq!(sorted(&cache), Vec::from_iter((0..100).map(|key| (key, 0))));
    cache.validate();
}

#[test]
fn the_system_clock_expires_entries_and_not_early() {
    let lifetime = Duration::from_millis(20);
    let cache = Cache::builder().time_to_live(lifetime).build();
    let start = Instant::now();
    cache.insert(1, 10);
    wait_until(|| cache.get(&1).is_none());
    assert!(start.elapsed() >= lifetime);
    cache.validate();
}

#[test]
fn compute_decides_again_if_the_value_expires_meanwhile() {
    let clock = ManualClock::new();
    let cache = Cache::builder().clock(clock.clone()).build();
    cache.insert_with_ttl("hits", 41, seconds(1));
    let count = |old: Option<&u64>| {
        clock.advance(seconds(1));
        larder::Op::Put(old.map_or(1, |hits| hits + 1))
    };
    assert_eq!(cache.compute("hits", count), Some(1));
    cache.validate();
}

/// A key whose first comparison runs an action, in the middle of a lookup.
struct Meddler<F>(std::cell::Cell<Option<F>>);

impl<F> std::hash::Hash for Meddler<F> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        7u64.hash(state);
    }
}

impl<F: FnOnce()> larder::Equivalent<u64> for Meddler<F> {
    fn equivalent(&self, key: &u64) -> bool {
        self.0.take().into_iter().for_each(|meddle| meddle());
        *key == 7
    }
}

#[test]
fn a_slow_read_does_not_miss_a_key_that_was_renewed_in_time() {
    for builder in [Cache::builder(), Cache::builder().time_to_live(seconds(10))] {
        let clock = ManualClock::new();
        let cache = builder.clock(clock.clone()).build();
        cache.insert_with_ttl(7u64, "old", seconds(10));
        let renew = || {
            clock.advance(seconds(9));
            cache.insert_with_ttl(7, "new", seconds(10));
            clock.advance(seconds(9));
        };
        assert!(cache.get(&Meddler(Some(renew).into())).is_some());
        cache.validate();
    }
}
