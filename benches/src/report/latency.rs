//! Tail latency while a cache grows to 10 million entries and then churns there.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use hdrhistogram::Histogram;
use larder_bench::contender::NAMES;
use larder_bench::items::{Numbers, scatter};
use larder_bench::subject::{Larder, Moka, QuickCache, Setup, Subject};
use larder_bench::table::{figure, head, row};

use crate::Options;

const ENTRIES: u64 = 10_000_000;

pub fn print(options: &Options) {
    head(
        "Microseconds a call, clock included. One thread inserts new keys while another reads.",
        [
            "cache", "phase", "call", "p50", "p99", "p99.9", "p99.99", "maximum",
        ],
    );
    let measures = [
        measure::<Larder<Numbers>>,
        measure::<QuickCache<Numbers>>,
        measure::<Moka<Numbers>>,
    ];
    for (name, measure) in NAMES.into_iter().zip(measures) {
        if options.wants_cache(name) {
            measure(name);
        }
    }
    measure::<Nothing>("no cache");
}

/// Takes about as long as a cache and does nothing, which shows the machine's own pauses.
struct Nothing;

impl Subject<Numbers> for Nothing {
    fn build(_: Setup) -> Self {
        Self
    }

    fn get(&self, key: &u64) -> Option<u64> {
        Some((0..150).fold(*key, |key, _| scatter(black_box(key))))
    }

    fn insert(&self, key: u64, _: u64) {
        black_box(self.get(&key));
    }
}

fn measure<S: Subject<Numbers>>(name: &str) {
    let cache = S::build(Setup::counting(ENTRIES as usize));
    for (phase, items) in [("growing", 0..ENTRIES), ("churning", ENTRIES..3 * ENTRIES)] {
        let (mut gets, mut inserts) = (histogram(), histogram());
        let inserted = AtomicU64::new(items.start);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut random = 1;
                loop {
                    let known = inserted.load(Relaxed);
                    if known == items.end {
                        return;
                    }
                    for _ in 0..64 {
                        random = scatter(random + 1);
                        let key = scatter(random % known.max(1));
                        time(&mut gets, || black_box(cache.get(&key)));
                    }
                }
            });
            for item in items.clone() {
                time(&mut inserts, || cache.insert(scatter(item), item));
                inserted.store(item + 1, Relaxed);
            }
        });
        report([name, phase, "get"], &gets);
        report([name, phase, "insert"], &inserts);
    }
}

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(100_000_000_000, 2).expect("the bounds are valid")
}

#[inline]
fn time<R>(nanoseconds: &mut Histogram<u64>, call: impl FnOnce() -> R) {
    let start = Instant::now();
    call();
    nanoseconds.saturating_record(start.elapsed().as_nanos() as u64);
}

fn report(labels: [&str; 3], nanoseconds: &Histogram<u64>) {
    let shares = [0.5, 0.99, 0.999, 0.9999, 1.0];
    let figures = shares.map(|share| figure(nanoseconds.value_at_quantile(share) as f64 / 1e3));
    row(labels.map(str::to_owned).into_iter().chain(figures));
}
