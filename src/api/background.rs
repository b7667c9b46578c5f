//! The thread that maintains idle caches.
//!
//! All caches share one, which runs for as long as any of them asks for it. A listener or a
//! destructor may take any time. So before a thread calls one, it makes sure that another stands by,
//! which takes over the other caches if the call is slow. A long run that calls neither makes way for
//! the caches that are due, and then goes on.
//! Nobody joins these threads: that could deadlock in a thread-local destructor on Windows.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use crate::sync::contain;

/// How long a second thread stays after it was last needed.
const LINGER: Duration = Duration::from_secs(10);
/// How long a run may keep the other caches waiting.
const SLOW: Duration = Duration::from_millis(50);
/// How long dropping a cache waits for users' code, which may need a lock that the dropper holds.
const PATIENCE: Duration = Duration::from_millis(100);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Maintains one cache, and asks its argument after each pass whether to go on. It says
/// whether users' code is about to run.
pub(super) type Task = Arc<dyn Fn(&mut dyn FnMut(bool) -> ControlFlow<()>) + Send + Sync>;

struct Job {
    task: Task,
    interval: Duration,
    /// `None` while it runs.
    due: Option<Instant>,
}

struct Schedule {
    jobs: BTreeMap<u64, Job>,
    queue: BTreeSet<(Instant, u64)>,
    /// The jobs that are running, each with the time at which it first came to users' code.
    running: BTreeMap<u64, Option<Instant>>,
    last_number: u64,
    threads: usize,
    /// The thread that has run the latest job. Only it starts the next, unless it is slow.
    leader: Option<(ThreadId, u64)>,
    /// When a run last came to users' code.
    last_called: Option<Instant>,
}

static SCHEDULE: Mutex<Schedule> = Mutex::new(Schedule {
    jobs: BTreeMap::new(),
    queue: BTreeSet::new(),
    running: BTreeMap::new(),
    last_number: 0,
    threads: 0,
    leader: None,
    last_called: None,
});
static QUEUE_CHANGED: Condvar = Condvar::new();
static RUN_CHANGED: Condvar = Condvar::new();

thread_local! {
    /// The number of the job that this thread is running, or 0.
    static CURRENT_JOB: Cell<u64> = const { Cell::new(0) };
}

fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Schedule {
    /// Makes a job due after its interval, or at once if its last run was cut short.
    fn enqueue(&mut self, number: u64, was_cut_short: bool) {
        if let Some(job) = self.jobs.get_mut(&number) {
            let pause = if was_cut_short {
                Duration::ZERO
            } else {
                job.interval
            };
            let due = *job.due.insert(Instant::now() + pause);
            self.queue.insert((due, number));
        }
    }

    /// Starts a thread if a job is queued and none is free for it.
    fn provide_thread(&mut self) -> io::Result<()> {
        if self.threads == self.calling() && !self.queue.is_empty() {
            std::thread::Builder::new()
                .name("larder".to_owned())
                .spawn(work)?;
            self.threads += 1;
        }
        Ok(())
    }

    /// The number of threads that may be inside users' code.
    fn calling(&self) -> usize {
        self.running.values().flatten().count()
    }

    fn has_thread_to_spare(&self, now: Instant) -> bool {
        let is_needed = self.last_called.is_some_and(|then| now < then + LINGER);
        self.jobs.is_empty() || self.threads > self.calling() + 1 + usize::from(is_needed)
    }

    /// When a thread may start a job that is due, or should look again.
    fn start_for(&self, thread: ThreadId, due: Instant, now: Instant) -> Instant {
        match self.leader.filter(|&(leader, _)| leader != thread) {
            None => due,
            Some((_, job)) => match self.running.get(&job) {
                Some(&Some(since)) => due.max(since + SLOW),
                _ => due.max(now) + SLOW,
            },
        }
    }
}

fn work() {
    let (thread, mut locked) = (std::thread::current().id(), schedule());
    loop {
        let now = Instant::now();
        if locked.has_thread_to_spare(now) {
            locked.threads -= 1;
            locked.leader.take_if(|(leader, _)| *leader == thread);
            return QUEUE_CHANGED.notify_all();
        }
        let first = locked.queue.first();
        match first.map(|&(due, number)| (locked.start_for(thread, due, now), number)) {
            Some((start, number)) if start <= now => {
                locked.leader = Some((thread, number));
                locked = run(locked, number);
            }
            first => {
                let wait = first.map_or(LINGER, |(start, _)| LINGER.min(start - now));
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
    locked.running.insert(number, None);
    drop(locked);

    let (began, mut was_cut_short) = (Instant::now(), false);
    CURRENT_JOB.set(number);
    contain(|| {
        task(&mut |is_calling: bool| {
            let (mut locked, now) = (schedule(), Instant::now());
            if is_calling {
                locked.running.entry(number).or_default().get_or_insert(now);
                locked.last_called = Some(now);
                // Without a second thread, the other caches wait for this one's code.
                drop(locked.provide_thread());
                RUN_CHANGED.notify_all();
            }
            let is_other_due = locked.queue.first().is_some_and(|&(due, _)| due <= now);
            was_cut_short = !is_calling && is_other_due && now >= began + SLOW;
            match locked.jobs.contains_key(&number) && !was_cut_short {
                true => ControlFlow::Continue(()),
                false => ControlFlow::Break(()),
            }
        });
    });
    CURRENT_JOB.set(0);
    drop(task);

    let mut locked = schedule();
    locked.running.remove(&number);
    locked.enqueue(number, was_cut_short);
    RUN_CHANGED.notify_all();
    if locked.threads > 1 {
        QUEUE_CHANGED.notify_all();
    }
    locked
}

/// A cache's place in the schedule. Dropping it ends a run that is under way on another thread, and
/// waits for that, though not for long if the run is in users' code.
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
        locked.enqueue(scheduled.0, false);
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
        let mut deadline = None;
        while let Some(calling) = locked
            .running
            .get(&self.0)
            .filter(|_| CURRENT_JOB.get() != self.0)
        {
            let now = Instant::now();
            deadline = deadline.or(calling.map(|_| now + PATIENCE));
            if deadline.is_some_and(|deadline| deadline <= now) {
                return;
            }
            let woken = RUN_CHANGED.wait_timeout(locked, deadline.map_or(LINGER, |it| it - now));
            locked = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}
