//! Resident memory against `max_bytes`. Each figure comes from a process of its own.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use larder::Cache;
use larder_bench::items::scatter;
use larder_bench::table::{head, row};

use super::memory::{in_child, resident};

const BUDGET: u64 = 64 << 20;
/// The least and the greatest size of the values. In between they are log-uniform.
const SIZES: [(u64, u64); 6] = [
    (16, 16),
    (100, 100),
    (1000, 1000),
    (8192, 8192),
    (65_536, 65_536),
    (16, 65_536),
];
const THREADS: [u64; 3] = [1, 2, 8];
/// Tells a child what to measure: two sizes and the number of threads.
const CHILD: &str = "LARDER_BENCH_MAX_BYTES";

pub fn print() -> Result<(), Box<dyn Error>> {
    if let Ok(task) = std::env::var(CHILD) {
        let numbers: Vec<u64> = task.split(' ').map(str::parse).collect::<Result<_, _>>()?;
        let [least, most, threads] = numbers[..] else {
            return Err(format!("{CHILD} is malformed: {task}").into());
        };
        let share = measure((least, most), threads);
        println!(
            "{}",
            share.ok_or("this system does not tell its resident memory")?
        );
        return Ok(());
    }
    let title =
        "Resident memory after churn as a multiple of `max_bytes`, by the number of threads.";
    let columns = THREADS.map(|threads| threads.to_string());
    head(
        title,
        [&["bytes in a value".to_owned()], &columns[..]].concat(),
    );
    for (least, most) in SIZES {
        let mut cells = vec![if least == most {
            least.to_string()
        } else {
            format!("{least} to {most}")
        }];
        for threads in THREADS {
            let share = in_child("max-bytes", CHILD, format!("{least} {most} {threads}"))?;
            cells.push(format!("{share:.2}"));
        }
        row(cells);
    }
    Ok(())
}

/// Asks for eight times as many random keys as fit, out of four times as many.
fn measure((least, most): (u64, u64), threads: u64) -> Option<f64> {
    let size = |item: u64| {
        let part = (scatter(item) % 1024) as f64 / 1024.0;
        (least as f64 * (most as f64 / least as f64).powf(part)) as usize
    };
    let entries = BUDGET / (200 + (0..1024).map(size).sum::<usize>() as u64 / 1024);
    let before = resident()?;
    let cache = Cache::<String, Arc<[u8]>>::builder()
        .max_bytes(BUDGET, |path, body| (path.len() + body.len()) as u64)
        .time_to_live(Duration::from_secs(3600))
        .build();
    let served = AtomicU64::new(0);
    let churn = |mut random: u64| {
        while served.fetch_add(1, Relaxed) < 8 * entries {
            random = scatter(random + 1);
            let item = random % (4 * entries);
            let path = format!("/assets/{item:012}.webp");
            cache.get_with_by_ref(path.as_str(), || {
                std::iter::repeat_n(1, size(item)).collect()
            });
        }
    };
    std::thread::scope(|scope| {
        (0..threads).for_each(|seed| _ = scope.spawn(move || churn(seed << 32)))
    });
    Some((resident()? - before) / BUDGET as f64)
}
