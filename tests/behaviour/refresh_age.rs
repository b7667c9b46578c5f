//! When a value is due for a refresh, and what a refresh carries over: jitter, `refresh_when`,
//! updates, own lifetimes, `age` and `stale_hits`.

use std::sync::mpsc;
use std::time::Duration;

use larder::{Cache, CacheBuilder, Op};

use crate::forms::*;
use crate::support::*;

type Setting = fn(CacheBuilder<u64, u64>) -> CacheBuilder<u64, u64>;

/// Both ways to refresh at 100 seconds.
const AGES: [Setting; 2] = [
    |builder| builder.refresh_after(seconds(100)),
    |builder| builder.refresh_when(|_, _| Some(seconds(100))),
];

/// Asks for the key, and tells whether that refreshed it.
fn refreshes(form: Load, cache: &Cache<u64, u64>, key: u64) -> bool {
    let (old, calls) = (cache.peek(&key).expect("a value"), Count::default());
    form.get(cache, key, &|| (calls.bump(), old).1);
    calls.get() == 1
}

fn plain() -> Load {
    Load::all().next().unwrap()
}

#[test]
fn jitter_spreads_the_refreshes_of_every_write_with_or_without_a_time_to_live() {
    let lifetimes: [Setting; 2] = [|b| b, |b| b.time_to_live(seconds(1_000))];
    for (age, lifetime) in AGES.into_iter().flat_map(|a| lifetimes.map(|l| (a, l))) {
        for write in Write::all() {
            let (cache, clock, _) = timed(|b| lifetime(age(b)).ttl_jitter(0.3));
            (0..300).for_each(|key| write.run(&cache, key, 1));
            let due_after = |time| {
                clock.advance(time);
                let due = (0..300).filter(|&key| refreshes(plain(), &cache, key));
                due.count()
            };
            assert_eq!(due_after(seconds(70) - NANOSECOND), 0, "{write:?}");
            let thirds = [10, 10, 10].map(|time| due_after(seconds(time)));
            assert!(thirds.iter().all(|&due| due > 40), "{write:?} {thirds:?}");
            assert_eq!(thirds.iter().sum::<usize>(), 300, "{write:?}");
            cache.validate();
        }
    }
}

#[test]
fn jitter_never_lets_a_value_expire_before_it_is_due() {
    let (cache, clock, _) = timed(|b| AGES[0](b).time_to_live(seconds(105)).ttl_jitter(0.5));
    (0..200).for_each(|key| cache.insert(key, 1));
    for _ in 0..300 {
        clock.advance(seconds(1));
        assert!((0..200).all(|key| cache.contains_key(&key)));
        (0..200).for_each(|key| _ = cache.get_with(key, || 1));
    }
    cache.validate();
}

#[test]
fn refresh_when_gives_each_value_its_age_and_the_earlier_of_two_counts() {
    for form in Load::with_loaders() {
        let rule = |_: &u64, age: &u64| (*age > 0).then(|| seconds(*age));
        let (by_rule, clock, _) = timed(|b| b.refresh_when(rule));
        let both = Cache::builder().refresh_when(rule).clock(clock.clone());
        let both = both.refresh_after(seconds(20)).build();
        for (cache, expected) in [(by_rule, [0, 6, 2]), (both, [3, 6, 3])] {
            (0..3).for_each(|key| cache.insert(key, [0, 10, 30][key as usize]));
            let mut counts = [0; 3];
            for _ in 0..60 {
                clock.advance(seconds(1));
                (0..3)
                    .for_each(|key| counts[key] += u64::from(refreshes(form, &cache, key as u64)));
            }
            assert_eq!(counts, expected, "{form:?}");
            cache.validate();
        }
    }
}

#[test]
fn refresh_when_is_asked_again_about_the_refreshed_value() {
    let (cache, clock, _) = timed(|b| b.refresh_when(|_, age| Some(seconds(*age))));
    cache.insert(1, 10);
    clock.advance(seconds(10));
    assert_eq!(cache.get_with(1, || u64::MAX), u64::MAX);
    clock.advance(seconds(1_000_000_000));
    assert_needs_no_load(&cache, 1, u64::MAX);
    cache.validate();
}

#[test]
fn updates_keep_the_time_of_the_refresh_and_other_writes_restart_it() {
    for (age, form) in Load::with_loaders().flat_map(|form| AGES.map(|age| (age, form))) {
        for write in Write::replacing() {
            let (cache, clock, _) = timed(age);
            cache.insert(1, 10);
            let rounds = (0..40).filter(|_| {
                write.run(&cache, 1, 10);
                clock.advance(seconds(25));
                refreshes(form, &cache, 1)
            });
            let expected = if matches!(write, Write::Update) {
                10
            } else {
                0
            };
            assert_eq!(rounds.count(), expected, "{form:?} {write:?}");
            cache.validate();
        }
    }
}

#[test]
fn an_update_keeps_the_pause_after_a_failed_refresh() {
    let (cache, clock, _) = timed(AGES[0]);
    cache.insert(1, 10);
    clock.advance(seconds(100));
    assert_eq!(cache.try_get_with(1, || Err(Down)), Ok(10));
    cache.compute(1, |_| Op::Update(11));
    assert_needs_no_load(&cache, 1, 11);
    clock.advance(seconds(1));
    assert!(refreshes(plain(), &cache, 1));
    cache.validate();
}

/// Each way to give key 1 a lifetime of 500 seconds.
const OWN_LIFETIMES: [fn(&Cache<u64, u64>); 5] = [
    |cache| cache.insert_with_ttl(1, 10, seconds(500)),
    |cache| _ = cache.compute(1, |_| Op::PutWithTtl(10, seconds(500))),
    |cache| _ = cache.entry(1).insert_with_ttl(10, seconds(500)),
    |cache| _ = (cache.insert(1, 10), cache.set_ttl(&1, seconds(500))),
    |cache| {
        cache.insert_with_ttl(1, 9, seconds(500));
        cache.compute(1, |_| Op::Update(10));
    },
];

#[test]
fn each_refresh_renews_a_values_own_lifetime_unless_the_cache_sets_one() {
    let settings: [(Setting, u64); 4] = [
        (|b| b, 500),
        (|b| b.expire_after(|_, _| None), 500),
        (|b| b.time_to_live(seconds(700)), 700),
        (|b| b.expire_after(|_, _| Some(seconds(300))), 300),
    ];
    for (form, write) in Load::with_loaders().flat_map(|f| OWN_LIFETIMES.map(|w| (f, w))) {
        for (setting, lifetime) in settings {
            let (cache, clock, _) = timed(|b| setting(AGES[0](b)));
            write(&cache);
            for _ in 0..3 {
                clock.advance(seconds(100));
                assert!(refreshes(form, &cache, 1));
                assert_eq!(cache.remaining_ttl(&1), Some(seconds(lifetime)), "{form:?}");
            }
            cache.validate();
        }
    }
}

#[test]
fn a_refresh_renews_a_lifetime_that_ran_out_or_was_set_while_it_ran() {
    for form in Load::with_loaders() {
        let (cache, clock, _) = timed(AGES[0]);
        cache.insert(1, 10);
        for lifetime in [seconds(400), seconds(500)] {
            clock.advance(seconds(100));
            form.get(&cache, 1, &|| u64::from(cache.set_ttl(&1, lifetime)));
            assert_eq!(cache.remaining_ttl(&1), Some(lifetime), "{form:?}");
        }
        clock.advance(seconds(100));
        form.get(&cache, 1, &|| {
            clock.advance(seconds(1_000));
            cache.run_pending_tasks();
            11
        });
        assert_eq!(cache.remaining_ttl(&1), Some(seconds(500)), "{form:?}");

        cache.insert(1, 12);
        clock.advance(seconds(100));
        assert!(refreshes(form, &cache, 1));
        assert_eq!(cache.remaining_ttl(&1), Some(Duration::MAX), "{form:?}");
        cache.validate();
    }
}

#[test]
fn a_background_refresh_renews_the_own_lifetime_unless_it_gives_another() {
    for write in OWN_LIFETIMES {
        let (start, started) = mpsc::channel();
        let (cache, clock, _) =
            timed(|b| AGES[0](b).refresh_in_background(move |entry| start.send(entry).unwrap()));
        write(&cache);
        for (given, lifetime) in [(None, 500), (Some(200), 200), (None, 200)] {
            clock.advance(seconds(100));
            cache.get_with(1, no_load);
            let entry = started.try_recv().unwrap();
            assert!(match given {
                Some(given) => entry.insert_with_ttl(11, seconds(given)),
                None => entry.insert(11),
            });
            assert_eq!(cache.remaining_ttl(&1), Some(seconds(lifetime)));
        }
        cache.validate();
    }
}

#[test]
fn the_age_counts_from_the_last_write_that_was_no_update() {
    for (age, write) in Write::all().flat_map(|write| AGES.map(|age| (age, write))) {
        let (cache, clock, _) = timed(|b| age(b).ttl_jitter(0.2).record_stats());
        clock.advance(seconds(7));
        assert_eq!(cache.age(&1), None);
        write.run(&cache, 1, 10);
        assert_eq!(cache.age(&1), Some(Duration::ZERO), "{write:?}");

        clock.advance(seconds(100));
        cache.compute(1, |_| Op::Update(11));
        cache.set_ttl(&1, seconds(50));
        assert_eq!(cache.try_get_with(1, || Err(Down)), Ok(11));
        let stats = cache.stats();
        assert_eq!(cache.age(&1), Some(seconds(100)), "{write:?}");
        assert_eq!(cache.stats(), stats);

        clock.advance(seconds(1));
        assert!(refreshes(plain(), &cache, 1));
        assert_eq!(cache.age(&1), Some(Duration::ZERO));
        clock.advance(seconds(50));
        assert_eq!(cache.age(&1), None);
        cache.validate();
    }
}

#[test]
fn only_a_cache_that_refreshes_knows_ages() {
    let settings: [(Setting, _); 4] = [
        (|b| b, None),
        (|b| b.time_to_live(seconds(9)), None),
        (|b| b.time_to_idle(seconds(9)), None),
        (|b| b.refresh_when(|_, _| None), Some(seconds(5))),
    ];
    for (setting, age) in settings {
        let (cache, clock, _) = timed(setting);
        cache.insert(1, 10);
        clock.advance(seconds(5));
        assert_eq!(cache.age(&1), age);
        cache.validate();
    }
}

#[test]
fn every_read_that_serves_a_value_past_its_age_is_a_stale_hit() {
    for (age, read) in Read::ALL.into_iter().flat_map(|r| AGES.map(|a| (a, r))) {
        let (cache, clock, _) = timed(|b| age(b).time_to_live(seconds(200)).record_stats());
        cache.insert(1, 10);
        let steps = [seconds(100) - NANOSECOND, NANOSECOND, seconds(100)];
        let counts = steps.map(|step| {
            clock.advance(step);
            read.run(&cache, 1);
            cache.peek(&1);
            (cache.stats().hits, cache.stats().stale_hits)
        });
        assert_eq!(counts, [(1, 0), (2, 1), (2, 1)], "{read:?}");
        cache.validate();
    }
}

#[test]
fn a_loading_call_is_a_stale_hit_only_if_it_returns_the_old_value() {
    for form in Load::with_loaders() {
        let (cache, clock, _) = timed(|b| AGES[0](b).record_stats());
        let counts = || (cache.stats().hits, cache.stats().stale_hits);
        cache.insert(1, 10);
        clock.advance(seconds(100));
        assert_eq!((form.get(&cache, 1, &|| 11), counts()), (11, (1, 0)));

        clock.advance(seconds(100));
        let refresh = Task::waiting(cache.try_get_with_async(1, later(Err(Down))));
        assert_eq!((form.get(&cache, 1, &no_load), counts()), (11, (3, 1)));
        assert_eq!((refresh.finish(), counts()), (Ok(11), (3, 2)));
        assert_eq!((form.get(&cache, 1, &no_load), counts()), (11, (4, 3)));
        if form.can_fail() {
            clock.advance(seconds(100));
            let answer = form.run(&cache, 1, &|| Err(Down));
            assert_eq!((answer, counts()), (Ok(Some(11)), (5, 4)), "{form:?}");
        }
        cache.validate();

        let (cache, clock, _) = timed(|b| AGES[0](b).record_stats().refresh_in_background(drop));
        cache.insert(1, 10);
        clock.advance(seconds(100));
        form.get(&cache, 1, &no_load);
        assert_eq!((cache.stats().hits, cache.stats().stale_hits), (1, 1));
        cache.validate();
    }
}

#[test]
fn nothing_is_handed_to_the_background_without_an_age_below_the_time_to_live() {
    let settings: [Setting; 2] = [|b| b, AGES[0]];
    for setting in settings {
        let starts = Count::default();
        let counted = starts.clone();
        let (cache, clock, _) = timed(|b| {
            let builder = setting(b).time_to_live(seconds(50));
            builder.refresh_in_background(move |_| _ = counted.bump())
        });
        for second in 0..200 {
            assert_eq!(cache.get_with(1, || second), second / 50 * 50);
            clock.advance(seconds(1));
        }
        assert_eq!(starts.get(), 0);
        cache.validate();
    }
}
