//! The duty to give a flight its outcome.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use larder::Entry;

use crate::engine::{Engine, Key, Shareable, Value};
use crate::error::LoadError;
use crate::flights::{Outcome, Reason, SharedFlight};

/// A flight, as the task that runs it holds it. If that task is dropped, the flight fails.
pub(crate) struct Job<K: Key, V: Value, E: Shareable> {
    engine: Arc<Engine<K, V, E>>,
    pub(crate) flight: SharedFlight<K, V, E>,
}

impl<K: Key, V: Value, E: Shareable> Job<K, V, E> {
    pub(crate) fn new(engine: &Arc<Engine<K, V, E>>, flight: &SharedFlight<K, V, E>) -> Self {
        Self {
            engine: Arc::clone(engine),
            flight: Arc::clone(flight),
        }
    }

    /// Gives the flight its claim, and returns the job unless the value that was missing has come.
    pub(crate) fn claimed(self, entry: Entry<K, V>) -> Option<Self> {
        // The claim comes first, so that nobody joins after an invalidation of the value seen below.
        self.flight.attach(entry);
        match self.engine.cache.peek(&self.flight.key) {
            Some(value) if self.flight.reason == Reason::Miss => {
                self.end(Ok(value));
                None
            }
            value => {
                self.flight.start_load(value.is_some());
                Some(self)
            }
        }
    }

    /// Applies a load's outcome to the cache, and then tells the callers.
    pub(crate) fn finish(self, outcome: Outcome<V, E>) {
        let (engine, flight) = (&self.engine, &self.flight);
        // The weigher's panic on one value must not fail the rest of a batch.
        let applied = catch_unwind(AssertUnwindSafe(|| self.apply(outcome)));
        let outcome = applied.unwrap_or(Err(LoadError::Panicked));
        let error = outcome.as_ref().err().cloned();
        if error.is_some() && engine.remember_failure(flight) {
            _ = flight.outcome.set(outcome);
        } else {
            self.end(outcome);
        }
        let observer = engine.settings.on_refresh_error.as_ref();
        let error = error.filter(|_| flight.reason != Reason::Miss);
        if let Some((observer, error)) = observer.zip(error) {
            _ = catch_unwind(AssertUnwindSafe(|| observer(&flight.key, &error)));
        }
    }

    fn apply(&self, outcome: Outcome<V, E>) -> Outcome<V, E> {
        match &outcome {
            Ok(value) => {
                let value = value.clone();
                _ = self.flight.close().map(|entry| entry.insert(value));
            }
            // The backend no longer has the key, so the old value is wrong and not just old.
            Err(LoadError::Missing) if self.engine.cache.contains_key(&self.flight.key) => {
                _ = self.flight.close().map(Entry::remove);
            }
            Err(_) => {}
        }
        outcome
    }

    /// Frees the key before it tells the callers, so that their next call does not find this flight.
    fn end(&self, outcome: Outcome<V, E>) {
        self.engine.flights.remove(&self.flight);
        _ = self.flight.outcome.set(outcome);
    }
}

impl<K: Key, V: Value, E: Shareable> Drop for Job<K, V, E> {
    fn drop(&mut self) {
        if !self.flight.outcome.initialized() {
            self.end(Err(match thread::panicking() {
                true => LoadError::Panicked,
                false => LoadError::Cancelled,
            }));
        }
    }
}
