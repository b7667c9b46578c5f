//! The `larder-sim` command.

use std::{
    fs,
    io::{self, ErrorKind, Write},
    num::NonZeroU16,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use larder_sim::{
    capacity::Capacity,
    experiment::Experiment,
    policy::{self, Policy},
    read,
    report::{self, Output},
    synthetic,
    target::{self, Target},
    trace::Trace,
};

const SYNTHETIC_REQUESTS: u64 = 500_000;
const USUAL_POLICIES: [Policy; 5] = [
    Policy::HitRatio,
    Policy::ByteHitRatio,
    Policy::Lru,
    Policy::S3Fifo,
    Policy::Gdsf,
];

/// Shows which cache policy and capacity suit a workload
#[derive(Parser)]
#[command(name = "larder-sim", version)]
enum Command {
    /// Replay traces through caches: get, and on a miss insert
    #[command(after_help = format!("Policies:\n{}", policy::NAMES))]
    Replay(Replay),
}

#[derive(clap::Args)]
struct Replay {
    /// Logs or traces, plain, gzip, xz or zstd; `-` is standard input [default: a synthetic workload]
    #[arg(value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Capacities: a percentage of the trace's unique bytes, a size like 64MiB, or a number
    #[arg(long, short, value_delimiter = ',', default_value = "1%,5%,20%")]
    capacity: Vec<Capacity>,
    /// Find the least capacity that reaches this hit ratio, or else the most that any can give
    #[arg(long, value_name = "PERCENT", value_delimiter = ',')]
    #[arg(conflicts_with_all = ["capacity", "time", "mean", "plot"])]
    target_hit_ratio: Vec<Target>,
    /// Policies or groups of them, as listed below [default: hit-ratio,byte-hit-ratio,lru,s3-fifo,gdsf,
    /// and with costs miss-cost,gdsf-cost]
    #[arg(long, short, value_delimiter = ',', value_parser = Policy::group)]
    policy: Vec<Vec<Policy>>,
    /// Threads that share each cache; with one, a run is repeatable
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Seeds the hasher, every random choice and the synthetic workload
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Measure time per request too: one run at a time, the fastest of RUNS [default: 3]
    #[arg(long, value_name = "RUNS", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "3")]
    time: Option<NonZeroU16>,
    /// The report's format
    #[arg(long, short, ignore_case = true, default_value = "table")]
    output: Output,
    /// Report each policy's means over the traces and capacities; unit-size traces apart
    #[arg(long)]
    mean: bool,
    /// Draw hit ratio and byte hit ratio against capacity
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    reading: read::Options,
    #[command(flatten)]
    logs: read::LogOptions,
}

impl Replay {
    fn run(self) -> Result<()> {
        if let Some(path) = &self.plot {
            check_plot_path(path).with_context(|| format!("--plot {}", path.display()))?;
        }
        let traces = if self.traces.is_empty() {
            ensure!(
                self.reading == Default::default() && self.logs == Default::default(),
                "the options for reading need a trace: name a file, or `-` for standard input"
            );
            vec![synthetic::cdn(SYNTHETIC_REQUESTS, self.seed)?]
        } else {
            let progress = progress_bar("reading {wide_bar} {bytes}")?;
            Trace::open_all_with(
                &report::distinct(self.traces),
                &self.reading,
                &self.logs,
                &progress,
            )?
        };

        // A search is for hits, which the policies that weigh costs are not after.
        let weighs_costs =
            self.target_hit_ratio.is_empty() && traces.iter().any(|trace| trace.costs().is_some());
        let experiment = Experiment {
            capacities: report::distinct(self.capacity),
            policies: policies(&self.policy, weighs_costs)?,
            threads: self.threads.into(),
            seed: self.seed,
            timed_runs: self.time.map_or(0, |runs| runs.get().into()),
        };
        for trace in &traces {
            introduce(trace, &experiment.policies);
        }
        let can_run = |trace| {
            experiment
                .policies
                .iter()
                .any(|policy| policy.obstacle(trace).is_none())
        };
        ensure!(traces.iter().any(can_run), "every policy is left out");

        let progress = progress_bar("replaying {wide_bar} {percent}%, {eta} left")?;
        let mut text = Vec::new();
        if !self.target_hit_ratio.is_empty() {
            let targets = report::distinct(self.target_hit_ratio);
            let answers = target::search(&experiment, &traces, &targets, &progress)?;
            drop(progress);
            report::write_answers(&answers, self.output, &mut text)?;
            return print(&text);
        }
        let rows = experiment.run(&traces, &progress)?;
        drop(progress);

        // Neither result is lost because the other cannot be written.
        let plotted = self.plot.map_or(Ok(()), |path| {
            let svg = report::plot(&rows, self.mean)?;
            fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))
        });
        report::write(&rows, self.output, self.mean, &mut text)?;
        print(&text).and(plotted)
    }
}

/// The policies in the `groups` that the user named. If the run `weighs_costs`, the default and `all`
/// include the policies that do.
fn policies(groups: &[Vec<Policy>], weighs_costs: bool) -> Result<Vec<Policy>> {
    let mut policies = match groups {
        [] => USUAL_POLICIES.to_vec(),
        groups => groups.concat(),
    };
    if weighs_costs && (groups.is_empty() || groups.contains(&Policy::group("all")?)) {
        policies.extend(Policy::WITH_COSTS);
    }
    Ok(report::distinct(policies))
}

fn print(report: &[u8]) -> Result<()> {
    match io::stdout().write_all(report) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        printed => printed.context("cannot write the report"),
    }
}

/// Fails before a long run, and keeps `--plot trace.csv` from overwriting a trace.
fn check_plot_path(path: &Path) -> Result<()> {
    let is_svg = path
        .extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("svg"));
    ensure!(is_svg, "the file's name must end in .svg");
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    ensure!(folder.is_none_or(Path::is_dir), "the folder does not exist");
    Ok(())
}

/// A bar on standard error, drawn only if that is a terminal.
fn progress_bar(template: &str) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template(template)?;
    Ok(ProgressBar::new(0)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear))
}

/// Says how a trace was understood, on standard error so that the report stays clean.
fn introduce(trace: &Trace, policies: &[Policy]) {
    let (requests, objects) = (trace.requests(), trace.sizes().len() as u64);
    let bytes = match trace.unique_bytes() {
        bytes if bytes == objects => "each of size 1".into(),
        bytes => report::amount(bytes, false),
    };
    let remark = |policy: &Policy| match policy.obstacle(trace) {
        Some(obstacle) => Some(format!("{policy} is left out: {obstacle}")),
        None => Some(format!("{policy}: {}", policy.caveat(trace)?)),
    };
    let notes = trace
        .notes
        .iter()
        .cloned()
        .chain(policies.iter().filter_map(remark));
    let (name, notes) = (
        report::printable(&trace.name),
        Vec::from_iter(notes).join("\n  "),
    );
    // A closed standard error is no reason to stop.
    let _ = writeln!(
        io::stderr(),
        "{name}: {requests} requests for {objects} objects ({bytes}); {notes}"
    );
}

fn main() -> ExitCode {
    let Command::Replay(replay) = Command::parse();
    match replay.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", report::printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}
