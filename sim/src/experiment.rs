//! Runs every policy at every capacity over every trace.

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use crate::{
    capacity::Capacity,
    parallel,
    policy::Policy,
    replay::{self, Outcome, Setup},
    trace::Trace,
};

/// What to run.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// The capacities, in the order of the rows.
    pub capacities: Vec<Capacity>,
    /// The policies, in the order of the rows.
    pub policies: Vec<Policy>,
    /// How many threads share each real cache.
    pub threads: usize,
    /// Seeds the hasher and every random choice.
    pub seed: u64,
    /// How often each run is timed, the fastest counting. With 0, runs share the cores untimed.
    pub timed_runs: usize,
}

/// One run's results.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The trace's name.
    pub trace: String,
    /// The policy.
    pub policy: Policy,
    /// The capacity as it was asked for.
    pub asked: Capacity,
    /// The capacity in bytes.
    pub capacity: u64,
    /// Whether every size is 1, so that the capacity counts entries.
    pub counts_entries: bool,
    /// The threads that shared the cache.
    pub threads: usize,
    /// The requests served.
    pub requests: u64,
    /// What was measured.
    pub figures: Figures,
}

/// What is measured in a run, or averaged over several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figures {
    /// Percent of the requests.
    pub hit_ratio: f64,
    /// Percent of the bytes requested.
    pub byte_hit_ratio: f64,
    /// Percent of the cost of all requests, where the trace has costs.
    pub cost_saved: Option<f64>,
    /// The same in seconds, where the costs are times in a known unit.
    pub seconds_saved: Option<f64>,
    /// Percent of the capacity, at the end of the trace.
    pub space_used: f64,
    /// Victims examined per request, where the cache tells.
    pub victims: Option<f64>,
    /// Nanoseconds per request, where timed.
    pub time: Option<f64>,
    /// The same, less the time of [`Policy::yardstick`].
    pub time_above_lru: Option<f64>,
}

impl Figures {
    /// The unweighted means over some rows. What was saved is averaged over the rows that tell.
    pub fn mean<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Self {
        let all: Vec<_> = rows.into_iter().map(|row| row.figures).collect();
        let mean =
            |figure: fn(&Self) -> f64| all.iter().map(figure).sum::<f64>() / all.len() as f64;
        let mean_if_known = |figure: fn(&Self) -> Option<f64>| {
            Some(all.iter().map(figure).sum::<Option<f64>>()? / all.len() as f64)
        };
        let mean_of_known = |figure: fn(&Self) -> Option<f64>| {
            let known = Vec::from_iter(all.iter().filter_map(figure));
            (!known.is_empty()).then(|| known.iter().sum::<f64>() / known.len() as f64)
        };
        Self {
            cost_saved: mean_of_known(|figures| figures.cost_saved),
            seconds_saved: mean_of_known(|figures| figures.seconds_saved),
            hit_ratio: mean(|figures| figures.hit_ratio),
            byte_hit_ratio: mean(|figures| figures.byte_hit_ratio),
            space_used: mean(|figures| figures.space_used),
            victims: mean_if_known(|figures| figures.victims),
            time: mean_if_known(|figures| figures.time),
            time_above_lru: mean_if_known(|figures| figures.time_above_lru),
        }
    }
}

impl Experiment {
    /// The rows by trace, then capacity, then policy. `progress` counts requests.
    ///
    /// A policy has no rows for a trace in which it meets an [obstacle](Policy::obstacle).
    pub fn run(&self, traces: &[Trace], progress: &ProgressBar) -> Result<Vec<Row>> {
        let is_timed = self.timed_runs > 0;
        let mut policies = self.policies.clone();
        for yardstick in self.policies.iter().filter_map(|policy| policy.yardstick()) {
            if is_timed && !policies.contains(&yardstick) {
                policies.push(yardstick);
            }
        }
        let (mut jobs, mut cells) = (Vec::new(), Vec::new());
        for trace in traces {
            let mut round = policies.clone();
            round.retain(|policy| policy.obstacle(trace).is_none());
            // A cell's rounds go through all policies in turn, so one busy moment spoils one round.
            let runs = round.repeat(self.timed_runs.max(1));
            for &capacity in &self.capacities {
                cells.push(jobs.len()..jobs.len() + runs.len());
                jobs.extend(runs.iter().map(|&policy| (trace, capacity, policy)));
            }
        }

        progress.set_length(jobs.iter().map(|(trace, ..)| trace.requests()).sum());
        let rows = parallel::map(
            &jobs,
            self.workers(parallel::cores()),
            |&(trace, asked, policy)| self.row(trace, asked, policy, progress),
        )?;
        let settled = cells.into_iter().map(|cell| self.settle(&rows[cell]));
        Ok(settled.flatten().collect())
    }

    /// How many runs go at once.
    pub(crate) fn workers(&self, cores: usize) -> usize {
        if self.timed_runs > 0 {
            1
        } else {
            (cores / self.threads).max(1)
        }
    }

    pub(crate) fn row(
        &self,
        trace: &Trace,
        asked: Capacity,
        policy: Policy,
        progress: &ProgressBar,
    ) -> Result<Row> {
        let capacity = asked.resolve(trace.unique_bytes());
        let threads = if policy.is_model() { 1 } else { self.threads };
        let setup = Setup {
            capacity,
            threads,
            seed: self.seed,
        };
        let Outcome {
            requests,
            hits,
            bytes,
            hit_bytes,
            cost,
            hit_cost,
            usage,
            elapsed,
        } = replay::run(trace, policy, setup, &|count| progress.inc(count))
            .with_context(|| format!("{}, {policy}", trace.name))?;
        let per_request = |amount: f64| amount / requests as f64;
        Ok(Row {
            trace: trace.name.clone(),
            policy,
            asked,
            capacity,
            counts_entries: trace.unique_bytes() == trace.sizes().len() as u64,
            threads,
            requests,
            figures: Figures {
                hit_ratio: per_request(100.0 * hits as f64),
                byte_hit_ratio: 100.0 * hit_bytes as f64 / bytes as f64,
                cost_saved: (cost > 0).then(|| 100.0 * hit_cost as f64 / cost as f64),
                seconds_saved: trace.seconds_per_cost().map(|unit| hit_cost as f64 * unit),
                space_used: 100.0 * usage.bytes as f64 / capacity as f64,
                victims: usage
                    .victims_examined
                    .map(|victims| per_request(victims as f64)),
                time: (self.timed_runs > 0).then(|| per_request(elapsed.as_nanos() as f64)),
                time_above_lru: None,
            },
        })
    }

    /// Reduces the runs of one trace at one capacity to a row for each policy that was asked for.
    fn settle(&self, cell: &[Row]) -> Vec<Row> {
        let fastest = |policy: Policy| {
            let runs = cell.iter().filter(|row| row.policy == policy);
            runs.filter_map(|row| row.figures.time).reduce(f64::min)
        };
        let first = |&policy: &Policy| cell.iter().find(|row| row.policy == policy).cloned();
        let mut rows: Vec<_> = self.policies.iter().filter_map(first).collect();
        for Row {
            policy, figures, ..
        } in &mut rows
        {
            figures.time = fastest(*policy);
            let both = figures.time.zip(policy.yardstick().and_then(fastest));
            figures.time_above_lru = both.map(|(own, lru)| own - lru);
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn experiment(threads: usize, timed_runs: usize) -> Experiment {
        let capacities = vec![Capacity::Absolute(20), Capacity::Absolute(30)];
        Experiment {
            capacities,
            policies: vec![Policy::Gdsf],
            threads,
            seed: 0,
            timed_runs,
        }
    }

    fn trace() -> Trace {
        Trace::read("three", &b"1\n2\n1\n"[..], &Default::default()).unwrap()
    }

    #[test]
    fn runs_fill_the_cores_unless_they_are_timed() {
        assert_eq!(experiment(1, 0).workers(8), 8);
        assert_eq!(experiment(2, 0).workers(8), 4);
        assert_eq!(experiment(16, 0).workers(8), 1);
        assert_eq!(experiment(1, 3).workers(8), 1);
    }

    #[test]
    fn progress_ends_at_its_length_with_yardsticks_and_rounds_counted() {
        let progress = ProgressBar::hidden();
        let rows = experiment(1, 5).run(&[trace()], &progress).unwrap();
        assert_eq!(
            (rows.len(), progress.position(), progress.length()),
            (2, 60, Some(60))
        );
    }

    #[test]
    fn the_time_above_lru_is_between_the_fastest_runs_in_one_framework() {
        let experiment = experiment(1, 2);
        let run = |(policy, time)| {
            let asked = experiment.capacities[0];
            let row = experiment
                .row(&trace(), asked, Policy::Gdsf, &ProgressBar::hidden())
                .unwrap();
            Row {
                policy,
                figures: Figures {
                    time: Some(time),
                    ..row.figures
                },
                ..row
            }
        };
        let (gdsf, model_lru) = (Policy::Gdsf, Policy::ModelLru);
        let cell = [
            (gdsf, 90.0),
            (model_lru, 10.0),
            (Policy::Lru, 5.0),
            (gdsf, 70.0),
            (model_lru, 15.0),
        ];
        let figures = experiment.settle(&cell.map(run))[0].figures;
        assert_eq!(
            (figures.time, figures.time_above_lru),
            (Some(70.0), Some(60.0))
        );
    }
}
