//! Resident memory. Each figure comes from a process of its own, which runs this program again.

use std::error::Error;
use std::process::Command;
use std::sync::Barrier;

use larder_bench::contender::NAMES;
use larder_bench::items::{Numbers, scatter};
use larder_bench::subject::{Foyer, Larder, Moka, QuickCache, Setup, Subject, TinyUfo};
use larder_bench::table::{figure, head, row};

use crate::Options;

const SIZES: [usize; 3] = [300_000, 700_000, 1_000_000];
const THREADS: [usize; 3] = [1, 16, 64];
const CACHES: usize = 1_000;
/// Tells a child what to measure: a cache's name, `churn` or `many`, and a number.
const CHILD: &str = "LARDER_BENCH_MEMORY";

pub fn print(options: &Options) -> Result<(), Box<dyn Error>> {
    if let Ok(task) = std::env::var(CHILD) {
        let [name, kind, number] = task.split(' ').collect::<Vec<&str>>()[..] else {
            return Err(format!("{CHILD} is malformed: {task}").into());
        };
        println!("{}", measure(name, kind, number.parse()?)?);
        return Ok(());
    }
    let names = || NAMES[..5].iter().filter(|name| options.wants_cache(name));
    let title = "Resident bytes per entry of capacity, with `u64` keys and values, after churn.";
    let columns = SIZES.map(|entries| entries.to_string());
    head(
        title,
        [&["cache".to_owned()], &columns[..], &["mean".to_owned()]].concat(),
    );
    for name in names() {
        let bytes = in_children(name, "churn", SIZES)?;
        let mean = bytes.iter().sum::<f64>() / bytes.len() as f64;
        row([name.to_string()]
            .into_iter()
            .chain(bytes.into_iter().chain([mean]).map(figure)));
    }

    let title = "Resident MiB for 1,000 caches of ten entries, by the threads that use them all.";
    let columns = THREADS.map(|threads| threads.to_string());
    head(title, [&["cache".to_owned()], &columns[..]].concat());
    for name in names().take(3) {
        row([name.to_string()]
            .into_iter()
            .chain(in_children(name, "many", THREADS)?.into_iter().map(figure)));
    }
    Ok(())
}

fn in_children(name: &str, kind: &str, numbers: [usize; 3]) -> Result<Vec<f64>, Box<dyn Error>> {
    let run = |number: usize| in_child("memory", CHILD, format!("{name} {kind} {number}"));
    numbers.into_iter().map(run).collect()
}

/// Runs a report again with its task in a variable, and returns the figure that it prints.
pub fn in_child(report: &str, variable: &str, task: String) -> Result<f64, Box<dyn Error>> {
    let mut child = Command::new(std::env::current_exe()?);
    let output = child.arg(report).env(variable, task).output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

fn measure(name: &str, kind: &str, number: usize) -> Result<f64, Box<dyn Error>> {
    fn of<S: Subject<Numbers>>(kind: &str, number: usize) -> Option<f64> {
        match kind {
            "churn" => bytes_per_entry::<S>(number),
            _ => mebibytes_of_many::<S>(number),
        }
    }
    let measure = match name {
        "larder" => of::<Larder<Numbers>>,
        "quick_cache" => of::<QuickCache<Numbers>>,
        "moka" => of::<Moka<Numbers>>,
        "foyer" => of::<Foyer<Numbers>>,
        "TinyUFO" => of::<TinyUfo<Numbers>>,
        other => return Err(format!("{other} is no cache").into()),
    };
    Ok(measure(kind, number).ok_or("this system does not tell its resident memory")?)
}

pub fn resident() -> Option<f64> {
    Some(memory_stats::memory_stats()?.physical_mem as f64)
}

fn read_through(cache: &impl Subject<Numbers>, item: u64) {
    if cache.get(&scatter(item)).is_none() {
        cache.insert(scatter(item), item);
    }
}

/// Asks for eight times as many random keys as fit, out of four times as many.
fn bytes_per_entry<S: Subject<Numbers>>(entries: usize) -> Option<f64> {
    let before = resident()?;
    let cache = S::build(Setup::counting(entries));
    let mut random = 1;
    for _ in 0..8 * entries {
        random = scatter(random + 1);
        read_through(&cache, random % (4 * entries as u64));
    }
    cache.settle();
    Some((resident()? - before) / entries as f64)
}

/// Each thread asks every cache for the same ten keys, and stays alive.
fn mebibytes_of_many<S: Subject<Numbers>>(threads: usize) -> Option<f64> {
    let before = resident()?;
    let caches: Vec<S> = (0..CACHES).map(|_| S::build(Setup::counting(10))).collect();
    let barrier = Barrier::new(threads + 1);
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                for (cache, item) in caches
                    .iter()
                    .flat_map(|cache| (0..10).map(move |item| (cache, item)))
                {
                    read_through(cache, item);
                }
                barrier.wait();
                barrier.wait();
            });
        }
        barrier.wait();
        let after = resident();
        barrier.wait();
        Some((after? - before) / f64::from(1 << 20))
    })
}
