//! How near a `Budget` comes to the best fixed split, and how long it takes to rebalance.

use std::error::Error;
use std::time::Instant;

use larder::{Budget, Cache};
use larder_bench::items::scatter;
use larder_bench::table::{figure, head, row};

use super::traces::{self, Trace, builder, serve};

const MIXES: [&[&str]; 4] = [
    &["unit-oltp", "unit-scarab", "unit-web12"],
    &["unit-gli", "unit-loop", "unit-multi3", "unit-orm-busy"],
    &["sized-arc-p3", "sized-cloudphysics", "sized-wiki-text"],
    &[
        "sized-arc-p6",
        "sized-bu-web98",
        "sized-tencent-cbs-1326",
        "sized-tencent-cbs-3300",
    ],
];
/// Each tenant gets this many requests, and its trace repeats if need be. The second half counts.
const REQUESTS: usize = 1_200_000;
const ROUND: usize = 10_000;
/// The search tries every split into this many parts.
const PARTS: usize = 20;

pub fn print() -> Result<(), Box<dyn Error>> {
    let traces = traces::open()?;
    let title = "Hit ratio of tenants that share 5% of their unique bytes, in percent.";
    head(
        title,
        ["tenants", "equal split", "best fixed split", "budget"],
    );
    for names in MIXES {
        let find = |name: &&str| {
            traces
                .iter()
                .find(|it| it.name == *name)
                .ok_or(format!("the trace {name} is missing"))
        };
        let mix: Vec<&Trace> = names.iter().map(find).collect::<Result<_, _>>()?;
        let total = mix.iter().map(|it| it.unique_bytes).sum::<u64>() / 20;
        let equal = mix
            .iter()
            .map(|it| fixed(it, total / mix.len() as u64))
            .sum();
        let hits = [equal, best_fixed(&mix, total), budgeted(&mix, total)?];
        let percent = |hits: usize| figure(100.0 * hits as f64 / (mix.len() * REQUESTS / 2) as f64);
        row([names.join(", ")].into_iter().chain(hits.map(percent)));
    }
    time_many_tenants()
}

/// Serves one round, and returns the hits that count.
fn serve_round(cache: &Cache<u32, u64>, trace: &Trace, first: usize) -> usize {
    let request = |at: usize| trace.requests[at % trace.requests.len()];
    let hits = (first..first + ROUND).filter(|&at| serve(cache, request(at)));
    hits.count() * usize::from(first >= REQUESTS / 2)
}

fn fixed(trace: &Trace, capacity: u64) -> usize {
    let (cache, rounds) = (builder(capacity).build(), (0..REQUESTS).step_by(ROUND));
    rounds.map(|first| serve_round(&cache, trace, first)).sum()
}

fn best_fixed(mix: &[&Trace], total: u64) -> usize {
    // The most hits that the tenants so far get from each number of parts.
    let mut best = [0; PARTS + 1];
    for trace in mix {
        let own: [usize; PARTS + 1] =
            std::array::from_fn(|parts| fixed(trace, total * parts as u64 / PARTS as u64));
        best = std::array::from_fn(|all| {
            (0..=all).fold(0, |most, parts| most.max(own[parts] + best[all - parts]))
        });
    }
    best[PARTS]
}

fn budgeted(mix: &[&Trace], total: u64) -> Result<usize, Box<dyn Error>> {
    let (budget, mut hits) = (Budget::new(total), 0);
    let caches = Vec::from_iter(
        mix.iter()
            .map(|_| builder(total).record_hit_curve().build()),
    );
    caches.iter().try_for_each(|cache| budget.add(cache))?;
    for first in (0..REQUESTS).step_by(ROUND) {
        for (cache, trace) in caches.iter().zip(mix) {
            hits += serve_round(cache, trace, first);
        }
        budget.rebalance();
    }
    Ok(hits)
}

fn time_many_tenants() -> Result<(), Box<dyn Error>> {
    let budget = Budget::new(100_000);
    let caches = Vec::from_iter((0..1000).map(|_| builder(100).record_hit_curve().build()));
    caches.iter().try_for_each(|cache| budget.add(cache))?;
    let (mut random, mut times) = (1, Vec::<f64>::new());
    for _ in 0..9 {
        for (cache, keys) in caches.iter().zip((40..400).cycle()) {
            for _ in 0..400 {
                random = scatter(random + 1);
                serve(cache, ((random % keys) as u32, 1));
            }
        }
        let began = Instant::now();
        budget.rebalance();
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    times.sort_by(f64::total_cmp);
    let (median, longest) = (figure(times[4]), figure(times[8]));
    println!(
        "\nA thousand tenants rebalance in a median of {median} ms, and at most {longest} ms."
    );
    Ok(())
}
