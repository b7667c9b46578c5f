//! Reporting through the `metrics` crate.

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};

use super::handle::Cache;

impl<K, V, S> Cache<K, V, S> {
    /// Reports the cache's figures to the recorder of the [`metrics`] crate, once. Call it when your
    /// exporter is scraped, or on a timer. It needs the cargo feature `metrics`.
    ///
    /// Each has the label `cache`, which is the cache's [`name`](crate::CacheBuilder::name). Give
    /// every cache its own. All but the first three need
    /// [`record_stats`](crate::CacheBuilder::record_stats), and repeat a field of
    /// [`Stats`](crate::Stats).
    ///
    /// | name | kind | meaning |
    /// |---|---|---|
    /// | `larder_entries` | gauge | [`entry_count`](Self::entry_count) |
    /// | `larder_weighted_size` | gauge | [`weighted_size`](Self::weighted_size) |
    /// | `larder_capacity` | gauge | [`max_capacity`](Self::max_capacity), if there is one |
    /// | `larder_hits_total`, `larder_misses_total` | counter | lookups |
    /// | `larder_hit_weight_total` | counter | the weight of the hits |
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
        }
        if !self.store().records_stats() {
            return;
        }

        let stats = self.stats();
        set(
            "larder_load_time_seconds",
            "Time spent in loaders so far.",
            stats.load_time.as_secs_f64(),
        );
        for (name, help, total) in [
            (
                "larder_hits_total",
                "Lookups that found a value.",
                stats.hits,
            ),
            (
                "larder_misses_total",
                "Lookups that found no value.",
                stats.misses,
            ),
            (
                "larder_hit_weight_total",
                "Total weight of the hits.",
                stats.bytes_hit,
            ),
            ("larder_loads_total", "Calls of a loader.", stats.loads),
            (
                "larder_load_failures_total",
                "Loads that gave no value.",
                stats.load_failures,
            ),
            (
                "larder_victims_examined_total",
                "Entries considered for eviction.",
                stats.victims_examined,
            ),
            (
                "larder_dropped_reads_total",
                "Hits that the policy did not hear of.",
                stats.dropped_reads,
            ),
        ] {
            describe_counter!(name, help);
            counter!(name, vec![cache.clone()]).absolute(total);
        }
        describe_counter!("larder_removals_total", "Entries that left, by cause.");
        for (cause, total) in [
            ("explicit", stats.invalidations),
            ("replaced", stats.replacements),
            ("expired", stats.expirations),
            ("size", stats.evictions),
            ("rejected", stats.rejections),
        ] {
            let labels = vec![cache.clone(), Label::new("cause", cause)];
            counter!("larder_removals_total", labels).absolute(total);
        }
    }
}
