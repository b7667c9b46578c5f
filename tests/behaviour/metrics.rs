//! Names, and `publish_metrics`.

use std::collections::BTreeMap;

use larder::{Cache, Policy};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};

use crate::support::*;

/// What a recorder has after `publish`, by name and labels. It checks Prometheus's conventions.
fn published(publish: impl FnOnce()) -> BTreeMap<String, f64> {
    let recorder = DebuggingRecorder::new();
    metrics::with_local_recorder(&recorder, publish);
    let all = recorder.snapshotter().snapshot().into_vec().into_iter();
    all.map(|(key, _, help, value)| {
        let name = key.key().name();
        let (is_counter, value) = match value {
            DebugValue::Counter(total) => (true, total as f64),
            DebugValue::Gauge(level) => (false, level.0),
            DebugValue::Histogram(_) => panic!("{name} is a histogram"),
        };
        assert!(help.is_some(), "{name} has no help");
        assert_eq!(name.ends_with("_total"), is_counter, "{name}");
        let labels = key
            .key()
            .labels()
            .map(|label| format!(" {}={}", label.key(), label.value()));
        (format!("{name}{}", String::from_iter(labels)), value)
    })
    .collect()
}

#[test]
fn a_name_shows_on_every_handle_and_in_debug_output() {
    let cache = Cache::<u64, u64>::builder().name("users").build();
    assert_eq!(Cache::clone(&cache).name(), Some("users"));
    assert!(format!("{cache:?}").contains("name: \"users\""));
    assert_eq!(Cache::<u64, u64>::new(1).name(), None);
}

#[test]
fn every_figure_is_published_under_its_name_and_publishing_twice_adds_nothing() {
    let (cache, clock, _) = timed(|builder| {
        let builder = builder
            .name("users")
            .record_stats()
            .weigher(|_, weight| *weight);
        builder.max_capacity(100).policy(Policy::lru())
    });
    (0..5).for_each(|key| cache.insert_with_ttl(key, 1, seconds(1)));
    cache.get_with(10, || {
        clock.advance(seconds(5) / 2);
        7
    });
    cache.run_pending_tasks();
    (0..4).for_each(|_| cache.insert(10, 7));
    (0..3).for_each(|_| cache.insert(11, 101));
    (0..2).for_each(|_| _ = (cache.get_with(12, || 1), cache.remove(&12)));
    (0..6).for_each(|_| _ = cache.get(&10));
    cache.optionally_get_with(13, || None);
    cache.insert(14, 95);
    cache.run_pending_tasks();

    let expected = [
        ("entries", "", 1.0),
        ("weighted_size", "", 95.0),
        ("capacity", "", 100.0),
        ("hits_total", "", 6.0),
        ("misses_total", "", 4.0),
        ("hit_weight_total", "", 42.0),
        ("loads_total", "", 4.0),
        ("load_failures_total", "", 1.0),
        ("load_time_seconds", "", 2.5),
        ("removals_total", " cause=expired", 5.0),
        ("removals_total", " cause=replaced", 4.0),
        ("removals_total", " cause=rejected", 3.0),
        ("removals_total", " cause=explicit", 2.0),
        ("removals_total", " cause=size", 1.0),
        (
            "victims_examined_total",
            "",
            cache.stats().victims_examined as f64,
        ),
        ("dropped_reads_total", "", 0.0),
    ];
    let expected =
        expected.map(|(name, cause, value)| (format!("larder_{name} cache=users{cause}"), value));
    assert_eq!(
        published(|| (0..2).for_each(|_| cache.publish_metrics())),
        expected.into()
    );
    cache.validate();
}

#[test]
fn caches_are_told_apart_by_name_and_publish_only_what_they_know() {
    let (named, unnamed) = (
        Cache::<u64, u64>::builder().name("a").build(),
        Cache::new(5),
    );
    unnamed.insert(1_u64, 1_u64);
    // Without a recorder it does nothing.
    named.publish_metrics();
    let expected = [
        ("larder_entries cache=a", 0.0),
        ("larder_weighted_size cache=a", 0.0),
        ("larder_entries cache=", 1.0),
        ("larder_weighted_size cache=", 1.0),
        ("larder_capacity cache=", 5.0),
    ];
    let found = published(|| [named, unnamed].iter().for_each(Cache::publish_metrics));
    assert_eq!(
        found,
        expected
            .map(|(name, value)| (name.to_owned(), value))
            .into()
    );
}
