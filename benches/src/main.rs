//! Prints larder's figures beside its peers', as the Markdown tables of docs/performance.md
//! and docs/memory.md.

mod report;

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use larder_bench::contender::{NAMES, contenders};
use larder_bench::race::{Outcome, race};
use larder_bench::workload::Workload;

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Clone, Copy, ValueEnum)]
enum Report {
    /// Requests a second in each workload, and the chart.
    Throughput,
    /// Resident memory per entry, and for many small caches on many threads.
    Memory,
    /// Time per operation at 10,000, 1 million and 10 million entries.
    Sizes,
    /// Tail latency while a cache grows to 10 million entries and churns there.
    Latency,
    /// The rate of writes at which the single maintainer saturates.
    Saturation,
    /// Code size and compile time per key and value type.
    CodeSize,
    /// Resident memory against `max_bytes`. The feature `mimalloc` changes the allocator.
    MaxBytes,
    /// The error of `hit_ratio_at` on the traces in `LARDER_TRACES`, and its chart.
    Curve,
    /// What recording the hit curve costs in the service workloads.
    CurveCost,
    /// A budget beside the best fixed split, on the traces in `LARDER_TRACES`.
    Budget,
}

/// Measures larder beside other Rust caches. Run nothing else meanwhile.
#[derive(Parser)]
struct Options {
    /// What to measure.
    #[arg(value_enum, default_value = "throughput")]
    report: Report,
    /// Only the workloads whose label contains one of these.
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Only these caches, of which larder is always one.
    #[arg(long, value_delimiter = ',', value_parser = NAMES)]
    caches: Vec<String>,
    /// The rounds that each cache runs in each workload.
    #[arg(long, default_value_t = 11, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The length of a round.
    #[arg(long, default_value_t = 120)]
    milliseconds: u64,
    /// Where to draw the chart. A whole run with the default features redraws the README's.
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
}

impl Options {
    fn wants_cache(&self, name: &str) -> bool {
        name == NAMES[0] || self.caches.is_empty() || self.caches.iter().any(|one| one == name)
    }

    fn wants_workload(&self, label: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| label.contains(text))
    }

    fn race_among(&self, workload: Workload, is_shown: impl Fn(&str) -> bool) -> Vec<Outcome> {
        let field = contenders(workload, |(name, _)| {
            is_shown(name) && self.wants_cache(name)
        });
        race(
            field,
            self.rounds.into(),
            Duration::from_millis(self.milliseconds),
        )
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    match options.report {
        Report::Throughput => report::throughput::print(&options)?,
        Report::Memory => report::memory::print(&options)?,
        Report::Sizes => report::sizes::print(&options),
        Report::Latency => report::latency::print(&options),
        Report::Saturation => report::saturation::print(),
        Report::CodeSize => report::code_size::print()?,
        Report::MaxBytes => report::max_bytes::print()?,
        Report::Curve => report::curve::print(&options)?,
        Report::CurveCost => report::curve_cost::print(&options),
        Report::Budget => report::budget::print()?,
    }
    Ok(())
}
