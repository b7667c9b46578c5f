//! Spreads independent jobs over the cores.

use std::{
    panic::resume_unwind,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
};

use anyhow::{Context, Result};

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on `count` threads at once, and returns what each returns.
pub(crate) fn on_threads<T: Send>(count: usize, work: impl Fn() -> T + Sync) -> Result<Vec<T>> {
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, &work);
        let threads: Result<Vec<_>, _> = (0..count).map(spawn).collect();
        let threads = threads.context("cannot start a thread")?.into_iter();
        Ok(threads
            .map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect())
    })
}

/// The results in the jobs' order, or the first error. No job starts after one has failed.
pub(crate) fn map<J: Sync, T: Send>(
    jobs: &[J],
    workers: usize,
    run: impl Fn(&J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let next = AtomicUsize::new(0);
    let shares = on_threads(workers.min(jobs.len()).max(1), || {
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(job) = jobs.get(index) else {
                return done;
            };
            done.push((
                index,
                run(job).inspect_err(|_| next.store(jobs.len(), Relaxed)),
            ));
        }
    })?;
    let mut results: Vec<_> = shares.into_iter().flatten().collect();
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use std::{collections::HashSet, sync::Barrier};

    use super::*;

    #[test]
    fn jobs_run_at_once_and_come_back_in_order() {
        let both = Barrier::new(2);
        let results = map(&[1, 2, 3, 4], 2, |&job| {
            both.wait();
            Ok((job, thread::current().id()))
        });
        let (jobs, threads): (Vec<_>, HashSet<_>) = results.unwrap().into_iter().unzip();
        assert_eq!((jobs, threads.len()), (vec![1, 2, 3, 4], 2));
    }

    #[test]
    fn an_error_stops_the_remaining_jobs() {
        let started = AtomicUsize::new(0);
        let result = map(&[1, 2, 3], 1, |&job| {
            started.fetch_add(1, Relaxed);
            anyhow::ensure!(job != 2, "job {job}");
            Ok(())
        });
        assert_eq!(
            (result.unwrap_err().to_string(), started.into_inner()),
            ("job 2".into(), 2)
        );
    }
}
