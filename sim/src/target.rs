//! Searches for the least capacity that reaches a hit ratio.

use std::{fmt, str::FromStr};

use anyhow::{Context, Error, Result, ensure};
use indicatif::ProgressBar;

use crate::{
    capacity::Capacity,
    experiment::{Experiment, Row},
    parallel,
    policy::Policy,
    trace::Trace,
};

const MILLION: u64 = 1_000_000;

/// A policy that splits its capacity can still miss with room for every object, so the search goes
/// up to this many times the trace's unique bytes.
const ROOMIEST: u64 = 1024;

/// A smaller cache can hit more by chance, so the search halves the capacity until so many in a
/// row fall short.
const SHORTFALLS: u32 = 3;

/// A trace with no more requests is searched to the byte, and a longer one to one part in `PARTS`.
const SHORT_TRACE: u64 = 100_000;
const PARTS: u64 = 1000;

/// A hit ratio to reach, like `90` or `99.5%`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    millionths_of_percent: u64,
}

impl Target {
    /// The hit ratio in percent.
    pub fn percent(self) -> f64 {
        self.millionths_of_percent as f64 / MILLION as f64
    }

    /// The fewest hits that reach it.
    fn hits(self, requests: u64) -> u64 {
        let product = u128::from(requests) * u128::from(self.millionths_of_percent);
        product.div_ceil((100 * MILLION).into()) as u64
    }
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const EXPECTED: &str = "expected a percentage above 0 and up to 100, like 90 or 99.5";
        let number = text.trim().trim_end_matches('%').trim_end();
        let percent: f64 = number.parse().ok().context(EXPECTED)?;
        let millionths_of_percent = (percent * MILLION as f64).round() as u64;
        ensure!(
            (1..=100 * MILLION).contains(&millionths_of_percent),
            EXPECTED
        );
        Ok(Self {
            millionths_of_percent,
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}%", self.percent())
    }
}

/// What one policy needs for one target on one trace.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The target.
    pub target: Target,
    /// Whether any capacity reaches it.
    pub is_reached: bool,
    /// The run at the least capacity that reaches the target, or else that gives the most hits.
    pub row: Row,
    /// That capacity, in percent of the trace's unique bytes.
    pub percent: f64,
}

/// The answers by trace, then target, then policy. `progress` counts them.
///
/// `experiment` gives the policies, the threads and the seed. Its capacities are not used.
///
/// ```
/// use indicatif::ProgressBar;
/// use larder_sim::{experiment::Experiment, target, trace::Trace};
///
/// let trace = Trace::read("loop", "a\nb\nc\n".repeat(10).as_bytes(), &Default::default())?;
/// let policies = vec!["lru".parse()?];
/// let experiment = Experiment { capacities: vec![], policies, threads: 1, seed: 0, timed_runs: 0 };
/// let answers = target::search(&experiment, &[trace], &["90".parse()?], &ProgressBar::hidden())?;
/// assert_eq!((answers[0].is_reached, answers[0].row.capacity), (true, 3));
/// # anyhow::Ok(())
/// ```
pub fn search(
    experiment: &Experiment,
    traces: &[Trace],
    targets: &[Target],
    progress: &ProgressBar,
) -> Result<Vec<Answer>> {
    let mut jobs = Vec::new();
    for trace in traces {
        for &target in targets {
            let able = experiment
                .policies
                .iter()
                .filter(|policy| policy.obstacle(trace).is_none());
            jobs.extend(able.map(|&policy| (trace, target, policy)));
        }
    }
    progress.set_length(jobs.len() as u64);
    let workers = experiment.workers(parallel::cores());
    parallel::map(&jobs, workers, |&(trace, target, policy)| {
        answer(experiment, trace, target, policy).inspect(|_| progress.inc(1))
    })
}

fn answer(
    experiment: &Experiment,
    trace: &Trace,
    target: Target,
    policy: Policy,
) -> Result<Answer> {
    let (requests, unique_bytes) = (trace.requests(), trace.unique_bytes());
    let run = |capacity| {
        experiment.row(
            trace,
            Capacity::Absolute(capacity),
            policy,
            &ProgressBar::hidden(),
        )
    };
    let hits = |row: &Row| (row.figures.hit_ratio / 100.0 * requests as f64).round() as u64;
    // An object's first request always misses.
    let wanted = target
        .hits(requests)
        .min(requests - trace.sizes().len() as u64);

    let mut best = run(unique_bytes)?;
    let mut capacity = unique_bytes;
    while hits(&best) < wanted && capacity / unique_bytes < ROOMIEST && capacity < u64::MAX / 2 {
        capacity *= 2;
        best = std::cmp::max_by_key(run(capacity)?, best, hits);
    }
    let goal = wanted.min(hits(&best));
    let parts = if requests <= SHORT_TRACE {
        u64::MAX
    } else {
        PARTS
    };
    least(best.capacity, parts, |capacity| {
        let row = run(capacity)?;
        let is_enough = hits(&row) >= goal;
        if is_enough {
            best = row;
        }
        Ok(is_enough)
    })?;
    Ok(Answer {
        target,
        is_reached: hits(&best) >= target.hits(requests),
        percent: 100.0 * best.capacity as f64 / unique_bytes as f64,
        row: best,
    })
}

/// The least capacity that is enough, to one part in `parts`, given one that is `enough`. Each
/// capacity that `is_enough` accepts is less than the one that it accepted before.
fn least(
    mut enough: u64,
    parts: u64,
    mut is_enough: impl FnMut(u64) -> Result<bool>,
) -> Result<u64> {
    let mut capacity = enough / 2;
    while capacity > 0 && capacity >= enough >> SHORTFALLS {
        if is_enough(capacity)? {
            enough = capacity;
        }
        capacity /= 2;
    }
    let mut short = enough / 2;
    while enough - short > (enough / parts).max(1) {
        let middle = short.midpoint(enough);
        *if is_enough(middle)? {
            &mut enough
        } else {
            &mut short
        } = middle;
    }
    Ok(enough)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_is_exact_or_within_its_tolerance() {
        for needed in [1, 2, 3, 999, 123_456_789, u64::MAX] {
            let found = |parts| least(u64::MAX, parts, |capacity| Ok(capacity >= needed)).unwrap();
            assert_eq!(found(u64::MAX), needed);
            assert!(found(1000) - needed <= needed / 999);
        }
    }

    #[test]
    fn the_search_looks_below_a_dip() {
        let is_enough = |capacity| Ok(capacity >= 100 && !(200..=600).contains(&capacity));
        assert_eq!(least(1024, u64::MAX, is_enough).unwrap(), 100);
    }

    #[test]
    fn a_target_is_a_percentage_that_is_met_exactly() {
        let hits = |text: &str| text.parse::<Target>().map(|target| target.hits(1000)).ok();
        assert_eq!(
            ["90", "99.9%", "0.01", "100"].map(hits),
            [900, 999, 1, 1000].map(Some)
        );
        assert_eq!(
            ["0", "-1", "100.1", "nan", "inf", "most", ""].map(hits),
            [None; 7]
        );
    }
}
