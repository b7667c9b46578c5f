//! Time per operation as the cache outgrows the CPU's.

use larder_bench::contender::NAMES;
use larder_bench::race::best;
use larder_bench::table::{figure, head, row};
use larder_bench::workload::{Pattern, Workload};

use crate::Options;

const WORKLOADS: [Workload; 3] = [
    Workload::new("reads", Pattern::Reads, 1),
    Workload::new("25% overwrites", Pattern::Overwrites, 1),
    Workload::new("new keys", Pattern::NewKeys, 1),
];

pub fn print(options: &Options) {
    let names = NAMES[..3].iter().filter(|name| options.wants_cache(name));
    let columns = ["workload", "entries"].iter().chain(names);
    head("Nanoseconds a request, on one thread.", columns);
    for workload in WORKLOADS
        .into_iter()
        .filter(|one| options.wants_workload(one.name))
    {
        for entries in [10_000, 1_000_000, 10_000_000] {
            let wanted = |name: &str| NAMES[..3].contains(&name);
            let outcomes = options.race_among(
                Workload {
                    entries,
                    ..workload
                },
                wanted,
            );
            let times = NAMES.iter().filter_map(|name| best(&outcomes, name));
            let times = times.map(|outcome| figure(1e3 / outcome.rate()));
            row([workload.name.to_owned(), entries.to_string()]
                .into_iter()
                .chain(times));
        }
    }
}
