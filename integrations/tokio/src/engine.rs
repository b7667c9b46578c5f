//! What a cache's handles and tasks share: starting loads, and ending them.

use std::future::poll_fn;
use std::hash::Hash;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use larder::{Cache, Entry};
use tokio::runtime::Handle;
use tokio::sync::SetOnce;

use crate::builder::Settings;
use crate::failures::{Failures, Period};
use crate::flights::{Boarding, Flights, Reason, SharedFlight};
use crate::job::Job;
use crate::loader::{Loader, load_batch, load_one, within};
use crate::lock;

/// The failures that are remembered at once: as many as the cache's capacity, within these limits.
const FAILURES_KEPT: (u64, u64) = (1_000, 10_000);
/// How long a key waits for its earlier batch to end. After that, the batch is taken to hang.
const PATIENCE_WITH_BATCH: Duration = Duration::from_millis(500);

pub(crate) trait Shareable: Send + Sync + 'static {}
pub(crate) trait Value: Clone + Shareable {}
pub(crate) trait Key: Hash + Eq + Value {}

impl<T: Send + Sync + 'static> Shareable for T {}
impl<T: Clone + Shareable> Value for T {}
impl<T: Hash + Eq + Value> Key for T {}

pub(crate) struct Engine<K: Key, V: Value, E: Shareable> {
    pub(crate) cache: Cache<K, V>,
    pub(crate) settings: Settings<K, E>,
    pub(crate) flights: Flights<K, V, E>,
    failures: Failures<SharedFlight<K, V, E>>,
    loader: Loader<K, V, E>,
    /// The runtime that the cache was last used on, for callers who are on none.
    runtime: Mutex<Option<Handle>>,
    closed: SetOnce<()>,
}

/// Ends the engine's tasks when dropped.
pub(crate) struct Owner<K: Key, V: Value, E: Shareable>(pub(crate) Arc<Engine<K, V, E>>);

impl<K: Key, V: Value, E: Shareable> Drop for Owner<K, V, E> {
    fn drop(&mut self) {
        _ = self.0.closed.set(());
        self.0.forget(self.0.failures.take_all());
    }
}

impl<K: Key, V: Value, E: Shareable> Engine<K, V, E> {
    pub(crate) fn new(
        cache: Cache<K, V>,
        settings: Settings<K, E>,
        loader: Loader<K, V, E>,
    ) -> Self {
        Self {
            cache,
            settings,
            flights: Flights::new(),
            failures: Failures::new(),
            loader,
            runtime: Mutex::new(Handle::try_current().ok()),
            closed: SetOnce::new(),
        }
    }

    /// Returns each key's flight. The loads that this starts share a batch if they fit.
    pub(crate) fn load(
        self: &Arc<Self>,
        keys: impl IntoIterator<Item = K>,
        reason: Reason,
    ) -> Vec<SharedFlight<K, V, E>> {
        let (runtime, mut jobs) = (self.runtime(), Vec::new());
        let board = |key: K| self.board(&runtime, (key, None), reason, &mut jobs);
        let flights = keys.into_iter().map(board).collect();
        self.dispatch(&runtime, jobs);
        flights
    }

    /// Starts the refresh that the larder cache has found due.
    pub(crate) fn refresh(self: &Arc<Self>, entry: Entry<K, V>) {
        let (runtime, mut jobs) = (self.runtime(), Vec::new());
        let claimed = (entry.key().clone(), Some(entry));
        self.board(&runtime, claimed, Reason::Age, &mut jobs);
        self.dispatch(&runtime, jobs);
    }

    /// Joins or begins a flight. A new one goes into `ready`, or to a task if it has to wait first.
    fn board(
        self: &Arc<Self>,
        runtime: &Handle,
        (key, entry): (K, Option<Entry<K, V>>),
        reason: Reason,
        ready: &mut Vec<Job<K, V, E>>,
    ) -> SharedFlight<K, V, E> {
        let (flight, replaced) = match self.flights.board(key, reason) {
            Boarding::Joined(flight) => return flight,
            Boarding::New { flight, replaced } => (flight, replaced),
        };
        let job = Job::new(self, &flight);
        let is_batched = matches!(self.loader, Loader::Batched(..));
        let earlier = replaced.filter(|earlier| is_batched && !earlier.outcome.initialized());
        let claim_at_once = || now_or_never(self.cache.entry_async(flight.key.clone()));
        match entry.or_else(|| earlier.is_none().then(claim_at_once)?) {
            Some(entry) if earlier.is_none() => ready.extend(job.claimed(entry)),
            entry => self.spawn(runtime, Arc::clone(self).await_turn(job, entry, earlier)),
        }
        flight
    }

    /// Waits for the key's earlier batch and for another's claim on it, and then starts its load.
    async fn await_turn(
        self: Arc<Self>,
        job: Job<K, V, E>,
        entry: Option<Entry<K, V>>,
        earlier: Option<SharedFlight<K, V, E>>,
    ) {
        if let Some(earlier) = earlier {
            _ = tokio::time::timeout(PATIENCE_WITH_BATCH, earlier.outcome.wait()).await;
        }
        let claiming = || self.cache.entry_async(job.flight.key.clone());
        let claimed = match entry {
            Some(entry) => Ok(entry),
            None => within(self.settings.timeout, claiming()).await,
        };
        match claimed {
            Ok(entry) => self.dispatch(&Handle::current(), Vec::from_iter(job.claimed(entry))),
            Err(error) => job.finish(Err(error)),
        }
    }

    /// Gives jobs that have their claims to the loader.
    fn dispatch(self: &Arc<Self>, runtime: &Handle, jobs: Vec<Job<K, V, E>>) {
        let timeout = self.settings.timeout;
        match &self.loader {
            Loader::Single(load) => {
                for job in jobs {
                    self.spawn(runtime, load_one(Arc::clone(load), job, timeout));
                }
            }
            Loader::Batched(load, batcher) => {
                for batch in batcher.add(jobs) {
                    let load = Arc::clone(load);
                    let work = async move { load_batch(load, batch.gather().await, timeout).await };
                    self.spawn(runtime, work);
                }
            }
        }
    }

    /// Keeps a flight that has failed for `retry_after`, and tells whether it did.
    pub(crate) fn remember_failure(self: &Arc<Self>, flight: &SharedFlight<K, V, E>) -> bool {
        let length = self.settings.retry_after;
        let period = Period::starting_now(length);
        if length.is_zero() || !flight.remember_failure(period) {
            return false;
        }
        let capacity = self.cache.max_capacity().unwrap_or(u64::MAX);
        let most = capacity.clamp(FAILURES_KEPT.0, FAILURES_KEPT.1) as usize;
        let (needs_sweeper, oldest) = self.failures.push(period, Arc::clone(flight), most);
        self.forget(oldest);
        if needs_sweeper {
            self.spawn(&Handle::current(), Sweeper(Some(Arc::clone(self))).run());
        }
        true
    }

    fn forget(&self, failed: impl IntoIterator<Item = SharedFlight<K, V, E>>) {
        for flight in failed {
            self.flights.remove(&flight);
        }
    }

    fn runtime(&self) -> Handle {
        let mut latest = lock(&self.runtime);
        if let Ok(current) = Handle::try_current() {
            *latest = Some(current);
        }
        let message = "a LoadingCache needs a tokio runtime to load on: build it or use it in one";
        latest.clone().expect(message)
    }

    /// Runs `work` until it ends or the last handle is dropped. A runtime that has shut down drops
    /// `work` inside this call, so the caller holds no lock.
    fn spawn(self: &Arc<Self>, runtime: &Handle, work: impl Future<Output = ()> + Send + 'static) {
        let engine = Arc::clone(self);
        runtime.spawn(async move {
            let (mut closed, mut work) = (pin!(engine.closed.wait()), pin!(work));
            poll_fn(|context| {
                // Only work that has to wait pays for being woken at the close.
                if engine.closed.initialized() || work.as_mut().poll(context).is_ready() {
                    return Poll::Ready(());
                }
                closed.as_mut().poll(context).map(drop)
            })
            .await;
        });
    }
}

/// Forgets each failure when its time is over. If its task is dropped first, it forgets them all.
struct Sweeper<K: Key, V: Value, E: Shareable>(Option<Arc<Engine<K, V, E>>>);

impl<K: Key, V: Value, E: Shareable> Sweeper<K, V, E> {
    async fn run(mut self) {
        while let Some(engine) = &self.0 {
            let (due, next) = engine.failures.take_due();
            engine.forget(due);
            match next {
                Some(period) => tokio::time::sleep(period.left()).await,
                None => self.0 = None,
            }
        }
    }
}

impl<K: Key, V: Value, E: Shareable> Drop for Sweeper<K, V, E> {
    fn drop(&mut self) {
        if let Some(engine) = &self.0 {
            engine.forget(engine.failures.take_all());
        }
    }
}

fn now_or_never<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}
