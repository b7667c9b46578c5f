//! The thread that maintains idle caches.
//!
//! All caches share one, which runs for as long as any of them asks for it. A listener may take any
//! time, so before a thread calls one it makes sure that another is free for the other caches.
//! Nobody joins these threads: that could deadlock in a thread-local destructor on Windows.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::sync::contain;

/// How long a second thread stays after it was last needed.
const LINGER: Duration = Duration::from_secs(10);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Maintains one cache, and calls its argument before it calls the listener.
pub(super) type Task = Arc<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

struct Job {
    task: Task,
    interval: Duration,
    /// `None` while it runs.
    due: Option<Instant>,
}

struct Schedule {
    jobs: BTreeMap<u64, Job>,
    queue: BTreeSet<(Instant, u64)>,
    running: BTreeSet<u64>,
    last_number: u64,
    threads: usize,
    /// The threads that may be inside a listener, and when one last was.
    listening: usize,
    last_listened: Option<Instant>,
}

static SCHEDULE: Mutex<Schedule> = Mutex::new(Schedule {
    jobs: BTreeMap::new(),
    queue: BTreeSet::new(),
    running: BTreeSet::new(),
    last_number: 0,
    threads: 0,
    listening: 0,
    last_listened: None,
});
static QUEUE_CHANGED: Condvar = Condvar::new();
static RUN_ENDED: Condvar = Condvar::new();

thread_local! {
    /// The number of the job that this thread is running, or 0.
    static CURRENT_JOB: Cell<u64> = const { Cell::new(0) };
}

fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Schedule {
    fn enqueue(&mut self, number: u64) {
        if let Some(job) = self.jobs.get_mut(&number) {
            let due = *job.due.insert(Instant::now() + job.interval);
            self.queue.insert((due, number));
        }
    }

    /// Starts a thread if a job is queued and none is free for it.
    fn provide_thread(&mut self) -> io::Result<()> {
        if self.threads == self.listening && !self.queue.is_empty() {
            std::thread::Builder::new()
                .name("larder".to_owned())
                .spawn(work)?;
            self.threads += 1;
        }
        Ok(())
    }

    fn has_thread_to_spare(&self, now: Instant) -> bool {
        let is_needed = self.last_listened.is_some_and(|then| now < then + LINGER);
        self.jobs.is_empty() || self.threads > self.listening + 1 + usize::from(is_needed)
    }
}

fn work() {
    let mut locked = schedule();
    loop {
        let now = Instant::now();
        if locked.has_thread_to_spare(now) {
            locked.threads -= 1;
            return QUEUE_CHANGED.notify_all();
        }
        match locked.queue.first().copied() {
            Some((due, number)) if due <= now => locked = run(locked, number),
            first => {
                let wait = first.map_or(LINGER, |(due, _)| LINGER.min(due - now));
                let woken = QUEUE_CHANGED.wait_timeout(locked, wait);
                locked = woken.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
    }
}

/// Runs the first job in the queue, with the lock released.
fn run(mut locked: MutexGuard<'static, Schedule>, number: u64) -> MutexGuard<'static, Schedule> {
    locked.queue.pop_first();
    let job = locked.jobs.get_mut(&number).expect("a queued job exists");
    job.due = None;
    let task = Arc::clone(&job.task);
    locked.running.insert(number);
    drop(locked);

    let mut is_listening = false;
    CURRENT_JOB.set(number);
    contain(|| {
        task(&mut || {
            let mut locked = schedule();
            locked.listening += usize::from(!std::mem::replace(&mut is_listening, true));
            locked.last_listened = Some(Instant::now());
            // Without a second thread, the other caches wait for this listener.
            drop(locked.provide_thread());
        });
    });
    CURRENT_JOB.set(0);
    drop(task);

    let mut locked = schedule();
    locked.listening -= usize::from(is_listening);
    locked.running.remove(&number);
    locked.enqueue(number);
    RUN_ENDED.notify_all();
    if locked.threads > 1 {
        QUEUE_CHANGED.notify_all();
    }
    locked
}

/// A cache's place in the schedule. Dropping it waits for a run that is under way on another thread.
pub(super) struct Scheduled(u64);

impl Scheduled {
    /// # Panics
    /// If a thread is needed and cannot be started.
    pub(super) fn new(interval: Duration, task: Task) -> Self {
        let mut locked = schedule();
        locked.last_number += 1;
        let scheduled = Self(locked.last_number);
        let job = Job {
            task,
            interval: interval.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL),
            due: None,
        };
        locked.jobs.insert(scheduled.0, job);
        locked.enqueue(scheduled.0);
        let started = locked.provide_thread();
        drop(locked);
        QUEUE_CHANGED.notify_all();
        started.expect("cannot start the caches' maintenance thread");
        scheduled
    }
}

impl Drop for Scheduled {
    fn drop(&mut self) {
        let mut locked = schedule();
        if let Some(due) = locked.jobs.remove(&self.0).and_then(|job| job.due) {
            locked.queue.remove(&(due, self.0));
        }
        if locked.jobs.is_empty() {
            QUEUE_CHANGED.notify_all();
        }
        // The listener may drop the last handle, in the run itself.
        while locked.running.contains(&self.0) && CURRENT_JOB.get() != self.0 {
            locked = RUN_ENDED
                .wait(locked)
                .unwrap_or_else(PoisonError::into_inner);
        }
    }
}
