//! Tail latency: while a cache grows to 10 million entries and then churns there, and while it has
//! far more busy threads than there are cores.

use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use larder_bench::contender::NAMES;
use larder_bench::items::{Counted, Items, Numbers, scatter};
use larder_bench::subject::{Larder, Moka, QuickCache, Setup, Subject};
use larder_bench::table::{figure, head, row};
use larder_bench::workload::insert;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::Options;

const ENTRIES: u64 = 10_000_000;

/// The oversubscribed cache: its entries, the keys that are asked for, and its threads.
const CROWDED_ENTRIES: u64 = 10_000;
const CROWDED_KEYS: u64 = 2 * CROWDED_ENTRIES;
const READERS: u64 = 32;
const WRITERS: u64 = 2;
/// The weight of each of its entries, where it has a weigher.
const PAGE: u16 = 4096;

pub fn print(options: &Options) {
    let tables = [
        ("growing and churning", print_large as fn(&Options)),
        ("oversubscribed", print_oversubscribed),
    ];
    if !tables
        .iter()
        .any(|(label, _)| options.wants_workload(label))
    {
        let labels = tables.map(|(label, _)| label).join("; ");
        eprintln!("--only matches none of: {labels}");
    }
    for (label, print) in tables {
        if options.wants_workload(label) {
            print(options);
        }
    }
}

fn print_large(options: &Options) {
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

    fn remove(&self, _: &u64) {}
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

fn print_oversubscribed(options: &Options) {
    head(
        "Microseconds an insert, oversubscribed: two writers beside 32 busy readers, on 10,000 \
         entries. The most values alive at once are a multiple of those that fit.",
        [
            "cache",
            "weights",
            "inserts",
            "p50",
            "p99",
            "p99.9",
            "maximum",
            "most alive",
        ],
    );
    let length = Duration::from_millis(options.milliseconds) * options.rounds.into();
    let measures = [
        [crowd::<1, Larder<_>>, crowd::<PAGE, Larder<_>>],
        [crowd::<1, QuickCache<_>>, crowd::<PAGE, QuickCache<_>>],
        [crowd::<1, Moka<_>>, crowd::<PAGE, Moka<_>>],
    ];
    for (name, measures) in NAMES.into_iter().zip(measures) {
        if options.wants_cache(name) {
            measures.iter().for_each(|measure| measure(name, length));
        }
    }
}

/// Every thread reads keys at random, and a writer inserts one after every nine reads.
fn crowd<const WEIGHT: u16, S: Subject<Counted<WEIGHT>>>(name: &str, length: Duration) {
    let items = Counted::<WEIGHT>::default();
    let cache = S::build(Setup {
        capacity: CROWDED_ENTRIES * items.mean_weight(),
        ..Setup::counting(CROWDED_ENTRIES as usize)
    });
    (0..CROWDED_ENTRIES).for_each(|item| insert(&cache, &items, item));

    let start = Barrier::new((READERS + WRITERS + 1) as usize);
    let is_over = AtomicBool::new(false);
    let work = |thread: u64| {
        let (mut random, mut inserts) = (SmallRng::seed_from_u64(thread), histogram());
        let mut key = || scatter(random.random_range(0..CROWDED_KEYS));
        start.wait();
        while !is_over.load(Relaxed) {
            (0..9).for_each(|_| drop(black_box(cache.get(&key()))));
            if thread < WRITERS {
                let (key, value) = (key(), items.value(0));
                time(&mut inserts, || cache.insert(key, value));
            }
        }
        inserts
    };
    let inserts: Histogram<u64> = std::thread::scope(|scope| {
        let team: Vec<_> = (0..READERS + WRITERS)
            .map(|thread| scope.spawn(move || work(thread)))
            .collect();
        start.wait();
        std::thread::sleep(length);
        is_over.store(true, Relaxed);
        let ended = team.into_iter().map(|thread| thread.join());
        ended.map(|own| own.expect("no cache panics")).sum()
    });

    let weights = if WEIGHT > 1 { "4 KiB each" } else { "none" };
    let mut cells = vec![name.into(), weights.into(), inserts.len().to_string()];
    cells.extend([0.5, 0.99, 0.999, 1.0].map(|share| microseconds(&inserts, share)));
    cells.push(figure(items.peak() as f64 / CROWDED_ENTRIES as f64));
    row(cells);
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
    let figures = shares.map(|share| microseconds(nanoseconds, share));
    row(labels.map(str::to_owned).into_iter().chain(figures));
}

fn microseconds(nanoseconds: &Histogram<u64>, share: f64) -> String {
    figure(nanoseconds.value_at_quantile(share) as f64 / 1e3)
}
