//! Requests a second in each workload of the suite.

use std::error::Error;
use std::path::Path;

use larder_bench::contender::NAMES;
use larder_bench::race::{Outcome, best};
use larder_bench::table::{figure, head, row};
use larder_bench::workload::{SUITE, Workload};

use crate::Options;

pub fn print(options: &Options) -> Result<(), Box<dyn Error>> {
    let wanted = |workload: &Workload| options.wants_workload(&workload.label());
    if !SUITE.iter().any(wanted) {
        let labels = SUITE.map(|workload| workload.label()).join("; ");
        return Err(format!("--only matches none of: {labels}").into());
    }
    let names = NAMES.into_iter().filter(|name| options.wants_cache(name));
    let names: Vec<&str> = names.collect();
    let columns = [
        &["workload"],
        &names[..],
        &[
            "to quick_cache",
            "to its default shards",
            "to moka",
            "most held",
        ],
    ];
    head(
        "Millions of requests a second (hit ratio where it is not 100%). Ratios are medians over \
         the rounds, with their quartiles.",
        columns.concat(),
    );

    let mut results = Vec::new();
    for workload in SUITE.into_iter().filter(wanted) {
        let outcomes = options.race_among(workload, |_| true);
        let named = |name: &str| best(&outcomes, name);
        let larder = &outcomes[0];
        let ratio = |peer: &Outcome| {
            let [low, median, high] = [0.25, 0.5, 0.75].map(|at| figure(larder.ratio_to(peer, at)));
            format!("**{median}** ({low}–{high})")
        };
        let held = larder.fullness.filter(|_| workload.pattern.evicts());
        let mut cells = vec![workload.label()];
        cells.extend(
            names
                .iter()
                .map(|name| named(name).map(rate).unwrap_or_default()),
        );
        let is_default = |outcome: &&Outcome| (outcome.name, outcome.shards) == (NAMES[1], None);
        let rivals = [
            named(NAMES[1]),
            outcomes.iter().find(is_default),
            named(NAMES[2]),
        ];
        cells.extend(rivals.map(|rival| rival.map(ratio).unwrap_or_default()));
        cells.push(held.map_or_else(String::new, |held| format!("{:.2}%", 100.0 * held)));
        row(cells);
        results.push((workload, outcomes));
    }

    let is_standard = options.only.is_empty()
        && options.caches.is_empty()
        && cfg!(all(
            feature = "fast-barrier",
            not(feature = "crossbeam-epoch"),
            not(debug_assertions)
        ));
    let readmes = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("docs/throughput.svg");
    if let Some(path) = options.chart.clone().or(is_standard.then_some(readmes)) {
        super::chart::draw(&path, &results)
            .map_err(|error| format!("cannot draw {}: {error}", path.display()))?;
        eprintln!("\nDrew {}", path.display());
    }
    Ok(())
}

fn rate(outcome: &Outcome) -> String {
    match outcome.hit_ratio.filter(|&ratio| ratio < 100.0) {
        Some(ratio) => format!("{} ({ratio:.1}%)", figure(outcome.rate())),
        None => figure(outcome.rate()),
    }
}
