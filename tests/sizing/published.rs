use std::collections::BTreeMap;
use std::time::Duration;

use larder::ManualClock;
use metrics_util::debugging::{DebugValue, DebuggingRecorder};

use crate::*;

/// What a new recorder has after `publish`, by name and the values of the labels.
fn published(publish: impl FnOnce()) -> BTreeMap<String, f64> {
    let recorder = DebuggingRecorder::new();
    metrics::with_local_recorder(&recorder, publish);
    let all = recorder.snapshotter().snapshot().into_vec().into_iter();
    all.map(|(key, _, _, value)| {
        let labels = String::from_iter(key.key().labels().map(|it| format!(" {}", it.value())));
        let value = match value {
            DebugValue::Counter(total) => total as f64,
            DebugValue::Gauge(level) => level.0,
            DebugValue::Histogram(_) => unreachable!(),
        };
        (format!("{}{labels}", key.key().name()), value)
    })
    .collect()
}

#[test]
fn the_counters_of_a_rebuilt_cache_go_on_rising() {
    let found = published(|| {
        for requests in [100, 10, 1000] {
            let cache = build(5, |it| it.name("users").record_stats());
            for _ in 0..2 {
                serve(&cache, std::iter::repeat(1), requests / 2);
                cache.remove(&1);
                cache.run_pending_tasks();
                cache.clone().publish_metrics();
            }
        }
    });
    assert_eq!(found["larder_hits_total users"], 1104.0);
    assert_eq!(found["larder_removals_total users explicit"], 6.0);
}

#[test]
fn a_recorder_that_comes_late_gets_the_whole_count() {
    let cache = build(5, |it| it.name("users").record_stats());
    serve(&cache, 0.., 7);
    cache.publish_metrics();
    serve(&cache, 100.., 2);
    assert_eq!(
        published(|| cache.publish_metrics())["larder_misses_total users"],
        9.0
    );
}

#[test]
fn a_cache_that_refreshes_publishes_its_stale_hits() {
    let (clock, age) = (ManualClock::new(), Duration::from_secs(1));
    let cache = build(5, |it| {
        it.name("rates")
            .record_stats()
            .refresh_after(age)
            .clock(clock.clone())
    });
    let stale_hits = || published(|| cache.publish_metrics())["larder_stale_hits_total rates"];
    cache.insert(1, 1);
    assert_eq!(stale_hits(), 0.0);
    clock.advance(2 * age);
    cache.get(&1);
    assert_eq!(stale_hits(), 1.0);
}

#[test]
fn the_curve_is_published_by_multiples_of_the_capacity() {
    let cache = recording(100, |it| it.name("pages"));
    let curve = || {
        let mut found = published(|| cache.publish_metrics());
        found.retain(|name, _| name.contains("hit_ratio"));
        found
    };
    assert!(curve().is_empty());
    serve(&cache, zipf(1000), 2000);
    let expected = [0.25, 0.5, 1.0, 2.0, 4.0].map(|multiple| {
        let ratio = cache.hit_ratio_at((100.0 * multiple) as u64).unwrap();
        (
            format!("larder_predicted_hit_ratio pages {multiple}"),
            ratio,
        )
    });
    assert_eq!(curve(), expected.into());
}
