//! Compares `LoadingCache::get` with `Cache::get` and `moka::future`, and prints the medians.
//!
//! Run it with `cargo bench -p larder-tokio`.

use std::convert::Infallible;
use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use larder::Cache;
use larder_tokio::LoadingCache;
use tokio::runtime::Runtime;

const CAPACITY: u64 = 100_000;
const ROUNDS: usize = 9;
const ROUND: Duration = Duration::from_millis(200);
/// The calls between two looks at the clock.
const RUN: usize = 256;
const HOUR: Duration = Duration::from_secs(3_600);

struct Workload {
    name: &'static str,
    tasks: u64,
    /// Whether the caches have a time to live, and larder a refresh age.
    is_timed: bool,
    /// Keys are drawn evenly from these. Those below the capacity are cached at the start.
    keys: Range<u64>,
}

const WORKLOADS: [Workload; 5] = [
    workload("hits, 1 task", 1, false, 0..CAPACITY),
    workload("hits, 2 tasks", 2, false, 0..CAPACITY),
    workload("hits on 1,000 keys, 2 tasks", 2, false, 0..1_000),
    workload("hits with expiry, 2 tasks", 2, true, 0..CAPACITY),
    workload("loads, 64 tasks", 64, false, CAPACITY..u64::MAX),
];

const fn workload(name: &'static str, tasks: u64, is_timed: bool, keys: Range<u64>) -> Workload {
    Workload {
        name,
        tasks,
        is_timed,
        keys,
    }
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument: String| argument == "--bench") {
        return;
    }
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).enable_time().build().unwrap();
    println!(
        "| Million calls a second | `LoadingCache` | `Cache::get` | ratio | `moka::future` | ratio |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for workload in &WORKLOADS {
        let [ours, plain, moka] = medians(&runtime, workload);
        // `Cache::get` loads nothing.
        let plain = match workload.keys.start < CAPACITY {
            true => format!("{plain:.2} | {:.2}", ours / plain),
            false => "|".to_owned(),
        };
        let (name, ratio) = (workload.name, ours / moka);
        println!("| {name} | {ours:.2} | {plain} | {moka:.2} | {ratio:.1} |");
    }
}

/// Interleaves the rounds of the three, after one that warms the caches up.
fn medians(runtime: &Runtime, workload: &Workload) -> [f64; 3] {
    let mut ours = Cache::builder().max_capacity(CAPACITY);
    let mut moka = moka::future::Cache::builder().max_capacity(CAPACITY);
    if workload.is_timed {
        ours = ours.time_to_live(2 * HOUR).refresh_after(HOUR);
        moka = moka.time_to_live(2 * HOUR);
    }
    let load = |key: u64| async move { Ok::<u64, Infallible>(key) };
    // Leaked, so that the tasks share them without counting references.
    let ours = &*Box::leak(Box::new(LoadingCache::builder(ours).build(load)));
    let moka = &*Box::leak(Box::new(moka.build()));
    runtime.block_on(async {
        for key in 0..CAPACITY {
            ours.cache().insert(key, key);
            moka.insert(key, key).await;
        }
    });

    let loading = move |key: u64| async move { ours.get(&key).await.ok() };
    let plain = move |key: u64| async move { ours.cache().get(&key) };
    let theirs = move |key: u64| async move { moka.try_get_with(key, load(key)).await.ok() };
    let mut rounds: Vec<[f64; 3]> = Vec::new();
    for _ in 0..=ROUNDS {
        rounds.push([
            round(runtime, workload, loading),
            round(runtime, workload, plain),
            round(runtime, workload, theirs),
        ]);
    }
    [0, 1, 2].map(|side: usize| {
        rounds[1..].sort_by(|a: &[f64; 3], b: &[f64; 3]| a[side].total_cmp(&b[side]));
        rounds[1 + ROUNDS / 2][side]
    })
}

/// Returns the millions of calls a second.
fn round<F: Future + Send>(
    runtime: &Runtime,
    workload: &Workload,
    call: impl Fn(u64) -> F + Copy + Send + 'static,
) -> f64 {
    let start = Instant::now();
    let work = |keys: Range<u64>| async move {
        let (mut random, mut calls) = (fastrand::Rng::new(), 0);
        while start.elapsed() < ROUND {
            for _ in 0..RUN {
                black_box(call(random.u64(keys.clone())).await);
            }
            calls += RUN;
        }
        calls
    };
    let spawn = |_| runtime.spawn(work(workload.keys.clone()));
    let tasks = Vec::from_iter((0..workload.tasks).map(spawn));
    let calls = tasks.into_iter().map(|it| runtime.block_on(it).unwrap());
    calls.sum::<usize>() as f64 / start.elapsed().as_secs_f64() / 1e6
}
