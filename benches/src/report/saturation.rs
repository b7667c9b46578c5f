//! The rate of writes at which the single maintainer saturates.
//!
//! One thread queues fewer writes than make it run maintenance, and another times the
//! `run_pending_tasks` that applies them. So the events come from another core's cache, as they
//! do on a large machine. The time includes what a write does after the unlock and a grace
//! period for each call, so the rates are lower bounds.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use larder::Cache;
use larder_bench::items::scatter;
use larder_bench::table::{figure, head, row};

const ENTRIES: u64 = 100_000;
/// Fewer than make a writer ask for maintenance.
const BURST: u64 = 60;
const BURSTS: u64 = 50_000;

type Write = fn(&Cache<u64, u64>, u64);

pub fn print() {
    head(
        "The maintainer's work on events from another thread.",
        ["event", "nanoseconds each", "millions a second"],
    );
    let idle = maintenance_time(|_, _| {});
    let events: [(&str, Write); 2] = [
        ("insertion with an eviction", |cache, item| {
            cache.insert(scatter(ENTRIES + item), 0)
        }),
        ("overwrite", |cache, item| {
            cache.insert(scatter(item % ENTRIES), 0)
        }),
    ];
    for (name, write) in events {
        let busy = maintenance_time(write).saturating_sub(idle);
        let each = busy.as_nanos() as f64 / (BURST * BURSTS) as f64;
        row([name.to_owned(), figure(each), figure(1e3 / each)]);
    }
}

fn maintenance_time(write: Write) -> Duration {
    let cache = Cache::new(ENTRIES);
    (0..ENTRIES).for_each(|item| cache.insert(scatter(item), item));
    let is_queued = AtomicBool::new(false);
    let wait_until = |queued: bool| {
        while is_queued.load(Ordering::Acquire) != queued {
            std::hint::spin_loop();
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for burst in 0..BURSTS {
                wait_until(false);
                (burst * BURST..(burst + 1) * BURST).for_each(|item| write(&cache, item));
                is_queued.store(true, Ordering::Release);
            }
        });
        let drain = |_: u64| {
            wait_until(true);
            let start = Instant::now();
            cache.run_pending_tasks();
            let elapsed = start.elapsed();
            is_queued.store(false, Ordering::Release);
            elapsed
        };
        (0..BURSTS).map(drain).sum()
    })
}
