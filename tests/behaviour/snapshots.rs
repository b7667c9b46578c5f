//! `snapshot`, `restore`, and the stored form of `Saved`.
//!
//! The files in `fixtures/` stand for what users have on their disks. Every release must read them,
//! so they never change: a new version adds its own.

use std::time::{Duration, SystemTime};

use larder::{Cache, ManualClock, Policy, Saved};

use crate::support::*;

const JSON: &str = include_str!("fixtures/snapshot-1.json");
const POSTCARD: &[u8] = include_bytes!("fixtures/snapshot-1.postcard");

type Stored = Vec<Saved<String, String>>;

const HOUR: Duration = seconds(3_600);

/// The wall clock moves on between a snapshot and its restoring, by less than any test takes.
#[track_caller]
fn assert_about(left: Option<Duration>, expected: Duration) {
    assert!(
        left <= Some(expected) && left > Some(expected - PATIENCE),
        "{left:?}"
    );
}

#[test]
fn version_1_is_read_from_json_and_from_postcard() {
    let at = |unix_time| Some(SystemTime::UNIX_EPOCH + seconds(unix_time));
    let expected = [
        ("forever", "plain", 15, None),
        ("timed", "Grüße", 7, at(7_258_118_400)),
        ("idle", "", 3, at(7_226_582_400)),
        ("stale", "due", 2, None),
        ("expired", "gone", 1, at(946_684_800)),
        ("idled", "gone", 0, at(946_684_800)),
    ];
    let both: [Stored; 2] = [
        serde_json::from_str(JSON).unwrap(),
        postcard::from_bytes(POSTCARD).unwrap(),
    ];
    for stored in both {
        let fields = stored.iter().map(|s| {
            (
                s.key().as_str(),
                s.value().as_str(),
                s.frequency(),
                s.deadline(),
            )
        });
        assert_eq!(Vec::from_iter(fields), expected);

        let builder = Cache::builder()
            .clock(ManualClock::new())
            .refresh_after(HOUR);
        let cache = builder.time_to_live(HOUR).build();
        cache.restore(stored);
        let keys = Vec::from_iter(sorted(&cache).into_iter().map(|(key, _)| key));
        assert_eq!(keys, ["forever", "idle", "stale", "timed"]);
        assert_eq!(cache.remaining_ttl("timed"), Some(HOUR));
        assert!(
            cache.remaining_ttl("idle") > Some(1_000 * HOUR),
            "it has its own time to live"
        );
        assert_eq!(cache.get_with_by_ref("forever", no_load), "plain");
        assert_eq!(cache.get_with_by_ref("stale", || "fresh".into()), "fresh");
        cache.validate();
    }
}

#[test]
fn this_release_writes_version_1() {
    let stored: Stored = serde_json::from_str(JSON).unwrap();
    assert_eq!(postcard::to_allocvec(&stored).unwrap(), POSTCARD);
    let json: serde_json::Value = serde_json::from_str(JSON).unwrap();
    assert_eq!(serde_json::to_value(&stored).unwrap(), json);
}

#[test]
fn an_unknown_version_is_an_error_that_names_it() {
    for (text, version) in [
        (JSON.replace("\"version\": 1", "\"version\": 0"), 0),
        (
            r#"[{"version": 2, "key": 7, "shape": "new"}]"#.to_owned(),
            2,
        ),
    ] {
        let error = serde_json::from_str::<Stored>(&text)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("unknown snapshot version {version}")),
            "{error}"
        );
    }
    let error = serde_json::from_str::<Stored>(&JSON.replace("\"version\": 1,", "")).unwrap_err();
    assert!(error.to_string().contains("version"), "{error}");
    // Postcard drops the message of every error.
    let mut later = POSTCARD.to_vec();
    later[1] = 2;
    assert_eq!(
        postcard::from_bytes::<Stored>(&later),
        Err(postcard::Error::SerdeDeCustom)
    );
}

#[test]
fn the_furthest_times_and_the_highest_frequency_do_no_harm() {
    let most = u64::MAX;
    let text = format!(
        r#"[{{"version": 1, "key": "a", "value": "b", "frequency": 255, "expires_at": {most},
        "idle_at": {most}, "refresh_at": {most}, "has_own_ttl": true}}]"#
    );
    for policy in POLICIES {
        let cache = Cache::builder().max_capacity(5).policy(policy).build();
        cache.restore(serde_json::from_str::<Stored>(&text).unwrap());
        assert_eq!(
            Vec::from_iter(cache.snapshot().map(|saved| saved.value().clone())),
            ["b"]
        );
        cache.validate();
    }
}

#[test]
fn every_entry_survives_a_restart_with_the_time_that_it_had_left() {
    for policy in POLICIES {
        let start = || timed(|b| b.max_capacity(5_000).policy(policy).time_to_live(10 * HOUR));
        let (old, clock, _) = start();
        (0..3_000).for_each(|key| old.insert(key, key + 1));
        old.insert_with_ttl(0, 1, 100 * HOUR);
        old.insert_with_ttl(1, 2, Duration::MAX);
        old.insert_with_ttl(2, 3, HOUR);
        clock.advance(HOUR);
        let bytes = postcard::to_allocvec(&Vec::from_iter(old.snapshot())).unwrap();

        let (new, clock, log) = start();
        clock.advance(1_000 * HOUR);
        new.restore(postcard::from_bytes::<Vec<_>>(&bytes).unwrap());
        assert_eq!(
            (sorted(&new), new.entry_count(), log.take()),
            (sorted(&old), 2_999, vec![])
        );
        assert_about(new.remaining_ttl(&0), 99 * HOUR);
        assert_eq!(new.remaining_ttl(&1), Some(Duration::MAX));
        assert_about(new.remaining_ttl(&3), 9 * HOUR);
        clock.advance(10 * HOUR);
        new.validate();
        assert_eq!(new.entry_count(), 2);
    }
}

#[test]
fn idle_time_and_age_carry_over_and_a_snapshot_is_no_read() {
    let start = || {
        timed(|b| {
            b.time_to_idle(5 * HOUR)
                .refresh_after(3 * HOUR)
                .record_stats()
        })
    };
    let (old, clock, _) = start();
    old.insert(1, 10);
    clock.advance(2 * HOUR);
    let deadline = old.snapshot().next().unwrap().deadline().unwrap();
    assert_about(deadline.duration_since(SystemTime::now()).ok(), 3 * HOUR);
    let (new, clock, _) = start();
    new.restore(old.snapshot());
    assert_eq!(
        (old.remaining_ttl(&1), old.stats().hits),
        (Some(3 * HOUR), 0)
    );
    assert_about(new.remaining_ttl(&1), 3 * HOUR);
    assert_eq!(new.get_with(1, no_load), 10);
    clock.advance(HOUR);
    assert_eq!(new.get_with(1, || 11), 11);
    new.validate();
}

#[test]
fn a_time_to_live_that_overrode_the_rule_still_does_after_a_restart() {
    let start = || timed(|b| b.expire_after(|_, &hours| Some(HOUR * hours as u32))).0;
    let (old, new) = (start(), start());
    old.insert_with_ttl(1, 1, 100 * HOUR);
    old.insert_with_ttl(2, 1, Duration::MAX);
    new.restore(old.snapshot());
    assert_about(new.remaining_ttl(&1), 100 * HOUR);
    assert_eq!(new.remaining_ttl(&2), Some(Duration::MAX));
    new.validate();
}

#[test]
fn restoring_never_lengthens_a_time_to_live() {
    let (old, _, _) = timed(|b| b.time_to_live(HOUR));
    old.insert(1, 10);
    for time_to_live in [HOUR / 2, 2 * HOUR, Duration::MAX] {
        let (new, _, _) = timed(|b| b.time_to_live(time_to_live));
        new.restore(old.snapshot());
        assert_about(new.remaining_ttl(&1), time_to_live.min(HOUR));
        new.validate();
    }
}

#[test]
fn the_time_between_the_snapshot_and_the_restart_counts() {
    let (old, _, _) = timed(|builder| builder);
    old.insert_with_ttl(1, 10, Duration::from_millis(5));
    let saved = Vec::from_iter(old.snapshot());
    wait_until(|| Some(SystemTime::now()) > saved[0].deadline());
    let (new, _, log) = timed(|builder| builder);
    new.restore(saved);
    new.validate();
    assert_eq!((sorted(&new), log.take()), (vec![], vec![]));
}

#[test]
fn restore_keeps_what_is_there_or_being_loaded() {
    let (old, new) = (Cache::<u64, u64>::new(10), Cache::new(10));
    (1..=3).for_each(|key| old.insert(key, 10));
    new.insert(1, 11);
    let load = Task::waiting(new.get_with_async(2, later(12)));
    new.restore(old.snapshot());
    load.finish();
    assert_eq!(sorted(&new), [(1, 11), (2, 12), (3, 10)]);
    new.validate();
}

/// A full cache of 200 entries of weight 2, in which the multiples of ten are hot.
fn with_hot_keys(policy: Policy) -> Cache<u64, u64> {
    let cache = weighed(400, policy).build();
    (0..200).for_each(|key| cache.insert(key, 2));
    for _ in 0..2_000 {
        (0..20).for_each(|hot| _ = cache.get(&(10 * hot)));
    }
    cache
}

fn hot_keys(cache: &Cache<u64, u64>) -> usize {
    (0..20)
        .filter(|hot| cache.contains_key(&(10 * hot)))
        .count()
}

#[test]
fn a_smaller_cache_gets_the_hottest_entries_and_evicts_none_of_its_own() {
    for policy in POLICIES {
        let (old, log) = (with_hot_keys(policy), Log::default());
        let new = weighed(61, policy)
            .eviction_listener(log.listener())
            .build();
        new.insert(1_000, 10);
        new.restore(old.snapshot());
        assert_balanced(&new);
        assert_eq!(
            (new.weighted_size(), new.peek(&1_000), log.take()),
            (60, Some(10), vec![])
        );
        assert!(hot_keys(&new) >= 19, "{policy:?}: {}", hot_keys(&new));
    }
}

#[test]
fn popularity_carries_over_to_the_next_snapshot() {
    for policy in POLICIES {
        let (old, new) = (with_hot_keys(policy), weighed(400, policy).build());
        new.restore(old.snapshot());
        let hot = new
            .snapshot()
            .take(25)
            .filter(|saved| saved.key() % 10 == 0)
            .count();
        assert!(hot >= 19, "{policy:?}: {hot}");
        new.validate();
    }
}

#[test]
fn restored_favourites_survive_a_scan() {
    for policy in [Policy::hit_ratio(), Policy::byte_hit_ratio()] {
        let saved = Vec::from_iter(with_hot_keys(policy).snapshot());
        assert!(saved[0].frequency() > saved[199].frequency(), "{policy:?}");
        let new = weighed(400, policy).build();
        new.restore(saved);
        (1_000..1_400).for_each(|key| _ = new.get_with(key, || 2));
        new.validate();
        assert!(hot_keys(&new) >= 19, "{policy:?}: {}", hot_keys(&new));
    }
}

#[test]
fn a_snapshot_beside_writers_has_each_lasting_entry_once() {
    let cache = Cache::<u64, u64>::default();
    (0..3_000).for_each(|key| cache.insert(key, key));
    race(2, |thread| {
        if thread == 0 {
            for key in 3_000..30_000 {
                cache.insert(key, key);
                cache.invalidate(&key.saturating_sub(500).max(3_000));
            }
            return;
        }
        for _ in 0..10 {
            let saved = cache
                .snapshot()
                .inspect(|saved| assert_eq!(saved.key(), saved.value()));
            let mut keys = Vec::from_iter(saved.map(|saved| *saved.key()));
            keys.sort_unstable();
            assert!(keys.is_sorted_by(|a, b| a < b) && keys[2_999] == 2_999);
        }
    });
    cache.validate();
}

/// A busy service overwrites its hottest keys while it saves.
#[test]
fn a_snapshot_has_a_key_that_is_overwritten_meanwhile() {
    let cache = Cache::<u64, u64>::new(100);
    (0..10).for_each(|key| cache.insert(key, 1));
    let snapshot = cache.snapshot();
    (0..10).for_each(|key| cache.insert(key, 2));
    assert_eq!(snapshot.count(), 10);
    cache.validate();
}
