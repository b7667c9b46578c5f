//! Reporting through the `metrics` crate.

use std::sync::{Arc, Mutex, PoisonError};

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};

use super::handle::Cache;
use crate::stats::Stats;

/// What one cache has told the recorder.
pub(super) struct Published {
    stats: Mutex<Stats>,
    /// Whether the cache can have stale hits.
    refreshes: bool,
}

impl Published {
    pub(super) fn new(refreshes: bool) -> Arc<Self> {
        let stats = Mutex::default();
        Arc::new(Self { stats, refreshes })
    }
}

type Figure = fn(&Stats) -> u64;

const COUNTERS: [(&str, &str, Figure); 7] = [
    ("larder_hits_total", "Lookups that found a value.", |it| {
        it.hits
    }),
    (
        "larder_misses_total",
        "Lookups that found no value.",
        |it| it.misses,
    ),
    (
        "larder_hit_weight_total",
        "Total weight of the hits.",
        |it| it.bytes_hit,
    ),
    ("larder_loads_total", "Calls of a loader.", |it| it.loads),
    (
        "larder_load_failures_total",
        "Loads that gave no value.",
        |it| it.load_failures,
    ),
    (
        "larder_victims_examined_total",
        "Entries considered for eviction.",
        |it| it.victims_examined,
    ),
    (
        "larder_dropped_reads_total",
        "Hits that the policy did not hear of.",
        |it| it.dropped_reads,
    ),
];
const STALE_HITS: (&str, &str, Figure) = (
    "larder_stale_hits_total",
    "Hits on a value that was due for a refresh.",
    |it| it.stale_hits,
);
const REMOVALS: [(&str, Figure); 5] = [
    ("explicit", |it| it.invalidations),
    ("replaced", |it| it.replacements),
    ("expired", |it| it.expirations),
    ("size", |it| it.evictions),
    ("rejected", |it| it.rejections),
];
const MULTIPLES: [(&str, f64); 5] = [
    ("0.25", 0.25),
    ("0.5", 0.5),
    ("1", 1.0),
    ("2", 2.0),
    ("4", 4.0),
];

impl<K, V, S> Cache<K, V, S> {
    /// Reports the cache's figures to the recorder of the [`metrics`] crate, once. Call it when your
    /// exporter is scraped, or on a timer. It needs the cargo feature `metrics`.
    ///
    /// Each has the label `cache`, which is the cache's [`name`](crate::CacheBuilder::name). Give
    /// every cache its own. If a cache takes the name of an earlier one, the counters go on rising
    /// from where that left them. All but the first four need
    /// [`record_stats`](crate::CacheBuilder::record_stats), and repeat a field of [`Stats`].
    ///
    /// | name | kind | meaning |
    /// |---|---|---|
    /// | `larder_entries` | gauge | [`entry_count`](Self::entry_count) |
    /// | `larder_weighted_size` | gauge | [`weighted_size`](Self::weighted_size) |
    /// | `larder_capacity` | gauge | [`max_capacity`](Self::max_capacity), if there is one |
    /// | `larder_predicted_hit_ratio` | gauge | [`hit_ratio_at`](Self::hit_ratio_at), once it has an answer, by the label `multiple` of the capacity: `0.25`, `0.5`, `1`, `2`, `4` |
    /// | `larder_hits_total`, `larder_misses_total` | counter | lookups |
    /// | `larder_hit_weight_total` | counter | the weight of the hits |
    /// | `larder_stale_hits_total` | counter | hits on a value past its refresh age, if the cache refreshes |
    /// | `larder_loads_total`, `larder_load_failures_total` | counter | calls of loaders |
    /// | `larder_load_time_seconds` | gauge | their time so far, which a counter would round to seconds |
    /// | `larder_removals_total` | counter | by the label `cause`: `explicit`, `replaced`, `expired`, `size`, `rejected` |
    /// | `larder_victims_examined_total`, `larder_dropped_reads_total` | counter | the policy's work |
    pub fn publish_metrics(&self) {
        let cache = Label::new("cache", self.name().unwrap_or_default().to_owned());
        let set = |name: &'static str, help: &'static str, value: f64| {
            describe_gauge!(name, help);
            gauge!(name, vec![cache.clone()]).set(value);
        };
        let (entries, weight) = self.store().totals();
        set("larder_entries", "Entries in the cache.", entries as f64);
        set(
            "larder_weighted_size",
            "Total weight of the entries.",
            weight as f64,
        );
        if let Some(capacity) = self.max_capacity() {
            set(
                "larder_capacity",
                "Most weight that the cache keeps.",
                capacity as f64,
            );
            let forecast = self.store().forecast();
            for (label, multiple) in MULTIPLES {
                let other = (capacity as f64 * multiple) as u64;
                let other = other.clamp(capacity / 4, capacity.saturating_mul(4));
                if let Some(ratio) = forecast.as_ref().and_then(|it| it.hit_ratio_at(other)) {
                    let name = "larder_predicted_hit_ratio";
                    describe_gauge!(name, "Recent hit ratio at a multiple of the capacity.");
                    gauge!(name, vec![cache.clone(), Label::new("multiple", label)]).set(ratio);
                }
            }
        }
        let Some(published) = &self.published else {
            return;
        };

        // The lock keeps two callers from both adding what has happened since the last call.
        let mut last = (published.stats.lock()).unwrap_or_else(PoisonError::into_inner);
        let stats = self.stats();
        let before = std::mem::replace(&mut *last, stats);
        set(
            "larder_load_time_seconds",
            "Time spent in loaders so far.",
            stats.load_time.as_secs_f64(),
        );
        let count = |name: &'static str, labels: Vec<Label>, figure: Figure| {
            let counter = counter!(name, labels);
            counter.increment(figure(&stats).saturating_sub(figure(&before)));
            // This only ever raises a counter, as for a recorder that missed the earlier calls.
            counter.absolute(figure(&stats));
        };
        let stale_hits = published.refreshes.then_some(STALE_HITS);
        for (name, help, figure) in COUNTERS.into_iter().chain(stale_hits) {
            describe_counter!(name, help);
            count(name, vec![cache.clone()], figure);
        }
        describe_counter!("larder_removals_total", "Entries that left, by cause.");
        for (cause, figure) in REMOVALS {
            let labels = vec![cache.clone(), Label::new("cause", cause)];
            count("larder_removals_total", labels, figure);
        }
    }
}
