//! The suite under criterion. One iteration is one request.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use larder_bench::contender::{Contender, contenders, entrants};
use larder_bench::workload::SUITE;

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for workload in SUITE {
        let mut group = criterion.benchmark_group(workload.label());
        group.throughput(Throughput::Elements(1));
        for (name, shards) in entrants(workload) {
            let id = shards.map_or(name.to_owned(), |shards| format!("{name}, {shards} shards"));
            // Filled on first use, so that a filtered run pays only for what it measures.
            let mut contender: Option<Box<dyn Contender>> = None;
            group.bench_function(id, |bencher| {
                let contender = contender.get_or_insert_with(|| {
                    contenders(workload, |entrant| entrant == (name, shards)).remove(0)
                });
                bencher.iter_custom(|requests| {
                    let sample = contender.run(requests);
                    sample
                        .elapsed
                        .mul_f64(requests as f64 / sample.requests as f64)
                });
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
