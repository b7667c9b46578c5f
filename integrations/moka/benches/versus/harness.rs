//! Keys, and timed rounds on threads and on tokio.

use std::hint::black_box;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

pub const CAPACITY: u64 = 100_000;
const WORKERS: u64 = 2;
const ROUND: Duration = Duration::from_millis(250);
/// The calls between two looks at the clock.
const BATCH: usize = 256;
/// The keys that a worker cycles through.
const TRACE: usize = 1 << 20;

/// Runs a round, and returns its millions of calls a second.
pub type Workload = Box<dyn Fn() -> f64>;
/// A name, and the function that sets the workload up.
pub type Named = (&'static str, fn() -> Workload);

/// For each worker, keys below `distinct` with Zipf's distribution (exponent 0.99).
pub fn traces<K>(distinct: u64, key: impl Fn(u64) -> K) -> Vec<Arc<[K]>> {
    let mut total = 0.0;
    let cumulative: Vec<f64> = (1..=distinct)
        .map(|rank: u64| {
            total += (rank as f64).powf(-0.99);
            total
        })
        .collect();
    // Popular keys are not neighbours in the order of insertion.
    let mut numbers: Vec<u64> = (0..distinct).collect();
    let mut random = fastrand::Rng::with_seed(1);
    random.shuffle(&mut numbers);
    let mut draw = || {
        let point = random.f64() * total;
        key(numbers[cumulative.partition_point(|&sum: &f64| sum < point)])
    };
    (0..WORKERS)
        .map(|_| (0..TRACE).map(|_| draw()).collect())
        .collect()
}

/// A worker's batches for one round. Each round starts somewhere else in the trace.
fn batches<K>(trace: &[K], start: Instant) -> impl Iterator<Item = &[K]> {
    let batches = trace
        .chunks(BATCH)
        .cycle()
        .skip(fastrand::usize(..TRACE / BATCH));
    batches.take_while(move |_| start.elapsed() < ROUND)
}

fn rate(batches: usize, start: Instant) -> f64 {
    (batches * BATCH) as f64 / start.elapsed().as_secs_f64() / 1e6
}

pub fn on_threads<K: Send + Sync + 'static, R>(
    traces: Vec<Arc<[K]>>,
    call: impl Fn(&K) -> R + Sync + 'static,
) -> Workload {
    Box::new(move || {
        let start = Instant::now();
        let work = |trace: &[K]| {
            let run = |batch: &&[K]| batch.iter().for_each(|key: &K| _ = black_box(call(key)));
            batches(trace, start).inspect(run).count()
        };
        let done = thread::scope(|scope| {
            let workers: Vec<_> = traces
                .iter()
                .map(|trace| scope.spawn(|| work(trace)))
                .collect();
            workers
                .into_iter()
                .map(|worker| worker.join().unwrap())
                .sum()
        });
        rate(done, start)
    })
}

pub fn on_tokio<F: Future + Send>(
    traces: Vec<Arc<[u64]>>,
    call: impl Fn(u64) -> F + Copy + Send + 'static,
) -> Workload {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(WORKERS as usize).build().unwrap();
    Box::new(move || {
        let start = Instant::now();
        let work = |trace: Arc<[u64]>| async move {
            let mut done = 0;
            for batch in batches(&trace, start) {
                for &key in batch {
                    black_box(call(key).await);
                }
                done += 1;
            }
            done
        };
        let tasks: Vec<_> = traces
            .iter()
            .map(|trace| runtime.spawn(work(Arc::clone(trace))))
            .collect();
        rate(
            tasks
                .into_iter()
                .map(|task| runtime.block_on(task).unwrap())
                .sum(),
            start,
        )
    })
}
