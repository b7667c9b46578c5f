//! Interleaved rounds, so that a noisy machine slows all contenders alike.

use std::time::Duration;

use crate::contender::{Contender, Sample};

/// How one contender did.
pub struct Outcome {
    /// One of [`NAMES`](crate::contender::NAMES).
    pub name: &'static str,
    /// The number of shards, where it is not the default.
    pub shards: Option<usize>,
    /// Millions of requests a second, round by round.
    pub rates: Vec<f64>,
    /// In percent, over all rounds. `None` for a workload without lookups.
    pub hit_ratio: Option<f64>,
    /// The most weight held at the end of a round, as a share of the capacity.
    pub fullness: Option<f64>,
}

impl Outcome {
    /// The median rate.
    pub fn rate(&self) -> f64 {
        quantile(self.rates.clone(), 0.5)
    }

    /// A quantile of the ratios between this one's rate and `other`'s in the same round.
    pub fn ratio_to(&self, other: &Self, share: f64) -> f64 {
        let rounds = self.rates.iter().zip(&other.rates);
        quantile(rounds.map(|(ours, theirs)| ours / theirs).collect(), share)
    }
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

fn per_second(sample: Sample) -> f64 {
    sample.requests as f64 / sample.elapsed.as_secs_f64()
}

/// Runs each contender for about `length` in each of `rounds` rounds.
pub fn race(mut field: Vec<Box<dyn Contender>>, rounds: usize, length: Duration) -> Vec<Outcome> {
    let mut samples: Vec<Vec<Sample>> = vec![Vec::new(); field.len()];
    let mut fullness: Vec<Option<f64>> = vec![None; field.len()];
    let mut paces: Vec<f64> = field
        .iter_mut()
        .map(|one| per_second(one.run(200_000)))
        .collect();
    for round in 0..rounds {
        // The order rotates, so that nobody always inherits the same predecessor's CPU caches.
        for index in (0..field.len())
            .map(|turn| (turn + round) % paces.len())
            .collect::<Vec<_>>()
        {
            let sample = field[index].run((paces[index] * length.as_secs_f64()) as u64);
            paces[index] = per_second(sample);
            samples[index].push(sample);
            let now = field[index].fullness();
            fullness[index] = now.map(|now| now.max(fullness[index].unwrap_or(0.0)));
        }
    }

    let mut outcomes: Vec<Outcome> = Vec::new();
    for ((contender, samples), fullness) in field.iter().zip(samples).zip(fullness) {
        let lookups: u64 = samples.iter().map(|sample| sample.lookups).sum();
        let hits: u64 = samples.iter().map(|sample| sample.hits).sum();
        let (name, shards) = contender.entrant();
        outcomes.push(Outcome {
            name,
            shards,
            rates: samples
                .iter()
                .map(|&sample| per_second(sample) / 1e6)
                .collect(),
            hit_ratio: (lookups > 0).then(|| 100.0 * hits as f64 / lookups as f64),
            fullness,
        });
    }
    outcomes
}

/// The outcome of a cache's fastest configuration.
pub fn best<'a>(outcomes: &'a [Outcome], name: &str) -> Option<&'a Outcome> {
    let named = outcomes.iter().filter(|outcome| outcome.name == name);
    named.max_by(|a, b| a.rate().total_cmp(&b.rate()))
}
