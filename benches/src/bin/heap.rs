//! Prints the heap bytes per entry after churn. This is a program of its own because a counting
//! allocator would distort the timings of the others.

use std::alloc::System;

use cap::Cap;
use larder_bench::contender::NAMES;
use larder_bench::items::{Numbers, scatter};
use larder_bench::subject::{Foyer, Larder, Moka, QuickCache, Setup, Subject, TinyUfo};
use larder_bench::table::{figure, head, row};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const SIZES: [usize; 3] = [100_000, 700_000, 1_000_000];

fn main() {
    let sizes = SIZES.map(|entries| entries.to_string());
    head(
        "Heap bytes requested per entry of capacity, with `u64` keys and values, after churn.",
        ["cache".to_owned()]
            .into_iter()
            .chain(sizes)
            .chain(["mean".to_owned()]),
    );
    let measures = [
        bytes_per_entry::<Larder<Numbers>>,
        bytes_per_entry::<QuickCache<Numbers>>,
        bytes_per_entry::<Moka<Numbers>>,
        bytes_per_entry::<Foyer<Numbers>>,
        bytes_per_entry::<TinyUfo<Numbers>>,
    ];
    for (name, measure) in NAMES.into_iter().zip(measures) {
        let bytes = SIZES.map(measure);
        let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
        row([name.to_owned()]
            .into_iter()
            .chain(bytes.map(figure))
            .chain([figure(mean)]));
    }
}

/// Asks for eight times as many random keys as fit, out of four times as many.
fn bytes_per_entry<S: Subject<Numbers>>(entries: usize) -> f64 {
    let before = HEAP.allocated();
    let cache = S::build(Setup::counting(entries));
    let mut random = 1;
    for _ in 0..8 * entries {
        random = scatter(random + 1);
        let item = random % (4 * entries as u64);
        if cache.get(&scatter(item)).is_none() {
            cache.insert(scatter(item), item);
        }
    }
    cache.settle();
    HEAP.allocated().saturating_sub(before) as f64 / entries as f64
}
