//! What `invalidate_all` and `invalidate_entries_if` have declared invalid.
//!
//! Neither touches an entry. `invalidate_all` begins a new [`Generation`], which is part of every
//! stored key, so no later lookup finds an older entry or joins an older load. The other adds to the
//! [`Predicates`]. Each then asks for a sweep, which removes the invalid entries in small steps.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::PredicateError;
use crate::lifetime::Stored;
use crate::predicates::{Epoch, Predicate, Predicates};
use crate::stored_key::{Generation, StoredKey};

/// A number of entries, and their weight.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) count: u64,
    pub(crate) weight: u64,
}

impl Totals {
    pub(crate) fn less(self, other: Self) -> Self {
        Self {
            count: self.count.saturating_sub(other.count),
            weight: self.weight.saturating_sub(other.weight),
        }
    }
}

pub(crate) struct Invalidations<K, V> {
    generation: AtomicU32,
    /// Present if the cache takes predicates.
    predicates: Option<Predicates<K, V>>,
    /// How many sweeps were asked for, and how many of those a finished sweep has served.
    requests: AtomicU64,
    served: AtomicU64,
    /// About what is left of the earlier generations.
    remains: Mutex<Totals>,
}

/// What a sweep will have dealt with, once it has seen every entry.
pub(crate) struct Goal {
    requests: u64,
    generation: Generation,
    epoch: u64,
}

impl<K, V> Invalidations<K, V> {
    pub(crate) fn new(takes_predicates: bool) -> Self {
        Self {
            generation: AtomicU32::new(0),
            predicates: takes_predicates.then(Predicates::new),
            requests: AtomicU64::new(0),
            served: AtomicU64::new(0),
            remains: Mutex::default(),
        }
    }

    #[inline]
    pub(crate) fn generation(&self) -> Generation {
        self.generation.load(Relaxed)
    }

    #[inline]
    pub(crate) fn predicates(&self) -> Option<&Predicates<K, V>> {
        self.predicates.as_ref()
    }

    /// See [`Predicates::pending`].
    #[inline]
    pub(crate) fn pending(&self) -> Option<Arc<Epoch<K, V>>> {
        self.predicates()?.pending()
    }

    pub(crate) fn remains(&self) -> MutexGuard<'_, Totals> {
        self.remains.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Invalidates all that the cache `holds`.
    pub(crate) fn invalidate_all(&self, holds: Totals) {
        let mut remains = self.remains();
        *remains = holds;
        self.generation.fetch_add(1, Relaxed);
        self.request_sweep();
    }

    /// Returns an id for the predicate.
    pub(crate) fn invalidate_if(&self, predicate: Predicate<K, V>) -> Result<u64, PredicateError> {
        let predicates = (self.predicates()).ok_or(PredicateError::InvalidationClosuresDisabled)?;
        let id = predicates.add(predicate);
        self.request_sweep();
        Ok(id)
    }

    /// Whether an entry is invalid, given the predicates that were [`pending`](Self::pending).
    pub(crate) fn covers(
        &self,
        key: &StoredKey<K>,
        stored: &Stored<V>,
        pending: Option<&Epoch<K, V>>,
    ) -> bool {
        key.generation() != self.generation() || stored.matches(&**key, pending)
    }

    pub(crate) fn request_sweep(&self) {
        // Pairs with `goal`, which so sees the invalidation that asks.
        self.requests.fetch_add(1, SeqCst);
    }

    #[inline]
    pub(crate) fn needs_sweep(&self) -> bool {
        self.requests.load(Relaxed) != self.served.load(Relaxed)
    }

    /// Begins a sweep.
    pub(crate) fn goal(&self) -> Goal {
        let goal = Goal {
            requests: self.requests.load(SeqCst),
            generation: self.generation(),
            epoch: self.predicates().map_or(0, |all| all.current().number()),
        };
        // Pairs with `Write::end`: the sweep sees a write's value, or the write the invalidation.
        fence(SeqCst);
        goal
    }

    /// Ends a sweep.
    pub(crate) fn reach(&self, goal: Goal) {
        self.served.fetch_max(goal.requests, Relaxed);
        if let Some(predicates) = self.predicates() {
            predicates.retire(goal.epoch);
        }
        let mut remains = self.remains();
        if goal.generation == self.generation() {
            *remains = Totals::default();
        }
    }
}
