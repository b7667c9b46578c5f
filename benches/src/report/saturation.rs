//! The rate of writes at which the single maintainer saturates.
//!
//! Two threads take turns. One queues too few writes to run a pass. The other writes until a call
//! does run one, and times that call. So half of the events come from another core. The time
//! includes the freeing that follows the unlock, so the rates are lower bounds.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use larder::Cache;
use larder_bench::contender::pin_to_core;
use larder_bench::items::scatter;
use larder_bench::table::{figure, head, row};

const ENTRIES: u64 = 100_000;
/// A thread's last write of this many runs a pass.
const BURST: u64 = 128;
const TURNS: u64 = 20_000;

pub fn print() {
    head(
        "The maintainer's work, in a full cache of 100,000 entries.",
        ["event", "nanoseconds each", "millions a second"],
    );
    let insertions = nanoseconds_each(|write| ENTRIES + write);
    let overwrites = nanoseconds_each(|write| write % ENTRIES);
    for (name, each) in [
        ("insertion with an eviction", insertions),
        ("overwrite", overwrites),
    ] {
        row([name.to_owned(), figure(each), figure(1e3 / each)]);
    }
}

fn nanoseconds_each(item: fn(u64) -> u64) -> f64 {
    let cache = Cache::new(ENTRIES);
    (0..ENTRIES).for_each(|item| cache.insert(scatter(item), item));
    cache.run_pending_tasks();
    let write = |number: u64| cache.insert(scatter(item(number)), number);
    let is_queued = AtomicBool::new(false);
    let wait_until = |queued: bool| {
        while is_queued.load(Ordering::Acquire) != queued {
            std::hint::spin_loop();
        }
    };
    let take_turn = |turn: u64| {
        wait_until(true);
        let timed = |number: u64| {
            let start = Instant::now();
            write(number);
            start.elapsed()
        };
        let pass = ((2 * turn + 1) * BURST..(2 * turn + 2) * BURST)
            .map(timed)
            .max();
        is_queued.store(false, Ordering::Release);
        pass.unwrap_or_default()
    };
    let busy: Duration = std::thread::scope(|scope| {
        scope.spawn(|| {
            pin_to_core(0);
            for turn in 0..TURNS {
                wait_until(false);
                (2 * turn * BURST..(2 * turn + 1) * BURST - 1).for_each(write);
                is_queued.store(true, Ordering::Release);
            }
        });
        let maintainer = scope.spawn(|| {
            pin_to_core(1);
            (0..TURNS).map(take_turn).sum()
        });
        maintainer.join().expect("the cache does not panic")
    });
    busy.as_nanos() as f64 / (TURNS * (2 * BURST - 1)) as f64
}
