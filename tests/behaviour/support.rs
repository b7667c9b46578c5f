//! What the topics share.

use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};
use std::{mem, thread};

use larder::{Cache, CacheBuilder, ManualClock, Policy, RemovalCause};

/// The policies that keep every promise. The paper's are exempt from 7 and 8.
pub const POLICIES: [Policy; 3] = [Policy::hit_ratio(), Policy::byte_hit_ratio(), Policy::lru()];

/// Only ever turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const NANOSECOND: Duration = Duration::from_nanos(1);

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A cache in which each value is its own weight.
pub fn weighed(capacity: u64, policy: Policy) -> CacheBuilder<u64, u64> {
    Cache::builder()
        .max_capacity(capacity)
        .policy(policy)
        .weigher(|_, weight| *weight)
}

/// A cache on a manual clock, and what its listener hears.
pub fn timed(
    configure: impl FnOnce(CacheBuilder<u64, u64>) -> CacheBuilder<u64, u64>,
) -> (Cache<u64, u64>, ManualClock, Log) {
    let (clock, log) = (ManualClock::new(), Log::default());
    let builder = Cache::builder()
        .clock(clock.clone())
        .eviction_listener(log.listener());
    (configure(builder).build(), clock, log)
}

pub fn sorted<K, V, S>(cache: &Cache<K, V, S>) -> Vec<(K, V)>
where
    K: Hash + Ord + Clone,
    V: Ord + Clone,
    S: BuildHasher,
{
    let mut entries: Vec<_> = cache.iter().collect();
    entries.sort();
    entries
}

/// Promise 5, for a cache made by [`weighed`].
#[track_caller]
pub fn assert_balanced<S: BuildHasher>(cache: &Cache<u64, u64, S>) {
    cache.run_pending_tasks();
    let weights: Vec<_> = cache.iter().map(|(_, weight)| weight).collect();
    assert_eq!(cache.entry_count(), weights.len() as u64);
    assert_eq!(cache.weighted_size(), weights.iter().sum::<u64>());
    assert!(cache.weighted_size() <= cache.max_capacity().unwrap_or(u64::MAX));
    cache.validate();
}

pub type Removal = (u64, u64, RemovalCause);

/// Records what a listener hears.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<Removal>>>);

impl Log {
    pub fn listener(&self) -> impl Fn(&u64, &u64, RemovalCause) + Send + Sync + use<> {
        let log = self.clone();
        move |&key, &value, cause| log.0.lock().unwrap().push((key, value, cause))
    }

    /// What was heard since the last call, by key and value.
    pub fn take(&self) -> Vec<Removal> {
        let mut heard = mem::take(&mut *self.0.lock().unwrap());
        heard.sort_by_key(|&(key, value, _)| (key, value));
        heard
    }
}

/// A counter that clones share.
#[derive(Clone, Debug, Default)]
pub struct Count(Arc<AtomicUsize>);

impl Count {
    /// Adds one, and returns the sum.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Counts the tokens that it has issued, or that were cloned from those, and are still alive.
#[derive(Clone, Default)]
pub struct Census(Arc<()>);

impl Census {
    pub fn token(&self) -> Token {
        Arc::clone(&self.0)
    }

    pub fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

pub type Token = Arc<()>;

/// Gives every key the same hash.
pub type Colliding = BuildHasherDefault<ConstantHasher>;

#[derive(Default)]
pub struct ConstantHasher;

impl Hasher for ConstantHasher {
    fn finish(&self) -> u64 {
        42
    }

    fn write(&mut self, _: &[u8]) {}
}

/// Runs a test that would deadlock if it failed.
pub fn without_hanging(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let outcome = ended.recv_timeout(PATIENCE);
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    runner.join().unwrap_or_else(|p| panic::resume_unwind(p));
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        thread::yield_now();
    }
}

/// Starts `work` on that many threads together, each with its number.
pub fn race<R: Send>(threads: u64, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    let start = Barrier::new(threads as usize);
    let run = &|number| {
        start.wait();
        work(number)
    };
    thread::scope(|scope| {
        let spawn = |number| scope.spawn(move || run(number));
        let running: Vec<_> = (0..threads).map(spawn).collect();
        running.into_iter().map(|t| t.join().unwrap()).collect()
    })
}

/// Spawns that many tasks on a runtime with several threads, and waits for them.
pub fn on_tokio<F>(tasks: u64, task: impl Fn(u64) -> F + Send + 'static)
where
    F: Future<Output = ()> + Send + 'static,
{
    without_hanging(move || {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(3).build().unwrap();
        let running = Vec::from_iter((0..tasks).map(|number| runtime.spawn(task(number))));
        running
            .into_iter()
            .for_each(|task| runtime.block_on(task).unwrap());
    });
}

/// Runs `work` on another thread and waits for it, which hangs if the caller holds a lock it needs.
pub fn elsewhere<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// The message that `work` panics with.
#[track_caller]
pub fn panic_of<R>(work: impl FnOnce() -> R) -> String {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(work)) else {
        panic!("there was no panic");
    };
    let literal = payload.downcast_ref::<&str>().map(|text| text.to_string());
    literal.unwrap_or_else(|| *payload.downcast().unwrap())
}

/// A future that the test polls by hand, which makes the order of events certain.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + Send + 'a>>,
    pub wakes: Count,
}

struct CountingWaker(Count);

impl Wake for CountingWaker {
    fn wake(self: Arc<Self>) {
        self.0.bump();
    }
}

impl<'a, T> Task<'a, T> {
    /// Polls a future once, and expects it to wait.
    #[track_caller]
    pub fn waiting(future: impl Future<Output = T> + Send + 'a) -> Self {
        let mut task = Self {
            future: Box::pin(future),
            wakes: Count::default(),
        };
        assert!(task.poll().is_pending(), "the task did not wait");
        task
    }

    /// Polls with a new waker, whose calls `wakes` counts from now on.
    pub fn poll(&mut self) -> Poll<T> {
        self.wakes = Count::default();
        let waker = Waker::from(Arc::new(CountingWaker(self.wakes.clone())));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    /// Expects the task to have been woken, and to complete.
    #[track_caller]
    pub fn finish(mut self) -> T {
        assert!(self.wakes.get() > 0, "the task was not woken");
        match self.poll() {
            Poll::Ready(output) => output,
            Poll::Pending => panic!("the task still waits"),
        }
    }
}

/// Gives `value` at the second poll.
pub async fn later<T>(value: T) -> T {
    let mut has_waited = false;
    std::future::poll_fn(|context| {
        if mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
    value
}

/// A loader that must not run.
pub fn no_load<T>() -> T {
    panic!("a second loader ran")
}
